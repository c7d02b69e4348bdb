"""What every simulation has: B episodes in lockstep, where they stand, and who is told when the truth is given away."""

import copy
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from relay_env.envs.spaces.saturation import SaturationWatch
from relay_env.link.types import Floats, Singles


class NotRunningError(ResetNeeded, RuntimeError):
    """A step or a question with no episode under way."""


class Episodes(ABC):
    """B episodes, all at the same block."""

    watchers: ClassVar[list[Callable[["Episodes", bool], None]]] = []  # See `access.watching`.
    layout: Any

    def __init__(self, scenario: Any) -> None:
        self.scenario = scenario
        self.lineage = uuid.uuid4()  # Shared by copies, which hold the same episodes.
        self.block = -1  # The next to be played, or −1 before the first reset.
        self.n_resets = 0
        self.saturation = SaturationWatch(scenario.layout, scenario.power)
        # The hindsight bounds (B,) of these episodes, per subchannel, if the caller knows them from an earlier play.
        self.known_episode_ceiling: Floats | None = None
        self._streams: dict[np.random.Generator, np.random.Generator] = {}  # Of the arrivals, by the channel's.

    @property
    def running(self) -> bool:
        """Whether there is a block to play."""
        return bool(0 <= self.block < self.scenario.n_blocks)

    @property
    def ended(self) -> bool:
        """Whether the last block has been played."""
        return bool(self.block == self.scenario.n_blocks)

    @property
    def terminated(self) -> bool:
        """Whether the episode has ended, and that end is part of the task and no mere time limit."""
        return self.ended and self.scenario.is_sequential

    def begin_reset(self, rngs: Sequence[np.random.Generator], needs_streams: bool) -> list[np.random.Generator]:
        """Forget the episodes, and give each environment's own stream for its arrivals, if it `needs_streams`."""
        self.block = -1  # It stays so if a draw fails.
        self.n_resets += 1
        self.saturation.begin(len(rngs))
        self.known_episode_ceiling = None
        if needs_streams:
            self._streams = {rng: self._streams.get(rng) or _own_stream(rng) for rng in rngs}
        return list(self._streams.values())

    def look_for_saturation(self, actions: Any, efficiency: Floats) -> None:
        """Show the block just played to the `saturation` watch, while that is looking."""
        self.saturation.look(actions, efficiency, lambda: self.true_gains(blocks_ago=1), self.ended)

    def check_begun(self) -> None:
        """Refuse to go on before the first reset."""
        if self.block < 0:
            raise NotRunningError("No episode has begun. Call reset().")

    def check_running(self) -> None:
        """Refuse to act before the first reset, or after an episode's end."""
        if not self.running:
            self.check_begun()
            raise NotRunningError("The episode has ended. Call reset().")

    def blank_info(self) -> dict[str, Any]:
        """Give zeros for every key that the infos of one episode have."""
        keys = ["spectral_efficiency"]
        if self.scenario.ceiling:
            keys += ["ceiling", "optimality"]
            if self.scenario.is_sequential:
                keys.append("episode_ceiling")
        return dict.fromkeys(keys, 0.0)

    def reveal(self, later_blocks: bool) -> None:
        """Tell the watchers that the true channel is being given away, with or without that of the later blocks."""
        for watcher in self.watchers:
            watcher(self, later_blocks)

    def reveal_gains(self) -> Floats:
        """Give `true_gains` away, and tell the watchers."""
        gains = self.true_gains()
        self.reveal(later_blocks=False)
        return gains

    def __getstate__(self) -> dict[str, Any]:
        self.reveal(later_blocks=True)  # A copy can be played ahead.
        return vars(self)

    @abstractmethod
    def make_spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Make the spaces of one observation, which keeps the scenario's conditions, and of one action."""

    @abstractmethod
    def reset(self, rngs: Sequence[np.random.Generator]) -> None:
        """Draw a new episode for each environment."""

    @abstractmethod
    def observe(self) -> Singles:
        """Give the observations, (B, size)."""

    @abstractmethod
    def true_gains(self, blocks_ago: int = 0) -> Floats:
        """Copy the true gains of the next block, or of an earlier one, with a first axis of B."""

    @abstractmethod
    def decode(self, actions: NDArray[Any]) -> Any:
        """Turn checked actions into feasible allocations."""

    @abstractmethod
    def play(self, allocations: Any, /) -> tuple[Floats, dict[str, Floats]]:
        """Score feasible allocations on the true channel, and move on. Return the rewards and the infos, by B."""

    @abstractmethod
    def optimal_actions(self) -> NDArray[Any]:
        """Give the oracle's actions for the next block."""

    @abstractmethod
    def episode_ceiling(self) -> Floats | None:
        """Bound each episode's return, (B,). Give None if the blocks' own ceilings already do."""

    @abstractmethod
    def planned_return(self) -> Floats:
        """Give what the oracle's plan for each episode earns, (B,), summed over its blocks and per subchannel."""


def _own_stream(rng: np.random.Generator) -> np.random.Generator:
    """Seed another generator from a copy of this one, which so draws the same channels as it would have."""
    return np.random.default_rng(copy.deepcopy(rng).integers(2**63, size=2))
