"""A scenario: every option of the environments, checked, with the sizes and the supply that follow from them."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from relay_env.arrivals.options import ArrivalOptions
from relay_env.channels.fading import Fading, FadingSource
from relay_env.channels.feedback import CsiFeedback
from relay_env.channels.geometry import Geometry
from relay_env.channels.origin import ChannelOrigin
from relay_env.channels.sources import ModelSource, Source, TraceSource
from relay_env.energy.options import EnergyOptions
from relay_env.energy.supply import Supply
from relay_env.envs.scenario.options import check_scenario_option
from relay_env.envs.scenario.records import to_record
from relay_env.envs.spaces.layout import CONTROLS, Layout
from relay_env.link.rates import Model, model_code, power_at
from relay_env.link.types import Channel, Floats
from relay_env.support.cautions import caution
from relay_env.support.checks import check_choice, check_flag, check_integer, check_number, check_size

REWARDS = ("spectral_efficiency", "optimality", "regret")
HARVEST_RELAYS = 4  # In the harvesting preset. Like a default, it gives way to the size of a trace.
_PARTS = ("feedback", "geometry", "fading", "energy", "origin")
Part = TypeVar("Part")


@dataclass(frozen=True, kw_only=True, eq=False, init=False)
class Scenario(ChannelOrigin, EnergyOptions, Fading, Geometry, CsiFeedback):
    """Every option as a field, such as `scenario.delay`, and grouped into parts, such as `scenario.feedback`.

    Once built, `n_relays`, `n_subchannels` and `n_blocks` are those that are really played.
    """

    n_relays: int = 2
    n_subchannels: int = 16
    snr_db: float = 10.0  # 10·log10(P / N); -inf is no power
    model: Model = "af"
    n_blocks: int = 100  # in an episode
    ceiling: bool = True  # solve every block, for `info`
    reward: str = "spectral_efficiency"
    controls: str = "all"  # the choices that the agent makes

    def __init__(self, **options: Any) -> None:
        """Check the options. A whole part may stand for its own, as in `replace(scenario, feedback=...)`."""
        for name in options.keys() & _PARTS:
            options |= options_of(options.pop(name))
        for name in options:
            check_scenario_option(name, DEFAULTS)
        vars(self).update(DEFAULTS | options)
        for name in _PARTS:  # Each part checks its own options, and may give them a plainer type.
            vars(self).update(options_of(getattr(self, name)))
        model_code(self.model)
        if not isinstance(self.snr_db, float) or self.snr_db != -math.inf:
            check_number("snr_db", self.snr_db, -150, 150)
        check_integer("n_blocks", self.n_blocks, 1)
        check_size(1, self.n_relays, self.n_subchannels)
        check_flag("ceiling", self.ceiling)
        check_choice("controls", self.controls, CONTROLS)
        self._check_one_origin()
        self._settle_sizes()
        check_size(self.n_stored_blocks, self.n_relays, self.n_subchannels)
        self._check_reward()
        if self.controls == "price" and not self.supply.stores_energy:
            raise ValueError("controls='price' sets a price on stored energy, so it needs harvest or energy_budget.")

    @cached_property
    def feedback(self) -> CsiFeedback:
        """What an agent learns of the gains."""
        return self._part(CsiFeedback)

    @cached_property
    def geometry(self) -> Geometry:
        """Where the relays are."""
        return self._part(Geometry)

    @cached_property
    def fading(self) -> Fading:
        """How the gains vary over the band and over time."""
        return self._part(Fading)

    @cached_property
    def energy(self) -> EnergyOptions:
        """Who has a limit on power."""
        return self._part(EnergyOptions)

    @cached_property
    def arrivals(self) -> ArrivalOptions:
        """What is harvested. It is the part's own, so that a record is read once."""
        return self.energy.arrivals

    @cached_property
    def origin(self) -> ChannelOrigin:
        """What replaces the built-in channel, if anything does."""
        return self._part(ChannelOrigin)

    @property
    def power(self) -> float:
        """P, the total power of one block."""
        return power_at(self.snr_db, self.n_subchannels)

    @property
    def is_sequential(self) -> bool:
        """Whether actions affect later blocks. If so, only an episode has a ceiling, and its end is terminal."""
        return self.supply.stores_energy

    @property
    def n_stored_blocks(self) -> int:
        """The blocks that the first CSI reaches back to, the episode's, and that of the last observation."""
        return self.feedback.lead + self.n_blocks + 1

    @cached_property
    def supply(self) -> Supply:
        """What may be spent."""
        return self.energy.make_supply(self.power, self.n_relays, self.n_blocks)

    @cached_property
    def layout(self) -> Layout:
        """The layout of observations and actions."""
        return Layout(
            n_relays=self.n_relays,
            n_subchannels=self.n_subchannels,
            history=self.feedback.history,
            n_batteries=self.supply.n_batteries,
            harvests=self.supply.harvests,
            controls=self.controls,
        )

    @cached_property
    def replayed(self) -> Channel | None:
        """The trace, if there is one, read from its file."""
        return self.origin.read_trace(self.snr_db)

    @property
    def uses_fading_model(self) -> bool:
        """Whether the channel is the built-in one, and not a trace or a user's model."""
        return not self.origin.replacements

    def make_source(self) -> Source:
        """Build what episodes are drawn from."""
        if self.replayed is not None:
            return TraceSource(self.replayed, self.origin.trace_start, self.power)
        if self.origin.channel_model is not None:
            return ModelSource(self.origin.channel_model, self.power)
        return FadingSource(self.geometry, self.fading, self.n_subchannels)

    def draw_independent_blocks(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw gains (count, 2, K, N) of the built-in channel, each block with relay positions of its own."""
        return FadingSource(self.geometry, self.fading, self.n_subchannels).draw_independent(rng, count, self.n_relays)

    def _part(self, kind: type[Part]) -> Part:
        return kind(**{field.name: getattr(self, field.name) for field in dataclasses.fields(kind)})  # type: ignore[arg-type]

    def _check_reward(self) -> None:
        check_choice("reward", self.reward, REWARDS)
        if self.reward == "spectral_efficiency":
            return
        if not self.ceiling:
            raise ValueError(f"reward={self.reward!r} is measured against the ceiling, so it needs ceiling=True.")
        if self.is_sequential:
            raise ValueError(
                f"reward={self.reward!r} cannot be combined with {self.supply.chosen_by}: a block's ceiling depends on "
                "what is spent, so spending nothing would score best. Use reward='spectral_efficiency'."
            )

    def _check_one_origin(self) -> None:
        given = self.origin.replacements
        if given:
            given += [
                field.name
                for part in (self.geometry, self.fading)
                for field in dataclasses.fields(part)
                # `doppler` is let through, and unused, since a preset sets it.
                if field.name != "doppler" and to_record(getattr(part, field.name)) != field.default
            ]
        if len(given) > 1:
            raise ValueError(f"{given[0]} sets the channel, so {given[1]} would have no effect. Drop one of them.")

    def _settle_sizes(self) -> None:
        """Take the sizes that the relays' positions or a trace dictate."""
        if self.geometry.relay_positions is not None:
            self._take("n_relays", len(self.geometry.relay_positions), "relay_positions")
        if self.replayed is not None:
            self._take("n_relays", self.replayed.n_relays, "the trace")
            self._take("n_subchannels", self.replayed.n_subchannels, "the trace")
            available = math.prod(self.replayed.batch_shape) - (self.origin.trace_start or 0)
            object.__setattr__(self, "n_blocks", min(self.n_blocks, available))
        for name in ("n_relays", "n_subchannels", "n_blocks"):  # NumPy's small integer types would overflow.
            object.__setattr__(self, name, int(getattr(self, name)))

    def _take(self, name: str, size: int, origin: str) -> None:
        presets = [HARVEST_RELAYS] if name == "n_relays" and self.energy.harvest is not None else []
        if getattr(self, name) not in (size, getattr(Scenario, name), *presets):
            raise ValueError(f"{name}={getattr(self, name)} contradicts {origin}, which gives {size}. Drop {name}.")
        object.__setattr__(self, name, size)


# Every option, with its default.
DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(Scenario)}


def options_of(part: Any) -> dict[str, Any]:
    """Give the options of a scenario or of one of its parts. Unlike `dataclasses.asdict`, this copies nothing."""
    return {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}


def make_scenario(options: Mapping[str, Any]) -> Scenario:
    """Check options. A misspelt or invalid one raises a ValueError."""
    for name in options:
        check_scenario_option(name, DEFAULTS)
    return Scenario(**options)


def warn_of_reset_options(options: Mapping[str, Any] | None) -> None:
    """Warn that options given to `reset` have no effect."""
    if options:
        names = ", ".join(map(str, options)) if isinstance(options, Mapping) else repr(options)
        caution(
            f"reset ignores its options ({names}), since a scenario is fixed when its environment is made. "
            "Give them to gymnasium.make, and make one environment for each scenario."
        )
