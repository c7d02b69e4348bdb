"""Primal recovery: give the pairs of the responses in the blend their own best powers.

Where the rate is concave, the dual for fixed pairs has no gap, and its own blend is optimal. Under `af`, the powers
climb from those of the response.
"""

import numpy as np

from relay_env.jit import leaf
from relay_env.limits import SOURCE_LIMIT
from relay_env.rates import amplifies_noise
from relay_env.solvers.bounds import NOTABLE_GAP, TOLERANCE
from relay_env.solvers.coupled.climbing import climb
from relay_env.solvers.coupled.problem import Plan
from relay_env.solvers.per_node.bundle import Bundle, clear, weight_of
from relay_env.solvers.per_node.dual import Dual, Goal, minimise
from relay_env.solvers.per_node.incumbent import Incumbent, keep_if_better, nats_of, offer
from relay_env.solvers.per_node.pair import Pair, best_use
from relay_env.solvers.per_node.region import Region, n_limits_of
from relay_env.solvers.per_node.response import Weights, pair_of, route
from relay_env.solvers.per_node.rounding import Rounding, round_blend
from relay_env.types import FIRST_HOP, SECOND_HOP, Floats

_SAME_PAIRS = True
_FREE = 1e-9  # The price of an idle relay's power, as a share of the source's.
_GOAL = Goal(gap=0.1 * TOLERANCE, gap_share=1e-3)
# A response that is light in the blend is far from feasible. With many relays all are light, hence the second rule.
_LEAST_WEIGHT, _LEAST_SHARE_OF_HEAVIEST = 0.05, 0.5
_OFFSETS = (0.5, 0.15, 0.85)  # Of `round_blend`: to the nearest number of pairs, and then mostly up and mostly down.


@leaf
def _add_powers(bundle: Bundle, plane: int, weight: float, plan: Plan) -> None:
    for n in range(plan.relay.size):
        plan.source_power[n] += weight * bundle.plans.source_power[plane, n]
        plan.relay_power[n] += weight * bundle.plans.relay_power[plane, n]


@leaf
def _switch_off(plan: Plan) -> None:
    for n in range(plan.relay.size):
        plan.source_power[n] = plan.relay_power[n] = 0.0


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
def _gather(whole: Region, bundle: Bundle, first: int, plan: Plan) -> float:
    """Fill the plan with the blend of the responses that have the pairs of `first`, and return their weight.

    Return 0 if one of them comes before `first`, so that each set of pairs is tried once.
    """
    _switch_off(plan)
    total = 0.0
    for plane in range(bundle.nats.size):
        if weight_of(bundle, plane) > 0.0 and _same_routes(bundle, first, plane):
            if plane < first:
                return 0.0
            _add_powers(bundle, plane, weight_of(bundle, plane), plan)
            total += weight_of(bundle, plane)
    for n in range(plan.relay.size):
        route(whole.snr, plan, n, bundle.plans.pairing[first, n], bundle.plans.relay[first, n])
    return total


@leaf
def _n_pairs_on(plan: Plan, relay: int) -> int:
    count = 0
    for n in range(plan.relay.size):
        count += plan.relay[n] == relay and plan.relay_power[n] > 0.0
    return count


@leaf
def _employ(whole: Region, prices: Floats, idle: int, weight: float, plan: Plan) -> None:
    """Give a relay that has no pair, and whose power is therefore free, the pair that gains most by leaving its own."""
    best, best_gain, best_x = 0, 0.0, 0.0
    for n in range(plan.relay.size):
        if plan.relay_power[n] > 0.0 and _n_pairs_on(plan, plan.relay[n]) > 1:
            a, b = whole.snr[FIRST_HOP, idle, n], whole.snr[SECOND_HOP, idle, plan.pairing[n]]
            moved = best_use(whole, prices, Pair(idle, a, b, prices[SOURCE_LIMIT], _FREE * prices[SOURCE_LIMIT]))
            kept = best_use(whole, prices, pair_of(prices, plan.relay[n], plan.first_snr[n], plan.second_snr[n]))
            if moved.value - kept.value > best_gain:
                best, best_gain, best_x = n, moved.value - kept.value, moved.x
    if best_gain > 0.0:
        route(whole.snr, plan, best, plan.pairing[best], idle)
        plan.source_power[best], plan.relay_power[best] = weight * best_x, weight


@leaf
def _fit_powers(
    whole: Region, prices: Floats, weight: float, fit: Dual, weights: Weights, incumbent: Incumbent
) -> None:
    """Offer the best powers for the pairs of `fit.response`, whose own powers are `weight` times a first guess."""
    plan = fit.response
    for k in range(whole.most.size):
        if _n_pairs_on(plan, k) == 0:
            _employ(whole, prices, k, weight, plan)
    nats = offer(incumbent, plan, whole.model)
    if amplifies_noise(whole.model):
        keep_if_better(incumbent, climb(incumbent.trial, whole.model, nats, incumbent.levels))
        return
    clear(fit.bundle)
    for j in range(n_limits_of(whole)):
        fit.prices[j], fit.measured_at[j] = prices[j], 0.0
    minimise(whole, fit, weights, _SAME_PAIRS, np.inf, _GOAL, incumbent)
    _switch_off(plan)
    for plane in range(fit.bundle.nats.size):
        if weight_of(fit.bundle, plane) > 0.0:
            _add_powers(fit.bundle, plane, weight_of(fit.bundle, plane), plan)
    offer(incumbent, plan, whole.model)


@leaf
def recover(
    whole: Region, relaxed: Dual, bound: float, fit: Dual, weights: Weights, rounding: Rounding, incumbent: Incumbent
) -> None:
    """Offer the best powers for each set of pairs in the blend of `relaxed`, which proved `bound`.

    If that leaves a notable gap, offer roundings of the blend too. `whole` is the block, unconstrained.
    """
    plan, heaviest = fit.response, 0.0
    for plane in range(relaxed.bundle.nats.size):
        heaviest = max(heaviest, weight_of(relaxed.bundle, plane))
    for first in range(relaxed.bundle.nats.size):
        weight = _gather(whole, relaxed.bundle, first, plan) if weight_of(relaxed.bundle, first) > 0.0 else 0.0
        if weight >= min(_LEAST_WEIGHT, _LEAST_SHARE_OF_HEAVIEST * heaviest):
            _fit_powers(whole, relaxed.prices, weight, fit, weights, incumbent)
    for offset in _OFFSETS:
        if bound > nats_of(incumbent) * (1.0 + NOTABLE_GAP):
            round_blend(whole, relaxed.bundle, offset, weights.block.weights, rounding, plan)
            _fit_powers(whole, relaxed.prices, 1.0, fit, weights, incumbent)
