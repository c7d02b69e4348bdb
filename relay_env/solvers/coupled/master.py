"""The cutting-plane model of the dual, as a small linear programme that grows by one column a round.

Column j is an allocation that earns `nats[j]` and uses `usage[j]` of each limit. The programme finds the best blend of
columns within the limits, and its dual values are the prices at which the model is least. No bound rests on it.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.types import Floats, Integers


class Master(NamedTuple):
    """A revised simplex tableau for L limits and a last row that keeps the blend's weights within one."""

    nats: Floats  # (columns,): the first L + 1 are the slacks
    usage: Floats  # (columns, L + 1)
    origin: Floats  # (columns, L): the prices at which each column was the best response
    basis: Integers  # (L + 1,)
    inverse: Floats  # (L + 1, L + 1)
    weight: Floats  # (L + 1,): of each column in the basis
    dual: Floats  # (L + 1,)
    direction: Floats  # (L + 1,): scratch


@kernel
def new_master(n_limits: int, rounds: int) -> Master:
    """Allocate a programme with room for `rounds` columns."""
    rows = n_limits + 1
    size, vectors = rows + rounds, np.zeros((3, rows))
    usage, origin, inverse = np.zeros((size, rows)), np.zeros((size, n_limits)), np.zeros((rows, rows))
    return Master(np.zeros(size), usage, origin, np.zeros(rows, np.int64), inverse, vectors[0], vectors[1], vectors[2])


@leaf
def restart(master: Master) -> None:
    """Go back to the basis of slacks."""
    for i in range(master.basis.size):
        master.basis[i], master.weight[i], master.dual[i] = i, 1.0, 0.0
        for j in range(master.basis.size):
            master.inverse[i, j] = master.usage[i, j] = 1.0 if i == j else 0.0


@leaf
def _pivot(master: Master, entering: int) -> bool:
    inverse, weight, direction, rows = master.inverse, master.weight, master.direction, master.basis.size
    leaving, least = -1, np.inf
    for i in range(rows):
        direction[i] = 0.0
        for j in range(rows):
            direction[i] += inverse[i, j] * master.usage[entering, j]
        if direction[i] > 1e-10 and weight[i] < least * direction[i]:
            leaving, least = i, weight[i] / direction[i]
    if leaving < 0:
        return False
    for j in range(rows):
        inverse[leaving, j] /= direction[leaving]
    for i in range(rows):
        if i != leaving:
            weight[i] = max(weight[i] - least * direction[i], 0.0)
            for j in range(rows):
                inverse[i, j] -= direction[i] * inverse[leaving, j]
    master.basis[leaving], weight[leaving] = entering, least
    return True


@leaf
def optimise(master: Master, n_columns: int) -> float:
    """Pivot to the best blend of the first `n_columns` columns, and return its nats."""
    rows, dual, blend = master.basis.size, master.dual, 0.0
    for _ in range(20 * rows):
        blend = 0.0
        for j in range(rows):
            blend += master.weight[j] * master.nats[master.basis[j]]
            dual[j] = 0.0
            for i in range(rows):
                dual[j] += master.nats[master.basis[i]] * master.inverse[i, j]
        entering, best = -1, 1e-11 * blend
        for column in range(n_columns):
            gain = master.nats[column]
            for j in range(rows):
                gain -= dual[j] * master.usage[column, j]
            if gain > best:
                entering, best = column, gain
        if entering < 0 or not _pivot(master, entering):
            break
    return blend
