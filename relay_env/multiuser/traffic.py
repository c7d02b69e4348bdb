"""The options that say what data the users are offered. Arrivals take the forms that a harvest does."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from relay_env.channels.files.load import PathLike
from relay_env.energy.arrivals import Arrivals, HarvestModel
from relay_env.energy.options import EnergyOptions
from relay_env.link.types import Floats
from relay_env.multiuser.queues import MAX_DEADLINE
from relay_env.support.checks import check_integer, check_number

_WORDS = {"harvest": "traffic", "a harvest": "traffic", "battery": "user", "n_batteries": "n_users"}


@contextlib.contextmanager
def _in_terms_of_traffic() -> Iterator[None]:
    """Reword what the harvest's checks say. A file's name stays as it is."""
    try:
        yield
    except ValueError as error:
        words = re.compile(r"(?<![\w/\\.])(a harvest|harvest|battery|n_batteries)(?=[_\s=,'\[]|\.(draw|\s|$))")
        raise ValueError(words.sub(lambda found: _WORDS[found[1]], str(error))) from None


@dataclass(frozen=True, kw_only=True, eq=False)
class TrafficOptions:
    """What each user is offered, and how long that may wait."""

    traffic: str | PathLike | ArrayLike | HarvestModel | None = "bursts"  # as `harvest`; None is full buffers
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
        has_traffic, chain = self.traffic is not None, self._as_harvest.chain
        needs = {
            **dict.fromkeys(("load", "deadline", "traffic_options"), (has_traffic, "traffic")),
            "traffic_duty": (chain is not None, "traffic='bursts' or 'bernoulli'"),
            "traffic_dwell": (chain == "bursts", "traffic='bursts'"),
        }
        for name, (is_used, need) in needs.items():
            if not is_used and getattr(self, name) != getattr(TrafficOptions, name):
                raise ValueError(f"{name} has no effect without {need}. Set that, or drop {name}.")
        if has_traffic and self.user_weights is not None:
            raise ValueError(
                "user_weights are for full buffers: under traffic every bit counts alike. Set traffic=None."
            )

    @cached_property
    def _as_harvest(self) -> EnergyOptions:
        chain = self.traffic if isinstance(self.traffic, str) else None
        duty = {"harvest_duty": self.traffic_duty} if chain in ("bursts", "bernoulli") else {}
        dwell = {"harvest_dwell": self.traffic_dwell} if chain == "bursts" else {}
        with _in_terms_of_traffic():
            return EnergyOptions(harvest=self.traffic, harvest_options=self.traffic_options, **duty, **dwell)  # type: ignore[arg-type]

    @property
    def traffic_trace(self) -> Floats | None:
        """The part of a record that is replayed, if there is one."""
        with _in_terms_of_traffic():
            return self._as_harvest.harvest_trace

    def make_arrivals(self, n_blocks: int, n_users: int) -> Arrivals | None:
        """Make the source of the users' arrivals, whose mean is 1. Full buffers have none."""
        with _in_terms_of_traffic():
            return None if self.traffic is None else self._as_harvest.make_arrivals(n_blocks, n_users)

    def draw_arrivals(self, source: Arrivals, *arguments: Any) -> Floats:
        """Draw from that source, which may be a user's object."""
        with _in_terms_of_traffic():
            return source.draw(*arguments)
