"""Schedulers for several users. Each gives every user a weight, and the best allocation for those is played.

All act on the newest CSI. The textbook rules waste rate on short queues, and `DeadlineScheduler` does not.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relay_env.agents.base import BuiltInAgent, UnsuitedError
from relay_env.agents.classical.memory import EpisodeMean
from relay_env.link.types import Floats, Singles
from relay_env.multiuser.layout import Seen, UserLayout, write_weights
from relay_env.multiuser.scenario import UserScenario
from relay_env.multiuser.solver.batch import Solved, solve_weighted
from relay_env.multiuser.solver.serving import Data, best_service

_LEAST_MEAN = 0.01  # A mean rate counts as at least this share of the highest, so that its inverse is finite.
_ROUNDS = 16  # Of `deadline`'s search in each block.


class Scheduler(BuiltInAgent):
    """An agent whose choice is a weight for each user. It plays under either `controls`."""

    _layout: UserLayout

    def _act(self, rows: Singles) -> NDArray[Any]:
        weights = self._weigh(rows)
        if self._layout.controls == "weights":
            return write_weights(weights)
        return self._layout.encode(self._solve(self._layout.read(rows), weights).pairs)

    @abstractmethod
    def _weigh(self, rows: Singles) -> Floats:
        """Give the weights (B, U), for checked observations."""

    def _solve(self, seen: Seen, weights: Floats) -> Solved:
        return solve_weighted(seen.snr, self._layout.links, float(self._layout.n_subchannels), weights, self._model)


class Queues(NamedTuple):
    """What the textbook rules go by. Each is (B, U)."""

    backlog: Floats  # infinite with full buffers
    age: Floats  # of the oldest data, in blocks: 1 in the block of its arrival
    mean_rate: Floats  # over the episode so far, as a share of the highest


RULES: dict[str, Callable[[Queues], Floats]] = {
    "max-rate": lambda queues: np.ones_like(queues.backlog),
    "proportional-fair": lambda queues: 1 / queues.mean_rate,
    "max-weight": lambda queues: queues.backlog,
    "m-lwdf": lambda queues: queues.age / queues.mean_rate,
}
NEED_TRAFFIC = ("max-weight", "m-lwdf", "deadline")


def check_traffic(name: str, scenario: UserScenario) -> None:
    """Refuse full buffers, for the agent of this name."""
    if not scenario.is_sequential:
        raise UnsuitedError(f"{name} goes by the users' queues, so it needs traffic.")


class TextbookScheduler(Scheduler):
    """Weighs each backlogged user by one of `RULES`. It reckons their mean rates itself, from the CSI."""

    def __init__(self, scenario: UserScenario, name: str) -> None:
        if name in NEED_TRAFFIC:
            check_traffic(name, scenario)
        super().__init__(scenario)
        self._rule, self._user_weights = RULES[name], scenario.weights
        self._remembers = name in ("proportional-fair", "m-lwdf")
        self._rates, self._mean_rate, self._block = EpisodeMean(), np.zeros(0), np.zeros(0, int)

    def _weigh(self, rows: Singles) -> Floats:
        seen, layout = self._layout.read(rows), self._layout
        restarted = self._restarted(seen)
        mean_rate = np.where(restarted[:, None], 0.0, self._mean_rate)
        highest = mean_rate.max(axis=1, keepdims=True)
        relative = np.maximum(mean_rate / np.where(highest > 0, highest, 1.0), _LEAST_MEAN)
        backlog = seen.backlog.sum(axis=2) if layout.deadline else np.full(relative.shape, np.inf)
        age = (seen.backlog.cumsum(axis=2) > 0).sum(axis=2).astype(float)
        weights = self._rule(Queues(backlog, age, relative)) * self._user_weights * (backlog > 0)
        if self._remembers:
            delivered = np.minimum(self._solve(seen, weights).rates / layout.n_subchannels, backlog)
            self._mean_rate = self._rates.add(delivered, restarted)
        return np.asarray(weights)

    def _restarted(self, seen: Seen) -> NDArray[np.bool_]:
        """Go by the time left, or else by the caller's word, or else by a count of the blocks."""
        count, n_blocks = len(seen.snr), self._layout.n_blocks
        is_new = len(self._block) != count
        if is_new:
            self._mean_rate, self._block = np.zeros((count, self._layout.links.n_users)), np.zeros(count, int)
        if self._layout.deadline:
            restarted = seen.blocks_left.ravel() == n_blocks
        else:
            restarted = self._block % n_blocks == 0 if self._episode_start is None else self._episode_start
        restarted = np.broadcast_to(restarted | is_new, count)
        self._block = np.where(restarted, 1, self._block + 1)
        return restarted


class Urgency(NamedTuple):
    """What data is worth, where that in its last block is worth 1."""

    with_one_more: float  # block in which it could be sent
    discount: float  # for each further one


URGENCY = Urgency(with_one_more=0.8, discount=0.92)  # From scripts/tune_deadline.py, on training seeds of the preset.


class DeadlineScheduler(BuiltInAgent):
    """Sends the data that is worth most, where data is worth more the sooner it would be dropped."""

    _layout: UserLayout

    def __init__(self, scenario: UserScenario, urgency: Urgency = URGENCY) -> None:
        check_traffic("deadline", scenario)
        super().__init__(scenario)
        self._urgency = urgency

    def _act(self, rows: Singles) -> NDArray[Any]:
        layout = self._layout
        seen = layout.read(rows)
        more_blocks = np.minimum(np.arange(layout.deadline), seen.blocks_left - 1)[:, None]
        worths = np.where(
            more_blocks > 0, self._urgency.with_one_more * self._urgency.discount ** (more_blocks - 1), 1.0
        )
        data = Data(seen.backlog * layout.n_subchannels, np.repeat(worths, layout.links.n_users, axis=1))
        start = data.next_worth(np.zeros(seen.backlog.shape[:2]))
        service = best_service(seen.snr, layout.links, float(layout.n_subchannels), self._model, data, start, _ROUNDS)
        return write_weights(service.weights) if layout.controls == "weights" else layout.encode(service.pairs)
