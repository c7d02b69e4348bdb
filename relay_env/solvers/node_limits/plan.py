"""A plan, which is an allocation in this solver's units, and the incumbent, which is the best feasible plan so far."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import log1p
from relay_env.link.limits import LEAST_USAGE, PER_NODE, SOURCE_LIMIT, add_up_usage, limit_of_relay
from relay_env.link.rates import pair_snr
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.solvers.node_limits.region import Region


class Plan(NamedTuple):
    """An allocation, feasible or not. Every array has shape (N,), and powers are shares of their limits."""

    pairing: Integers
    relay: Integers
    source_power: Floats
    relay_power: Floats
    first_snr: Floats  # the pair's two entries of `Region.snr`
    second_snr: Floats


class Incumbent(NamedTuple):
    """The best plan, and the space to try others in."""

    best: Plan
    profit: Floats  # (), in an array so that callees can raise it
    trial: Plan
    scale: Floats  # (L,): scratch


@allocator
def new_plan(size: int) -> Plan:
    """Allocate a plan."""
    return Plan(
        pairing=np.zeros(size, np.int64),
        relay=np.zeros(size, np.int64),
        source_power=np.zeros(size),
        relay_power=np.zeros(size),
        first_snr=np.zeros(size),
        second_snr=np.zeros(size),
    )


@allocator
def new_incumbent(n_limits: int, size: int) -> Incumbent:
    """Allocate an incumbent."""
    return Incumbent(best=new_plan(size), profit=np.zeros(()), trial=new_plan(size), scale=np.zeros(n_limits))


@formula
def route(snr: Floats, plan: Plan, n: int, m: int, k: int) -> None:
    """Send pair n through relay k, or `NO_RELAY`, on second-hop subchannel m."""
    plan.pairing[n] = m
    plan.relay[n] = k
    plan.first_snr[n] = snr[FIRST_HOP, max(k, 0), n]
    plan.second_snr[n] = snr[SECOND_HOP, max(k, 0), m]


@leaf
def plan_profit(region: Region, plan: Plan) -> float:
    """Add up ln(1 + SNR) over the plan's pairs, less what their powers cost."""
    profit = 0.0
    for n in range(plan.relay.size):
        x, y = plan.source_power[n], plan.relay_power[n]
        if y > 0.0:
            profit += log1p(pair_snr(region.model, plan.first_snr[n] * x, plan.second_snr[n] * y))
        profit -= region.cost[SOURCE_LIMIT] * x + region.cost[limit_of_relay(plan.relay[n], PER_NODE)] * y
    return profit


@formula
def profit_of(incumbent: Incumbent) -> float:
    """Give the best plan's profit."""
    return float(incumbent.profit[()])


@leaf
def make_feasible(region: Region, plan: Plan, scale: Floats) -> None:
    """Scale the powers down to a limit that they pass, and up to one that costs nothing. `scale` (L,) is scratch."""
    add_up_usage(plan.relay, plan.source_power, plan.relay_power, PER_NODE, scale)
    for j in range(scale.size):
        usage = scale[j]
        scale[j] = 1.0 / usage if usage > (1.0 if region.cost[j] > 0.0 else LEAST_USAGE) else 1.0
    for n in range(plan.relay.size):
        plan.source_power[n] *= scale[SOURCE_LIMIT]
        plan.relay_power[n] *= scale[limit_of_relay(plan.relay[n], PER_NODE)]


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
def keep_if_better(incumbent: Incumbent, profit: float) -> None:
    """Make the trial the best plan if its `profit` is higher."""
    if profit > profit_of(incumbent):
        incumbent.profit[()] = profit
        _copy(incumbent.trial, incumbent.best)


@leaf
def offer(region: Region, incumbent: Incumbent, plan: Plan) -> float:
    """Make the trial a feasible copy of `plan`, keep it if it is the best, and return its profit."""
    _copy(plan, incumbent.trial)
    make_feasible(region, incumbent.trial, incumbent.scale)
    profit = plan_profit(region, incumbent.trial)
    keep_if_better(incumbent, profit)
    return profit
