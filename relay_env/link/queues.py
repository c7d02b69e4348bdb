"""Queues of data with deadlines. Data can be divided freely, is sent oldest first, and has the reward's unit.

A backlog has shape (..., U, D). `backlog[u, j]` is user u's data that will be dropped after j more blocks.
"""

from typing import NamedTuple

import numpy as np

from relay_env.link.types import Floats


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
