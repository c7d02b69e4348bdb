"""The multiple-choice knapsack problem: take one item of each class, for the most value within a capacity.

The method is a dynamic programme over an expanding core (Pisinger, 1995). At a price on the cost, each class has a
best item, and those make the first choice. An item's **loss** is how far it falls short of that one. No choice within
the capacity is worth more than the Lagrangian bound less its items' losses, which rules most items out.

The classes are then opened one by one, beginning with those that are cheapest to change. A choice is kept while no
other beats it in both value and cost, and while the classes still to come could make it the best.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.jit.vector_math import sort_descending
from relay_env.link.types import Floats, Integers

_SAME_VALUE = 2e-14  # Sums that differ by this share of the bound are the same items, added in another order.
_MOST_TRIES = 40
_NO_ROOM = -1


class Knapsack(NamedTuple):
    """A problem with C classes of up to I items, its answer, and scratch space."""

    value: Floats  # (C, I)
    cost: Floats  # (C, I)
    n_items: Integers  # (C,)
    taken: Integers  # (C,): the answer
    loss: Floats  # (C, I)
    order: Integers  # (C,): in which the classes are opened
    ease: Floats  # (C,): higher for a class that loses less for each unit by which it changes the cost
    slopes: Floats  # (C + 1, 2): from each place in the order on, the most value for more cost, and the least for less
    cursors: Integers  # (2, I): the items that are left in a class, and the next choice that each one extends
    totals: Floats  # (room, 2): the value and the cost of each choice; those of one stage are in rising order
    origins: Integers  # (room, 3): the choice that each one varies, the class, and its new item


@allocator
def new_knapsack(n_classes: int, most_items: int, width: int) -> Knapsack:
    """Allocate a problem, with room for `width` choices at each stage."""
    return Knapsack(
        value=np.zeros((n_classes, most_items)),
        cost=np.zeros((n_classes, most_items)),
        n_items=np.zeros(n_classes, np.int64),
        taken=np.zeros(n_classes, np.int64),
        loss=np.zeros((n_classes, most_items)),
        order=np.zeros(n_classes, np.int64),
        ease=np.zeros(n_classes),
        slopes=np.zeros((n_classes + 1, 2)),
        cursors=np.zeros((2, most_items), np.int64),
        totals=np.zeros((1 + n_classes * width, 2)),
        origins=np.zeros((1 + n_classes * width, 3), np.int64),
    )


@leaf
def _first_choice(problem: Knapsack, price: float) -> tuple[float, float]:
    """Take each class's best item at the price, and write every item's loss. Return the value and the cost."""
    value, cost, loss = problem.value, problem.cost, problem.loss
    total_value = total_cost = 0.0
    for row in range(problem.n_items.size):
        best = -np.inf
        for item in range(problem.n_items[row]):
            if value[row, item] - price * cost[row, item] > best:
                best, problem.taken[row] = value[row, item] - price * cost[row, item], item
        for item in range(problem.n_items[row]):
            loss[row, item] = best - (value[row, item] - price * cost[row, item])
        total_value += value[row, problem.taken[row]]
        total_cost += cost[row, problem.taken[row]]
    return total_value, total_cost


@leaf
def _least_losses(problem: Knapsack, row: int, most_loss: float) -> tuple[float, float]:
    """Give a class's least loss for each unit of cost that it adds, and for each that it saves."""
    adding = saving = np.inf
    for item in range(problem.n_items[row]):
        change = problem.cost[row, item] - problem.cost[row, problem.taken[row]]
        if problem.loss[row, item] <= most_loss and change > 0.0:
            adding = min(adding, problem.loss[row, item] / change)
        if problem.loss[row, item] <= most_loss and change < 0.0:
            saving = min(saving, problem.loss[row, item] / -change)
    return adding, saving


@leaf
def _order_classes(problem: Knapsack, price: float, most_loss: float) -> None:
    slopes = problem.slopes
    for row in range(problem.order.size):
        adding, saving = _least_losses(problem, row, most_loss)
        problem.ease[row] = -min(adding, saving)
    sort_descending(problem.ease, problem.order)
    slopes[-1, 0], slopes[-1, 1] = 0.0, np.inf
    for stage in range(problem.order.size - 1, -1, -1):
        adding, saving = _least_losses(problem, problem.order[stage], most_loss)
        slopes[stage, 0] = max(slopes[stage + 1, 0], price - adding)
        slopes[stage, 1] = min(slopes[stage + 1, 1], price + saving)


@leaf
def _open_class(
    problem: Knapsack, stage: int, start: int, end: int, capacity: float, bound: float, cutoff: float
) -> int:
    """Vary one class in the choices from `start` to `end`. Those that might pass `cutoff` follow, up to the result."""
    row, totals = problem.order[stage], problem.totals
    items, cursor, cost = problem.cursors[0], problem.cursors[1], problem.cost[row]
    first_value, first_cost = problem.value[row, problem.taken[row]], cost[problem.taken[row]]
    n_left = 0
    for item in range(problem.n_items[row]):
        items[n_left], cursor[n_left] = item, start
        n_left += problem.loss[row, item] <= bound - cutoff
    new, room = end, end + len(totals) // problem.order.size - 1
    highest = -np.inf
    while n_left:  # Merge the lists that the items make, cheapest first.
        place, least = 0, np.inf
        for other in range(n_left):
            if totals[cursor[other], 1] + cost[items[other]] < least:
                place, least = other, totals[cursor[other], 1] + cost[items[other]]
        item, old = items[place], cursor[place]
        cursor[place] += 1
        if cursor[place] == end:
            n_left -= 1
            items[place], cursor[place] = items[n_left], cursor[n_left]
        value = totals[old, 0] + (problem.value[row, item] - first_value)
        total_cost = totals[old, 1] + (cost[item] - first_cost)
        if value > highest + _SAME_VALUE * abs(bound):
            highest, spare = value, capacity - total_cost
            if value + spare * problem.slopes[stage + 1, int(spare < 0.0)] >= cutoff:
                if new == room:
                    return _NO_ROOM
                totals[new, 0], totals[new, 1] = value, total_cost
                problem.origins[new, 0], problem.origins[new, 1], problem.origins[new, 2] = old, row, item
                new += 1
    return new


@leaf
def _best_within(problem: Knapsack, start: int, end: int, capacity: float) -> int:
    """Give the best of some choices that is within the capacity, or `start` − 1 if none is."""
    best = end - 1
    while best >= start and problem.totals[best, 1] > capacity:
        best -= 1
    return best


@leaf
def solve_knapsack(problem: Knapsack, capacity: float, price: float, floor: float) -> tuple[float, bool]:
    """Seek the best choice that is worth more than `floor`, and write it to `taken`. Any `price` ≥ 0 is right.

    Return a value that neither the floor nor any choice passes, and whether a choice above the floor was found. That
    choice reaches the value, unless there was too little room to follow every choice that might.
    """
    totals = problem.totals
    totals[0, 0], totals[0, 1] = _first_choice(problem, price)
    bound = totals[0, 0] + price * (capacity - totals[0, 1])
    _order_classes(problem, price, bound - floor)
    start, end, best = 0, 1, -1
    cutoff, to_beat = floor, floor + _SAME_VALUE * abs(bound)
    for stage in range(problem.order.size + 1):
        within = _best_within(problem, start, end, capacity)
        if within >= start and totals[within, 0] > to_beat:
            best, to_beat = within, totals[within, 0] + _SAME_VALUE * abs(bound)
            cutoff = max(cutoff, totals[within, 0])
        if stage == problem.order.size or start == end or problem.ease[problem.order[stage]] == -np.inf:
            break
        new_end = _open_class(problem, stage, start, end, capacity, bound, cutoff)
        for _ in range(_MOST_TRIES):
            if new_end == _NO_ROOM:
                cutoff += 0.5 * (bound - cutoff)
                new_end = _open_class(problem, stage, start, end, capacity, bound, cutoff)
        if new_end == _NO_ROOM:
            cutoff = bound
            break
        start, end = end, new_end
    is_found = best >= 0
    while best > 0:
        problem.taken[problem.origins[best, 1]] = problem.origins[best, 2]
        best = problem.origins[best, 0]
    return cutoff, is_found
