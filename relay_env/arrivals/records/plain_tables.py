"""Find a table in a text file, and pass over any titles, units and notes around it."""

import re
from collections import Counter
from itertools import takewhile

import numpy as np
import pandas as pd

from relay_env.arrivals.records.clock import warn_if_time_repeats
from relay_env.arrivals.records.columns import Column, choose, describe, may_name_a_clock
from relay_env.arrivals.records.frames import to_numbers
from relay_env.arrivals.records.options import TRAFFIC, Record, Request
from relay_env.cautions import InputWarning
from relay_env.link.types import Integers
from relay_env.tables.numbers import ONE_OR_TWO_COLUMNS, is_gap, is_reading
from relay_env.tables.text import delimiter_of, is_comment, is_total, read_rows, split_line, total_error

_SAMPLE_LINES = 400  # At each end. The layout is told from these.
_MOSTLY = 0.9  # The share of its steps in which a clock that wraps round still counts up.
_MOMENT = re.compile(r"\s*(\d+[-/:. ]\w|([a-z]{3,9}\.?,? ){1,2}\d)", re.IGNORECASE)
Cells = list[str]


def read_table(lines: list[str], request: Request, is_weather: bool = False) -> Record:
    """Read the columns to play. If gaps are to be filled, the empty lines of a single column are gaps too."""
    wanted, fills_gaps = request.column, request.missing is not None
    table = Table(lines, request.decimal)
    headings = table.headings()
    sample = table.sample()
    numeric = _columns_of_numbers(headings, sample, is_named=wanted is not None or is_weather)
    if request.decimal is None:
        table.check_for_decimal_commas(sample, is_named=any(headings))
    chosen, is_a_choice = choose(numeric, request, is_weather)
    is_measured = {column.place for column in numeric if not column.tells_time}
    labels = [place for place in range(table.width) if place not in is_measured][:8]
    frame, rows = table.body({*labels, *(column.place for column in chosen)}, fills_gaps)
    if any(headings) and _begins_with_units_of_dashes(frame) and (labels or not fills_gaps):
        if not labels:
            InputWarning.issue(
                f"row {rows[0]} has only dashes, and is passed over as a row of units. If it is a gap, set missing."
            )
        frame, rows = frame.iloc[1:], rows[1:]
    for place in labels:
        totals = [cell for cell in frame[place].unique() if is_total(cell)] * (not is_total(frame[place].iloc[0]))
        if totals:
            raise total_error(rows[frame[place].isin(totals).argmax()])
    values = np.column_stack([to_numbers(frame[column.place], rows, column.name, request.decimal) for column in chosen])
    names = [column.name for column in chosen]
    if wanted is None and len(chosen) > 1:
        _check_for_numbering(values, names, is_named=any(headings))
    if request.terms == TRAFFIC:
        others = {Column(place, headings[place]).name: cells for place, cells in enumerate(zip(*sample, strict=True))}
        warn_if_time_repeats({name: cells for name, cells in others.items() if name not in names}, request)
    clock = frame[labels].set_axis([Column(place, headings[place]).name for place in labels], axis=1)
    return Record(values, names, rows, is_a_choice, clock)


def _begins_with_units_of_dashes(frame: pd.DataFrame) -> bool:
    """Loggers write a dash where a column has no unit. Two such rows would be a run of gaps."""
    only_dashes = [set("".join(cells).replace(" ", "")) == {"-"} for cells in frame.head(2).to_numpy()]
    return only_dashes == [True, False]


def _columns_of_numbers(headings: list[tuple[str, ...]], sample: list[Cells], is_named: bool) -> list[Column]:
    """A column of nothing but gaps may be a dead sensor's, or of notes. Unless it is needed, it is passed over."""
    cells = dict(enumerate(zip(*sample, strict=True)))
    lost = [place for place, own in cells.items() if any((*own, *headings[place])) and all(map(is_gap, own))]
    samples = {place: own for place, own in cells.items() if place in lost or any(map(is_reading, own))}
    columns = describe(headings, samples)
    if is_named or all(column.tells_time or column.place in lost for column in columns):
        return columns
    if names := [column.name for column in columns if column.place in lost and not column.tells_time]:
        InputWarning.issue(
            f"{names[0]} has no number near either end of the table, and is passed over. Any other column without "
            "numbers is passed over too."
        )
    return [column for column in columns if column.place not in lost]


class Table:
    """Where the rows of data lie among a file's lines."""

    def __init__(self, lines: list[str], decimal: str | None) -> None:
        self._lines = lines
        self._delimiter = delimiter_of(lines[:_SAMPLE_LINES], decimal) or "\t"
        head = [self._cells(index) for index in range(min(len(lines), _SAMPLE_LINES))]
        with_numbers = [cells for cells in head if any(map(is_reading, cells))]
        if not with_numbers:
            with_numbers = [cells for cells in head if cells and all(map(is_gap, cells[-1:])) and any(cells)]
        if not with_numbers:
            raise ValueError("it is empty: it has no row of numbers.")
        usual = with_numbers[len(with_numbers) // 2 :]
        ((self.width, _),) = Counter(map(len, usual)).most_common(1)
        first_cells = [cells[0] for cells in usual if len(cells) == self.width and not is_gap(cells[0])]
        ((self._first_kind, _),) = Counter(map(_kind, first_cells or ["0"])).most_common(1)
        starts = [index for index, cells in enumerate(head) if self._begins_data(cells, index)]
        if not starts:
            raise ValueError("it is empty: it has no row of numbers.")
        self._start = starts[0]
        self._end = next(i for i in range(len(lines), self._start, -1) if self._is_data(self._cells(i - 1)))
        self._take_in_edges(warns=bool(first_cells))

    def _take_in_edges(self, warns: bool) -> None:
        """Add the adjoining rows that differ from the data only in their label, as "noon" does from "9 am"."""
        start, end = self._start, self._end
        above = takewhile(lambda index: self._are_alike(index, start), reversed(range(start)))
        below = takewhile(lambda index: self._are_alike(index, end - 1), range(end, len(self._lines)))
        top, bottom = min(above, default=start), max(below, default=end - 1)
        self._start, self._end = top, bottom + 1
        if warns and (top < start or bottom >= end):
            row = 1 + (top if top < start else end)
            InputWarning.issue(
                f"row {row} begins unlike the others, and is played as data. If it is a note, remove it."
            )

    def _are_alike(self, index: int, usual_index: int) -> bool:
        cells, usual = self._cells(index), self._cells(usual_index)
        numbers, usual_numbers = ([is_reading(cell) for cell in each[1:]] for each in (cells, usual))
        is_alike = any(numbers) and numbers == usual_numbers
        return is_alike and not is_total(cells[0]) and not may_name_a_clock(cells[0])  # "time,1,2" is a header.

    def _cells(self, index: int) -> Cells:
        line = self._lines[index]
        return [] if is_comment(line) else split_line(line, self._delimiter)

    def _is_data(self, cells: Cells) -> bool:
        if not cells or not (any(cells) or self.width == 1):
            return False
        if self._first_kind != "word" and is_gap(cells[0]) and not any(map(is_reading, cells)):
            return self._first_kind == "number" and all(map(is_gap, cells))  # Otherwise it is a row of units.
        if self._first_kind == "word" or (is_gap(cells[0]) and len(cells) > 1):
            return len(cells) == self.width and any(is_reading(cell) or (cell and is_gap(cell)) for cell in cells[1:])
        return is_gap(cells[0]) or _kind(cells[0]) == self._first_kind

    def _begins_data(self, cells: Cells, index: int) -> bool:
        """A line about the site can begin with a number too, but a header follows it."""
        if not self._is_data(cells) or not any(self._lines[index].split()):
            return False
        following = [self._cells(later) for later in range(index + 1, min(index + 4, len(self._lines)))]
        is_numbered = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
        if is_numbered and all(later[0] for later in following if later):  # pandas's header, above its index.
            return False
        if self.width > 1 and any(map(self._is_header, following)):
            return False
        return len(cells) == self.width or (self._first_kind == "moment" and any(map(is_reading, cells)))

    def _is_header(self, cells: Cells) -> bool:
        words = [cell for cell in cells if _kind(cell) == "word" and not is_gap(cell)]
        return len(cells) == self.width and len(words) >= max(sum(map(bool, cells)), min(2, self.width))

    def sample(self) -> list[Cells]:
        """Give the rows near both ends that have every cell."""
        start, end = self._start, self._end
        indices = {*range(start, min(start + _SAMPLE_LINES, end)), *range(max(end - _SAMPLE_LINES, start), end)}
        return [cells for cells in map(self._cells, sorted(indices)) if len(cells) == self.width]

    def headings(self) -> list[tuple[str, ...]]:
        """Give each column's cells in the rows of the header. That may be a comment, as NumPy writes it."""
        filled = [any(cells) for cells in zip(*self.sample(), strict=True)]
        n_needed = len(filled) - filled[::-1].index(True) if any(filled) else 1
        rows: list[Cells] = []
        for index in reversed(range(self._start)):
            cells = split_line(self._lines[index].lstrip("#%/ "), self._delimiter)
            fits = len(cells) >= n_needed and not any(cells[self.width :])
            if not any(cells) and not rows:
                continue
            if not fits or (rows and any(map(is_reading, cells))):
                break
            rows.insert(0, (cells + [""] * self.width)[: self.width])
        while len(rows) > 1 and not all(
            cell for cell, is_filled in zip(rows[0][1:], filled[1:], strict=True) if is_filled
        ):
            del rows[0]  # A title, which a spreadsheet has padded to the table's width.
        return list(zip(*rows, strict=True)) if rows else [()] * self.width

    def check_for_decimal_commas(self, sample: list[Cells], is_named: bool) -> None:
        """Two columns of digits with no names of their own may be one column with decimal commas."""
        only_digits = all(cell.lstrip("-").isdigit() for cells in sample for cell in cells)
        if self._delimiter != "," or self.width != 2 or not only_digits:
            return
        if self._start and len(self._cells(self._start - 1)) == 1:
            raise ValueError(
                f"row {self._start} has one name, and the rows below it a comma, which could mark decimals or part two "
                f"columns. {ONE_OR_TWO_COLUMNS} Or else write a decimal point, or name both columns."
            )
        if not is_named:
            InputWarning.issue(
                f"it is read as two columns, but the comma in each row could mark decimals. {ONE_OR_TWO_COLUMNS}"
            )

    def body(self, places: set[int], fills_gaps: bool) -> tuple[pd.DataFrame, Integers]:
        """Give the cells of the columns at `places`, as text, and each row's line number."""
        start = self._start
        while self.width == 1 and start and not self._lines[start - 1].strip():
            start -= 1
        texts = [line.strip(" ") for line in self._lines[start : self._end]]
        lines = pd.Series(texts, range(start + 1, self._end + 1), object)[~np.fromiter(map(is_comment, texts), bool)]
        filling = self._delimiter + " " + '"' * (self.width > 1)
        is_blank = pd.Series([not line.strip(filling) for line in lines.tolist()], lines.index, bool)
        is_double_spaced = is_blank.to_numpy()[1::2].all() or is_blank.to_numpy()[::2].all()
        if self.width == 1 and not is_double_spaced and fills_gaps:
            lines = lines.mask(is_blank, '""')
        else:
            if self.width == 1 and not is_double_spaced and is_blank.any():
                InputWarning.issue(
                    f"row {is_blank.idxmax()} is empty, and is passed over, as are any others. If they are gaps, that "
                    "shifts the time: set missing to 'zero' or 'interpolate'."
                )
            lines = lines[~is_blank]
        self._check_widths(lines)
        columns: dict[int, list[str]] = {place: [] for place in sorted(places)}
        for _, cells in read_rows(lines.tolist(), self._delimiter, keeps_blank=True):
            for place, column in columns.items():
                column.append(cells[place] if place < len(cells) else "")
        return pd.DataFrame(columns, dtype=object), lines.index.to_numpy()

    def _check_widths(self, lines: pd.Series) -> None:
        """Refuse a row with cells too many, or one that lacks some and leaves it open which."""
        delimiter = self._delimiter
        for row, line in zip(lines.index.tolist(), lines.tolist(), strict=True):
            if line.count('"') % 2:
                raise ValueError(f"row {row} has a quotation mark that is not closed.")
            if line.count(delimiter) != self.width - 1:
                cells = split_line(line, delimiter)
                if any(cells[self.width :]) or 1 < len(cells) < self.width - 1:
                    raise ValueError(f"row {row} has {len(cells)} cells, and the others have {self.width}.")


def _kind(cell: str) -> str:
    return "number" if is_reading(cell) else "moment" if _MOMENT.match(cell) else "word"


def _check_for_numbering(values: np.ndarray, names: list[str], is_named: bool) -> None:
    if not is_named and values[0].tolist() == list(range(len(names))):
        raise ValueError("its first row looks like column numbers. Remove it, or name the columns in words.")
    if not is_named and values[0].tolist() == list(range(1, len(names) + 1)):
        InputWarning.issue("The file's first row is played as data, and may be column numbers. If so, remove it.")
    for name, column in zip(names, values.T, strict=True):
        steps = np.diff(column)
        if len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], atol=0):
            raise ValueError(
                f"{name} rises in even steps, as a count or a time does. Set column to the column to play."
            )
        if len(steps) > 1 and np.mean(steps == 1) > _MOSTLY:
            InputWarning.issue(
                f"{name} is played, but counts up as an hour does. If it does hold hours, set column to the column to "
                "play."
            )
