"""Find the most efficient allocations of a batch, and prove bounds. Powers are shares of P."""

from typing import NamedTuple, Protocol

import numpy as np

from relay_env.link.mcs import CodedPairs
from relay_env.link.types import Floats, Integers
from relay_env.solvers.bounds import ROUNDING

_TOLERANCE = 1e-5  # Dinkelbach's iteration stops at this relative gap.
_MOST_ITERATIONS = 16
_IDLE_STRIDE = 4.0  # The price falls by this factor while no pair is worth its power.
_SETTLED = 1e-2  # A response that passes the limit ends the iteration once the price moves by less than this share.
_VALUE_ROUNDING = 1e-13  # What a value may have lost in its subtractions, as a share of the rate.
_INTERVAL_TOLERANCE = 9e-4  # The intervals are refined until the gap is this, beyond that of the sum rate's solver.
_PARTS, _MOST_ROUNDS, _MOST_OPEN = 2, 14, 48  # An open interval is cut in parts, while its block has few enough.


class Found(NamedTuple):
    """What a solver says of some blocks. Each array has a first axis of those blocks."""

    pairs: CodedPairs
    rate: Floats  # weighted, in bit/s/Hz
    bound: Floats  # from `respond`, on the rate less the priced power; from `solve`, on the rate
    price: Floats


class Blocks(Protocol):
    """A batch, with the two ways to look at some of its blocks."""

    def respond(self, blocks: Integers, prices: Floats) -> Found:
        """Give the allocations with the most rate less priced power. They may pass the limit."""

    def solve(self, blocks: Integers, shares: Floats) -> Found:
        """Give the allocations with the most rate within some shares of P."""


class Search:
    """The search in B blocks. `pairs` are the best so far, `efficiency` is theirs, and `bound` is proved."""

    def __init__(self, problem: Blocks, circuit_power: float, first_prices: Floats, size: int) -> None:
        count = len(first_prices)
        self._problem, self._circuit = problem, circuit_power
        self.pairs = CodedPairs.new(count, size)
        self.efficiency, self.bound, self.prices = np.zeros(count), np.full(count, np.inf), first_prices.copy()
        self._iterate()
        if (blocks := np.flatnonzero(self.bound > self.efficiency * (1 + _INTERVAL_TOLERANCE))).size:
            self._refine(blocks)
        self.bound = np.maximum(self.bound, self.efficiency) * (1 + ROUNDING)

    def _offer(self, blocks: Integers, found: Found) -> Floats:
        """Keep the allocations that are feasible and better. A block may be listed twice. Give the shares spent."""
        spent = (found.pairs.source_power + found.pairs.relay_power).sum(axis=1)
        efficiency = found.rate / (spent + self._circuit) * (spent <= 1 + 1e-14)
        better = np.flatnonzero(efficiency > self.efficiency[blocks])
        better = better[efficiency[better].argsort(kind="stable")]  # Of those for one block, the last is written.
        for kept, new in zip((*self.pairs, self.efficiency), (*found.pairs, efficiency), strict=True):
            kept[blocks[better]] = new[better]
        return np.asarray(spent)

    def _line(self, blocks: Integers, prices: Floats) -> tuple[Found, Floats]:
        """Offer the responses to some prices, and lower the bounds by their lines. Give them, and the shares spent."""
        found = self._problem.respond(blocks, prices)
        found.bound[:] = np.maximum(found.bound, 0.0) + _VALUE_ROUNDING * found.rate
        at_the_ends = np.maximum(found.bound / self._circuit, (found.bound + prices) / (1 + self._circuit))
        self.bound[blocks] = np.minimum(self.bound[blocks], at_the_ends)
        return found, self._offer(blocks, found)

    def _iterate(self) -> None:
        """Dinkelbach's iteration: the next price is the efficiency of the response to this one."""
        blocks = np.arange(len(self.prices))
        for _ in range(_MOST_ITERATIONS):
            prices = self.prices[blocks]
            found, spent = self._line(blocks, prices)
            self.prices[blocks] = np.where(found.rate > 0, found.rate / (spent + self._circuit), prices / _IDLE_STRIDE)
            has_settled = abs(self.prices[blocks] / prices - 1) < np.where(spent > 1, _SETTLED, _TOLERANCE / 10)
            blocks = blocks[~has_settled & (self.bound[blocks] > self.efficiency[blocks] * (1 + _TOLERANCE))]
            if not blocks.size:
                return

    def _refine(self, blocks: Integers) -> None:
        """Cover the shares from 0 to 1 with intervals, each under the cap of a solve at its upper end."""
        whole = self._problem.solve(blocks, np.ones(blocks.size))
        self._offer(blocks, whole)
        self.prices[blocks] = np.maximum(self.prices[blocks], whole.price)
        values, proved = np.zeros((2, len(self.prices)))
        values[blocks] = self._line(blocks, self.prices[blocks])[0].bound
        owners, low, high, rate, cap = blocks, np.zeros(blocks.size), np.ones(blocks.size), whole.rate, whole.bound
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            value, price = values[owners], self.prices[owners]
            bounds, reached = (self._under(value, price, each, low, high) for each in (cap, rate))
            goal = self.efficiency[owners] * (1 + _INTERVAL_TOLERANCE)
            is_open = (reached > goal) & (self.bound[owners] > goal) & (rounds_left > 0)
            is_open &= np.bincount(owners, is_open)[owners] <= _MOST_OPEN
            np.maximum.at(proved, owners[~is_open], bounds[~is_open])
            if not is_open.any():
                break
            # The line alone rules out the low shares, so the cuts begin where it stops doing that.
            with np.errstate(divide="ignore", invalid="ignore"):
                start = np.where(price > goal, (goal * self._circuit - value) / (price - goal), 0.0).clip(low, high)
            is_cut = is_open & (start > low)
            np.maximum.at(proved, owners[is_cut], self._under(value, price, cap, low, start)[is_cut])
            edges = np.linspace(start[is_open], high[is_open], _PARTS + 1)
            inner = np.tile(owners[is_open], _PARTS - 1)
            found = self._problem.solve(inner, edges[1:-1].ravel())
            self._offer(inner, found)
            owners, low, high = np.tile(owners[is_open], _PARTS), edges[:-1].ravel(), edges[1:].ravel()
            rate, cap = np.append(found.rate, rate[is_open]), np.append(found.bound, cap[is_open])
        self.bound[blocks] = np.minimum(self.bound[blocks], proved[blocks])

    def _under(self, value: Floats, price: Floats, cap: Floats, low: Floats, high: Floats) -> Floats:
        """Give the most efficiency between two shares, of a rate that lies under a line and under a cap."""
        crossing = ((cap - value) / price).clip(low, high)
        at_low, at_crossing = (np.minimum(value + price * s, cap) / (s + self._circuit) for s in (low, crossing))
        return np.asarray(np.maximum(at_low, at_crossing))
