"""Eq. 13, the assignment problem, by shortest augmenting paths from column prices that survive between calls."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import formula, kernel, leaf
from relay_env.types import Floats, Integers

_INDEX_BITS = 2**13 - 1  # Room for checks.MAX_SUBCHANNELS columns.
_LARGEST = 2**63 - 1
_COARSEST = 8


class Matching(NamedTuple):
    """A partial assignment and its scratch space. Every array has shape (N,)."""

    price: Floats  # each assigned row holds the column with its best weight − price
    column_of: Integers  # −1 where free
    row_of: Integers  # −1 where free
    distance: Floats
    handicap: Floats  # 0 for a free column, a hair for a taken one, infinite once scanned
    reached_from: Integers
    scanned: Integers


@kernel
def new_matching(n: int) -> Matching:
    """Allocate a matching of n rows, with prices of zero."""
    real, whole = np.zeros((3, n)), np.zeros((4, n), np.int64)
    return Matching(real[0], whole[0], whole[1], real[1], real[2], whole[2], whole[3])


@formula
def _ordered(value: float) -> int:
    """Map a non-negative float to an integer in the same order. Integer minima vectorise, and float ones do not."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@leaf
def best_profit(weights: Floats, price: Floats, floor: float) -> float:
    """The largest of weights − price, or `floor` if that is larger."""
    best = 0
    for m in range(weights.size):
        best = max(best, _ordered(weights[m] - price[m] - floor))
    return float(floor + np.int64(best).view(np.float64))


@leaf
def augment(weights: Floats, matching: Matching, n: int, start: int, hair: float) -> None:
    """Assign the free row `start`, among the first n rows and columns. Free columns win ties within `hair`."""
    price, column_of, row_of, distance, handicap, reached_from, scanned = matching
    for m in range(n):
        distance[m] = np.inf
        handicap[m] = hair if row_of[m] >= 0 else 0.0
    row, reach, count = start, 0.0, 0
    offset = best_profit(weights[row, :n], price, weights[row, 0] - price[0])
    while True:
        nearest = _LARGEST
        for m in range(n):
            through = max(offset + price[m] - weights[row, m], reach)
            shorter = through < distance[m]
            known = through if shorter else distance[m]
            distance[m] = known
            reached_from[m] = row if shorter else reached_from[m]
            nearest = min(nearest, (_ordered(known + handicap[m]) & ~_INDEX_BITS) | m)
        column = nearest & _INDEX_BITS
        reach = max(reach, distance[column])
        row = row_of[column]
        if row < 0:
            break
        handicap[column] = np.inf
        scanned[count] = column
        count += 1
        offset = reach + weights[row, column] - price[column]
    for i in range(count):
        price[scanned[i]] += reach - distance[scanned[i]]
    while column >= 0:
        row = reached_from[column]
        row_of[column] = row
        column, column_of[row] = column_of[row], column


@leaf
def assign(weights: Floats, matching: Matching, n: int, hair: float) -> None:
    """Find the heaviest assignment of the first n rows and columns, starting from the matching's prices."""
    for i in range(n):
        matching.column_of[i] = matching.row_of[i] = -1
    for row in range(n):
        augment(weights, matching, n, row, hair)


@leaf
def guess_prices(weights: Floats, matching: Matching, hair: float) -> None:
    """Set nearly optimal prices by solving ever larger corners of the matrix, each from the prices of the last.

    This pays when the first rows and columns are a fair sample of the rest: see `sampling_order`.
    """
    n, price = matching.price.size, matching.price
    halvings = 0
    while n >> halvings > _COARSEST:
        halvings += 1
    for m in range(n):
        price[m] = 0.0
    for level in range(halvings, 0, -1):
        size, larger = n >> level, n >> (level - 1)
        assign(weights, matching, size, hair)
        profit = matching.distance
        for row in range(size):
            profit[row] = weights[row, matching.column_of[row]] - price[matching.column_of[row]]
        fresh = price[size:larger]
        for m in range(fresh.size):
            fresh[m] = -np.inf
        for row in range(size):
            offered, kept = weights[row, size:larger], profit[row]
            for m in range(fresh.size):
                fresh[m] = max(fresh[m], offered[m] - kept)


@kernel
def sampling_order(n: int) -> Integers:
    """List 0 to n − 1 in bit-reversed order, so that every prefix is spread evenly over the band."""
    order, span, count, value = np.empty(n, np.int64), 1, 0, 0
    while span < n:
        span *= 2
    for _ in range(span):
        if value < n:
            order[count] = value
            count += 1
        bit = span >> 1
        while value & bit:
            value ^= bit
            bit >>= 1
        value |= bit
    return order
