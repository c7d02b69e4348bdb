"""One budget for the whole episode: `n_blocks` times P, to be spent in any blocks.

A block's ceiling is the best use of what that block spent, so the blocks' ceilings bound no other policy. The episode's
ceiling does. No policy can spend more than the batteries held, so each is feasible for the problem in which all blocks
are known beforehand and share L limits. `relay_env.solvers.coupled` gives that problem's dual bound, the hindsight
bound, and a feasible plan close to it.

The oracle plays that plan. It was made for full batteries, and is not made again if other actions were played first.

With T blocks left, a spending entry e spends the share (1 + e) / (T − e·(T − 2)) of the energy left: none at −1, an
even share at 0 and all at 1. So an untrained policy, whose entries are near 0, starts from even spending.
"""

from collections.abc import Sequence

import numpy as np

from relay_env.batches import AllocationBatch, JointSolution, new_allocations
from relay_env.energy.supply import Batteries, Supply, ratio
from relay_env.limits import Limits, usage_of
from relay_env.solvers.coupled.batch import solve_together
from relay_env.solvers.dispatch import solve_within
from relay_env.types import Floats, Singles


class EpisodeBudget(Supply):
    """The batteries start full, and nothing arrives."""

    stores_energy = True
    chosen_by = "energy_budget=True"

    @property
    def capacity(self) -> float:
        return self.n_blocks

    @property
    def _full(self) -> Floats:
        return self.power * self.shares * self.capacity

    def start(self, n_envs: int, streams: Sequence[np.random.Generator] = ()) -> Batteries:
        return Batteries(Limits(np.tile(self._full, (n_envs, 1)), self.per_node))

    def observe(self, batteries: Batteries, block: int) -> dict[str, Floats]:
        level = batteries.level.power
        return {"energy_left": ratio(level, self._full), "time_left": self.time_left(len(level), block)}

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
        return usage, {}

    def best_allocation(self, batteries: Batteries, block: int, gains: Floats, model: int) -> AllocationBatch:
        best = new_allocations(len(gains), gains.shape[-1])
        for env, solution in enumerate(self._hindsight(batteries, gains, model)):
            best.put(env, solution.allocation.block(block))
        return best

    def episode_bound(self, batteries: Batteries, gains: Floats, model: int) -> Floats:
        return np.array([solution.bound for solution in self._hindsight(batteries, gains, model)])

    def planned_rate(self, batteries: Batteries, gains: Floats, model: int) -> Floats:
        return np.array([solution.sum_rate for solution in self._hindsight(batteries, gains, model)])

    def _hindsight(self, batteries: Batteries, gains: Floats, model: int) -> list[JointSolution]:
        if not batteries.hindsight:
            batteries.hindsight = [self._solve_episode(episode, model) for episode in gains]
        return batteries.hindsight

    def _solve_episode(self, gains: Floats, model: int) -> JointSolution:
        if len(gains) > 1:
            return solve_together(gains, self._full, self.per_node, model)
        alone = solve_within(gains, Limits(self._full[None], self.per_node), model)  # This closes the duality gap.
        return JointSolution(alone.allocation, alone.sum_rate.item(), alone.bound.item(), alone.price[0])
