"""How much power a block asks for at given prices: the powers that maximise the Lagrangian, Eq. 17."""

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Floats
from relay_env.solvers.pricing.block import FREE_PAIRING, Block, Choice, link_loss, new_block, new_choice
from relay_env.solvers.pricing.relaxation import NO_CARDINALITY, UNIT_PRICE, relax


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
