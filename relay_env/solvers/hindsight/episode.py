"""One episode's problem, the blocks' responses to prices, and the bound that those prove."""

from typing import NamedTuple

import numpy as np

from relay_env.link.limits import Limits, usage_of
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Flags, Floats
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.node_limits.batch import solve_with_costs
from relay_env.solvers.pricing.demand import best_responses

_MOST_USAGE = 1000  # In capacities. A larger response is blended with doing nothing, as the master would have to.


class Episode(NamedTuple):
    """Rates are in nats, and each limit has its own unit of energy."""

    snr: Floats  # (T, 2, K, N): each link's SNR if its sender spent one unit of energy there
    model: int
    per_node: bool
    arrivals: Floats  # (T, L)
    capacity: Floats  # (L,)
    penalty: Floats | None = None  # (T − 1, L): on each unit that a block leaves in a battery
    caps: Floats | None = None  # (T, L): what a block's response may spend; with None it has no limit

    @property
    def room(self) -> Floats:
        """The most that can be carried to each next block, (T − 1, L)."""
        return self.capacity - self.arrivals[1:]

    @property
    def stores(self) -> Flags:
        """Whether each limit can ever carry energy over, (L,)."""
        return np.asarray((self.room > 0).any(axis=0))

    @property
    def fullest(self) -> Floats:
        """The most that each block can find in each battery, (T, L)."""
        return np.asarray(np.minimum(self.arrivals.cumsum(axis=0), self.capacity))

    def earned(self, spending: Floats) -> tuple[Floats, Floats]:
        """Give the nats (T,) of each block's best allocation within `spending` (T, L), and what that uses of it."""
        limits = Limits(spending, self.per_node)
        solutions = solve_within(self.snr, limits, self.model)
        return solutions.sum_rate / RATE_PER_NAT, usage_of(solutions.allocation, limits).power


class Responses(NamedTuple):
    """C allocations for each block."""

    nats: Floats  # (T, C)
    usage: Floats  # (T, C, L)

    def joined(self, others: "Responses") -> "Responses":
        """Give both sets."""
        return Responses(np.hstack((self.nats, others.nats)), np.hstack((self.usage, others.usage)))


class Dual(NamedTuple):
    """The dual function at some prices."""

    bound: float  # proved
    attained: float  # by the responses themselves, which may fall short of the best by the blocks' own tolerance
    responses: Responses


def most_paid(prices: Floats, arrivals: Floats, room: Floats, penalty: Floats | None = None) -> float:
    """Bound what any feasible schedule is paid at `prices` (T, L), less any penalty, as the package derives it."""
    if penalty is None:
        return float((prices * arrivals).sum() + (room * np.maximum(prices[1:] - prices[:-1], 0.0)).sum())
    worth_lost = -prices[:-1] - penalty  # Of a unit that is kept, and then overflows.
    carried, overflowing = room * np.maximum(worth_lost + prices[1:], 0.0), arrivals[1:] * np.maximum(worth_lost, 0.0)
    return float((prices * arrivals).sum() + carried.sum() + overflowing.sum())


def respond(episode: Episode, prices: Floats) -> Dual:
    """Give the bound that `prices` (T, L) prove, and each block's best response to them."""
    if episode.per_node and episode.caps is not None:
        solutions = solve_with_costs(episode.snr, episode.caps, RATE_PER_NAT * prices, episode.model)
        usage = usage_of(solutions.allocation, Limits(episode.caps, per_node=True)).power
        nats = np.maximum(solutions.sum_rate, 0.0) / RATE_PER_NAT + (prices * usage).sum(axis=1)
        bound = float(solutions.bound.sum()) / RATE_PER_NAT
    else:
        nats, usage = np.empty(len(prices)), np.empty(prices.shape)
        most_payment = np.full(len(prices), np.inf) if episode.caps is None else (prices * episode.caps).ravel()
        bound = best_responses(episode.snr, episode.model, episode.per_node, prices, most_payment, nats, usage)
    paid = most_paid(prices, episode.arrivals, episode.room, episode.penalty)
    attained = bound if episode.caps is None else float(nats.sum() - (prices * usage).sum())
    dilution = np.maximum((usage / episode.capacity).max(axis=1) / _MOST_USAGE, 1.0)
    return Dual(
        bound + paid, attained + paid, Responses((nats / dilution)[:, None], (usage / dilution[:, None])[:, None])
    )
