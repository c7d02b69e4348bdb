"""The best allocation of a block when energy has a price: the most rate less payments, within the limits.

A battery's price stands for what its energy could earn later. Where the best response would take more than a limit
allows, that limit gets a surcharge, its Lagrange multiplier, and pairs move to the relays that can pay. The search for
the surcharges is that of `dual`, with the given prices as `Problem.base_price`.
"""

from typing import NamedTuple

import numpy as np

from relay_env.batches import AllocationBatch, new_allocations
from relay_env.jit import kernel, leaf
from relay_env.limits import LEAST_USAGE, SOURCE_LIMIT, Limits, add_up_usage, limit_of_relay, limits_of_relays
from relay_env.rates import RATE_PER_NAT, amplifies_noise
from relay_env.solvers.bounds import is_dead
from relay_env.solvers.coupled.batch import snr_at_limits
from relay_env.solvers.coupled.dual import FIXED_PAIRS, FREE_PAIRS, minimise
from relay_env.solvers.coupled.master import Master, is_slack, new_master, rounds_for
from relay_env.solvers.coupled.primal import Workspace, blend_columns, incumbent_of, keep_if_better, new_workspace
from relay_env.solvers.coupled.problem import Problem, choose_pairs, choose_powers, plan_nats
from relay_env.solvers.oracle.batch import solve_shared
from relay_env.solvers.oracle.block import FREE_PAIRING, new_block, new_choice
from relay_env.solvers.oracle.demand import demand_at
from relay_env.solvers.oracle.relaxation import WARM_START
from relay_env.types import Floats

_TOLERANCE = 3e-4  # Of the profit. This runs at every step of a training, and each further digit adds a third.
_FIRST_SURCHARGE = 1e-6  # As a share of the price: most limits that have a price do not bind.
_MOST_PRICE = 1e100  # In nats for a whole limit. No gain within the limits makes energy worth this.
_LEAST_PRICE = 1e-100  # A shared limit's price is kept above this, since gains are divided by it.


class PricedSolution(NamedTuple):
    """The outcome for B blocks."""

    allocation: AllocationBatch
    price: Floats  # (B, L): with any surcharge, which makes it what one more unit of each limit is worth


def solve_at_prices(gains: Floats, prices: Floats, limits: Limits, model: int) -> PricedSolution:
    """Maximise the sum rate less `prices` (B, L) times the power spent, for `gains` (B, 2, K, N) within `limits`.

    Prices are in bit/s/Hz for a unit of power. One of zero spends its limit in full, and an infinite one nothing.
    """
    power = np.where(np.isinf(prices), 0.0, limits.power)
    prices = np.where(power > 0, prices, 0.0)
    if not limits.per_node:
        demand = demand_at(gains, np.maximum(prices, _LEAST_PRICE), model)
        binds = (demand > power) | (prices == 0)
        shared = solve_shared(gains, np.where(binds, power, demand).ravel(), model)
        return PricedSolution(shared.allocation, np.where(binds, np.maximum(shared.price, prices), prices))
    allocation = new_allocations(len(gains), gains.shape[-1])
    base_prices = np.minimum(prices * power / RATE_PER_NAT, _MOST_PRICE)
    snr, surcharges = snr_at_limits(gains, power, limits.per_node), np.zeros(power.shape)
    _solve_each(snr, model, limits.per_node, base_prices, surcharges, allocation)
    allocation.source_power[:] *= power[:, SOURCE_LIMIT, None]
    paying = limits_of_relays(gains.shape[2], limits.per_node)[allocation.relay]
    allocation.relay_power[:] *= np.take_along_axis(power, paying, axis=1)
    surcharges = np.divide(RATE_PER_NAT * surcharges, power, out=np.zeros(power.shape), where=power > 0)
    return PricedSolution(allocation, prices + surcharges)


@leaf
def _offer(problem: Problem, space: Workspace) -> None:
    """Scale the trial's powers down to the limits, or up to one that is free, and keep it if it profits most."""
    plan, scale = space.trial, space.levels.spent
    add_up_usage(plan.relay, plan.source_power, plan.relay_power, problem.per_node, scale)
    payment = 0.0
    for j in range(scale.size):
        usage = scale[j]
        scale[j] = 1.0 / usage if usage > 1.0 or (usage > LEAST_USAGE and problem.base_price[j] == 0.0) else 1.0
        payment += problem.base_price[j] * usage * scale[j]
    for n in range(plan.relay.size):
        plan.source_power[n] *= scale[SOURCE_LIMIT]
        plan.relay_power[n] *= scale[limit_of_relay(plan.relay[n], problem.per_node)]
    keep_if_better(space, plan_nats(plan, problem.model) - payment)


@leaf
def _fit_powers(problem: Problem, space: Workspace, surcharges: Floats) -> None:
    """Offer the best powers for the trial's pairs."""
    master = space.master
    for j in range(surcharges.size):
        space.prices[j] = surcharges[j]
    minimise(problem, space.trial, master, space.prices, FIXED_PAIRS, incumbent_of(space), _TOLERANCE)
    blend_columns(problem, space)
    _offer(problem, space)
    if amplifies_noise(problem.model):  # The rate is not concave, so one of the blend's parts may be better.
        for column in master.basis:
            if not is_slack(master, column):
                choose_powers(problem, master.prices[column], space.trial)
                _offer(problem, space)


@leaf
def _solve_block(problem: Problem, space: Workspace, master: Master, surcharges: Floats) -> None:
    """Leave the best plan in the workspace."""
    size, n_limits = space.trial.relay.size, surcharges.size
    for j in range(n_limits):  # At high SNR each pair pays one nat, and a free limit's users pay their part of that.
        free_price = size / (2.0 if j == SOURCE_LIMIT else 2.0 * n_limits)
        surcharges[j] = _FIRST_SURCHARGE * problem.base_price[j] if problem.base_price[j] > 0.0 else free_price
    bound = minimise(problem, space.trial, master, surcharges, FREE_PAIRS, 0.0, _TOLERANCE)
    space.incumbent[()] = -np.inf
    choose_pairs(problem, surcharges, space.trial, WARM_START)
    choose_powers(problem, surcharges, space.trial)
    _offer(problem, space)
    if incumbent_of(space) < (1.0 - 2.0 * _TOLERANCE) * bound:
        _fit_powers(problem, space, surcharges)
    for column in master.basis:
        if not is_slack(master, column) and incumbent_of(space) < (1.0 - 2.0 * _TOLERANCE) * bound:
            choose_pairs(problem, master.prices[column], space.trial, WARM_START)
            _fit_powers(problem, space, surcharges)


@kernel
def _solve_each(
    snr: Floats, model: int, per_node: bool, base_prices: Floats, surcharges: Floats, allocation: AllocationBatch
) -> None:
    """Fill `surcharges` (B, L) and `allocation`, whose powers are shares of their limits. `snr` is as in `Problem`."""
    n_blocks, _, n_relays, size = snr.shape
    n_limits = base_prices.shape[1]
    space = new_workspace(size, n_limits, rounds_for(n_limits))
    master = new_master(n_limits, rounds_for(n_limits))
    for i in range(n_blocks):
        for n in range(size):
            allocation.pairing[i, n] = n
            allocation.relay[i, n] = 0
            allocation.source_power[i, n] = allocation.relay_power[i, n] = 0.0
        if is_dead(snr[i]):  # As when every battery is empty.
            continue
        block_space = new_block(n_relays, size, model, FREE_PAIRING)
        problem = Problem(snr[i : i + 1], model, per_node, base_prices[i], block_space, new_choice(size))
        _solve_block(problem, space, master, surcharges[i])
        if incumbent_of(space) > 0.0:
            for n in range(size):
                allocation.pairing[i, n] = space.best.pairing[n]
                allocation.relay[i, n] = space.best.relay[n]
                allocation.source_power[i, n] = space.best.source_power[n]
                allocation.relay_power[i, n] = space.best.relay_power[n]
