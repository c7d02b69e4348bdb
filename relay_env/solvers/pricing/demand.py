"""How much power a block asks for at given prices: the powers that maximise the Lagrangian, Eq. 17.

Where each limit has a price of its own, dividing each gain by the price that its sender pays gives the problem of
`relaxation` at a price of one.
"""

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.jit.vector_math import fill
from relay_env.link.limits import SOURCE_LIMIT, limit_of_relay, limits_of_relays
from relay_env.link.rates import RATE_PER_NAT, split_power
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats
from relay_env.solvers.pricing.block import FREE_PAIRING, Block, Choice, link_loss, new_block, new_choice
from relay_env.solvers.pricing.pair import pair_nats
from relay_env.solvers.pricing.relaxation import COLD_START, NO_CARDINALITY, UNIT_PRICE, relax


@leaf
def respond(gains: Floats, price: float, warm: bool, block: Block, choice: Choice) -> float:
    """Fill `choice` with the best allocation of `gains` (2, K, N) at a price, and return a bound on its value.

    Powers are in the caller's unit, and the value in bit/s/Hz. `warm` is as in `relax`.
    """
    _, n_relays, size = gains.shape
    unit = RATE_PER_NAT / price  # The power that costs one nat. In this unit the price is one.
    for hop in range(2):
        for k in range(n_relays):
            for n in range(size):
                block.loss[hop, k, n] = link_loss(gains[hop, k, n] * unit)
    nats = relax(block, UNIT_PRICE, NO_CARDINALITY, warm, choice).bound
    for n in range(size):
        choice.power[n] *= unit
    return RATE_PER_NAT * nats


@kernel
def demand_at(gains: Floats, prices: Floats, model: int) -> Floats:
    """Give the demand (B, J) of `gains` (B, 2, K, N) at each of `prices` (B, J). A row of zero prices gives zeros."""
    n_blocks, _, n_relays, size = gains.shape
    block = new_block(n_relays, size, model, FREE_PAIRING)
    choice = new_choice(size)
    demand = np.zeros(prices.shape)
    for i in range(n_blocks):
        if not prices[i, 0] > 0.0:
            continue
        for j in range(prices.shape[1]):
            respond(gains[i], prices[i, j], j > 0, block, choice)
            for n in range(size):
                demand[i, j] += choice.power[n]
    return demand


def snr_at_limits(gains: Floats, limits: Floats, per_node: bool) -> Floats:
    """Give each link's SNR if its sender spent its whole limit there, for `gains` (B, 2, K, N) and `limits` (L,)."""
    snr = np.empty(gains.shape)
    snr[:, FIRST_HOP] = gains[:, FIRST_HOP] * limits[SOURCE_LIMIT]
    snr[:, SECOND_HOP] = gains[:, SECOND_HOP] * limits[limits_of_relays(gains.shape[2], per_node), None]
    return snr


@leaf
def set_losses(snr: Floats, prices: Floats, per_node: bool, block: Block) -> None:
    """Make `block` the problem of `snr` (2, K, N) at `prices` (L,), with payments in the place of powers."""
    _, n_relays, size = snr.shape
    for k in range(n_relays):
        relay_price = prices[limit_of_relay(k, per_node)]
        for n in range(size):
            block.loss[FIRST_HOP, k, n] = link_loss(snr[FIRST_HOP, k, n] / prices[SOURCE_LIMIT])
            block.loss[SECOND_HOP, k, n] = link_loss(snr[SECOND_HOP, k, n] / relay_price)


@kernel
def best_responses(
    snr: Floats, model: int, per_node: bool, prices: Floats, most_payment: Floats, nats: Floats, usage: Floats
) -> float:
    """Write what each block of `snr` (T, 2, K, N) earns, `nats` (T,), and its `usage` (T, L), at its `prices` (T, L).

    No pair pays more than its block's `most_payment` (T,). Return a proved bound on the total of all blocks' nats
    less their payments.
    """
    n_blocks, _, n_relays, size = snr.shape
    block = new_block(n_relays, size, model, FREE_PAIRING)
    choice = new_choice(size)
    total = 0.0
    for t in range(n_blocks):
        set_losses(snr[t], prices[t], per_node, block)
        fill(block.high, most_payment[t])
        total += relax(block, UNIT_PRICE, NO_CARDINALITY, COLD_START, choice).bound
        nats[t] = 0.0
        fill(usage[t], 0.0)
        for n in range(size):
            k = choice.relay[n]
            relay_limit = limit_of_relay(k, per_node)
            a = snr[t, FIRST_HOP, k, n] / prices[t, SOURCE_LIMIT]
            b = snr[t, SECOND_HOP, k, choice.pairing[n]] / prices[t, relay_limit]
            source_payment, relay_payment = split_power(model, a, b, choice.power[n])
            nats[t] += pair_nats(choice.c[n], choice.q[n], choice.power[n])
            usage[t, SOURCE_LIMIT] += source_payment / prices[t, SOURCE_LIMIT]
            usage[t, relay_limit] += relay_payment / prices[t, relay_limit]
    return total
