"""Make a plan's powers feasible, and under `af` with a limit on each node climb from there to a local optimum.

That rate is not concave. With one hop's powers held, though, the other hop's problem is, so the two hops are
water-filled in turn. A pair that is off stays off.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.limits import PER_NODE, SOURCE_LIMIT, limit_of_relay, scale_to_limits
from relay_env.solvers.coupled.problem import Plan, plan_nats
from relay_env.types import FIRST_HOP, Floats

_MAX_SWEEPS, _LEAST_RISE = 100, 1e-9  # Water-filling the two hops ends after this many turns, or this relative rise.
_MAX_NEWTON_STEPS = 30  # On a water level. A handful is usual.
_SPENT_CLOSELY = 1e-4  # Scaling takes up the rest, at a cost in rate that is the square of this.
_STEEPEST_FALL = 0.3  # One step leaves at least this share of a water level, which keeps it positive.


class Levels(NamedTuple):
    """Scratch space. Every array has shape (L,)."""

    whole_limits: Floats  # ones, since powers are shares
    level: Floats
    spent: Floats
    slope: Floats  # of what is spent, in the level


@allocator
def new_levels(n_limits: int) -> Levels:
    """Allocate the scratch space."""
    whole_limits = np.zeros(n_limits)
    for j in range(n_limits):
        whole_limits[j] = 1.0
    return Levels(whole_limits, np.zeros(n_limits), np.zeros(n_limits), np.zeros(n_limits))


@leaf
def make_feasible(plan: Plan, per_node: bool, space: Levels) -> None:
    """Scale the plan's powers, so that each limit that it draws on is spent in full."""
    scale_to_limits(plan.relay, plan.source_power, plan.relay_power, per_node, space.whole_limits, space.spent)


@leaf
def _water_fill(plan: Plan, space: Levels, hop: int) -> None:
    """Under Eq. 1, give one hop of the plan its best powers for the other's, with a water level for each limit.

    A pair with the gain g on this hop and the SNR Y on the other has the marginal rate gY / ((1 + gp)(1 + gp + Y)).
    Setting it to one over the level gives a quadratic in p. Newton's method moves each level until its limit is spent.
    """
    level, spent, slope = space.level, space.spent, space.slope
    if hop == FIRST_HOP:
        gain, power, other_gain, other_power = plan.first_snr, plan.source_power, plan.second_snr, plan.relay_power
    else:
        gain, power, other_gain, other_power = plan.second_snr, plan.relay_power, plan.first_snr, plan.source_power
    for j in range(level.size):
        level[j] = 0.0
    for i in range(power.size):  # Start from the highest level of any pair, where every pair asks for enough.
        j = SOURCE_LIMIT if hop == FIRST_HOP else limit_of_relay(plan.relay[i], PER_NODE)
        other_snr = other_gain[i] * other_power[i]
        if gain[i] * other_snr * power[i] > 0.0:
            received = 1.0 + gain[i] * power[i]
            level[j] = max(level[j], received * (received + other_snr) / (gain[i] * other_snr))
    for _ in range(_MAX_NEWTON_STEPS):
        for j in range(level.size):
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
            if slope[j] > 0.0:
                error = max(error, abs(spent[j] - 1.0))
                level[j] = max(level[j] + (1.0 - spent[j]) / slope[j], _STEEPEST_FALL * level[j])
            elif level[j] > 0.0:  # The last step switched all of this limit's pairs off.
                level[j] *= 2.0
                error = 1.0
        if error < _SPENT_CLOSELY:
            break


@leaf
def climb(plan: Plan, model: int, nats: float, space: Levels) -> float:
    """Improve the powers of a feasible plan that earns `nats`, and return what it then earns."""
    for _ in range(_MAX_SWEEPS):
        before = nats
        for hop in range(2):
            _water_fill(plan, space, hop)
            make_feasible(plan, PER_NODE, space)
        nats = plan_nats(plan, model)
        if nats <= before * (1.0 + _LEAST_RISE):
            break
    return nats
