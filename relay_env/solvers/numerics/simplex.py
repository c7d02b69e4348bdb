"""A small linear programme, to which columns are added one by one, by the revised simplex method.

    maximise Σ_j gain_j·x_j − penalty·Σ_i excess_i   subject to   Σ_j entry_ji·x_j ≤ limit_i + excess_i,

where every x and every excess is at least 0. The excesses make it feasible, and keep each dual variable between 0 and
the penalty. Only a bound's tightness depends on this code, since a caller proves its bound from the duals by itself.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.link.types import Floats, Integers

_LEAST_GAIN = 1e-11  # A column enters the basis if it gains this share of the largest dual, or of 1.
_LEAST_PIVOT = 1e-10
_MOST_PIVOTS = 200  # A guard against cycling.


class Programme(NamedTuple):
    """A programme with room for R rows and C columns. The first 2R columns are each row's slack and its excess."""

    entry: Floats  # (C, R)
    gain: Floats  # (C,)
    limit: Floats  # (R,)
    dual: Floats  # (R,)
    basis: Integers  # (R,): the columns in use
    amount: Floats  # (R,): their values
    inverse: Floats  # (R, R): of the basis
    direction: Floats  # (R,): scratch


@allocator
def new_programme(most_rows: int, most_columns: int) -> Programme:
    """Allocate a programme. The caller's own columns begin at `2 * most_rows`."""
    entry = np.zeros((2 * most_rows + most_columns, most_rows))
    for i in range(most_rows):
        entry[2 * i, i], entry[2 * i + 1, i] = 1.0, -1.0
    return Programme(
        entry=entry,
        gain=np.zeros(2 * most_rows + most_columns),
        limit=np.zeros(most_rows),
        dual=np.zeros(most_rows),
        basis=np.zeros(most_rows, np.int64),
        amount=np.zeros(most_rows),
        inverse=np.zeros((most_rows, most_rows)),
        direction=np.zeros(most_rows),
    )


@leaf
def restart(programme: Programme, n_rows: int, penalty: float) -> None:
    """Begin from x = 0, once the rows have changed."""
    for i in range(n_rows):
        is_passed = programme.limit[i] < 0.0
        programme.gain[2 * i + 1] = -penalty
        programme.basis[i] = 2 * i + is_passed
        programme.amount[i] = abs(programme.limit[i])
        for j in range(n_rows):
            programme.inverse[i, j] = 0.0
        programme.inverse[i, i] = -1.0 if is_passed else 1.0


@leaf
def _entering(programme: Programme, n_rows: int, end: int) -> int:
    """Write the duals, and give the column that gains most at them, or −1 if none gains."""
    dual, most = programme.dual, _LEAST_GAIN
    for j in range(n_rows):
        dual[j] = 0.0
        for i in range(n_rows):
            dual[j] += programme.gain[programme.basis[i]] * programme.inverse[i, j]
        most = max(most, _LEAST_GAIN * abs(dual[j]))
    best = -1
    for first, last in ((0, 2 * n_rows), (2 * dual.size, end)):
        for column in range(first, last):
            gain = programme.gain[column]
            for i in range(n_rows):
                gain -= dual[i] * programme.entry[column, i]
            if gain > most:
                best, most = column, gain
    return best


@leaf
def optimise(programme: Programme, n_rows: int, end: int) -> float:
    """Go on from the present basis with the columns before `end`. Write the duals, and return the optimum."""
    inverse, amount, direction = programme.inverse, programme.amount, programme.direction
    for _ in range(_MOST_PIVOTS):
        column = _entering(programme, n_rows, end)
        if column < 0:
            break
        leaving, step = -1, np.inf
        for i in range(n_rows):
            direction[i] = 0.0
            for j in range(n_rows):
                direction[i] += inverse[i, j] * programme.entry[column, j]
            if direction[i] > _LEAST_PIVOT and amount[i] < step * direction[i]:
                leaving, step = i, amount[i] / direction[i]
        if leaving < 0:
            break
        for j in range(n_rows):
            inverse[leaving, j] /= direction[leaving]
        for i in range(n_rows):
            if i != leaving:
                amount[i] = max(amount[i] - step * direction[i], 0.0)
                for j in range(n_rows):
                    inverse[i, j] -= direction[i] * inverse[leaving, j]
        programme.basis[leaving], amount[leaving] = column, step
    total = 0.0
    for i in range(n_rows):
        total += programme.gain[programme.basis[i]] * amount[i]
    return total
