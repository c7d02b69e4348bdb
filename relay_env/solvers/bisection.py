"""Steps 1 to 3 of OAM and DOAM: bisect on the price of power, then spend the budget exactly.

The search knows no gains. It deals with a `Market`, which OAM computes centrally and DOAM runs over the air.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from relay_env.rates import RATE_PER_NAT
from relay_env.types import ROUNDING, Allocation, Floats, Integers, Solution

STEPS = 30
_MAX_DESCENT = 200  # Halvings of the price allowed before any demand shows: 600 dB.


@dataclass(frozen=True)
class Demand:
    """The best pairing and relays at one price, and the power that they ask for."""

    pairing: Integers
    relay: Integers
    power: Floats
    value: float  # Σ g in Eq. 21; infinite if a better assignment may have gone unseen


class Market(Protocol):
    """What the search may ask."""

    def demand(self, price: float) -> Demand:
        """Solve Eq. 21."""

    def requote(self, demand: Demand, price: float) -> Floats:
        """Give the power that the pairs which are on in `demand` ask for at another price, if they must stay on."""

    def settle(self, demand: Demand, power: Floats) -> tuple[Allocation, float]:
        """Split each pair's given power between source and relay, and give the sum rate."""


def bisect(market: Market, n_subchannels: int, budget: float, max_rounds: int | None = None) -> Solution:
    """Find the price at which demand meets the budget, and the best allocation around it."""
    # A pair never asks for more than 1/ν, so Theorem 2's price is always high enough: it is the paper's "big value".
    low, high = 0.0, RATE_PER_NAT * n_subchannels / budget if budget > 0 else 0.0
    over = under = None
    bound, price, steps = math.inf if high else 0.0, 0.0, 0
    for _ in range(min(max_rounds or _MAX_DESCENT, _MAX_DESCENT) if high else 0):
        price = 0.5 * (low + high)
        demand = market.demand(price)
        bound = min(bound, demand.value + price * budget)  # Eq. 19 bounds the optimum at every price.
        if demand.power.sum() > budget:
            low, over = price, demand
        else:
            high, under = price, demand
        steps += over is not None  # Counting from the first overspend keeps the accuracy relative.
        if steps == STEPS:
            break

    sides = [side for side in (over, under) if side is not None and side.power.any()]
    if not sides:
        ordered = np.arange(n_subchannels)
        sides = [Demand(ordered, np.zeros_like(ordered), np.ones(n_subchannels), 0.0)]
    if len(sides) == 2 and _same_pairs(*sides):
        plans = [(sides[0], sides[0].power)]
    elif steps < STEPS:
        plans = [(side, side.power) for side in sides]
    else:  # A duality gap: demand jumps over the budget, and the paper's stop never comes.
        sides += _thinned(sides[0], budget)
        plans = [(side, _level(market, side, budget)) for side in sides]
    settled = [market.settle(side, budget * (power / power.sum())) for side, power in plans]
    allocation, rate = max(settled, key=lambda outcome: outcome[1])
    return Solution(allocation, rate, max(bound, rate) * (1.0 + ROUNDING), price)


def _same_pairs(one: Demand, other: Demand) -> bool:
    on = one.power > 0
    return (
        np.array_equal(on, other.power > 0)
        and np.array_equal(one.pairing[on], other.pairing[on])
        and np.array_equal(one.relay[on], other.relay[on])
    )


def _thinned(over: Demand, budget: float) -> list[Demand]:
    """Keep only as many of the strongest pairs as just fit the budget, and one more.

    On a flat channel all pairs switch on at one price, and the best number lies between the two sides.
    """
    order = np.argsort(-over.power, kind="stable")
    fitting, rank = int(np.searchsorted(over.power[order].cumsum(), budget)), order.argsort()
    counts = [count for count in (fitting, fitting + 1) if 0 < count < np.count_nonzero(over.power)]
    return [replace(over, power=np.where(rank < count, over.power, 0.0)) for count in counts]


def _level(market: Market, demand: Demand, budget: float) -> Floats:
    """OPA, Eq. 24: bisect again with the pairs held fixed. Return the least demand that covers the budget."""
    low, high, power = 0.0, RATE_PER_NAT * np.count_nonzero(demand.power) / budget, demand.power
    steps = 0
    for _ in range(_MAX_DESCENT):
        price = 0.5 * (low + high)
        asked = market.requote(demand, price)
        if asked.sum() > budget:
            low, power = price, asked
        else:
            high = price
        steps += low > 0
        if steps == STEPS:
            break
    return power
