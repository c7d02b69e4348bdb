"""Primal recovery: give the pairs of the responses in the blend their own best powers.

Where the rate is concave, the dual for fixed pairs has no gap, and its own blend is optimal. Under `af`, the powers
climb from those of the response.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.jit.vector_math import highest
from relay_env.link.rates import amplifies_noise
from relay_env.link.types import Floats
from relay_env.solvers.bounds import NOTABLE_GAP, TOLERANCE
from relay_env.solvers.node_limits.bundle import Bundle, clear, weight_of
from relay_env.solvers.node_limits.climbing import Levels, climb, new_levels
from relay_env.solvers.node_limits.dual import Dual, Goal, minimise, new_dual
from relay_env.solvers.node_limits.plan import Incumbent, Plan, keep_if_better, offer, profit_of, route
from relay_env.solvers.node_limits.region import Region, n_limits_of
from relay_env.solvers.node_limits.response import Weights
from relay_env.solvers.node_limits.rounding import Rounding, new_rounding, round_blend

_SAME_PAIRS = True
_GOAL = Goal(gap=0.1 * TOLERANCE, gap_share=1e-3)
# A response that is light in the blend is far from feasible. With many relays all are light, hence the second rule.
_LEAST_WEIGHT, _LEAST_SHARE_OF_HEAVIEST = 0.05, 0.5
_OFFSETS = (0.5, 0.15, 0.85)  # Of `round_blend`: to the nearest number of pairs, and then mostly up and mostly down.


class Recovery(NamedTuple):
    """Scratch space."""

    fit: Dual  # the search for the prices of pairs that are held
    rounding: Rounding
    levels: Levels


@allocator
def new_recovery(n_limits: int, n_planes: int, size: int) -> Recovery:
    """Allocate the space, for a blend of up to `n_planes` responses."""
    return Recovery(new_dual(n_limits, size), new_rounding(n_planes, size), new_levels(n_limits))


@leaf
def _same_routes(bundle: Bundle, one: int, other: int) -> bool:
    """Say whether two responses have the same pairs on."""
    plans = bundle.plans
    for n in range(plans.relay.shape[1]):
        is_on = plans.relay_power[one, n] > 0.0
        if is_on != (plans.relay_power[other, n] > 0.0):
            return False
        if is_on and (plans.relay[one, n] != plans.relay[other, n] or plans.pairing[one, n] != plans.pairing[other, n]):
            return False
    return True


@leaf
def _weight_of_pairs(bundle: Bundle, first: int) -> float:
    """Add up the weights of the responses with the pairs of `first`. Give 0 if one of them comes before it."""
    total = 0.0
    for plane in range(bundle.profit.size):
        if weight_of(bundle, plane) > 0.0 and _same_routes(bundle, first, plane):
            if plane < first:
                return 0.0
            total += weight_of(bundle, plane)
    return total


@leaf
def _blend_powers(bundle: Bundle, plan: Plan) -> None:
    for n in range(plan.relay.size):
        plan.source_power[n] = plan.relay_power[n] = 0.0
        for plane in range(bundle.profit.size):
            if weight_of(bundle, plane) > 0.0:
                plan.source_power[n] += weight_of(bundle, plane) * bundle.plans.source_power[plane, n]
                plan.relay_power[n] += weight_of(bundle, plane) * bundle.plans.relay_power[plane, n]


@leaf
def _take_if_heavy(snr: Floats, bundle: Bundle, plane: int, plan: Plan) -> bool:
    """Fill the plan with a response, and say whether it is the first of a set of pairs that is worth trying."""
    heaviest = highest(bundle.programme.z[bundle.programme.first_blended :])
    weight = _weight_of_pairs(bundle, plane) if weight_of(bundle, plane) > 0.0 else 0.0
    if weight == 0.0 or weight < min(_LEAST_WEIGHT, _LEAST_SHARE_OF_HEAVIEST * heaviest):
        return False
    for n in range(plan.relay.size):
        route(snr, plan, n, bundle.plans.pairing[plane, n], bundle.plans.relay[plane, n])
        plan.source_power[n] = bundle.plans.source_power[plane, n]
        plan.relay_power[n] = bundle.plans.relay_power[plane, n]
    return True


@leaf
def recover(
    whole: Region, bundle: Bundle, prices: Floats, bound: float, space: Recovery, weights: Weights, incumbent: Incumbent
) -> None:
    """Offer the best powers for each set of pairs in the blend, and if a notable gap is left, for its roundings.

    The blend's `prices` proved `bound`. `whole` is the block, unconstrained.
    """
    fit, plan, n_planes = space.fit, space.fit.response, bundle.profit.size
    for attempt in range(n_planes + len(_OFFSETS)):
        if attempt < n_planes:
            if not _take_if_heavy(whole.snr, bundle, attempt, plan):
                continue
        elif bound > profit_of(incumbent) * (1.0 + NOTABLE_GAP):
            round_blend(whole, bundle, _OFFSETS[attempt - n_planes], weights.block, space.rounding, plan)
        else:
            break
        profit = offer(whole, incumbent, plan)
        if amplifies_noise(whole.model):
            keep_if_better(incumbent, climb(whole, incumbent.trial, profit, space.levels))
            continue
        clear(fit.bundle)
        for j in range(n_limits_of(whole)):
            fit.prices[j], fit.measured_at[j] = prices[j], 0.0
        minimise(whole, fit, weights, _SAME_PAIRS, np.inf, _GOAL, incumbent)
        _blend_powers(fit.bundle, plan)
        offer(whole, incumbent, plan)
