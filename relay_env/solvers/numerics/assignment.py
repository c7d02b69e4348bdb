"""The linear assignment problem, by shortest augmenting paths (Jonker and Volgenant, 1987).

Each column m has a potential v_m, its dual variable. A row's profit from a column is w_nm − v_m, and the assignment is
optimal when every row holds a column with its best profit. Whatever the potentials are, any assignment weighs at most

    Σ_m v_m + Σ_n max_m (w_nm − v_m),

which is how a caller can prove a bound without trusting this code. The potentials survive between calls, so a
problem that has changed little is solved again quickly.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill
from relay_env.link.types import Floats, Integers
from relay_env.support.checks import MAX_SUBCHANNELS

FREE = -1  # A row or a column that is not assigned.
_COLUMN_MASK = MAX_SUBCHANNELS - 1  # The low bits of a sort key hold a column's index. The limit is a power of two.
_LARGEST_KEY = 2**63 - 1
_COARSEST = 8  # A problem this small is solved as fast from potentials of zero.


class Matching(NamedTuple):
    """A partial assignment and its scratch space. Every array has shape (N,)."""

    potential: Floats  # of each column
    column_of: Integers
    row_of: Integers
    distance: Floats  # of the shortest path found to each column
    penalty: Floats  # added to a distance to rank it: 0 if free, the tie tolerance if taken, infinite once scanned
    reached_from: Integers  # the row before each column on its path
    scanned: Integers  # the columns whose distance is final, in order


@allocator
def new_matching(size: int) -> Matching:
    """Allocate a matching of `size` rows, with potentials of zero."""
    return Matching(
        potential=np.zeros(size),
        column_of=np.zeros(size, np.int64),
        row_of=np.zeros(size, np.int64),
        distance=np.zeros(size),
        penalty=np.zeros(size),
        reached_from=np.zeros(size, np.int64),
        scanned=np.zeros(size, np.int64),
    )


@formula
def _ordered(value: float) -> int:
    """Map a non-negative float to an integer in the same order. Integer minima vectorise, and float ones do not."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@formula
def best_profit(weights: Floats, potential: Floats, floor: float) -> float:
    """Give the largest of one row's weights − potential, or `floor` if that is larger."""
    best = 0
    for m in range(weights.size):
        best = max(best, _ordered(weights[m] - potential[m] - floor))
    return float(floor + np.int64(best).view(np.float64))


@leaf
def augment(weights: Floats, matching: Matching, size: int, start: int, tie_tolerance: float) -> None:
    """Assign the free row `start`, among the first `size` rows and columns, by Dijkstra's search for a free column.

    A free column wins against a taken one that is nearer by less than `tie_tolerance`, which keeps paths short.
    """
    potential, column_of, row_of, distance, penalty, reached_from, scanned = matching
    for m in range(size):
        distance[m] = np.inf
        penalty[m] = tie_tolerance if row_of[m] >= 0 else 0.0
    row = start
    radius = 0.0  # The distance of the column scanned last.
    n_scanned = 0
    offset = best_profit(weights[row, :size], potential, weights[row, 0] - potential[0])
    while True:
        nearest = _LARGEST_KEY
        for m in range(size):  # It has no branch, so that it vectorises.
            through_row = max(offset + potential[m] - weights[row, m], radius)
            shorter = through_row < distance[m]
            shortest = through_row if shorter else distance[m]
            distance[m] = shortest
            reached_from[m] = row if shorter else reached_from[m]
            nearest = min(nearest, (_ordered(shortest + penalty[m]) & ~_COLUMN_MASK) | m)
        column = nearest & _COLUMN_MASK
        radius = max(radius, distance[column])
        row = row_of[column]
        if row < 0:
            break
        penalty[column] = np.inf
        scanned[n_scanned] = column
        n_scanned += 1
        offset = radius + weights[row, column] - potential[column]
    for i in range(n_scanned):
        potential[scanned[i]] += radius - distance[scanned[i]]
    while column >= 0:  # Each row on the path moves to the next column.
        row = reached_from[column]
        row_of[column] = row
        column, column_of[row] = column_of[row], column


@leaf
def assign(weights: Floats, matching: Matching, size: int, tie_tolerance: float) -> None:
    """Find the heaviest assignment of the first `size` rows and columns, starting from the matching's potentials."""
    for i in range(size):
        matching.column_of[i] = matching.row_of[i] = FREE
    for row in range(size):
        augment(weights, matching, size, row, tie_tolerance)


@leaf
def guess_potentials(weights: Floats, matching: Matching, tie_tolerance: float) -> None:
    """Set nearly optimal potentials by solving ever larger corners of the matrix, each from those of the last.

    This pays when the first rows and columns are a fair sample of the rest: see `sampling_order`.
    """
    potential = matching.potential
    halvings = 0
    while potential.size >> halvings > _COARSEST:
        halvings += 1
    fill(potential, 0.0)
    for level in range(halvings, 0, -1):
        size = potential.size >> level
        next_size = potential.size >> (level - 1)
        assign(weights, matching, size, tie_tolerance)
        profit = matching.distance  # Free until the next assignment.
        for row in range(size):
            column = matching.column_of[row]
            profit[row] = weights[row, column] - potential[column]
        # A new column gets the least potential at which no assigned row prefers it.
        new_potential = potential[size:next_size]
        fill(new_potential, -np.inf)
        for row in range(size):
            new_weights = weights[row, size:next_size]
            row_profit = profit[row]
            for m in range(new_potential.size):
                new_potential[m] = max(new_potential[m], new_weights[m] - row_profit)


@allocator
def sampling_order(size: int) -> Integers:
    """List 0 to `size` − 1 in bit-reversed order, so that every prefix is spread evenly over the band."""
    span = 1
    while span < size:
        span *= 2
    order = np.empty(size, np.int64)
    count = value = 0
    for _ in range(span):
        if value < size:
            order[count] = value
            count += 1
        bit = span >> 1  # Add one, with the carry running from the highest bit down.
        while value & bit:
            value ^= bit
            bit >>= 1
        value |= bit
    return order
