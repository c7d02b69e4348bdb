"""A bound on what causal policies can earn on average, which charges the hindsight plan for its foresight.

This is an information relaxation with a gradient penalty (Brown, Smith and Sun, Operations Research 58(4), 2010). Let
λ be an estimate of what one more unit, kept after a block, proves to be worth once the next block has shown itself. Its
surprise M is λ less its mean over what may come next. A causal policy keeps s before it knows M, so M·(s − ŝ) has a
mean of zero for it, where ŝ is what some causal reference policy keeps. Subtracting those terms from the return costs
a causal policy nothing on average, and the best plan for what remains bounds them all.

Validity needs two things, which `Foresight` and `MarginalWorth`'s inputs ensure: M has a mean of zero given the
past, and ŝ depends on the past alone. A poor λ or ŝ only loosens the bound.

Correlated fading is given to the policies in advance. Its spectrum is band-limited, so its past determines its future,
and it holds no surprise to charge for. Independent blocks are given too, but not their order: since they are
exchangeable, the next is any of those that are left, with equal chance.
"""

from typing import NamedTuple

import numpy as np

from relay_env.arrivals.sources import OnOffChain
from relay_env.energy.harvesting import Harvesting
from relay_env.energy.marginal_worth import MarginalWorth
from relay_env.link.types import Floats

_GROUP = 256  # Independent blocks are exchangeable within runs of so many. That keeps the work linear in their number.
_MIXTURE = 24  # So many of a group's blocks stand for it when the worth of energy is fitted.


class Penalty(NamedTuple):
    """Each is (n_blocks − 1, batteries), for what is kept after each block but the last."""

    surprise: Floats  # M, in bit/s/Hz for a block of the battery's share
    reference: Floats  # ŝ


class Foresight:
    """Bounds episodes that have these blocks. With `are_independent`, the blocks may come in any order."""

    def __init__(self, supply: Harvesting, gains: Floats, model: int, are_independent: bool) -> None:
        assert isinstance(supply.source, OnOffChain)
        self._supply, self._gains, self._model = supply, gains, model
        self._chance_on = np.array(supply.source.chance_on)
        size = _GROUP if are_independent else 1
        blocks = np.arange(len(gains))
        self._group_end = np.minimum((blocks // size + 1) * size, len(gains))
        shuffled = np.concatenate(
            [group[_without_order(gains[group])] for group in np.split(blocks, blocks[size::size])]
        )
        self._place = shuffled.argsort()  # Of each block among the shuffled ones.
        mixtures = [blocks[block // size * size : end][:_MIXTURE] for block, end in enumerate(self._group_end)]
        self._worth = MarginalWorth(supply, gains[shuffled], model, mixtures)

    def penalty(self, arrivals: Floats) -> Penalty:
        """Follow the reference policy through an episode's `arrivals`, (n_blocks, batteries)."""
        worth, capacity = self._worth, self._supply.capacity
        is_on = (arrivals > 0).astype(int)
        batteries = np.arange(arrivals.shape[1])
        surprise, reference = np.empty((2, len(arrivals) - 1, batteries.size))
        level = np.minimum(self._supply.income_from(arrivals)[0], capacity)
        for block in range(len(arrivals) - 1):
            kept = worth.kept(block, self._place[block], level, is_on[block])
            possible = self._place[block + 1 : self._group_end[block + 1]]  # The first is the one that does come.
            next_worth = worth.once_seen(block + 1, possible, kept)  # (blocks, batteries, off or on)
            chance_on = self._chance_on[is_on[block]]
            expected = (next_worth.mean(axis=0) * np.column_stack((1 - chance_on, chance_on))).sum(axis=1)
            surprise[block], reference[block] = next_worth[0, batteries, is_on[block + 1]] - expected, kept
            level = np.minimum(kept + arrivals[block + 1], capacity)
        return Penalty(surprise, reference)

    def bound(self, arrivals: Floats) -> float:
        """Give the episode's term of the mean that bounds a causal policy's total sum rate."""
        return penalised_bound(self._supply, self._gains, self._model, arrivals, self.penalty(arrivals))


def penalised_bound(supply: Harvesting, gains: Floats, model: int, arrivals: Floats, penalty: Penalty) -> float:
    """Bound the most that any plan earns, less Σ M·(s − ŝ)."""
    schedule = supply.schedule(gains, supply.income_from(arrivals), model, penalty.surprise)
    return schedule.bound + float((penalty.surprise * penalty.reference).sum())


def _without_order(gains: Floats) -> np.ndarray:
    """Shuffle blocks in a way that depends on which they are, and not on the order in which they came."""
    by_gains = np.lexsort(gains.reshape(len(gains), -1).T)
    return by_gains[np.random.default_rng(0).permutation(len(gains))]
