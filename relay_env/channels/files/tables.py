"""A table in text: a header, and a row for each gain with its block, relay and subchannel."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relay_env.cautions import InputWarning
from relay_env.channels.files.axes import INDICES
from relay_env.channels.files.gains import HOPS, Hop
from relay_env.channels.files.grid import has_repeats, place_on_grid
from relay_env.channels.files.header import Header, candidates, find_header
from relay_env.link.types import Integers, Numbers
from relay_env.tables.numbers import NumberReader, is_number
from relay_env.tables.text import HEAD_LINES, Row, is_comment, join_complex, open_text, plain, read_rows

_CHUNK = 200  # Rows held as text at once. More would wake the garbage collector, and double the time.
# Other usual names, the likeliest first. Those of the indices may end in id, idx, index, no, num or number.
_INDEX_NAMES = {
    "block": ("block", "frame", "packet", "snapshot", "realization", "realisation", "slot", "timeslot", "sample",
              "trial", "step", "timestep", "time"),
    "relay": ("relay", "relaynode", "node"),
    "subchannel": ("subchannel", "subcarrier", "sc", "tone", "carrier"),
}  # fmt: skip
_HOP_NAMES = (
    ("firsthop", "secondhop"),
    ("hop1", "hop2"),
    ("sourcerelay", "relaydestination"),
    *((f"{stem}sr", f"{stem}rd") for stem in ("", "h", "g", "gain")),
    *((f"{stem}1", f"{stem}2") for stem in ("h", "g", "gain")),
)


def index_named(name: str) -> str | None:
    """Give the index that a column's plain name stands for, if any."""
    return next((index for index in INDICES if _index_column([name], index) is not None), None)


def read_table(path: Path, names: Sequence[str] | None, decimal: str | None) -> list[Hop]:
    """Read both hops: the columns `names`, or else those with the usual names."""
    head = _head(path)
    header = find_header(head, lambda row: _has_an_index(row) and bool(_hop_columns(row, names)))
    if header is None:
        raise ValueError(_why_no_header(head, names or HOPS))
    return _read_hops(path, header, _hop_columns(header.plain_names, names), decimal)


def read_table_of_one_hop(path: Path, name: str | None, hop: int, decimal: str | None) -> Hop | None:
    """Read the column `name`, or else that of the hop, or the only one. Give None if the file is not a table."""
    head = _head(path)
    header = find_header(head, _is_table_of_one_hop)
    if header is None or (is_comment(head[header.row - 1]) and not _numbers_its_subchannels(header)):
        return None  # A comment above a matrix may speak of subchannels.
    row = header.plain_names
    others = [place for place, column in enumerate(row) if column and index_named(column) is None]
    if name is not None:
        places = _hop_columns(row, [name])
    else:
        places = _hop_columns(row, None)[hop : hop + 1] or _hop_columns(row, [HOPS[hop]]) or others
    if len(places) != 1:
        raise ValueError(
            f"it has the columns {', '.join(header.names[:20])}. Name the columns of the gains with variables=."
        )
    return _read_hops(path, header, places, decimal)[0]


def read_columns(
    path: Path, header: Header, places: Sequence[int], optional: Sequence[int], decimal: str | None
) -> list[Any]:
    """Give the rows' line numbers, and then each column. One in `optional` is None unless it holds only numbers."""
    numbers = NumberReader(decimal)
    parts: dict[int, list[Numbers]] = {place: [] for place in (*places, *optional)}
    gain_places = [place for place in places if index_named(header.plain_names[place]) is None]
    line_numbers = []
    for place in parts:
        if header.plain_names.count(header.plain_names[place]) > 1 and place in places:
            raise ValueError(f"the header in row {header.row} has the column {header.names[place]} twice.")
    with open_text(path) as file:
        rows = _rows_of_full_width(itertools.islice(file, header.row, None), header, places)
        while chunk := list(itertools.islice(rows, _CHUNK)):
            lines, cells = zip(*chunk, strict=True)
            columns = list(zip(*cells, strict=True))
            line_numbers.append(np.array(lines))
            for place in list(parts):
                reader = numbers if place in places else NumberReader()
                try:
                    name = header.names[place].strip()
                    parts[place].append(reader.read(columns[place], lines, name, are_gains=place in gain_places))
                except ValueError:
                    if place in places:
                        raise
                    del parts[place]
    numbers.check_marks(header.delimiter)
    if not line_numbers:
        raise ValueError(f"it is empty below its header in row {header.row}: it has no rows.")
    whole = (np.concatenate(parts[place]) if place in parts else None for place in (*places, *optional))
    return [np.concatenate(line_numbers), *whole]


def _read_hops(path: Path, header: Header, hop_places: list[int], decimal: str | None) -> list[Hop]:
    """A block or relay column under another name counts only where rows repeat without it: it may be a mere note."""
    row = header.plain_names
    found = {index: _index_column(row, index) for index in INDICES}
    places = {index: place for index, place in found.items() if place is not None and place not in hop_places}
    certain = {index: place for index, place in places.items() if index in (row[place], "subchannel")}
    likely = {index: place for index, place in places.items() if index not in certain}
    order_read = [*certain.values(), *hop_places, *likely.values()]
    lines, *columns = read_columns(path, header, [*certain.values(), *hop_places], list(likely.values()), decimal)
    column_at = dict(zip(order_read, columns, strict=True))
    indices = {index: column_at[place] for index, place in certain.items()}
    for index, place in reversed(likely.items()):
        if column_at[place] is not None and has_repeats(indices, len(lines)):
            indices[index] = column_at[place]
    order, shape = place_on_grid({index: indices[index] for index in INDICES if index in indices}, lines)
    line_of: Integers = lines[order].reshape(shape)
    return [Hop(header.names[place].strip(), column_at[place][order].reshape(shape), line_of) for place in hop_places]


def _rows_of_full_width(lines: Iterator[str], header: Header, places: Sequence[int]) -> Iterator[Row]:
    """Give rows as wide as the header. Once all are given, any that had another width are refused or warned of."""
    width, delimiter = len(header.names), header.delimiter

    def uncommented(line: str) -> str:  # A first column of labels may start with #.
        return "" if is_comment(line) and (0 in places or line.count(delimiter) != width - 1) else line

    full_rows: list[list[str]] = []  # The first few.
    n_full = 0
    odd_rows: defaultdict[int, list[int]] = defaultdict(list)  # By their length.
    lines = (line if line[:1].isdigit() else uncommented(line) for line in lines)
    for row, cells in read_rows(lines, delimiter, header.row):
        if len(cells) > width and delimiter == " ":
            cells = join_complex(cells)
        if len(cells) == width:
            n_full += 1
            if n_full <= HEAD_LINES:
                full_rows.append(cells)
            yield row, cells
        elif "".join(cells[width:]).strip():
            raise ValueError(
                f"row {row} has {len(cells)} cells and the header has {width}. Give each column a name, and put quotes "
                "around a cell that holds the separator. Decimal commas need semicolons."
            )
        else:
            odd_rows[len(cells)].append(row)
            yield row, [*cells, *[""] * width][:width]
    _check_odd_rows(odd_rows, full_rows, n_full, header, places)


def _check_odd_rows(
    odd_rows: dict[int, list[int]], full_rows: list[list[str]], n_full: int, header: Header, places: Sequence[int]
) -> None:
    """Refuse rows of the wrong length where cells may have shifted into the columns that are read, and else warn."""
    width = len(header.names)
    n_names = max(place for place, name in enumerate(header.names) if name.strip()) + 1
    all_alike = len(odd_rows) == 1 and not n_full  # Then empty cells at the end are a closing separator.
    lengths = [length for length in odd_rows if length < n_names or (length > width and not all_alike)]
    if not lengths:
        return
    fault = f"row {odd_rows[lengths[0]][0]} has {lengths[0]} cells and the header has {width}."
    n_short = sum(len(odd_rows[length]) for length in lengths if length < n_names)
    next_place = max(places) + 1
    number_follows = next_place < width and any(is_number(cells[next_place]) for cells in full_rows)
    other_column_precedes = len(places) < next_place
    lost_cell = number_follows and n_short <= n_full
    split_name_or_gap = other_column_precedes and (not n_full or header.delimiter == " ")
    if n_short and (lost_cell or split_name_or_gap):
        raise ValueError(
            f"{fault} Its columns may have shifted. Give every row a cell for each column, and put quotes around an "
            "empty cell or a name that holds the separator."
        )
    InputWarning.issue(f"{fault} The cells are taken in order from the left. Give every row a cell for each column.")


def _head(path: Path) -> list[str]:
    with open_text(path) as file:
        head = list(itertools.islice(file, HEAD_LINES))
        if not "".join(head).strip() and not any(line.strip() for line in file):
            raise ValueError("it is empty.")
    return head


def _index_column(row: list[str], index: str) -> int | None:
    for usual in _INDEX_NAMES[index]:
        if usual in row:
            return row.index(usual)
        for place, name in enumerate(row):
            if name.startswith(usual) and re.fullmatch(r"id|idx|index|no\.?|num|number", name.removeprefix(usual)):
                return place
    return None


def _has_an_index(row: list[str]) -> bool:
    return _index_column(row, "subchannel") is not None


def _is_table_of_one_hop(row: list[str]) -> bool:
    """A matrix may have one named index too, but it is followed by a numbered column for each relay."""
    others = [name for name in row if name and index_named(name) is None]
    numbered = len(others) > 1 and len({name.rstrip("0123456789") for name in others}) == 1
    return _has_an_index(row) and bool(others) and (not numbered or bool(_hop_columns(row, None)))


def _numbers_its_subchannels(header: Header) -> bool:
    place = _index_column(header.plain_names, "subchannel")
    cell = "" if header.first_cells is None or place is None else header.first_cells[place]
    return re.fullmatch(r"\s*(-\d+|[01])([.,]0*)?(e\+?0+)?\s*", cell) is not None


def _hop_columns(row: list[str], names: Sequence[str] | None) -> list[int]:
    """Give the places of the columns, or none if they are not all there, or if two pairs of usual names are."""
    choices = [[plain(name) for name in names]] if names else _HOP_NAMES
    present = [choice for choice in choices if set(choice) <= set(row)]
    if not present or (len(present) > 1 and present[0] != _HOP_NAMES[0]):
        return []
    return [row.index(name) for name in present[0]]


def _why_no_header(head: list[str], names: Sequence[str]) -> str:
    def likeness(header: Header) -> int:
        row = header.plain_names
        return _has_an_index(row) + sum(plain(name) in row for name in names)

    nearest = max(candidates(head), key=likeness, default=None)
    advice = "A bare matrix holds one hop: give the second hop's file as well."
    if nearest is not None and likeness(nearest):
        cure = "Name the hops' columns with variables=." if _has_an_index(nearest.plain_names) else "Add subchannel."
        advice = f"The nearest has: {', '.join(name.strip() for name in nearest.names[:20])}. {cure}"
    return f"no row is a header with the columns subchannel, {' and '.join(names)}. {advice}"
