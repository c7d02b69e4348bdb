"""The tree of a best-first branch and bound, in which each branch puts an upper or a lower limit on one quantity."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.link.types import Floats, Integers

NO_NODE, FIRST_NODE = -1, 0


class Tree(NamedTuple):
    """The nodes. Each array has an entry for each node. A node's region is its parent's, with one more limit."""

    parent: Integers  # `NO_NODE` for a root
    quantity: Integers  # what is limited, by a number that the solver chooses
    limit: Floats
    side: Floats  # 1 for at most the limit, and −1 for at least
    bound: Floats  # inherited from the parent, until the node is expanded
    price: Floats  # where the node's search starts
    multiplier: Floats  # the same for a second multiplier, if the solver has one


@allocator
def new_tree(max_nodes: int) -> Tree:
    """Allocate room for the nodes."""
    return Tree(
        parent=np.empty(max_nodes, np.int64),
        quantity=np.empty(max_nodes, np.int64),
        limit=np.empty(max_nodes),
        side=np.empty(max_nodes),
        bound=np.empty(max_nodes),
        price=np.empty(max_nodes),
        multiplier=np.empty(max_nodes),
    )


@leaf
def add_node(
    tree: Tree, node: int, parent: int, quantity: int, limit: float, side: float, bound: float, price: float
) -> int:
    """Write a node, and return the index of the next."""
    tree.parent[node] = parent
    tree.quantity[node] = quantity
    tree.limit[node] = limit
    tree.side[node] = side
    tree.bound[node] = bound
    tree.price[node] = price
    tree.multiplier[node] = 0.0 if parent == NO_NODE else tree.multiplier[parent]
    return node + 1
