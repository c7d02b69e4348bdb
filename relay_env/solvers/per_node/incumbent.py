"""The incumbent: the best feasible allocation so far."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.limits import PER_NODE
from relay_env.solvers.coupled.climbing import Levels, make_feasible, new_levels
from relay_env.solvers.coupled.problem import Plan, new_plan, plan_nats
from relay_env.types import Floats


class Incumbent(NamedTuple):
    """The best plan, and the space to try others in."""

    best: Plan
    nats: Floats  # (), in an array so that callees can raise it
    trial: Plan
    levels: Levels


@allocator
def new_incumbent(n_limits: int, size: int) -> Incumbent:
    """Allocate an incumbent."""
    return Incumbent(new_plan(size), np.zeros(()), new_plan(size), new_levels(n_limits))


@formula
def nats_of(incumbent: Incumbent) -> float:
    """Give what the best plan earns."""
    return float(incumbent.nats[()])


@leaf
def _copy(source: Plan, target: Plan) -> None:
    for n in range(source.relay.size):
        target.pairing[n] = source.pairing[n]
        target.relay[n] = max(source.relay[n], 0)  # A pair that is off may have no relay.
        target.source_power[n] = source.source_power[n]
        target.relay_power[n] = source.relay_power[n]
        target.first_snr[n] = source.first_snr[n]
        target.second_snr[n] = source.second_snr[n]


@leaf
def keep_if_better(incumbent: Incumbent, nats: float) -> None:
    """Make the trial the best plan if its `nats` are more."""
    if nats > nats_of(incumbent):
        incumbent.nats[()] = nats
        _copy(incumbent.trial, incumbent.best)


@leaf
def offer(incumbent: Incumbent, plan: Plan, model: int) -> float:
    """Make the trial a copy of `plan` that is scaled to the limits, keep it if it is the best, and return its nats."""
    _copy(plan, incumbent.trial)
    make_feasible(incumbent.trial, PER_NODE, incumbent.levels)
    nats = plan_nats(incumbent.trial, model)
    keep_if_better(incumbent, nats)
    return nats
