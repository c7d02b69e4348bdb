"""Every option of the environments, checked, with the sizes and limits that follow from them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relay_env.channels.fading import Fading, FadingSource
from relay_env.channels.feedback import Knowledge
from relay_env.channels.files.load import PathLike, load_at_snr
from relay_env.channels.sources import ChannelModel, ModelSource, Source, TraceSource
from relay_env.checks import check_choice, check_flag, check_integer, check_number, check_size, nonnegative_array
from relay_env.envs.records import to_record
from relay_env.rates import model_code, power_at
from relay_env.types import Channel, Floats

CONTROLS = ("all", "pairing_relay", "relay", "power")
REWARDS = ("spectral_efficiency", "optimality", "regret")


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario(Fading, Knowledge):
    """The options. Once built, `n_relays`, `n_subchannels` and `n_blocks` are those that are really played."""

    n_relays: int = 2
    n_subchannels: int = 16
    snr_db: float = 10.0  # 10·log10(P / N); -inf is no power
    model: str = "af"
    n_blocks: int = 100  # in an episode
    ceiling: bool = True  # solve every block, for `info`
    reward: str = "spectral_efficiency"
    controls: str = "all"  # the choices that the agent makes
    power_limits: str | Sequence[float] = "shared"  # or "per_node", or the source's and each relay's share of P
    energy_budget: bool = False  # the limits hold for the sum over the episode, n_blocks times as large
    trace: Channel | PathLike | None = None
    trace_options: Mapping[str, Any] | None = None  # for `load_channel`
    trace_start: int | None = None  # an episode's first block; None lets the seed pick
    channel_model: ChannelModel | None = None

    def __post_init__(self) -> None:
        Fading.__post_init__(self)
        Knowledge.__post_init__(self)
        model_code(self.model)
        if not isinstance(self.snr_db, float) or self.snr_db != -math.inf:
            check_number("snr_db", self.snr_db, -150, 150)
        check_integer("n_blocks", self.n_blocks, 1)
        check_size(1, self.n_relays, self.n_subchannels)
        check_flag("ceiling", self.ceiling)
        check_flag("energy_budget", self.energy_budget)
        check_choice("controls", self.controls, CONTROLS)
        self._check_reward()
        self._check_source()
        if self.relay_positions is not None:
            self._take("n_relays", len(self.relay_positions), "relay_positions")
        if self.trace is not None:
            self._fit_to_trace()
        for name in ("n_relays", "n_subchannels", "n_blocks", "delay", "history"):
            object.__setattr__(self, name, int(getattr(self, name)))
        check_size(self.n_stored_blocks, self.n_relays, self.n_subchannels)
        self.shares  # noqa: B018

    @property
    def power(self) -> float:
        """P."""
        return power_at(self.snr_db, self.n_subchannels)

    @property
    def lead(self) -> int:
        """How many blocks before an episode its first observation reaches back."""
        return self.delay + self.history - 1

    @property
    def n_stored_blocks(self) -> int:
        """The lead, the episode, and the block of the last observation."""
        return self.lead + self.n_blocks + 1

    @cached_property
    def shares(self) -> Floats:
        """Each limit as a share of P: one, or the source's and then each relay's."""
        if isinstance(self.power_limits, str):
            check_choice("power_limits", self.power_limits, ("shared", "per_node"))
            return np.array([1.0] if self.power_limits == "shared" else [0.5] + [0.5 / self.n_relays] * self.n_relays)
        shares = nonnegative_array("power_limits", self.power_limits)
        if shares.shape != (self.n_relays + 1,) or abs(shares.sum() - 1) > 1e-6:
            raise ValueError(
                f"power_limits must list {self.n_relays + 1} shares of P that sum to 1, the source's and then each "
                f"relay's, not {self.power_limits!r}. Set the total with snr_db."
            )
        return np.asarray(shares / shares.sum())

    @property
    def uses_fading_model(self) -> bool:
        """Whether the channel is the built-in one, and not a trace or a user's model."""
        return self.trace is None and self.channel_model is None

    def make_source(self) -> Source:
        """Build what episodes are drawn from."""
        if self.trace is not None:
            return TraceSource(self.replayed, self.trace_start, self.power)
        if self.channel_model is not None:
            return ModelSource(self.channel_model, self.power)
        return FadingSource(self, self.n_subchannels)

    @cached_property
    def replayed(self) -> Channel:
        """The trace, read from its file if it is one."""
        assert self.trace is not None
        if isinstance(self.trace, Channel):
            return self.trace
        return load_at_snr(self.trace, dict(self.trace_options or {}), self.snr_db)

    def _check_reward(self) -> None:
        check_choice("reward", self.reward, REWARDS)
        if self.reward != "spectral_efficiency" and not self.ceiling:
            raise ValueError(f"reward={self.reward!r} is measured against the ceiling, so it needs ceiling=True.")
        if self.reward != "spectral_efficiency" and self.energy_budget:
            raise ValueError(
                f"reward={self.reward!r} cannot be combined with energy_budget: no ceiling for one block holds "
                "whatever is spent, so spending nothing would score best. Use reward='spectral_efficiency'."
            )

    def _check_source(self) -> None:
        if self.trace is None and (self.trace_options or self.trace_start is not None):
            raise ValueError("trace_options and trace_start need a trace.")
        if self.trace_options and (isinstance(self.trace, Channel) or not isinstance(self.trace_options, Mapping)):
            raise ValueError("trace_options must be a dict of load_channel's options, for a trace that is a file.")
        if self.channel_model is not None and not isinstance(self.channel_model, ChannelModel):
            raise ValueError("channel_model needs a method draw(rng, n_blocks, n_relays, n_subchannels).")
        given = [name for name in ("trace", "channel_model") if getattr(self, name) is not None]
        if given:  # `doppler` is let through, and unused, since a preset sets it.
            names = (field.name for field in dataclasses.fields(Fading) if field.name != "doppler")
            given += [name for name in names if to_record(getattr(self, name)) != getattr(Fading, name)]
        if len(given) > 1:
            raise ValueError(f"{given[0]} sets the channel, so {given[1]} would have no effect. Drop one of them.")

    def _fit_to_trace(self) -> None:
        shape = self.replayed.batch_shape
        if len(shape) > 1 or 0 in shape:
            raise ValueError(f"A trace has shape (blocks, K, N), not {self.replayed.first_hop.shape}.")
        self._take("n_relays", self.replayed.n_relays, "the trace")
        self._take("n_subchannels", self.replayed.n_subchannels, "the trace")
        if self.trace_start is not None:
            check_integer("trace_start", self.trace_start, 0, math.prod(shape) - 1)
        object.__setattr__(self, "n_blocks", min(self.n_blocks, math.prod(shape) - (self.trace_start or 0)))

    def _take(self, name: str, size: int, origin: str) -> None:
        if getattr(self, name) not in (size, getattr(Scenario, name)):
            raise ValueError(f"{name}={getattr(self, name)} contradicts {origin}, which gives {size}. Drop {name}.")
        object.__setattr__(self, name, size)


def draw_independent_blocks(scenario: Scenario, rng: np.random.Generator, count: int) -> Floats:
    """Draw gains (count, 2, K, N) of the built-in channel, each block with relay positions of its own."""
    gains = np.empty((count, 1, 2, scenario.n_relays, scenario.n_subchannels))
    source = FadingSource(scenario, scenario.n_subchannels)
    for block in gains:
        source.draw(rng, block, 0)
    return gains[:, 0]
