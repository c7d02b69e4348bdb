"""What a budget and a harvest share: energy that one block leaves is there for the next.

A block's ceiling is then the best use of what that block spent, so the blocks' ceilings bound no other policy. The
episode's ceiling does. It is the bound of `relay_env.solvers.hindsight`, which knows all blocks beforehand. The oracle
spends what that bound's schedule does, as far as the levels allow. The schedule is not made again if other actions were
played first.
"""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relay_env.energy.supply import Batteries, Supply
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.types import Floats
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.hindsight.search import solve_schedule


class _Hindsight(NamedTuple):
    """One episode's bound, and the schedule behind it. The arrays have shape (T, L), and hold powers."""

    bound: float
    arrivals: Floats  # cut to the capacity, with the first level in the first row
    spending: Floats
    room: Floats  # the most that a block can leave without losing any of it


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
        power = np.array([_spendable(hindsight, block, level) for hindsight, level in episodes])
        return solve_within(gains[:, block], Limits(power, self.per_node), model).allocation

    def episode_bound(self, batteries: Batteries, gains: Floats, model: int) -> Floats:
        return np.array([hindsight.bound for hindsight in self._hindsight(batteries, gains, model)])

    def planned_rate(self, batteries: Batteries, gains: Floats, model: int) -> Floats:
        rates = []
        for episode, hindsight in zip(gains, self._hindsight(batteries, gains, model), strict=True):
            power = np.empty_like(hindsight.spending)
            level = np.zeros(self.n_limits)
            for block in range(self.n_blocks):
                level += hindsight.arrivals[block]  # None of it overflows, since the last block left room.
                power[block] = _spendable(hindsight, block, level)
                level -= power[block]
            rates.append(solve_within(episode, Limits(power, self.per_node), model).sum_rate.sum())
        return np.array(rates)

    def _hindsight(self, batteries: Batteries, gains: Floats, model: int) -> list[_Hindsight]:
        if not batteries.hindsight:
            incomes = (self._income(batteries, env) for env in range(len(gains)))
            batteries.hindsight = [self._solve(*episode, model) for episode in zip(gains, incomes, strict=True)]
        return batteries.hindsight

    def _solve(self, gains: Floats, income: Floats, model: int) -> _Hindsight:
        """A limit that holds for each block is a battery of one block that is filled every time."""
        capacity = np.ones(self.n_limits)
        capacity[self.stored] = self.capacity
        arrivals = np.ones((self.n_blocks, self.n_limits))
        arrivals[:, self.stored] = np.minimum(income, self.capacity)
        room = np.zeros_like(arrivals)  # After the last block, all is lost.
        room[:-1] = capacity - arrivals[1:]
        unit = self.power * self.shares
        schedule = solve_schedule(gains, unit, self.per_node, model, arrivals, capacity)
        return _Hindsight(schedule.bound, arrivals * unit, schedule.spending * unit, room * unit)


def _spendable(hindsight: _Hindsight, block: int, level: Floats) -> Floats:
    """Bring a block's planned spending within the level, and raise it so that nothing is left to be lost."""
    return np.asarray(hindsight.spending[block].clip(level - hindsight.room[block], level))
