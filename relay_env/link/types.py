"""The public values: a channel, an allocation, limits on power, and a solver's answer."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import math
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relay_env.jit import formula
from relay_env.support.checks import check_number, check_size, from_torch, nonnegative_array, real_array

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Numbers = NDArray[Any]
Actions = NDArray[Any]  # A row for each environment, of floats or of whole numbers.
# A float for one block, and an array of the batch's shape for several. A type checker cannot know which, and as a union
# it would refuse both `float(x)` and `x.mean()`.
PerBlock: TypeAlias = Any

FIRST_HOP, SECOND_HOP = range(2)  # The hop axis of stacked gains, (..., 2, K, N).


class ChannelSizes:
    """What any channel's first hop, (..., K, N), tells of its size."""

    first_hop: Floats

    @property
    def n_relays(self) -> int:
        """The number of relays, K."""
        return int(self.first_hop.shape[-2])

    @property
    def n_subchannels(self) -> int:
        """The number of subchannels on each hop, N."""
        return int(self.first_hop.shape[-1])

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes: () for one block."""
        return self.first_hop.shape[:-2]

    def __len__(self) -> int:
        return first_batch_axis(self)

    def __bool__(self) -> bool:
        return True  # A single block has no length to be judged by.

    def __getitem__(self, index: Any) -> Self:
        raise NotImplementedError

    def split(self, train_share: float = 0.8) -> tuple[Self, Self]:
        """Cut a trace, whose first axis is the blocks, in two.

        Args:
            train_share: The share of the blocks that goes to the first part.

        Returns:
            The earlier blocks, for training, and the later ones, for testing.

        Raises:
            ValueError: If either part would be empty.
        """
        check_number("train_share", train_share, 0, 1)
        n_blocks = self.batch_shape[0] if self.batch_shape else 1
        cut = round(n_blocks * train_share)
        if not 0 < cut < n_blocks:
            raise ValueError(f"train_share={train_share} of {n_blocks} block(s) leaves one part empty.")
        return self[:cut], self[cut:]


@dataclass(frozen=True, eq=False, init=False)
class Channel(ChannelSizes):
    """The channel state of one block or of many: each link's power gain |h|² over the noise power, not in dB.

    Leading axes are a batch of blocks, for `len(channel)` and `channel[index]`. The arrays are copied, and read-only.

    Args:
        first_hop: (..., K, N), from the source to relay k on subchannel n.
        second_hop: (..., K, N), from relay k to the destination on subchannel m.

    Raises:
        ValueError: If the shapes differ or pass the size limits, or a gain is negative, complex or not finite.

    Example:
        >>> from relay_env import Channel
        >>> channel = Channel(first_hop=[[9, 2, 4], [1, 7, 3]], second_hop=[[3, 8, 1], [6, 2, 5]])
        >>> channel.n_relays, channel.n_subchannels
        (2, 3)
    """

    first_hop: Floats
    second_hop: Floats

    def __init__(self, first_hop: ArrayLike, second_hop: ArrayLike) -> None:
        first = real_array("first_hop", first_hop)
        second = real_array("second_hop", second_hop)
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

    def __getitem__(self, index: Any) -> Channel:
        blocks = batch_index(self, index, n_own_axes=2)
        return Channel(self.first_hop[blocks], self.second_hop[blocks])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Allocation:
    """The subchannel pairing, relay selection and power allocation of one block or of many.

    Each array has shape (..., N), and is indexed by the first-hop subchannel n. Powers are linear, in the unit in
    which the noise power is 1. Leading axes are a batch, for `len(allocation)` and `allocation[index]`.

    Args:
        pairing: The second-hop subchannel on which n is forwarded. It is a permutation of 0 to N − 1.
        relay: The relay that forwards it, from 0 to K − 1.
        source_power: The source's power on n.
        relay_power: That relay's power on `pairing[n]`.
        mcs: Under discrete rates, each pair's row of the table, counted from 1, or 0 for a silent pair. With None, each
            pair gets the best scheme that the CSI allows. Under Shannon rates it is None.

    Raises:
        ValueError: If the shapes differ, the pairing is no permutation, or an entry is negative or not finite.

    Example:
        >>> from relay_env import Allocation
        >>> crossed = Allocation(pairing=[1, 0], relay=[0, 0], source_power=[2, 1], relay_power=[1, 2])
        >>> crossed.pairing.tolist()
        [1, 0]
    """

    pairing: Integers
    relay: Integers
    source_power: Floats
    relay_power: Floats
    if TYPE_CHECKING:
        mcs: Integers | None = field(default=None, kw_only=True)
    else:  # It is not a field, so `dataclasses.astuple` gives the constructor's arrays. `replace` still keeps it.
        mcs: InitVar[Integers | None] = field(default=None, kw_only=True)

    def __init__(
        self,
        pairing: ArrayLike,
        relay: ArrayLike,
        source_power: ArrayLike,
        relay_power: ArrayLike,
        mcs: ArrayLike | None = None,
    ) -> None:
        arrays: dict[str, NDArray[Any]] = {
            "pairing": whole_numbers("pairing", pairing),
            "relay": whole_numbers("relay", relay),
            "source_power": nonnegative_array("source_power", source_power),
            "relay_power": nonnegative_array("relay_power", relay_power),
        }
        if mcs is not None:
            arrays["mcs"] = whole_numbers("mcs", mcs)
        order = arrays["pairing"]
        if order.ndim == 0 or any(array.shape != order.shape for array in arrays.values()):
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise ValueError(f"An allocation's arrays must have the same shape, (..., N), not {shapes}.")
        if (np.sort(order) != np.arange(order.shape[-1])).any():
            raise ValueError(f"pairing must be a permutation: it names each of 0 to {order.shape[-1] - 1} once.")
        vars(self).update(arrays)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes: () for one block."""
        return self.pairing.shape[:-1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={array!r}' for name, array in vars(self).items())})"

    def __getitem__(self, index: Any) -> Self:
        blocks = batch_index(self, index, n_own_axes=1)
        part = type(self).__new__(type(self))
        vars(part).update({name: array[blocks].copy() for name, array in vars(self).items()})
        return part

    def __len__(self) -> int:
        return first_batch_axis(self)

    def __bool__(self) -> bool:
        return True


def unchecked_allocation(pairing: Integers, relay: Integers, source_power: Floats, relay_power: Floats) -> Allocation:
    """Wrap arrays that are valid by construction. The checks would cost more than a solve."""
    allocation = Allocation.__new__(Allocation)
    vars(allocation).update(pairing=pairing, relay=relay, source_power=source_power, relay_power=relay_power)
    return allocation


@dataclass(frozen=True, eq=False, init=False)
class NodePower:
    """Individual power constraints: a limit for the source and one for each relay, in place of a total for all.

    Args:
        source: The most that the source spends in a block: one number, or one for each block, (...).
        relays: The most that each relay spends: one number for all, or (..., K).

    Raises:
        ValueError: If a limit is negative or not finite.

    Example:
        >>> from relay_env import Channel, NodePower, solve
        >>> solution = solve(Channel([[3]], [[5]]), NodePower(source=1, relays=[2]), "df")
        >>> round(solution.sum_rate, 6)
        1.0
    """

    source: Floats
    relays: Floats

    def __init__(self, source: ArrayLike, relays: ArrayLike) -> None:
        vars(self).update(source=nonnegative_array("source", source), relays=nonnegative_array("relays", relays))


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, as `solve` returns it. Each number is a float for one block, and an array for a batch.

    Attributes:
        allocation: The best feasible allocation that was found.
        sum_rate: Its rate in bit/s/Hz, summed over the N pairs.
        bound: No feasible allocation has a higher sum rate. It is infinite where nothing was proved.
        price: The Lagrange multiplier λ of the power constraint, in bit/s/Hz per unit of power. Under `NodePower`
            there is one for each node, (..., K + 1), with the source's first.
    """

    allocation: Allocation
    sum_rate: PerBlock
    bound: PerBlock
    price: PerBlock

    @property
    def gap(self) -> PerBlock:
        """The relative optimality gap, 1 − sum_rate / bound: the most that the allocation may fall short by."""
        reached: PerBlock = share_of(self.sum_rate, self.bound)
        return 1.0 - reached


@formula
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
    return Channel(gains[..., FIRST_HOP, :, :], gains[..., SECOND_HOP, :, :])


def first_batch_axis(blocks: Any) -> int:
    """Give the length of a channel or an allocation."""
    if not blocks.batch_shape:
        raise TypeError(f"This {type(blocks).__name__} is a single block, with no batch axis to index or count.")
    return int(blocks.batch_shape[0])


def batch_index(blocks: Any, index: Any, n_own_axes: int) -> tuple[Any, ...]:
    """Give the index of an array of `blocks` that takes only from its batch axes."""
    first_batch_axis(blocks)
    # NumPy would take a tensor of one element for a plain integer, and drop the axis.
    batch_indices = map(from_torch, index if isinstance(index, tuple) else (index,))
    return (*batch_indices, *[slice(None)] * n_own_axes)


def whole_numbers(name: str, value: ArrayLike) -> Integers:
    """Copy indices, refusing anything else."""
    array = nonnegative_array(name, value)
    if (array != np.floor(array)).any() or (array > 2**31).any():
        raise ValueError(f"{name} must hold whole numbers that count from 0.")
    return array.astype(np.int64)
