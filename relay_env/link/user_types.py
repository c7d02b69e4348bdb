"""A block with several users: its channel, an allocation, and the solver's answer. Pickles name this module."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relay_env.link.types import Allocation, ChannelSizes, Floats, Integers, Solution, batch_index, whole_numbers
from relay_env.support.checks import MAX_GAINS, check_integer, check_size, nonnegative_array, real_array

MAX_USERS = 256


def check_size_with_users(n_blocks: int, n_relays: int, n_subchannels: int, n_users: int) -> None:
    """Refuse a channel past the size limits. Call it before taking the memory."""
    check_size(1, n_relays, n_subchannels)
    check_integer("The number of users (n_users)", n_users, 1, MAX_USERS)
    if n_users * n_subchannels**2 > MAX_GAINS:
        raise ValueError(f"n_users times the square of n_subchannels passes the limit of {MAX_GAINS:,}. Lower one.")
    n_links = n_relays * (1 + n_users) + n_users
    if n_blocks * n_links * n_subchannels > 2 * MAX_GAINS:
        raise ValueError(
            f"{n_blocks:,} blocks of {n_links:,} links and {n_subchannels} subchannels pass the limit of "
            f"{2 * MAX_GAINS:,} gains. Hold fewer blocks at once (n_blocks, or the number of environments)."
        )


@dataclass(frozen=True, eq=False, init=False)
class UserChannel(ChannelSizes):
    """The channel state of a link with U users: each power gain |h|² over the noise power, not in dB.

    Leading axes are a batch of blocks, for `len(channel)` and `channel[index]`. The arrays are copied, and read-only.

    Args:
        first_hop: (..., K, N), from the source to relay k on subchannel n.
        second_hop: (..., U, K, N), from relay k to user u on subchannel m.
        direct: (..., U, N), from the source to user u on subchannel n, or None if the users cannot hear the source.

    Raises:
        ValueError: If the shapes disagree or pass the size limits, or a gain is negative, complex or not finite.

    Example:
        >>> from relay_env.multiuser import UserChannel
        >>> UserChannel(first_hop=[[4, 2]], second_hop=[[[3, 1]], [[1, 5]]], direct=[[1, 0], [0, 1]]).n_users
        2
    """

    first_hop: Floats
    second_hop: Floats
    direct: Floats | None

    def __init__(self, first_hop: ArrayLike, second_hop: ArrayLike, direct: ArrayLike | None = None) -> None:
        given = {"first_hop": first_hop, "second_hop": second_hop} | ({} if direct is None else {"direct": direct})
        first, second, *heard = shapes = [real_array(name, gains).shape for name, gains in given.items()]
        agree = len(first) >= 2 and len(second) >= 3 and second[:-3] + second[-2:] == first
        if not agree or any(shape != second[:-2] + second[-1:] for shape in heard):
            raise ValueError(
                "first_hop, second_hop and direct must have the shapes (..., K, N), (..., U, K, N) and (..., U, N), "
                f"not {' and '.join(map(str, shapes))}."
            )
        check_size_with_users(math.prod(first[:-2]), n_relays=first[-2], n_subchannels=first[-1], n_users=second[-3])
        vars(self)["direct"] = None
        for name, gains in given.items():
            vars(self)[name] = nonnegative_array(name, gains)
            vars(self)[name].flags.writeable = False

    @property
    def n_users(self) -> int:
        """The number of users, U."""
        return int(self.second_hop.shape[-3])

    def __getitem__(self, index: Any) -> UserChannel:
        two_axes, three_axes = (batch_index(self, index, n_own_axes) for n_own_axes in (2, 3))
        direct = None if self.direct is None else self.direct[two_axes]
        return UserChannel(self.first_hop[two_axes], self.second_hop[three_axes], direct)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class UserAllocation(Allocation):
    """An `Allocation` that also says whom each pair serves. A pair with no relay power reaches its user directly.

    Args:
        pairing: As in `Allocation`.
        relay: Likewise.
        source_power: Likewise.
        relay_power: Likewise.
        user: (..., N), from 0 to U − 1.
        mcs: As in `Allocation`.

    Raises:
        ValueError: As for `Allocation`.

    Example:
        >>> from relay_env.multiuser import UserAllocation
        >>> UserAllocation([1, 0], relay=[0, 0], source_power=[2, 1], relay_power=[1, 0], user=[0, 3]).user.tolist()
        [0, 3]
    """

    user: Integers

    def __init__(
        self,
        pairing: ArrayLike,
        relay: ArrayLike,
        source_power: ArrayLike,
        relay_power: ArrayLike,
        user: ArrayLike,
        mcs: ArrayLike | None = None,
    ) -> None:
        super().__init__(pairing, relay, source_power, relay_power, mcs)
        vars(self)["user"] = whole_numbers("user", user)
        if self.user.shape != self.pairing.shape:
            raise ValueError(f"user must have the shape of the pairing, {self.pairing.shape}, not {self.user.shape}.")


@dataclass(frozen=True, eq=False)
class UserSolution(Solution):
    """A `Solution` whose `sum_rate` and `bound` are weighted, and whose allocation has `user`.

    Attributes:
        rates: (..., U): each user's rate in bit/s/Hz, summed over its pairs and not weighted.
    """

    allocation: UserAllocation
    rates: Floats


class Pairs(NamedTuple):
    """B allocations, as kernels take them. Each array has shape (B, N)."""

    pairing: Integers
    relay: Integers
    source_power: Floats
    relay_power: Floats
    user: Integers

    @classmethod
    def new(cls, count: int, size: int) -> Pairs:
        """Give allocations with no power."""
        in_order = np.tile(np.arange(size), (count, 1))
        return cls(in_order, 0 * in_order, np.zeros((count, size)), np.zeros((count, size)), 0 * in_order)
