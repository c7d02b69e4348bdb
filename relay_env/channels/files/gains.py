"""Convert the values in a file to power gains over the noise power."""

from dataclasses import dataclass

import numpy as np

from relay_env.link.types import Flags, Floats, Integers, Numbers

HOPS = ("first_hop", "second_hop")
UNITS = ("power", "amplitude", "db")


@dataclass(frozen=True)
class Hop:
    """One hop's values as stored, with axes (block, relay, subchannel) or (relay, subchannel)."""

    name: str
    values: Numbers
    rows: Integers | None = None  # the line that each value came from, in a text file
    axes_with_complex: str = ""  # the `axes` to advise, if the last one could hold real and imaginary parts


def to_gains(hop: Hop, unit: str, noise_power: float) -> Floats:
    """Give power gains over noise. Complex values are responses, and real ones are in `unit`."""
    is_response = hop.values.dtype.kind == "c"
    if is_response and unit == "db":
        raise ValueError(f"{hop.name} is complex, so it is a response and cannot be in dB. Drop unit.")
    with np.errstate(all="ignore"):
        values = abs(hop.values.astype(np.complex128)) if is_response else hop.values.astype(np.float64)
        exponent = 2 if is_response or unit == "amplitude" else 1
        gains = np.asarray(10 ** (values / 10) if unit == "db" else values**exponent, np.float64) / noise_power
    _refuse_any(hop, ~np.isfinite(gains), "which gives no finite gain. Mend or remove it.")
    if unit != "db":
        advice = "If the values are in dB, set unit='db'."
        if hop.axes_with_complex:
            advice = (
                "Its last axis has length 2. If that holds real and imaginary parts, set "
                f"axes='{hop.axes_with_complex}'. Only if it holds two subchannels in decibels, set unit."
            )
        _refuse_any(hop, values < 0, f"and a {unit} gain cannot be negative. {advice}")
    return gains


def _refuse_any(hop: Hop, wrong: Flags, fault: str) -> None:
    if wrong.any():
        index = tuple(int(i) for i in np.argwhere(wrong)[0])
        place = f"{hop.name}{list(index)}" if hop.rows is None else f"{hop.name} in row {hop.rows[index]}"
        raise ValueError(f"{place} is {hop.values[index]:g}, {fault}")
