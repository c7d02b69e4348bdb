"""A small convex quadratic programme, by the active-set method of Wolfe (1976):

    minimise ½·‖Σ_i z_i·v_i‖² + Σ_i cost_i·z_i   subject to   z ≥ 0,   and Σ z_i = 1 over the i from `first_blended` on.

The variables that may be positive are the active set. Each round minimises over them alone, as far as z ≥ 0 allows, and
then drops the one that has reached zero or takes in the one that would help most. No bound rests on the answer.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.link.types import Floats, Integers

_NONE = -1
# This share of its diagonal is added to a pivot. A dependent vector then gives a long step, which drops one.
_RIDGE = 1e-13
_LEAST_GAIN = 1e-13  # Costs are of the order of one or less.
_OFFSET = 1e-2  # Added to the product of any two blended vectors. It changes no answer, and allows a zero vector.
_ROUNDS_PER_VARIABLE = 3  # A guard against cycling.


class Quadratic(NamedTuple):
    """The programme, for I variables with vectors of up to D entries. At most D + 2 are ever active."""

    first_blended: int
    vectors: Floats  # (I, D)
    cost: Floats  # (I,): infinite for a variable that is not in use
    z: Floats  # (I,): the solution, from which the next solve starts
    total: Floats  # (D,): Σ z_i·v_i
    active: Integers  # (D + 2,)
    factor: Floats  # (D + 2, D + 2): Cholesky's, of the active vectors' products
    descent: Floats  # (D + 2,): scratch, as is the next
    balance: Floats


@allocator
def new_quadratic(n_variables: int, dimension: int, first_blended: int) -> Quadratic:
    """Allocate a programme."""
    most_active = dimension + 2
    return Quadratic(
        first_blended=first_blended,
        vectors=np.empty((n_variables, dimension)),
        cost=np.zeros(n_variables),
        z=np.zeros(n_variables),
        total=np.zeros(dimension),
        active=np.zeros(most_active, np.int64),
        factor=np.empty((most_active, most_active)),
        descent=np.zeros(most_active),
        balance=np.zeros(most_active),
    )


@formula
def _dot(one: Floats, other: Floats, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += one[j] * other[j]
    return total


@leaf
def _factorise(programme: Quadratic, dimension: int, first_row: int, n_active: int) -> None:
    """Bring the factor's rows up to date, from `first_row` on."""
    factor, active = programme.factor, programme.active
    for row in range(first_row, n_active):
        for column in range(row + 1):
            product = _dot(programme.vectors[active[row]], programme.vectors[active[column]], dimension)
            if min(active[row], active[column]) >= programme.first_blended:
                product += _OFFSET
            rest = product - _dot(factor[row], factor[column], column)
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:
                factor[row, row] = math.sqrt(max(rest, 0.0) + _RIDGE * product)


@leaf
def _divide(factor: Floats, n_active: int, values: Floats) -> None:
    """Multiply `values` by the inverse of the matrix that was factorised."""
    for row in range(n_active):
        values[row] = (values[row] - _dot(factor[row], values, row)) / factor[row, row]
    for row in range(n_active - 1, -1, -1):
        values[row] /= factor[row, row]
        for column in range(row):
            values[column] -= factor[row, column] * values[row]


@leaf
def _add_up(programme: Quadratic, dimension: int, n_active: int) -> None:
    for j in range(dimension):
        programme.total[j] = 0.0
    for i in programme.active[:n_active]:
        for j in range(dimension):
            programme.total[j] += programme.z[i] * programme.vectors[i, j]


@formula
def _slope(programme: Quadratic, dimension: int, i: int) -> float:
    return float(programme.cost[i] + _dot(programme.vectors[i], programme.total, dimension))


@leaf
def _descend(programme: Quadratic, dimension: int, n_active: int) -> int:
    """Move towards the least point over the active set. Return the place of a variable that stops the move, if any."""
    active, descent, balance, z = programme.active, programme.descent, programme.balance, programme.z
    for place in range(n_active):
        descent[place] = -_slope(programme, dimension, active[place])
        balance[place] = active[place] >= programme.first_blended
    _divide(programme.factor, n_active, descent)
    _divide(programme.factor, n_active, balance)
    descent_sum = balance_sum = 0.0
    for place in range(n_active):
        if active[place] >= programme.first_blended:
            descent_sum += descent[place]
            balance_sum += balance[place]
    length, blocking = 1.0, _NONE
    for place in range(n_active):
        descent[place] -= descent_sum / balance_sum * balance[place]  # Now the blend's sum stays at one.
        if z[active[place]] + length * descent[place] < 0.0:
            length, blocking = -z[active[place]] / descent[place], place
    for place in range(n_active):
        z[active[place]] = 0.0 if place == blocking else max(z[active[place]] + length * descent[place], 0.0)
    _add_up(programme, dimension, n_active)
    return blocking


@leaf
def _most_helpful(programme: Quadratic, dimension: int, n_active: int) -> int:
    """Give the variable at zero along which the objective falls fastest, if there is one."""
    level = 0.0  # The slope that all active blended variables have.
    for i in programme.active[:n_active]:
        if i >= programme.first_blended:
            level += programme.z[i] * _slope(programme, dimension, i)
    best, best_gain = _NONE, _LEAST_GAIN
    for i in range(programme.z.size):
        if programme.z[i] == 0.0 and programme.cost[i] < np.inf:
            gain = (level if i >= programme.first_blended else 0.0) - _slope(programme, dimension, i)
            if gain > best_gain:
                best, best_gain = i, gain
    return best


@leaf
def _start(programme: Quadratic, dimension: int) -> int:
    """Make what is left of the last solution feasible, and return the size of its active set."""
    z, cost, first_blended = programme.z, programme.cost, programme.first_blended
    n_active, blended, cheapest = 0, 0.0, first_blended
    for i in range(z.size):
        if z[i] > 0.0 and cost[i] < np.inf and n_active <= dimension:
            programme.active[n_active] = i
            n_active += 1
            blended += z[i] if i >= first_blended else 0.0
        else:
            z[i] = 0.0
        if i >= first_blended and cost[i] < cost[cheapest]:
            cheapest = i
    if blended == 0.0:
        programme.active[n_active] = cheapest
        z[cheapest] = blended = 1.0
        n_active += 1
    for i in range(first_blended, z.size):
        z[i] /= blended
    return n_active


@leaf
def optimise(programme: Quadratic, dimension: int) -> None:
    """Solve for `z` and `total`, with the first `dimension` entries of each vector."""
    active = programme.active
    n_active = _start(programme, dimension)
    _add_up(programme, dimension, n_active)
    changed_from = 0
    entering = _NONE
    for _ in range(_ROUNDS_PER_VARIABLE * programme.z.size):
        _factorise(programme, dimension, changed_from, n_active)
        blocking = _descend(programme, dimension, n_active)
        if blocking != _NONE:
            if active[blocking] == entering:  # It helped only by rounding.
                break
            n_active -= 1
            for place in range(blocking, n_active):
                active[place] = active[place + 1]
            changed_from, entering = blocking, _NONE
            continue
        entering = _most_helpful(programme, dimension, n_active)
        if entering == _NONE or n_active == active.size:
            break
        active[n_active] = entering
        changed_from = n_active
        n_active += 1
