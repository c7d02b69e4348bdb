"""Minimise the dual over its prices by cutting planes."""

import numpy as np

from relay_env.jit import leaf
from relay_env.solvers.coupled.master import Master, optimise, restart
from relay_env.solvers.coupled.problem import Plan, Problem, add_up_usage, choose_pairs, choose_powers
from relay_env.solvers.oracle.price_search import is_closed
from relay_env.types import Floats

_PULL = 0.6  # Each round tries this far from the model's least point towards the best prices, which keeps all positive.


@leaf
def minimise(problem: Problem, plan: Plan, master: Master, prices: Floats, free: bool, incumbent: float) -> float:
    """Move `prices` to those with the least bound, and return it. Without `free`, the plan's pairs are held fixed.

    Stop early at a bound that `incumbent` meets. The master's basis is left holding the best blend.
    """
    n_limits, bound, column, shrink, pull = prices.size, np.inf, prices.size + 1, 1.0, _PULL
    restart(master)
    while column < master.nats.size:
        trial, usage, first = master.origin[column], master.usage[column], column == n_limits + 1
        total = 0.0
        for j in range(n_limits):
            total += prices[j]
        for j in range(n_limits):
            trial[j] = shrink * prices[j] if first else pull * prices[j] + (1.0 - pull) * max(master.dual[j], 0.0)
            trial[j] = max(trial[j], 1e-10 * shrink * total)
        proved = choose_pairs(problem, trial, plan, not first) if free else 0.0
        nats = choose_powers(plan, trial, problem.block.model)
        proved = max(proved, nats)
        add_up_usage(plan, usage)
        gain = nats - master.dual[n_limits]
        for j in range(n_limits):
            proved += trial[j]
            nats += trial[j] * usage[j]
            gain += (trial[j] - master.dual[j]) * usage[j]
        if proved < bound:
            bound = proved
            for j in range(n_limits):
                prices[j] = trial[j]
        if is_closed(bound, incumbent):
            break
        if first and nats == 0.0 and total > 1e-55:  # Nothing is worth buying yet.
            shrink = 0.25
            continue
        master.nats[column], usage[n_limits], shrink = nats, 1.0, 1.0
        column += 1
        blend = optimise(master, column)
        pull = _PULL if gain > 0.1 * (bound - blend) else 0.1 * pull + 0.01  # Step out if the cut taught little.
        if bound - blend <= 5e-7 * bound:
            break
    return bound
