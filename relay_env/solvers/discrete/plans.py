"""Keep the best feasible allocation so far, and try to improve it. No bound's proof depends on this module."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill
from relay_env.link.types import Floats, Integers
from relay_env.solvers.discrete.block import CAPACITY, OUT_OF_REACH, SILENT, Block
from relay_env.solvers.numerics.assignment import Matching, assign, new_matching
from relay_env.solvers.numerics.knapsack import Knapsack, solve_knapsack

MOST_POWER = 1.0 - 1e-12  # A plan leaves this much room, so that it meets its thresholds in floating point.
_SAME = 1e-13  # Sums that differ by this share differ by rounding.


class Incumbent(NamedTuple):
    """The best feasible allocation so far, and scratch space."""

    levels: Integers  # (N,)
    pairing: Integers  # (N,)
    value: Floats  # ()
    power: Floats  # ()
    trial: Integers  # (N,): the levels being tried
    matching: Matching


@allocator
def new_incumbent(size: int) -> Incumbent:
    """Allocate an incumbent."""
    levels, pairing, trial = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    return Incumbent(levels, pairing, np.zeros(()), np.zeros(()), trial, new_matching(size))


@formula
def value_of(best: Incumbent) -> float:
    """Give the incumbent's value."""
    return float(best.value[()])


@leaf
def clear(best: Incumbent) -> None:
    """Begin with silence."""
    best.value[()] = best.power[()] = 0.0
    for n in range(best.levels.size):
        best.levels[n], best.pairing[n] = SILENT, n
    fill(best.matching.potential, 0.0)


@leaf
def offer(block: Block, best: Incumbent, levels: Integers, pairing: Integers) -> tuple[float, float]:
    """Keep an allocation if it is feasible and better, or as good with less power. Return its value and its power."""
    value = power = 0.0
    for n in range(levels.size):
        value += block.value[levels[n]]
        power += block.power[n, levels[n], pairing[n]]
    is_as_good = value >= best.value[()] * (1.0 - _SAME)
    is_better = value > best.value[()] * (1.0 + _SAME) or (is_as_good and power < best.power[()] * (1.0 - _SAME))
    if is_better and power <= MOST_POWER:
        best.value[()], best.power[()] = value, power
        for n in range(levels.size):
            best.levels[n], best.pairing[n] = levels[n], pairing[n]
    return value, power


@leaf
def pair_for_least_power(block: Block, best: Incumbent, levels: Integers) -> float:
    """Offer some levels with the pairing that needs the least power, which stays in `best.matching`. Return that."""
    for n in range(levels.size):
        for m in range(levels.size):
            block.weights[n, m] = OUT_OF_REACH - block.power[n, levels[n], m]
    assign(block.weights, best.matching, levels.size, _SAME)
    return offer(block, best, levels, best.matching.column_of)[1]


@leaf
def choose_levels(block: Block, best: Incumbent, knapsack: Knapsack, pairing: Integers, price: float) -> None:
    """Offer a pairing with its best levels. The `price` of power only makes the search quicker."""
    for n in range(pairing.size):
        knapsack.n_items[n] = block.n_open[n]
        for i in range(block.n_open[n]):
            level = block.open_levels[n, i]
            power = block.power[n, level, pairing[n]]
            knapsack.value[n, i], knapsack.cost[n, i] = block.value[level] * (power <= CAPACITY), power
    _, is_found = solve_knapsack(knapsack, MOST_POWER, price, value_of(best))
    if is_found:
        for n in range(pairing.size):
            best.trial[n] = block.open_levels[n, knapsack.taken[n]]
        offer(block, best, best.trial, pairing)


@leaf
def settle_ties(block: Block, best: Incumbent) -> None:
    """Pair the best levels for the least power. Where it costs nothing, give the lower subchannel the higher value."""
    levels, pairing, power = best.levels, best.pairing, block.power
    pair_for_least_power(block, best, levels)
    for n in range(levels.size):
        for other in range(n + 1, levels.size):
            if block.value[levels[other]] > block.value[levels[n]]:
                now = power[n, levels[n], pairing[n]] + power[other, levels[other], pairing[other]]
                swapped = power[n, levels[other], pairing[other]] + power[other, levels[n], pairing[n]]
                if swapped <= now:
                    levels[n], levels[other] = levels[other], levels[n]
                    pairing[n], pairing[other] = pairing[other], pairing[n]
