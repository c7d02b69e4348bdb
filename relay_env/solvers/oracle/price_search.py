"""Eq. 23: search for the price with the least bound, until the gap closes or is shown not to."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.rates import DF
from relay_env.solvers.oracle.primal import offer
from relay_env.solvers.oracle.relaxation import Block, Choice, Quota, copy_choice, new_choice, relax
from relay_env.types import Floats

TOLERANCE = 9e-7  # A little inside the promised 1e-6.


class Search(NamedTuple):
    """The choices that a search keeps."""

    best: Choice  # the best feasible allocation so far
    over: Choice  # the relaxed choice at the highest price that overspends
    under: Choice  # and at the lowest that does not
    trial: Choice


class Outcome(NamedTuple):
    """What a search proved."""

    best_nats: float
    bound: float
    price: float  # at which the bound was proved
    mix: float  # the share of `over` in the blend with `under` that spends the budget; −1 without both


@kernel
def new_search(n: int) -> Search:
    """Allocate a search."""
    return Search(new_choice(n), new_choice(n), new_choice(n), new_choice(n))


@leaf
def is_closed(bound: float, best_nats: float) -> bool:
    """Say whether a bound leaves nothing worth finding."""
    return bound <= best_nats * (1.0 + TOLERANCE)


@leaf
def first_price(block: Block) -> float:
    """Guess the price by water-filling, as if each subchannel had its best relay on both hops."""
    loss, c = block.loss, block.costs[0]
    for n in range(c.size):
        first = second = np.inf
        for k in range(loss.shape[1]):
            first, second = min(first, loss[0, k, n]), min(second, loss[1, k, n])
        c[n] = first * first + second * second if block.model == DF else (first + second) ** 2
    level = np.inf
    for _ in range(8):
        total, count = 1.0, 0
        for n in range(c.size):
            if c[n] <= level:
                total += c[n]
                count += 1
        if count == 0 or total / count >= level:
            break
        level = total / count
    return 1.0 / level


@leaf
def _offer_blends(search: Search, mix: float, best_nats: float, scratch: Floats) -> float:
    """Try the blended powers on both sides' pairs. As intervals shrink, this reaches the bound."""
    for side in (search.over, search.under):
        copy_choice(side, search.trial)
        for n in range(side.power.size):
            search.trial.power[n] = mix * search.over.power[n] + (1.0 - mix) * search.under.power[n]
        best_nats = offer(search.trial, search.best, best_nats, scratch, mix >= 0.0)[0]
    return best_nats


@leaf
def _offer_thinned(search: Search, best_nats: float, scratch: Floats) -> float:
    """Where many alike pairs switch on at one price, try as many as just fit the budget, and one more."""
    power = search.trial.power
    for last in (False, True):
        copy_choice(search.over, search.trial)
        spend, dropped = 0.0, 0
        for n in range(power.size):
            spend += power[n]
        while spend > 1.0:
            weakest = -1
            for n in range(power.size):
                if power[n] > 0.0 and (weakest < 0 or power[n] < power[weakest]):
                    weakest = n
            if weakest < 0 or (spend - power[weakest] <= 1.0 and not last):
                break
            spend, power[weakest], dropped = spend - power[weakest], 0.0, dropped + 1
        if dropped:
            best_nats = offer(search.trial, search.best, best_nats, scratch, dropped < 0)[0]
    return best_nats


@leaf
def search_price(
    block: Block, search: Search, price: float, quota: Quota, refund: float, best_nats: float, warm: bool
) -> Outcome:
    """Lower the bound over the block's intervals, from a first price. `refund` is the quota's toll times its count.

    The bound is convex in the price. Each relaxed choice is a tangent to it, and suggests the price that would suit
    its own pairs. That suggestion is usually right at once; otherwise the two tangents' crossing is tried.
    """
    bound, bound_price, mix, stride = np.inf, price, -1.0, 1.05
    low, over_spend, over_nats = 0.0, 0.0, 0.0
    high, under_spend, under_nats = np.inf, 0.0, 0.0
    for step in range(200):
        value, value_bound = relax(block, price, quota, warm or step > 0, search.trial)
        if value_bound + refund + price < bound:
            bound, bound_price = value_bound + refund + price, price
        if is_closed(bound, best_nats):
            break
        spend = 0.0
        for n in range(search.trial.power.size):
            spend += search.trial.power[n]
        if spend > 1.0:
            low, over_spend, over_nats = price, spend, value + refund + price * spend
        else:
            high, under_spend, under_nats = price, spend, value + refund + price * spend
        copy_choice(search.trial, search.over if spend > 1.0 else search.under)
        best_nats, price = offer(search.trial, search.best, best_nats, block.costs, spend == 1.0)
        if is_closed(bound, best_nats):
            break

        suggested = low * (1.0 + 1e-5) < price < high * (1.0 - 1e-5) and step < 6
        if low > 0.0 and high < np.inf:
            mix = (1.0 - under_spend) / (over_spend - under_spend)
            least = mix * over_nats + (1.0 - mix) * under_nats  # No price proves less than this.
            hopeless = not is_closed(least, best_nats) and bound - least < 0.2 * (bound - best_nats)
            if hopeless or bound - least < 1e-9 * bound or high - low < 1e-14 * high:
                best_nats = _offer_blends(search, mix, best_nats, block.costs)
                best_nats = _offer_thinned(search, best_nats, block.costs)
                break
            if not suggested:
                price = (over_nats - under_nats) / (over_spend - under_spend)
            if not low < price < high:
                price = np.sqrt(low * high)
        elif not suggested:
            stride = min(max(stride * stride, 3.0 if spend == 0.0 else 1.0), 1e6)
            price = low * stride if low > 0.0 else high / stride
            if not 1e-150 < price < 1e50:
                break
    return Outcome(best_nats, bound, bound_price, mix)
