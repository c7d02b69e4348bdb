"""ESM (Section 5.1): list every pairing and every choice of relays, and give each its best powers."""

import itertools
import math

import numpy as np

from relay_env.solvers.exact import solve_powers
from relay_env.types import Allocation, Floats, Solution

MAX_SCHEMES = 1_000_000
_CHUNK = 4096


def check_enumerable(n_relays: int, n_subchannels: int) -> None:
    """Refuse a size with too many schemes to list."""
    digits = (math.lgamma(n_subchannels + 1) + n_subchannels * math.log(n_relays)) / math.log(10)
    if digits > math.log10(MAX_SCHEMES):
        raise ValueError(
            f"Exhaustive search at K={n_relays}, N={n_subchannels} would list N!·K^N = 10^{digits:.1f} schemes, and "
            f"its limit is {MAX_SCHEMES:,}. Use method='oracle', which proves the same optimum."
        )


def esm(gains: Floats, budget: float, model: int) -> Solution:
    """Solve one block of `gains` (2, K, N)."""
    _, n_relays, n = gains.shape
    pairings = np.array(list(itertools.permutations(range(n))))
    relays = np.array(list(itertools.product(range(n_relays), repeat=n)))
    count = len(pairings) * len(relays)
    leaders, bound = [], 0.0
    for start in range(0, count, _CHUNK):
        pairing, relay = np.divmod(np.arange(start, min(start + _CHUNK, count)), len(relays))
        picks = np.stack((pairings[pairing], relays[relay]), axis=1)
        copies = np.broadcast_to(gains, (len(picks), *gains.shape))
        _, powers, totals = solve_powers(copies, picks, np.full(len(picks), budget), model)
        best, bound = totals[:, 0].argmax(), max(bound, totals[:, 1].max())
        leaders.append((totals[best, 0], totals[best, 2], Allocation(*picks[best], *powers[best])))
    rate, price, allocation = max(leaders, key=lambda leader: leader[0])
    return Solution(allocation, rate, bound, price)
