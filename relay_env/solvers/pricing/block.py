"""The arrays that the oracle's steps pass to each other: a block's problem, and an allocation for that block."""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill
from relay_env.link.types import Floats, Integers
from relay_env.solvers.numerics.assignment import Matching, new_matching

FREE_PAIRING, FIXED_PAIRING = False, True  # Values of `Block.paired`.
_LEAST_SNR = 1e-70  # Weaker links are lifted to this. That only raises a bound, and zero needs no case of its own.


class Block(NamedTuple):
    """One block's problem, and the space to solve it in."""

    loss: Floats  # (2, K, N): one over the root of each link's SNR at the whole budget
    model: int
    paired: bool  # whether row n may only take column n
    low: Floats  # (N,): the least power that each row may take; branch and bound narrows this interval
    high: Floats  # (N,): the most
    weights: Floats  # (N, N): upper bounds on the pairs' values, made exact where it matters
    exactness: Integers  # (N,): how close each row of weights is to the values; see `relaxation`
    c: Floats  # (N,): scratch for the costs of one row's pairs
    q: Floats  # (N,)
    matching: Matching


class Choice(NamedTuple):
    """An allocation, feasible or not, with the costs of its pairs. Every array has shape (N,)."""

    pairing: Integers
    relay: Integers
    power: Floats  # of the source and the relay together
    c: Floats
    q: Floats


@allocator
def new_block(n_relays: int, size: int, model: int, paired: bool) -> Block:
    """Allocate a block with no limit on any row's power. The caller fills `loss`."""
    high = np.empty(size)
    fill(high, np.inf)
    return Block(
        loss=np.empty((2, n_relays, size)),
        model=model,
        paired=paired,
        low=np.zeros(size),
        high=high,
        weights=np.empty((0 if paired else size, size)),
        exactness=np.zeros(size, np.int64),
        c=np.zeros(size),
        q=np.zeros(size),
        matching=new_matching(size),
    )


@allocator
def new_choice(size: int) -> Choice:
    """Allocate a choice."""
    return Choice(np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size), np.zeros(size), np.zeros(size))


@leaf
def copy_choice(source: Choice, target: Choice) -> None:
    """Overwrite `target`."""
    for n in range(source.power.size):
        target.pairing[n] = source.pairing[n]
        target.relay[n] = source.relay[n]
        target.power[n] = source.power[n]
        target.c[n] = source.c[n]
        target.q[n] = source.q[n]


@formula
def link_loss(snr: float) -> float:
    """Give an entry of `Block.loss`."""
    return 1.0 / math.sqrt(max(snr, _LEAST_SNR))
