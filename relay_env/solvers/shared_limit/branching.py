"""Close a duality gap by best-first branch and bound.

A gap is left when some row's power jumps at the best price. A branch cuts that row's interval of power in two. Every
allocation lies in one of the halves, and the relaxation bounds each half by itself, more tightly than it did the
whole. So the highest bound among the tree's leaves holds for the block, whenever the search stops.

When many rows are nearly alike, another just takes that row's place and the tree explodes. Two things stop this.
Rows that are provably ordered keep their powers in order. And if the gap outlasts a few nodes, the tree starts again
from two roots with cardinality constraints: at most j pairs have more than a threshold of power, or at least j + 1 do.
Such a constraint is relaxed like the budget, with a Lagrange multiplier μ of its own. For at most j pairs and μ ≥ 0,

    Σ R  ≤  Σ [R − ν·p − μ·(p > threshold)] + ν + μ·j,

and for at least j pairs the same holds with μ ≤ 0.
"""

import numpy as np

from relay_env.jit import Deferred, leaf
from relay_env.jit.vector_math import place_of_highest
from relay_env.solvers.bounds import AT_LEAST, AT_MOST, EXPANDED, is_closed
from relay_env.solvers.numerics.tree import FIRST_NODE, NO_NODE, Tree, add_node, new_tree
from relay_env.solvers.pricing.block import FREE_PAIRING, Block, new_block
from relay_env.solvers.pricing.relaxation import Cardinality
from relay_env.solvers.shared_limit.price_search import (
    NO_BLEND,
    WORTHWHILE_SHARE,
    Outcome,
    Search,
    Start,
    new_search,
    search_price,
)

_UNCONSTRAINED = 0.0  # A value of `Tree.side`, beside `AT_MOST` and `AT_LEAST`.

_PLAIN_NODES = 24  # Without a cardinality constraint. Blocks that need more are those with many alike rows.
_SMALLEST_TREE = 3  # A root and its two children.
_ALIKE = 0.9  # Rows whose power jumps by this share of the widest jump are all candidates for a branch.
_BUDGET_ROUNDING = 1e-12  # What the sum of the intervals' ends may lose to rounding.
_MAX_MULTIPLIER_STEPS = 16  # Each is a whole price search, and further branching makes up for a rough multiplier.
_MULTIPLIER_GROWTH = 3.0  # The least factor by which the multiplier grows until it is bracketed.
_LEAST_SLOPE = 0.01  # Keeps a nearly flat tangent from sending the multiplier far away.
_BRACKET_MARGIN = 0.1  # A new multiplier stays this share of the bracket away from its ends.


@leaf
def _add_node(tree: Tree, node: int, parent: int, row: int, limit: float, side: float, inherited: Outcome) -> int:
    """Limit a row's power. A root limits the number of pairs above the threshold instead, if it limits anything."""
    return add_node(tree, node, parent, row, limit, side, inherited.bound, inherited.price)


@leaf
def _precedes(block: Block, i: int, j: int) -> bool:
    """Say whether row i may be given at least row j's power without losing the optimum.

    That holds for identical rows, taken in order. With fixed pairs and one relay it holds if i is no weaker on either
    hop: its marginal rate is then no lower at any power (`water_level` rises with both losses), so nothing is lost
    by giving it the larger of the two powers.
    """
    loss = block.loss
    n_relays = loss.shape[1]
    identical = True
    for hop in range(2 if block.paired else 1):  # A row that may take any column has no second hop of its own.
        for k in range(n_relays):
            if loss[hop, k, i] > loss[hop, k, j]:
                return False
            identical = identical and loss[hop, k, i] == loss[hop, k, j]
    return i <= j if identical else block.paired and n_relays == 1


@leaf
def _enter(block: Block, tree: Tree, node: int) -> int:
    """Set the block's intervals to a node's. Return its root, or no node if the intervals cannot spend the budget.

    A rate never falls with power, so some optimal allocation spends it all, and such a node can be dropped.
    """
    low, high = block.low, block.high
    for n in range(low.size):
        low[n], high[n] = 0.0, 1.0
    while tree.parent[node] != NO_NODE:
        row = tree.quantity[node]
        for n in range(low.size):
            if tree.side[node] == AT_LEAST and _precedes(block, n, row):
                low[n] = max(low[n], tree.limit[node])
            elif tree.side[node] == AT_MOST and _precedes(block, row, n):
                high[n] = min(high[n], tree.limit[node])
        node = tree.parent[node]
    spare = 1.0  # The budget that the lower ends leave.
    most = 0.0
    for n in range(low.size):
        spare -= low[n]
        most += high[n]
        if low[n] > high[n]:
            return NO_NODE
    for n in range(low.size):
        high[n] = min(high[n], low[n] + spare)
    return node if spare >= 0.0 and most >= 1.0 - _BUDGET_ROUNDING else NO_NODE


@leaf
def _pick_branch(block: Block, search: Search, over_share: float) -> tuple[int, float]:
    """Pick the row whose power jumps most between the two sides, and the power at which to cut its interval.

    Of several that jump alike, take the one at which the budget would run out if they switched on in turn.
    """
    over, under = search.over.power, search.under.power
    for power in (over, under):  # Identical rows that merely trade places do not differ.
        for i in range(power.size):
            for j in range(i + 1, power.size):
                if power[j] > power[i] and not block.paired and _precedes(block, i, j):
                    power[i], power[j] = power[j], power[i]
    widest = 0.0
    for n in range(over.size):
        widest = max(widest, abs(over[n] - under[n]))
    n_candidates = 0
    for n in range(over.size):
        n_candidates += abs(over[n] - under[n]) >= _ALIKE * widest
    to_skip = min(int(over_share * n_candidates), n_candidates - 1)
    for row in range(over.size):
        to_skip -= abs(over[row] - under[row]) >= _ALIKE * widest
        if to_skip < 0:
            break
    return row, 0.5 * (over[row] + under[row])


@leaf
def _count_above(search: Search, over_share: float, cardinality: Cardinality) -> float:
    """Count the pairs above the threshold, in the blend of the two sides. One on it takes the cheaper side."""
    threshold, multiplier = cardinality
    count = 0.0
    for share, power in ((over_share, search.over.power), (1.0 - over_share, search.under.power)):
        for n in range(power.size):
            count += share * (power[n] > threshold or (power[n] == threshold and multiplier < 0.0))
    return count


@leaf
def _bound_node(
    block: Block, search: Search, tree: Tree, node: int, root: int, threshold: float, incumbent: float
) -> Outcome:
    """Bound a node under its root's cardinality constraint, by searching that multiplier around the price search.

    The bound is convex in the multiplier too, so the next one tried is where the two nearest tangents cross.
    """
    count = tree.limit[root]
    sign = tree.side[root]  # Of the multiplier. The search is over its magnitude.
    magnitude = tree.multiplier[node]
    price = tree.price[node]
    bound = np.inf
    low, low_bound, low_slope = -1.0, 0.0, 0.0  # The falling tangent. There is none while `low` is negative.
    high, high_bound, high_slope = np.inf, 0.0, 0.0  # The rising one.
    for _ in range(_MAX_MULTIPLIER_STEPS):
        cardinality = Cardinality(threshold, sign * magnitude)
        found = search_price(block, search, Start(price, incumbent, warm=incumbent > 0), cardinality, count)
        incumbent, price = found.incumbent, found.price
        if found.bound < bound:
            bound = found.bound
            tree.multiplier[node] = magnitude
        if tree.side[root] == _UNCONSTRAINED or found.over_share == NO_BLEND or is_closed(bound, incumbent):
            break
        slope = sign * (count - _count_above(search, found.over_share, cardinality))
        if slope < 0.0:
            low, low_bound, low_slope = magnitude, found.bound, slope
        else:
            high, high_bound, high_slope = magnitude, found.bound, slope
        if high == np.inf:  # Go twice as far as the tangent needs to reach the incumbent.
            magnitude = max(_MULTIPLIER_GROWTH * magnitude, 2.0 * (found.bound - incumbent) / max(-slope, _LEAST_SLOPE))
        elif high == 0.0:  # The constraint is slack.
            break
        elif low < 0.0:
            magnitude = 0.0
        else:
            magnitude = (high_bound - low_bound + low * low_slope - high * high_slope) / (low_slope - high_slope)
            crossing = low_bound + low_slope * (magnitude - low)
            if not is_closed(crossing, incumbent) and bound - crossing < WORTHWHILE_SHARE * (bound - incumbent):
                break
            magnitude = max(magnitude, (1.0 - _BRACKET_MARGIN) * low + _BRACKET_MARGIN * high)
            magnitude = min(magnitude, _BRACKET_MARGIN * low + (1.0 - _BRACKET_MARGIN) * high)
    return Outcome(incumbent, bound, price, found.over_share)


@leaf
def _grow(
    block: Block, search: Search, tree: Tree, n_nodes: int, room: int, threshold: float, incumbent: float
) -> tuple[float, float]:
    """Expand the leaf with the highest bound until all are closed, or the tree has `room` nodes.

    Return the incumbent, and the highest bound of any leaf, open or closed.
    """
    closed_bound = 0.0
    while True:
        node = place_of_highest(tree.bound[:n_nodes])
        inherited = tree.bound[node]
        if is_closed(inherited, incumbent) or n_nodes + 2 > room:
            return incumbent, max(closed_bound, inherited)
        tree.bound[node] = EXPANDED
        root = _enter(block, tree, node)
        if root == NO_NODE:
            continue
        found = _bound_node(block, search, tree, node, root, threshold, incumbent)
        found = Outcome(found.incumbent, min(found.bound, inherited), found.price, found.over_share)
        incumbent = found.incumbent
        if is_closed(found.bound, incumbent) or found.over_share == NO_BLEND:
            closed_bound = max(closed_bound, found.bound)
            continue
        row, cut = _pick_branch(block, search, found.over_share)
        n_nodes = _add_node(tree, n_nodes, node, row, cut, AT_MOST, found)
        n_nodes = _add_node(tree, n_nodes, node, row, cut, AT_LEAST, found)


def _close_gap(block: Block, search: Search, start: Outcome, tree: Tree) -> float:
    """Carry on from a price search that left a gap. Improve `search.best`, and return the bound that was proved."""
    row, threshold = _pick_branch(block, search, start.over_share)
    count = np.floor(_count_above(search, start.over_share, Cardinality(threshold, multiplier=0.0)))
    incumbent, bound = start.incumbent, start.bound
    max_nodes = tree.bound.size
    for by_cardinality in (False, True):
        room = max_nodes - _PLAIN_NODES if by_cardinality else min(max_nodes, _PLAIN_NODES)
        if room < _SMALLEST_TREE or is_closed(bound, incumbent):
            break
        if by_cardinality:
            n_nodes = _add_node(tree, FIRST_NODE, NO_NODE, row, count, AT_MOST, start)
            n_nodes = _add_node(tree, n_nodes, NO_NODE, row, count + 1.0, AT_LEAST, start)
        else:
            n_nodes = _add_node(tree, FIRST_NODE, NO_NODE, row, count, _UNCONSTRAINED, start)
            n_nodes = _add_node(tree, n_nodes, FIRST_NODE, row, threshold, AT_MOST, start)
            n_nodes = _add_node(tree, n_nodes, FIRST_NODE, row, threshold, AT_LEAST, start)
            tree.bound[FIRST_NODE] = EXPANDED
        incumbent, proved = _grow(block, search, tree, n_nodes, room, threshold, incumbent)
        bound = min(bound, proved)
    return bound


def _example_arguments() -> tuple[Block, Search, Outcome, Tree]:
    return (
        new_block(1, 1, 0, FREE_PAIRING),
        new_search(1),
        Outcome(incumbent=0.0, bound=0.0, price=0.0, over_share=0.0),
        new_tree(1),
    )


close_gap = Deferred(_close_gap, _example_arguments)  # Most blocks above 0 dB never come this far.
