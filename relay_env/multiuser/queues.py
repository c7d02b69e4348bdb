"""Data with deadlines. It is a fluid, is sent oldest first, and is counted in the unit of the reward.

A backlog has shape (..., U, D). `backlog[u, j]` is user u's data that will be dropped after j more blocks.
"""

from typing import NamedTuple

import numpy as np

from relay_env.link.types import Floats

MAX_DEADLINE = 256
MAX_ENTRIES = 2**27  # In the queues of a whole batch. A step holds about ten arrays of this size.


def check_size(n_envs: int, n_users: int, deadline: int) -> None:
    """Refuse a batch whose queues pass the size limit. Call it before taking the memory."""
    if n_envs * n_users * deadline > MAX_ENTRIES:
        raise ValueError(
            f"{n_envs:,} environments with {n_users} users and a deadline of {deadline} pass the limit of "
            f"{MAX_ENTRIES:,} entries in their queues. Lower the number of environments, n_users or deadline."
        )


class Served(NamedTuple):
    """What a block did to the queues. All but the last are (..., U)."""

    delivered: Floats
    waited: Floats  # the data delivered, times the blocks that it had waited
    dropped: Floats
    backlog: Floats  # (..., U, D): as the next block finds it, before its arrivals


def sent_of(backlog: Floats, rates: Floats) -> Floats:
    """Give the part of a backlog that `rates` (..., U) send. Any rate beyond it is wasted."""
    older = backlog.cumsum(axis=-1) - backlog
    return np.asarray(np.minimum(np.maximum(rates[..., None] - older, 0.0), backlog))


def serve(backlog: Floats, rates: Floats) -> Served:
    """Send what the rates allow, and move on a block."""
    sent = sent_of(backlog, rates)
    left = backlog - sent
    later = np.zeros_like(backlog)
    later[..., :-1] = left[..., 1:]
    return Served(sent.sum(axis=-1), sent @ np.arange(backlog.shape[-1] - 1.0, -1, -1), left[..., 0], later)


def jain_index(amounts: Floats) -> Floats:
    """Give Jain's fairness index over the last axis: 1 if all are equal, and 1 / U if one user has everything."""
    largest = amounts.max(axis=-1, keepdims=True)
    shares = np.divide(amounts, largest, out=np.ones_like(amounts), where=largest > 0)
    return np.asarray(shares.mean(axis=-1) ** 2 / (shares**2).mean(axis=-1))
