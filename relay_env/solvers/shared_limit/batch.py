"""Run the compiled oracle on a batch of valid blocks."""

import functools

import numpy as np

from relay_env.link.batches import SolutionBatch, new_solutions
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.solvers.shared_limit.branching import close_gap
from relay_env.solvers.shared_limit.search import solve_blocks
from relay_env.support.workers import on_threads

# A node of branch and bound values K·N² pairs. The default limit on nodes keeps a block's work near this many.
_PAIRS_TO_VALUE = 20_000_000
_FEWEST_NODES, _MOST_NODES = 50, 5000


@functools.cache
def default_max_nodes(n_relays: int, n_subchannels: int) -> int:
    """Allow fewer nodes where each costs more. Large blocks have small gaps to begin with."""
    affordable = _PAIRS_TO_VALUE // (n_relays * n_subchannels**2)
    return min(max(affordable, _FEWEST_NODES), _MOST_NODES)


def solve_shared(
    gains: Floats, budget: Floats, model: int, *, paired: bool = False, max_nodes: int | None = None, threads: int = 1
) -> SolutionBatch:
    """Solve `gains` (B, 2, K, N) at `budget` (B,). With `paired`, each n is forwarded on n."""
    gains, budget = np.ascontiguousarray(gains), np.ascontiguousarray(budget)
    n_blocks, _, n_relays, n_subchannels = gains.shape
    solutions = new_solutions(n_blocks, n_subchannels)
    nodes = int(max_nodes or default_max_nodes(n_relays, n_subchannels))

    if threads == 1:  # Slicing would add a tenth to the time of one small block.
        _fill(gains, budget, model, paired, nodes, solutions)
        return solutions

    def work(blocks: slice) -> None:
        _fill(gains[blocks], budget[blocks], model, paired, nodes, solutions.select(blocks))

    on_threads(work, n_blocks, threads)
    return solutions


def _fill(gains: Floats, budget: Floats, model: int, paired: bool, max_nodes: int, solutions: SolutionBatch) -> None:
    allocation, *totals = solutions
    while not solve_blocks(gains, budget, model, paired, max_nodes, close_gap.address, *allocation, *totals):
        close_gap.compile()


def solve_powers(gains: Floats, pairing: Integers, relay: Integers, budget: Floats, model: int) -> SolutionBatch:
    """OPA, Eq. 24: find the best powers for `gains` (B, 2, K, N), with `pairing` and `relay` (B, N) held fixed."""
    block = np.arange(len(gains))[:, None]
    a = gains[block, FIRST_HOP, relay, np.arange(gains.shape[-1])]
    b = gains[block, SECOND_HOP, relay, pairing]
    return solve_pairs(a, b, pairing, relay, budget, model)


def solve_pairs(a: Floats, b: Floats, pairing: Integers, relay: Integers, budget: Floats, model: int) -> SolutionBatch:
    """Do `solve_powers` for pairs whose gains a and b (B, N) have been looked up."""
    as_one_relay = np.stack((a, b), axis=1)[:, :, None]
    solutions = solve_shared(as_one_relay, budget, model, paired=True)
    solutions.allocation.pairing[:] = pairing
    solutions.allocation.relay[:] = relay
    return solutions
