"""Under `af`, improve a feasible plan's powers to a local optimum, by block coordinate ascent.

That rate is not concave. With one hop's powers held, though, the other hop's problem is, so the two hops are
water-filled in turn. A pair that is off stays off.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill
from relay_env.link.limits import PER_NODE, SOURCE_LIMIT, limit_of_relay
from relay_env.link.types import FIRST_HOP, Floats
from relay_env.solvers.node_limits.plan import Plan, make_feasible, plan_profit
from relay_env.solvers.node_limits.region import Region

_MAX_SWEEPS, _LEAST_RISE = 100, 1e-9  # Water-filling the two hops ends after this many turns, or this relative rise.
_MAX_NEWTON_STEPS = 30  # On a water level. A handful is usual.
_SPENT_CLOSELY = 1e-4  # Scaling takes up the rest, at a cost in rate that is the square of this.
_STEEPEST_FALL = 0.3  # One step leaves at least this share of a water level, which keeps it positive.


class Levels(NamedTuple):
    """Scratch space. Every array has shape (L,)."""

    level: Floats
    spent: Floats
    slope: Floats  # of what is spent, in the level


@allocator
def new_levels(n_limits: int) -> Levels:
    """Allocate the scratch space."""
    return Levels(level=np.zeros(n_limits), spent=np.zeros(n_limits), slope=np.zeros(n_limits))


@formula
def _highest_level(region: Region, limit: int) -> float:
    """Give the water level at which a limit's power earns just what it costs."""
    return 1.0 / region.cost[limit] if region.cost[limit] > 0.0 else np.inf


@leaf
def _water_fill(region: Region, plan: Plan, space: Levels, hop: int) -> None:
    """Under Eq. 1, give one hop of the plan its best powers for the other's, with a water level for each limit.

    A pair with the gain g on this hop and the SNR Y on the other has the marginal rate gY / ((1 + gp)(1 + gp + Y)).
    Setting it to one over the level gives a quadratic in p. Newton's method moves each level until its limit is spent,
    or more power would cost what it earns.
    """
    level, spent, slope = space.level, space.spent, space.slope
    if hop == FIRST_HOP:
        gain, power, other_gain, other_power = plan.first_snr, plan.source_power, plan.second_snr, plan.relay_power
    else:
        gain, power, other_gain, other_power = plan.second_snr, plan.relay_power, plan.first_snr, plan.source_power
    fill(level, 0.0)
    for i in range(power.size):  # Start from the highest level of any pair, where every pair asks for enough.
        j = SOURCE_LIMIT if hop == FIRST_HOP else limit_of_relay(plan.relay[i], PER_NODE)
        other_snr = other_gain[i] * other_power[i]
        if gain[i] * other_snr * power[i] > 0.0:
            received = 1.0 + gain[i] * power[i]
            level[j] = max(level[j], received * (received + other_snr) / (gain[i] * other_snr))
    for _ in range(_MAX_NEWTON_STEPS):
        for j in range(level.size):
            level[j] = min(level[j], _highest_level(region, j))
            spent[j] = slope[j] = 0.0
        for i in range(power.size):
            j = SOURCE_LIMIT if hop == FIRST_HOP else limit_of_relay(plan.relay[i], PER_NODE)
            other_snr = other_gain[i] * other_power[i]
            excess = gain[i] * other_snr * level[j] - 1.0 - other_snr
            root = math.sqrt(other_snr * other_snr + 4.0 * gain[i] * other_snr * level[j])
            power[i] = 2.0 * excess / (gain[i] * (root + other_snr + 2.0)) if excess > 0.0 else 0.0
            spent[j] += power[i]
            slope[j] += other_snr / root if excess > 0.0 else 0.0
        error = 0.0
        for j in range(level.size):
            if level[j] == _highest_level(region, j) and spent[j] <= 1.0:
                continue
            if slope[j] > 0.0:
                error = max(error, abs(spent[j] - 1.0))
                level[j] = max(level[j] + (1.0 - spent[j]) / slope[j], _STEEPEST_FALL * level[j])
            elif level[j] > 0.0:  # The last step switched all of this limit's pairs off.
                level[j] *= 2.0
                error = 1.0
        if error < _SPENT_CLOSELY:
            break


@leaf
def climb(region: Region, plan: Plan, profit: float, space: Levels) -> float:
    """Improve the powers of a feasible plan that has this `profit`, and return its new one."""
    for _ in range(_MAX_SWEEPS):
        before = profit
        for hop in range(2):
            _water_fill(region, plan, space, hop)
            make_feasible(region, plan, space.spent)
        profit = plan_profit(region, plan)
        if profit - before <= _LEAST_RISE * abs(before):
            break
    return profit
