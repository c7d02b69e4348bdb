"""Find a record's gaps, its fill values such as -999, and small negative readings. Every change gives a warning."""

from collections.abc import Sequence

import numpy as np

from relay_env.arrivals.records.options import Record, Request
from relay_env.cautions import InputWarning
from relay_env.link.types import Floats

_NINES = [10**digits - rest for digits in range(3, 10) for rest in (1, 0.1, 0.01)]
_HIGH_FILLS = [*_NINES, 6999, 7999, 32767, 65535]
_LOW_FILLS = [-99, -99.9, -99.99, -32768, *(-each for each in _HIGH_FILLS)]
_HUGE = 1e30  # NetCDF's own fill is 9.97e36.
_STANDS_OUT = 2  # A high fill is this many times any real value. Otherwise it may be one.
_MAY_STAND_OUT = 1.2  # Above this many times, it is played with a warning.
_NIGHT_OFFSET = 0.05  # A reading within this share of the column's peak is darkness, even if it is negative.


def clean(record: Record, request: Request) -> tuple[Floats, list[str]]:
    """Give values that are finite and at least 0, and a sentence on each kind of change.

    Raises:
        ValueError: If there are gaps, and `missing` does not say how to fill them.
    """
    values = record.values.copy()
    missing = request.missing
    gaps = np.column_stack([_gaps(*column, record, request) for column in zip(values.T, record.names, strict=True)])
    changes = []
    negative = (values < 0) & ~gaps
    if negative.any():
        changes.append(
            f"{negative.sum():,} small negative readings, down to {values[negative].min():g}, count as zero."
        )
    values[values <= 0] = 0.0
    if not gaps.any():
        return values, changes
    block, column = np.argwhere(gaps)[0]
    stored = record.values[block, column]
    shown = "no value" if np.isnan(stored) else f"{stored:g}"
    rows = record.rows[gaps.any(axis=1)]
    others = f" There are {gaps.sum():,} gaps, in rows {', '.join(map(str, rows[:8]))}{', ...' * (len(rows) > 8)}."
    if missing is None:
        example = request.example('"missing": "interpolate"')
        may_be_true = stored > 0 and np.isfinite(stored) and request.fill_values is None
        keep = f" If {shown} is a true reading, set fill_values to []." if may_be_true else ""
        raise ValueError(
            f"row {rows[0]} has {shown} for {record.names[column]}, which is a gap.{others * int(gaps.sum() > 1)} To "
            f"fill gaps set missing to 'zero' or 'interpolate', as in {example}.{keep}"
        )
    for each, is_gap, name in zip(values.T, gaps.T, record.names, strict=True):
        if is_gap.all():
            raise ValueError(f"{name} has no value in any row.")
        known = np.flatnonzero(~is_gap)
        each[is_gap] = 0.0 if missing == "zero" else np.interp(np.flatnonzero(is_gap), known, each[known])
    return values, changes


def _gaps(values: Floats, name: str, record: Record, request: Request) -> np.ndarray:
    def among(fills: Sequence[float]) -> np.ndarray:  # They may have been stored in single precision.
        return np.isin(values.clip(-_HUGE, _HUGE).astype(np.float32), np.clip(fills, -_HUGE, _HUGE).astype(np.float32))

    guesses = request.fill_values is None
    lost = ~np.isfinite(values) | among(_LOW_FILLS if request.fill_values is None else request.fill_values)
    suspect = guesses & (among(_HIGH_FILLS) | (values > _HUGE))
    peak = values[~lost & ~suspect].max(initial=0.0)
    if peak == 0 and not (values > _HUGE).any():  # Then they are its only values, as in a record of on and off.
        return np.asarray(lost | (values < 0))
    at_night = suspect & _between_dark_rows(values, ~lost & ~suspect, peak)
    high = suspect & (values > _STANDS_OUT * peak)
    if request.missing is not None:
        high |= at_night & (values > peak)
    unclear = suspect & ~high & (at_night | (values > max(peak, 1000)) | (values > _MAY_STAND_OUT * peak))
    if unclear.any():
        first = values[unclear][0]
        InputWarning.issue(
            f"row {record.rows[unclear.argmax()]} has {first:g} for {name}, and that value is played. If that marks a "
            f"gap, set fill_values to [{first:g}], and set missing. If it is a true reading, set fill_values to []."
        )
    return np.asarray(lost | high | (values < -_NIGHT_OFFSET * peak))


def _between_dark_rows(values: Floats, is_reading: np.ndarray, peak: float) -> np.ndarray:
    """Say for each row whether the nearest readings before it and after it are both about zero."""
    places = np.flatnonzero(is_reading)
    if not places.size:
        return np.zeros(len(values), bool)
    is_lit = values[places] > _NIGHT_OFFSET * peak
    return np.asarray(np.interp(np.arange(len(values)), places, is_lit) == 0)
