"""How much power a block asks for at given prices."""

import numpy as np

from relay_env.jit import kernel
from relay_env.rates import RATE_PER_NAT
from relay_env.solvers.oracle.relaxation import Quota, link_loss, new_block, new_choice, relax
from relay_env.types import Floats


@kernel
def demand_at(gains: Floats, prices: Floats, model: int) -> Floats:
    """Give the total power that maximises Eq. 17 for `gains` (B, 2, K, N) at each of `prices` (B, J); 0 at price 0."""
    n_blocks, _, n_relays, size = gains.shape
    block, choice, demand = new_block(n_relays, size, model, size < 0), new_choice(size), np.zeros(prices.shape)
    for i in range(n_blocks):
        for j in range(prices.shape[1] if prices[i, 0] > 0.0 else 0):
            unit = RATE_PER_NAT / prices[i, j]  # The power that costs one nat.
            for hop in range(2):
                for k in range(n_relays):
                    for n in range(size):
                        block.loss[hop, k, n] = link_loss(gains[i, hop, k, n] * unit)
            relax(block, 1.0, Quota(0.0, 0.0), j > 0, choice)
            for n in range(size):
                demand[i, j] += choice.power[n] * unit
    return demand
