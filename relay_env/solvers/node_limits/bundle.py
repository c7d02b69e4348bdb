"""The bundle: the responses so far, and the step in the prices that they suggest.

A response with the profit R and the slack s_j in each constraint gives the plane R + Σ_j (ν_j − c_j)·s_j, which lies
below the dual function. While the response keeps its pairs, that function is smooth, with a Hessian H. So the step d
from the best prices minimises the highest plane plus ½·dᵀ(H + P)d. With one plane this is Newton's method, and the
other planes tell it of the kinks. The diagonal P keeps the step short where H is flat, as in a proximal bundle method
(Kiwiel, 1990). The step's dual variables are the weights of a **blend** of responses that nearly meets each constraint.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import SOURCE_LIMIT
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats
from relay_env.solvers.node_limits.pair import Pair, best_use
from relay_env.solvers.node_limits.plan import Plan
from relay_env.solvers.node_limits.region import NO_RELAY, Region, counts, n_cardinalities_of, n_limits_of, n_prices_of
from relay_env.solvers.node_limits.response import pair_of
from relay_env.solvers.numerics.quadratic import Quadratic, new_quadratic, optimise

_EMPTY = -np.inf  # The profit of a place that holds no response.
_SPARE_PLANES = 4  # Beyond the most that a blend can need.
_NUDGE = 1e-5  # The relative change of a price from which H is measured.
_JUMP = 0.05  # A pair whose powers then change by this share has met a kink, and adds nothing to H.


class Bundle(NamedTuple):
    """Up to C planes over up to D prices. H ties the source's price to each relay's, and is otherwise diagonal."""

    plans: AllocationBatch  # (C, N): the responses
    profit: Floats  # (C,)
    slack: Floats  # (C, D)
    curvature: Floats  # (D,): the diagonal of H
    coupling: Floats  # (D,): the source's row of H
    stiffness: Floats  # (D,): the diagonal of P
    room: Floats  # (D,): the most that each price may fall in one step
    root: Floats  # (D,): one over the diagonal of the Cholesky factor of H + P
    programme: Quadratic  # the step's dual, with a variable for each price's floor and then for each plane


@allocator
def new_bundle(most_prices: int, size: int) -> Bundle:
    """Allocate a bundle, for `clear` to empty."""
    n_planes = most_prices + _SPARE_PLANES
    shape = (n_planes, size)
    return Bundle(
        plans=AllocationBatch(np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape), np.empty(shape)),
        profit=np.zeros(n_planes),
        slack=np.empty((n_planes, most_prices)),
        curvature=np.zeros(most_prices),
        coupling=np.zeros(most_prices),
        stiffness=np.zeros(most_prices),
        room=np.zeros(most_prices),
        root=np.zeros(most_prices),
        programme=new_quadratic(most_prices + n_planes, most_prices, most_prices),
    )


@formula
def weight_of(bundle: Bundle, plane: int) -> float:
    """Give a response's weight in the blend."""
    return float(bundle.programme.z[bundle.programme.first_blended + plane])


@leaf
def clear(bundle: Bundle) -> None:
    """Drop every plane."""
    fill(bundle.profit, _EMPTY)
    for i in range(bundle.programme.z.size):
        bundle.programme.z[i] = 0.0
        bundle.programme.cost[i] = np.inf


@leaf
def _measure_slack(region: Region, bundle: Bundle, plane: int) -> None:
    slack, n_limits = bundle.slack[plane], n_limits_of(region)
    relay, x, y = bundle.plans.relay[plane], bundle.plans.source_power[plane], bundle.plans.relay_power[plane]
    for j in range(n_limits):
        slack[j] = 1.0
    for n in range(relay.size):
        slack[SOURCE_LIMIT] -= x[n]
        slack[SOURCE_LIMIT + 1 + relay[n]] -= y[n]
    for constraint in range(n_cardinalities_of(region)):
        counted = 0
        for n in range(relay.size):
            counted += counts(region, constraint, relay[n], y[n])
        slack[n_limits + constraint] = region.side[constraint] * (region.quota[constraint] - counted)


@leaf
def add_plane(region: Region, bundle: Bundle, plan: Plan, profit: float) -> None:
    """Add a response, in an empty place or in that of the lowest plane outside the blend."""
    cost = bundle.programme.cost[bundle.programme.first_blended :]
    plane, highest_cost = 0, -np.inf
    for other in range(cost.size):
        if weight_of(bundle, other) == 0.0 and cost[other] > highest_cost:
            plane, highest_cost = other, cost[other]
    cost[plane] = 0.0
    bundle.profit[plane] = profit
    for n in range(plan.relay.size):
        bundle.plans.pairing[plane, n] = plan.pairing[n]
        bundle.plans.relay[plane, n] = plan.relay[n]
        bundle.plans.source_power[plane, n] = plan.source_power[n]
        bundle.plans.relay_power[plane, n] = plan.relay_power[n]
    _measure_slack(region, bundle, plane)


@leaf
def keep_allowed(region: Region, bundle: Bundle) -> int:
    """Carry the responses that a new region allows over to it, and return how many they are."""
    plans, n_kept = bundle.plans, 0
    for plane in range(bundle.profit.size):
        for n in range(plans.relay.shape[1] if bundle.profit[plane] != _EMPTY else 0):
            k, m, y = plans.relay[plane, n], plans.pairing[plane, n], plans.relay_power[plane, n]
            if y > 0.0 and (y > region.most[k] or min(region.snr[FIRST_HOP, k, n], region.snr[SECOND_HOP, k, m]) == 0):
                bundle.profit[plane] = _EMPTY
        if bundle.profit[plane] == _EMPTY:
            bundle.programme.z[bundle.programme.first_blended + plane] = 0.0
            bundle.programme.cost[bundle.programme.first_blended + plane] = np.inf
        else:
            _measure_slack(region, bundle, plane)
            n_kept += 1
    return n_kept


@leaf
def measure_curvature(region: Region, prices: Floats, plan: Plan, bundle: Bundle) -> None:
    """Set H from how the powers of the response to `prices` fall when those rise a little."""
    for j in range(bundle.curvature.size):
        bundle.curvature[j] = bundle.coupling[j] = 0.0
    for n in range(plan.relay.size):
        k, x, y = plan.relay[n], plan.source_power[n], plan.relay_power[n]
        if k == NO_RELAY or x * y == 0.0:
            continue
        _, a, b, source_price, relay_price = pair_of(prices, k, plan.first_snr[n], plan.second_snr[n])
        dearer_source = best_use(region, prices, Pair(k, a, b, source_price * (1.0 + _NUDGE), relay_price))
        dearer_relay = best_use(region, prices, Pair(k, a, b, source_price, relay_price * (1.0 + _NUDGE)))
        if x - dearer_source.x < _JUMP * x and y - dearer_relay.y < _JUMP * y:
            source_term = max(x - dearer_source.x, 0.0) / (_NUDGE * source_price)
            relay_term = max(y - dearer_relay.y, 0.0) / (_NUDGE * relay_price)
            cross_term = max(y - dearer_source.y, 0.0) / (_NUDGE * source_price)
            bundle.curvature[SOURCE_LIMIT] += source_term
            bundle.curvature[SOURCE_LIMIT + 1 + k] += relay_term
            bundle.coupling[SOURCE_LIMIT + 1 + k] += min(cross_term, math.sqrt(source_term * relay_term))


@leaf
def _factorise(bundle: Bundle, n_prices: int) -> None:
    """Set `root`. The source's price is eliminated last, so that the factor has no more entries than H."""
    source_pivot = bundle.curvature[SOURCE_LIMIT]
    for j in range(SOURCE_LIMIT + 1, n_prices):
        bundle.root[j] = 1.0 / math.sqrt(bundle.curvature[j] + bundle.stiffness[j])
        source_pivot -= (bundle.coupling[j] * bundle.root[j]) ** 2
    bundle.root[SOURCE_LIMIT] = 1.0 / math.sqrt(max(source_pivot, 0.0) + bundle.stiffness[SOURCE_LIMIT])


@leaf
def _whiten(bundle: Bundle, n_prices: int, scale: float, gradient: Floats, vector: Floats) -> None:
    """Write a gradient in the coordinates in which H + P is the identity, times `scale`. The arrays may be one."""
    source_entry = gradient[SOURCE_LIMIT]
    for j in range(SOURCE_LIMIT + 1, n_prices):
        source_entry -= bundle.coupling[j] * bundle.root[j] ** 2 * gradient[j]
        vector[j] = scale * bundle.root[j] * gradient[j]
    vector[SOURCE_LIMIT] = scale * bundle.root[SOURCE_LIMIT] * source_entry


@leaf
def suggest(region: Region, bundle: Bundle, prices: Floats, bound: float, trial: Floats) -> float:
    """Write the next prices to `trial`, from those that proved `bound`. Return how far the planes fall below it."""
    programme, n_prices = bundle.programme, n_prices_of(region)
    first_plane, scale = programme.first_blended, 1.0 / math.sqrt(bound)  # The programme counts in shares of the bound.
    _factorise(bundle, n_prices)
    for j in range(first_plane):
        programme.cost[j] = bundle.room[j] / bound if j < n_prices else np.inf
        if j < n_prices:
            for other in range(n_prices):
                programme.vectors[j, other] = -1.0 if other == j else 0.0
            _whiten(bundle, n_prices, scale, programme.vectors[j], programme.vectors[j])
    for plane in range(bundle.profit.size):
        if bundle.profit[plane] != _EMPTY:
            height = bundle.profit[plane]
            for j in range(n_prices):
                height += (prices[j] - region.cost[j]) * bundle.slack[plane, j]
            programme.cost[first_plane + plane] = max(1.0 - height / bound, 0.0)
            _whiten(bundle, n_prices, scale, bundle.slack[plane], programme.vectors[first_plane + plane])
    optimise(programme, n_prices)

    source_step = -programme.total[SOURCE_LIMIT] * bundle.root[SOURCE_LIMIT] / scale
    for j in range(n_prices):
        step = -bundle.root[j] * (programme.total[j] / scale + bundle.coupling[j] * bundle.root[j] * source_step)
        trial[j] = max(prices[j] + max(step, -bundle.room[j]), region.cost[j])
    fall = 0.0
    for j in range(n_prices):
        fall += programme.total[j] ** 2
    for i in range(programme.z.size):
        if programme.z[i] > 0.0:
            fall += programme.z[i] * programme.cost[i]
    return fall * bound
