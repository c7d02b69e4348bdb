"""The constants that all solvers share: a bound's margin for rounding, and when a bound counts as tight or zero."""

import math

from relay_env.jit import formula, leaf
from relay_env.jit.vector_math import highest
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats

# Bounds are raised by this share. A pair's value is good to a relative 1e-12 or so, and `relaxation` adds the rounding
# of its own sums separately. This is a margin and not interval arithmetic: the tests check it against brute force,
# down to a power of 1e-30.
ROUNDING = 1e-10
# A search stops at this relative gap, so that the gap it reports is below 1e-6. One that runs out of nodes or of effort
# first reports the wider gap that it has proved.
TOLERANCE = 9e-7
NOTABLE_GAP = 1e-3  # A share of a ceiling with a wider gap than this comes with a warning.
EXPANDED = -math.inf  # In a tree of regions, the bound of a node that is no longer open.
AT_MOST, AT_LEAST = 1.0, -1.0  # The two sides of a branch. Each is the sign of its constraint's Lagrange multiplier.


@formula
def is_closed(bound: float, incumbent: float) -> bool:
    """Say whether a bound leaves nothing worth finding beyond the incumbent, the best feasible rate so far."""
    return bound <= incumbent * (1.0 + TOLERANCE)


@leaf
def is_dead(gains: Floats) -> bool:
    """Say whether no relay of a block (2, K, N) has a gain on both hops, so that every rate is zero.

    No positive price proves a bound of exactly zero, so each solver treats this case by itself.
    """
    for k in range(gains.shape[1]):
        if highest(gains[FIRST_HOP, k]) > 0.0 and highest(gains[SECOND_HOP, k]) > 0.0:
            return False
    return True
