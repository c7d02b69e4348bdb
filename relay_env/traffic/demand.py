"""The demand, and the options that choose it. It says how much of the rate that a block offers is delivered.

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
from relay_env.link.types import Floats
from relay_env.support.checks import check_integer, check_number, nonnegative_array

DATA_KEYS = ("arrived", "delivered", "dropped", "backlog", "waited")  # What an info says of each user.
_MAX_ENTRIES = 2**27  # In the queues of a whole batch. A step holds about ten arrays of this size.
_LONGEST_DEADLINE = 256
_MOST_FLOWS = 2**24  # The hindsight bound holds a few arrays of this many numbers.
_HEAVIEST = 1e12


class Queues:
    """The state of the demand in B episodes. A `Demand` itself holds no state, so agents can share it."""

    def __init__(self, arrivals: Floats, deadline: int) -> None:
        """Begin episodes with these `arrivals`, (B, n_blocks + 1, U). Nothing arrives after the last block."""
        self.arrivals = arrivals
        self.delivered = np.zeros_like(arrivals[:, 0])  # (B, U): in the episode so far
        self.backlog = np.zeros((*self.delivered.shape, deadline))  # as in `link.queues`
        self.backlog[..., -1:] = arrivals[:, 0, :, None]


@dataclass(frozen=True, eq=False)
class Demand:
    """One destination with a full buffer. All of the rate is delivered, and there are no users to keep accounts of."""

    n_blocks: int
    weights: Floats  # (U,): of each user's data in the reward
    deadline: int = 0  # the number of blocks in which data may be sent; full buffers have none
    data_unit: float = 1.0  # one user's mean arrival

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
        return Queues(arrivals, self.deadline)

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
        return {"spectral_efficiency": efficiency, **data, "fairness": _jain_index(queues.delivered)}

    def blank_info(self) -> dict[str, Any]:
        return super().blank_info() | {key: np.zeros(self.weights.size) for key in DATA_KEYS} | {"fairness": 0.0}

    def _send(self, queues: Queues, block: int, rates: Floats) -> tuple[Floats, ...]:
        """Give the values of `DATA_KEYS`."""
        return rates, rates.copy(), 0 * rates, 0 * rates, 0 * rates


@dataclass(frozen=True, eq=False, kw_only=True)
class Traffic(FullBuffers):
    """Several users whose data arrives from `source`, and is dropped if it misses its deadline."""

    source: Arrivals

    def _draw(self, streams: Sequence[np.random.Generator], arrivals: Floats) -> None:
        for env, stream in enumerate(streams):
            arrivals[env, :-1] = self.data_unit * self.source.draw(stream, self.n_blocks, self.weights.size)

    def _send(self, queues: Queues, block: int, rates: Floats) -> tuple[Floats, ...]:
        delivered, waited, dropped, queues.backlog = serve(queues.backlog, rates)
        left = queues.backlog.sum(axis=2)
        queues.backlog[..., -1] = queues.arrivals[:, block + 1]
        return queues.arrivals[:, block].copy(), delivered, dropped, left, waited


def _jain_index(amounts: Floats) -> Floats:
    """Give Jain's fairness index over the last axis: 1 if all are equal, and 1 / U if one user has everything."""
    largest = amounts.max(axis=-1, keepdims=True)
    shares = np.divide(amounts, largest, out=np.ones_like(amounts), where=largest > 0)
    return np.asarray(shares.mean(axis=-1) ** 2 / (shares**2).mean(axis=-1))


@dataclass(frozen=True, kw_only=True, eq=False)
class TrafficOptions:
    """What each user is offered, and how long that may wait."""

    traffic: str | PathLike | ArrayLike | ArrivalModel | None = None  # as `harvest`; None is full buffers
    load: float = 1.5  # what all users together are offered on average, in bit/s/Hz
    deadline: int = 6  # data may be sent in so many blocks, from that of its arrival
    traffic_duty: float = 0.25  # the share of the blocks in which a user's data arrives
    traffic_dwell: float = 4.0  # the mean length of a burst, in blocks
    traffic_options: Mapping[str, Any] | None = None  # as `harvest_options`
    user_weights: Sequence[float] | None = None  # of the users' rates in the reward, with full buffers

    def __post_init__(self) -> None:
        check_number("load", self.load, 1e-9, 1e6)
        check_integer("deadline", self.deadline, 1, _LONGEST_DEADLINE)
        self.arrivals.check(TrafficOptions.traffic_duty, TrafficOptions.traffic_dwell)
        for name in ("load", "deadline"):
            if self.traffic is None and getattr(self, name) != getattr(TrafficOptions, name):
                raise ValueError(f"{name} has no effect without traffic. Set that, or drop {name}.")
        if self.traffic is not None and self.user_weights is not None:
            raise ValueError(
                "user_weights are for full buffers: under traffic every bit counts alike. Set traffic=None."
            )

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
        deadline = int(self.deadline)
        if n_blocks * n_users * deadline > _MOST_FLOWS:
            raise ValueError(f"n_blocks times n_users times deadline passes the limit of {_MOST_FLOWS:,}. Lower one.")
        source = self.arrivals.make_source(n_blocks, n_users)
        return Traffic(n_blocks, weights, deadline, data_unit=self.load / n_users, source=source)

    def _weights(self, n_users: int) -> Floats:
        if self.user_weights is None:
            return np.ones(n_users)
        weights = nonnegative_array("user_weights", self.user_weights)
        if weights.shape != (n_users,) or not 0 < weights.max(initial=0) <= _HEAVIEST:
            raise ValueError(f"user_weights must list n_users={n_users} numbers, not all 0 and at most {_HEAVIEST:g}.")
        return weights
