"""Choose a branch that rules out the blend on both sides.

A gap is left where the responses in the blend disagree, on how much power a relay's pairs get or on whose a subchannel
is. Each disagreement is measured as power that would have to move, and the largest is branched on.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.solvers.per_node.bundle import Bundle, weight_of
from relay_env.solvers.per_node.region import MAX_CARDINALITIES, Region, n_cardinalities_of
from relay_env.solvers.per_node.tree import ON_POWER, Branch
from relay_env.types import FIRST_HOP, Floats, Integers
from relay_env.vector_math import sort_descending

NO_BRANCH = Branch(-1, ON_POWER, 0, 0.0)
_LEAST_FRACTION = 0.01  # The blend must break each side's constraint by this many pairs.
_POWER_PREFERENCE = 3.0  # A branch on a power settles all subchannels that are alike at once.


class Tally(NamedTuple):
    """Scratch space."""

    ranked: Floats  # (C, N): one relay's powers in each response, highest first
    powers: Floats  # (N,)
    order: Integers  # (N,)
    use: Floats  # (2, K, N): the power of the pairs with which each relay uses each subchannel, in the blend


@allocator
def new_tally(n_planes: int, n_relays: int, size: int) -> Tally:
    """Allocate the space."""
    return Tally(np.empty((n_planes, size)), np.zeros(size), np.zeros(size, np.int64), np.zeros((2, n_relays, size)))


@leaf
def _rank_powers(bundle: Bundle, k: int, tally: Tally) -> None:
    size = tally.powers.size
    for plane in range(bundle.nats.size):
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
    for plane in range(bundle.nats.size):
        if weight_of(bundle, plane) > 0.0:
            for power in tally.ranked[plane]:
                mean += weight_of(bundle, plane) * (power > threshold)
    return mean


@formula
def _is_fractional(share: float) -> bool:
    return _LEAST_FRACTION < share < 1.0 - _LEAST_FRACTION


@leaf
def _all_on(bundle: Bundle) -> bool:
    for plane in range(bundle.nats.size):
        if weight_of(bundle, plane) > 0.0:
            for power in bundle.plans.relay_power[plane]:
                if power == 0.0:
                    return False
    return True


@leaf
def _on_power(bundle: Bundle, n_relays: int, tally: Tally) -> tuple[Branch, float]:
    """Give the best branch on a relay's j-th highest power, and the disagreement on it."""
    best, widest = NO_BRANCH, 0.0
    all_on = _all_on(bundle)
    for k in range(n_relays):
        _rank_powers(bundle, k, tally)
        for place in range(tally.powers.size):
            mean = spread = 0.0
            lowest = np.inf
            for plane in range(bundle.nats.size):
                if weight_of(bundle, plane) > 0.0:
                    mean += weight_of(bundle, plane) * tally.ranked[plane, place]
                    lowest = min(lowest, tally.ranked[plane, place])
            if mean == 0.0:
                break
            for plane in range(bundle.nats.size):
                if weight_of(bundle, plane) > 0.0:
                    spread += weight_of(bundle, plane) * max(tally.ranked[plane, place] - mean, 0.0)
            # With no idle pair to make up the number, it is enough to count the pairs, and they stay quick to weigh.
            threshold = 0.0 if all_on and lowest == 0.0 else mean
            if spread > widest and _is_fractional(_mean_count(bundle, threshold, tally) - place):
                best, widest = Branch(k, ON_POWER, place + 1, threshold), spread
    return best, widest


@leaf
def _on_subchannel(bundle: Bundle, tally: Tally) -> tuple[Branch, float]:
    """Give the best branch on a subchannel that two relays use, and the disagreement on it."""
    plans, use = bundle.plans, tally.use
    _, n_relays, size = use.shape
    best, widest = NO_BRANCH, 0.0
    for hop in range(2):
        for k in range(n_relays):
            for n in range(size):
                use[hop, k, n] = 0.0
        for plane in range(bundle.nats.size):
            for n in range(size if weight_of(bundle, plane) > 0.0 else 0):
                if plans.relay_power[plane, n] > 0.0:
                    power = 0.5 * (plans.source_power[plane, n] + plans.relay_power[plane, n])
                    subchannel = n if hop == FIRST_HOP else plans.pairing[plane, n]
                    use[hop, plans.relay[plane, n], subchannel] += weight_of(bundle, plane) * power
        for n in range(size):
            leader, total = 0, 0.0
            for k in range(n_relays):
                total += use[hop, k, n]
                leader = k if use[hop, k, n] > use[hop, leader, n] else leader
            own = use[hop, leader, n]
            if own * (total - own) > widest * total:
                best, widest = Branch(leader, hop, n, 0.0), own * (total - own) / total
    return best, widest


@leaf
def choose_branch(region: Region, bundle: Bundle, tally: Tally) -> Branch:
    """Give the branch on the largest disagreement in the blend, or `NO_BRANCH` if there is none."""
    on_subchannel, contested = _on_subchannel(bundle, tally)
    if n_cardinalities_of(region) == MAX_CARDINALITIES:
        return on_subchannel
    on_power, spread = _on_power(bundle, region.most.size, tally)
    return on_power if _POWER_PREFERENCE * spread > contested else on_subchannel
