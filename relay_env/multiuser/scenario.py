"""Every option of the environment with several users, checked."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from relay_env.arrivals.sources import Arrivals
from relay_env.channels.fading import Fading, FadingSource
from relay_env.channels.feedback import CsiFeedback
from relay_env.channels.geometry import NEAREST, Geometry, on_disc
from relay_env.envs.scenario.conditions import conditions_of
from relay_env.envs.scenario.definition import DEFAULTS as PAPER_DEFAULTS
from relay_env.envs.scenario.definition import REWARDS
from relay_env.envs.scenario.fingerprints import series_of
from relay_env.envs.scenario.options import check_scenario_option
from relay_env.envs.scenario.records import to_record
from relay_env.link.rates import Model, amplifies_noise, model_code, power_at
from relay_env.link.types import Floats
from relay_env.multiuser.layout import CONTROLS, UserLayout
from relay_env.multiuser.solver.batch import AF_WITH_DIRECT_LINK
from relay_env.multiuser.traffic import TrafficOptions
from relay_env.multiuser.types import Links
from relay_env.support.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    nonnegative_array,
)


class UserOptions(TypedDict, total=False):
    """The options that only this environment has, as typed keywords."""

    n_users: int
    user_radius: float
    direct_link: bool
    traffic: Any
    load: float
    deadline: int
    traffic_duty: float
    traffic_dwell: float
    traffic_options: Mapping[str, Any] | None
    user_weights: Sequence[float] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class UserScenario(TrafficOptions, Fading, Geometry, CsiFeedback):
    """Every option as a field. Those that the paper's `Scenario` has too mean the same."""

    n_users: int = 8
    user_radius: float = 0.3  # of the disc around (1, 0) that the users are spread over
    direct_link: bool = True  # whether the users hear the source too
    n_relays: int = 2
    n_subchannels: int = 16
    snr_db: float = 0.0
    model: Model = "df"
    doppler: float | None = 0.05
    n_blocks: int = 100
    ceiling: bool = True
    reward: str = "spectral_efficiency"
    controls: str = "all"

    def __post_init__(self) -> None:
        for part in (CsiFeedback, Geometry, Fading):
            part.__post_init__(self)
        self.check_traffic()
        check_number("user_radius", self.user_radius, 0, 100)
        for name in ("direct_link", "ceiling"):
            check_flag(name, getattr(self, name))
        if not isinstance(self.snr_db, float) or self.snr_db != -math.inf:
            check_number("snr_db", self.snr_db, -150, 150)
        if amplifies_noise(model_code(self.model)) and self.direct_link:
            raise ValueError(AF_WITH_DIRECT_LINK.replace("drop the direct link", "set direct_link=False"))
        check_choice("controls", self.controls, CONTROLS)
        check_choice("reward", self.reward, REWARDS)
        if self.reward != "spectral_efficiency" and (self.is_sequential or not self.ceiling):
            raise ValueError(
                f"reward={self.reward!r} is measured against a block's ceiling. Set traffic=None and ceiling=True."
            )
        self._settle_sizes()
        _ = self.weights, self.traffic_source  # Making them checks them.

    def _settle_sizes(self) -> None:
        check_integer("n_blocks", self.n_blocks, 1)
        if self.relay_positions is not None:
            if self.n_relays not in (len(self.relay_positions), UserScenario.n_relays):
                raise ValueError(f"n_relays={self.n_relays} contradicts relay_positions. Drop n_relays.")
            object.__setattr__(self, "n_relays", len(self.relay_positions))
        self.links.check_size(self.n_stored_blocks, self.n_subchannels)
        for name in ("n_users", "n_relays", "n_subchannels", "n_blocks", "deadline"):  # NumPy's small types overflow.
            object.__setattr__(self, name, int(getattr(self, name)))
        if self.is_sequential and self.n_blocks * self.n_users * self.deadline > _MOST_FLOWS:
            raise ValueError(f"n_blocks times n_users times deadline passes the limit of {_MOST_FLOWS:,}. Lower one.")

    @property
    def feedback(self) -> CsiFeedback:
        """What an agent learns of the gains."""
        return self

    @property
    def links(self) -> Links:
        """The layout of the gains."""
        return Links(self.n_relays, self.n_users)

    @property
    def power(self) -> float:
        """P, the total power of one block."""
        return power_at(self.snr_db, self.n_subchannels)

    @property
    def is_sequential(self) -> bool:
        """Whether actions affect later blocks, as they do where data waits."""
        return self.traffic is not None

    @property
    def n_stored_blocks(self) -> int:
        """The blocks that the first CSI reaches back to, the episode's, and that of the last observation."""
        return self.lead + int(self.n_blocks) + 1

    @cached_property
    def weights(self) -> Floats:
        """Each user's weight in the reward, (U,)."""
        if self.user_weights is None:
            return np.ones(self.n_users)
        weights = nonnegative_array("user_weights", self.user_weights)
        if weights.shape != (self.n_users,) or not 0 < weights.max() <= _HEAVIEST:
            raise ValueError(
                f"user_weights must list n_users={self.n_users} numbers, not all 0 and at most {_HEAVIEST:g}."
            )
        return weights

    @cached_property
    def traffic_source(self) -> Arrivals | None:
        """Where the traffic comes from."""
        return None if self.traffic is None else self.arrivals.make_source(self.n_blocks, self.n_users)

    @cached_property
    def layout(self) -> UserLayout:
        """The layout of observations and actions."""
        deadline = self.deadline if self.is_sequential else 0
        sizes = self.links, self.n_subchannels, self.history, self.direct_link, deadline, self.n_blocks
        return UserLayout(*sizes, data_unit=self.load / self.n_users, controls=self.controls)

    def make_source(self) -> FadingSource:
        """Build what episodes are drawn from. It takes the links in two halves, as if they were two hops."""
        return FadingSource(self, self, self.n_subchannels)

    def draw_mean_gains(self, rng: np.random.Generator, n_relays: int) -> Floats:
        """Place the relays and the users, and give each link's mean gain, in two halves of `n_relays` links."""
        relays = self.relay_places(rng.random((2, self.n_relays)))[0]
        users = on_disc(1.0, self.user_radius, rng.random((2, self.n_users)))[0]
        distances = np.concatenate((abs(relays), abs(users[:, None] - relays).ravel(), abs(users)))
        shadowing = 10 ** (self.shadowing_db / 10 * rng.standard_normal(distances.size))
        return np.resize(np.maximum(distances, NEAREST) ** -float(self.path_loss_exponent) * shadowing, (2, n_relays))


_MOST_FLOWS = 2**24  # The hindsight bound holds a few arrays of this many numbers.
_HEAVIEST = 1e12
DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(UserScenario)}


def make_user_scenario(options: Mapping[str, Any]) -> UserScenario:
    """Check options. Those that only the paper's environment has are refused by name, unless at their default."""
    for name in (name for name in options if name not in DEFAULTS):
        if name not in PAPER_DEFAULTS:
            check_scenario_option(name, DEFAULTS)
        if to_record(options[name]) != PAPER_DEFAULTS[name]:
            raise ValueError(
                f"{name} cannot be combined with several users. Their ceiling is proved for the built-in channel "
                f"under one shared limit for each block, and not for per-node limits or batteries. Drop {name}."
            )
    return UserScenario(**{name: value for name, value in options.items() if name in DEFAULTS})


@conditions_of.register
def _conditions(scenario: UserScenario) -> dict[str, Any]:
    irrelevant = ("ceiling", "reward", "controls", "traffic_options")
    values = {name: getattr(scenario, name) for name in DEFAULTS if name not in irrelevant}
    values["traffic"] = scenario.arrivals.condition
    return dict(to_record(values))


@series_of.register
def _series(scenario: UserScenario) -> dict[str, Floats]:
    trace = scenario.arrivals.trace
    return {} if trace is None else {"traffic": trace.reshape(len(trace), -1).sum(axis=1)}
