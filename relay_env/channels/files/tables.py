"""The two text forms: a table with a row for each gain, and a bare matrix for one hop."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.channels.files.text import DELIMITERS, NumberReader, open_text, read_rows
from relay_env.checks import MAX_GAINS, check_size
from relay_env.types import Integers

INDICES = ("block", "relay", "subchannel")
_TITLE_LINES = 200
_CHUNK = 200  # Rows held as text at once. More would wake the garbage collector, and double the time.


@dataclass(frozen=True)
class Hop:
    """One hop's values as stored, with axes (block, relay, subchannel) or (relay, subchannel)."""

    name: str
    values: NDArray[Any]
    rows: Integers | None = None  # the line that each value came from, in a text file


def read_table(path: Path, names: Sequence[str]) -> list[Hop]:
    """Read the columns `names`, placed by the columns `block`, `relay` and `subchannel`."""
    with open_text(path) as file:
        line, delimiter, header = _find_header(file, names)
        wanted = [*(name for name in INDICES if name in header), *names]
        for name in wanted:
            if header.count(_plain(name)) > 1:
                raise ValueError(f"the header in row {line} has the column {name} twice.")
        places = [header.index(_plain(name)) for name in wanted]
        rows, numbers = read_rows(file, delimiter, line), NumberReader()
        chunks = []
        while chunk := list(itertools.islice(rows, _CHUNK)):
            for row, cells in chunk:
                if len(cells) != len(header):
                    _fit_row(row, cells, len(header))
            lines, table = zip(*chunk, strict=True)
            columns = list(zip(*table, strict=True))
            parsed = (numbers.read(columns[place], lines, name) for place, name in zip(places, wanted, strict=True))
            chunks.append((np.array(lines), *parsed))
    numbers.check_commas(delimiter)
    if not chunks:
        raise ValueError(f"it has a header in row {line} and no rows below it.")
    line_numbers, *values = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    order, shape = _arrange(dict(zip(wanted[: -len(names)], values, strict=False)), line_numbers)
    return [
        Hop(name, column[order].reshape(shape), line_numbers[order].reshape(shape))
        for name, column in zip(names, values[-len(names) :], strict=True)
    ]


def read_matrix(path: Path) -> tuple[NDArray[Any], Integers]:
    """Read a matrix with no header, and the line that each value came from. Lines that start with "# " are skipped."""
    with open_text(path) as file:
        lines = ("" if line.startswith("# ") else line for line in file)
        head = list(itertools.islice(lines, _TITLE_LINES))
        sample = "\n".join(line.strip() for line in head)
        delimiter = next((mark for mark in DELIMITERS if mark in sample), ",")
        numbers, matrix, line_numbers = NumberReader(), list[NDArray[Any]](), list[int]()
        for row, cells in read_rows(itertools.chain(head, lines), delimiter, 0):
            if matrix and len(cells) != matrix[0].size:
                raise ValueError(f"row {row} has {len(cells)} values and row {line_numbers[0]} has {matrix[0].size}.")
            if not cells[-1].strip():
                raise ValueError(f"row {row} ends in a separator. Add the missing gain, or remove the separator.")
            if (len(matrix) + 1) * len(cells) > MAX_GAINS:
                raise ValueError(f"it holds more than the limit of {MAX_GAINS:,} gains per hop.")
            matrix.append(numbers.read(cells, [row] * len(cells), "a gain"))
            line_numbers.append(row)
    numbers.check_commas(delimiter)
    if not matrix:
        raise ValueError("it is empty.")
    counting = [matrix[0].tolist() == list(range(base, base + matrix[0].size)) for base in (0, 1)]
    if matrix[0].size > 2 and any(counting) and any((row != row.round()).any() for row in matrix[1:]):
        raise ValueError(f"row {line_numbers[0]} looks like column numbers, not gains. Save the matrix with no header.")
    return np.array(matrix), np.broadcast_to(np.array(line_numbers)[:, None], (len(matrix), matrix[0].size))


def _plain(name: str) -> str:
    return re.sub(r"[\s_\-\"\ufeff#]", "", name).lower()


def _find_header(lines: Iterator[str], names: Sequence[str]) -> tuple[int, str, list[str]]:
    """Skip any title, and return the header's line number, its delimiter and its plain names."""
    needed = {"subchannel", *map(_plain, names)}
    nearest: tuple[int, list[str]] = (0, [])
    for number, line in enumerate(itertools.islice(lines, _TITLE_LINES), 1):
        for delimiter in DELIMITERS:
            cells = line.split() if delimiter == " " else line[:10_000].rstrip("\r\n").split(delimiter)
            header = [_plain(cell) for cell in cells[:1000]]
            if needed <= set(header):
                return number, delimiter, header
            if len(needed & set(header)) > nearest[0]:
                nearest = (len(needed & set(header)), [cell.strip() for cell in cells[:20]])
    found = f"The nearest has: {', '.join(nearest[1])}. Name others with variables=." if nearest[0] else ""
    raise ValueError(
        f"no row is a header with the columns subchannel, {' and '.join(names)}. "
        + (found or "A bare matrix holds one hop: give the second hop's file as well.")
    )


def _fit_row(row: int, cells: list[str], width: int) -> None:
    """Pad a short row, whose missing values are named later. Refuse one with values past the header's end."""
    if "".join(cells[width:]).strip():
        raise ValueError(
            f"row {row} has {len(cells)} cells and the header has {width}. Decimal commas need semicolons."
        )
    cells[:] = [*cells, *[""] * width][:width]


def _arrange(indices: dict[str, NDArray[Any]], lines: Integers) -> tuple[Integers, tuple[int, ...]]:
    """Find the order that puts the rows on a full grid, and the grid's shape."""
    bases, counted = [], []
    for name, column in indices.items():
        wrong = ~((column.imag == 0) & (column.real >= 0) & (column.real < 2**31) & (column == column.real.round()))
        if wrong.any():
            raise ValueError(f"row {lines[wrong.argmax()]} has a {name} that is not a whole number from 0.")
        bases.append(min(int(column.real.min()), 1))
        counted.append(column.real.astype(np.int64) - bases[-1])
    sizes = {name: int(column.max()) + 1 for name, column in zip(indices, counted, strict=True)}
    try:
        check_size(*(sizes.get(name, 1) for name in INDICES))
    except ValueError as error:
        widest = max(counted, key=lambda column: int(column.max()))
        raise ValueError(f"row {lines[widest.argmax()]} makes it too large. {error}") from None
    grid = tuple(sizes.values())
    place = np.ravel_multi_index(counted, grid)
    order = np.argsort(place, kind="stable")

    def label(entry: int) -> str:
        return ", ".join(f"{n} {i + b}" for n, i, b in zip(indices, np.unravel_index(entry, grid), bases, strict=True))

    repeated = np.flatnonzero(np.diff(place[order]) == 0)
    if repeated.size:
        first, second = order[repeated[0] : repeated[0] + 2]
        raise ValueError(f"row {lines[second]} repeats row {lines[first]}: both are {label(place[first])}.")
    if place.size < math.prod(grid):
        missing = int(np.argmax(np.append(place[order], -1) != np.arange(place.size + 1)))
        where = f"after row {lines[order[missing - 1]]}" if missing else f"before row {lines[order[0]]}"
        raise ValueError(f"the row for {label(missing)} is missing. In order, it would come {where}.")
    return order, tuple(sizes.get(name, 1) for name in INDICES if name in sizes or name == "relay")
