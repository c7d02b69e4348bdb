"""Choose the pairing and the relays for given powers.

With the powers of each first-hop subchannel fixed, the pair (n, m) simply takes the relay with the highest rate, and
the pairing is a linear assignment on those rates (Eq. 13).
"""

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.link.batches import AllocationBatch
from relay_env.link.rates import pair_rate, split_power
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.solvers.numerics.assignment import assign, guess_potentials, new_matching


@leaf
def _rate_pairs(
    gains: Floats, source_power: Floats, relay_power: Floats, model: int, resplit: bool, rates: Floats, relays: Integers
) -> None:
    """Write each pair's best rate and relay, (N, N). Row n keeps its powers, or with `resplit` only their sum."""
    _, n_relays, size = gains.shape
    for n in range(size):
        for m in range(size):
            rates[n, m] = -1.0
            for k in range(n_relays):
                a, b = gains[FIRST_HOP, k, n], gains[SECOND_HOP, k, m]
                x, y = source_power[n], relay_power[n]
                if resplit:
                    x, y = split_power(model, a, b, x + y)
                rate = pair_rate(model, a * x, b * y)
                if rate > rates[n, m]:
                    rates[n, m] = rate
                    relays[n, m] = k


@kernel
def choose_best_pairs(gains: Floats, allocation: AllocationBatch, model: int, resplit: bool) -> None:
    """Overwrite the allocation's pairing and relays with the best for its powers, on `gains` (B, 2, K, N).

    With `resplit`, pairs are rated at the best split of their power. The allocation's powers stay as they are.
    """
    size = gains.shape[-1]
    matching = new_matching(size)
    rates = np.empty((size, size))
    relays = np.empty((size, size), np.int64)
    for i in range(len(gains)):
        _rate_pairs(gains[i], allocation.source_power[i], allocation.relay_power[i], model, resplit, rates, relays)
        guess_potentials(rates, matching, 0.0)
        assign(rates, matching, size, 0.0)
        for n in range(size):
            m = matching.column_of[n]
            allocation.pairing[i, n] = m
            allocation.relay[i, n] = relays[n, m]


def rate_pairs(gains: Floats, pair_power: float, model: int) -> tuple[Floats, Integers]:
    """Give the best rate and relay of each pair of one block, (N, N), at the best split of `pair_power`."""
    size = gains.shape[-1]
    half = np.full(size, pair_power / 2)
    rates = np.empty((size, size))
    relays = np.empty((size, size), np.int64)
    _rate_pairs(gains, half, half, model, True, rates, relays)
    return rates, relays
