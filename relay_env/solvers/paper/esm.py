"""ESM, the paper's exhaustive search (Section 5.1).

It lists all N!·K^N choices of a pairing and of relays, and gives each its best powers. The optimum is the best of
them, and the bound is the highest of their bounds.
"""

import itertools
import math

import numpy as np

from relay_env.link.types import Floats, Solution
from relay_env.solvers.shared_limit.batch import solve_powers

MAX_SCHEMES = 1_000_000
_CHUNK = 4096  # Schemes solved at once, which bounds the memory.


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
    leaders = []  # The best of each chunk.
    bound = 0.0
    for start in range(0, count, _CHUNK):
        schemes = np.arange(start, min(start + _CHUNK, count))
        pairing, relay = np.divmod(schemes, len(relays))
        copies = np.broadcast_to(gains, (schemes.size, *gains.shape))
        solved = solve_powers(copies, pairings[pairing], relays[relay], np.full(schemes.size, budget), model)
        leaders.append(solved.select([solved.sum_rate.argmax()]))
        bound = max(bound, solved.bound.max())
    best = max(leaders, key=lambda leader: leader.sum_rate.item())
    return Solution(best.allocation.block(0), best.sum_rate.item(), bound, best.price.item())
