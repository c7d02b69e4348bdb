"""The best causal policy for one recharged battery and independent blocks, by dynamic programming.

The state is the level ℓ and whether the harvest is on. With t blocks left, and R(u) the rate that a block's channel
earns for the energy u, its value is

    V_t(ℓ, on) = E_channel max_{u ≤ ℓ} [ R(u) + W_{t−1}(ℓ − u, on) ],
    W_t(s, on) = E_on' V_t(min(s + arrival(on'), capacity), on'),   W_0 = 0.

Levels and energies lie on a grid, and values between its points are interpolated. The mean over channels is over a
sample from the fading model and the blocks seen in the episode, whose relays stand in places of their own. So the
programme is solved again whenever the number of blocks seen has doubled.
"""

import numpy as np

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.memory import EpisodeClock
from relay_env.agents.classical.outlook import chain_of, mean_arrival_of
from relay_env.agents.classical.paced import sample_blocks
from relay_env.envs.scenario.definition import Scenario
from relay_env.jit import leaf
from relay_env.link.limits import Limits
from relay_env.link.types import Actions, Floats, Singles
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.shared_limit.batch import solve_shared

_GRID_POINTS = 64
_BELOW_MEAN = 1 / 3  # At least this share of the grid lies below the mean supply, where the rate bends most.
_FINER = 8  # A decision looks at this many energies for each point of the grid.
_SAMPLE_BLOCKS, _SAMPLE_WEIGHT = 96, 30  # From the fading model. Together they count as this many blocks seen.
_MOST_SEEN = 128  # Later blocks add too little to be worth solving again.
_MOST_STAGES, _SETTLED = 5000, 1e-6  # Far from the end the policy stops changing, and the last stage serves.


class DynamicAgent(BuiltInAgent):
    """Spends what the programme says. It takes the blocks of a trace or of a user's model to be independent."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._chain, self._capacity = chain_of(scenario.supply), float(np.max(scenario.supply.capacity))
        bend = max(np.log(self._capacity) / -np.log(_BELOW_MEAN), 1.5)
        self._grid = self._capacity * np.linspace(0, 1, _GRID_POINTS) ** bend
        self._sample_rates = self._rates(sample_blocks(scenario, _SAMPLE_BLOCKS))
        self._clock = EpisodeClock(scenario.n_blocks)
        self._seen: dict[int, list[Floats]] = {}  # By environment: the rates of each block so far.
        self._stages: dict[int, list[Floats]] = {}  # And W_0, W_1 and so on, each (2, grid): after a block off, or on.

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        gains = observed.newest_snr
        restarted = self._clock.restarted(observed)
        spent = np.empty((len(rows), 1))
        for env, rates in enumerate(self._rates(gains)):
            blocks_after = int(observed.blocks_left[env].item()) - 1
            stages = self._learn(env, rates, blocks_after, restarted[env])
            is_on = int(observed.arrival[env].item() > 0)
            worth_kept = stages[min(blocks_after, len(stages) - 1)][is_on]
            spent[env] = self._best_spending(rates, worth_kept, observed.energy_left[env].item() * self._capacity)
        limits = Limits(spent * self._supply.mean_power, per_node=False)
        return self._encode(observed, solve_within(gains, limits, self._model).allocation, limits)

    def _rates(self, gains: Floats) -> Floats:
        """Give R on the grid, (B, grid)."""
        budgets = (np.full(len(gains), energy * self._supply.mean_power) for energy in self._grid)
        return np.column_stack([solve_shared(gains, budget, self._model, max_nodes=1).sum_rate for budget in budgets])

    def _learn(self, env: int, rates: Floats, blocks_after: int, restarted: np.bool_) -> list[Floats]:
        """Add a block to those seen, and give the stages."""
        if restarted:
            self._seen[env] = []
        seen = self._seen[env]
        if len(seen) < _MOST_SEEN:
            seen.append(rates)
            if len(seen).bit_count() == 1:
                n_sampled = len(self._sample_rates)
                weights = np.array([_SAMPLE_WEIGHT / max(n_sampled, 1)] * n_sampled + [1.0] * len(seen))
                self._stages[env] = self._solve(np.vstack((self._sample_rates, *seen)), weights, blocks_after)
        return self._stages[env]

    def _solve(self, rates: Floats, weights: Floats, n_stages: int) -> list[Floats]:
        assert self._chain is not None
        grid, by_energy = self._grid, np.ascontiguousarray(rates.T)
        chance_on = np.array(self._chain.chance_on)[:, None]
        kept = (grid[:, None] - grid).clip(0)  # By the level and by the energy spent.
        recharged = np.minimum(grid + np.max(mean_arrival_of(self._supply)) / self._chain.duty, self._capacity)
        stages = [np.zeros((2, grid.size))]
        best = np.empty(by_energy.shape)
        for _ in range(min(n_stages, _MOST_STAGES)):
            values = []
            for worth_kept in stages[-1]:
                _best_totals(by_energy, np.interp(kept, grid, worth_kept), best)
                values.append(best @ weights / weights.sum())
            value_off, value_on = values
            stages.append((1 - chance_on) * value_off + chance_on * np.interp(recharged, grid, value_on))
            change = stages[-1] - stages[-2]
            if np.ptp(change) <= _SETTLED * change.max():
                break
        return stages

    def _best_spending(self, rates: Floats, worth_kept: Floats, level: float) -> float:
        positions = np.linspace(0, _GRID_POINTS - 1, _FINER * (_GRID_POINTS - 1) + 1)
        energies = np.minimum(np.interp(positions, np.arange(_GRID_POINTS), self._grid), level)
        totals = np.interp(energies, self._grid, rates) + np.interp(level - energies, self._grid, worth_kept)
        return float(energies[totals.argmax()])


@leaf
def _best_totals(rates: Floats, worth_kept: Floats, best: Floats) -> None:
    """Write `best` (level, block): the most of `rates` (energy, block) and `worth_kept` (level, energy) together."""
    for level in range(len(best)):
        for block in range(best.shape[1]):
            best[level, block] = 0.0
        for energy in range(level + 1):
            kept = worth_kept[level, energy]
            for block in range(best.shape[1]):
                total = rates[energy, block] + kept
                best[level, block] = total if total > best[level, block] else best[level, block]
