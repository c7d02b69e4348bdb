"""Spend an episode's energy at a price that is set from the energy left per block."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.agents.base import ScenarioAgent, UnsuitedError
from relay_env.agents.classical.predictive import Forecast
from relay_env.envs.decoding import write_spending
from relay_env.envs.observations import Seen
from relay_env.envs.scenario import Scenario, draw_independent_blocks
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.oracle.demand import demand_at
from relay_env.types import Floats, Singles

_PRICES = np.geomspace(6, 1 / 6, 25)  # As multiples of the price at which the first block spends P.
_SAMPLE_BLOCKS, _SAMPLE_WEIGHT = 128, 30  # The sample counts as this many blocks seen.


class PacedAgent(ScenarioAgent):
    """Picks the price at which this block, and the blocks to come, would use up the energy.

    It takes the blocks to come to be like those seen so far in the episode, and at first like a sample of its own from
    the scenario's fading model. It keeps that memory itself, and clears it when an observation shows a new episode.
    """

    def __init__(self, scenario: Scenario) -> None:
        if not scenario.energy_budget:
            raise UnsuitedError("paced spreads an episode's energy, so it needs energy_budget=True.")
        super().__init__(scenario)
        self._n_blocks, self._forecast = scenario.n_blocks, Forecast(scenario)
        self._blocks_left = self._prices = self._total_demand = self._count = np.empty(0)
        self._sample = _sample_blocks(scenario)

    def _act(self, rows: Singles) -> NDArray[Any]:
        seen = self._observations.read(rows)
        gains = self._forecast(seen)
        share = self._share_to_spend(seen, gains)
        limits = share * seen.energy_left * self._n_blocks * self._limits
        picks, powers, _ = solve_within(gains, limits, self._model)
        return self._actions.encode(picks, powers, write_spending(share, seen.blocks_left))

    def _share_to_spend(self, seen: Seen, gains: Floats) -> Floats:
        """Remember this block, and give the share of the energy left that it should get, (B, 1)."""
        left = seen.blocks_left
        if self._blocks_left.shape != left.shape:
            self._blocks_left, self._count = np.zeros_like(left), np.zeros_like(left)
            self._prices, self._total_demand = np.zeros((2, len(left), _PRICES.size))
        fresh = (left >= self._blocks_left)[:, 0] | (self._prices[:, 0] == 0)
        if fresh.any():
            even = solve_within(gains[fresh], np.full((fresh.sum(), 1), self._limits.sum()), self._model).totals[:, 2:]
            self._prices[fresh], self._total_demand[fresh], self._count[fresh] = even * _PRICES, 0.0, 0.0
            for i in np.flatnonzero(fresh) if len(self._sample) else ():
                asked = demand_at(self._sample, np.tile(self._prices[i], (len(self._sample), 1)), self._model)
                self._total_demand[i], self._count[i] = _SAMPLE_WEIGHT * asked.mean(axis=0), _SAMPLE_WEIGHT
        demand = demand_at(gains, self._prices, self._model)
        self._blocks_left, self._count, self._total_demand = left, self._count + 1, self._total_demand + demand
        need = demand + (left - 1) * self._total_demand / self._count
        energy = (seen.energy_left * self._n_blocks * self._limits).sum(axis=1)
        share = np.divide(demand, need, out=np.broadcast_to(1 / left, need.shape).copy(), where=need > 0)
        return np.array([[np.interp(*row)] for row in zip(energy, need, share, strict=True)])


def _sample_blocks(scenario: Scenario) -> Floats:
    """Draw blocks in units of P/N. None come from a trace or a user's model, which could hold the episode's own."""
    own = scenario.uses_fading_model and scenario.delay == 0
    count = min(_SAMPLE_BLOCKS, 2**18 // (scenario.n_relays * scenario.n_subchannels**2)) if own else 0
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(2,)))
    return draw_independent_blocks(scenario, rng, count) * (scenario.power / scenario.n_subchannels)
