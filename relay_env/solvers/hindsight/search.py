"""Find the prices with the least hindsight bound, and a schedule of spending that comes close to it.

Each round takes every block's best response to some prices, which proves a bound and becomes a variable of the
master linear programme, `numerics.storage_programme`. The master then suggests the next prices. This is column
generation, or the decomposition of Dantzig and Wolfe (1960).
"""

from typing import NamedTuple

import numpy as np

from relay_env.link.limits import Limits
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Floats
from relay_env.solvers.bounds import ROUNDING
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.numerics.storage_programme import best_blend
from relay_env.solvers.pricing.node_prices import best_responses, snr_at_limits
from relay_env.solvers.shared_limit.batch import solve_shared

_TOLERANCE = 1e-4  # The search ends when no prices can lower the bound by this share.
_MAX_ROUNDS = 60  # A guard: running out only leaves a looser bound.
_STEPS = (1.0, 0.5, 0.2)  # Responses are cheap, so a round takes several, on the way from the best prices to the next.
_MASTER_GAP = 0.1  # The master is solved to this share of the search's own gap.
_LEAST_PRICE = 1e-9  # As a share of the mean price, since gains are divided by it.
_STEEPEST_FALL = 0.1  # A price keeps this share of its best value in one round. Nearly free energy teaches little.
_MOST_USAGE = 1000  # In capacities. A larger response is blended with doing nothing, as the master would have to.
_LEAST_SHARE_ON = 0.1  # A block that the blend uses less than this is left off: under `af`, a trickle earns nothing.
_SPARE_COLUMNS, _COLUMNS_PER_LIMIT = 10, 3  # A block keeps this many responses. An optimal blend needs at most L + 1.


class Schedule(NamedTuple):
    """The outcome for one episode."""

    bound: float  # on the total sum rate of any policy, in bit/s/Hz
    spending: Floats  # (T, L), in units of each limit's supply for one block; feasible to within the tolerance


class _Episode(NamedTuple):
    snr: Floats  # (T, 2, K, N): each link's SNR if its sender spent one unit of energy there
    model: int
    per_node: bool
    arrivals: Floats  # (T, L)
    capacity: Floats  # (L,)

    @property
    def room(self) -> Floats:
        """The most that can be carried to each next block, (T − 1, L)."""
        return self.capacity - self.arrivals[1:]


class _Responses(NamedTuple):
    nats: Floats  # (T, C)
    usage: Floats  # (T, C, L)


def most_paid(prices: Floats, arrivals: Floats, room: Floats) -> float:
    """Bound what any feasible schedule is paid at `prices` (T, L), as the package's description derives."""
    return float((prices * arrivals).sum() + (room * np.maximum(prices[1:] - prices[:-1], 0.0)).sum())


def solve_schedule(
    gains: Floats, unit: Floats, per_node: bool, model: int, arrivals: Floats, capacity: Floats
) -> Schedule:
    """Bound an episode's return.

    Args:
        gains: (T, 2, K, N).
        unit: (L,): each limit's mean supply of power for one block, in which its energy is counted.
        per_node: Whether there is a limit for each node.
        model: The rate model's code.
        arrivals: (T, L), none above the capacity. The first row is the first block's whole level.
        capacity: (L,).
    """
    # A block cannot spend more than has arrived, or than fits. Pooling those limits gives a simple bound, which is
    # the lower one only where the SNR is so low that a best response asks for many times a battery.
    fullest = np.minimum(arrivals.cumsum(axis=0), capacity)
    if len(gains) == 1:  # Nothing is carried over, so the block's own solver can close the duality gap.
        return Schedule(solve_within(gains, Limits(fullest * unit, per_node), model).bound.item(), arrivals)
    simple_bound = float(solve_shared(gains, fullest @ unit, model).bound.sum())
    mean_arrival = arrivals.mean(axis=0)  # The search counts each limit's energy in this unit.
    even = solve_shared(gains, np.full(len(gains), unit @ mean_arrival), model)
    if not (even.sum_rate.any() and even.price.any()):
        return Schedule(simple_bound, arrivals)
    snr = snr_at_limits(gains, unit * mean_arrival, per_node)
    mean_arrival = np.where(mean_arrival > 0, mean_arrival, 1.0)  # A node that never has energy has no SNR either.
    episode = _Episode(snr, model, per_node, arrivals / mean_arrival, capacity / mean_arrival)
    first_prices = np.tile(even.price.mean() * unit * mean_arrival / RATE_PER_NAT, (len(gains), 1))
    nats, spending = _search(episode, first_prices)
    bound = min(RATE_PER_NAT * nats * (1.0 + ROUNDING), simple_bound)
    return Schedule(bound, spending * mean_arrival)


def _search(episode: _Episode, prices: Floats) -> tuple[float, Floats]:
    """Give the least bound that was found, in nats, and the master's spending."""
    bound, prices = _scale_prices(episode, np.maximum(prices, _LEAST_PRICE * prices.mean()))
    n_blocks, n_limits = prices.shape
    known = _Responses(np.zeros((n_blocks, 1)), np.zeros((n_blocks, 1, n_limits)))  # Doing nothing.
    trials = [prices, prices / 2, prices * 2]
    gap = bound
    for _ in range(_MAX_ROUNDS):
        for trial in trials:
            dual, responses = _respond(episode, trial)
            known = _Responses(*map(np.hstack, zip(known, responses, strict=True)))
            if dual < bound:
                bound, prices = dual, trial
        scale = bound / n_blocks  # The master sees nats in this unit.
        master_gap = _MASTER_GAP * min(gap, bound)
        blend = best_blend(
            known.nats / scale, known.usage, episode.arrivals, episode.room, prices / scale, master_gap / scale
        )
        spending = (blend.weights[:, None] @ known.usage)[:, 0]
        share_on = (blend.weights * (known.nats > 0)).sum(axis=1)
        gap = max(bound - (blend.weights * known.nats).sum(), master_gap)
        if gap <= _TOLERANCE * bound:
            break
        suggested = np.maximum(blend.prices * scale, np.maximum(_STEEPEST_FALL * prices, _LEAST_PRICE * prices.mean()))
        trials = [prices + step * (suggested - prices) for step in _STEPS]
        known = _most_used(known, blend.weights)
    return bound, np.where((share_on < _LEAST_SHARE_ON * share_on.max())[:, None], 0.0, spending)


def _scale_prices(episode: _Episode, prices: Floats) -> tuple[float, Floats]:
    """Raise all prices together for as long as that lowers the bound, and give both. Only low SNR needs it."""
    bound, _ = _respond(episode, prices)
    while (dual := _respond(episode, 2 * prices)[0]) < bound:
        bound, prices = dual, 2 * prices
    return bound, prices


def _respond(episode: _Episode, prices: Floats) -> tuple[float, _Responses]:
    """Give the bound that `prices` prove, and each block's best response to them."""
    nats = np.empty(len(prices))
    usage = np.empty(prices.shape)
    bound = best_responses(episode.snr, episode.model, episode.per_node, prices, nats, usage)
    dilution = np.maximum((usage / episode.capacity).max(axis=1) / _MOST_USAGE, 1.0)
    responses = _Responses((nats / dilution)[:, None], (usage / dilution[:, None])[:, None])
    return bound + most_paid(prices, episode.arrivals, episode.room), responses


def _most_used(known: _Responses, weights: Floats) -> _Responses:
    """Keep the first response, which is to do nothing, and those with the most weight."""
    n_kept = _SPARE_COLUMNS + _COLUMNS_PER_LIMIT * known.usage.shape[-1]
    others = 1 + np.argsort(-weights[:, 1:], axis=1, kind="stable")[:, :n_kept]
    kept = np.column_stack((np.zeros(len(others), int), others))
    blocks = np.arange(len(kept))[:, None]
    return _Responses(known.nats[blocks, kept], known.usage[blocks, kept])
