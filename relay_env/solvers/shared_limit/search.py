"""The oracle for one shared budget (Eq. 16): scale each block, solve it, and write the answer in the caller's units.

Only gain times power matters, so each block is solved with its gains multiplied by P and a budget of one.

If one relay is at least as good as the others on every pair, pairing its two hops in sorted order is optimal, and no
assignment is needed. To see this, take any allocation's hop SNRs. On each hop they cost the least power when the
highest is on the strongest subchannel, and because the rate is supermodular they earn most when paired in order.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_env.jit import NOT_COMPILED, kernel, leaf
from relay_env.jit.vector_math import sort_descending
from relay_env.link.batches import AllocationBatch, SolutionBatch
from relay_env.link.limits import SOURCE_LIMIT
from relay_env.link.rates import RATE_PER_NAT, pair_costs, pair_rate, split_power
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.solvers.bounds import ROUNDING, is_closed, is_dead
from relay_env.solvers.numerics.assignment import sampling_order
from relay_env.solvers.numerics.tree import Tree, new_tree
from relay_env.solvers.pricing.block import FIXED_PAIRING, Block, link_loss, new_block
from relay_env.solvers.pricing.relaxation import COLD_START, NO_CARDINALITY
from relay_env.solvers.shared_limit.branching import close_gap
from relay_env.solvers.shared_limit.price_search import (
    NO_BLEND,
    NO_COUNT,
    Outcome,
    Search,
    Start,
    first_price,
    new_search,
    search_price,
)

_NO_RELAY, _FIRST_RELAY, _ONE_RELAY = -1, 0, 1
_LEAST_BOUND = 1e-65  # In nats. A bound below this comes from the floor that `link_loss` puts under zero gains.


class _Workspace(NamedTuple):
    """The memory that one block after another is solved in."""

    all_relays: Block
    one_relay: Block  # for a block in which one relay dominates
    search: Search
    tree: Tree
    sampling_order: Integers  # (N,)
    subchannel: Integers  # (2, N): the subchannel behind each row, and behind each column


@leaf
def _dominates(loss: Floats, model: int, j: int, k: int) -> bool:
    """Say whether relay j is at least as good as relay k on every pair, at every power.

    It is so if j is no weaker on any subchannel, or if j's worst pair costs no more than k's best.
    """
    no_weaker = True
    worst_first = worst_second = 0.0
    best_first = best_second = np.inf
    for n in range(loss.shape[2]):
        own_first, own_second = loss[FIRST_HOP, j, n], loss[SECOND_HOP, j, n]
        rival_first, rival_second = loss[FIRST_HOP, k, n], loss[SECOND_HOP, k, n]
        no_weaker = no_weaker and own_first <= rival_first and own_second <= rival_second
        worst_first, worst_second = max(worst_first, own_first), max(worst_second, own_second)
        best_first, best_second = min(best_first, rival_first), min(best_second, rival_second)
    c, q = pair_costs(model, worst_first, worst_second)
    rival_c, rival_q = pair_costs(model, best_first, best_second)
    return no_weaker or (c <= rival_c and q <= rival_q)


@leaf
def _dominant_relay(loss: Floats, model: int) -> int:
    """Find a relay that makes all others useless, if there is one."""
    leader = _FIRST_RELAY
    for k in range(1, loss.shape[1]):
        if _dominates(loss, model, k, leader):
            leader = k
    for k in range(loss.shape[1]):
        if k != leader and not _dominates(loss, model, leader, k):
            return _NO_RELAY
    return leader


@leaf
def _load(gains: Floats, power: float, paired: bool, space: _Workspace) -> int:
    """Scale one block into the workspace. Return its dominant relay, which `space.one_relay` then holds, if any."""
    _, n_relays, size = gains.shape
    subchannel = space.subchannel
    for hop in range(2):
        for n in range(size):
            subchannel[hop, n] = n if paired else space.sampling_order[n]
        for k in range(n_relays):
            for n in range(size):
                space.all_relays.loss[hop, k, n] = link_loss(power * gains[hop, k, subchannel[hop, n]])
    dominant = _dominant_relay(space.all_relays.loss, space.all_relays.model)
    if dominant == _NO_RELAY:
        return dominant
    for hop in range(2):
        if not paired:
            sort_descending(gains[hop, dominant], subchannel[hop])
        for n in range(size):
            space.one_relay.loss[hop, _FIRST_RELAY, n] = link_loss(power * gains[hop, dominant, subchannel[hop, n]])
    return dominant


@leaf
def _search_from_scratch(block: Block, search: Search) -> Outcome:
    """Search for the best price with no limit on any row's power but the budget."""
    size = block.low.size
    for n in range(size):
        block.low[n], block.high[n] = 0.0, 1.0
        search.best.pairing[n] = n  # Equal power in order, which stays if nothing can be earned.
        search.best.relay[n] = _FIRST_RELAY
        search.best.power[n] = 1.0 / size
    start = Start(price=first_price(block), incumbent=0.0, warm=COLD_START)
    return search_price(block, search, start, NO_CARDINALITY, NO_COUNT)


@leaf
def _solve_each(
    gains: Floats, budget: Floats, paired: bool, branching: int, space: _Workspace, solutions: SolutionBatch
) -> bool:
    model = space.all_relays.model
    best = space.search.best
    allocation = solutions.allocation
    for i in range(len(gains)):
        power = budget[i]
        dominant = _load(gains[i], power, paired, space)
        block = space.all_relays if dominant == _NO_RELAY else space.one_relay
        found = _search_from_scratch(block, space.search)
        bound = found.bound
        if not is_closed(bound, found.incumbent) and found.over_share != NO_BLEND:
            if branching == NOT_COMPILED:
                return False
            bound = close_gap(branching, block, space.search, found, space.tree)

        rate = 0.0
        for row in range(best.power.size):
            n = space.subchannel[FIRST_HOP, row]
            m = space.subchannel[SECOND_HOP, best.pairing[row]]
            k = best.relay[row] if dominant == _NO_RELAY else dominant
            a, b = gains[i, FIRST_HOP, k, n], gains[i, SECOND_HOP, k, m]
            x, y = split_power(model, a, b, power * best.power[row])
            allocation.pairing[i, n] = m
            allocation.relay[i, n] = k
            allocation.source_power[i, n] = x
            allocation.relay_power[i, n] = y
            rate += pair_rate(model, a * x, b * y)
        solutions.sum_rate[i] = rate
        if rate > 0.0 or (power > 0.0 and not is_dead(gains[i]) and bound > _LEAST_BOUND):
            # The rate was just worked out by other formulas, whose rounding can put it a last digit above the bound.
            solutions.bound[i] = max(RATE_PER_NAT * bound, rate) * (1.0 + ROUNDING)
            solutions.price[i, SOURCE_LIMIT] = RATE_PER_NAT * found.price / power
        else:
            solutions.bound[i] = solutions.price[i, SOURCE_LIMIT] = 0.0
    return True


@kernel
def solve_blocks(
    gains: Floats, budget: Floats, model: int, paired: bool, max_nodes: int, branching: int, *fields: Any
) -> bool:
    """Fill the `fields` of a `SolutionBatch`, for `gains` (B, 2, K, N) at `budget` (B,).

    With `paired`, each n is forwarded on n. `branching` is the address of `close_gap`. Return False if a block needs
    that, and it has not been compiled.
    """
    pairing, relay, source_power, relay_power, sum_rate, bound, price = fields
    solutions = SolutionBatch(AllocationBatch(pairing, relay, source_power, relay_power), sum_rate, bound, price)
    _, _, n_relays, size = gains.shape
    space = _Workspace(
        all_relays=new_block(n_relays, size, model, paired or n_relays == 1),
        one_relay=new_block(_ONE_RELAY, size, model, FIXED_PAIRING),
        search=new_search(size),
        tree=new_tree(max_nodes),
        sampling_order=sampling_order(size),
        subchannel=np.empty((2, size), np.int64),
    )
    return _solve_each(gains, budget, paired, branching, space, solutions)
