"""Agents that put a price on each recharged battery, and make the best allocation at those prices.

A price is a multiple of the episode's own level of prices, so the same constants serve at any SNR and size. They were
tuned by scripts/tune_prices.py, on training seeds of the harvesting preset with each kind of limit, and are part of the
agents' rules.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relay_env.agents.classical.harvest import HarvestAgent
from relay_env.agents.classical.memory import EpisodeClock, EpisodeMean
from relay_env.energy.supply import ratio
from relay_env.envs.actions import best_single_relay
from relay_env.envs.observations import Observed
from relay_env.envs.prices import write_prices
from relay_env.envs.scenario import Scenario
from relay_env.limits import usage_of
from relay_env.solvers.coupled.priced import solve_at_prices
from relay_env.solvers.oracle.batch import solve_shared
from relay_env.types import SECOND_HOP, Floats, Singles

_PROBE = 2.0  # The demand curve is measured at P divided and multiplied by this.
_LEAST_PACE = 1e-3  # In blocks of a battery's share. It keeps an empty battery's price finite.
_PRIOR_BLOCKS = 100  # A trace's mean of 1 counts as this many blocks seen. Its seasons differ.
_PRIOR_PERSISTENCE, _PERSISTENCE_WEIGHT, _MOST_PERSISTENCE = 0.5, 0.1, 0.98  # Of a trace, until it has been seen.


class Outlook(NamedTuple):
    """What an agent has made of B episodes so far. Energy is in blocks of each battery's share of P."""

    usual_price: Floats  # (B, 1): at which a block spends P, in bit/s/Hz for the power P/N; 0 on a dead channel
    elasticity: Floats  # (B, 1): spending 1% more takes a price that is lower by this many percent
    strength: Floats  # (B, batteries): the logarithm of each relay's mean gain on its own hop, less the others'
    level: Floats  # (B, batteries), as are the next three or (B, 1)
    arrival: Floats
    mean_arrival: Floats
    persistence: Floats  # the correlation of one block's arrival with the next
    blocks_left: Floats  # (B, 1)

    def expected_arrivals(self, n_blocks: Floats) -> Floats:
        """Give the energy that is expected in the next `n_blocks`, which need not be whole."""
        persistence = self.persistence.clip(0, _MOST_PERSISTENCE)
        echo = persistence * (1 - persistence**n_blocks) / (1 - persistence)
        return np.asarray(self.mean_arrival * n_blocks + (self.arrival - self.mean_arrival) * echo)


class PricingAgent(HarvestAgent):
    """Keeps its memory of the episode itself, and clears it when an observation shows a new episode."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._clock = EpisodeClock()
        self._probes, self._gains, self._arrivals = EpisodeMean(), EpisodeMean(), EpisodeMean()
        self._last_arrival: Floats = np.zeros(0)

    @abstractmethod
    def price_factors(self, outlook: Outlook) -> Floats:
        """Give each battery's price (B, batteries) as a multiple of the usual one."""

    def _act(self, rows: Singles) -> NDArray[Any]:
        observed = self._read(rows)
        gains = self._forecast(observed)
        outlook = self._outlook(observed, gains)
        situation = self._situation(observed)._replace(csi=gains)
        prices = np.zeros(situation.level.power.shape)
        stored = self._supply.stored
        prices[:, stored] = np.where(outlook.usual_price > 0, outlook.usual_price * self.price_factors(outlook), np.inf)
        if self._layout.controls == "price":
            return write_prices(prices[:, stored], situation.usual_price)
        if self._layout.controls == "one_relay":
            return best_single_relay(situation, np.where(np.isinf(prices), 0.0, prices))
        allocation = solve_at_prices(gains, prices, situation.level, self._model)
        return self._encode(observed, allocation, usage_of(allocation, situation.level))

    def _outlook(self, observed: Observed, gains: Floats) -> Outlook:
        restarted = self._clock.restarted(observed.blocks_left)
        budgets = (np.full(len(gains), self._layout.n_subchannels * factor) for factor in (1 / _PROBE, _PROBE))
        probes = np.hstack([solve_shared(gains, budget, self._model, max_nodes=1).price for budget in budgets])
        dear, cheap = np.hsplit(self._probes.add(probes, restarted), 2)
        elasticity = np.log(np.maximum(ratio(dear, cheap), 1.0)) / np.log(_PROBE**2)
        mean_gain = self._gains.add(gains[:, SECOND_HOP].mean(axis=-1), restarted)
        strength = np.log(np.maximum(ratio(mean_gain, mean_gain.mean(axis=1, keepdims=True)), _LEAST_PACE))
        arrival = observed.arrival * self._capacity
        mean_arrival, persistence = self._arrival_law(arrival, restarted)
        return Outlook(
            usual_price=np.sqrt(dear * cheap),
            elasticity=elasticity,
            strength=strength if self._supply.per_node else np.zeros_like(arrival),
            level=observed.energy_left * self._capacity,
            arrival=arrival,
            mean_arrival=mean_arrival,
            persistence=persistence,
            blocks_left=observed.blocks_left,
        )

    def _arrival_law(self, arrival: Floats, restarted: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Give the mean and the persistence: the chain's own, or else as they have been seen."""
        if self._chain is not None:
            return np.full(arrival.shape, self._mean_arrival), np.full(arrival.shape, self._chain.persistence)
        previous = arrival if restarted.all() else np.where(restarted[:, None], arrival, self._last_arrival)
        self._last_arrival = arrival
        moments = self._arrivals.add(np.hstack((arrival, arrival**2, (arrival - previous) ** 2)), restarted)
        mean, square, squared_change = np.hsplit(moments, 3)
        variance = (square - mean**2).mean(axis=1, keepdims=True)
        covariance = variance - squared_change.mean(axis=1, keepdims=True) / 2
        persistence = (covariance + _PERSISTENCE_WEIGHT * _PRIOR_PERSISTENCE) / (variance + _PERSISTENCE_WEIGHT)
        trust = self._arrivals.count / (self._arrivals.count + _PRIOR_BLOCKS)
        return self._mean_arrival + trust * (mean - self._mean_arrival), persistence


class LyapunovConstants(NamedTuple):
    """The price, as a multiple of the usual one, at both ends of the line."""

    when_empty: float
    when_full: float  # If this is negative, energy is free from some level on.


class LyapunovAgent(PricingAgent):
    """Drift plus penalty: the price falls linearly with the level. It needs no law of the harvest."""

    name = "lyapunov"

    def __init__(self, scenario: Scenario, constants: LyapunovConstants | None = None) -> None:
        super().__init__(scenario)
        self.constants = constants or _LYAPUNOV[self._supply.per_node]

    def price_factors(self, outlook: Outlook) -> Floats:
        when_empty, when_full = self.constants
        return np.maximum(when_empty + (when_full - when_empty) * outlook.level / self._capacity, 0.0)


class PacingConstants(NamedTuple):
    """The constants of `HarvestPacedAgent`."""

    window: float  # in capacities: the blocks over which the energy is spread
    overflow_window: float  # in capacities: the blocks within which no overflow should be expected
    reserve: float  # the share of the capacity that should be left at the window's end
    log_factor: float  # the logarithm of the price at a pace of 1
    own_pace: float  # in elasticities: how steeply the price falls with the battery's pace
    common_pace: float  # and with the mean pace of all batteries, since relays stand in for each other
    fill: float  # how steeply its logarithm falls with the level, as a share of the capacity
    strength: float  # and rises with the logarithm of the relay's mean gain


class HarvestPacedAgent(PricingAgent):
    """Works out the pace at which each battery can spend, from the energy that it expects, and prices that pace."""

    name = "paced"

    def __init__(self, scenario: Scenario, constants: PacingConstants | None = None) -> None:
        super().__init__(scenario)
        self.constants = constants or _PACING[self._supply.per_node]

    def price_factors(self, outlook: Outlook) -> Floats:
        tuned = self.constants
        pace = self.pace(outlook)
        log_pace = tuned.own_pace * np.log(pace) + tuned.common_pace * np.log(pace.mean(axis=1, keepdims=True))
        fill = outlook.level / self._capacity - 0.5
        log_factor = tuned.log_factor - outlook.elasticity * (log_pace + tuned.fill * fill)
        factor = np.exp(log_factor + tuned.strength * outlook.strength)
        return np.where(outlook.blocks_left > 1, factor, 0.0)  # Energy is worth nothing after the last block.

    def pace(self, outlook: Outlook) -> Floats:
        """Give what each battery can spend a block: its energy over a window, or more if it would overflow."""
        tuned, capacity, blocks_left = self.constants, self._capacity, outlook.blocks_left
        window = np.minimum(max(tuned.window * capacity, 1.0), blocks_left)
        reserve = tuned.reserve * capacity * np.minimum(blocks_left / window - 1, 1.0)
        spread = (outlook.level + outlook.expected_arrivals(window - 1) - reserve) / window
        soon = np.minimum(max(tuned.overflow_window * capacity, 1.0), blocks_left)
        against_overflow = (outlook.level + outlook.expected_arrivals(soon) - capacity) / soon
        return np.asarray(np.maximum(np.maximum(spread, against_overflow), _LEAST_PACE))


# By whether the limits are per node.
_LYAPUNOV = {True: LyapunovConstants(1.6, 0.4), False: LyapunovConstants(1.6, 0.4)}
_PACING = {
    True: PacingConstants(1.5, 0.3, 0.0, 0.0, 0.8, 0.2, 0.3, 0.1),
    False: PacingConstants(1.5, 0.3, 0.0, 0.0, 1.0, 0.0, 0.3, 0.0),
}
