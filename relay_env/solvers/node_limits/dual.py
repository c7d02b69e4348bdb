"""Minimise a region's dual function, by the steps that `bundle` suggests."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.link.types import Floats
from relay_env.solvers.node_limits.bundle import Bundle, add_plane, keep_allowed, measure_curvature, new_bundle, suggest
from relay_env.solvers.node_limits.plan import Incumbent, Plan, new_plan, offer, plan_profit, profit_of
from relay_env.solvers.node_limits.region import Region, limits_term, n_limits_of, n_prices_of
from relay_env.solvers.node_limits.response import Weights, respond, use_pair

LOWEST_PRICE = 1e-100  # Gains are divided by prices, and below this the formulas of a pair could overflow.
_LEAST_PRICE_SHARE = 1e-12  # Of the bound. A slack limit's price stops here.
_STEEPEST_FALL = 0.2  # A price keeps this share in one step, and less if it is already small.
_SMALL_PRICE = 0.01  # As a share of an even split of the bound among the limits.
_TYPICAL_SHARE = 0.1  # Of what a pair earns. A price near zero moves as freely as one this large, so it can rise again.
_FIRST_STIFFNESS, _LEAST_STIFFNESS, _MOST_STIFFNESS = 0.3, 1e-4, 3.0
_STIFFEN, _RELAX = 2.0, 0.3  # The factors after a step that was too long, and after one that went as foreseen.
_AS_FORESEEN = 0.45  # Of the planes' fall. Newton's step on a quadratic achieves a half.
_MULTIPLIER_SCALE = 10.0  # A multiplier is expected to be about this many times the gap.
_STALE_CURVATURE = 0.05  # H is measured anew when a price has moved by this share.
_BASE_STEPS, _STEPS_PER_PRICE = 60, 10  # A guard: running out only leaves a looser bound.


class Goal(NamedTuple):
    """When to stop."""

    gap: float  # at a bound within this share of the incumbent
    gap_share: float  # or when the next step would take less than this share off the gap


class Dual(NamedTuple):
    """A search's state. Each array of prices has room for every multiplier."""

    prices: Floats  # the best so far
    trial: Floats
    measured_at: Floats  # where H was measured
    response: Plan
    bundle: Bundle


@allocator
def new_dual(most_prices: int, size: int) -> Dual:
    """Allocate a search."""
    return Dual(
        prices=np.zeros(most_prices),
        trial=np.zeros(most_prices),
        measured_at=np.zeros(most_prices),
        response=new_plan(size),
        bundle=new_bundle(most_prices, size),
    )


@leaf
def _respond_with_same_pairs(region: Region, prices: Floats, plan: Plan) -> float:
    """Do `respond` for a region with no constraints, in which the plan's pairs are held."""
    bound = limits_term(region, prices)
    for n in range(plan.relay.size):
        bound += use_pair(region, prices, plan, n)
    return bound


@leaf
def _limit_step(region: Region, dual: Dual, bound: float, gap: float, stiffness: float) -> None:
    """Set how far each price may fall, and how stiffly it moves."""
    prices, bundle, n_limits = dual.prices, dual.bundle, n_limits_of(region)
    typical = _TYPICAL_SHARE * bound / max(n_limits, dual.response.relay.size)
    least = max(_LEAST_PRICE_SHARE * bound, LOWEST_PRICE)
    for j in range(n_limits):
        kept = _STEEPEST_FALL * min(prices[j] * n_limits / (_SMALL_PRICE * bound), 1.0)
        bundle.room[j] = max(prices[j] - max(kept * prices[j], least, region.cost[j]), 0.0)
        bundle.stiffness[j] = stiffness / (prices[j] + typical)
    for j in range(n_limits, n_prices_of(region)):
        bundle.room[j] = prices[j]
        bundle.stiffness[j] = stiffness / (prices[j] + _MULTIPLIER_SCALE * gap)


@leaf
def _accept_trial(region: Region, dual: Dual) -> None:
    """Make the trial's prices the best."""
    has_moved = False
    for j in range(n_prices_of(region)):
        dual.prices[j] = dual.trial[j]
    for j in range(n_limits_of(region)):
        has_moved |= abs(dual.prices[j] - dual.measured_at[j]) > _STALE_CURVATURE * dual.prices[j]
    if has_moved:
        measure_curvature(region, dual.prices, dual.response, dual.bundle)
        for j in range(n_limits_of(region)):
            dual.measured_at[j] = dual.prices[j]


@leaf
def minimise(
    region: Region, dual: Dual, weights: Weights, same_pairs: bool, bound: float, goal: Goal, incumbent: Incumbent
) -> tuple[float, int]:
    """Lower `bound`, which holds at `dual.prices` or is infinite, and offer every response to the incumbent.

    Return the new bound, and the number of responses that it took.
    With `same_pairs`, the pairs of `dual.response` are held, and the bound is for them alone.
    """
    n_prices = n_prices_of(region)
    has_planes = keep_allowed(region, dual.bundle) > 0
    for j in range(n_prices):
        dual.trial[j] = dual.prices[j]
    stiffness = _FIRST_STIFFNESS
    fall = 0.0
    n_responses = 0
    while n_responses < _BASE_STEPS + _STEPS_PER_PRICE * n_prices:
        if has_planes:
            gap = bound - profit_of(incumbent)
            if gap <= goal.gap * profit_of(incumbent):
                break
            _limit_step(region, dual, bound, gap, stiffness)
            fall = suggest(region, dual.bundle, dual.prices, bound, dual.trial)
            if n_responses > 0 and not fall > goal.gap_share * gap:
                break
        if same_pairs:
            trial_bound = _respond_with_same_pairs(region, dual.trial, dual.response)
        else:
            trial_bound = respond(region, dual.trial, weights, dual.response)
        n_responses += 1
        add_plane(region, dual.bundle, dual.response, plan_profit(region, dual.response))
        offer(region, incumbent, dual.response)
        if has_planes and bound - trial_bound > _AS_FORESEEN * fall:
            stiffness = max(_RELAX * stiffness, _LEAST_STIFFNESS)
        elif trial_bound > bound + fall:
            stiffness = min(_STIFFEN * stiffness, _MOST_STIFFNESS)
        if trial_bound < bound:
            bound = trial_bound
            _accept_trial(region, dual)
        has_planes = True
    return bound, n_responses
