"""Read a `Channel` from a file: find the two hops, and convert their values to power gains over the noise power."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, TypeVar, Unpack

import numpy as np

from relay_env.cautions import InputWarning
from relay_env.channels.files.formats import open_variables, unpacked
from relay_env.channels.files.gains import HOPS, UNITS, Hop, to_gains
from relay_env.channels.files.hops import both_hops, hop_of_matrix, one_hop, split_stack
from relay_env.channels.files.matrices import Matrix, check_for_numbering, read_matrix
from relay_env.channels.files.tables import read_table, read_table_of_one_hop
from relay_env.channels.files.variables import Variables
from relay_env.link.types import Channel, ChannelSizes, Floats
from relay_env.support.cautions import collecting, issue_all
from relay_env.support.checks import build, check_choice, check_flag, check_number

PathLike = str | os.PathLike[str]
AnyChannel = TypeVar("AnyChannel", bound=ChannelSizes)
_FOR_USERS = "Play it with RelayOFDMUsers-v0, or read it with multiuser.load_channel."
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
    header: bool | None
    index_column: bool | None
    decimal: str | None


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a channel file. `load_channel` describes the fields."""

    second_path: PathLike | None = None
    variables: str | Sequence[str] | None = None
    axes: str | Sequence[str] | None = None
    unit: str = "power"
    noise_power: float = 1.0
    normalize: bool = False
    split: str | None = None
    train_share: float = 0.8
    header: bool | None = None
    index_column: bool | None = None
    decimal: str | None = None
    _most_variables = len(HOPS)

    def __post_init__(self) -> None:
        check_choice("unit", self.unit.lower() if isinstance(self.unit, str) else self.unit, UNITS)
        check_number("noise_power", self.noise_power, 1e-300, 1e300)
        check_flag("normalize", self.normalize)
        for name in ("header", "index_column"):
            if getattr(self, name) is not None:
                check_flag(name, getattr(self, name))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.normalize and self.noise_power != 1:
            raise ValueError("normalize would undo noise_power. Give one of them.")
        if self.split is not None:
            check_choice("split", self.split, ("train", "test"))
        elif self.train_share != FileOptions.train_share:
            raise ValueError("train_share has no effect without split. Set split to 'train' or 'test'.")
        if len(self.variable_names or ()) > self._most_variables:
            raise ValueError(
                f"variables names one or two variables, or three with direct links, not {self.variables!r}."
            )

    @property
    def variable_names(self) -> tuple[str, ...] | None:
        """The names in `variables`."""
        return as_names("variables", self.variables)

    @property
    def axis_names(self) -> tuple[str, ...] | None:
        """The names in `axes`."""
        return as_names("axes", self.axes)


def load_channel(path: PathLike, second_path: PathLike | None = None, **options: Unpack[LoadOptions]) -> Channel:
    """Read a channel from .npz, .npy, MATLAB, Octave, HDF5 or a text table, or from one file for each hop.

    Args:
        path: The file. Complex values in it are responses h, and real ones are power gains unless `unit` says not.
        second_path: The second hop's file, where each hop has its own.
        **options: Any of these.

            - `variables`: the two hops' variables or columns, or one that holds both.
            - `axes`: the axes as stored, from hop, block, relay, subchannel, complex and NAME=INDEX.
            - `unit`: of real values, "power" (the default), "amplitude" or "db".
            - `noise_power`: linear, by default 1. The power gains are divided by it.
            - `normalize`: whether to scale both hops by one factor, to a joint mean gain of 1.
            - `split`: "train" keeps the first `train_share` of the blocks, by default 0.8, and "test" the rest.
            - `header`, `index_column`: whether a text matrix's first row, or column, is not data.
            - `decimal`: "." or ",", for text in which a comma or a point could mean two things.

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
    paths = [path, path if how.second_path is None else how.second_path]
    hops = _read_one_file(path, how) if how.second_path is None else _read_two_files(paths, how)
    gains = []
    for each, hop in zip(paths, hops, strict=True):
        with naming(each):
            gains.append(to_gains(hop, how.unit.lower(), how.noise_power))
    in_text = {hop.values.dtype.kind == "c" for hop in hops if hop.rows is not None}
    if len(in_text) > 1 and "unit" not in options:  # In text, one stray cell makes a whole column complex.
        InputWarning.issue(f"{path}: one hop is complex, and the other is read as power gains. Set unit.")
    return finished(Channel, gains, path, how, snr_db)


def finished(
    kind: Callable[..., AnyChannel], gains: list[Floats], path: PathLike, how: FileOptions, snr_db: float
) -> AnyChannel:
    """Make a channel of a file's gains, scaled and split as asked. Warn if its mean SNR suggests a wrong unit."""
    with naming(path):
        channel = kind(*gains)
        peak = max(each.max() for each in gains)
        mean = float(peak * np.mean([(each / peak).mean() for each in gains])) if peak else 0.0
        if how.normalize and mean:
            channel, mean = kind(*(each / mean for each in gains)), 1.0
        if how.split:
            channel = channel.split(how.train_share)[how.split == "test"]
    level = 10 * math.log10(mean) + snr_db if mean else -math.inf
    if math.isfinite(level) and not _PLAUSIBLE_DB[0] <= level <= _PLAUSIBLE_DB[1]:
        InputWarning.issue(
            f"{path}: the mean SNR is {level:.0f} dB at snr_db={snr_db:g}, outside -30 to 60 dB. If the gains are not "
            "relative to the noise, set noise_power or normalize, and check unit."
        )
    return channel


def as_names(option: str, value: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """Accept names as a list, or as one string with commas."""
    if value is None:
        return None
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{option} must be a list of names, or one string with commas between them, not {value!r}.")
    return tuple(name.strip() for name in names)


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[Path]:
    """Check that there is such a file, and put its name on any error or warning."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"A channel file is named by its path, not by {type(path).__name__}. Arrays go in a Channel.")
    try:
        if not Path(path).is_file():
            raise ValueError("it is a folder or a device." if Path(path).exists() else "there is no such file.")
        with collecting() as cautions:
            yield Path(path)
    except (ValueError, OSError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    issue_all(cautions, prefix=f"{path}: ")


def _read_one_file(path: PathLike, how: FileOptions) -> list[Hop]:
    names, axes = how.variable_names, how.axis_names
    with naming(path) as packed, unpacked(packed) as file, open_variables(file) as variables:
        if variables is not None:
            return _hops_of_one_destination(variables, names, axes)
        if axes and "hop" in axes and names is None:
            matrix = read_matrix(file, how.header, how.index_column, how.decimal)
            check_for_numbering(matrix, matrix)
            return split_stack(hop_of_matrix(matrix, axes, is_stack=True))
        if axes or len(names or HOPS) != len(HOPS):
            raise ValueError("a table takes no axes, and two variables. For a bare matrix give the second hop's file.")
        return read_table(file, names, how.decimal)


def _hops_of_one_destination(
    variables: Variables, names: Sequence[str] | None, axes: Sequence[str] | None
) -> list[Hop]:
    """Read both hops, and say so if the file seems to be that of several users."""
    ranks = [len(variables[hop].shape) for hop in HOPS if hop in variables and not variables[hop].matlab]
    named_axes = {axis.partition("=")[0].strip() for axis in axes or ()}
    has_users = named_axes & {"user", "receiver"} or (names is None and len(ranks) == 2 and ranks[1] == ranks[0] + 1)
    found = "an axis of users" if has_users else "direct links" if "direct" in variables else ""
    try:
        hops = both_hops(variables, names, axes)
        if has_users and hops[0].values.shape != hops[1].values.shape:
            raise ValueError("its hops differ in shape.")
    except ValueError as error:
        raise ValueError(f"{error} It seems to have {found}. {_FOR_USERS}" if found else str(error)) from None
    if found:
        InputWarning.issue(f"it has {found}, and a link with one destination does not play those. {_FOR_USERS}")
    return hops


def _read_two_files(paths: Sequence[PathLike], how: FileOptions) -> list[Hop]:
    first, second = (_read_hop_file(path, how, hop) for hop, path in enumerate(paths))
    if isinstance(first, Matrix) and isinstance(second, Matrix):
        with naming(paths[0]):
            check_for_numbering(first, second)
            if how.variables is not None:
                InputWarning.issue("a bare matrix has no variables, so that option is not used. Drop it.")
    hops = []
    for path, found in zip(paths, (first, second), strict=True):
        with naming(path):
            hops.append(hop_of_matrix(found, how.axis_names) if isinstance(found, Matrix) else found)
    return hops


def _read_hop_file(path: PathLike, how: FileOptions, hop: int) -> Hop | Matrix:
    names = how.variable_names
    name = names[hop % len(names)] if names else None
    with naming(path) as packed, unpacked(packed) as file, open_variables(file) as variables:
        if variables is not None:
            return one_hop(variables, name, how.axis_names, hop)
        says_matrix = how.axes is not None or how.header is not None or how.index_column is not None
        column = None if says_matrix else read_table_of_one_hop(file, name, hop, how.decimal)
        return column or read_matrix(file, how.header, how.index_column, how.decimal)
