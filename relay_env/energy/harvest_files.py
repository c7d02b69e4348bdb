"""Read a record of harvested energy, with a row for each block, from any kind of file that channels are read from."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.channels.files.formats import open_variables, unpacked
from relay_env.channels.files.header import Header
from relay_env.channels.files.hops import pick
from relay_env.channels.files.load import PathLike, naming
from relay_env.channels.files.tables import read_columns
from relay_env.channels.files.text import (
    HEAD_LINES,
    Row,
    delimiter_of,
    is_comment,
    is_missing,
    is_number,
    is_total,
    open_text,
    plain,
    read_rows,
    total_error,
)
from relay_env.channels.files.variables import NUMBERS, Variables, leaves, listing, read_numbers
from relay_env.link.types import Floats
from relay_env.support.checks import MAX_GAINS

_NUMBERING = re.compile(r"|unnamed:\d+|index|block|step|slot|t|time(stamp)?s?|date|year|month|day|hour|minute|second")
_OWN_WAY = "Keep only the columns of energy, or read the file yourself and pass the array."


def read_harvest(path: PathLike) -> Floats:
    """Give the arrivals, (blocks,) or (blocks, columns). In text, columns of dates, times and words are passed over."""
    with naming(path) as packed, unpacked(packed) as file, open_variables(file) as variables:
        values = _read_text(file) if variables is None else _read_array(variables)
        if values.dtype.kind == "c":
            raise ValueError("it holds complex numbers, and a harvest is real.")
        return values.astype(np.float64)


def _read_array(variables: Variables) -> NDArray[Any]:
    arrays = [name for name, variable in leaves(variables).items() if variable.kind == NUMBERS]
    if "harvest" not in variables and len(arrays) != 1:
        raise ValueError(f"it must hold one array, or one named harvest. It holds: {listing(variables)}.")
    variable = pick(variables, "harvest" if "harvest" in variables else arrays[0])
    if np.prod(variable.shape, dtype=float) > MAX_GAINS:
        raise ValueError(f"it holds more than the limit of {MAX_GAINS:,} numbers.")
    values = read_numbers(variable)
    return values.ravel() if variable.matlab and variable.shape[:1] == (1,) and values.ndim == 2 else values


def _read_text(path: Path) -> NDArray[Any]:
    with open_text(path) as file:
        head = list(itertools.islice(file, HEAD_LINES))
    delimiter = delimiter_of([line for line in head if not is_comment(line)])
    rows = list(read_rows(("" if is_comment(line) else line for line in head), delimiter))
    data = list(itertools.dropwhile(_is_heading, rows))
    if not data:
        raise ValueError("it is empty: it has no row of numbers.")
    first_row, first_cells = data[0]
    above = [cells for row, cells in rows if row < first_row][-1:]
    above = above or [
        cells for _, cells in read_rows((line.lstrip("#% ") for line in head[: first_row - 1]), delimiter)
    ]
    is_named = bool(above) and len(above[-1]) in (len(first_cells), len(first_cells) - (not first_cells[-1].strip()))
    names = above[-1] if is_named else [f"column {place + 1}" for place in range(len(first_cells))]
    places = [place for place, name in enumerate(names) if _holds_numbers(data, place) and not _is_numbering(name)]
    if not places:
        raise ValueError(f"it has no column of energy, only {', '.join(names[:20])}.")
    _check_for_totals(path, delimiter, data[0])
    lines, *columns = read_columns(path, Header(first_row - 1, delimiter, names), places)
    values = np.column_stack(columns)
    for row, column in np.argwhere(~(np.isfinite(values) & (values.real >= 0)))[:1]:
        fault = "negative" if values[row, column].real < 0 else "NaN or infinite"
        raise ValueError(f"{names[places[column]]} in row {lines[row]} is {fault}. A harvest is finite and at least 0.")
    if len(places) > 1:
        _check_for_numbering(values, [names[place] for place in places], is_named)
    return values


def _is_heading(row: Row) -> bool:
    """Say whether a row is a title or a header, which pandas may number after an unnamed index."""
    _, cells = row
    numbered = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
    return numbered or not (all(map(is_missing, cells)) or any(map(is_number, cells)))


def _holds_numbers(rows: list[Row], place: int) -> bool:
    """One number is enough, so that a column with gaps is refused, and never passed over."""
    return any(place < len(cells) and is_number(cells[place]) for _, cells in rows)


def _is_numbering(name: str) -> bool:
    return _NUMBERING.fullmatch(re.sub(r"[(\[].*", "", plain(name))) is not None


def _check_for_totals(path: Path, delimiter: str, first: Row) -> None:
    """Labels are otherwise passed over, so such a row would be read as one more block."""
    first_row, first_cells = first
    with open_text(path) as file:
        for row, cells in read_rows(("" if is_comment(line) else line for line in file), delimiter):
            labels = (cell for cell, usual in zip(cells, first_cells, strict=False) if not is_total(usual))
            if row > first_row and any(map(is_total, labels)):
                raise total_error(row)


def _check_for_numbering(values: Floats, names: list[str], is_named: bool) -> None:
    if not is_named and values[0].tolist() == list(range(len(names))):
        raise ValueError("its first row looks like column numbers. Remove it, or name the columns in words.")
    for name, column in zip(names, values.T, strict=True):
        steps = np.diff(column)
        if len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], atol=0):
            raise ValueError(f"{name} rises in even steps, as a count or a time does. {_OWN_WAY}")
