"""The options that say what data the users are offered. Arrivals take the forms that a harvest does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from relay_env.arrivals.options import ArrivalOptions
from relay_env.arrivals.sources import ArrivalModel
from relay_env.arrivals.terms import TRAFFIC
from relay_env.channels.files.load import PathLike
from relay_env.multiuser.queues import MAX_DEADLINE
from relay_env.support.checks import check_integer, check_number


@dataclass(frozen=True, kw_only=True, eq=False)
class TrafficOptions:
    """What each user is offered, and how long that may wait."""

    traffic: str | PathLike | ArrayLike | ArrivalModel | None = "bursts"  # as `harvest`; None is full buffers
    load: float = 1.5  # what all users together are offered on average, in bit/s/Hz
    deadline: int = 6  # data may be sent in so many blocks, from that of its arrival
    traffic_duty: float = 0.25  # the share of the blocks in which a user's data arrives
    traffic_dwell: float = 4.0  # the mean length of a burst, in blocks
    traffic_options: Mapping[str, Any] | None = None  # as `harvest_options`
    user_weights: Sequence[float] | None = None  # of the users' rates in the reward, with full buffers

    def check_traffic(self) -> None:
        """Refuse a value that is out of range, or that would have no effect."""
        check_number("load", self.load, 1e-9, 1e6)
        check_integer("deadline", self.deadline, 1, MAX_DEADLINE)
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
