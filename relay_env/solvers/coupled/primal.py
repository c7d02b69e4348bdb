"""Primal recovery: from prices to feasible powers, for pairs that are held fixed.

Where the rate is concave, the master's blend of its columns is feasible and optimal. Under `af` it is not concave, so
the blend is only a start for `climbing`. Several starts are tried, which differ in the pairs that are on.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.rates import amplifies_noise
from relay_env.solvers.bounds import is_closed
from relay_env.solvers.coupled.climbing import Levels, climb, make_feasible, new_levels
from relay_env.solvers.coupled.dual import DUAL_SOLVED, FIXED_PAIRS, minimise
from relay_env.solvers.coupled.master import Master, is_slack, new_master
from relay_env.solvers.coupled.problem import Plan, Problem, choose_powers, new_plan, plan_nats
from relay_env.types import Floats

_FEW_PAIRS = 6  # Up to here, `af` tries every set of pairs that could be on: 63 of them.


class Workspace(NamedTuple):
    """The plan being worked on, the best one so far, and scratch space."""

    trial: Plan
    best: Plan
    incumbent: Floats  # (): the best plan's nats, in an array so that callees can raise it
    master: Master
    source_blend: Floats  # (B·N,)
    relay_blend: Floats  # (B·N,)
    prices: Floats  # (L,)
    levels: Levels


@allocator
def new_workspace(n_pairs: int, n_limits: int, rounds: int) -> Workspace:
    """Allocate a workspace whose incumbent any plan beats."""
    incumbent = np.zeros(())
    incumbent[()] = -1.0
    return Workspace(
        trial=new_plan(n_pairs),
        best=new_plan(n_pairs),
        incumbent=incumbent,
        master=new_master(n_limits, rounds),
        source_blend=np.zeros(n_pairs),
        relay_blend=np.zeros(n_pairs),
        prices=np.zeros(n_limits),
        levels=new_levels(n_limits),
    )


@formula
def incumbent_of(space: Workspace) -> float:
    """Give the best plan's nats."""
    return float(space.incumbent[()])


@leaf
def keep_if_better(space: Workspace, nats: float) -> None:
    """Make the trial the best plan if its `nats` beat the incumbent's."""
    trial, best = space.trial, space.best
    if nats > incumbent_of(space):
        space.incumbent[()] = nats
        for i in range(trial.relay.size):
            best.pairing[i] = trial.pairing[i]
            best.relay[i] = trial.relay[i]
            best.source_power[i] = trial.source_power[i]
            best.relay_power[i] = trial.relay_power[i]


@leaf
def _offer(problem: Problem, space: Workspace) -> None:
    """Make the trial's powers feasible, improve them, and keep the plan if it is the best."""
    make_feasible(space.trial, problem.per_node, space.levels)
    nats = plan_nats(space.trial, problem.model)
    keep_if_better(space, nats)
    if amplifies_noise(problem.model) and problem.per_node:
        keep_if_better(space, climb(space.trial, problem.model, nats, space.levels))


@leaf
def blend_columns(problem: Problem, space: Workspace) -> None:
    """Give the trial the master's blend of powers. Columns are not stored, so each is worked out from its prices."""
    trial, master = space.trial, space.master
    for i in range(trial.relay.size):
        space.source_blend[i] = space.relay_blend[i] = 0.0
    for row in range(master.basis.size):
        if not is_slack(master, master.basis[row]):
            choose_powers(problem, master.prices[master.basis[row]], trial)
            for i in range(trial.relay.size):
                space.source_blend[i] += master.weight[row] * trial.source_power[i]
                space.relay_blend[i] += master.weight[row] * trial.relay_power[i]
    for i in range(trial.relay.size):
        trial.source_power[i] = space.source_blend[i]
        trial.relay_power[i] = space.relay_blend[i]


@leaf
def fit_powers(problem: Problem, space: Workspace, prices: Floats) -> float:
    """Find the best powers for the trial's pairs, starting from `prices`. Return a proved bound on their nats."""
    trial, master = space.trial, space.master
    n_pairs = trial.relay.size
    for j in range(prices.size):
        space.prices[j] = prices[j]
    bound = minimise(problem, trial, master, space.prices, FIXED_PAIRS, incumbent_of(space), DUAL_SOLVED)
    if is_closed(bound, incumbent_of(space)):
        return bound
    blend_columns(problem, space)
    _offer(problem, space)
    if not amplifies_noise(problem.model):
        return bound

    for column in master.basis:
        if not is_slack(master, column) and not is_closed(bound, incumbent_of(space)):
            choose_powers(problem, master.prices[column], trial)
            _offer(problem, space)
    if n_pairs <= _FEW_PAIRS:
        for pairs_on in range(1, 2**n_pairs):  # One bit for each pair.
            if is_closed(bound, incumbent_of(space)):
                break
            for i in range(n_pairs):
                trial.source_power[i] = trial.relay_power[i] = (pairs_on >> i) & 1
            _offer(problem, space)
    return bound
