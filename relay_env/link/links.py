"""The links of a scenario, with one destination or several users: which gains exist, and what an allocation earns."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from relay_env.choices import Choice
from relay_env.jit import kernel
from relay_env.jit.vector_math import log1p, total_of
from relay_env.link.batches import batch_of, new_allocations
from relay_env.link.rates import RATE_PER_NAT, check_fits, pair_snr
from relay_env.link.types import (
    FIRST_HOP,
    SECOND_HOP,
    Allocation,
    Channel,
    Floats,
    stack_hops,
    unstack_hops,
)
from relay_env.link.user_rates import write_rates
from relay_env.link.user_types import Pairs, UserAllocation, UserChannel, check_size_with_users
from relay_env.support.checks import check_size


@dataclass(frozen=True)
class Links:
    """K relays between the source and one destination, with N subchannels on each hop.

    `UserLinks` is the other choice of this part. Each has its own public types and its own kind of batch of
    allocations, so those are typed as `Any`.
    """

    n_relays: int
    n_subchannels: int
    n_users: int = 0  # among whom an action chooses; with one destination there is no such choice
    channel_type: ClassVar[Any] = Channel
    allocation_type: ClassVar[Any] = Allocation

    @property
    def sizes(self) -> dict[str, int]:
        """The sizes that a channel of the public type has, in the order in which a user's model is given them."""
        return {"n_relays": self.n_relays, "n_subchannels": self.n_subchannels}

    @property
    def n_receivers(self) -> int:
        """The number of users, where the one destination counts as one."""
        return max(self.n_users, 1)

    @property
    def choices(self) -> list[str]:
        """The names of this part in the table of oracles."""
        return [Choice.ONE_DESTINATION]

    @property
    def drawn_shape(self) -> tuple[int, ...]:
        """The shape in which a channel source draws one block: two hops, the links of each hop, and N."""
        return 2, self.n_relays, self.n_subchannels

    @property
    def csi_shape(self) -> tuple[int, ...]:
        """The shape of one block's CSI in an observation. It covers the first entries of a drawn block."""
        return self.drawn_shape

    def check_size(self, n_blocks: int) -> None:
        """Refuse to hold so many blocks, if they pass the size limits. Call it before taking the memory."""
        check_size(n_blocks, self.n_relays, self.n_subchannels)

    def as_drawn(self, channel: Any) -> Floats:
        """Copy a channel of the public type to blocks of the `drawn_shape`."""
        return stack_hops(channel)

    def gains_in(self, drawn: Floats) -> Floats:
        """View drawn blocks in the layout that the solvers take."""
        return drawn

    def gains_from_csi(self, csi: Floats) -> Floats:
        """Give blocks of CSI in the layout that the solvers take."""
        return csi

    def rates(self, drawn: Floats, block: int, model: int, allocations: Any) -> Floats:
        """Give the rates per subchannel in one block of the `drawn` episodes. Allocation i is for episode i % B."""
        rates = np.empty(len(allocations.relay))
        _write_rates(drawn, block, model, rates, *allocations)
        return rates

    def rates_shape(self, count: int) -> tuple[int, ...]:
        """Give the shape of what `rates` gives for so many allocations."""
        return (count, self.n_users) if self.n_users else (count,)

    def new_allocations(self, count: int) -> Any:
        """Make room for a batch of allocations."""
        return new_allocations(count, self.n_subchannels)

    def as_channel(self, gains: Floats) -> Any:
        """Give gains in the solvers' layout as the public type."""
        return unstack_hops(gains)

    def as_allocation(self, allocations: Any, batch_shape: tuple[int, ...]) -> Any:
        """Copy a batch of allocations to the public type."""
        allocation = self.allocation_type.__new__(self.allocation_type)
        for name, field in allocations._asdict().items():
            if name != "user" or self.n_users:
                vars(allocation)[name] = field.reshape(*batch_shape, self.n_subchannels).copy()
        return allocation

    def as_batch(self, allocation: Any, batch_shape: tuple[int, ...]) -> Any:
        """Copy a user's allocation to a batch, without any schemes. Refuse one that does not fit."""
        if not isinstance(allocation, Allocation) or allocation.batch_shape != batch_shape:
            blocks = f"{math.prod(batch_shape)} blocks, one for each environment" if batch_shape else "one block"
            raise ValueError(f"Expected the Allocation of {blocks}, such as solve(...).allocation.")
        check_fits(allocation, self.n_relays, self.n_subchannels)
        return batch_of(allocation)


@kernel
def _write_rates(gains: Floats, block: int, model: int, rates: Floats, *allocations: Any) -> None:
    """Write the sum rate over N in one block of `gains` (B, T, 2, K, N)."""
    pairing, relay, source_power, relay_power = allocations
    count, size = relay.shape
    first_snr, second_snr, nats = np.empty(size), np.empty(size), np.empty(size)
    for i in range(count):
        env = i % len(gains)
        for n in range(size):
            m, k = pairing[i, n], relay[i, n]
            first_snr[n] = gains[env, block, FIRST_HOP, k, n] * source_power[i, n]
            second_snr[n] = gains[env, block, SECOND_HOP, k, m] * relay_power[i, n]
        for n in range(size):  # Apart from the look-ups, so that it vectorises.
            nats[n] = log1p(pair_snr(model, first_snr[n], second_snr[n]))
        rates[i] = total_of(nats) * (RATE_PER_NAT / size)


@dataclass(frozen=True)
class UserLinks(Links):
    """U users behind K relays. The solvers take gains (..., links, N): the first hops, each user's second hops, and
    then the direct links. Absent direct links are drawn all the same, so that a seed keeps its other links.
    """

    direct_link: bool = True
    channel_type: ClassVar[Any] = UserChannel
    allocation_type: ClassVar[Any] = UserAllocation

    @property
    def sizes(self) -> dict[str, int]:
        return super().sizes | {"n_users": self.n_users}

    @property
    def choices(self) -> list[str]:
        return [Choice.SEVERAL_USERS, Choice.DIRECT_LINK] if self.direct_link else [Choice.SEVERAL_USERS]

    @property
    def n_relayed(self) -> int:
        """The number of links that come before the direct links."""
        return self.n_relays * (1 + self.n_users)

    @property
    def n_links(self) -> int:
        """The number of links, with the direct links."""
        return self.n_relayed + self.n_users

    @property
    def drawn_shape(self) -> tuple[int, ...]:
        """A channel source takes the links in two halves, as if those were two hops."""
        return 2, (self.n_links + 1) // 2, self.n_subchannels

    @property
    def csi_shape(self) -> tuple[int, ...]:
        return self.n_links if self.direct_link else self.n_relayed, self.n_subchannels

    def split(self, gains: Any) -> tuple[Any, Any, Any]:
        """Give views (..., K, N), (..., U, K, N) and (..., U, N) of each kind of link, in an array or a tensor."""
        second = gains[..., self.n_relays : self.n_relayed, :]
        by_user = second.reshape(*gains.shape[:-2], self.n_users, self.n_relays, gains.shape[-1])
        return gains[..., : self.n_relays, :], by_user, gains[..., self.n_relayed :, :]

    def stack(self, channel: UserChannel) -> Floats:
        """Copy a channel to the solvers' layout, (blocks, links, N)."""
        second = channel.second_hop.reshape(*channel.batch_shape, self.n_users * self.n_relays, self.n_subchannels)
        direct = np.zeros_like(channel.second_hop[..., 0, :]) if channel.direct is None else channel.direct
        gains = np.concatenate((channel.first_hop, second, direct), axis=-2)
        return gains.reshape(-1, self.n_links, self.n_subchannels)

    def user_rates(self, gains: Floats, model: int, pairs: Pairs) -> Floats:
        """Give each user's rate (B, U), summed over its pairs, for `gains` (B, links, N)."""
        rates = np.empty((len(gains), self.n_users))
        write_rates(np.ascontiguousarray(gains), self.n_relays, model, rates, *pairs)
        return rates

    def check_size(self, n_blocks: int) -> None:
        check_size_with_users(n_blocks, self.n_relays, self.n_subchannels, self.n_users)

    def as_drawn(self, channel: UserChannel) -> Floats:
        padding = (0, 0), (0, self.n_links % 2), (0, 0)
        return np.pad(self.stack(channel), padding).reshape(-1, *self.drawn_shape)

    def gains_in(self, drawn: Floats) -> Floats:
        return drawn.reshape(*drawn.shape[:-3], -1, self.n_subchannels)[..., : self.n_links, :]

    def gains_from_csi(self, csi: Floats) -> Floats:
        if self.direct_link:
            return csi
        return np.concatenate((csi, np.zeros((*csi.shape[:-2], self.n_users, self.n_subchannels))), axis=-2)

    def rates(self, drawn: Floats, block: int, model: int, allocations: Pairs) -> Floats:
        return self.user_rates(self.gains_in(drawn[:, block]), model, allocations) / self.n_subchannels

    def new_allocations(self, count: int) -> Pairs:
        return Pairs.new(count, self.n_subchannels)

    def as_channel(self, gains: Floats) -> UserChannel:
        first, second, direct = self.split(gains)
        return UserChannel(first, second, direct if self.direct_link else None)

    def as_batch(self, allocation: Any, batch_shape: tuple[int, ...]) -> Pairs:
        if not isinstance(allocation, UserAllocation):
            raise ValueError("Expected a UserAllocation, such as multiuser.solve(...).allocation.")
        two_hops = super().as_batch(allocation, batch_shape)
        if allocation.user.max() >= self.n_users:
            raise ValueError(f"user names user {allocation.user.max()}, and there are only 0 to {self.n_users - 1}.")
        return Pairs._make((*two_hops, allocation.user.reshape(-1, self.n_subchannels).copy()))
