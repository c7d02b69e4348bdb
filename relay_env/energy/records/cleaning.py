"""Gaps, the numbers that stand for them, and a sensor's offset at night. Nothing is changed in silence."""

import numpy as np

from relay_env.energy.records.record import Record
from relay_env.link.types import Floats
from relay_env.support.cautions import caution

_NINES = [10**digits - rest for digits in range(3, 10) for rest in (1, 0.1, 0.01)]
_HIGH_FILLS = [*_NINES, 6999, 7999, 32767, 65535]
_LOW_FILLS = [-99, -99.9, -99.99, -32768, *(-each for each in _HIGH_FILLS)]
_HUGE = 1e30  # NetCDF's own fill is 9.97e36.
_STANDS_OUT = 2  # A high fill is this many times any real value. Otherwise it may be one.
_NIGHT_OFFSET = 0.05  # A negative reading within this share of the column's peak is no fault.


def clean(record: Record, missing: str | None) -> tuple[Floats, list[str]]:
    """Give values that are finite and at least 0, and a sentence on each kind of change.

    Raises:
        ValueError: If there are gaps, and `missing` does not say how to fill them.
    """
    values = record.values.copy()
    gaps = np.column_stack([_gaps(*column, record) for column in zip(values.T, record.names, strict=True)])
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
        raise ValueError(
            f"row {rows[0]} has {shown} for {record.names[column]}, which is a gap.{others * int(gaps.sum() > 1)} To "
            "fill gaps set missing to 'zero' or 'interpolate', as in harvest_options='{\"missing\": \"interpolate\"}'."
        )
    for each, is_gap, name in zip(values.T, gaps.T, record.names, strict=True):
        if is_gap.all():
            raise ValueError(f"{name} has no value in any row.")
        known = np.flatnonzero(~is_gap)
        each[is_gap] = 0.0 if missing == "zero" else np.interp(np.flatnonzero(is_gap), known, each[known])
    return values, changes


def _gaps(values: Floats, name: str, record: Record) -> np.ndarray:
    def among(fills: list[float]) -> np.ndarray:  # They may have been stored in single precision.
        return np.isin(values.clip(-_HUGE, _HUGE).astype(np.float32), np.array(fills, np.float32))

    lost = ~np.isfinite(values) | among(_LOW_FILLS)
    suspect = among(_HIGH_FILLS) | (values > _HUGE)
    peak = values[~lost & ~suspect].max(initial=0.0)
    if peak == 0 and not (values > _HUGE).any():  # Then they are its only values, as in a record of on and off.
        return np.asarray(lost | (values < 0))
    high = suspect & (values > _STANDS_OUT * peak)
    doubtful = suspect & ~high & (values > max(peak, 1000))
    if doubtful.any():
        caution(
            f"row {record.rows[doubtful.argmax()]} has {values[doubtful][0]:g} for {name}, and is played so. "
            "If it marks a gap, empty its cells and set missing."
        )
    return np.asarray(lost | high | (values < -_NIGHT_OFFSET * peak))
