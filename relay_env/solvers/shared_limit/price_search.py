"""The dual problem (Eq. 23): search for the price with the least bound, until the gap closes or is shown not to.

The dual function D(ν) is convex. A relaxed choice that earns R nats with a total power S gives the tangent
R + ν·(1 − S). One that overspends has a falling tangent, and one that underspends a rising one. The two nearest such
tangents cross below every value of D, so when that crossing lies above the incumbent, no price can close the gap.

Each relaxed choice also suggests the price that would suit its own pairs. That suggestion is usually right at once, so
two assignments close most blocks. Otherwise the tangents' crossing is tried next.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.jit.vector_math import total_of
from relay_env.link.rates import pair_costs
from relay_env.link.types import FIRST_HOP, SECOND_HOP
from relay_env.solvers.bounds import is_closed
from relay_env.solvers.pricing.block import Block, Choice, copy_choice, new_choice
from relay_env.solvers.pricing.relaxation import Cardinality, relax
from relay_env.solvers.shared_limit.primal import ALSO_AS_GIVEN, LEVELLED_ONLY, offer

NO_BLEND = -1.0  # `Outcome.over_share` where the search did not see both sides of the budget.
NO_COUNT = 0.0  # Goes with `NO_CARDINALITY`.
# A search that cannot close the gap stops once it could take no more than this share off it. Branching does the rest.
WORTHWHILE_SHARE = 0.2

_WATER_FILLING_PASSES = 8  # Enough for a first guess.
_MAX_STEPS = 200  # A guard. The widening strides cross the whole range of prices in fewer.
_SUGGESTED_STEPS = 6  # After these, suggestions have had their chance, and only crossings are tried.
_NEW_PRICE = 1e-5  # A suggestion must differ from the bracket's ends by this share to teach anything.
_DUAL_SOLVED = 1e-9  # The bound is within this share of the least that any price can prove.
_BRACKET_EXHAUSTED = 1e-14  # The bracket is as narrow as rounding allows.
# Until there is a bracket, the price moves by a factor that is squared at each step. With no demand it starts higher.
_FIRST_STRIDE, _IDLE_STRIDE, _MAX_STRIDE = 1.05, 3.0, 1e6
_LOWEST_PRICE, _HIGHEST_PRICE = 1e-150, 1e50  # Beyond these a pair's formulas underflow or overflow.


class Search(NamedTuple):
    """The choices that a search keeps."""

    best: Choice  # the best feasible allocation so far
    over: Choice  # the relaxed choice at the highest price that overspends
    under: Choice  # and at the lowest that does not
    trial: Choice


class Start(NamedTuple):
    """Where a search begins."""

    price: float
    incumbent: float  # what `Search.best` already earns, in nats
    warm: bool  # as in `relax`


class Outcome(NamedTuple):
    """What a search found and proved, in nats."""

    incumbent: float  # what `Search.best` earns
    bound: float
    price: float  # at which the bound was proved
    over_share: float  # of `Search.over`, in the blend with `Search.under` that spends the budget


@allocator
def new_search(size: int) -> Search:
    """Allocate a search."""
    return Search(new_choice(size), new_choice(size), new_choice(size), new_choice(size))


@leaf
def first_price(block: Block) -> float:
    """Guess the price by water-filling, as if each subchannel had its best relay on both hops."""
    loss, c = block.loss, block.c
    for n in range(c.size):
        first_loss = second_loss = np.inf
        for k in range(loss.shape[1]):
            first_loss = min(first_loss, loss[FIRST_HOP, k, n])
            second_loss = min(second_loss, loss[SECOND_HOP, k, n])
        c[n], _ = pair_costs(block.model, first_loss, second_loss)
    level = np.inf
    for _ in range(_WATER_FILLING_PASSES):
        volume = 1.0
        n_on = 0
        for n in range(c.size):
            if c[n] <= level:
                volume += c[n]
                n_on += 1
        if n_on == 0 or volume / n_on >= level:
            break
        level = volume / n_on
    return 1.0 / level


@leaf
def _offer_blends(block: Block, search: Search, over_share: float, incumbent: float) -> float:
    """Try the blended powers on both sides' pairs. As branching shrinks the intervals, this reaches the bound."""
    for side in (search.over, search.under):
        copy_choice(side, search.trial)
        for n in range(side.power.size):
            search.trial.power[n] = over_share * search.over.power[n] + (1.0 - over_share) * search.under.power[n]
        incumbent, _ = offer(block, search.trial, search.best, incumbent, ALSO_AS_GIVEN)
    return incumbent


@leaf
def _offer_strongest_that_fit(block: Block, search: Search, incumbent: float) -> float:
    """Where many alike pairs switch on at one price, try as many as just fit the budget, and one more."""
    power = search.trial.power
    for must_fit in (False, True):
        copy_choice(search.over, search.trial)
        spend = total_of(power)
        any_dropped = False
        while spend > 1.0:
            weakest = -1
            for n in range(power.size):
                if power[n] > 0.0 and (weakest < 0 or power[n] < power[weakest]):
                    weakest = n
            if weakest < 0 or (spend - power[weakest] <= 1.0 and not must_fit):
                break
            spend -= power[weakest]
            power[weakest] = 0.0
            any_dropped = True
        if any_dropped:
            incumbent, _ = offer(block, search.trial, search.best, incumbent, LEVELLED_ONLY)
    return incumbent


@leaf
def search_price(block: Block, search: Search, start: Start, cardinality: Cardinality, count: float) -> Outcome:
    """Lower the bound over the block's intervals, and improve the incumbent on the way.

    `count` is the limit that `cardinality` sets on the number of pairs.
    """
    price, incumbent, warm = start
    cardinality_term = cardinality.multiplier * count
    bound, bound_price = np.inf, price
    over_share = NO_BLEND
    stride = _FIRST_STRIDE
    low, over_spend, over_nats = 0.0, 0.0, 0.0  # The falling tangent: its price, S and R.
    high, under_spend, under_nats = np.inf, 0.0, 0.0  # The rising one.
    for step in range(_MAX_STEPS):
        relaxed = relax(block, price, cardinality, warm or step > 0, search.trial)
        dual = relaxed.bound + cardinality_term + price  # D(ν), with P = 1.
        if dual < bound:
            bound, bound_price = dual, price
        if is_closed(bound, incumbent):
            break
        spend = total_of(search.trial.power)
        nats = relaxed.value + cardinality_term + price * spend
        if spend > 1.0:
            low, over_spend, over_nats = price, spend, nats
        else:
            high, under_spend, under_nats = price, spend, nats
        copy_choice(search.trial, search.over if spend > 1.0 else search.under)
        incumbent, price = offer(block, search.trial, search.best, incumbent, spend == 1.0)
        if is_closed(bound, incumbent):
            break

        take_suggestion = low * (1.0 + _NEW_PRICE) < price < high * (1.0 - _NEW_PRICE) and step < _SUGGESTED_STEPS
        if low > 0.0 and high < np.inf:
            over_share = (1.0 - under_spend) / (over_spend - under_spend)
            crossing = over_share * over_nats + (1.0 - over_share) * under_nats  # No price proves less than this.
            hopeless = not is_closed(crossing, incumbent) and bound - crossing < WORTHWHILE_SHARE * (bound - incumbent)
            if hopeless or bound - crossing < _DUAL_SOLVED * bound or high - low < _BRACKET_EXHAUSTED * high:
                incumbent = _offer_blends(block, search, over_share, incumbent)
                incumbent = _offer_strongest_that_fit(block, search, incumbent)
                break
            if not take_suggestion:
                price = (over_nats - under_nats) / (over_spend - under_spend)
            if not low < price < high:
                price = np.sqrt(low * high)
        elif not take_suggestion:
            stride = min(max(stride * stride, _IDLE_STRIDE if spend == 0.0 else 1.0), _MAX_STRIDE)
            price = low * stride if low > 0.0 else high / stride
            if not _LOWEST_PRICE < price < _HIGHEST_PRICE:
                break
    return Outcome(incumbent, bound, bound_price, over_share)
