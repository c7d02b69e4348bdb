"""Solve blocks that share their limits: find the prices with the least bound, and then the best plan near them."""

import numpy as np

from relay_env.batches import AllocationBatch
from relay_env.jit import kernel
from relay_env.solvers.bounds import is_closed
from relay_env.solvers.coupled.dual import DUAL_SOLVED, FREE_PAIRS, minimise
from relay_env.solvers.coupled.master import is_slack, new_master, rounds_for
from relay_env.solvers.coupled.primal import Workspace, fit_powers, incumbent_of, new_workspace
from relay_env.solvers.coupled.problem import Problem, choose_pairs, set_pair
from relay_env.solvers.coupled.shortlist import MAX_PAIRS, narrow_gap
from relay_env.solvers.oracle.block import FREE_PAIRING, new_block, new_choice
from relay_env.solvers.oracle.relaxation import WARM_START
from relay_env.types import Floats

_MOST_ASSIGNMENTS = 8  # Of those in the master's blend, how many get their own best powers. Each costs a dual search.


@kernel
def _search_pairs(problem: Problem, space: Workspace, prices: Floats, rounds: int) -> float:
    """Leave the best prices in `prices` and the best plan in the workspace, and return the bound."""
    n_blocks, _, n_relays, size = problem.snr.shape
    master = new_master(prices.size, rounds)
    bound = minimise(problem, space.trial, master, prices, FREE_PAIRS, 0.0, DUAL_SOLVED)
    fit_powers(problem, space, prices)
    for column in master.basis[:_MOST_ASSIGNMENTS]:
        if not is_slack(master, column) and not is_closed(bound, incumbent_of(space)):
            choose_pairs(problem, master.prices[column], space.trial, WARM_START)
            fit_powers(problem, space, prices)
    if n_blocks == 1 and n_relays * size**2 <= MAX_PAIRS and not is_closed(bound, incumbent_of(space)):
        bound = min(bound, narrow_gap(problem, space, prices))
    return bound


@kernel
def search(
    snr: Floats, model: int, per_node: bool, keep_pairs: bool, prices: Floats, allocation: AllocationBatch
) -> tuple[float, float]:
    """Fill `allocation` for `snr` as in `Problem`, starting from `prices`. Return its nats, and the bound.

    Powers are written as shares of their limits. With `keep_pairs`, the allocation's pairing and relays are given.
    """
    n_blocks, _, n_relays, size = snr.shape
    block_space = new_block(n_relays, size, model, FREE_PAIRING)
    problem = Problem(snr, model, per_node, np.zeros(prices.size), block_space, new_choice(size))
    rounds = rounds_for(prices.size)
    space = new_workspace(n_blocks * size, prices.size, rounds)
    if keep_pairs:
        for i in range(n_blocks * size):
            block, n = divmod(i, size)
            set_pair(problem, space.trial, i, allocation.pairing[block, n], allocation.relay[block, n])
        bound = fit_powers(problem, space, prices)
    else:
        bound = _search_pairs(problem, space, prices, rounds)
    for i in range(n_blocks * size):
        block, n = divmod(i, size)
        allocation.pairing[block, n] = space.best.pairing[i]
        allocation.relay[block, n] = space.best.relay[i]
        allocation.source_power[block, n] = space.best.source_power[i]
        allocation.relay_power[block, n] = space.best.relay_power[i]
    return incumbent_of(space), bound
