"""The oracle for one shared budget: scale each block, solve it, and write the answer in the caller's units."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.rates import RATE_PER_NAT, pair_costs, pair_rate, split_power
from relay_env.solvers.oracle.assignment import sampling_order
from relay_env.solvers.oracle.branching import close_gap, new_tree
from relay_env.solvers.oracle.price_search import Search, first_price, is_closed, new_search, search_price
from relay_env.solvers.oracle.relaxation import Block, Quota, link_loss, new_block
from relay_env.types import ROUNDING, Floats, Integers


@leaf
def _is_dead(gains: Floats) -> bool:
    """Say whether no relay has a gain on both hops."""
    for k in range(gains.shape[1]):
        first = second = 0.0
        for n in range(gains.shape[2]):
            first, second = max(first, gains[0, k, n]), max(second, gains[1, k, n])
        if first > 0.0 and second > 0.0:
            return False
    return True


@leaf
def _outdoes(loss: Floats, model: int, j: int, k: int) -> bool:
    """Say whether relay j is at least as good as relay k on every pair, at every power."""
    stronger = True
    worst_first = worst_second = 0.0
    best_first = best_second = np.inf
    for n in range(loss.shape[2]):
        stronger = stronger and loss[0, j, n] <= loss[0, k, n] and loss[1, j, n] <= loss[1, k, n]
        worst_first, worst_second = max(worst_first, loss[0, j, n]), max(worst_second, loss[1, j, n])
        best_first, best_second = min(best_first, loss[0, k, n]), min(best_second, loss[1, k, n])
    c, q = pair_costs(worst_first, worst_second, model)
    rival_c, rival_q = pair_costs(best_first, best_second, model)
    return stronger or (c <= rival_c and q <= rival_q)


@leaf
def _sole_relay(loss: Floats, model: int) -> int:
    """Find a relay that makes all others useless, or return −1."""
    leader = np.int64(0)
    for k in range(1, loss.shape[1]):
        if _outdoes(loss, model, k, leader):  # type: ignore[arg-type]
            leader = k  # type: ignore[assignment]
    for k in range(loss.shape[1]):
        if k != leader and not _outdoes(loss, model, leader, k):  # type: ignore[arg-type]
            return -1
    return int(leader)


@leaf
def _sort_strongest_first(gains: Floats, order: Integers) -> None:
    """Shell sort. NumPy's argsort would take seconds to compile."""
    for n in range(order.size):
        order[n] = n
    gap = order.size
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(gap, order.size):
            moving, j = order[i], i
            while j >= gap and gains[order[j - gap]] < gains[moving]:
                order[j] = order[j - gap]
                j -= gap
            order[j] = moving


class _Workspace(NamedTuple):
    free: Block
    chain: Block  # for a block in which one relay does all
    search: Search
    tree: Floats
    spread: Integers  # (N,): the sampling order
    order: Integers  # (2, N): the subchannel behind each row and each column


@leaf
def _optimise(block: Block, search: Search, tree: Floats) -> tuple[float, float]:
    """Leave the optimum in `search.best`, and return its bound and price."""
    size = block.low.size
    for n in range(size):
        block.low[n], block.high[n] = 0.0, 1.0
        search.best.pairing[n], search.best.relay[n], search.best.power[n] = n, 0, 1.0 / size
    root = search_price(block, search, first_price(block), Quota(0.0, 0.0), 0.0, 0.0, size < 0)
    if is_closed(root.bound, root.best_nats) or root.mix < 0.0:
        return root.bound, root.price
    return close_gap(block, search, root, tree)[1], root.price


@leaf
def _solve_each(
    gains: Floats, budget: Floats, paired: bool, space: _Workspace, picks: Integers, powers: Floats, totals: Floats
) -> None:
    free, chain, search, tree, spread, order = space
    (n_blocks, _, n_relays, size), model = gains.shape, free.model
    for i in range(n_blocks):
        block_gains, power = gains[i], budget[i]
        for hop in range(2):
            for k in range(n_relays):
                for n in range(size):
                    order[hop, n] = n if paired else spread[n]
                    free.loss[hop, k, n] = link_loss(power * block_gains[hop, k, order[hop, n]])
        # With one relay, pairing both hops in sorted order is optimal, and no assignment is needed.
        sole = _sole_relay(free.loss, model)
        for hop in range(2 if sole >= 0 else 0):
            if not paired:
                _sort_strongest_first(block_gains[hop, sole], order[hop])
            for n in range(size):
                chain.loss[hop, 0, n] = link_loss(power * block_gains[hop, sole, order[hop, n]])
        bound, price = _optimise(chain if sole >= 0 else free, search, tree)

        rate, best = 0.0, search.best
        for row in range(size):
            n, m, k = order[0, row], order[1, best.pairing[row]], max(sole, best.relay[row])
            a, b = block_gains[0, k, n], block_gains[1, k, m]
            x, y = split_power(a, b, power * best.power[row], model)
            picks[i, 0, n], picks[i, 1, n], powers[i, 0, n], powers[i, 1, n] = m, k, x, y
            rate += pair_rate(a * x, b * y, model)
        totals[i, 0], totals[i, 1], totals[i, 2] = rate, 0.0, 0.0
        if rate > 0.0 or (power > 0.0 and not _is_dead(block_gains) and bound > 1e-65):
            totals[i, 1] = max(RATE_PER_NAT * bound, rate) * (1.0 + ROUNDING)
            totals[i, 2] = RATE_PER_NAT * price / power


@kernel
def solve_blocks(
    gains: Floats, budget: Floats, model: int, paired: bool, nodes: int, picks: Integers, powers: Floats, totals: Floats
) -> None:
    """Solve blocks of `gains` (B, 2, K, N) at `budget` (B,). With `paired`, the pairing stays ordered.

    Write pairing and relay to `picks` (B, 2, N), the source's and the relays' power to `powers` (B, 2, N), and the
    sum rate, bound and price to `totals` (B, 3).
    """
    _, _, n_relays, size = gains.shape
    free = new_block(n_relays, size, model, paired or n_relays == 1)
    chain, order = new_block(min(n_relays, 1), size, model, size > 0), np.empty((2, size), np.int64)
    space = _Workspace(free, chain, new_search(size), new_tree(nodes), sampling_order(size), order)
    _solve_each(gains, budget, paired, space, picks, powers, totals)
