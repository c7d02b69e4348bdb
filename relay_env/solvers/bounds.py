"""What the solvers agree on about a bound: its margin for rounding, when it is tight, and when it is zero."""

from relay_env.jit import leaf
from relay_env.types import FIRST_HOP, SECOND_HOP, Floats

ROUNDING = 1e-10  # Bounds are raised by this share, far more than rounding can take from them.
TOLERANCE = 9e-7  # The relative gap at which a search stops: a little inside the promised 1e-6.


@leaf
def is_closed(bound: float, incumbent: float) -> bool:
    """Say whether a bound leaves nothing worth finding beyond the incumbent, the best feasible rate so far."""
    return bound <= incumbent * (1.0 + TOLERANCE)


@leaf
def is_dead(gains: Floats) -> bool:
    """Say whether no relay of a block (2, K, N) has a gain on both hops, so that every rate is zero.

    No positive price proves a bound of exactly zero, so each solver treats this case by itself.
    """
    for k in range(gains.shape[1]):
        first = second = 0.0
        for n in range(gains.shape[2]):
            first = max(first, gains[FIRST_HOP, k, n])
            second = max(second, gains[SECOND_HOP, k, n])
        if first > 0.0 and second > 0.0:
            return False
    return True
