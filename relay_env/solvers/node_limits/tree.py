"""The tree of branch and bound. A node's region is its parent's, less one side of a branch.

Both kinds of branch leave every allocation on one side or the other.

- On a subchannel and a relay: either that relay does not use the subchannel, or no other relay does.
- On a relay's j-th highest power: either it is at most θ, so that at most j − 1 pairs have y > θ, or at least j pairs
  have y ≥ θ. Unlike a branch on one pair's power, this cannot be evaded by a subchannel that is nearly alike.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.link.types import Floats, Integers
from relay_env.solvers.bounds import AT_LEAST, AT_MOST
from relay_env.solvers.node_limits.region import Region, n_cardinalities_of, open_up

ROOT = 0
ON_POWER = -1  # In place of a hop: the branch is on a power, and not on a subchannel.
_SUM_ROUNDING = 1e-12  # What a feasible allocation's powers may pass their limit by.


class Branch(NamedTuple):
    """Where a region is cut."""

    relay: int
    hop: int  # or `ON_POWER`
    place: int  # the subchannel, or the rank j of the power
    threshold: float  # θ


class Tree(NamedTuple):
    """The nodes. Each array has an entry for each node, and the four after `side` are the fields of its `Branch`."""

    parent: Integers
    side: Floats  # `AT_MOST` is also the side on which the relay does not use the subchannel
    relay: Integers
    hop: Integers
    place: Integers
    threshold: Floats
    bound: Floats  # the parent's
    prices: Floats  # (nodes, D): at which that was proved
    path: Integers  # scratch


@allocator
def new_tree(max_nodes: int, most_prices: int) -> Tree:
    """Allocate room for the nodes."""
    return Tree(
        parent=np.empty(max_nodes, np.int64),
        side=np.empty(max_nodes),
        relay=np.empty(max_nodes, np.int64),
        hop=np.empty(max_nodes, np.int64),
        place=np.empty(max_nodes, np.int64),
        threshold=np.empty(max_nodes),
        bound=np.empty(max_nodes),
        prices=np.empty((max_nodes, most_prices)),
        path=np.empty(max_nodes, np.int64),
    )


@leaf
def add_children(tree: Tree, n_nodes: int, parent: int, branch: Branch, bound: float, prices: Floats) -> int:
    """Add both sides of a branch, and return the new number of nodes."""
    for node in range(n_nodes, n_nodes + 2):
        tree.parent[node] = parent
        tree.side[node] = AT_MOST if node == n_nodes else AT_LEAST
        tree.relay[node], tree.hop[node], tree.place[node], tree.threshold[node] = branch
        tree.bound[node] = bound
        for j in range(prices.size):
            tree.prices[node, j] = prices[j]
    return n_nodes + 2


@leaf
def _constrain(tree: Tree, node: int, region: Region) -> None:
    """Add one node's side of its branch."""
    k, side, rank, threshold = tree.relay[node], tree.side[node], tree.place[node], tree.threshold[node]
    if tree.hop[node] != ON_POWER:
        for other in range(region.most.size):
            if (other == k) == (side == AT_MOST):
                region.snr[tree.hop[node], other, tree.place[node]] = 0.0
    elif side == AT_MOST and rank == 1:
        region.most[k] = min(region.most[k], threshold)
    else:
        constraint = n_cardinalities_of(region)
        region.n_cardinalities[()] = constraint + 1
        region.relay[constraint] = k
        region.threshold[constraint] = threshold
        region.side[constraint] = side
        region.quota[constraint] = rank - 1 if side == AT_MOST else rank
        if side == AT_LEAST:  # The others of those pairs leave this much.
            region.most[k] = min(region.most[k], max(1.0 + _SUM_ROUNDING - (rank - 1) * threshold, 0.0))


@leaf
def enter(tree: Tree, node: int, snr: Floats, region: Region) -> None:
    """Set `region` to a node's, for the block `snr`. Its multipliers keep the places that its parent's had."""
    open_up(region, snr)
    depth = 0
    while node != ROOT:
        tree.path[depth] = node
        node = tree.parent[node]
        depth += 1
    for level in range(depth - 1, -1, -1):
        _constrain(tree, tree.path[level], region)
