"""OAM on the oracle's kernels, for the `oam` agent. Only Eq. 21, which takes nearly all of the time, is compiled."""

import math
from dataclasses import replace

import numpy as np

from relay_env.link.rates import RATE_PER_NAT, amplifies_noise
from relay_env.link.types import Floats, Solution
from relay_env.solvers.paper.bisection import Demand, bisect, same_pairs
from relay_env.solvers.paper.oam import CentralSubproblem
from relay_env.solvers.pricing.block import FREE_PAIRING, new_block, new_choice
from relay_env.solvers.pricing.demand import respond
from relay_env.solvers.pricing.pair import write_peaks

# Pairs that are best at two prices are best between them too, to within the square of the prices' relative distance.
_CLOSE = 1e-4


class _CompiledSubproblem(CentralSubproblem):
    """The bisection's prices draw ever closer, so each assignment starts from the potentials of the last.

    Once two prices in a row are close and agree on the pairs, those are held, and only their powers follow the price.
    """

    def __init__(self, gains: Floats, model: int) -> None:
        super().__init__(gains, model)
        _, n_relays, size = gains.shape
        self._block_gains = np.array(gains, order="C")
        self._block = new_block(n_relays, size, model, FREE_PAIRING)
        self._choice = new_choice(size)  # That of the last assignment.
        self._last_price = math.inf
        self._last_demand: Demand | None = None
        self._held_prices = (math.inf, math.inf)  # The pairs are held between these two.

    def demand(self, price: float) -> Demand:
        low, high = self._held_prices
        if self._last_demand is not None and low < price < high:
            return self._held_demand(self._last_demand, price)
        self._choice = new_choice(self._n.size)
        value = respond(self._block_gains, price, self._last_demand is not None, self._block, self._choice)
        demand = Demand(self._choice.pairing, self._choice.relay, self._choice.power, value)
        low, high = sorted((price, self._last_price))
        agrees = self._last_demand is not None and high < low * (1.0 + _CLOSE) and same_pairs(demand, self._last_demand)
        self._held_prices = (low, high) if agrees else (math.inf, math.inf)
        self._last_price, self._last_demand = price, demand
        return demand

    def _held_demand(self, last: Demand, price: float) -> Demand:
        """Give the demand of the last assignment at a new price. No other is looked at, so it proves no bound."""
        unit = RATE_PER_NAT / self._last_price  # That of the pairs' costs: see `respond`.
        power = np.empty(self._n.size)
        write_peaks(power, self._choice.c, self._choice.q, price / self._last_price, amplifies_noise(self._model))
        return replace(last, power=np.where(last.power > 0.0, unit * power, 0.0), value=math.inf)


def compiled_oam(gains: Floats, budget: float, model: int) -> Solution:
    """Solve one block of `gains` (2, K, N), as `oam.oam` does."""
    return bisect(_CompiledSubproblem(gains, model), gains.shape[-1], budget)
