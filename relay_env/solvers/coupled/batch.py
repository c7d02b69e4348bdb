"""Run the coupled oracle on valid blocks, and give its answers in the caller's units."""

import numpy as np

from relay_env.batches import AllocationBatch, JointSolution, SolutionBatch, new_allocations, new_solutions
from relay_env.limits import PER_NODE, SOURCE_LIMIT, limits_of_relays
from relay_env.rates import RATE_PER_NAT
from relay_env.solvers.bounds import ROUNDING, is_dead
from relay_env.solvers.coupled.search import search
from relay_env.types import FIRST_HOP, SECOND_HOP, Floats


def snr_at_limits(gains: Floats, limits: Floats, per_node: bool) -> Floats:
    """Give `Problem.snr` for `gains` (B, 2, K, N) and `limits` (B, L) or (1, L)."""
    snr = np.empty(gains.shape)
    snr[:, FIRST_HOP] = gains[:, FIRST_HOP] * limits[:, SOURCE_LIMIT, None, None]
    snr[:, SECOND_HOP] = gains[:, SECOND_HOP] * limits[:, limits_of_relays(gains.shape[2], per_node), None]
    return snr


def solve_together(
    gains: Floats, limits: Floats, per_node: bool, model: int, fixed: AllocationBatch | None = None
) -> JointSolution:
    """Solve `gains` (B, 2, K, N) under `limits` (L,) on the power of all the blocks together.

    With `fixed`, its pairing and relays are kept, and only the powers are chosen.
    """
    n_blocks, _, n_relays, size = gains.shape
    source_limit = limits[SOURCE_LIMIT]
    relay_limits = limits[limits_of_relays(n_relays, per_node)]
    snr = snr_at_limits(gains, limits[None], per_node)

    # At high SNR each pair pays one nat in all. Start as if the source paid half, and the relays shared the rest.
    prices = np.full(limits.size, n_blocks * size / (2.0 * n_relays))
    prices[SOURCE_LIMIT] = n_blocks * size / 2.0
    allocation = new_allocations(n_blocks, size)
    if fixed is not None:
        allocation.put(slice(None), fixed)
    nats, bound = search(snr, model, per_node, fixed is not None, prices, allocation)

    allocation.source_power[:] *= source_limit
    allocation.relay_power[:] *= relay_limits[allocation.relay]
    # Where the gap closed, rounding can put the rate a last digit above the bound.
    bound = 0.0 if all(map(is_dead, snr)) else max(bound, nats) * (1.0 + ROUNDING)
    unit_prices = np.divide(prices, limits, out=np.zeros_like(prices), where=limits > 0)
    return JointSolution(allocation, RATE_PER_NAT * nats, RATE_PER_NAT * bound, RATE_PER_NAT * unit_prices)


def solve_one_by_one(gains: Floats, limits: Floats, model: int, fixed: AllocationBatch | None) -> SolutionBatch:
    """Solve each block of `gains` (B, 2, K, N) under its own per-node `limits` (B, L), as in `solve_together`."""
    n_blocks, n_limits = limits.shape
    solutions = new_solutions(n_blocks, gains.shape[-1], n_limits)
    for i in range(n_blocks):
        one = slice(i, i + 1)
        pairs = None if fixed is None else fixed.select(one)
        solutions.put(one, solve_together(gains[one], limits[i], PER_NODE, model, pairs))
    return solutions
