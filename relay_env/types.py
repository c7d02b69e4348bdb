"""The values that pass between channels, solvers, environments and agents."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relay_env.checks import check_number, check_size, nonnegative_array, real_array

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]

ROUNDING = 1e-10  # Bounds are raised by this share, far more than rounding can take from them.


@dataclass(frozen=True, eq=False, init=False)
class Channel:
    """Power gains over noise, on a linear scale. Leading axes are a batch, which `channel[index]` selects from."""

    first_hop: Floats  # (..., K, N): source to relay k on subchannel n
    second_hop: Floats  # (..., K, N): relay k to destination on subchannel m

    def __init__(self, first_hop: ArrayLike, second_hop: ArrayLike) -> None:
        first, second = real_array("first_hop", first_hop), real_array("second_hop", second_hop)
        if first.shape != second.shape or first.ndim < 2:
            raise ValueError(
                "first_hop and second_hop must have the same shape, (..., relays, subchannels), "
                f"not {first.shape} and {second.shape}."
            )
        check_size(math.prod(first.shape[:-2]), *first.shape[-2:])
        for name, hop in (("first_hop", first), ("second_hop", second)):
            gains = nonnegative_array(name, hop)
            gains.flags.writeable = False
            object.__setattr__(self, name, gains)

    @property
    def n_relays(self) -> int:
        """K."""
        return int(self.first_hop.shape[-2])

    @property
    def n_subchannels(self) -> int:
        """N."""
        return int(self.first_hop.shape[-1])

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes: () for one block."""
        return self.first_hop.shape[:-2]

    def __getitem__(self, index: Any) -> "Channel":
        if not self.batch_shape:
            raise TypeError("This Channel is a single block, with no batch axis to index.")
        blocks = (*(index if isinstance(index, tuple) else (index,)), slice(None), slice(None))
        return Channel(self.first_hop[blocks], self.second_hop[blocks])

    def split(self, train_share: float = 0.8) -> tuple["Channel", "Channel"]:
        """Cut a trace into its earlier blocks, for training, and its later ones, for testing."""
        check_number("train_share", train_share, 0, 1)
        n_blocks = self.batch_shape[0] if self.batch_shape else 1
        cut = round(n_blocks * train_share)
        if not 0 < cut < n_blocks:
            raise ValueError(f"train_share={train_share} of {n_blocks} block(s) leaves one part empty.")
        return self[:cut], self[cut:]


@dataclass(frozen=True, eq=False, init=False)
class Allocation:
    """First-hop subchannel n is forwarded by `relay[n]` on second-hop subchannel `pairing[n]`."""

    pairing: Integers  # (..., N): a permutation of 0 to N - 1
    relay: Integers  # (..., N)
    source_power: Floats  # (..., N)
    relay_power: Floats  # (..., N)

    def __init__(self, pairing: ArrayLike, relay: ArrayLike, source_power: ArrayLike, relay_power: ArrayLike) -> None:
        arrays: dict[str, NDArray[Any]] = {
            "pairing": _indices("pairing", pairing),
            "relay": _indices("relay", relay),
            "source_power": nonnegative_array("source_power", source_power),
            "relay_power": nonnegative_array("relay_power", relay_power),
        }
        order = arrays["pairing"]
        if order.ndim == 0 or any(array.shape != order.shape for array in arrays.values()):
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise ValueError(f"An allocation's four arrays must have the same shape, (..., N), not {shapes}.")
        if (np.sort(order) != np.arange(order.shape[-1])).any():
            raise ValueError(f"pairing must be a permutation: it names each of 0 to {order.shape[-1] - 1} once.")
        vars(self).update(arrays)

    @classmethod
    def _unchecked(cls, pairing: Integers, relay: Integers, source_power: Floats, relay_power: Floats) -> Self:
        """Wrap arrays that are valid by construction. The checks would cost more than a solve."""
        allocation = cls.__new__(cls)
        vars(allocation).update(pairing=pairing, relay=relay, source_power=source_power, relay_power=relay_power)
        return allocation


@dataclass(frozen=True, eq=False, init=False)
class NodePower:
    """Separate power limits for the source and for each relay, in place of one shared budget."""

    source: Floats  # (...)
    relays: Floats  # (..., K), or one number for every relay

    def __init__(self, source: ArrayLike, relays: ArrayLike) -> None:
        vars(self).update(source=nonnegative_array("source", source), relays=nonnegative_array("relays", relays))


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. Each number is a float for one block, and an array for a batch."""

    allocation: Allocation
    sum_rate: Any  # bit/s/Hz, summed over the N pairs
    bound: Any  # no feasible allocation has a higher sum rate; infinite where nothing was proved
    price: Any  # λ, in bit/s/Hz per unit of power; under NodePower (..., K + 1), the source's first

    @property
    def gap(self) -> Any:
        """The share of the bound that the allocation may fall short by."""
        return 1.0 - share_of(self.sum_rate, self.bound)


def share_of(earned: Any, ceiling: Any) -> Any:
    """Divide, where a ceiling of zero counts as reached."""
    empty = ceiling == 0
    return (earned + empty) / (ceiling + empty)


def check_channel(channel: object) -> None:
    """Refuse anything but a `Channel`."""
    if not isinstance(channel, Channel):
        raise ValueError(f"Expected a Channel, not {type(channel).__name__}. Use Channel(first_hop, second_hop).")


def stack_hops(channel: Channel) -> Floats:
    """Copy a channel to the layout that kernels use, (blocks, 2, K, N)."""
    gains = np.concatenate((channel.first_hop, channel.second_hop), axis=-2)
    return gains.reshape(-1, 2, *channel.first_hop.shape[-2:])


def unstack_hops(gains: Floats) -> Channel:
    """Make a channel from gains of shape (..., 2, K, N)."""
    return Channel(gains[..., 0, :, :], gains[..., 1, :, :])


def _indices(name: str, value: ArrayLike) -> Integers:
    array = nonnegative_array(name, value)
    if (array != np.floor(array)).any() or (array > 2**31).any():
        raise ValueError(f"{name} must hold whole numbers that count from 0.")
    return array.astype(np.int64)
