"""Warn where a record's rows are not evenly spaced in time, since each is played as one block."""

import contextlib
import itertools
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from relay_env.arrivals.records.columns import bare, may_name_a_clock
from relay_env.arrivals.records.options import Record, Request
from relay_env.cautions import InputWarning

_JITTER = 0.25  # A step may differ from the usual one by this share, as a logger's or a month's does.
_FEWEST_MOMENTS = 5  # A rising column with fewer values may be a label.
_FEWEST_RISES, _MOST_FALLS = 12, 0.05  # A column that rises so often, and falls far less, holds no amounts.
_UNLIKE_MEANS = 1e4  # No user is offered so many times as much as another.
_DAY = 86_400
_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mo", "mon", "mm"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn"),
    "second": ("second", "sec", "ss"),
    "count": ("time", "t", "timestamp", "unixtime", "epoch", "unix"),
}


def check_steps(record: Record) -> None:
    """Caution at the first uneven step. A record whose time cannot be told passes."""
    readings: list[tuple[np.ndarray, np.ndarray]] = []
    if record.clock is not None and len(record.rows) > 2:
        with contextlib.suppress(ValueError, TypeError, OverflowError), warnings.catch_warnings(action="ignore"):
            readings = [_steps(record.clock, day_first) for day_first in (False, True)]
    readings = [(steps, is_seam) for steps, is_seam in readings if np.isfinite(steps).any()]
    uneven = [_uneven(steps) & ~is_seam for steps, is_seam in readings]
    if not uneven:
        return
    best = min(range(len(uneven)), key=lambda index: uneven[index].sum())
    if np.nanmedian(readings[best][0]) < 0:
        InputWarning.issue("its time runs backwards, and its rows are played as they stand. Sort them by time.")
    elif uneven[best].any():
        InputWarning.issue(
            f"its time steps are uneven, first at row {record.rows[1 + uneven[best].argmax()]} and "
            f"{uneven[best].sum():,} in all. Each row is played as one block, so resample it to even steps."
        )


def _uneven(steps: np.ndarray) -> np.ndarray:
    usual = np.nanquantile(steps, 0.5, method="lower")
    return np.asarray((usual != 0) & ~(abs(steps - usual) <= _JITTER * abs(usual)))


def _steps(clock: pd.DataFrame, day_first: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the steps, in seconds, and where a typical year passes from one real year to another or over 29 February."""
    columns = [(bare(name), cells.reset_index(drop=True)) for name, cells in clock.items()]
    numbers = {
        part: pd.to_numeric(cells, errors="coerce")
        for part, names in _PARTS.items()
        for name, cells in columns
        if name in names and cells.dtype.kind != "M" and pd.to_numeric(cells.head(1), errors="coerce").notna().all()
    }
    dates = next((found for _, cells in columns if (found := _dates(cells, day_first)) is not None), None)
    if dates is None and {"year", "month", "day"} <= numbers.keys():
        dates = pd.to_datetime(
            pd.DataFrame({part: numbers[part] for part in ("year", "month", "day")}), errors="coerce"
        )
    of_day = _time_of_day([cells for _, cells in columns], numbers)
    no_seams = np.zeros(len(clock) - 1, bool)
    if dates is None:
        if of_day is not None:
            return np.diff(of_day) % _DAY, no_seams
        return np.diff(numbers.get("count", np.full(len(clock), np.nan))), no_seams
    steps = dates.diff().dt.total_seconds().to_numpy()[1:]
    if of_day is not None and (dates.dropna() == dates.dropna().dt.normalize()).all():
        steps = steps + np.diff(of_day)
    may_be_seam = (dates.dt.year.diff() != 0) | ((dates.dt.month == 3) & (dates.dt.day == 1))
    return steps, may_be_seam.to_numpy()[1:] & ((steps - np.nanmedian(steps)) % _DAY == 0)


def _dates(cells: pd.Series, day_first: bool) -> pd.Series | None:
    if cells.dtype.kind == "M":
        return cells
    first = str(cells.iloc[0])
    form = "%Y%m%d:%H%M" if first[8:9] == ":" else guess_datetime_format(first, dayfirst=day_first)
    if cells.dtype.kind != "O" or form is None or "%d" not in form or first.isdigit():
        return None
    return pd.to_datetime(cells, format="ISO8601" if form.startswith("%Y-%m-%d") else form, errors="coerce", utc=True)


def _time_of_day(columns: list[pd.Series], numbers: dict[str, pd.Series]) -> np.ndarray | None:
    """Give the seconds since midnight, from a column such as 13:30, or from those of the hour and the minute."""
    for cells in columns:
        if cells.head(1).astype(str).str.fullmatch(r"\d\d?:\d\d(:\d\d)?").all():
            parts = cells.str.extract(r"(\d+):(\d+):?(\d+)?").astype(float).fillna({2: 0})
            return np.asarray(parts @ [3600, 60, 1])
    if "hour" not in numbers:
        return None
    return np.asarray(3600 * numbers["hour"] + 60 * numbers.get("minute", 0) + numbers.get("second", 0), float)


def warn_if_time_repeats(others: Mapping[str, Sequence[str]], request: Request) -> None:
    """Caution if several rows seem to be of one moment. `others` has some cells of each column that is not played."""
    clocks = {}
    for name, cells in others.items():
        numbers = pd.to_numeric(pd.Series(cells, dtype=object).str.replace(",", "."), errors="coerce")
        rises = numbers.notna().all() and numbers.is_monotonic_increasing and numbers.nunique() >= _FEWEST_MOMENTS
        if rises or (may_name_a_clock(name) and len(set(cells)) > 1):
            clocks[name] = cells
    moments = list(zip(*clocks.values(), strict=True))
    if any(one == other for one, other in itertools.pairwise(moments)):
        InputWarning.issue(
            f"several rows have the same {next(iter(clocks))}, and each is played as a block. {_as_a_log(request)}"
        )


def warn_if_a_log(record: Record, request: Request) -> None:
    """Caution if a column that is played as traffic seems to hold something else."""
    for name, values in zip(record.names, record.values.T, strict=True):
        steps = np.diff(values)
        if np.count_nonzero(steps > 0) >= _FEWEST_RISES and np.mean(steps < 0) < _MOST_FALLS * np.mean(steps > 0):
            InputWarning.issue(f"{name} keeps rising, as times do, and is played as data. {_as_a_log(request)}")
            return
    means = np.nan_to_num(record.values).mean(axis=0)
    if (positive := means[means > 0]).size and positive.max() > _UNLIKE_MEANS * positive.min():
        InputWarning.issue(
            f"each column is played as one user's data, but their means range from {positive.min():.3g} to "
            f"{positive.max():.3g}. If some hold times or flags, set column to the columns that hold data. "
            f"{_as_a_log(request)}"
        )


def _as_a_log(request: Request) -> str:
    example = request.example('"time": 0, "size": 1, "block_s": 0.01')
    return f"If it is a log of packets or frames, name its columns and a block's length, as in {example}."
