"""Choose the pairing and the relays for given powers."""

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.rates import pair_rate, split_power
from relay_env.solvers.oracle.assignment import assign, guess_prices, new_matching
from relay_env.types import Floats, Integers


@leaf
def _rate_pairs(gains: Floats, powers: Floats, model: int, resplit: bool, rates: Floats, relays: Integers) -> None:
    """Write each pair's best rate and relay, (N, N). Row n keeps its powers, or with `resplit` only their sum."""
    for n in range(rates.shape[0]):
        for m in range(rates.shape[1]):
            rates[n, m] = -1.0
            for k in range(gains.shape[1]):
                a, b, x, y = gains[0, k, n], gains[1, k, m], powers[0, n], powers[1, n]
                if resplit:
                    x, y = split_power(a, b, x + y, model)
                rate = pair_rate(a * x, b * y, model)
                if rate > rates[n, m]:
                    rates[n, m], relays[n, m] = rate, k


@kernel
def pair_best(gains: Floats, powers: Floats, model: int, resplit: bool) -> Integers:
    """Give the picks (B, 2, N) with the highest sum rate for `gains` (B, 2, K, N) at `powers` (B, 2, N)."""
    size = gains.shape[3]
    picks, matching = np.empty(powers.shape, np.int64), new_matching(size)
    rates, relays = np.empty((size, size)), np.empty((size, size), np.int64)
    for i in range(len(gains)):
        _rate_pairs(gains[i], powers[i], model, resplit, rates, relays)
        guess_prices(rates, matching, 0.0)
        assign(rates, matching, size, 0.0)
        for n in range(size):
            picks[i, 0, n], picks[i, 1, n] = matching.column_of[n], relays[n, matching.column_of[n]]
    return picks


def rate_pairs(gains: Floats, powers: Floats, model: int) -> tuple[Floats, Integers]:
    """Give one block's best rate and relay for each pair, (N, N), at the best split of each row's power."""
    rates, relays = np.empty((gains.shape[-1],) * 2), np.empty((gains.shape[-1],) * 2, np.int64)
    _rate_pairs(gains, powers, model, True, rates, relays)
    return rates, relays
