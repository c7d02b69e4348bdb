"""Minimise the dual function over its L prices, by stabilised cutting planes.

The best response at any prices gives both a bound and a plane that lies below the dual function. The master finds the
least point of those planes. Jumping there would zigzag, so each round tries a point between it and the best prices so
far (Wentges, 1997). The search ends when the planes show that no prices can do much better.

Each plane is a column of the linear programme that `master` states.
"""

import numpy as np

from relay_env.jit import leaf
from relay_env.limits import add_up_usage
from relay_env.solvers.bounds import is_closed
from relay_env.solvers.coupled.master import Master, optimise, restart
from relay_env.solvers.coupled.problem import Plan, Problem, choose_pairs, choose_powers
from relay_env.types import Floats
from relay_env.vector_math import total_of

FIXED_PAIRS, FREE_PAIRS = False, True  # Values of `minimise`'s `free`.

_SMOOTHING = 0.6  # The weight of the best prices in the next trial. Any positive weight keeps all prices positive.
_USEFUL_CUT = 0.1  # A cut that takes less than this share off the model's gap taught little.
_SMOOTHING_DECAY, _SMOOTHING_FLOOR = 0.1, 0.01  # After such a cut, the next trial lies nearly at the least point.
_LEAST_PRICE_SHARE = 1e-10  # Of all prices together. A slack limit's price stops here, since gains are divided by it.
_IDLE_DISCOUNT = 0.25  # While nothing is worth buying, all prices fall by this factor.
_LOWEST_PRICE = 1e-55  # If nothing is bought even here, the SNRs are down at the floor of `link_loss`.
DUAL_SOLVED = 5e-7  # About half the tolerance on the gap, which leaves the other half to the primal.


@leaf
def minimise(
    problem: Problem, plan: Plan, master: Master, prices: Floats, free: bool, incumbent: float, tolerance: float
) -> float:
    """Move `prices` to those with the least bound, and return it. Without `free`, the plan's pairs are held fixed.

    Stop within the relative `tolerance` of the least bound, or at one that `incumbent` meets. The master's basis is
    left holding the best blend.
    """
    n_limits = prices.size
    first_column = column = master.basis.size
    bound = np.inf
    discount = 1.0
    smoothing = _SMOOTHING
    restart(master)
    while column < master.nats.size:
        trial, usage = master.prices[column], master.usage[column]
        is_first = column == first_column
        total_price = total_of(prices)
        for j in range(n_limits):
            if is_first:
                trial[j] = discount * prices[j]
            else:
                trial[j] = smoothing * prices[j] + (1.0 - smoothing) * max(master.dual[j], 0.0)
            trial[j] = max(trial[j], _LEAST_PRICE_SHARE * discount * total_price)

        value_bound = choose_pairs(problem, trial, plan, not is_first) if free else 0.0
        value = choose_powers(problem, trial, plan)
        add_up_usage(plan.relay, plan.source_power, plan.relay_power, problem.per_node, usage)
        dual = max(value_bound, value)  # Fixed pairs have only `value`. With the prices added below, this is D(ν).
        nats = value
        cut_depth = value - master.dual[n_limits]  # How far the new plane lies above the model's least point.
        for j in range(n_limits):
            dual += trial[j]
            nats += trial[j] * usage[j]
            cut_depth += (trial[j] - master.dual[j]) * usage[j]
        if dual < bound:
            bound = dual
            for j in range(n_limits):
                prices[j] = trial[j]
        if is_closed(bound, incumbent):
            break
        if is_first and nats == 0.0 and total_price > _LOWEST_PRICE:
            for j in range(n_limits):  # Even where rounding has kept the bound from falling, so that this ends.
                prices[j] = trial[j]
            discount = _IDLE_DISCOUNT
            continue

        discount = 1.0
        master.nats[column] = nats
        usage[n_limits] = 1.0  # The row that keeps the weights within one.
        column += 1
        model_gap = bound - optimise(master, column)
        if model_gap <= tolerance * bound:
            break
        useful = cut_depth > _USEFUL_CUT * model_gap
        smoothing = _SMOOTHING if useful else _SMOOTHING_DECAY * smoothing + _SMOOTHING_FLOOR
    return bound
