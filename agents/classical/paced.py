"""Spend an episode's energy at a price that is set from the energy left.

With all blocks known, one Lagrange multiplier λ serves the whole episode, and each block spends its demand d(λ) at that
price. This agent does not know the blocks to come, so with T blocks and the energy E left it solves

    d_now(λ) + (T − 1)·mean d(λ) = E,

where the mean is over the blocks that it has seen. That is certainty-equivalent control.
"""

import numpy as np

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.memory import EpisodeClock
from relay_env.agents.classical.predictive import Forecast
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.observations import Observed
from relay_env.link.limits import Limits
from relay_env.link.types import Actions, Floats, Singles
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.pricing.demand import demand_at

# The grid that λ is interpolated on, as multiples of the price at which the episode's first block would spend P.
# It spans the usual spread of blocks. Beyond it the nearest end is used. These constants are part of the agent's rule.
_PRICES = np.geomspace(6, 1 / 6, 25)
_SAMPLE_BLOCKS = 128  # Drawn from the fading model, as a prior for the mean demand.
_SAMPLE_PAIRS = 2**18  # Large blocks get a smaller sample, with at most this many K·N² pairs in all.
_SAMPLE_WEIGHT = 30  # The sample counts as this many blocks seen, since the episode's own geometry differs.
_SAMPLE_SEED = np.random.SeedSequence(0, spawn_key=(2,))  # A stream that no episode draws from.


class PacedAgent(BuiltInAgent):
    """Picks the price at which this block, and the blocks to come, would use up the energy.

    It keeps its memory of the episode itself, and clears it when an observation shows a new episode.
    """

    def __init__(self, scenario: Scenario, n_sample_blocks: int = _SAMPLE_BLOCKS) -> None:
        super().__init__(scenario)
        self._forecast = Forecast(scenario)
        self._sample = sample_blocks(scenario, min(n_sample_blocks, _SAMPLE_BLOCKS))
        self._clock = EpisodeClock(scenario.n_blocks)
        self._forget(n_envs=0)

    def _forget(self, n_envs: int) -> None:
        self._prices = np.zeros((n_envs, _PRICES.size))
        self._total_demand = np.zeros((n_envs, _PRICES.size))  # At each price, over the blocks seen.
        self._n_seen = np.zeros((n_envs, 1))

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        gains = self._forecast(observed)
        energy = self._supply.level_at(observed.energy_left).power
        limits = Limits(self.share_to_spend(observed, gains) * energy, self._supply.per_node)
        return self._encode(observed, solve_within(gains, limits, self._model).allocation, limits)

    def share_to_spend(self, observed: Observed, gains: Floats) -> Floats:
        """Remember this block, with the forecast of its `gains`. Give the share of the energy left for it, (B, 1)."""
        energy = self._supply.level_at(observed.energy_left).power.sum(axis=1)
        blocks_left = observed.blocks_left
        if len(self._prices) != len(gains):
            self._forget(len(gains))
        for env in np.flatnonzero(self._clock.restarted(observed) | ~self._prices.any(axis=1)):
            self._begin_episode(env, gains[env])
        demand = demand_at(gains, self._prices, self._model)
        self._total_demand += demand
        self._n_seen += 1

        need = demand + (blocks_left - 1) * self._total_demand / self._n_seen
        even = np.broadcast_to(1 / blocks_left, need.shape).copy()
        share = np.divide(demand, need, out=even, where=need > 0)
        return np.array([[np.interp(*env)] for env in zip(energy, need, share, strict=True)])

    def _begin_episode(self, env: np.intp, gains: Floats) -> None:
        """Centre an episode's prices on its first block, and start its mean demand from the sample's."""
        even_price = solve_within(gains[None], self._supply.mean_limits(1).pooled(), self._model).price.item()
        self._prices[env] = even_price * _PRICES
        self._total_demand[env] = self._n_seen[env] = 0.0
        if len(self._sample):
            demand = demand_at(self._sample, np.tile(self._prices[env], (len(self._sample), 1)), self._model)
            self._total_demand[env] = _SAMPLE_WEIGHT * demand.mean(axis=0)
            self._n_seen[env] = _SAMPLE_WEIGHT


def sample_blocks(scenario: Scenario, most: int) -> Floats:
    """Draw at most so many blocks, in units of P/N.

    None come from a trace or a user's model, which could hold the episode's own. None are drawn under delay either,
    where the agent acts on forecasts, which vary less than the true gains do.
    """
    count = 0
    if scenario.uses_fading_model and scenario.feedback.delay == 0:
        count = min(most, _SAMPLE_PAIRS // (scenario.n_relays * scenario.n_subchannels**2))
    gains = scenario.draw_independent_blocks(np.random.default_rng(_SAMPLE_SEED), count)
    return gains * (scenario.power / scenario.n_subchannels)
