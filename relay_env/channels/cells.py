"""Read a `UserChannel` from a file, which holds either one array for each hop or one array of all links."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from relay_env.channels.files.formats import open_variables, unpacked
from relay_env.channels.files.gains import Hop, to_gains
from relay_env.channels.files.hops import read_hop
from relay_env.channels.files.load import FileOptions, LoadOptions, PathLike, finished, naming
from relay_env.channels.files.variables import NUMBERS, Variables, leaves, listing
from relay_env.link.user_types import UserChannel
from relay_env.support.checks import build

_ARRAYS = {
    "first_hop": ("block", "relay", "subchannel"),
    "second_hop": ("block", "user", "relay", "subchannel"),
    "direct": ("block", "user", "subchannel"),
}
_ALL_LINKS = ("block", "receiver", "transmitter", "subchannel")
_HOW_TO_NAME = (
    "Name the first hop, the second hop and any direct links with variables=. If one array holds all links, name its "
    "axes, as in axes='receiver,transmitter,block,subchannel'."
)


class _CellOptions(FileOptions):
    _most_variables = len(_ARRAYS)


def load_channel(path: PathLike, **options: Unpack[LoadOptions]) -> UserChannel:
    """Read the channel of several users from .npz, .npy, MATLAB, Octave or HDF5.

    The file has the arrays `first_hop` (block, relay, subchannel), `second_hop` (block, user, relay, subchannel) and
    perhaps `direct` (block, user, subchannel). Or it has one array of all links, with the axes `receiver` and
    `transmitter`. There transmitter 0 is the source and the others are the K relays. The first K receivers are the
    relays, and the others are the users.

    Args:
        path: The file.
        **options: Those of `relay_env.load_channel`. `variables` may name three arrays, or the one of all links. For
            named arrays, `axes` are those of the second hop: the first hop lacks `user`, and the direct links `relay`.

    Returns:
        Power gains over noise, with a first axis of blocks if the file has one.

    Raises:
        ValueError: If the file cannot be read as asked. The message names the variable or the option.

    Example:
        >>> import numpy as np
        >>> from relay_env.multiuser import load_channel
        >>> np.save("cell.npy", np.ones((5, 3, 10, 4)))
        >>> channel = load_channel("cell.npy", axes="receiver,transmitter,block,subchannel")
        >>> channel.n_relays, channel.n_users, len(channel)
        (2, 3, 10)
    """
    return load_cell_at_snr(path, dict(options), 0.0)


def load_cell_at_snr(path: PathLike, options: dict[str, Any], snr_db: float) -> UserChannel:
    """Read a channel, and warn if its mean SNR at `snr_db` suggests a wrong unit."""
    how = build(_CellOptions, options)
    names, axes = how.variable_names, how.axis_names
    with naming(path) as packed, unpacked(packed) as file, open_variables(file) as variables:
        if variables is None or how.second_path is not None:
            raise ValueError("the channel of several users must be arrays in one file. Save it as .npz, .mat or HDF5.")
        is_one_array = bool({"receiver", "transmitter"} & set(axes or ()))
        arrays = _all_links(variables, names, axes) if is_one_array else _named_arrays(variables, names, axes)
        gains = [to_gains(array, how.unit.lower(), how.noise_power) for array in arrays]
    return finished(UserChannel, gains, path, how, snr_db)


def _named_arrays(variables: Variables, names: Sequence[str] | None, axes: Sequence[str] | None) -> list[Hop]:
    names = names or [name for name in _ARRAYS if name != "direct" or name in variables]
    if len(names) < 2 or (names[0] == "first_hop" and names[0] not in variables):
        raise ValueError(f"it has no first_hop and second_hop. It holds: {listing(variables)}. {_HOW_TO_NAME}")
    arrays = []
    for name, indices in zip(names, _ARRAYS.values(), strict=False):
        own_axes = axes and [
            axis for axis in axes if axis.partition("=")[0].strip() not in {"user", "relay"} - {*indices}
        ]
        arrays.append(read_hop(variables, name, own_axes, is_stack=False, indices=indices))
    first, second = (array.values.shape for array in arrays[:2])
    if second[:-3] + second[-2:] != first:
        raise ValueError(
            f"its first hop is read as {first} and its second as {second}. With several users the second hop has the "
            "axes (block, user, relay, subchannel). If the axes are in another order, set axes. If the file has one "
            "destination, use RelayOFDM-v0."
        )
    return arrays


def _all_links(variables: Variables, names: Sequence[str] | None, axes: Sequence[str] | None) -> list[Hop]:
    """Take the three kinds of link out of one array. Those from a relay to a relay are not played."""
    names = names or [name for name, variable in leaves(variables).items() if variable.kind == NUMBERS]
    if len(names) != 1:
        raise ValueError(f"one array must hold all links. Name it with variables=. It holds: {listing(variables)}.")
    links = read_hop(variables, names[0], axes, is_stack=False, indices=_ALL_LINKS)
    *_, n_receivers, n_transmitters, _ = links.values.shape
    n_relays = n_transmitters - 1
    if not 0 < n_relays < n_receivers:
        raise ValueError(
            f"it has {n_transmitters} transmitter(s) and {n_receivers} receiver(s). The transmitters must be the "
            "source and at least one relay, and the receivers those relays and at least one user. Check axes."
        )
    to_relays, to_users = links.values[..., :n_relays, :, :], links.values[..., n_relays:, :, :]
    parts = to_relays[..., 0, :], to_users[..., 1:, :], to_users[..., 0, :]
    return [replace(links, name=f"its {name}", values=part) for name, part in zip(_ARRAYS, parts, strict=True)]
