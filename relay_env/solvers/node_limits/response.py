"""The best response to given prices within a region, and the value of the dual function that it proves.

As in `pricing.relaxation`, each weight w_nm is at least its pair's value, and the potentials of the assignment certify
the sum. The cheapest weights that prove tight are used:

1. If no cardinality constraint charges a fee, the weights of that module, which ignore the caps on the powers.
2. The same for each relay by itself, less its fees, in loops that vectorise.
3. The values, one by one, for each relay that was assigned a pair worth less than its weight.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill, sort_descending
from relay_env.link.limits import PER_NODE, SOURCE_LIMIT
from relay_env.link.rates import amplifies_noise, pair_costs
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.solvers.node_limits.pair import Pair, Use, best_use
from relay_env.solvers.node_limits.plan import Plan, route
from relay_env.solvers.node_limits.region import (
    NO_RELAY,
    Region,
    fee,
    least_fee,
    limits_term,
    n_cardinalities_of,
    n_limits_of,
)
from relay_env.solvers.numerics.assignment import assign, best_profit
from relay_env.solvers.pricing.block import FREE_PAIRING, Block, Choice, new_block, new_choice
from relay_env.solvers.pricing.demand import set_losses
from relay_env.solvers.pricing.pair import raise_to_values
from relay_env.solvers.pricing.relaxation import NO_CARDINALITY, UNIT_PRICE, WARM_START, relax

_TIE_SHARE = 1e-10  # Of all prices, spread over the rows. What a tie costs shows in the bound.
_VALUE_ERROR = 1e-11  # The relative error of a value from `pricing.pair`, with a margin.
_SUM_ERROR = 1e-14  # What rounding can take from one row's profit, as a share of the largest potential or fee.


class Weights(NamedTuple):
    """The space that a response is found in."""

    block: Block  # with the weights and their assignment
    choice: Choice
    relay: Integers  # (N, N): whose weight each is
    is_exact: Integers  # (K,): whether a relay's pairs are valued one by one
    by_gain: Integers  # (K, N): each relay's second-hop subchannels, strongest first
    ceiling: Floats  # (N,): scratch for one row of one relay


@allocator
def new_weights(n_relays: int, size: int, model: int) -> Weights:
    """Allocate the space."""
    return Weights(
        block=new_block(n_relays, size, model, FREE_PAIRING),
        choice=new_choice(size),
        relay=np.empty((size, size), np.int64),
        is_exact=np.zeros(n_relays, np.int64),
        by_gain=np.zeros((n_relays, size), np.int64),
        ceiling=np.zeros(size),
    )


@leaf
def start_block(snr: Floats, space: Weights) -> None:
    """Prepare for the block `snr` (2, K, N), and forget all about the last."""
    for k in range(space.is_exact.size):
        space.is_exact[k] = False
        sort_descending(snr[SECOND_HOP, k], space.by_gain[k])
    fill(space.block.matching.potential, 0.0)


@formula
def pair_of(prices: Floats, relay: int, a: float, b: float) -> Pair:
    """Look up what a pair's senders pay."""
    return Pair(relay, a, b, prices[SOURCE_LIMIT], prices[SOURCE_LIMIT + 1 + relay])


@leaf
def _weigh_exactly(region: Region, prices: Floats, k: int, n: int, space: Weights) -> None:
    """Raise row n's weights to relay k's values. No pair is worth more than one with a stronger second hop."""
    weights, stronger = space.block.weights[n], np.inf
    for m in space.by_gain[k]:
        if min(space.ceiling[m], stronger) > weights[m]:
            b = region.snr[SECOND_HOP, k, m]
            value = best_use(region, prices, pair_of(prices, k, region.snr[FIRST_HOP, k, n], b)).value
            if b > 0.0:  # A subchannel that has been closed is out of its place in the order.
                stronger = value
            if value > weights[m]:
                weights[m] = value
                space.relay[n, m] = k


@leaf
def _weigh_relay(region: Region, prices: Floats, k: int, space: Weights) -> None:
    """Raise all weights to relay k's values, or to ceilings on them."""
    c, q, ceiling = space.block.c, space.block.q, space.ceiling
    size, second_loss = c.size, space.block.loss[SECOND_HOP, k]
    value_off, fee_on = -fee(region, prices, k, 0.0), least_fee(region, prices, k)
    least_loss = np.inf
    for m in range(size):
        least_loss = min(least_loss, second_loss[m])
    for n in range(size):
        first_loss = space.block.loss[FIRST_HOP, k, n]
        can_earn = first_loss * first_loss + least_loss * least_loss < 1.0
        if not can_earn and value_off <= 0.0 <= fee_on:
            continue
        for m in range(size):
            c[m], q[m] = pair_costs(region.model, first_loss, second_loss[m])
            ceiling[m] = 0.0
        if can_earn:
            raise_to_values(ceiling, c, q, UNIT_PRICE, amplifies_noise(region.model))
        for m in range(size):
            ceiling[m] = max(ceiling[m] - fee_on, value_off)
        if space.is_exact[k]:
            _weigh_exactly(region, prices, k, n, space)
            continue
        weights, relay = space.block.weights[n], space.relay[n]
        for m in range(size):
            is_better = ceiling[m] > weights[m]
            relay[m] = k if is_better else relay[m]
            weights[m] = ceiling[m] if is_better else weights[m]


@leaf
def _weigh(region: Region, prices: Floats, space: Weights) -> None:
    size = space.ceiling.size
    for n in range(size):
        for m in range(size):
            space.block.weights[n, m] = 0.0
            space.relay[n, m] = NO_RELAY
    for exactly in range(2):  # The quick relays come first, since their weights spare the others work.
        for k in range(space.is_exact.size):
            if space.is_exact[k] == exactly:
                _weigh_relay(region, prices, k, space)


@leaf
def use_pair(region: Region, prices: Floats, plan: Plan, n: int) -> float:
    """Give the plan's pair n its best powers, and return its value."""
    k = plan.relay[n]
    use = Use(value=0.0, x=0.0, y=0.0)
    if k != NO_RELAY:
        use = best_use(region, prices, pair_of(prices, k, plan.first_snr[n], plan.second_snr[n]))
    plan.source_power[n], plan.relay_power[n] = use.x, use.y
    return use.value


@leaf
def _meets_weights(region: Region, prices: Floats, tie_tolerance: float, space: Weights, plan: Plan) -> bool:
    """Give the plan's pairs their powers. Return False if a weight proves too high, and mark its relay as exact."""
    all_met = True
    for n in range(plan.relay.size):
        k, value = plan.relay[n], use_pair(region, prices, plan, n)
        excess = space.block.weights[n, plan.pairing[n]] - value
        if excess > 2.0 * (tie_tolerance + _VALUE_ERROR * abs(value)) and not space.is_exact[k]:
            space.is_exact[k] = True
            all_met = False
    if not all_met:  # At a low SNR such weights dwarf the values, and the potentials' rounding would hide those.
        fill(space.block.matching.potential, 0.0)
    return all_met


@leaf
def _heaviest_assignment(region: Region, prices: Floats, tie_tolerance: float, space: Weights, plan: Plan) -> float:
    """Fill the plan, and return a proved bound on the total value of any pairs."""
    size, weights, matching = plan.relay.size, space.block.weights, space.block.matching
    is_plain = n_cardinalities_of(region) == 0
    for is_exact in space.is_exact:
        is_plain &= not is_exact
    if is_plain:
        bound = relax(space.block, UNIT_PRICE, NO_CARDINALITY, WARM_START, space.choice).bound
        for n in range(size):
            m = space.choice.pairing[n]
            route(region.snr, plan, n, m, space.choice.relay[n] if weights[n, m] > 0.0 else NO_RELAY)
        if _meets_weights(region, prices, tie_tolerance, space, plan):
            return bound
    while True:
        _weigh(region, prices, space)
        assign(weights, matching, size, tie_tolerance)
        for n in range(size):
            route(region.snr, plan, n, matching.column_of[n], space.relay[n, matching.column_of[n]])
        if _meets_weights(region, prices, tie_tolerance, space, plan):
            break
    bound = largest_potential = 0.0
    for n in range(size):
        m = matching.column_of[n]
        potential = matching.potential[m]
        bound += potential + best_profit(weights[n], matching.potential, weights[n, m] - potential)
        largest_potential = max(largest_potential, abs(potential))
    return bound + _SUM_ERROR * size * largest_potential


@leaf
def _best_relays(region: Region, prices: Floats, plan: Plan) -> float:
    """Do `_heaviest_assignment` where each subchannel is forwarded on itself, so that only its relay is open."""
    total = 0.0
    for n in range(plan.relay.size):
        best_relay = NO_RELAY
        best = Use(value=0.0, x=0.0, y=0.0)
        for k in range(region.most.size):
            use = best_use(
                region, prices, pair_of(prices, k, region.snr[FIRST_HOP, k, n], region.snr[SECOND_HOP, k, n])
            )
            if use.value > best.value:
                best_relay, best = k, use
        route(region.snr, plan, n, n, best_relay)
        plan.source_power[n], plan.relay_power[n] = best.x, best.y
        total += best.value
    return total


@leaf
def respond(region: Region, prices: Floats, space: Weights, plan: Plan) -> float:
    """Fill the plan with the best response, and return a proved bound on the region."""
    size, n_limits = plan.relay.size, n_limits_of(region)
    bound = limits_term(region, prices)
    tie_tolerance = _TIE_SHARE * bound / size
    for constraint in range(n_cardinalities_of(region)):
        multiplier = prices[n_limits + constraint]
        bound += multiplier * (region.side[constraint] * region.quota[constraint] + _SUM_ERROR * size)
    if region.paired:
        return bound + _best_relays(region, prices, plan)
    set_losses(region.snr, prices, PER_NODE, space.block)
    return bound + _heaviest_assignment(region, prices, tie_tolerance, space, plan)
