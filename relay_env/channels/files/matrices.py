"""A matrix in text, which holds one hop. It may have a header and an index column, which are not gains."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relay_env.cautions import InputWarning
from relay_env.channels.files.tables import index_named
from relay_env.link.types import Integers, Numbers
from relay_env.support.checks import MAX_GAINS
from relay_env.tables import text
from relay_env.tables.numbers import ONE_OR_TWO_COLUMNS, NumberReader, is_missing, is_number
from relay_env.tables.text import HEAD_LINES, Row, delimiter_of, is_comment, is_total, open_text, plain, read_rows


@dataclass(frozen=True)
class Matrix:
    """The numbers in a file, without the header and the index column that it surely has."""

    values: Numbers
    lines: Integers  # the line that each row came from
    rows_are: str | None  # "block", "relay" or "subchannel", if the index column's name says so
    may_have_header: bool  # whether the first row may yet be a header of numbers
    may_have_index: bool


def read_matrix(path: Path, header: bool | None, index_column: bool | None, decimal: str | None) -> Matrix:
    """Read a matrix. Where `header` or `index_column` is None, they are left out if they cannot be gains."""
    with open_text(path) as file:
        lines = ("" if is_comment(line) else line for line in file)
        head = list(itertools.islice(lines, HEAD_LINES))
        last_row = [line.strip() for line in head if re.search(r"\d", line)][-1:]  # A matrix may have only one.
        delimiter = delimiter_of(last_row, decimal) or (";" if decimal == "," else ",")
        rows = _tidy_rows(read_rows(itertools.chain(head, lines), delimiter), delimiter)
        top = _without_titles(list(itertools.islice(rows, HEAD_LINES)))
        if not top:
            raise ValueError("it is empty.")
        names = _names(top, delimiter, header)
        if names is not None:
            del top[0]
        if not top:
            raise ValueError("it is empty below its header.")
        has_index = _surely_has_index(names, top) if index_column is None else index_column
        if names is not None and len(names) == len(top[0][1]) and names[-1] and not top[0][1][-1].strip():
            raise ValueError(f"row {top[0][0]} has no value for the column {names[-1]}.")
        values, line_numbers = _read_numbers(itertools.chain(top, rows), int(has_index), delimiter, decimal)
    if decimal is None and delimiter == "," and names is None and _may_be_one_column(top):
        InputWarning.issue(
            f"it is read as two columns, but the comma in each row could mark decimals. {ONE_OR_TWO_COLUMNS}"
        )
    if names is not None and header is None and len(names) != values.shape[1] + has_index:
        raise ValueError(
            f"its header has {len(names)} names and row {line_numbers[0]} has {values.shape[1] + has_index} values. "
            "To pass over the header set header=True, and if the first column numbers the rows, index_column=True."
        )
    return Matrix(
        values,
        line_numbers,
        rows_are=index_named(plain(names[0])) if names and has_index else None,
        may_have_header=header is None and names is None,
        may_have_index=index_column is None and not has_index,
    )


def check_for_numbering(first: Matrix, second: Matrix) -> None:
    """Refuse two hops whose first rows or first columns look like numbering, which cannot be told from gains.

    The hops have one shape, so where just one of them looks numbered, it is not.
    """
    if first.values.shape != second.values.shape:
        return
    pair = np.stack((first.values, second.values))
    if first.may_have_header and second.may_have_header:
        _check_first_line(pair, f"row {first.lines[0]} looks like column numbers", "header")
    if first.may_have_index and second.may_have_index:
        _check_first_line(pair.swapaxes(1, 2), "its first column looks like row numbers", "index_column")


def _check_first_line(pair: Numbers, sign: str, option: str) -> None:
    """`pair` has the shape (hop, line, entry)."""
    line, rest = pair[:, 0], pair[:, 1:]
    if not rest.size or line.imag.any():
        return
    line, length = line.real, line.shape[1]
    hops_differ = not np.array_equal(*pair)
    alone_whole = (line == line.round()).all() and not (rest == rest.round()).all()
    counts = all(_counts(each) or (length > 2 and each[0] == 0 and _counts(each[1:])) for each in line)
    if counts:
        # Only a small example, typed in whole numbers from 1 and given for both hops, is likely to be gains.
        likely = not line[:, 0].any() or (length > 1 and (hops_differ or alone_whole))
    else:
        # Frequencies, time stamps or signed subcarrier numbers: two hops do not share a rising line of gains.
        shared = hops_differ and np.array_equal(*line) and (np.diff(line[0]) > 0).all()
        likely = shared and (length > 2 or (length == 2 and alone_whole))
    advice = f"Set {option}=True to pass over it, or {option}=False to read it as gains."
    if likely:
        raise ValueError(f"{sign}, not gains. {advice}")
    if counts and length > 1:
        InputWarning.issue(f"{sign}, and is read as gains. {advice}")


def _counts(numbers: Any) -> bool:
    return any(list(numbers) == list(range(start, start + len(numbers))) for start in (0, 1))


def _may_be_one_column(top: list[Row]) -> bool:
    """Say whether rows such as 12,5 are likelier to be decimals than a small example of two columns."""
    return len(top) > 2 and all(len(cells) == 2 and "".join(cells).lstrip("-").isdigit() for _, cells in top)


def _tidy_rows(rows: Iterator[Row], delimiter: str) -> Iterator[Row]:
    """Join the parts of complex numbers between spaces."""
    for row, cells in rows:
        joined = text.join_complex(cells) if delimiter == " " else cells
        if len(joined) < len(cells) and not all(re.search(r"[ij]\)?$", cell.lower()) for cell in joined[1:]):
            raise ValueError(f"row {row} mixes real and imaginary numbers between spaces. Separate them with commas.")
        yield row, joined


def _without_titles(top: list[Row]) -> list[Row]:
    """A title is a line of words with fewer cells than the matrix."""

    def is_title(row: Row) -> bool:
        words = [cell for cell in row[1] if cell.strip()]
        is_text = not any(is_number(word) or is_missing(word) for word in words)
        return is_text and len(words) == 1 < sum(bool(cell.strip()) for cell in top[-1][1]) - 1

    return list(itertools.dropwhile(is_title, top))


def _names(top: list[Row], delimiter: str, header: bool | None) -> list[str] | None:
    """Give the header's cells, if the user says that there is one or the first row can be nothing else."""
    row, cells = top[0]
    names = [cell.strip() for cell in cells]
    if header is not None:
        return names if header else None
    if len(names) > 1 and not names[-1]:
        names.pop()
    first_column = [cells[0].strip() for _, cells in top[1:]]
    is_indexed = _count_as_text(first_column) or {*map(_is_label, first_column)} == {True}
    if is_indexed and delimiter == " " and len(names) + 1 == len(top[1][1]) and _count_as_text(first_column):
        names = ["", *names]  # Between spaces, pandas leaves the index column without even an empty name.
    corner, *others = names
    if is_indexed and (not corner or _is_word(corner)) and _count_as_text(others):
        return names
    if not all(_is_word(name) for name in others) or not (_is_word(corner) or (others and not corner)):
        return None
    series = others if not corner or index_named(plain(corner)) else names
    if len({re.sub(r"[-+]?[\d.]+", "", name) for name in series}) > 1 or len(set(series)) < len(series):
        raise ValueError(
            f"the header in row {row} names columns of different kinds: {', '.join(names[:20])}. If all hold gains set "
            "header=True, and if all but the first do, index_column=True as well. Otherwise remove the others."
        )
    return names


def _surely_has_index(names: list[str] | None, top: list[Row]) -> bool:
    if all(_is_word(cells[0].strip()) for _, cells in top) and len(top[0][1]) > 1 and is_number(top[0][1][1]):
        return True
    if names is None or len(names) < 2:
        return False
    is_a_name_apart = _is_word(names[0]) and _count_as_text(names[1:])
    return not names[0] or is_a_name_apart or index_named(plain(names[0])) is not None


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell) and cell[0].isalpha()


def _is_label(cell: str) -> bool:
    return cell.isdigit() or _is_word(cell)


def _count_as_text(cells: list[str]) -> bool:
    return bool(cells) and all(map(is_number, cells)) and _counts(NumberReader().read(cells, [0] * len(cells), ""))


def _read_numbers(
    rows: Iterator[Row], first_column: int, delimiter: str, decimal: str | None
) -> tuple[Numbers, Integers]:
    """A separator may end the rows, if it ends them all."""
    numbers = NumberReader(decimal)
    first_row, first_cells = next(rows)
    width = len(first_cells)
    ends_open = not first_cells[-1].strip()
    matrix: list[Numbers] = []
    line_numbers = []
    for row, cells in itertools.chain([(first_row, first_cells)], rows):
        if is_total(cells[0]) and not is_total(first_cells[0]):
            raise text.total_error(row)
        try:
            if len(cells) != width:
                raise ValueError(f"row {row} has {len(cells)} values and row {first_row} has {width}.")
            if ends_open and cells[-1].strip():
                raise ValueError(f"row {first_row} has no value in its last column, and row {row} has one.")
            gains = cells[first_column : width - ends_open]
            if not gains:
                raise ValueError("it is empty but for its index column.")
            matrix.append(numbers.read(gains, [row] * len(gains), "a gain", are_gains=True))
        except ValueError as error:
            advice = f" If row {first_row} is a header, set header=True." if len(matrix) < 2 else ""
            raise ValueError(f"{error}{advice}") from None
        line_numbers.append(row)
        if len(matrix) * len(gains) > MAX_GAINS:
            raise ValueError(f"it holds more than the limit of {MAX_GAINS:,} gains per hop.")
    numbers.check_marks(delimiter)
    return np.array(matrix), np.array(line_numbers)
