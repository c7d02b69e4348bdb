"""Find the prices that give the least bound, and the mixture of allocations that earns most.

Each round takes every block's best response to some prices, which proves a bound and becomes a variable of the
master linear programme, `numerics.storage_programme`. The master then suggests the next prices. This is column
generation, or the decomposition of Dantzig and Wolfe (1960).
"""

from typing import NamedTuple

import numpy as np

from relay_env.link.types import Floats
from relay_env.solvers.hindsight.episode import Episode, Responses, respond
from relay_env.solvers.numerics.storage_programme import Blend, best_blend

LEAST_PRICE = 1e-9  # As a share of the mean price, since gains are divided by it.
_MAX_ROUNDS = 60  # A guard: running out only leaves a looser bound.
_STEPS = (1.0, 0.5, 0.2)  # Responses are cheap, so a round takes several, on the way from the best prices to the next.
_CAPPED_STEPS = (1.0, 0.4)  # Those within caps are dearer.
_MASTER_GAP = 0.1  # The master is solved to this share of the search's own gap.
_STEEPEST_FALL = 0.1  # A price keeps this share of its best value in one round. Nearly free energy teaches little.
_SPARE_COLUMNS, _COLUMNS_PER_LIMIT = 10, 3  # A block keeps this many responses. An optimal blend needs at most L + 1.


class Outcome(NamedTuple):
    """Where a search ended."""

    bound: float  # the least that was proved, in nats
    prices: Floats  # (T, L): the best
    known: Responses  # the first of each block is to do nothing
    weights: Floats  # (T, C): their blend
    has_converged: bool

    @property
    def spending(self) -> Floats:
        """The blend's, (T, L)."""
        return np.asarray((self.weights[:, None] @ self.known.usage)[:, 0])

    @property
    def nats(self) -> float:
        """What the blend earns."""
        return float((self.weights * self.known.nats).sum())


def generate(
    episode: Episode, prices: Floats, tolerance: float, known: Responses | None = None, rounds: int = _MAX_ROUNDS
) -> Outcome:
    """Search from `prices` and any `known` responses, until no prices can lower the bound by a share `tolerance`."""
    trials = [prices] if known else [prices, prices / 2, prices * 2]
    known = known or Responses(np.zeros((len(prices), 1)), np.zeros((len(prices), 1, prices.shape[1])))
    bound = least = gap = np.inf
    for _ in range(rounds):
        for trial in trials:
            dual = respond(episode, trial)
            known = known.joined(dual.responses)
            bound = min(bound, dual.bound)
            if dual.attained < least:
                least, prices = dual.attained, trial
        if least <= 0:  # Nothing can be earned, and the master would have no scale.
            return Outcome(bound, prices, known, np.eye(1, known.nats.shape[1]).repeat(len(prices), 0), True)
        master_gap = _MASTER_GAP * min(gap, least)
        blend = _master(episode, known, prices, least / len(prices), master_gap)
        penalty = 0.0 if episode.penalty is None else float((episode.penalty * blend.carried).sum())
        gap = max(least - ((blend.weights * known.nats).sum() - penalty), master_gap)
        outcome = Outcome(bound, prices, known, blend.weights, has_converged=gap <= tolerance * least)
        if outcome.has_converged:
            break
        suggested = np.maximum(blend.prices, np.maximum(_STEEPEST_FALL * prices, LEAST_PRICE * prices.mean()))
        trials = [prices + step * (suggested - prices) for step in (_STEPS if episode.caps is None else _CAPPED_STEPS)]
        known = _most_used(known, blend.weights)
    return outcome


def _master(episode: Episode, known: Responses, prices: Floats, scale: float, gap: float) -> Blend:
    """Solve the master, which sees nats in the unit `scale`.

    A penalty is charged on what a block leaves, before any of that overflows. So the master then gets an idle step
    after each block: all that is left is carried to it, and only what fits beside the next arrival is carried on.
    """
    nats, usage, arrivals, room, prices = (
        known.nats / scale,
        known.usage,
        episode.arrivals,
        episode.room,
        prices / scale,
    )
    if episode.penalty is None:
        blend = best_blend(nats, usage, arrivals, room, prices, gap / scale)
        return blend._replace(prices=blend.prices * scale)
    whole = np.broadcast_to(episode.capacity, room.shape)
    nats, usage, arrivals = (_alternate(each, 0 * each[1:]) for each in (nats, usage, arrivals))
    blend = best_blend(
        nats,
        usage,
        arrivals,
        room=_alternate(whole, room),
        prices=_alternate(prices, prices[1:]),
        gap=gap / scale,
        carrying_cost=_alternate(episode.penalty / scale, 0 * room),
    )
    return Blend(blend.prices[::2] * scale, blend.weights[::2], blend.carried[::2])


def _alternate(even: Floats, odd: Floats) -> Floats:
    rows = np.empty((len(even) + len(odd), *even.shape[1:]))
    rows[::2], rows[1::2] = even, odd
    return rows


def _most_used(known: Responses, weights: Floats) -> Responses:
    """Keep the first response, which is to do nothing, and those with the most weight."""
    n_kept = _SPARE_COLUMNS + _COLUMNS_PER_LIMIT * known.usage.shape[-1]
    others = 1 + np.argsort(-weights[:, 1:], axis=1, kind="stable")[:, :n_kept]
    kept = np.column_stack((np.zeros(len(others), int), others))
    blocks = np.arange(len(kept))[:, None]
    return Responses(known.nats[blocks, kept], known.usage[blocks, kept])
