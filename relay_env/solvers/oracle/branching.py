"""Close a duality gap by best-first branch and bound.

A branch splits one row's interval of power. When many rows are nearly alike, another just takes that row's place and
the tree explodes. Two things stop this. Rows that are provably ordered keep their powers in order. And if the gap
outlasts a few nodes, the tree starts again from a split on the number of pairs that are on.
"""

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.solvers.oracle.price_search import Outcome, Search, is_closed, search_price
from relay_env.solvers.oracle.relaxation import Block, Quota
from relay_env.types import Floats

_PLAIN_NODES = 24
# The columns of the tree. A node limits ROW's power at SPLIT: from below if SIDE is 1, and from above if it is −1.
# A root has a PARENT of −1, and limits the number of pairs above the quota's threshold in the same way, or not at all.
_PARENT, _ROW, _SPLIT, _SIDE, _BOUND, _PRICE, _TOLL = range(7)


@leaf
def _precedes(block: Block, i: int, j: int) -> bool:
    """Say whether row i may be given at least row j's power without losing the optimum.

    That holds for twins. With fixed pairs and one relay it holds if i is no weaker on either hop.
    """
    loss, equal = block.loss, True
    for hop in range(2 if block.paired else 1):
        for k in range(loss.shape[1]):
            if loss[hop, k, i] > loss[hop, k, j]:
                return False
            equal = equal and loss[hop, k, i] == loss[hop, k, j]
    return i <= j if equal else block.paired and loss.shape[1] == 1


@leaf
def _enter(block: Block, tree: Floats, node: int) -> int:
    """Set the block's intervals to a node's. Return its root, or −1 if they cannot spend the budget."""
    low, high = block.low, block.high
    for n in range(low.size):
        low[n], high[n] = 0.0, 1.0
    while tree[node, _PARENT] >= 0:
        row, split = int(tree[node, _ROW]), tree[node, _SPLIT]
        for n in range(low.size):
            if tree[node, _SIDE] > 0 and _precedes(block, n, row):
                low[n] = max(low[n], split)
            elif tree[node, _SIDE] < 0 and _precedes(block, row, n):
                high[n] = min(high[n], split)
        node = int(tree[node, _PARENT])
    spare, most = 1.0, 0.0
    for n in range(low.size):
        spare -= low[n]
        most += high[n]
        if low[n] > high[n]:
            return -1
    for n in range(low.size):
        high[n] = min(high[n], low[n] + spare)
    return node if spare >= 0.0 and most >= 1.0 - 1e-12 else -1


@leaf
def _pick_branch(block: Block, search: Search, mix: float) -> tuple[int, float]:
    """Pick the row to split, and where. Of several whose power differs alike between the sides, `mix` picks one."""
    over, under = search.over.power, search.under.power
    for power in (over, under):  # Twins that merely trade places do not differ.
        for i in range(power.size):
            for j in range(i + 1, power.size):
                if power[j] > power[i] and not block.paired and _precedes(block, i, j):
                    power[i], power[j] = power[j], power[i]
    widest, count = 0.0, 0
    for n in range(over.size):
        widest = max(widest, abs(over[n] - under[n]))
    for n in range(over.size):
        count += abs(over[n] - under[n]) >= 0.9 * widest
    skip = min(int(mix * count), count - 1)
    for row in range(over.size):
        skip -= abs(over[row] - under[row]) >= 0.9 * widest
        if skip < 0:
            break
    return row, 0.5 * (over[row] + under[row])


@leaf
def _count_above(search: Search, mix: float, threshold: float, toll: float) -> float:
    """Count the pairs above the threshold, in the blend of the two sides. One on it takes the cheaper side."""
    count = 0.0
    for share, power in ((mix, search.over.power), (1.0 - mix, search.under.power)):
        for n in range(power.size):
            count += share * (power[n] > threshold or (power[n] == threshold and toll < 0.0))
    return count


@leaf
def _search_toll(block: Block, search: Search, node: Floats, root: Floats, threshold: float, nats: float) -> Outcome:
    """Bound a node under its root's limit on the count, by searching the toll around the search for the price."""
    limit, sign, toll, price = root[_SPLIT], -root[_SIDE], node[_TOLL], node[_PRICE]
    bound = np.inf
    low, low_bound, low_slope = -1.0, 0.0, 0.0
    high, high_bound, high_slope = np.inf, 0.0, 0.0
    for _ in range(16):
        found = search_price(block, search, price, Quota(threshold, sign * toll), sign * toll * limit, nats, nats > 0)
        nats, price = found.best_nats, found.price
        if found.bound < bound:
            bound, node[_TOLL] = found.bound, toll
        if sign == 0.0 or found.mix < 0.0 or is_closed(bound, nats):
            break
        slope = sign * (limit - _count_above(search, found.mix, threshold, sign * toll))
        if slope < 0.0:
            low, low_bound, low_slope = toll, found.bound, slope
        else:
            high, high_bound, high_slope = toll, found.bound, slope
        if high == np.inf:
            toll = max(3.0 * toll, 2.0 * (found.bound - nats) / max(-slope, 0.01))
        elif high == 0.0:
            break
        elif low < 0.0:
            toll = 0.0
        else:
            toll = (high_bound - low_bound + low * low_slope - high * high_slope) / (low_slope - high_slope)
            least = low_bound + low_slope * (toll - low)
            if not is_closed(least, nats) and bound - least < 0.2 * (bound - nats):
                break
            toll = min(max(toll, 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
    return Outcome(nats, bound, price, found.mix)


@leaf
def _add_node(tree: Floats, node: int, parent: int, row: int, split: float, side: float, found: Outcome) -> None:
    tree[node, _PARENT], tree[node, _ROW], tree[node, _SPLIT], tree[node, _SIDE] = parent, row, split, side
    tree[node, _BOUND], tree[node, _PRICE] = found.bound, found.price
    tree[node, _TOLL] = tree[parent, _TOLL] if parent >= 0 else 0.0


@leaf
def _grow(block: Block, search: Search, tree: Floats, size: int, threshold: float, nats: float) -> tuple[float, float]:
    """Expand the node with the highest bound until all are closed or the tree is full. Return the nats and bound."""
    settled = 0.0
    while True:
        node = 0
        for other in range(size):
            if tree[other, _BOUND] > tree[node, _BOUND]:
                node = other
        inherited = tree[node, _BOUND]
        if is_closed(inherited, nats) or size + 2 > tree.shape[0]:
            return nats, max(settled, inherited)
        tree[node, _BOUND] = -np.inf
        root = _enter(block, tree, node)
        if root < 0:
            continue
        found = _search_toll(block, search, tree[node], tree[root], threshold, nats)
        found = Outcome(found.best_nats, min(found.bound, inherited), found.price, found.mix)
        nats = found.best_nats
        if is_closed(found.bound, nats) or found.mix < 0.0:
            settled = max(settled, found.bound)
            continue
        row, split = _pick_branch(block, search, found.mix)
        for side in (-1.0, 1.0):
            _add_node(tree, size, node, row, split, side, found)
            size += 1


@kernel
def new_tree(max_nodes: int) -> Floats:
    """Allocate room for the nodes."""
    return np.empty((max_nodes, _TOLL + 1))


@leaf
def close_gap(block: Block, search: Search, root: Outcome, nodes: Floats) -> tuple[float, float]:
    """Carry on from a price search that left a gap. Return the best nats found and the bound that was proved."""
    row, threshold = _pick_branch(block, search, root.mix)
    count = np.floor(_count_above(search, root.mix, threshold, 0.0))
    nats, bound, none = root.best_nats, root.bound, int(np.int64(-1))
    for by_count in (False, True):
        room = len(nodes) - _PLAIN_NODES if by_count else min(len(nodes), _PLAIN_NODES)
        if room < 3 or is_closed(bound, nats):
            break
        tree = nodes[:room]
        if by_count:
            _add_node(tree, none + 1, none, row, count, -1.0, root)
            _add_node(tree, none + 2, none, row, count + 1.0, 1.0, root)
        else:
            _add_node(tree, none + 1, none, row, count, 0.0, root)
            _add_node(tree, none + 2, none + 1, row, threshold, -1.0, root)
            _add_node(tree, none + 3, none + 1, row, threshold, 1.0, root)
            tree[0, _BOUND] = -np.inf
        nats, proved = _grow(block, search, tree, 2 if by_count else 3, threshold, nats)
        bound = min(bound, proved)
    return nats, bound
