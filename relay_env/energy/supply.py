"""The interface of an energy supply, and the simplest supply, which has a fixed limit for each block."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.types import Floats, Singles
from relay_env.solvers.hindsight.search import Schedule, solve_schedule

# What an info says of each battery, in blocks of its share of P.
ENERGY_KEYS = ("energy_spent", "battery_level", "overflow", "harvested")


@dataclass
class Batteries:
    """The state of the supply in B episodes. A `Supply` itself holds no state, so agents can share it."""

    level: Limits  # the most that the next block may spend, with that block's arrivals in it


@dataclass(frozen=True, eq=False)
class Supply:
    """The rules of L limits on power. `relay_env.link.limits` says which node draws on which.

    This class is the paper's supply: each block has its own P, and what it does not spend is lost.
    In a subclass the last `n_batteries` of the limits store energy. In the methods, `block` is the index of the block
    about to be played, and `blocks_left` counts that block too.
    """

    power: float  # P, the mean supply of one block
    shares: Floats  # (L,): each limit's share of P; they sum to 1 unless a harvest has another rate
    per_node: bool
    n_blocks: int

    # Whether energy that one block leaves is there for the next. If so, the agent sees the energy left and chooses how
    # much to spend.
    stores_energy: ClassVar[bool] = False
    harvests: ClassVar[bool] = False  # Whether energy arrives at random. If so, the agent sees the latest arrivals.

    @property
    def n_limits(self) -> int:
        """L."""
        return self.shares.size

    @property
    def n_batteries(self) -> int:
        """How many of the limits store energy."""
        return self.n_limits if self.stores_energy else 0

    @property
    def stored(self) -> slice:
        """The limits that store energy."""
        return slice(self.n_limits - self.n_batteries, None)

    @property
    def capacity(self) -> float | Floats:
        """What all batteries hold, or each, in blocks of its share of P."""
        return 1.0

    @property
    def energy_unit(self) -> float:
        """One block of a battery's share, in the unit of the infos and of the option `battery`."""
        return 1.0

    @property
    def assured(self) -> float:
        """What every block can spend of each limit, whatever arrives, in blocks of its share of P."""
        return 1.0

    @property
    def mean_power(self) -> float:
        """The mean supply of all nodes for one block. It is P, unless a harvest has another rate."""
        return self.power * (1 + (1 - 1 / self.energy_unit) * float(self.shares[self.stored].sum()))

    @property
    def owners(self) -> list[str]:
        """Whose each battery is."""
        nodes = ["source", *(f"relay {k}" for k in range(self.n_limits - 1))] if self.per_node else ["link"]
        return nodes[self.stored]

    def mean_limits(self, n_envs: int) -> Limits:
        """Give each of B environments one block's share of P."""
        return Limits(np.tile(self.power * self.shares, (n_envs, 1)), self.per_node)

    def level_at(self, energy_left: Floats) -> Limits:
        """Give the most that may be spent, from the batteries' levels (B, n_batteries) as shares of their capacity."""
        level = self.mean_limits(len(energy_left))
        level.power[:, self.stored] *= energy_left * self.capacity
        return level

    def start(self, n_envs: int, streams: Sequence[np.random.Generator] = ()) -> Batteries:
        """Give the batteries as the first block finds them. A supply that `harvests` gets a stream for each episode."""
        return Batteries(self.mean_limits(n_envs))

    def observe(self, batteries: Batteries, block: int) -> dict[str, Floats]:
        """Give what the supply adds to the observations, by the names of `layout.ObservationParts`."""
        return {}

    def limits_for(self, level: Limits, blocks_left: int | Floats, spending: Singles) -> Limits:
        """Give what actions spend, from an entry for each battery. Entries of 0, or none, spend at the usual pace."""
        return level

    def spending_for(self, level: Limits, blocks_left: int | Floats, usage: Limits) -> Singles:
        """Undo `limits_for`, as nearly as the levels allow."""
        return np.empty((len(usage.power), 0), np.float32)

    def draw(self, batteries: Batteries, block: int, allocation: AllocationBatch) -> tuple[Limits, dict[str, Floats]]:
        """Pay for a feasible allocation. Return the limits for its ceiling, and the supply's part of the infos."""
        return batteries.level, {}

    def blank_info(self) -> dict[str, Any]:
        """Give zeros in the shape of the supply's part of one info."""
        return {key: np.zeros(self.n_batteries) for key in ENERGY_KEYS if self.stores_energy}


class ThriftySupply(Supply):
    """The paper's supply, of which an action may spend only a part. An entry e spends the share ((1 + e) / 2)² of P."""

    def limits_for(self, level: Limits, blocks_left: int | Floats, spending: Singles) -> Limits:
        if not spending.size:
            return level
        return level._replace(power=level.power * ((1 + spending.astype(np.float64).clip(-1, 1)) / 2) ** 2)

    def spending_for(self, level: Limits, blocks_left: int | Floats, usage: Limits) -> Singles:
        """The entries are rounded up, since a pair that falls short of its threshold is lost."""
        exact = 2 * np.sqrt(ratio(usage.power, level.power).clip(0, 1)) - 1
        entries = exact.astype(np.float32)
        return np.asarray(np.where(entries < exact, np.nextafter(entries, np.float32(1)), entries))


def ratio(part: Floats, whole: Floats) -> Floats:
    """Divide, and give 0 where there is no whole."""
    return np.asarray(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0))


class StoringSupply(Supply, ABC):
    """A supply with batteries."""

    stores_energy = True

    @cached_property
    def _unit(self) -> Floats:
        """The power that is one block of each battery's share."""
        return self.power * self.shares[self.stored]

    @abstractmethod
    def income(self, batteries: Batteries, env: int) -> Floats:
        """Give all that one episode's batteries get, (n_blocks, n_batteries), with their first level in block 0."""

    def schedule(self, gains: Floats, income: Floats, model: int, penalty: Floats | None = None) -> Schedule:
        """Solve one episode for its batteries' `income` and any `penalty` on what they keep."""
        arrivals, capacity = self.for_all_limits(income)
        charge = None if penalty is None else np.hstack((np.zeros((len(penalty), self.stored.start)), penalty))
        return solve_schedule(gains, self.power * self.shares, self.per_node, model, arrivals, capacity, charge)

    def for_all_limits(self, income: Floats) -> tuple[Floats, Floats]:
        """Give the arrivals and the capacities. A limit for each block is a battery of one, filled every time."""
        capacity = np.ones(self.n_limits)
        capacity[self.stored] = self.capacity
        arrivals = np.ones((self.n_blocks, self.n_limits))
        arrivals[:, self.stored] = np.minimum(income, self.capacity)
        return arrivals, capacity
