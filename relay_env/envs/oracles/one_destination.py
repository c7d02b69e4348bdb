"""The oracles for one destination: with a limit for each block, and with batteries.

With batteries a block's ceiling is the best use of what that block spent, so the blocks' ceilings bound no other
policy. The episode's ceiling does. It is the bound of `relay_env.solvers.hindsight`, which knows all blocks beforehand.
The oracle spends what that bound's schedule does, as far as the levels allow. The schedule is not made again if other
actions were played first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from relay_env.energy.supply import StoringSupply
from relay_env.jit import leaf
from relay_env.link.limits import Limits
from relay_env.link.types import Actions, Floats
from relay_env.solvers.hindsight.search import Plan, Schedule

if TYPE_CHECKING:
    from relay_env.envs.simulation import Simulation


class Oracle:
    """The oracle of the paper's problem, and the base of the others. Each batch of episodes gets a new oracle.

    Every bound and return is in the unit of the reward, and has an entry for each of the B episodes.
    """

    def block_ceiling(self, simulation: "Simulation", limits: Limits) -> Floats:
        """Bound what the next block can pay within `limits`."""
        bound: Floats = simulation.optimiser.best(simulation.next_gains, limits).bound
        _divide(bound, simulation.layout.n_subchannels)
        return bound

    def episode_ceiling(self, simulation: "Simulation") -> Floats | None:
        """Bound each episode's return. Give None if the blocks' own ceilings already do."""
        return None

    def actions(self, simulation: "Simulation") -> Actions:
        """Give the oracle's actions for the next block."""
        best = simulation.optimiser.best(simulation.next_gains, self._limits(simulation))
        return simulation.encode(best.allocation)

    def planned_return(self, simulation: "Simulation") -> Floats:
        """Give what the oracle's plan earns with full actions. What the ceiling adds to that is its gap."""
        limits = simulation.scenario.supply.mean_limits(simulation.layout.n_blocks)
        rates = [simulation.optimiser.best(gains, limits).sum_rate.sum() for gains in simulation.episodes()]
        return per_subchannel(simulation, rates)

    def _limits(self, simulation: "Simulation") -> Limits:
        """Give what the oracle spends in the next block."""
        return simulation.available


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


class BatteryOracle(Oracle):
    """The oracle for a budget or a harvest."""

    _solved: list[_Hindsight] | None = None

    def episode_ceiling(self, simulation: "Simulation") -> Floats:
        return per_subchannel(simulation, [each.schedule.bound for each in self._hindsight(simulation)])

    def planned_return(self, simulation: "Simulation") -> Floats:
        return per_subchannel(simulation, [each.plan.earned for each in self._hindsight(simulation)])

    def _limits(self, simulation: "Simulation") -> Limits:
        supply, level = simulation.scenario.supply, simulation.available
        episodes = zip(self._hindsight(simulation), level.power, strict=True)
        power = [each.spendable(simulation.block, held, supply.power * supply.shares) for each, held in episodes]
        return level._replace(power=np.array(power))

    def _hindsight(self, simulation: "Simulation") -> list[_Hindsight]:
        if self._solved is None:
            self._solved = [self._solve(simulation, env) for env in range(simulation.n_envs)]
        return self._solved

    def _solve(self, simulation: "Simulation", env: int) -> _Hindsight:
        supply = simulation.scenario.supply
        assert isinstance(supply, StoringSupply)
        income = supply.income(simulation.batteries, env)
        arrivals, capacity = supply.for_all_limits(income)
        room = np.zeros_like(arrivals)  # After the last block, all is lost.
        room[:-1] = capacity - arrivals[1:]
        return _Hindsight(supply.schedule(simulation.episodes()[env], income, simulation.model), room)


def per_subchannel(simulation: "Simulation", sum_rates: list[Any]) -> Floats:
    """Give sum rates in the unit of the reward."""
    return np.asarray(np.array(sum_rates) / simulation.layout.n_subchannels)


@leaf
def _divide(values: Floats, divisor: int) -> None:
    """Divide in place. NumPy would add a tenth to the time of a step."""
    for i in range(values.size):
        values[i] /= divisor
