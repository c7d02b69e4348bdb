"""A region: the allocations that a node of the tree allows.

Two kinds of constraint make one. A subchannel can be closed to a relay, which sets that gain to zero. And a
**cardinality constraint** says that at most j of a relay's pairs have y > θ, or that at least j have y ≥ θ. It is
relaxed like a limit, with a Lagrange multiplier μ ≥ 0. For at most j pairs, each pair that counts pays the **fee** μ,
and the dual function gains μ·j. For at least j pairs, both change sign.

An array of prices holds the L prices of the limits, and then these multipliers. In shapes, D is its length.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.link.types import Floats, Integers
from relay_env.solvers.bounds import AT_LEAST, AT_MOST

MAX_CARDINALITIES = 24  # In one region.
NO_RELAY = -1  # Of a pair that is off, and counts towards no constraint.


class Region(NamedTuple):
    """One block's problem, with the constraints of a node. The last four have an entry for each cardinality."""

    snr: Floats  # (2, K, N): each link's SNR if its sender spent the whole of its limit there
    model: int
    paired: bool  # whether each subchannel must be forwarded on itself
    cost: Floats  # (D,): what the whole of each limit costs, and so its least price; zero for the multipliers
    most: Floats  # (K,): the highest y that one pair of each relay can have
    n_cardinalities: Integers  # (), in an array so that callees can raise it
    relay: Integers
    threshold: Floats  # θ
    side: Floats
    quota: Floats  # j


@allocator
def new_region(n_relays: int, size: int, model: int, paired: bool, cost: Floats) -> Region:
    """Allocate a region, for `open_up` to fill. A block's regions share one array for `cost`."""
    return Region(
        snr=np.zeros((2, n_relays, size)),
        model=model,
        paired=paired,
        cost=cost,
        most=np.zeros(n_relays),
        n_cardinalities=np.zeros((), np.int64),
        relay=np.zeros(MAX_CARDINALITIES, np.int64),
        threshold=np.zeros(MAX_CARDINALITIES),
        side=np.zeros(MAX_CARDINALITIES),
        quota=np.zeros(MAX_CARDINALITIES),
    )


@leaf
def open_up(region: Region, snr: Floats) -> None:
    """Allow every allocation of the block `snr` (2, K, N)."""
    region.n_cardinalities[()] = 0
    for k in range(region.most.size):
        region.most[k] = 1.0
        for hop in range(2):
            for n in range(snr.shape[2]):
                region.snr[hop, k, n] = snr[hop, k, n]


@formula
def n_limits_of(region: Region) -> int:
    """Give L, which is also where the multipliers begin among the prices."""
    return region.most.size + 1


@formula
def n_cardinalities_of(region: Region) -> int:
    """Give the number of cardinality constraints."""
    return int(region.n_cardinalities[()])


@formula
def n_prices_of(region: Region) -> int:
    """Give the number of the dual function's variables."""
    return n_limits_of(region) + n_cardinalities_of(region)


@formula
def limits_term(region: Region, prices: Floats) -> float:
    """Give the dual function's constant term, Σ_j (ν_j − c_j)."""
    total = 0.0
    for j in range(n_limits_of(region)):
        total += prices[j] - region.cost[j]
    return total


@formula
def counts(region: Region, constraint: int, relay: int, y: float) -> bool:
    """Say whether a pair counts towards a cardinality constraint."""
    threshold = region.threshold[constraint]
    is_above = y > threshold if region.side[constraint] == AT_MOST else y >= threshold
    return bool(relay == region.relay[constraint] and is_above)


@formula
def fee(region: Region, prices: Floats, relay: int, y: float) -> float:
    """Give what a pair pays for the constraints that it counts towards."""
    total = 0.0
    for constraint in range(n_cardinalities_of(region)):
        if counts(region, constraint, relay, y):
            total += region.side[constraint] * prices[n_limits_of(region) + constraint]
    return total


@formula
def least_fee(region: Region, prices: Floats, relay: int) -> float:
    """Give a fee that no pair of a relay with y > 0 pays less than."""
    total = 0.0
    for constraint in range(n_cardinalities_of(region)):
        is_sure_or_negative = region.threshold[constraint] == 0.0 or region.side[constraint] == AT_LEAST
        if region.relay[constraint] == relay and is_sure_or_negative:
            total += region.side[constraint] * prices[n_limits_of(region) + constraint]
    return total
