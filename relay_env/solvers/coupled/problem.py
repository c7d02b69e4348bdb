"""A coupled problem, and the best response to its prices. Powers are shares of their payer's limit."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.rates import RATE_PER_NAT, pair_costs, pair_rate, split_power
from relay_env.solvers.oracle.pair import best_between, peak_power
from relay_env.solvers.oracle.relaxation import Block, Choice, Quota, link_loss, relax
from relay_env.types import Floats, Integers


class Problem(NamedTuple):
    """B blocks that share L limits, and the space to solve them in."""

    snr: Floats  # (B, 2, K, N): each link's SNR at its payer's whole limit
    payer: Integers  # (K,): the limit that relay k draws on; the source draws on limit 0
    block: Block
    choice: Choice


class Plan(NamedTuple):
    """An allocation for all blocks. Pair i is first-hop subchannel i % N of block i // N."""

    picks: Integers  # (3, B·N): pairing, relay, and the relay's payer
    snr: Floats  # (2, B·N): of the pair's two links
    power: Floats  # (2, B·N): the source's and the relay's


@kernel
def new_plan(size: int) -> Plan:
    """Allocate a plan."""
    return Plan(np.zeros((3, size), np.int64), np.zeros((2, size)), np.zeros((2, size)))


@leaf
def set_pair(problem: Problem, plan: Plan, i: int, m: int, k: int) -> None:
    """Send pair i through relay k on second-hop subchannel m."""
    b, n = divmod(i, problem.snr.shape[3])
    plan.picks[0, i], plan.picks[1, i], plan.picks[2, i] = m, k, problem.payer[k]
    plan.snr[0, i], plan.snr[1, i] = problem.snr[b, 0, k, n], problem.snr[b, 1, k, m]


@leaf
def price_pair(a: float, b: float, source_price: float, relay_price: float, model: int) -> tuple[float, float, float]:
    """Give a pair's best value, x and y. Dividing each gain by its price leaves a pair at a common price of one."""
    a, b = a / source_price, b / relay_price
    c, q = pair_costs(link_loss(a), link_loss(b), model)
    cost, nats = best_between(c, q, 1.0, peak_power(c, q, 1.0), 0.0, np.inf)
    x, y = split_power(a, b, cost, model)
    return nats - cost, x / source_price, y / relay_price


@leaf
def choose_pairs(problem: Problem, prices: Floats, plan: Plan, warm: bool) -> float:
    """Give the plan the best pairing and relays at these prices, and return a proved bound on their value."""
    snr, block, choice, total = problem.snr, problem.block, problem.choice, 0.0
    n_blocks, _, n_relays, size = snr.shape
    for b in range(n_blocks):
        for k in range(n_relays):
            for n in range(size):
                block.loss[0, k, n] = link_loss(snr[b, 0, k, n] / prices[0])
                block.loss[1, k, n] = link_loss(snr[b, 1, k, n] / prices[problem.payer[k]])
        total += relax(block, 1.0, Quota(0.0, 0.0), warm and n_blocks == 1, choice)[1]
        for n in range(size):
            set_pair(problem, plan, b * size + n, choice.pairing[n], choice.relay[n])
    return total


@leaf
def choose_powers(plan: Plan, prices: Floats, model: int) -> float:
    """Give the plan's pairs their best powers at these prices, and return their value."""
    total = 0.0
    for i in range(plan.power.shape[1]):
        value, x, y = price_pair(plan.snr[0, i], plan.snr[1, i], prices[0], prices[plan.picks[2, i]], model)
        plan.power[0, i], plan.power[1, i] = x, y
        total += value
    return total


@leaf
def add_up_usage(plan: Plan, usage: Floats) -> None:
    """Write how much of each limit the plan uses."""
    for limit in range(usage.size):
        usage[limit] = 0.0
    for i in range(plan.power.shape[1]):
        usage[0] += plan.power[0, i]
        usage[plan.picks[2, i]] += plan.power[1, i]


@leaf
def plan_nats(plan: Plan, model: int) -> float:
    """Add up ln(1 + SNR) over the plan's pairs."""
    rate = 0.0
    for i in range(plan.power.shape[1]):
        rate += pair_rate(plan.snr[0, i] * plan.power[0, i], plan.snr[1, i] * plan.power[1, i], model)
    return rate / RATE_PER_NAT
