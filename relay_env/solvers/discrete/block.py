"""One block as a table of least powers, and its Lagrangian relaxation.

Row n is a first-hop subchannel, and column m a second-hop one. With J steps in the table of schemes, level 0 is
silence, and level 1 + u·J + j serves user u at step j. Power is a share of P.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill, highest
from relay_env.link.mcs import Steps, least_power, pair_gains
from relay_env.link.types import Floats, Integers
from relay_env.solvers.numerics.assignment import Matching, assign, best_profit, new_matching

SILENT = 0
# The bound allows this much, so that it covers any allocation whose powers add up to P in floating point.
CAPACITY = 1.0 + 1e-12
OUT_OF_REACH = 4.0  # Stands for any power above the capacity.
_TIE_TOLERANCE = 1e-12


class Block(NamedTuple):
    """A block with N subchannels and L levels, and the scratch space of its relaxation."""

    power: Floats  # (N, L, N): by row, level and column
    cheapest: Floats  # (N, L): the least over the columns
    value: Floats  # (L,): the weighted rate, as a share of the highest that is within reach
    open_levels: Integers  # (N, L): for each row, the levels that a better allocation may use, with silence first
    n_open: Integers  # (N,)
    worth: Floats  # (N, L): for each open level, its value plus what the multipliers of the counts add to it
    weights: Floats  # (N, N): of the assignment
    matching: Matching


@allocator
def new_block(size: int, n_levels: int) -> Block:
    """Allocate a block."""
    return Block(
        power=np.zeros((size, n_levels, size)),
        cheapest=np.zeros((size, n_levels)),
        value=np.zeros(n_levels),
        open_levels=np.zeros((size, n_levels), np.int64),
        n_open=np.zeros(size, np.int64),
        worth=np.zeros((size, n_levels)),
        weights=np.zeros((size, size)),
        matching=new_matching(size),
    )


@formula
def _least(powers: Floats) -> float:
    least = np.float64(OUT_OF_REACH).view(np.int64)  # Integer minima vectorise, and float ones do not.
    for m in range(powers.size):
        least = min(least, np.float64(powers[m]).view(np.int64))
    return float(np.int64(least).view(np.float64))


@leaf
def _lower_powers(powers: Floats, steps: Steps, per_snr: Floats, per_noise: Floats) -> None:
    """Lower one row's `powers` (J, N) for one user to those through a relay with these costs (N,), if they are less."""
    for j in range(steps.snr.size):
        snr, noise = steps.snr[j], steps.noise[j]
        for m in range(per_snr.size):
            power = per_snr[m] * snr + per_noise[m] * noise
            powers[j, m] = power if power <= CAPACITY and power < powers[j, m] else powers[j, m]


@leaf
def load_block(
    block: Block, snr: Floats, n_relays: int, model: int, steps: Steps, weights: Floats, given: Integers
) -> float:
    """Fill a block, and return the weighted rate for which its values stand. That is 0 if nothing is within reach.

    `snr` (links, N) is each gain times P. `given` (2, N) holds a pairing and relays to keep to, or is empty.
    """
    size, n_steps = block.n_open.size, steps.snr.size
    per_snr, per_noise = block.weights[0], block.matching.distance
    unit = 0.0
    for n in range(size):
        block.n_open[n] = 1
        for user in range(weights.size):
            if weights[user] == 0.0:
                continue
            first = 1 + user * n_steps
            powers = block.power[n, first : first + n_steps]
            for j in range(n_steps):
                fill(powers[j], OUT_OF_REACH)
            for relay in range(n_relays):
                if given.size and relay != given[1, n]:
                    continue
                for m in range(size):
                    a, b, d = pair_gains(snr, n_relays, weights.size, n, m, relay, user)
                    per_snr[m], per_noise[m] = least_power(model, a, b, d)
                for m in range(given.shape[1]):
                    per_snr[m] = per_snr[m] if m == given[0, n] else np.inf
                _lower_powers(powers, steps, per_snr, per_noise)
            for j in range(n_steps):
                block.cheapest[n, first + j] = _least(powers[j])
                if block.cheapest[n, first + j] > CAPACITY:
                    break
                block.open_levels[n, block.n_open[n]] = first + j
                block.n_open[n] += 1
                unit = max(unit, weights[user] * steps.rate[j])
    for level in range(1, block.value.size):
        user, j = divmod(level - 1, n_steps)
        block.value[level] = weights[user] * steps.rate[j] / unit if unit > 0.0 else 0.0
    fill(block.matching.potential, 0.0)
    return unit


@formula
def _priced(worth: float, price: float, power: float) -> float:
    return worth - price * power if power <= CAPACITY else -np.inf


@leaf
def relax(block: Block, price: float, levels: Integers) -> float:
    """Find the allocation with the most worth less priced power. Write its `levels` (N,), and pair it in `matching`.

    Return a bound on that most. It comes from the potentials alone, so it holds even if the assignment is not optimal.
    """
    size, weights, matching = levels.size, block.weights, block.matching
    heaviest = 0.0
    for n in range(size):
        row = weights[n]
        fill(row, 0.0)
        for i in range(1, block.n_open[n]):
            level, worth = block.open_levels[n, i], block.worth[n, i]
            most = worth - price * block.cheapest[n, level]
            if most > 0.0:
                heaviest = max(heaviest, most)
                powers = block.power[n, level]
                for m in range(size):
                    row[m] = max(row[m], _priced(worth, price, powers[m]))
    potential = matching.potential
    excess = max(highest(potential) - heaviest, 0.0)
    for m in range(size):  # The last potentials are a good start, unless they were on a far larger scale.
        potential[m] = max(potential[m] - excess, 0.0)
    assign(weights, matching, size, _TIE_TOLERANCE * heaviest)
    for m in range(size):
        potential[m] = abs(potential[m])  # Rounding may have left one just below 0.
    bound = 0.0
    for n in range(size):
        m = matching.column_of[n]
        bound += potential[m] + best_profit(weights[n], potential, weights[n, m] - potential[m])
        levels[n], best = SILENT, 0.0
        for i in range(1, block.n_open[n]):
            level = block.open_levels[n, i]
            priced = _priced(block.worth[n, i], price, block.power[n, level, m])
            if priced > best:
                levels[n], best = level, priced
    return bound


@formula
def profit_of(block: Block, price: float, n: int, i: int) -> float:
    """Give the most that row n makes at its i-th open level, less the power's price and its column's potential."""
    powers, potential = block.power[n, block.open_levels[n, i]], block.matching.potential
    least = np.float64(np.inf).view(np.int64)
    for m in range(powers.size):  # No potential is below 0, so integers order the payments.
        payment = price * powers[m] + potential[m] if powers[m] <= CAPACITY else np.inf
        least = min(least, np.float64(payment).view(np.int64))
    return float(block.worth[n, i] - np.int64(least).view(np.float64))
