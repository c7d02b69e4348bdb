"""Read arrivals from a pandas table, or from an array in a binary file."""

from typing import Any

import numpy as np
import pandas as pd

from relay_env.arrivals.records.columns import choose, describe
from relay_env.arrivals.records.options import Record, Request
from relay_env.channels.files.hops import pick
from relay_env.channels.files.variables import NUMBERS, Variables, leaves, listing, read_numbers
from relay_env.link.types import Floats, Integers
from relay_env.support.checks import MAX_GAINS
from relay_env.tables.numbers import is_gap, is_reading, read_readings

_SAMPLE_ROWS = 400  # What a column holds is told from these.


def read_frame(table: Any, request: Request, is_weather: bool = False, first_row: int = 0) -> Record:
    """Read a DataFrame or a Series, whose rows are counted from `first_row`."""
    frame = (
        table.to_frame(f"the {request.terms.option}" if table.name is None else table.name)
        if table.ndim == 1
        else table
    )
    if frame.size > MAX_GAINS:
        raise ValueError(f"it holds more than the limit of {MAX_GAINS:,} numbers.")
    cells = [frame.iloc[:, place] for place in range(frame.shape[1])]
    samples = {place: each.head(_SAMPLE_ROWS) for place, each in enumerate(cells) if _has_numbers(each)}
    numeric = describe([_headings(name) for name in frame.columns], samples)
    if table.ndim == 1:  # A Series is played, whatever its name.
        numeric = [column._replace(tells_time=False) for column in numeric]
    chosen, is_a_choice = choose(numeric, request, is_weather)
    rows = first_row + np.arange(len(frame))
    values = np.column_stack([to_numbers(cells[column.place], rows, column.name, request.decimal) for column in chosen])
    measured = {column.place for column in numeric if not column.tells_time}
    labels = frame.iloc[:, [place for place in range(len(cells)) if place not in measured]]
    clock = frame.index.to_frame(name="time") if isinstance(frame.index, pd.DatetimeIndex) else labels
    return Record(values, [column.name for column in chosen], rows, is_a_choice, clock.rename(columns=str))


def to_numbers(cells: pd.Series, rows: Integers, name: str, decimal: str | None) -> Floats:
    """Read a column, with NaN for each gap. `rows` and `name` are for messages. By default the cells tell `decimal`."""
    if cells.dtype.kind in "fiu":
        return np.asarray(cells.to_numpy(np.float64, na_value=np.nan))
    codes, distinct = pd.factorize(cells.astype(object).where(cells.notna(), ""))
    texts = [str(cell).strip() for cell in distinct]
    known = [place for place, text in enumerate(texts) if not is_gap(text)]
    first_rows = rows[np.unique(codes, return_index=True)[1]]
    numbers = np.full(len(texts), np.nan)
    numbers[known] = read_readings([texts[place] for place in known], first_rows[known].tolist(), name, decimal)
    return np.asarray(numbers[codes])


def _headings(name: Any) -> tuple[str, ...]:
    """The levels of a MultiIndex make one name."""
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return (text,) if text.strip() else ()


def _has_numbers(cells: pd.Series) -> bool:
    if cells.dtype.kind == "c":
        raise ValueError("it holds complex numbers, and arrivals are real.")
    if cells.dtype.kind == "O":
        return any(is_reading(str(cell)) for cell in cells.head(_SAMPLE_ROWS))
    return cells.dtype.kind in "fiu"


def read_array(variables: Variables, request: Request) -> Record:
    """Read the array that `column` names, or that has the option's name, or is alone. A number picks its columns."""
    arrays = [name for name, variable in leaves(variables).items() if variable.kind == NUMBERS]
    usual = [name for name in (request.terms.option, "harvest") if name in variables]
    if isinstance(request.column, str):
        name, request = request.column, request._replace(column=None)
    elif usual or len(arrays) == 1:
        name = (usual or arrays)[0]
    else:
        raise ValueError(
            f"it holds several arrays, or none: {listing(variables)}. Set column to the name of the array to play."
        )
    variable = pick(variables, name)
    if np.prod(variable.shape, dtype=float) > MAX_GAINS:
        raise ValueError(f"it holds more than the limit of {MAX_GAINS:,} numbers.")
    values = read_numbers(variable)
    if variable.fill_values and values.dtype.kind != "c":
        values = np.where(np.isin(values, variable.fill_values), np.nan, values)
    if variable.matlab and variable.shape[:1] == (1,) and values.ndim == 2:
        values = values.ravel()
    if values.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {values.shape}. It must have a row for each block, and any columns.")
    frame = pd.DataFrame(values.astype(np.result_type(values, np.float64)))
    frame.columns = [f"column {place}" for place in frame] if frame.shape[1] > 1 else [f"the {request.terms.option}"]
    return read_frame(frame, request)
