"""An agent's estimates from the episode so far: how much energy will arrive, and what energy usually costs."""

from typing import NamedTuple

import numpy as np

from relay_env.agents.classical.memory import EpisodeClock, EpisodeMean
from relay_env.arrivals.sources import OnOffChain
from relay_env.energy.harvesting import Harvesting
from relay_env.energy.supply import Supply, ratio
from relay_env.envs.spaces.observations import Observed
from relay_env.link.types import Flags, Floats
from relay_env.solvers.shared_limit.batch import solve_shared

_PROBE = 2.0  # The demand curve is measured at P divided and multiplied by this.
_PRIOR_BLOCKS = 100  # A trace's mean of 1 counts as this many blocks seen. Its seasons differ.
_PRIOR_PERSISTENCE, _PERSISTENCE_WEIGHT, _MOST_PERSISTENCE = 0.5, 0.1, 0.98  # Of a trace, until it has been seen.


class Outlook(NamedTuple):
    """B episodes at one block. Gains are in units of P/N, and energy is in blocks of each battery's share of P."""

    gains: Floats  # (B, 2, K, N): as forecast for this block
    previous_gains: Floats  # and for the last one; at the first block, the same
    mean_gain: Floats  # (B, 2, K): over the blocks so far
    n_seen: Floats  # (B, 1): those blocks, with this one
    blocks_left: Floats  # (B, 1)
    capacity: float | Floats  # of all batteries, or of each
    level: Floats  # (B, batteries)
    arrival: Floats  # it and the rest broadcast with `level`
    mean_arrival: Floats
    persistence: Floats  # the correlation of one block's arrival with the next

    def expected_arrivals(self, n_blocks: Floats) -> Floats:
        """Give the energy that is expected in the next `n_blocks`, which need not be whole."""
        persistence = self.persistence.clip(0, _MOST_PERSISTENCE)
        echo = persistence * (1 - persistence**n_blocks) / (1 - persistence)
        return np.asarray(self.mean_arrival * n_blocks + (self.arrival - self.mean_arrival) * echo)


class PriceLevel(NamedTuple):
    """The demand for power in B episodes, each (B, 1). Prices are in bit/s/Hz for the power P/N."""

    usual: Floats  # at which a block spends the mean supply, over the blocks so far; 0 on a dead channel
    now: Floats  # at which this block would
    elasticity: Floats  # spending 1% more takes a price that is lower by this many percent


def chain_of(supply: Supply) -> OnOffChain | None:
    """Give the law of the arrivals, if an agent may know it. A trace or a user's model holds the episode's own."""
    return supply.source if isinstance(supply, Harvesting) and isinstance(supply.source, OnOffChain) else None


def mean_arrival_of(supply: Supply) -> float | Floats:
    """Give the mean of what fits in an empty battery, in blocks of its share, as far as an agent may know it."""
    chain = chain_of(supply)
    mean = supply.mean_arrival if isinstance(supply, Harvesting) else 0.0
    return mean * np.minimum(1.0, supply.capacity * (1.0 if chain is None else chain.duty))


class Lookout:
    """Keeps the memory behind an `Outlook`, and clears it when an observation shows a new episode."""

    def __init__(self, supply: Supply, model: int) -> None:
        self._supply = supply
        self._model = model
        self._clock = EpisodeClock(supply.n_blocks)
        self._probes, self._gains, self._arrivals = EpisodeMean(), EpisodeMean(), EpisodeMean()
        self._last: Outlook | None = None

    def see(self, observed: Observed, gains: Floats) -> Outlook:
        """Take in one block, with the forecast of its `gains`."""
        restarted = self._restarted = self._clock.restarted(observed)
        capacity = self._supply.capacity
        arrival = observed.arrival * capacity if self._supply.harvests else np.zeros_like(observed.energy_left)
        previous_gains, previous_arrival = gains, arrival
        if self._last is not None and not restarted.all():
            previous_gains = np.where(restarted[:, None, None, None], gains, self._last.gains)
            previous_arrival = np.where(restarted[:, None], arrival, self._last.arrival)
        mean_gain = self._gains.add(gains.mean(axis=-1).reshape(len(gains), -1), restarted)
        mean_arrival, persistence = self._arrival_law(arrival, previous_arrival, restarted)
        self._last = Outlook(
            gains=gains,
            previous_gains=previous_gains,
            mean_gain=mean_gain.reshape(gains.shape[:-1]),
            n_seen=self._gains.count.copy(),
            blocks_left=observed.blocks_left,
            capacity=capacity,
            level=observed.energy_left * capacity,
            arrival=arrival,
            mean_arrival=mean_arrival,
            persistence=persistence,
        )
        return self._last

    def probe(self, outlook: Outlook) -> PriceLevel:
        """Ask the oracle for the prices of the block just seen, as if it had one shared limit."""
        budgets = (np.full(len(outlook.gains), self._supply.mean_power * factor) for factor in (1 / _PROBE, _PROBE))
        probes = np.hstack([solve_shared(outlook.gains, each, self._model, max_nodes=1).price for each in budgets])
        dear, cheap = np.hsplit(self._probes.add(probes, self._restarted), 2)
        elasticity = np.log(np.maximum(ratio(dear, cheap), 1.0)) / np.log(_PROBE**2)
        return PriceLevel(np.sqrt(dear * cheap), np.sqrt(probes.prod(axis=1, keepdims=True)), elasticity)

    def _arrival_law(self, arrival: Floats, previous: Floats, restarted: Flags) -> tuple[Floats, Floats]:
        """Give the mean and the persistence: a chain's own, or else as they have been seen."""
        prior_mean, chain = mean_arrival_of(self._supply), chain_of(self._supply)
        if chain is not None or not self._supply.harvests:
            return np.full(arrival.shape, prior_mean), np.full(arrival.shape, chain.persistence if chain else 0.0)
        moments = self._arrivals.add(np.hstack((arrival, arrival**2, (arrival - previous) ** 2)), restarted)
        mean, square, squared_change = np.hsplit(moments, 3)
        variance = (square - mean**2).mean(axis=1, keepdims=True)
        covariance = variance - squared_change.mean(axis=1, keepdims=True) / 2
        persistence = (covariance + _PERSISTENCE_WEIGHT * _PRIOR_PERSISTENCE) / (variance + _PERSISTENCE_WEIGHT)
        trust = self._arrivals.count / (self._arrivals.count + _PRIOR_BLOCKS)
        return prior_mean + trust * (mean - prior_mean), persistence
