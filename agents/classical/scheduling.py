"""The agents that schedule several users. Their rules are in `multiuser.schedulers`."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.agents.base import BuiltInAgent, UnsuitedError
from relay_env.link.types import Floats, Singles
from relay_env.multiuser.layout import Seen, UserLayout, write_weights
from relay_env.multiuser.scenario import UserScenario
from relay_env.multiuser.schedulers import SchedulingRule, make_rule, solve_as_seen

NEED_TRAFFIC = ("max-weight", "m-lwdf", "deadline")


class Scheduler(BuiltInAgent):
    """An agent whose choice is a weight for each user. It plays under either `controls`."""

    _layout: UserLayout

    def _act(self, rows: Singles) -> NDArray[Any]:
        layout, weights = self._layout, self._weigh(rows)
        if layout.controls == "weights":
            return write_weights(weights)
        return layout.encode(solve_as_seen(layout, self._model, layout.read(rows), weights).pairs)

    @abstractmethod
    def _weigh(self, rows: Singles) -> Floats:
        """Give the weights (B, U), for checked observations."""


class ClassicalScheduler(BuiltInAgent):
    """Plays the rule of this name, or the given variant of it."""

    _layout: UserLayout

    def __init__(self, scenario: UserScenario, name: str, variant: SchedulingRule | None = None) -> None:
        if name in NEED_TRAFFIC and not scenario.is_sequential:
            raise UnsuitedError(f"{name} goes by the users' queues, so it needs traffic.")
        super().__init__(scenario)
        self._rule = variant or make_rule(name, self._layout, self._model, scenario.weights)
        self._n_played = np.zeros(0, int)  # In each episode.

    def _act(self, rows: Singles) -> NDArray[Any]:
        seen = self._layout.read(rows)
        return self._rule.act(seen, self._restarted(seen))

    def _restarted(self, seen: Seen) -> NDArray[np.bool_]:
        """Go by the time left, or else by the caller's word, or else by a count of the blocks."""
        count, n_blocks = len(seen.snr), self._layout.n_blocks
        is_new = len(self._n_played) != count
        if is_new:
            self._n_played = np.zeros(count, int)
        if self._layout.deadline:
            restarted = seen.blocks_left.ravel() == n_blocks
        else:
            restarted = self._n_played % n_blocks == 0 if self._episode_start is None else self._episode_start
        restarted = np.broadcast_to(restarted | is_new, count)
        self._n_played = np.where(restarted, 1, self._n_played + 1)
        return restarted
