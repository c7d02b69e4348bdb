"""Agents for batteries that are recharged. Most set a price on each battery, and solve the block at those prices.

A price is a multiple of the episode's own level of prices, so the same constants serve at any SNR and size. They were
tuned by scripts/tune_prices.py, on training seeds of the harvesting preset with each kind of limit, and are part of the
agents' rules.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.outlook import Lookout, Outlook, PriceLevel, mean_arrival_of
from relay_env.agents.classical.wiener import Correction, GainTracker
from relay_env.energy.supply import ratio
from relay_env.envs.controls.choices import PRICE
from relay_env.envs.controls.prices import read_prices
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.observations import Observed
from relay_env.link.types import SECOND_HOP, Actions, Floats, Singles
from relay_env.solvers.dispatch import solve_within

_LEAST_PACE = 1e-3  # In blocks of a battery's share. It keeps an empty battery's price finite.
_LEAST_STRENGTH = 1e-3  # A relay's mean gain counts as at least this share of the others'.


class PriceTaker(BuiltInAgent):
    """An agent whose choice is a price for each battery. It plays under any `controls`."""

    def _act_at(self, battery_prices: Floats, observed: Observed, gains: Floats) -> Actions:
        """Give the actions that make the best allocation of `gains` (B, 2, K, N) at `battery_prices` (B, batteries)."""
        situation = self._situation(observed)._replace(csi=gains)
        return self._layout.controls.from_prices(self._layout, battery_prices, situation)

    def _act_on_entries(self, entries: Singles, rows: Singles) -> Actions:
        """Give the actions that play what `entries` (B, batteries) would under `controls="price"`."""
        if self._layout.controls == PRICE:
            return entries
        observed = self._read(rows)
        return self._act_at(read_prices(entries, self._usual_price), observed, observed.newest_snr)


class PricingAgent(PriceTaker):
    """Prices each battery, and makes the best allocation at those prices for `wiener`'s forecast or a better one."""

    def __init__(self, scenario: Scenario, correction: Correction | None = None) -> None:
        super().__init__(scenario)
        self._forecast = GainTracker(scenario, correction)
        self._lookout = Lookout(self._supply, self._model)

    @abstractmethod
    def price_factors(self, outlook: Outlook, prices: PriceLevel) -> Floats:
        """Give each battery's price (B, batteries) as a multiple of the usual one."""

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        outlook = self._lookout.see(observed, self._forecast(observed))
        level = self._lookout.probe(outlook)
        prices = np.where(level.usual > 0, level.usual * self.price_factors(outlook, level), np.inf)
        return self._act_at(prices, observed, outlook.gains)


class LyapunovConstants(NamedTuple):
    """The price, as a multiple of the usual one, at both ends of the line."""

    when_empty: float
    when_full: float  # If this is negative, energy is free from some level on.


class LyapunovAgent(PricingAgent):
    """Drift plus penalty: the price falls linearly with the level. It needs no law of the harvest."""

    def __init__(self, scenario: Scenario, constants: LyapunovConstants | None = None) -> None:
        super().__init__(scenario)
        self.constants = constants or _LYAPUNOV[self._supply.per_node]

    def price_factors(self, outlook: Outlook, prices: PriceLevel) -> Floats:
        when_empty, when_full = self.constants
        return np.maximum(when_empty + (when_full - when_empty) * outlook.level / outlook.capacity, 0.0)


class PacingConstants(NamedTuple):
    """The constants of `HarvestPacedAgent`."""

    window: float  # in capacities: the blocks over which the energy is spread
    reserve: float  # the share of the capacity that should be left at the window's end
    log_factor: float  # the logarithm of the price at a pace of 1
    own_pace: float  # in elasticities: how steeply the price falls with the battery's pace
    common_pace: float  # and with the mean pace of all batteries, since relays stand in for each other
    fill: float  # how steeply its logarithm falls with the level, as a share of the capacity
    strength: float  # and rises with the logarithm of the relay's mean gain


class HarvestPacedAgent(PricingAgent):
    """Works out the pace at which each battery can spend, from the energy that it expects, and prices that pace."""

    def __init__(self, scenario: Scenario, constants: PacingConstants | None = None) -> None:
        super().__init__(scenario)
        self.constants = constants or _PACING[self._supply.per_node]

    def price_factors(self, outlook: Outlook, prices: PriceLevel) -> Floats:
        tuned = self.constants
        pace = self.pace(outlook)
        log_pace = tuned.own_pace * np.log(pace) + tuned.common_pace * np.log(pace.mean(axis=1, keepdims=True))
        fill = outlook.level / outlook.capacity - 0.5
        log_factor = tuned.log_factor - prices.elasticity * (log_pace + tuned.fill * fill)
        if self._supply.per_node:
            own_hop = outlook.mean_gain[:, SECOND_HOP]
            strength = ratio(own_hop, own_hop.mean(axis=1, keepdims=True))
            log_factor += tuned.strength * np.log(np.maximum(strength, _LEAST_STRENGTH))
        return np.where(outlook.blocks_left > 1, np.exp(log_factor), 0.0)  # Energy is worth nothing after the end.

    def pace(self, outlook: Outlook) -> Floats:
        """Give what each battery can spend a block: its energy over a window, or more if it would overflow."""
        tuned, capacity, blocks_left = self.constants, outlook.capacity, outlook.blocks_left
        window = np.minimum(np.maximum(tuned.window * capacity, 1.0), blocks_left)
        reserve = tuned.reserve * capacity * np.minimum(blocks_left / window - 1, 1.0)
        spread = (outlook.level + outlook.expected_arrivals(window - 1) - reserve) / window
        against_overflow = outlook.level + outlook.expected_arrivals(np.ones(1)) - capacity
        return np.asarray(np.maximum(np.maximum(spread, against_overflow), _LEAST_PACE))


# By whether the limits are per node.
_LYAPUNOV = {
    True: LyapunovConstants(when_empty=3.93, when_full=0.52),
    False: LyapunovConstants(when_empty=1.93, when_full=0.42),
}
_PACING = {
    True: PacingConstants(
        window=1.88, reserve=0.29, log_factor=0.75, own_pace=1.72, common_pace=0.59, fill=1.83, strength=0.1
    ),
    False: PacingConstants(
        window=1.64, reserve=0.07, log_factor=0.23, own_pace=1.16, common_pace=0.51, fill=0.73, strength=0.06
    ),
}


class FixedFractionAgent(BuiltInAgent):
    """Spends the same fraction of each battery in every block: the mean arrival over the capacity.

    See Shaviv and Özgür (arXiv:1511.00353). It makes the best allocation of that energy, for `wiener`'s forecast.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._forecast = GainTracker(scenario)

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        limits = self._supply.level_at(observed.energy_left)
        limits.power[:, self._supply.stored] *= mean_arrival_of(self._supply) / self._supply.capacity
        allocation = solve_within(self._forecast(observed), limits, self._model).allocation
        return self._encode(observed, allocation, limits)
