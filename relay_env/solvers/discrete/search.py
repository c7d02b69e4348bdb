"""Best-first branch and bound on counts.

A node is the set of allocations that keep some limits on counts. The power has a price λ, and each limit a multiplier
μ, all at least 0. For any allocation of the node within the capacity,

    Σ value  ≤  Σ [value − λ·power − Σ μ·(its share in that count)] + λ·capacity + Σ μ·limit,

where a lower limit counts with the opposite sign. `block.relax` bounds the first sum. The multipliers come from column
generation: a small linear programme mixes the allocations met so far, and its duals are the next to be tried. If the
best mixture has a fractional count, the node is split there.

That bound lets a pair take a part of a step. A second one does not. Charge each column its potential, and the rows no
longer compete, so that the same inequality is a knapsack constraint on their levels. The knapsack's optimum is a bound
too, and its levels are a good guess at the best allocation.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import place_of_highest, total_of
from relay_env.link.types import Floats, Integers
from relay_env.solvers.bounds import AT_LEAST, AT_MOST, EXPANDED
from relay_env.solvers.discrete.block import CAPACITY, Block, profit_of, relax
from relay_env.solvers.discrete.counts import NO_COUNT, Ladder, most_fractional, new_ladder, rows_in, write_shares
from relay_env.solvers.discrete.plans import (
    MOST_POWER,
    Incumbent,
    choose_levels,
    clear,
    new_incumbent,
    offer,
    pair_for_least_power,
    value_of,
)
from relay_env.solvers.numerics.knapsack import Knapsack, new_knapsack, solve_knapsack
from relay_env.solvers.numerics.simplex import Programme, new_programme, optimise, restart
from relay_env.solvers.numerics.tree import FIRST_NODE, NO_NODE, Tree, add_node, new_tree

TOLERANCE = 9e-4  # The search stops at this relative gap, so that the gap which it reports is below 0.1%.
_MIXTURE, _POWER, _FIRST_COUNT = range(3)  # The rows of the programme. The first keeps the shares' sum within 1.
_MOST_ROWS = 40
_FIRST_PLAN = 2 * _MOST_ROWS  # The programme's first column that is an allocation.
_MOST_PLANS = 64
_MOST_ROUNDS = 60  # Of column generation, for one node.
_PENALTY = 1e4  # The highest multiplier, for each row of the block.
_CLOSE_ENOUGH = 0.1  # A node is split once more rounds could close no more than this share of its gap.
_SUM_ROUNDING = 1e-14  # What a bound's terms may each lose, as a share of the largest.
_PRICE_STEP = 1.15
_KNAPSACK_WIDTH = 128


class Search(NamedTuple):
    """All that one block's search needs beside the block."""

    best: Incumbent
    tree: Tree
    ladder: Ladder
    knapsack: Knapsack
    programme: Programme
    plans: Integers  # (columns, N): the levels of each of the programme's allocations
    n_plans: Integers  # (): how many have been met; once there is no room, the oldest give way
    counts: Integers  # (rows,): the count that each row of the programme limits
    sides: Floats  # (rows,)
    level_shares: Floats  # (rows, L): what each level adds to that count, with the sign of its side
    mixed: Integers  # (rows, N): the levels of the allocations in the best mixture
    shares: Floats  # (rows,): their shares


@allocator
def new_search(size: int, n_users: int, n_steps: int, max_nodes: int) -> Search:
    """Allocate a search."""
    return Search(
        best=new_incumbent(size),
        tree=new_tree(max_nodes),
        ladder=new_ladder(n_users, n_steps),
        knapsack=new_knapsack(size, 1 + n_users * n_steps, _KNAPSACK_WIDTH),
        programme=new_programme(_MOST_ROWS, _MOST_PLANS),
        plans=np.zeros((_FIRST_PLAN + _MOST_PLANS, size), np.int64),
        n_plans=np.zeros((), np.int64),
        counts=np.zeros(_MOST_ROWS, np.int64),
        sides=np.zeros(_MOST_ROWS),
        level_shares=np.zeros((_MOST_ROWS, 1 + n_users * n_steps)),
        mixed=np.zeros((_MOST_ROWS, size), np.int64),
        shares=np.zeros(_MOST_ROWS),
    )


@formula
def _is_closed(bound: float, search: Search) -> bool:
    return bool(bound <= value_of(search.best) * (1.0 + TOLERANCE))


@formula
def _end_of_plans(search: Search) -> int:
    return _FIRST_PLAN + min(int(search.n_plans[()]), _MOST_PLANS)


@formula
def _write_counts(search: Search, column: int, n_rows: int) -> None:
    """Write an allocation's entries in the rows that limit counts."""
    levels = search.plans[column]
    for row in range(_FIRST_COUNT, n_rows):
        first, end = rows_in(search.counts[row], levels.size)
        total = 0.0
        for n in range(first, end):
            total += search.level_shares[row, levels[n]]
        search.programme.entry[column, row] = total


@leaf
def _enter(search: Search, node: int) -> int:
    """Give the programme a node's limits, and return its number of rows. Of two like limits, the later is tighter."""
    tree, programme = search.tree, search.programme
    programme.limit[_MIXTURE], programme.limit[_POWER] = 1.0, CAPACITY
    n_rows = _FIRST_COUNT
    while tree.parent[node] != NO_NODE:
        is_new = True
        for row in range(_FIRST_COUNT, n_rows):
            is_new = is_new and (search.counts[row] != tree.quantity[node] or search.sides[row] != tree.side[node])
        if is_new:
            search.counts[n_rows], search.sides[n_rows] = tree.quantity[node], tree.side[node]
            programme.limit[n_rows] = tree.side[node] * tree.limit[node]
            write_shares(tree.quantity[node], search.ladder, tree.side[node], search.level_shares[n_rows])
            n_rows += 1
        node = tree.parent[node]
    for column in range(_FIRST_PLAN, _end_of_plans(search)):
        _write_counts(search, column, n_rows)
    restart(programme, n_rows, _PENALTY * search.plans.shape[1])
    return n_rows


@leaf
def _free_column(search: Search, n_rows: int) -> int:
    """Give the place for a new allocation."""
    while True:
        column = _FIRST_PLAN + search.n_plans[()] % _MOST_PLANS
        search.n_plans[()] += 1
        is_in_use = False
        for row in range(n_rows):
            is_in_use = is_in_use or search.programme.basis[row] == column
        if not is_in_use:
            return int(column)


@leaf
def _try_multipliers(block: Block, search: Search, n_rows: int) -> tuple[float, float, float]:
    """Relax the block at the programme's duals, and add its best allocation as a column.

    Return the bound, the part of it that is not the rows' own profit, and that allocation's power.
    """
    programme, size = search.programme, block.n_open.size
    for n in range(size):
        for i in range(block.n_open[n]):
            block.worth[n, i] = block.value[block.open_levels[n, i]]
    constant, largest = 0.0, 1.0
    for row in range(_POWER, n_rows):
        multiplier = programme.dual[row] = max(programme.dual[row], 0.0)
        constant += multiplier * programme.limit[row]
        largest += multiplier * (1.0 if row == _POWER else search.ladder.tally.shape[1])
        if row >= _FIRST_COUNT and multiplier > 0.0:
            first, end = rows_in(search.counts[row], size)
            for n in range(first, end):
                for i in range(block.n_open[n]):
                    block.worth[n, i] -= multiplier * search.level_shares[row, block.open_levels[n, i]]
    constant += _SUM_ROUNDING * largest * size**2
    column = _free_column(search, n_rows)
    bound = constant + relax(block, programme.dual[_POWER], search.plans[column])
    value, power = offer(block, search.best, search.plans[column], block.matching.column_of)
    programme.gain[column] = value
    programme.entry[column, _MIXTURE], programme.entry[column, _POWER] = 1.0, power
    _write_counts(search, column, n_rows)
    return bound, constant + total_of(block.matching.potential), power


@leaf
def _first_price(block: Block) -> float:
    """Guess the price from what the rows gain on their best columns, between half and twice an equal share of power."""
    size = block.n_open.size
    gained, least = 0.0, 1.0
    for n in range(size):
        at_half = at_twice = 0.0
        for i in range(1, block.n_open[n]):
            level = block.open_levels[n, i]
            least = min(least, block.value[level])
            at_half = max(at_half, block.value[level] * (block.cheapest[n, level] * size <= 0.5))
            at_twice = max(at_twice, block.value[level] * (block.cheapest[n, level] * size <= 2.0))
        gained += at_twice - at_half
    return max(gained / math.log(4.0), least)


@leaf
def _bracket_price(block: Block, search: Search) -> None:
    """Give the programme its first columns: allocations on both sides of the limit, at prices that are near."""
    n_rows = _enter(search, FIRST_NODE)
    price, step = _first_price(block), _PRICE_STEP
    has_over = has_under = False
    for _ in range(4):
        search.programme.dual[_POWER] = price
        is_over = _try_multipliers(block, search, n_rows)[2] > CAPACITY
        has_over, has_under = has_over or is_over, has_under or not is_over
        if has_over and has_under:
            break
        price, step = price * step if is_over else price / step, step * step


@leaf
def _bound_whole_steps(block: Block, search: Search, capacity: float, price: float, is_root: bool) -> float:
    """Give the knapsack's bound for the last multipliers, and try its levels. The root closes hopeless levels."""
    knapsack, best = search.knapsack, search.best
    bound = capacity
    for n in range(block.n_open.size):
        knapsack.n_items[n] = block.n_open[n]
        most = -np.inf
        for i in range(block.n_open[n]):
            profit = profit_of(block, price, n, i)
            knapsack.value[n, i] = block.value[block.open_levels[n, i]]
            knapsack.cost[n, i] = knapsack.value[n, i] - profit
            most = max(most, profit)
        bound += most
    proved, is_found = solve_knapsack(knapsack, capacity, 1.0, value_of(best))
    for n in range(block.n_open.size if is_found else 0):
        best.trial[n] = block.open_levels[n, knapsack.taken[n]]
    for n in range(block.n_open.size if is_root else 0):
        n_kept = 1
        for i in range(1, block.n_open[n]):
            block.open_levels[n, n_kept] = block.open_levels[n, i]
            n_kept += bound - knapsack.loss[n, i] >= value_of(best)
        block.n_open[n] = n_kept
    if is_found and pair_for_least_power(block, best, best.trial) > MOST_POWER:
        choose_levels(block, best, knapsack, best.matching.column_of, price)
    return proved


@leaf
def _bound_node(block: Block, search: Search, node: int, n_rows: int, bound: float) -> float:
    """Lower a node's bound as far as is worth while, and leave its best mixture in the programme."""
    capacity = price = 0.0
    mixture = optimise(search.programme, n_rows, _end_of_plans(search))
    for _ in range(_MOST_ROUNDS):
        proved, capacity, _ = _try_multipliers(block, search, n_rows)
        bound, price = min(bound, proved), search.programme.dual[_POWER]
        if _is_closed(bound, search):
            break
        mixture = optimise(search.programme, n_rows, _end_of_plans(search))
        gap = mixture - value_of(search.best) * (1.0 + TOLERANCE)
        if proved - mixture <= max(_CLOSE_ENOUGH * min(gap, TOLERANCE * mixture), 1e-9 * abs(mixture)):
            break
    if node == FIRST_NODE:
        search.tree.price[node] = price
        if not _is_closed(bound, search):
            choose_levels(block, search.best, search.knapsack, block.matching.column_of, price)
    if _is_closed(bound, search):
        return bound
    return min(bound, _bound_whole_steps(block, search, capacity, price, node == FIRST_NODE))


@leaf
def _pick_count(search: Search, n_rows: int) -> tuple[int, float]:
    n_mixed = 0
    for row in range(n_rows):
        column = search.programme.basis[row]
        if column >= _FIRST_PLAN:
            search.shares[n_mixed] = search.programme.amount[row]
            for n in range(search.plans.shape[1]):
                search.mixed[n_mixed, n] = search.plans[column, n]
            n_mixed += 1
    return most_fractional(search.ladder, search.mixed[:n_mixed], search.shares[:n_mixed])


@leaf
def search_block(block: Block, search: Search) -> float:
    """Find a good allocation in `search.best`, and return a bound on the value of any."""
    tree = search.tree
    clear(search.best)
    search.n_plans[()] = 0
    n_nodes = add_node(tree, FIRST_NODE, NO_NODE, NO_COUNT, 0.0, AT_MOST, np.inf, 0.0)
    _bracket_price(block, search)
    settled = 0.0  # The highest bound of the leaves that will not be split.
    while True:
        node = place_of_highest(tree.bound[:n_nodes])
        bound = tree.bound[node]
        if _is_closed(bound, search):
            return float(max(bound, settled, value_of(search.best)))
        tree.bound[node] = EXPANDED
        n_rows = _enter(search, node)
        bound = _bound_node(block, search, node, n_rows, bound)
        count, value = NO_COUNT, 0.0
        if not _is_closed(bound, search) and n_rows < _MOST_ROWS and n_nodes + 2 <= tree.bound.size:
            count, value = _pick_count(search, n_rows)
        if count == NO_COUNT:
            settled = max(settled, bound)
            continue
        n_nodes = add_node(tree, n_nodes, node, count, np.floor(value), AT_MOST, bound, 0.0)
        n_nodes = add_node(tree, n_nodes, node, count, np.floor(value) + 1.0, AT_LEAST, bound, 0.0)
