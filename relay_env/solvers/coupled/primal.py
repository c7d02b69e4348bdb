"""Primal recovery: from prices to feasible powers, for pairs that are held fixed.

Where the rate is concave, the master's blend of its columns is feasible and optimal. Under `af` it is not concave, so
the blend is only a start. With one hop's powers held, though, the other hop's problem is concave, and water-filling
the two in turn climbs to a local optimum. Several starts are tried, which differ in the pairs that are on.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.limits import SOURCE_LIMIT, limit_of_relay, scale_to_limits
from relay_env.rates import amplifies_noise
from relay_env.solvers.bounds import is_closed
from relay_env.solvers.coupled.dual import DUAL_SOLVED, FIXED_PAIRS, minimise
from relay_env.solvers.coupled.master import Master, is_slack, new_master
from relay_env.solvers.coupled.problem import Plan, Problem, choose_powers, new_plan, plan_nats
from relay_env.types import FIRST_HOP, Floats

_FEW_PAIRS = 6  # Up to here, `af` tries every set of pairs that could be on: 63 of them.
_MAX_SWEEPS, _LEAST_RISE = 100, 1e-9  # Water-filling the two hops ends after this many turns, or this relative rise.
_MAX_NEWTON_STEPS = 30  # On a water level. A handful is usual.
_SPENT_CLOSELY = 1e-4  # Scaling takes up the rest, at a cost in rate that is the square of this.
_STEEPEST_FALL = 0.3  # One step leaves at least this share of a water level, which keeps it positive.


class Workspace(NamedTuple):
    """The plan being worked on, the best one so far, and scratch space."""

    trial: Plan
    best: Plan
    incumbent: Floats  # (): the best plan's nats, in an array so that callees can raise it
    master: Master
    source_blend: Floats  # (B·N,)
    relay_blend: Floats  # (B·N,)
    whole_limits: Floats  # (L,): ones, since powers are shares
    prices: Floats  # (L,), as are the rest
    level: Floats
    spent: Floats
    slope: Floats


@allocator
def new_workspace(n_pairs: int, n_limits: int, rounds: int) -> Workspace:
    """Allocate a workspace whose incumbent any plan beats."""
    incumbent = np.zeros(())
    incumbent[()] = -1.0
    whole_limits = np.zeros(n_limits)
    for j in range(n_limits):
        whole_limits[j] = 1.0
    return Workspace(
        trial=new_plan(n_pairs),
        best=new_plan(n_pairs),
        incumbent=incumbent,
        master=new_master(n_limits, rounds),
        source_blend=np.zeros(n_pairs),
        relay_blend=np.zeros(n_pairs),
        whole_limits=whole_limits,
        prices=np.zeros(n_limits),
        level=np.zeros(n_limits),
        spent=np.zeros(n_limits),
        slope=np.zeros(n_limits),
    )


@formula
def incumbent_of(space: Workspace) -> float:
    """Give the best plan's nats."""
    return float(space.incumbent[()])


@leaf
def _make_feasible(problem: Problem, space: Workspace) -> None:
    plan = space.trial
    scale_to_limits(plan.relay, plan.source_power, plan.relay_power, problem.per_node, space.whole_limits, space.spent)


@leaf
def _water_fill(problem: Problem, space: Workspace, hop: int) -> None:
    """Under Eq. 1, give one hop of the trial its best powers for the other's, with a water level for each limit.

    A pair with the gain g on this hop and the SNR Y on the other has the marginal rate gY / ((1 + gp)(1 + gp + Y)).
    Setting it to one over the level gives a quadratic in p. Newton's method moves each level until its limit is spent.
    """
    plan, level, spent, slope = space.trial, space.level, space.spent, space.slope
    if hop == FIRST_HOP:
        gain, power, other_gain, other_power = plan.first_snr, plan.source_power, plan.second_snr, plan.relay_power
    else:
        gain, power, other_gain, other_power = plan.second_snr, plan.relay_power, plan.first_snr, plan.source_power
    for j in range(level.size):
        level[j] = 0.0
    for i in range(power.size):  # Start from the highest level of any pair, where every pair asks for enough.
        j = SOURCE_LIMIT if hop == FIRST_HOP else limit_of_relay(plan.relay[i], problem.per_node)
        other_snr = other_gain[i] * other_power[i]
        if gain[i] * other_snr * power[i] > 0.0:
            received = 1.0 + gain[i] * power[i]
            level[j] = max(level[j], received * (received + other_snr) / (gain[i] * other_snr))
    for _ in range(_MAX_NEWTON_STEPS):
        for j in range(level.size):
            spent[j] = slope[j] = 0.0
        for i in range(power.size):
            j = SOURCE_LIMIT if hop == FIRST_HOP else limit_of_relay(plan.relay[i], problem.per_node)
            other_snr = other_gain[i] * other_power[i]
            excess = gain[i] * other_snr * level[j] - 1.0 - other_snr
            root = math.sqrt(other_snr * other_snr + 4.0 * gain[i] * other_snr * level[j])
            power[i] = 2.0 * excess / (gain[i] * (root + other_snr + 2.0)) if excess > 0.0 else 0.0
            spent[j] += power[i]
            slope[j] += other_snr / root if excess > 0.0 else 0.0
        error = 0.0
        for j in range(level.size):
            if slope[j] > 0.0:
                error = max(error, abs(spent[j] - 1.0))
                level[j] = max(level[j] + (1.0 - spent[j]) / slope[j], _STEEPEST_FALL * level[j])
            elif level[j] > 0.0:  # The last step switched all of this limit's pairs off.
                level[j] *= 2.0
                error = 1.0
        if error < _SPENT_CLOSELY:
            break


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
    _make_feasible(problem, space)
    nats = plan_nats(space.trial, problem.model)
    keep_if_better(space, nats)
    if not (amplifies_noise(problem.model) and problem.per_node):
        return
    for _ in range(_MAX_SWEEPS):
        before = nats
        for hop in range(2):
            _water_fill(problem, space, hop)
            _make_feasible(problem, space)
        nats = plan_nats(space.trial, problem.model)
        if nats <= before * (1.0 + _LEAST_RISE):
            break
    keep_if_better(space, nats)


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
