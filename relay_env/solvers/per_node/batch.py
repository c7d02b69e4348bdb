"""Run the per-node oracle on a batch of valid blocks."""

import numpy as np

from relay_env.batches import SolutionBatch, new_solutions
from relay_env.solvers.oracle.batch import solve_shared
from relay_env.solvers.per_node.search import Effort, solve_blocks
from relay_env.solvers.threads import on_threads
from relay_env.types import Floats

# A response values K·N² pairs. A usual block may take about the first number of them, and a hard one the second.
_USUAL_PAIRS, _MOST_PAIRS = 15_000, 50_000_000
_FEWEST_RESPONSES, _MOST_RESPONSES = 30, 3000


def _effort_for(n_relays: int, size: int) -> Effort:
    pairs = n_relays * size**2
    usual = max(_USUAL_PAIRS // pairs, _FEWEST_RESPONSES)
    needed = max(_FEWEST_RESPONSES, n_relays**2 // 2)  # Many prices take many steps, whatever each costs.
    return Effort(usual, min(max(_MOST_PAIRS // pairs, needed), _MOST_RESPONSES))


def solve_per_node(gains: Floats, limits: Floats, model: int, threads: int = 1) -> SolutionBatch:
    """Solve each block of `gains` (B, 2, K, N) under its own `limits` (B, K + 1)."""
    gains, limits = np.ascontiguousarray(gains), np.ascontiguousarray(limits)
    n_blocks, _, n_relays, size = gains.shape
    effort = _effort_for(n_relays, size)
    # Pooling the limits can only raise the optimum, so the shared bound holds here too. Its price is the first guess.
    pooled = solve_shared(gains, limits.sum(axis=1), model, threads=threads)
    solutions = new_solutions(n_blocks, size, n_relays + 1)
    solutions.price[:] = pooled.price

    def work(blocks: slice) -> None:
        solve_blocks(gains[blocks], limits[blocks], model, effort, solutions.select(blocks))

    on_threads(work, n_blocks, threads)
    np.minimum(solutions.bound, pooled.bound, out=solutions.bound)
    return solutions
