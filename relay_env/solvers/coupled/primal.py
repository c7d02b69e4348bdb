"""From prices to feasible powers, for pairs that are held fixed."""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.rates import AF
from relay_env.solvers.coupled.dual import minimise
from relay_env.solvers.coupled.master import Master, new_master
from relay_env.solvers.coupled.problem import Plan, Problem, add_up_usage, choose_powers, new_plan, plan_nats
from relay_env.solvers.oracle.price_search import is_closed
from relay_env.types import Floats

_FEW_PAIRS = 6  # Up to here, `af` tries every set of pairs that could be on.


class Workshop(NamedTuple):
    """The plan being worked on, the best one so far, and scratch space."""

    trial: Plan
    best: Plan
    record: Floats  # (1,): the best plan's nats
    master: Master
    blend: Floats  # (2, B·N)
    prices: Floats  # (L,)
    sums: Floats  # (3, L)


@kernel
def new_workshop(size: int, n_limits: int, rounds: int) -> Workshop:
    """Allocate a workshop for `size` pairs."""
    record, blend, prices, sums = np.zeros(1), np.zeros((2, size)), np.zeros(n_limits), np.zeros((3, n_limits))
    record[0] = -1.0
    return Workshop(new_plan(size), new_plan(size), record, new_master(n_limits, rounds), blend, prices, sums)


@leaf
def _spend_limits(plan: Plan, usage: Floats) -> None:
    """Scale each payer's powers to its limit."""
    add_up_usage(plan, usage)
    for i in range(plan.power.shape[1]):
        for hop in range(2):
            if plan.power[hop, i] > 0.0:
                plan.power[hop, i] /= usage[hop * plan.picks[2, i]]


@leaf
def _ascend(plan: Plan, sums: Floats) -> None:
    """Under `af` and separate limits, water-fill one hop against the other in turn. Each is a concave problem."""
    level, spent, slope = sums[0], sums[1], sums[2]
    for _ in range(100):
        before = plan_nats(plan, np.int64(AF))  # type: ignore[arg-type]
        for hop in range(2):
            for j in range(level.size):
                level[j] = 0.0
            for i in range(plan.power.shape[1]):  # Start from the highest level, where every pair asks for enough.
                own, other = plan.snr[hop, i], plan.snr[1 - hop, i] * plan.power[1 - hop, i]
                if own * other * plan.power[hop, i] > 0.0:
                    held, j = 1.0 + own * plan.power[hop, i], hop * plan.picks[2, i]
                    level[j] = max(level[j], held * (held + other) / (own * other))
            for _ in range(30):
                for j in range(level.size):
                    spent[j] = slope[j] = 0.0
                for i in range(plan.power.shape[1]):
                    own, other = plan.snr[hop, i], plan.snr[1 - hop, i] * plan.power[1 - hop, i]
                    j = hop * plan.picks[2, i]
                    excess = own * other * level[j] - 1.0 - other
                    root = math.sqrt(other * other + 4.0 * own * other * level[j])
                    plan.power[hop, i] = 2.0 * excess / (own * (root + other + 2.0)) if excess > 0.0 else 0.0
                    spent[j] += plan.power[hop, i]
                    slope[j] += other / root if excess > 0.0 else 0.0
                error = 0.0
                for j in range(level.size):
                    if slope[j] > 0.0:
                        error = max(error, abs(spent[j] - 1.0))
                        level[j] = max(level[j] + (1.0 - spent[j]) / slope[j], 0.3 * level[j])
                    elif level[j] > 0.0:
                        level[j], error = 2.0 * level[j], 1.0
                if error < 1e-4:
                    break
            _spend_limits(plan, spent)
        if plan_nats(plan, np.int64(AF)) <= before * (1.0 + 1e-9):  # type: ignore[arg-type]
            break


@leaf
def _offer(shop: Workshop, model: int) -> None:
    """Make the trial's powers feasible, improve them, and keep the plan if it is the best."""
    trial, best = shop.trial, shop.best
    _spend_limits(trial, shop.sums[0])
    for stage in range(2 if model == AF and shop.prices.size > 1 else 1):
        if stage:
            _ascend(trial, shop.sums)
        nats = plan_nats(trial, model)
        if nats > shop.record[0]:
            shop.record[0] = nats
            for i in range(trial.power.shape[1]):
                for row in range(2):
                    best.picks[row, i], best.power[row, i] = trial.picks[row, i], trial.power[row, i]


@leaf
def fit_powers(problem: Problem, shop: Workshop, prices: Floats) -> float:
    """Find the best powers for the trial's pairs, starting from `prices`. Return a proved bound on their nats.

    Where the rate is concave, the blend of the cutting planes' columns is optimal. Under `af` the columns may differ
    in which pairs are on, so each is tried as well.
    """
    trial, master, blend, model = shop.trial, shop.master, shop.blend, problem.block.model
    size = blend.shape[1]
    for j in range(prices.size):
        shop.prices[j] = prices[j]
    bound = minimise(problem, trial, master, shop.prices, size < 0, shop.record[0])
    if is_closed(bound, shop.record[0]):
        return bound
    for i in range(size):
        blend[0, i] = blend[1, i] = 0.0
    for row in range(master.basis.size):
        if master.basis[row] > prices.size:
            choose_powers(trial, master.origin[master.basis[row]], model)
            for i in range(size):
                for hop in range(2):
                    blend[hop, i] += master.weight[row] * trial.power[hop, i]
    for i in range(size):
        trial.power[0, i], trial.power[1, i] = blend[0, i], blend[1, i]
    _offer(shop, model)
    for row in range(master.basis.size if model == AF else 0):
        if master.basis[row] > prices.size and not is_closed(bound, shop.record[0]):
            choose_powers(trial, master.origin[master.basis[row]], model)
            _offer(shop, model)
    for on in range(1, 2**size if model == AF and size <= _FEW_PAIRS else 0):
        if not is_closed(bound, shop.record[0]):
            for i in range(size):
                trial.power[0, i] = trial.power[1, i] = on >> i & 1
            _offer(shop, model)
    return bound
