"""The paper's supply: each block has its own P, and what it does not spend is lost."""

from collections.abc import Sequence

import numpy as np

from relay_env.energy.supply import Batteries, Supply
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.types import Floats, Singles
from relay_env.solvers.dispatch import solve_within


class BlockSupply(Supply):
    """Every block finds the batteries full, so there is no state to update, to observe or to plan for."""

    stores_energy = False
    chosen_by = "energy_budget=False"

    @property
    def capacity(self) -> float:
        return 1.0

    def start(self, n_envs: int, streams: Sequence[np.random.Generator] = ()) -> Batteries:
        return Batteries(self.mean_limits(n_envs))

    def observe(self, batteries: Batteries, block: int) -> dict[str, Floats]:
        return {}

    def limits_for(self, level: Limits, blocks_left: int | Floats, spending: Singles) -> Limits:
        return level

    def spending_for(self, level: Limits, blocks_left: int | Floats, usage: Limits) -> Singles:
        return np.empty((len(usage.power), 0), np.float32)

    def draw(self, batteries: Batteries, block: int, allocation: AllocationBatch) -> tuple[Limits, dict[str, Floats]]:
        return batteries.level, {}

    def best_allocation(self, batteries: Batteries, block: int, gains: Floats, model: int) -> AllocationBatch:
        return solve_within(gains[:, block], batteries.level, model).allocation

    def episode_bound(self, batteries: Batteries, gains: Floats, model: int) -> None:
        return None

    def planned_rate(self, batteries: Batteries, gains: Floats, model: int) -> Floats:
        limits = self.mean_limits(self.n_blocks)
        return np.array([solve_within(episode, limits, model).sum_rate.sum() for episode in gains])
