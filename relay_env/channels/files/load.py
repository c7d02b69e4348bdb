"""From a file to a `Channel`: find the hops, and turn their values into power gains over noise."""

import contextlib
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np

from relay_env.channels.files.containers import Variable, Variables, blaming_the_file, opener_for
from relay_env.channels.files.layout import arrange, as_names, listing, name_axes, pick
from relay_env.channels.files.tables import Hop, read_matrix, read_table
from relay_env.checks import build, check_choice, check_flag, check_number
from relay_env.types import Channel, Floats

PathLike = str | os.PathLike[str]
UNITS = ("power", "amplitude", "db")
_HOPS = ("first_hop", "second_hop")
_PLAUSIBLE_DB = (-30, 60)


class LoadOptions(TypedDict, total=False):
    """The fields of `FileOptions` as keywords of `load_channel`, for editors and type checkers."""

    variables: str | Sequence[str] | None
    axes: str | Sequence[str] | None
    unit: str
    noise_power: float
    normalize: bool
    split: str | None
    train_share: float


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a channel file."""

    second_path: PathLike | None = None  # the second hop's file, where each hop has its own
    variables: str | Sequence[str] | None = None  # the two hops' variables or columns, or one that holds both
    axes: str | Sequence[str] | None = None  # as stored, from hop, block, relay and subchannel
    unit: str = "power"  # of real values: "power", "amplitude" or "db"; complex values are always responses
    noise_power: float = 1.0  # linear; the power gains are divided by it
    normalize: bool = False  # scale both hops by one factor to a joint mean gain of one
    split: str | None = None  # keep the earlier blocks, "train", or the later ones, "test"
    train_share: float = 0.8

    def __post_init__(self) -> None:
        check_choice("unit", self.unit.lower() if isinstance(self.unit, str) else self.unit, UNITS)
        check_number("noise_power", self.noise_power, 1e-300, 1e300)
        check_flag("normalize", self.normalize)
        if self.normalize and self.noise_power != 1:
            raise ValueError("normalize would undo noise_power. Give one of them.")
        if self.split is not None:
            check_choice("split", self.split, ("train", "test"))
        elif self.train_share != FileOptions.train_share:
            raise ValueError("train_share has no effect without split. Set split to 'train' or 'test'.")
        if len(as_names("variables", self.variables) or ()) > 2:
            raise ValueError(f"variables names one or two variables, not {self.variables!r}.")


def load_channel(path: PathLike, second_path: PathLike | None = None, **options: Unpack[LoadOptions]) -> Channel:
    """Read a channel from .npz, .npy, MATLAB, HDF5 or a text table, or from one file for each hop.

    Args:
        path: The file. Complex values in it are responses h, and real ones are power gains unless `unit` says not.
        second_path: The second hop's file, where each hop has its own.
        **options: `variables`, `axes`, `unit`, `noise_power`, `normalize`, `split` and `train_share`. The fields of
            `FileOptions` describe them.

    Returns:
        Power gains over noise, of shape (blocks, K, N), or (K, N) if the file has no block axis. A mean gain outside
        -30 to 60 dB gives a warning.

    Raises:
        ValueError: If the file cannot be read as asked. The message names the row, the variable or the option.

    Example:
        >>> import numpy as np
        >>> from relay_env import load_channel
        >>> np.savez("gains.npz", sr=np.full((5, 2, 4), 10.0), rd=np.full((5, 2, 4), 20.0))
        >>> channel = load_channel("gains.npz", variables="sr,rd", unit="db")
        >>> channel.batch_shape, float(channel.second_hop.max())
        ((5,), 100.0)
    """
    return load_at_snr(path, {"second_path": second_path, **options}, 0.0)


def load_at_snr(path: PathLike, options: dict[str, Any], snr_db: float) -> Channel:
    """Read a channel, and warn if its mean SNR at `snr_db` suggests a wrong unit."""
    how = build(FileOptions, options)
    names, axes = as_names("variables", how.variables), as_names("axes", how.axes)
    hops, responses = [], set()
    for index, each in enumerate([path] if how.second_path is None else [path, how.second_path]):
        with _naming(each) as file:
            name = names[index % len(names)] if names else None
            found = _read_both(file, names, axes) if how.second_path is None else [_read_one(file, name, axes, index)]
            hops += [_to_gains(hop, how.unit.lower(), how.noise_power) for hop in found]
            responses |= {hop.values.dtype.kind == "c" for hop in found if hop.rows is not None}
    if len(responses) > 1 and "unit" not in options:  # In text, one stray cell makes a whole column complex.
        warnings.warn(f"{path}: one hop is complex, and the other is read as power gains. Set unit.", stacklevel=3)
    with _naming(path):
        channel = Channel(*hops)
        peak = max(hop.max() for hop in hops)
        mean = float(peak * np.mean([(hop / peak).mean() for hop in hops])) if peak else 0.0
        if how.normalize and mean:
            channel, mean = Channel(*(hop / mean for hop in hops)), 1.0
        if how.split:
            channel = channel.split(how.train_share)[how.split == "test"]
    level = 10 * math.log10(mean) + snr_db if mean else -math.inf
    if math.isfinite(level) and not _PLAUSIBLE_DB[0] <= level <= _PLAUSIBLE_DB[1]:
        warnings.warn(
            f"{path}: the mean SNR is {level:.0f} dB at snr_db={snr_db:g}, outside -30 to 60 dB. If the gains are not "
            "relative to the noise, set noise_power or normalize, and check unit.",
            stacklevel=3,
        )
    return channel


@contextlib.contextmanager
def _naming(path: PathLike) -> Iterator[Path]:
    """Put the file's name on any error."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"A channel file is named by its path, not by {type(path).__name__}. Arrays go in a Channel.")
    try:
        if not Path(path).is_file():
            raise ValueError("it is a folder or a device." if Path(path).exists() else "there is no such file.")
        yield Path(path)
    except (ValueError, OSError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from None


def _read_both(path: Path, names: Sequence[str] | None, axes: Sequence[str] | None) -> list[Hop]:
    opener = opener_for(path)
    if opener is None:
        if axes or len(names or _HOPS) != 2:
            raise ValueError("a table takes no axes, and two variables. For a bare matrix give the second hop's file.")
        return read_table(path, names or _HOPS)
    with opener(path) as variables:
        if names is None and not any(name in variables for name in _HOPS):
            names = [_sole_stack(variables, axes)]
        names = names or _HOPS
        chosen = [pick(variables, name) for name in names]
        arrays = [_read(name, variable, axes, len(names) == 1) for name, variable in zip(names, chosen, strict=True)]
    if len(names) == 1:
        return [Hop(f"{names[0]}'s {hop}", values) for hop, values in zip(_HOPS, arrays[0], strict=True)]
    return [Hop(name, values) for name, values in zip(names, arrays, strict=True)]


def _sole_stack(variables: Variables, axes: Sequence[str] | None) -> str:
    """Name the one array that holds both hops, or say what the file lacks."""
    numeric = [name for name, variable in variables.items() if variable.kind == "numbers"]
    if len(numeric) == 1:
        shape = variables[numeric[0]].shape
        if "hop" in axes if axes else numeric == ["array"] and len(shape) > 2 and shape[0] == 2:
            return numeric[0]
    advice = (
        "Name the two hops with variables=. If one array holds both, name its axes with axes=, hop among them. "
        "If it is one link, the second hop is missing: give that hop's file too, and name the axes."
        if numeric
        else "None is a plain array of numbers. Save each hop as one, of shape (block, relay, subchannel)."
    )
    raise ValueError(f"it has no first_hop and second_hop. It holds: {listing(variables)}. {advice}")


def _read_one(path: Path, name: str | None, axes: Sequence[str] | None, index: int) -> Hop:
    opener = opener_for(path)
    if opener is None:
        values, rows = read_matrix(path)
        sizes = name_axes("the matrix", values.shape, axes, both_hops=False)
        return Hop("a gain", arrange(values, sizes), arrange(rows, sizes))
    with opener(path) as variables:
        name = name or (next(iter(variables)) if len(variables) == 1 else _HOPS[index])
        return Hop(name, _read(name, pick(variables, name), axes, both_hops=False))


def _read(name: str, variable: Variable, axes: Sequence[str] | None, both_hops: bool) -> Any:
    sizes = name_axes(name, variable.shape, axes, both_hops, variable.matlab)
    with blaming_the_file():
        return arrange(variable.read(), sizes)


def _to_gains(hop: Hop, unit: str, noise_power: float) -> Floats:
    response = hop.values.dtype.kind == "c"
    if response and unit == "db":
        raise ValueError(f"{hop.name} is complex, so it is a response and cannot be in dB. Drop unit.")
    with np.errstate(all="ignore"):
        values = abs(hop.values.astype(np.complex128)) if response else hop.values.astype(np.float64)
        exponent = 2 if response or unit == "amplitude" else 1
        gains = np.asarray(10 ** (values / 10) if unit == "db" else values**exponent, np.float64) / noise_power
    for wrong, fault in (
        (~np.isfinite(gains), "which gives no finite gain. Mend or remove it."),
        (
            (values < 0) & (unit != "db"),
            f"and a {unit} gain cannot be negative. If the values are in dB, set unit='db'.",
        ),
    ):
        if wrong.any():
            index = tuple(int(i) for i in np.argwhere(wrong)[0])
            place = f"{hop.name}{list(index)}" if hop.rows is None else f"{hop.name} in row {hop.rows[index]}"
            raise ValueError(f"{place} is {hop.values[index]:g}, {fault}")
    return gains
