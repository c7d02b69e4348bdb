"""Full buffers or queues, and the options that choose them. They decide how much of a block's rate is delivered.

Data is counted in the unit of the reward, and its arrivals take the forms that a harvest does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_env.arrivals.options import ArrivalOptions
from relay_env.arrivals.records.options import TRAFFIC
from relay_env.arrivals.sources import ArrivalModel, Arrivals
from relay_env.channels.files.load import PathLike
from relay_env.choices import Choice
from relay_env.link.queues import serve
from relay_env.link.types import Flags, Floats, Integers
from relay_env.support.checks import check_integer, check_number, nonnegative_array

DATA_KEYS = ("arrived", "delivered", "dropped", "backlog", "waited")  # What an info says of each user.
_MAX_ENTRIES = 2**27  # In the queues of a whole batch. A step holds about ten arrays of this size.
_LONGEST_DEADLINE = 256
_MOST_FLOWS = 2**24  # The hindsight bound holds a few arrays of this many numbers.
_HEAVIEST = 1e12


@dataclass(eq=False)
class Queues:
    """The state of the demand in B episodes. A `Demand` itself holds no state, so agents can share it."""

    arrivals: Floats  # (B, n_blocks + 1, U); nothing arrives after the last block
    delivered: Floats  # (B, U): in the episode so far
    backlog: Floats  # (B, U, deadline), as in `link.queues`


@dataclass(frozen=True, eq=False)
class Demand:
    """One destination with a full buffer. All of the rate is delivered, and there are no users to keep accounts of."""

    n_blocks: int
    weights: Floats  # (U,): of each user's data in the reward
    deadline: int = 0  # the longest number of blocks in which data may be sent; full buffers have none
    data_unit: float = 1.0  # the mean arrival of the average user

    @property
    def owners(self) -> list[str]:
        """Whose each queue is."""
        return [f"user {user}" for user in range(self.weights.size) if self.deadline]

    def check_size(self, n_envs: int) -> None:
        """Refuse a batch whose queues pass the size limit. Call it before taking the memory."""
        if n_envs * self.weights.size * self.deadline > _MAX_ENTRIES:
            raise ValueError(
                f"{n_envs:,} environments with {self.weights.size} users and a deadline of {self.deadline} pass the "
                f"limit of {_MAX_ENTRIES:,} entries in their queues. Lower the number of environments, n_users or "
                "deadline."
            )

    def start(self, n_envs: int, streams: Sequence[np.random.Generator] = ()) -> Queues:
        """Give the queues as the first block finds them. Traffic is drawn from a stream for each episode."""
        arrivals = np.zeros((n_envs, self.n_blocks + 1, self.weights.size))
        self._draw(streams, arrivals)
        return self.queues_for(arrivals)

    def queues_for(self, arrivals: Floats) -> Queues:
        """Give the queues as the first block of episodes with these arrivals finds them."""
        delivered = np.zeros_like(arrivals[:, 0])
        return Queues(arrivals, delivered, np.zeros((*delivered.shape, self.deadline)))

    def serve(self, queues: Queues, block: int, rates: Floats) -> dict[str, Floats]:
        """Deliver what the `rates` of a block allow, and move on. Return the demand's part of the infos."""
        return {"spectral_efficiency": rates}

    def blank_info(self) -> dict[str, Any]:
        """Give zeros in the shape of the demand's part of one info."""
        return {"spectral_efficiency": 0.0}

    def _draw(self, streams: Sequence[np.random.Generator], arrivals: Floats) -> None:
        """Write each episode's arrivals. Full buffers have none."""


class FullBuffers(Demand):
    """Several users who always have data to send."""

    def serve(self, queues: Queues, block: int, rates: Floats) -> dict[str, Floats]:
        data = dict(zip(DATA_KEYS, self._send(queues, block, rates), strict=True))
        queues.delivered += data["delivered"]
        efficiency = (data["delivered"] * self.weights).sum(axis=1)
        return {"spectral_efficiency": efficiency, **data, "fairness": jain_index(queues.delivered)}

    def blank_info(self) -> dict[str, Any]:
        return super().blank_info() | {key: np.zeros(self.weights.size) for key in DATA_KEYS} | {"fairness": 0.0}

    def _send(self, queues: Queues, block: int, rates: Floats) -> tuple[Floats, ...]:
        """Give the values of `DATA_KEYS`."""
        return rates, rates.copy(), 0 * rates, 0 * rates, 0 * rates


@dataclass(frozen=True, eq=False, kw_only=True)
class Traffic(FullBuffers):
    """Several users whose data arrives from `source`, and is dropped if it misses its user's deadline.

    The backlog is as wide as the longest deadline. Data with no deadline stays in its last column.
    """

    source: Arrivals
    loads: Floats  # (U,): each user's mean arrival
    deadlines: Floats  # (U,): infinite for a user whose data is never dropped

    @cached_property
    def first_columns(self) -> Integers:
        """The column of the backlog that each user's data arrives in."""
        return np.minimum(self.deadlines, self.deadline).astype(np.int64) - 1

    @cached_property
    def never_drops(self) -> Flags:
        """Whether each user has no deadline."""
        return np.isinf(self.deadlines)

    def queues_for(self, arrivals: Floats) -> Queues:
        queues = super().queues_for(arrivals)
        self._admit(queues, block=0)
        return queues

    def _draw(self, streams: Sequence[np.random.Generator], arrivals: Floats) -> None:
        for env, stream in enumerate(streams):
            arrivals[env, :-1] = self.loads * self.source.draw(stream, self.n_blocks, self.weights.size)

    def _admit(self, queues: Queues, block: int) -> None:
        queues.backlog[:, np.arange(self.weights.size), self.first_columns] += queues.arrivals[:, block]

    def _send(self, queues: Queues, block: int, rates: Floats) -> tuple[Floats, ...]:
        delivered, waited, dropped, backlog = serve(queues.backlog, rates)
        waited = np.maximum(waited - delivered * (self.deadline - 1 - self.first_columns), 0.0)
        if (patient := self.never_drops).any():
            kept = backlog[:, patient].sum(axis=2) + dropped[:, patient]
            backlog[:, patient] = dropped[:, patient] = 0.0
            backlog[:, patient, -1] = kept
            # Data is sent oldest first. So each bit has waited through every earlier block by which it had arrived.
            unsent = queues.arrivals[:, :block, patient].cumsum(axis=1) - queues.delivered[:, None, patient]
            waited[:, patient] = unsent.clip(0, delivered[:, None, patient]).sum(axis=1)
        left, queues.backlog = backlog.sum(axis=2), backlog
        self._admit(queues, block + 1)
        return queues.arrivals[:, block].copy(), delivered, dropped, left, waited


def jain_index(amounts: Floats) -> Floats:
    """Give Jain's fairness index over the last axis: 1 if all are equal, and 1 / U if one user has everything."""
    largest = amounts.max(axis=-1, keepdims=True)
    shares = np.divide(amounts, largest, out=np.ones_like(amounts), where=largest > 0)
    return np.asarray(shares.mean(axis=-1) ** 2 / (shares**2).mean(axis=-1))


@dataclass(frozen=True, kw_only=True, eq=False)
class TrafficOptions:
    """What each user is offered, and how long that may wait."""

    traffic: str | PathLike | ArrayLike | ArrivalModel | None = None  # as `harvest`; None is full buffers
    load: float | Sequence[float] = 1.5  # the mean that is offered in bit/s/Hz: to all users together, or to each
    deadline: int | Sequence[int | None] | None = 6  # data may be sent in so many blocks, from that of its arrival
    traffic_duty: float = 0.25  # the share of the blocks in which a user's data arrives, or its packets in a block
    traffic_dwell: float = 4.0  # the mean length of a burst, in blocks
    traffic_options: Mapping[str, Any] | None = None  # for `load_traffic`, with `split` and `train_share`
    user_weights: Sequence[float] | None = None  # the priorities: the weights of the users' data in the reward

    def __post_init__(self) -> None:
        for name in ("load", "deadline"):
            if isinstance(value := getattr(self, name), list | np.ndarray):
                object.__setattr__(self, name, tuple(value) if np.ndim(value) else np.asarray(value).item())
        loads = self.load if isinstance(self.load, tuple) else (self.load,)
        for load in loads:
            check_number("load", load, 0, 1e6)
        check_number("load", max(loads, default=0), 1e-9, 1e6)
        for deadline in self.deadline if isinstance(self.deadline, tuple) else (self.deadline,):
            if deadline is not None:
                check_integer("deadline", deadline, 1, _LONGEST_DEADLINE)
        self.arrivals.check(TrafficOptions.traffic_duty, TrafficOptions.traffic_dwell)
        for name in ("load", "deadline"):
            if self.traffic is None and getattr(self, name) != getattr(TrafficOptions, name):
                raise ValueError(f"{name} has no effect without traffic. Set that, or drop {name}.")

    @cached_property
    def arrivals(self) -> ArrivalOptions:
        """The options that say what data arrives, before its load."""
        return ArrivalOptions(TRAFFIC, self.traffic, self.traffic_duty, self.traffic_dwell, self.traffic_options)

    @property
    def choices(self) -> list[str]:
        """The names of this part in the table of oracles."""
        return [Choice.FULL_BUFFERS if self.traffic is None else Choice.TRAFFIC]

    def make_demand(self, n_users: int, n_blocks: int) -> Demand:
        """Make the demand of so many users. With none, it is that of the one destination."""
        weights = self._weights(n_users)
        if self.traffic is None:
            return (FullBuffers if n_users else Demand)(n_blocks, weights)
        deadlines = np.array([np.inf if each is None else each for each in self._for_each("deadline", n_users)], float)
        longest = int(deadlines[np.isfinite(deadlines)].max(initial=1))
        if n_blocks * n_users * (n_blocks if np.isinf(deadlines).any() else longest) > _MOST_FLOWS:
            raise ValueError(
                f"n_blocks times n_users times deadline passes the limit of {_MOST_FLOWS:,}, where no deadline counts "
                "as n_blocks. Lower one."
            )
        is_listed = isinstance(self.load, tuple)
        loads = np.array(self._for_each("load", n_users), float) / (1 if is_listed else n_users)
        source = self.arrivals.make_source(n_blocks, n_users, scales_each=is_listed)
        unit = float(loads.mean() if is_listed else loads[0])
        return Traffic(n_blocks, weights, longest, unit, source=source, loads=loads, deadlines=deadlines)

    def _for_each(self, option: str, n_users: int) -> tuple[Any, ...]:
        value = getattr(self, option)
        if isinstance(value, tuple) and len(value) != n_users:
            raise ValueError(f"{option} lists {len(value)} values, and there are n_users={n_users}. Give one for each.")
        return value if isinstance(value, tuple) else (value,) * n_users

    def _weights(self, n_users: int) -> Floats:
        if self.user_weights is None:
            return np.ones(n_users)
        weights = nonnegative_array("user_weights", self.user_weights)
        if weights.shape != (n_users,) or not 0 < weights.max(initial=0) <= _HEAVIEST:
            raise ValueError(f"user_weights must list n_users={n_users} numbers, not all 0 and at most {_HEAVIEST:g}.")
        return weights
