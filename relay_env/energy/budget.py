"""One budget for the whole episode: `n_blocks` times P, to be spent in any blocks.

With T blocks left, a spending entry e spends the share (1 + e) / (T − e·(T − 2)) of the energy left: none at −1, an
even share at 0 and all at 1. So an untrained policy, whose entries are near 0, starts from even spending.
"""

from collections.abc import Sequence

import numpy as np

from relay_env.energy.supply import Batteries, StoringSupply, ratio
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits, usage_of
from relay_env.link.types import Floats, Singles


class EpisodeBudget(StoringSupply):
    """The batteries start full, and nothing arrives."""

    @property
    def capacity(self) -> float:
        return self.n_blocks

    @property
    def _full(self) -> Floats:
        return self.power * self.shares * self.capacity

    def start(self, n_envs: int, streams: Sequence[np.random.Generator] = ()) -> Batteries:
        return Batteries(Limits(np.tile(self._full, (n_envs, 1)), self.per_node))

    def observe(self, batteries: Batteries, block: int) -> dict[str, Floats]:
        return {"energy_left": ratio(batteries.level.power, self._full)}

    def limits_for(self, level: Limits, blocks_left: int | Floats, spending: Singles) -> Limits:
        entry = spending.astype(np.float64).clip(-1, 1) if spending.size else np.zeros(1)
        share = (1 + entry) / np.maximum(blocks_left - entry * (blocks_left - 2), 1)
        return Limits(level.power * share.clip(0, 1), self.per_node)

    def spending_for(self, level: Limits, blocks_left: int | Floats, usage: Limits) -> Singles:
        share = ratio(usage.power, level.power).clip(0, 1)
        entry = (share * blocks_left - 1) / (1 + share * np.maximum(blocks_left - 2, 0))
        return np.asarray(entry.clip(-1, 1), np.float32)

    def draw(self, batteries: Batteries, block: int, allocation: AllocationBatch) -> tuple[Limits, dict[str, Floats]]:
        usage = usage_of(allocation, batteries.level)
        batteries.level = Limits(np.maximum(batteries.level.power - usage.power, 0.0), self.per_node)
        spent, left = ratio(usage.power, self._unit), ratio(batteries.level.power, self._unit)
        return usage, {"energy_spent": spent, "battery_level": left, "overflow": 0 * left, "harvested": 0 * left}

    def income(self, batteries: Batteries, env: int) -> Floats:
        income = np.zeros((self.n_blocks, self.n_batteries))
        income[0] = self.capacity
        return income
