"""The search that OAM and DOAM share (Sections 4 and 6): bisect on the price λ, then spend the budget exactly.

The power that the dual subproblem asks for falls as λ rises, and the dual function D(λ) is least where that demand
crosses P. If demand passes through P, the allocation there is optimal. If it jumps over P there is a duality gap,
which the paper does not treat: primal recovery then solves the powers of the assignments on both sides of the jump,
and keeps the better.

The search knows no gains. It deals with a `DualSubproblem`, which OAM solves centrally and DOAM over the air.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Allocation, Floats, Integers, Solution
from relay_env.solvers.bounds import ROUNDING

STEPS = 30  # Halvings of the bracket, which leave the price good to a relative 1e-9.
_MAX_DESCENT = 200  # Halvings of the price allowed before any demand shows: 600 dB.
Feasible = tuple[Allocation, float]  # An allocation within the budget, and its sum rate.


@dataclass(frozen=True)
class Demand:
    """The best pairing and relays at one price, and the power that each pair asks for. Arrays have shape (N,)."""

    pairing: Integers
    relay: Integers
    power: Floats
    value: float  # Σ g in Eq. 21; infinite if a better assignment may have gone unseen


class DualSubproblem(Protocol):
    """What the search may ask of whoever knows the gains."""

    def demand(self, price: float) -> Demand:
        """Solve Eq. 21: maximise the sum rate less the price of the power."""

    def powers_at(self, demand: Demand, price: float) -> Floats:
        """Give the power that the pairs which are on in `demand` ask for at another price, if they must stay on."""

    def recover_primal(self, demand: Demand, power: Floats) -> Feasible:
        """Split each pair's given power between source and relay. Return that allocation and its sum rate."""


def bisect(
    subproblem: DualSubproblem,
    n_subchannels: int,
    budget: float,
    max_rounds: int | None = None,
    tolerance: float | None = None,
    first_price: float | None = None,
) -> Solution:
    """Find the price at which demand meets the budget, and the best allocation around it.

    With a `tolerance`, each round's demand is also scaled to the budget. That gives a feasible rate, and the search
    stops once the best such rate is within that share of the least bound.
    """
    # A pair never asks for more than RATE_PER_NAT / λ, so Theorem 2's price is always high enough.
    low = 0.0
    high = RATE_PER_NAT * n_subchannels / budget if budget > 0 else 0.0
    rounds = min(max_rounds or _MAX_DESCENT, _MAX_DESCENT) if high else 0
    bound = math.inf if high else 0.0
    over = under = None  # The demands at `low` and at `high`.
    best: list[Feasible] = []  # The best of the scaled demands, once there is one.
    price = 0.0
    steps = 0
    for index in range(rounds):
        price = first_price if first_price and index == 0 else 0.5 * (low + high)
        demand = subproblem.demand(price)
        bound = min(bound, demand.value + price * budget)  # D(λ), Eq. 19, bounds the optimum at every price.
        if demand.power.sum() > budget:
            low, over = price, demand
        else:
            high, under = min(price, high), demand
        if tolerance is not None and demand.power.any():
            best = [max([*best, _scaled(subproblem, demand, demand.power, budget)], key=_rate_of)]
        if tolerance is not None and best:
            proved = _solution(best[0], bound, price)
            if proved.gap <= tolerance:
                return proved
        if high <= 2 * low:  # Counting from here keeps the accuracy relative.
            steps += 1
        if steps == STEPS:
            break
    sides = [side for side in (over, under) if side is not None and side.power.any()]
    if not sides:
        ordered = np.arange(n_subchannels)
        sides = [Demand(ordered, np.zeros_like(ordered), np.ones(n_subchannels), 0.0)]
    recovered = _best_feasible(subproblem, sides, budget, converged=steps == STEPS)
    return _solution(max([recovered, *best], key=_rate_of), bound, price)


def _solution(feasible: Feasible, bound: float, price: float) -> Solution:
    allocation, rate = feasible
    return Solution(allocation, rate, max(bound, rate) * (1.0 + ROUNDING), price)


def _scaled(subproblem: DualSubproblem, demand: Demand, power: Floats, budget: float) -> Feasible:
    """Give a demand's pairs these powers, scaled to the budget."""
    return subproblem.recover_primal(demand, budget * (power / power.sum()))


def _rate_of(feasible: Feasible) -> float:
    return feasible[1]


def _best_feasible(subproblem: DualSubproblem, sides: list[Demand], budget: float, converged: bool) -> Feasible:
    """Primal recovery: give the best allocation that the demands on both sides lead to, and its sum rate."""
    if len(sides) == 2 and same_pairs(*sides):
        candidates = [(sides[0], sides[0].power)]
    elif not converged:
        candidates = [(side, side.power) for side in sides]
    else:  # A duality gap: demand jumps over the budget, and the paper's stop never comes.
        sides = sides + _strongest_that_fit(sides[0], budget)
        candidates = [(side, _best_powers(subproblem, side, budget)) for side in sides]
    return max((_scaled(subproblem, side, power, budget) for side, power in candidates), key=_rate_of)


def same_pairs(one: Demand, other: Demand) -> bool:
    """Say whether two demands switch on the same pairs, through the same relays."""
    on = one.power > 0
    return (
        np.array_equal(on, other.power > 0)
        and np.array_equal(one.pairing[on], other.pairing[on])
        and np.array_equal(one.relay[on], other.relay[on])
    )


def _strongest_that_fit(over: Demand, budget: float) -> list[Demand]:
    """Keep only as many of the strongest pairs as just fit the budget, and one more.

    On a flat channel all pairs switch on at one price, and the best number lies between the two sides.
    """
    order = np.argsort(-over.power, kind="stable")
    rank = order.argsort()
    fitting = int(np.searchsorted(over.power[order].cumsum(), budget))
    counts = [count for count in (fitting, fitting + 1) if 0 < count < np.count_nonzero(over.power)]
    return [replace(over, power=np.where(rank < count, over.power, 0.0)) for count in counts]


def _best_powers(subproblem: DualSubproblem, demand: Demand, budget: float) -> Floats:
    """OPA, Eq. 24: bisect again with the pairs held fixed. Return the least demand that covers the budget."""
    low = 0.0
    high = RATE_PER_NAT * np.count_nonzero(demand.power) / budget
    power = demand.power
    steps = 0
    for _ in range(_MAX_DESCENT):
        price = 0.5 * (low + high)
        asked = subproblem.powers_at(demand, price)
        if asked.sum() > budget:
            low, power = price, asked
        else:
            high = price
        if low > 0:
            steps += 1
        if steps == STEPS:
            break
    return power
