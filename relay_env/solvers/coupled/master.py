"""The cutting-plane model of the dual, as a small linear programme that grows by one column a round.

Column j is an allocation that earns `nats[j]` and uses `usage[j]` of each limit. This is the master problem of
Dantzig and Wolfe (1960):

    maximise Σ_j w_j·nats_j   subject to   Σ_j w_j·usage_j ≤ 1 for each limit,   Σ_j w_j ≤ 1,   w ≥ 0.

Its solution is the best blend of columns within the limits, and its dual values are the prices at which the model is
least. It only suggests prices and powers, so no bound rests on it. The revised simplex method is written out here
because a kernel cannot call SciPy's.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.types import Floats, Integers

_NONE = -1  # No row, or no column.
_LEAST_PIVOT = 1e-10  # A smaller one would make the inverse mostly rounding error.
_LEAST_GAIN = 1e-11  # As a share of the blend's nats: a column that adds less is not brought in.
_PIVOTS_PER_ROW = 20  # A guard against cycling. One new column seldom needs more than a few pivots.
# Room for cutting planes, as a guard: running out only leaves a looser bound.
# The rounds that they need grow with the number of prices, and each round scans all planes.
_BASE_ROUNDS, _ROUNDS_PER_LIMIT, _MOST_ROUNDS = 40, 30, 1000


class Master(NamedTuple):
    """A revised simplex tableau for L limits, and a last row that keeps the blend's weights within one."""

    nats: Floats  # (columns,): the first L + 1 are the slacks
    usage: Floats  # (columns, L + 1)
    prices: Floats  # (columns, L): at which each column was the best response
    basis: Integers  # (L + 1,)
    inverse: Floats  # (L + 1, L + 1): of the basis
    weight: Floats  # (L + 1,): of each column in the basis
    dual: Floats  # (L + 1,)
    direction: Floats  # (L + 1,): scratch


@formula
def rounds_for(n_limits: int) -> int:
    """Give the number of columns to make room for."""
    return min(_BASE_ROUNDS + _ROUNDS_PER_LIMIT * n_limits, _MOST_ROUNDS)


@allocator
def new_master(n_limits: int, rounds: int) -> Master:
    """Allocate a programme with room for `rounds` columns."""
    n_rows = n_limits + 1
    n_columns = n_rows + rounds
    return Master(
        nats=np.zeros(n_columns),
        usage=np.zeros((n_columns, n_rows)),
        prices=np.zeros((n_columns, n_limits)),
        basis=np.zeros(n_rows, np.int64),
        inverse=np.zeros((n_rows, n_rows)),
        weight=np.zeros(n_rows),
        dual=np.zeros(n_rows),
        direction=np.zeros(n_rows),
    )


@formula
def is_slack(master: Master, column: int) -> bool:
    """Say whether a column is a slack, and so stands for no allocation."""
    return column < master.basis.size


@leaf
def restart(master: Master) -> None:
    """Go back to the basis of slacks."""
    for i in range(master.basis.size):
        master.basis[i] = i
        master.weight[i] = 1.0
        master.dual[i] = 0.0
        for j in range(master.basis.size):
            master.inverse[i, j] = master.usage[i, j] = 1.0 if i == j else 0.0


@leaf
def _pivot(master: Master, entering: int) -> bool:
    """Bring a column into the basis. Return False if no row can leave."""
    inverse, weight, direction = master.inverse, master.weight, master.direction
    n_rows = master.basis.size
    leaving, step = _NONE, np.inf
    for i in range(n_rows):
        direction[i] = 0.0
        for j in range(n_rows):
            direction[i] += inverse[i, j] * master.usage[entering, j]
        if direction[i] > _LEAST_PIVOT and weight[i] < step * direction[i]:
            leaving, step = i, weight[i] / direction[i]
    if leaving == _NONE:
        return False
    for j in range(n_rows):
        inverse[leaving, j] /= direction[leaving]
    for i in range(n_rows):
        if i != leaving:
            weight[i] = max(weight[i] - step * direction[i], 0.0)
            for j in range(n_rows):
                inverse[i, j] -= direction[i] * inverse[leaving, j]
    master.basis[leaving] = entering
    weight[leaving] = step
    return True


@leaf
def optimise(master: Master, n_columns: int) -> float:
    """Pivot to the best blend of the first `n_columns` columns, and return its nats."""
    n_rows = master.basis.size
    dual = master.dual
    blend = 0.0
    for _ in range(_PIVOTS_PER_ROW * n_rows):
        blend = 0.0
        for j in range(n_rows):
            blend += master.weight[j] * master.nats[master.basis[j]]
            dual[j] = 0.0
            for i in range(n_rows):
                dual[j] += master.nats[master.basis[i]] * master.inverse[i, j]
        entering, best_gain = _NONE, _LEAST_GAIN * blend
        for column in range(n_columns):
            gain = master.nats[column]
            for j in range(n_rows):
                gain -= dual[j] * master.usage[column, j]
            if gain > best_gain:
                entering, best_gain = column, gain
        if entering == _NONE or not _pivot(master, entering):
            break
    return blend
