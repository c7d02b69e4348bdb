"""Run the compiled oracle on a batch of valid blocks, on one thread or several."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from relay_env.solvers.oracle.shared_budget import solve_blocks
from relay_env.types import Floats, Integers

_CHUNKS_PER_THREAD = 8  # Blocks differ in cost, so a thread that ends early takes another chunk.


class Answers(NamedTuple):
    """Solutions for B blocks, in the layout that kernels use."""

    picks: Integers  # (B, 2, N): pairing and relay
    powers: Floats  # (B, 2, N): the source's and the relays'
    totals: Floats  # (B, 2 + prices): sum rate, bound, and then the prices


def new_answers(n_blocks: int, n_subchannels: int, n_prices: int = 1) -> Answers:
    """Allocate answers."""
    shape = (n_blocks, 2, n_subchannels)
    return Answers(np.empty(shape, np.int64), np.empty(shape), np.empty((n_blocks, 2 + n_prices)))


def default_max_nodes(n_relays: int, n_subchannels: int) -> int:
    """Allow fewer nodes where each costs more. Large blocks have small gaps to begin with."""
    return min(max(20_000_000 // (n_relays * n_subchannels**2), 50), 5000)


def on_threads(work: Callable[[slice], Any], n_blocks: int, threads: int) -> None:
    """Call `work` on slices that cover the batch."""
    if threads == 1 or n_blocks < 2:
        work(slice(None))
        return
    stride = -(-n_blocks // (threads * _CHUNKS_PER_THREAD))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, (slice(start, start + stride) for start in range(0, n_blocks, stride))))


def solve_shared(
    gains: Floats, budget: Floats, model: int, *, paired: bool = False, max_nodes: int | None = None, threads: int = 1
) -> Answers:
    """Solve `gains` (B, 2, K, N) at `budget` (B,). With `paired`, each n is forwarded on n."""
    gains, budget = np.ascontiguousarray(gains), np.ascontiguousarray(budget)
    n_blocks, _, n_relays, n_subchannels = gains.shape
    picks, powers, totals = answers = new_answers(n_blocks, n_subchannels)
    nodes = int(max_nodes or default_max_nodes(n_relays, n_subchannels))
    on_threads(
        lambda i: solve_blocks(gains[i], budget[i], model, paired, nodes, picks[i], powers[i], totals[i]),
        n_blocks,
        threads,
    )
    return answers


def solve_powers(gains: Floats, picks: Integers, budget: Floats, model: int) -> Answers:
    """OPA, Eq. 24: the best powers for the pairing and relays in `picks` (B, 2, N)."""
    block, pairing, relay = np.arange(len(gains))[:, None], picks[:, 0], picks[:, 1]
    paired = np.stack((gains[block, 0, relay, np.arange(gains.shape[-1])], gains[block, 1, relay, pairing]), axis=1)
    return solve_shared(paired[:, :, None], budget, model, paired=True)._replace(picks=picks)
