"""How much power a block asks for at given prices: the total that maximises the Lagrangian, Eq. 17."""

import numpy as np

from relay_env.jit import kernel
from relay_env.rates import RATE_PER_NAT
from relay_env.solvers.oracle.block import FREE_PAIRING, link_loss, new_block, new_choice
from relay_env.solvers.oracle.relaxation import NO_CARDINALITY, relax
from relay_env.types import Floats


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
            unit = RATE_PER_NAT / prices[i, j]  # The power that costs one nat. In this unit the price is one.
            for hop in range(2):
                for k in range(n_relays):
                    for n in range(size):
                        block.loss[hop, k, n] = link_loss(gains[i, hop, k, n] * unit)
            relax(block, 1.0, NO_CARDINALITY, j > 0, choice)
            for n in range(size):
                demand[i, j] += choice.power[n] * unit
    return demand
