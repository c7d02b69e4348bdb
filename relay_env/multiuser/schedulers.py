"""The classical scheduling rules. Each gives every user a weight, and the best allocation for those weights is played.

All act on the newest CSI. The textbook rules waste rate on short queues, and `DeadlineRule` does not. The agents of
these names play the rules, and the oracle checks its plan against them.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from relay_env.link.types import Floats, Singles
from relay_env.multiuser.layout import Seen, UserLayout, write_weights
from relay_env.multiuser.solver.batch import Solved, solve_weighted
from relay_env.multiuser.solver.serving import Data, best_service

_LEAST_MEAN = 0.01  # A mean rate counts as at least this share of the highest, so that its inverse is finite.
_ROUNDS = 16  # Of `deadline`'s search in each block.


class SchedulingRule(Protocol):
    """A policy for several users."""

    def act(self, seen: Seen, restarted: NDArray[np.bool_]) -> Singles:
        """Give the actions for B observations. `restarted`, (B,), is true where an episode has just begun."""


def solve_as_seen(layout: UserLayout, model: int, seen: Seen, weights: Floats) -> Solved:
    """Find the allocations with the most weighted sum rate on the newest CSI."""
    return solve_weighted(seen.snr, layout.links, float(layout.n_subchannels), weights, model)


class Queues(NamedTuple):
    """What the textbook rules go by. Each is (B, U)."""

    backlog: Floats  # infinite with full buffers
    age: Floats  # of the oldest data, in blocks: 1 in the block of its arrival
    mean_rate: Floats  # over the episode so far, as a share of the highest


TEXTBOOK_WEIGHTS: dict[str, Callable[[Queues], Floats]] = {
    "max-rate": lambda queues: np.ones_like(queues.backlog),
    "proportional-fair": lambda queues: 1 / queues.mean_rate,
    "max-weight": lambda queues: queues.backlog,
    "m-lwdf": lambda queues: queues.age / queues.mean_rate,
}


class TextbookRule:
    """Weighs each user that has data by one of `TEXTBOOK_WEIGHTS`, times that user's weight in the reward.

    A user's mean rate is the mean of the rates that the CSI promised. If the CSI is late or inexact, the user has
    received less than that.
    """

    def __init__(self, name: str, layout: UserLayout, model: int, user_weights: Floats) -> None:
        self._weigh = TEXTBOOK_WEIGHTS[name]
        self._layout = layout
        self._model = model
        self._user_weights = user_weights
        self._remembers = name in ("proportional-fair", "m-lwdf")
        self._promised = np.zeros((0, layout.links.n_users))  # The total for each user in the episode so far.

    def act(self, seen: Seen, restarted: NDArray[np.bool_]) -> Singles:
        """See `SchedulingRule`."""
        layout = self._layout
        if restarted.all():
            self._promised = np.zeros((len(restarted), layout.links.n_users))
        self._promised[restarted] = 0.0
        highest = self._promised.max(axis=1, keepdims=True)
        mean_rate = np.maximum(self._promised / np.where(highest > 0, highest, 1.0), _LEAST_MEAN)
        backlog = seen.backlog.sum(axis=2) if layout.deadline else np.full(mean_rate.shape, np.inf)
        age = (seen.backlog.cumsum(axis=2) > 0).sum(axis=2).astype(float)
        weights = self._weigh(Queues(backlog, age, mean_rate)) * self._user_weights * (backlog > 0)
        if layout.controls == "weights" and not self._remembers:
            return write_weights(weights)
        solved = solve_as_seen(layout, self._model, seen, weights)
        self._promised += np.minimum(solved.rates / layout.n_subchannels, backlog)
        return write_weights(weights) if layout.controls == "weights" else layout.encode(solved.pairs)


class Urgency(NamedTuple):
    """What data is worth, where the data that must be sent in this block is worth 1."""

    with_one_more: float  # block in which it could be sent
    discount: float  # for each further block


URGENCY = Urgency(with_one_more=0.8, discount=0.92)  # From scripts/tune_deadline.py, on training seeds of the preset.


class DeadlineRule:
    """Sends the data that is worth most, where data is worth more the sooner it would be dropped."""

    def __init__(self, layout: UserLayout, model: int, urgency: Urgency = URGENCY) -> None:
        self._layout = layout
        self._model = model
        self._urgency = urgency

    def act(self, seen: Seen, restarted: NDArray[np.bool_]) -> Singles:
        """See `SchedulingRule`."""
        layout, urgency = self._layout, self._urgency
        more_blocks = np.minimum(np.arange(layout.deadline), seen.blocks_left - 1)[:, None]
        worths = np.where(more_blocks > 0, urgency.with_one_more * urgency.discount ** (more_blocks - 1), 1.0)
        data = Data(seen.backlog * layout.n_subchannels, np.repeat(worths, layout.links.n_users, axis=1))
        start = data.next_worth(np.zeros(seen.backlog.shape[:2]))
        service = best_service(seen.snr, layout.links, float(layout.n_subchannels), self._model, data, start, _ROUNDS)
        return write_weights(service.weights) if layout.controls == "weights" else layout.encode(service.pairs)


SCHEDULERS = (*TEXTBOOK_WEIGHTS, "deadline")


def make_rule(name: str, layout: UserLayout, model: int, user_weights: Floats) -> SchedulingRule:
    """Make one of `SCHEDULERS`."""
    return DeadlineRule(layout, model) if name == "deadline" else TextbookRule(name, layout, model, user_weights)
