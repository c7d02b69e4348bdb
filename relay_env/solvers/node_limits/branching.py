"""Branch so that neither child allows the blend, the current convex combination of responses.

A gap is left where the responses in the blend disagree, on how much power a relay's pairs get or on whose a subchannel
is. Each disagreement is measured as power that would have to move, and the largest is branched on.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill, place_of_highest, sort_descending, total_of
from relay_env.link.types import FIRST_HOP, Floats, Integers
from relay_env.solvers.node_limits.bundle import Bundle, weight_of
from relay_env.solvers.node_limits.region import MAX_CARDINALITIES, Region, n_cardinalities_of
from relay_env.solvers.node_limits.tree import ON_POWER, Branch

NO_BRANCH = Branch(relay=-1, hop=ON_POWER, place=0, threshold=0.0)
_LEAST_FRACTION = 0.01  # The blend must break each side's constraint by this many pairs.
_POWER_PREFERENCE = 3.0  # A branch on a power settles all subchannels that are alike at once.
_NEAR = 0.05  # Two thresholds within this share of each other count as one.
_FAR = 2.0  # Powers that differ by this factor are worth telling apart.
_NO_THRESHOLD = -1.0


class Tally(NamedTuple):
    """Scratch space."""

    ranked: Floats  # (C, N): one relay's powers in each response, highest first
    powers: Floats  # (N,)
    order: Integers  # (N,)
    use: Floats  # (2, K, N): the power of the pairs with which each relay uses each subchannel, in the blend


class _Spread(NamedTuple):
    """One ranked power, over the responses in the blend."""

    mean: float
    excess: float  # the mean of what it passes its mean by
    lowest_on: float  # its least positive value
    highest: float
    is_ever_off: bool


@allocator
def new_tally(n_planes: int, n_relays: int, size: int) -> Tally:
    """Allocate the space."""
    return Tally(np.empty((n_planes, size)), np.zeros(size), np.zeros(size, np.int64), np.zeros((2, n_relays, size)))


@leaf
def _rank_powers(bundle: Bundle, k: int, tally: Tally) -> None:
    size = tally.powers.size
    for plane in range(bundle.profit.size):
        if weight_of(bundle, plane) > 0.0:
            n_own = 0
            for n in range(size):
                if bundle.plans.relay[plane, n] == k:
                    tally.powers[n_own] = bundle.plans.relay_power[plane, n]
                    n_own += 1
            sort_descending(tally.powers[:n_own], tally.order[:n_own])
            for rank in range(size):
                tally.ranked[plane, rank] = tally.powers[tally.order[rank]] if rank < n_own else 0.0


@leaf
def _mean_count(bundle: Bundle, threshold: float, tally: Tally) -> float:
    """Give the number of ranked powers above a threshold, in the blend."""
    mean = 0.0
    for plane in range(bundle.profit.size):
        if weight_of(bundle, plane) > 0.0:
            for power in tally.ranked[plane]:
                mean += weight_of(bundle, plane) * (power > threshold)
    return mean


@formula
def _is_fractional(share: float) -> bool:
    return _LEAST_FRACTION < share < 1.0 - _LEAST_FRACTION


@leaf
def _all_on(bundle: Bundle) -> bool:
    for plane in range(bundle.profit.size):
        if weight_of(bundle, plane) > 0.0:
            for power in bundle.plans.relay_power[plane]:
                if power == 0.0:
                    return False
    return True


@leaf
def _repeats(region: Region, k: int, threshold: float) -> bool:
    """Say whether a relay already has a threshold so near this one that another would cut off next to nothing."""
    for constraint in range(n_cardinalities_of(region)):
        if region.relay[constraint] == k and abs(region.threshold[constraint] - threshold) < _NEAR * threshold:
            return True
    return False


@leaf
def _summarise(bundle: Bundle, place: int, tally: Tally) -> _Spread:
    """Describe how the responses in the blend differ on the ranked power at one place."""
    mean = highest = excess = 0.0
    lowest_on = np.inf
    is_ever_off = False
    for plane in range(bundle.profit.size):
        if weight_of(bundle, plane) > 0.0:
            power = tally.ranked[plane, place]
            mean += weight_of(bundle, plane) * power
            highest = max(highest, power)
            lowest_on = min(lowest_on, power) if power > 0.0 else lowest_on
            is_ever_off |= power == 0.0
    for plane in range(bundle.profit.size):
        if weight_of(bundle, plane) > 0.0:
            excess += weight_of(bundle, plane) * max(tally.ranked[plane, place] - mean, 0.0)
    return _Spread(mean, excess, lowest_on, highest, is_ever_off)


@leaf
def _pick_threshold(region: Region, bundle: Bundle, k: int, place: int, spread: _Spread, tally: Tally) -> float:
    """Give a threshold for one of a relay's ranked powers that rules out the blend on both sides, if there is one.

    The first choice is that power's mean. Where alike pairs go on and off together, the blend can evade that one, or
    meet it by moving a little. The next choice lies between a low and a high power. The last lies below them all, and
    so branches on how many pairs are on.
    """
    # If no pair is idle, a threshold of zero limits the relay's number of pairs, which is quicker to price.
    first = 0.0 if spread.is_ever_off and _all_on(bundle) else spread.mean
    first_cuts = _is_fractional(_mean_count(bundle, first, tally) - place)
    if spread.is_ever_off and (not first_cuts or _repeats(region, k, first)):
        between = 0.5 * (spread.lowest_on + spread.highest)
        if spread.highest > _FAR * spread.lowest_on and _is_fractional(_mean_count(bundle, between, tally) - place):
            return between
        below = spread.lowest_on / _FAR
        if _is_fractional(_mean_count(bundle, below, tally) - place):
            return below
    return first if first_cuts else _NO_THRESHOLD


@leaf
def _on_power(region: Region, bundle: Bundle, tally: Tally) -> tuple[Branch, float]:
    """Give the best branch on a relay's j-th highest power, and the disagreement on it."""
    best, widest = NO_BRANCH, 0.0
    for k in range(region.most.size):
        _rank_powers(bundle, k, tally)
        for place in range(tally.powers.size):
            spread = _summarise(bundle, place, tally)
            if spread.mean == 0.0:
                break
            if spread.excess <= widest:
                continue
            threshold = _pick_threshold(region, bundle, k, place, spread, tally)
            if threshold != _NO_THRESHOLD:
                best, widest = Branch(k, ON_POWER, place + 1, threshold), spread.excess
    return best, widest


@leaf
def _on_subchannel(bundle: Bundle, tally: Tally) -> tuple[Branch, float]:
    """Give the best branch on a subchannel that two relays use, and the disagreement on it."""
    plans, use = bundle.plans, tally.use
    _, n_relays, size = use.shape
    best, widest = NO_BRANCH, 0.0
    for hop in range(2):
        for k in range(n_relays):
            fill(use[hop, k], 0.0)
        for plane in range(bundle.profit.size):
            for n in range(size if weight_of(bundle, plane) > 0.0 else 0):
                if plans.relay_power[plane, n] > 0.0:
                    power = 0.5 * (plans.source_power[plane, n] + plans.relay_power[plane, n])
                    subchannel = n if hop == FIRST_HOP else plans.pairing[plane, n]
                    use[hop, plans.relay[plane, n], subchannel] += weight_of(bundle, plane) * power
        for n in range(size):
            leader = place_of_highest(use[hop, :, n])
            total = total_of(use[hop, :, n])
            own = use[hop, leader, n]
            if own * (total - own) > widest * total:
                best, widest = Branch(relay=leader, hop=hop, place=n, threshold=0.0), own * (total - own) / total
    return best, widest


@leaf
def choose_branch(region: Region, bundle: Bundle, tally: Tally) -> Branch:
    """Give the branch on the largest disagreement in the blend, or `NO_BRANCH` if there is none."""
    on_subchannel, contested = _on_subchannel(bundle, tally)
    if n_cardinalities_of(region) == MAX_CARDINALITIES:
        return on_subchannel
    on_power, spread = _on_power(region, bundle, tally)
    return on_power if _POWER_PREFERENCE * spread > contested else on_subchannel
