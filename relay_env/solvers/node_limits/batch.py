"""Solve a batch of valid blocks under per-node limits: as they are, for given pairs, or with a cost on power."""

import numpy as np

from relay_env.link.batches import AllocationBatch, SolutionBatch, new_solutions
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats
from relay_env.solvers.bounds import TOLERANCE
from relay_env.solvers.node_limits.search import Blocks, Effort, solve_blocks
from relay_env.solvers.shared_limit.batch import solve_shared
from relay_env.support.workers import on_threads

# A response values K·N² pairs. A usual block may take about the first number of them, and a hard one the second.
_USUAL_PAIRS, _MOST_PAIRS = 15_000, 50_000_000
_FEWEST_RESPONSES, _MOST_RESPONSES = 30, 3000
# With a cost, the search runs at every step of a training, and proves no ceiling. It stops at this share of the profit.
_PRICED_GAP = 6e-4
_PRICED_EFFORT = 2  # Its most responses, as a multiple of the usual number.


def _effort_for(n_relays: int, size: int) -> Effort:
    pairs = n_relays * size**2
    needed = max(_FEWEST_RESPONSES, n_relays**2 // 2)  # Many prices take many steps, whatever each costs.
    return Effort(
        gap=TOLERANCE,
        usual=max(_USUAL_PAIRS // pairs, _FEWEST_RESPONSES),
        most=min(max(_MOST_PAIRS // pairs, needed), _MOST_RESPONSES),
    )


def solve_per_node(
    gains: Floats, limits: Floats, model: int, *, paired: bool = False, threads: int = 1
) -> SolutionBatch:
    """Solve each block of `gains` (B, 2, K, N) under its `limits` (B, K + 1). With `paired`, n is forwarded on n."""
    gains, limits = np.ascontiguousarray(gains), np.ascontiguousarray(limits)
    n_blocks, _, n_relays, size = gains.shape
    effort = _effort_for(n_relays, size)
    # Pooling the limits can only raise the optimum, so the shared bound holds here too. Its price is the first guess.
    pooled = solve_shared(gains, limits.sum(axis=1), model, paired=paired, threads=threads)
    solutions = new_solutions(n_blocks, size, n_relays + 1)
    solutions.price[:] = pooled.price
    no_costs = np.zeros(limits.shape)

    def work(some: slice) -> None:
        solve_blocks(Blocks(gains[some], limits[some], no_costs[some], model, paired), effort, solutions.select(some))

    on_threads(work, n_blocks, threads)
    np.minimum(solutions.bound, pooled.bound, out=solutions.bound)
    return solutions


def solve_node_powers(gains: Floats, pairs: AllocationBatch, limits: Floats, model: int) -> SolutionBatch:
    """Do `solve_per_node` with the pairing and the relays of `pairs` held fixed."""
    renumbered = gains.copy()
    renumbered[:, SECOND_HOP] = np.take_along_axis(gains[:, SECOND_HOP], pairs.pairing[:, None], axis=-1)
    is_chosen = pairs.relay[:, None] == np.arange(gains.shape[2])[:, None]
    solutions = solve_per_node(renumbered * is_chosen[:, None], limits, model, paired=True)
    allocation = solutions.allocation
    is_idle = allocation.relay != pairs.relay  # Any other relay has no gain there, so such a pair earns nothing.
    allocation.source_power[is_idle] = allocation.relay_power[is_idle] = 0.0
    allocation.pairing[:] = pairs.pairing
    allocation.relay[:] = pairs.relay
    return solutions


def solve_with_costs(gains: Floats, limits: Floats, costs: Floats, model: int) -> SolutionBatch:
    """Do `solve_per_node` for the most rate less `costs` (B, K + 1) times the power that each node spends."""
    n_blocks, _, n_relays, size = gains.shape
    exact = _effort_for(n_relays, size)
    effort = Effort(gap=_PRICED_GAP, usual=exact.usual, most=min(_PRICED_EFFORT * exact.usual, exact.most))
    solutions = new_solutions(n_blocks, size, n_relays + 1)
    solutions.price[:] = np.where(costs > 0, costs, _guess_price(gains, limits))
    solve_blocks(Blocks(gains.copy(), limits.copy(), costs, model, paired=False), effort, solutions)
    is_idle = solutions.sum_rate <= 0
    solutions.allocation.source_power[is_idle] = solutions.allocation.relay_power[is_idle] = 0.0
    return solutions


def _guess_price(gains: Floats, limits: Floats) -> Floats:
    """Guess the price (B, 1) of power that costs nothing: the marginal rate of a usual pair at the source's limit."""
    gain = gains[:, FIRST_HOP].mean(axis=(1, 2))[:, None] / 2
    return np.asarray(RATE_PER_NAT * gain / (1 + 2 * gain * limits[:, :1] / gains.shape[-1]) / 2)
