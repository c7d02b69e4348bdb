"""The classical scheduling rules. Each gives every user a weight, and the best allocation for those weights is played.

All act on the newest CSI. The textbook rules waste rate on short queues, and `by_deadline` does not. The agents of
these names play the rules, and the oracle checks its plan against them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relay_env.link.types import Flags, Floats
from relay_env.solvers.planners import Planner
from relay_env.solvers.users.batch import Solved
from relay_env.solvers.users.serving import Data, best_service

_LEAST_MEAN = 0.01  # A mean rate counts as at least this share of the highest, so that its inverse is finite.
_LEAST_RECEIVED = 1e-6  # The same under fairness, where a user who is left behind costs far more.
_ROUNDS = 16  # Of `deadline`'s search in each block.
_WIDEST_LOG_WEIGHT = 30.0
_PATIENCE = 5  # `deadline` takes data with no deadline to have so many more blocks, or those that are left.


class Seen(NamedTuple):
    """What a rule knows of the next block in B episodes. Power is in units of P/N, so the block's limit is N."""

    planner: Planner
    demand: Any  # its `weights` are the priorities; under traffic it is a `demand.Traffic`
    snr: Floats  # (B, links, N): the newest CSI
    backlog: Floats  # (B, U, D), in the unit of the reward; with full buffers D is 0
    blocks_left: Floats  # (B, 1), with the one to be played; it has a column only in a sequential task
    received: Floats  # (B, U): by each user so far; it has columns only if the objective is fairness
    restarted: Flags  # (B,): true where an episode has just begun

    def solve(self, weights: Floats) -> Solved:
        """Find the allocations with the most weighted sum rate on the newest CSI."""
        return self.planner.best_weighted(self.snr, float(self.snr.shape[-1]), weights)


class Schedule(NamedTuple):
    """A rule's choice for B blocks. An action may need only the weights, so the allocations are made on demand."""

    weights: Floats  # (B, U)
    allocate: Callable[[], Any]


SchedulingRule = Callable[[Seen], Schedule]


class UserState(NamedTuple):
    """What the textbook rules go by. Each is (B, U)."""

    backlog: Floats  # infinite with full buffers
    age: Floats  # of the oldest data, in blocks: 1 in the block of its arrival
    mean_rate: Floats  # over the episode so far, as a share of the highest


class TextbookRule:
    """Gives each user that has data the weight from `weigh`, times that user's weight in the reward.

    A user's mean rate is the mean of the rates that the CSI promised. If the CSI is late or inexact, the user has
    received less than that. It is kept only for a rule that `needs_mean_rate`. Under fairness the observation tells
    what each user has really received, and that takes its place.
    """

    def __init__(self, weigh: Callable[[UserState], Floats], needs_mean_rate: bool = False) -> None:
        self._weigh = weigh
        self._needs_mean_rate = needs_mean_rate
        self._promised: Floats = np.zeros((0, 0))  # The total for each user in the episode so far.

    def __call__(self, seen: Seen) -> Schedule:
        """Schedule the next block."""
        if seen.restarted.all():
            self._promised = np.zeros(seen.backlog.shape[:2])
        self._promised[seen.restarted] = 0.0
        totals, least = (seen.received, _LEAST_RECEIVED) if seen.received.size else (self._promised, _LEAST_MEAN)
        highest = totals.max(axis=1, keepdims=True)
        mean_rate = np.maximum(totals / np.where(highest > 0, highest, 1.0), least)
        backlog = seen.backlog.sum(axis=2) if seen.backlog.size else np.full(mean_rate.shape, np.inf)
        age = _ages(seen) if seen.backlog.size else np.zeros(mean_rate.shape)
        weights = self._weigh(UserState(backlog, age, mean_rate)) * seen.demand.weights * (backlog > 0)
        if not self._needs_mean_rate or seen.received.size:
            return Schedule(weights, lambda: seen.solve(weights).pairs)
        solved = seen.solve(weights)
        self._promised += np.minimum(solved.rates / seen.snr.shape[-1], backlog)
        return Schedule(weights, lambda: solved.pairs)


def _ages(seen: Seen) -> Floats:
    """Give the age of each user's oldest data. With no deadline that is not observed, and Little's law estimates it."""
    traffic = seen.demand
    ages = (seen.backlog.cumsum(axis=2) > 0).sum(axis=2) - (traffic.deadline - 1 - traffic.first_columns)
    estimates = seen.backlog.sum(axis=2) / np.where(traffic.loads > 0, traffic.loads, 1.0)
    return np.asarray(np.maximum(np.where(traffic.never_drops, estimates, ages), 1.0))


class Urgency(NamedTuple):
    """What data is worth, where the data that must be sent in this block is worth 1."""

    with_one_more: float  # block in which it could be sent
    discount: float  # for each further block


URGENCY = Urgency(with_one_more=0.8, discount=0.92)  # From scripts/tune_deadline.py, on training seeds of the preset.


def by_deadline(seen: Seen, urgency: Urgency = URGENCY) -> Schedule:
    """Send the data that is worth most, where data is worth more the higher its priority and the sooner it expires."""
    traffic, size = seen.demand, seen.snr.shape[-1]
    by_column = np.where(traffic.never_drops[:, None], _PATIENCE, np.arange(traffic.deadline))
    more_blocks = np.minimum(by_column, seen.blocks_left[..., None] - 1)
    worths = np.where(more_blocks > 0, urgency.with_one_more * urgency.discount ** (more_blocks - 1), 1.0)
    data = Data(seen.backlog * size, worths * traffic.weights[:, None])
    start = data.next_worth(np.zeros(seen.backlog.shape[:2]))
    service = best_service(seen.snr, seen.planner, float(size), data, start, _ROUNDS)
    return Schedule(service.weights, lambda: service.pairs)


EAGERNESS = 1.0  # From scripts/tune_max_min.py, on training seeds of the preset with full buffers.


def by_shortfall(seen: Seen, eagerness: float = EAGERNESS) -> Schedule:
    """For max-min fairness: a user's weight falls with its lead over the last one, and faster as the end nears.

    The lead is counted in what a block has delivered on average, so the rule is the same at any SNR.
    """
    n_blocks = seen.demand.n_blocks
    mean_block = seen.received.sum(axis=1, keepdims=True) / np.maximum(n_blocks - seen.blocks_left, 1)
    lead = (seen.received - seen.received.min(axis=1, keepdims=True)) / np.where(mean_block > 0, mean_block, 1.0)
    weights = np.exp(-np.minimum(eagerness * lead / np.sqrt(seen.blocks_left), _WIDEST_LOG_WEIGHT))
    return Schedule(weights, lambda: seen.solve(weights).pairs)


# Each of these makes a rule with an empty memory.
SCHEDULERS: dict[str, Callable[[], SchedulingRule]] = {
    "max-rate": lambda: TextbookRule(lambda users: np.ones_like(users.backlog)),
    "proportional-fair": lambda: TextbookRule(lambda users: 1 / users.mean_rate, needs_mean_rate=True),
    "max-weight": lambda: TextbookRule(lambda users: users.backlog),
    "m-lwdf": lambda: TextbookRule(lambda users: users.age / users.mean_rate, needs_mean_rate=True),
    "deadline": lambda: by_deadline,
}
