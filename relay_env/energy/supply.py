"""What the rest of the package may ask of an energy supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from relay_env.batches import AllocationBatch, JointSolution
from relay_env.limits import Limits
from relay_env.types import Floats, Singles


@dataclass
class Batteries:
    """The state of the supply in B episodes. A `Supply` itself holds no state, so agents can share it."""

    level: Limits  # the most that the next block may spend, with that block's arrivals in it
    hindsight: list[JointSolution] = field(default_factory=list)  # each episode's optimum, once it has been asked for


@dataclass(frozen=True, eq=False)
class Supply(ABC):
    """The rules of L limits on power. `relay_env.limits` says which node draws on which.

    In the methods, `block` is the index of the block about to be played, and `gains` (B, n_blocks, 2, K, N) are the
    true channels of the whole episodes.
    """

    power: float  # P, the mean supply of one block
    shares: Floats  # (L,): each limit's share of P
    per_node: bool
    n_blocks: int

    # Whether energy that one block leaves is there for the next, so that actions affect later blocks. If so, the agent
    # sees the energy left and chooses how much to spend, and the episode's end is terminal.
    stores_energy: ClassVar[bool]
    chosen_by: ClassVar[str]  # The option that picks this supply, for messages.

    @property
    def n_limits(self) -> int:
        """L."""
        return self.shares.size

    @property
    @abstractmethod
    def capacity(self) -> float:
        """What each battery holds, in blocks of its share of P."""

    def mean_limits(self, n_envs: int, power: float | None = None) -> Limits:
        """Give each of B environments one block's share of P, or of the same `power` in another unit."""
        total = self.power if power is None else power
        return Limits(np.tile(total * self.shares, (n_envs, 1)), self.per_node)

    @abstractmethod
    def start(self, n_envs: int) -> Batteries:
        """Give the batteries as the first block finds them."""

    @abstractmethod
    def observe(self, batteries: Batteries, block: int) -> dict[str, Floats]:
        """Give what the supply adds to the observations, by the names of `layout.ObservationParts`."""

    @abstractmethod
    def limits_for(self, batteries: Batteries, block: int, spending: Singles) -> Limits:
        """Give what actions with these spending entries spend. There are L entries each, or none."""

    @abstractmethod
    def spending_for(self, batteries: Batteries, block: int, allocation: AllocationBatch) -> Singles:
        """Give the spending entries that pay for an allocation."""

    @abstractmethod
    def draw(self, batteries: Batteries, allocation: AllocationBatch) -> Limits:
        """Pay for a feasible allocation, and move on a block. Return the limits that its ceiling is measured under."""

    @abstractmethod
    def best_allocation(self, batteries: Batteries, block: int, gains: Floats, model: int) -> AllocationBatch:
        """Give what the oracle plays."""

    @abstractmethod
    def episode_bound(self, batteries: Batteries, gains: Floats, model: int) -> Floats | None:
        """Bound the total sum rate of each episode, (B,). Give None if the blocks' own ceilings already do."""
