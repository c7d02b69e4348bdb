"""The counts on which the search branches. Each is a whole number for every allocation.

A count adds up, over all rows or one, and over all users or one, either the pairs at or above a step of the table or
the pairs' step numbers. A limit on one pair's level is easily evaded, since a subchannel that is nearly alike takes its
place. A limit on a count over all rows is not. So those come first, and a single row is limited only as a last resort.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill
from relay_env.link.types import Floats, Integers

NO_COUNT = -1
_EVERY = 0  # In place of a row or a user, which here count from 1. In place of a step, it asks for the step numbers.
_BITS = 16  # A count is one integer, with so many bits for each of its row, its user and its step.
_MASK = 2**_BITS - 1
_WHOLE = 1e-7  # A count that is so near a whole number is not branched on.


class Ladder(NamedTuple):
    """What each level is, and scratch space."""

    user: Integers  # (L,): from 1, and 0 for silence
    step: Integers  # (L,): likewise
    tally: Floats  # (U + 1, J + 1): counts by user and step


@allocator
def new_ladder(n_users: int, n_steps: int) -> Ladder:
    """Lay out the levels as `block` does."""
    user, step = np.zeros(1 + n_users * n_steps, np.int64), np.zeros(1 + n_users * n_steps, np.int64)
    for level in range(1, user.size):
        user[level], step[level] = 1 + (level - 1) // n_steps, 1 + (level - 1) % n_steps
    return Ladder(user, step, np.zeros((n_users + 1, n_steps + 1)))


@leaf
def write_shares(count: int, ladder: Ladder, sign: float, shares: Floats) -> None:
    """Write what a row that is counted adds to a count at each level, (L,), times a sign."""
    user, step = (count >> _BITS) & _MASK, count & _MASK
    for level in range(shares.size):
        share = ladder.step[level] if step == _EVERY else int(ladder.step[level] >= step)
        shares[level] = sign * share if user == _EVERY or user == ladder.user[level] else 0.0


@formula
def rows_in(count: int, size: int) -> tuple[int, int]:
    """Give the first of the rows that are counted, and the one after the last."""
    row = count >> (2 * _BITS)
    return (0, size) if row == _EVERY else (row - 1, row)


@leaf
def _write_tally(ladder: Ladder, levels: Integers, shares: Floats, row: int) -> None:
    """Write every count of one row or of all, for a mixture of allocations with these `levels` (A, N) and `shares`."""
    tally = ladder.tally
    first, end = rows_in(row << (2 * _BITS), levels.shape[1])
    for user in range(tally.shape[0]):
        fill(tally[user], 0.0)
    for i in range(shares.size):
        for n in range(first, end):
            user, step = ladder.user[levels[i, n]], ladder.step[levels[i, n]]
            tally[user, step] += shares[i]
            tally[_EVERY, step] += shares[i]
    for user in range(tally.shape[0]):
        at_or_above = step_numbers = 0.0
        for step in range(tally.shape[1] - 1, 0, -1):
            at_or_above += tally[user, step]
            step_numbers += at_or_above
            tally[user, step] = at_or_above
        tally[user, _EVERY] = step_numbers


@leaf
def most_fractional(ladder: Ladder, levels: Integers, shares: Floats) -> tuple[int, float]:
    """Give the count to branch on, and its value in a mixture of allocations. It is `NO_COUNT` if all are whole."""
    tally = ladder.tally
    n_users, n_steps = tally.shape[0] - 1, tally.shape[1] - 1
    for row in range(levels.shape[1] + 1):
        _write_tally(ladder, levels, shares, row)
        for first_user, last_user in ((_EVERY, _EVERY), (1, n_users)):
            for first_step, last_step in ((_EVERY, _EVERY), (1, n_steps)):
                count, value, widest = NO_COUNT, 0.0, 0.0
                for user in range(first_user, last_user + 1):
                    for step in range(first_step, last_step + 1):
                        distance = abs(tally[user, step] - np.floor(tally[user, step] + 0.5))
                        if distance > widest + _WHOLE:
                            count = (((row << _BITS) | user) << _BITS) | step
                            value, widest = tally[user, step], distance
                if count != NO_COUNT:
                    return count, value
    return NO_COUNT, 0.0
