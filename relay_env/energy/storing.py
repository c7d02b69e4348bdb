"""What a budget and a harvest share: energy that one block leaves is there for the next.

A block's ceiling is then the best use of what that block spent, so the blocks' ceilings bound no other policy. The
episode's ceiling does. It is the bound of `relay_env.solvers.hindsight`, which knows all blocks beforehand. The oracle
spends what that bound's schedule does, as far as the levels allow. The schedule is not made again if other actions were
played first.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relay_env.energy.supply import Batteries, Supply
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.types import Floats
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.hindsight.search import Plan, Schedule, solve_schedule


@dataclass
class _Hindsight:
    """One episode's bound, and the plan behind it. Energy is in blocks of each limit's share of P."""

    schedule: Schedule
    room: Floats  # (T, L): the most that a block can leave without losing any of it

    @cached_property
    def plan(self) -> Plan:
        return self.schedule.make_plan()

    def spendable(self, block: int, level: Floats, unit: Floats) -> Floats:
        """Bring a block's planned power within the level, and raise it so that nothing is left to be lost."""
        return np.asarray((unit * self.plan.spending[block]).clip(level - unit * self.room[block], level))


class StoringSupply(Supply):
    """A supply with batteries."""

    stores_energy = True

    @cached_property
    def _unit(self) -> Floats:
        """The power that is one block of each battery's share."""
        return self.power * self.shares[self.stored]

    @abstractmethod
    def _income(self, batteries: Batteries, env: int) -> Floats:
        """Give all that one episode's batteries get, (n_blocks, n_batteries), with their first level in block 0."""

    def best_allocation(self, batteries: Batteries, block: int, gains: Floats, model: int) -> AllocationBatch:
        episodes = zip(self._hindsight(batteries, gains, model), batteries.level.power, strict=True)
        power = np.array([hindsight.spendable(block, level, self.power * self.shares) for hindsight, level in episodes])
        return solve_within(gains[:, block], Limits(power, self.per_node), model).allocation

    def episode_bound(self, batteries: Batteries, gains: Floats, model: int) -> Floats:
        return np.array([hindsight.schedule.bound for hindsight in self._hindsight(batteries, gains, model)])

    def planned_rate(self, batteries: Batteries, gains: Floats, model: int) -> Floats:
        return np.array([hindsight.plan.earned for hindsight in self._hindsight(batteries, gains, model)])

    def schedule(self, gains: Floats, income: Floats, model: int, penalty: Floats | None = None) -> Schedule:
        """Solve one episode for its batteries' `income`, as in `_income`, and any `penalty` on what they keep."""
        arrivals, capacity = self._for_all_limits(income)
        charge = None if penalty is None else np.hstack((np.zeros((len(penalty), self.stored.start)), penalty))
        return solve_schedule(gains, self.power * self.shares, self.per_node, model, arrivals, capacity, charge)

    def _hindsight(self, batteries: Batteries, gains: Floats, model: int) -> list[_Hindsight]:
        if not batteries.hindsight:
            incomes = (self._income(batteries, env) for env in range(len(gains)))
            batteries.hindsight = [self._solve(*episode, model) for episode in zip(gains, incomes, strict=True)]
        return batteries.hindsight

    def _solve(self, gains: Floats, income: Floats, model: int) -> _Hindsight:
        arrivals, capacity = self._for_all_limits(income)
        room = np.zeros_like(arrivals)  # After the last block, all is lost.
        room[:-1] = capacity - arrivals[1:]
        return _Hindsight(self.schedule(gains, income, model), room)

    def _for_all_limits(self, income: Floats) -> tuple[Floats, Floats]:
        """Give the arrivals and the capacities. A limit for each block is a battery of one, filled every time."""
        capacity = np.ones(self.n_limits)
        capacity[self.stored] = self.capacity
        arrivals = np.ones((self.n_blocks, self.n_limits))
        arrivals[:, self.stored] = np.minimum(income, self.capacity)
        return arrivals, capacity
