"""Size limits, and the checks that turn bad input into an error naming the cause and the fix."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Settings = TypeVar("Settings")

MAX_RELAYS = 256
MAX_SUBCHANNELS = 8192
MAX_GAINS = 2**26  # Per hop, over all blocks held at once: 512 MB.
MAX_SNR = 1e60  # Gain times power. Beyond this the solvers' squares would overflow.


class UnknownOptionError(TypeError, ValueError):
    """A keyword that is no option. Libraries that probe for a keyword expect Python's own TypeError, and its words."""


def check_option(name: str, options: Iterable[str], advice: str = "") -> None:
    """Refuse a keyword that is not among `options`. Give the `advice`, or else suggest the nearest."""
    try:
        check_choice("option", name, options, advice)
    except ValueError as error:
        raise UnknownOptionError(f"{error} (The call got an unexpected keyword argument {name!r}.)") from None


def check_choice(what: str, value: Any, choices: Iterable[str], advice: str = "") -> None:
    """Refuse a name that is not among `choices`. Give the `advice`, or else suggest the nearest."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        if advice:
            raise ValueError(f"Unknown {what} {value!r}. {advice}")
        lowered = {name.lower(): name for name in known}
        close = difflib.get_close_matches(str(value).lower(), lowered, n=1)
        hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
        raise ValueError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(known)}.")


def build(settings: type[Settings], options: Mapping[str, Any]) -> Settings:
    """Make a dataclass from options, refusing a misspelt one."""
    for name in options:
        check_option(name, (field.name for field in dataclasses.fields(settings)))  # type: ignore[arg-type]
    return settings(**options)


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    is_whole = type(value) is int or (isinstance(value, numbers.Integral) and not isinstance(value, bool))
    if not is_whole or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")


def check_number(name: str, value: Any, low: float, high: float) -> None:
    """Refuse anything but a real number from `low` to `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or not low <= value <= high
    ):
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but True or False, since the string "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


def check_size(n_blocks: int, n_relays: int, n_subchannels: int) -> None:
    """Refuse a channel past the size limits. Call it before taking the memory."""
    check_integer("The number of relays (n_relays)", n_relays, 1, MAX_RELAYS)
    check_integer("The number of subchannels (n_subchannels)", n_subchannels, 1, MAX_SUBCHANNELS)
    if int(n_blocks) * int(n_relays) * int(n_subchannels) > MAX_GAINS:
        raise ValueError(
            f"{n_blocks:,} blocks of {n_relays} relays and {n_subchannels} subchannels pass the limit of "
            f"{MAX_GAINS:,} gains per hop. Hold fewer blocks at once (n_blocks, or the number of environments)."
        )


def check_snr(gains: NDArray[np.float64], power: float) -> None:
    """Refuse gains and a power whose product is past the limit."""
    if float(gains.max(initial=0.0)) * power > MAX_SNR:
        raise ValueError(f"A gain times the power is above {MAX_SNR:g}. Both must be linear, with gains over noise.")


def check_unmasked(name: str, value: Any) -> None:
    """Refuse a masked array that hides entries, or a list of such. NumPy would use what lies under the mask."""
    if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple | np.ndarray):
        for row in value:
            check_unmasked(name, row)
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries, which have no value. Give them one, as with .filled(0).")


def from_torch(value: Any) -> Any:
    """Give a torch tensor as a NumPy array, whatever its device, type or gradient. Anything else stays as it is."""
    if not hasattr(value, "detach"):
        return value
    tensor = value.detach().cpu()
    is_narrow = tensor.is_floating_point() and tensor.element_size() < 4  # NumPy has no bfloat16.
    return (tensor.float() if is_narrow else tensor).numpy()


def real_array(name: str, value: Any) -> NDArray[Any]:
    """View `value` as an array of real numbers."""
    check_unmasked(name, value)
    try:
        array = np.asarray(from_torch(value))
    except ValueError:
        if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], dict | None):
            raise ValueError(f"{name} is a pair, as reset and predict return. Unpack it: {name}, _ = ...") from None
        raise ValueError(f"{name} is ragged: its rows must all have the same length.") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex, and must be real. The power gain of a response h is abs(h) ** 2.")
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must hold real numbers, not {type(value).__name__} of type {array.dtype}.")
    return array


def nonnegative_array(name: str, value: Any) -> NDArray[np.float64]:
    """Copy `value` to a float array, refusing NaN, infinite and negative entries."""
    array = real_array(name, value).astype(np.float64, order="C")
    if array.size and not (array.min() >= 0 and array.max() < math.inf):
        index = tuple(int(i) for i in np.argwhere(~((array >= 0) & (array < math.inf)))[0])
        entry = array[index]
        cause = "NaN" if math.isnan(entry) else "infinite" if math.isinf(entry) else f"negative ({entry:g})"
        place = str(list(index)) if index else ""
        scale = ", on a linear scale, not in dB" if entry < 0 else ""
        raise ValueError(f"{name}{place} is {cause}. It must be finite and at least 0{scale}.")
    return array
