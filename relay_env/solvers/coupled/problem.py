"""A coupled problem, and the best response to its prices. Powers are shares of the limit that they draw on."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.limits import SOURCE_LIMIT, limit_of_relay
from relay_env.rates import RATE_PER_NAT, pair_costs, pair_rate, split_power
from relay_env.solvers.oracle.block import Block, Choice, link_loss
from relay_env.solvers.oracle.pair import best_between, peak_power
from relay_env.solvers.oracle.relaxation import NO_CARDINALITY, relax
from relay_env.types import FIRST_HOP, SECOND_HOP, Floats, Integers


class Problem(NamedTuple):
    """B blocks that share L limits, and the space to relax one of them in."""

    snr: Floats  # (B, 2, K, N): each link's SNR if its sender spent the whole of its limit there
    model: int
    per_node: bool
    base_price: Floats  # (L,): what each limit costs to use, on top of the prices that enforce it; see `priced`
    block: Block
    choice: Choice


class Plan(NamedTuple):
    """An allocation for all blocks. Every array has shape (B·N,): pair i is subchannel i % N of block i // N."""

    pairing: Integers
    relay: Integers
    source_power: Floats
    relay_power: Floats
    first_snr: Floats  # the pair's two entries of `Problem.snr`
    second_snr: Floats


@allocator
def new_plan(n_pairs: int) -> Plan:
    """Allocate a plan."""
    return Plan(
        pairing=np.zeros(n_pairs, np.int64),
        relay=np.zeros(n_pairs, np.int64),
        source_power=np.zeros(n_pairs),
        relay_power=np.zeros(n_pairs),
        first_snr=np.zeros(n_pairs),
        second_snr=np.zeros(n_pairs),
    )


@formula
def set_pair(problem: Problem, plan: Plan, i: int, m: int, k: int) -> None:
    """Send pair i through relay k on second-hop subchannel m."""
    block, n = divmod(i, problem.snr.shape[-1])
    plan.pairing[i] = m
    plan.relay[i] = k
    plan.first_snr[i] = problem.snr[block, FIRST_HOP, k, n]
    plan.second_snr[i] = problem.snr[block, SECOND_HOP, k, m]


@formula
def price_of(problem: Problem, prices: Floats, limit: int) -> float:
    """Give all that a limit's user pays."""
    return float(problem.base_price[limit] + prices[limit])


@leaf
def price_pair(model: int, a: float, b: float, source_price: float, relay_price: float) -> tuple[float, float, float]:
    """Give a pair's best value, x and y. Dividing each gain by its price leaves a pair at a common price of one."""
    a, b = a / source_price, b / relay_price
    c, q = pair_costs(model, link_loss(a), link_loss(b))
    payment, nats = best_between(c, q, 1.0, peak_power(c, q, 1.0), 0.0, np.inf)
    source_payment, relay_payment = split_power(model, a, b, payment)
    return nats - payment, source_payment / source_price, relay_payment / relay_price


@leaf
def choose_pairs(problem: Problem, prices: Floats, plan: Plan, warm: bool) -> float:
    """Give the plan the best pairing and relays at these prices, and return a proved bound on their value."""
    snr, loss, choice = problem.snr, problem.block.loss, problem.choice
    n_blocks, _, n_relays, size = snr.shape
    source_price = price_of(problem, prices, SOURCE_LIMIT)
    bound = 0.0
    for block in range(n_blocks):
        for k in range(n_relays):
            relay_price = price_of(problem, prices, limit_of_relay(k, problem.per_node))
            for n in range(size):
                loss[FIRST_HOP, k, n] = link_loss(snr[block, FIRST_HOP, k, n] / source_price)
                loss[SECOND_HOP, k, n] = link_loss(snr[block, SECOND_HOP, k, n] / relay_price)
        bound += relax(problem.block, 1.0, NO_CARDINALITY, warm and n_blocks == 1, choice).bound
        for n in range(size):
            set_pair(problem, plan, block * size + n, choice.pairing[n], choice.relay[n])
    return bound


@leaf
def choose_powers(problem: Problem, prices: Floats, plan: Plan) -> float:
    """Give the plan's pairs their best powers at these prices, and return their value."""
    source_price = price_of(problem, prices, SOURCE_LIMIT)
    total = 0.0
    for i in range(plan.relay.size):
        relay_price = price_of(problem, prices, limit_of_relay(plan.relay[i], problem.per_node))
        value, x, y = price_pair(problem.model, plan.first_snr[i], plan.second_snr[i], source_price, relay_price)
        plan.source_power[i] = x
        plan.relay_power[i] = y
        total += value
    return total


@leaf
def plan_nats(plan: Plan, model: int) -> float:
    """Add up ln(1 + SNR) over the plan's pairs."""
    rate = 0.0
    for i in range(plan.relay.size):
        rate += pair_rate(model, plan.first_snr[i] * plan.source_power[i], plan.second_snr[i] * plan.relay_power[i])
    return rate / RATE_PER_NAT
