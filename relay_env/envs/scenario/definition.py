"""A scenario: every option of the environments, checked, and the parts that those options choose."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, get_type_hints

import numpy as np

from relay_env.arrivals.options import ArrivalOptions
from relay_env.cautions import InputWarning
from relay_env.channels.fading import Fading, FadingSource
from relay_env.channels.feedback import CsiFeedback
from relay_env.channels.geometry import Geometry, UserOptions, place_nodes
from relay_env.channels.sources import ChannelOrigin, ModelSource, Source, TraceSource
from relay_env.choices import Choice, chosen
from relay_env.energy.options import EnergyOptions
from relay_env.energy.supply import Supply, ThriftySupply
from relay_env.envs.controls.choices import CONTROLS
from relay_env.envs.oracles.one_destination import Oracle
from relay_env.envs.oracles.table import check_combination, oracle_for, why_refused
from relay_env.envs.scenario.options import check_scenario_option
from relay_env.envs.scenario.records import to_record
from relay_env.envs.spaces.layout import Layout
from relay_env.envs.spaces.observations import Observed
from relay_env.link.links import Links
from relay_env.link.mcs import McsTable
from relay_env.link.rates import Model, model_code, power_at
from relay_env.link.types import Floats
from relay_env.objectives import OBJECTIVES, Objective
from relay_env.solvers.efficiency.optimiser import EfficiencyOptimiser
from relay_env.solvers.planners import Planner, planner_for
from relay_env.support.checks import check_choice, check_flag, check_integer, check_number, check_size
from relay_env.tables.mcs import Mcs, table_of
from relay_env.traffic.demand import Demand, TrafficOptions
from relay_env.traffic.schedulers import Seen

REWARDS = ("spectral_efficiency", "optimality", "regret")
HARVEST_RELAYS = 4  # In the harvesting preset. Like a default, it gives way to the size of a trace.


class _Groups:
    """A scenario's options in groups. Each group checks its own options, and makes its part."""

    feedback: CsiFeedback  # what an agent learns of the gains
    geometry: Geometry  # where the relays are
    fading: Fading  # how the gains vary over the band and over time
    energy: EnergyOptions  # who has a limit on power
    origin: ChannelOrigin  # what replaces the built-in channel, if anything does
    workload: TrafficOptions  # what data there is to send
    users: UserOptions  # whom the source serves


_GROUPS = get_type_hints(_Groups)


@dataclass(frozen=True, kw_only=True, eq=False, init=False)
class Scenario(_Groups, UserOptions, TrafficOptions, ChannelOrigin, EnergyOptions, Fading, Geometry, CsiFeedback):
    """Every option as a field, such as `scenario.delay`, and in a group, such as `scenario.feedback`.

    The options choose the parts: the `links`, the channel source, the feedback, the rate model, the `supply`, the
    `demand`, the objective and the controls. Once built, `n_relays`, `n_subchannels` and `n_blocks` are those that are
    really played.
    """

    n_relays: int = 2
    n_subchannels: int = 16
    snr_db: float = 10.0  # 10·log10(P / N); -inf is no power
    model: Model = "af"
    mcs: Mcs = None  # a table of modulations and codes; None is Shannon rates
    n_blocks: int = 100  # in an episode
    ceiling: bool = True  # solve every block, for `info`
    objective: str = "sum_rate"
    circuit_power: float = 0.25  # for energy efficiency: what the circuits take in each block, as a share of P
    reward: str = "spectral_efficiency"
    controls: str = "all"  # the choices that the agent makes

    def __init__(self, **options: Any) -> None:
        """Check the options. A whole group may stand for its own, as in `replace(scenario, feedback=...)`."""
        for name in options.keys() & _GROUPS:
            options |= options_of(options.pop(name))
        for name in options:
            check_scenario_option(name, EVERY_DEFAULT)
        vars(self).update(EVERY_DEFAULT | options)
        for name, kind in _GROUPS.items():
            group = kind(**{field.name: getattr(self, field.name) for field in dataclasses.fields(kind)})
            vars(self).update({name: group, **options_of(group)})  # It may have given them a plainer type.
        model_code(self.model)
        if not isinstance(self.snr_db, float) or self.snr_db != -math.inf:
            check_number("snr_db", self.snr_db, -150, 150)
        check_integer("n_blocks", self.n_blocks, 1)
        check_size(1, self.n_relays, self.n_subchannels)
        check_number("circuit_power", self.circuit_power, 0, 1e6)
        check_flag("ceiling", self.ceiling)
        for name, values in (("objective", OBJECTIVES), ("reward", REWARDS), ("controls", CONTROLS)):
            check_choice(name, getattr(self, name), values)
        check_combination(self.origin.choices)
        self._settle_sizes()
        settings = chosen("reward", self.reward), chosen("ceiling", bool(self.ceiling))
        check_combination([*self.choices, *settings, *self._extremes, chosen("controls", self.controls)])
        self._check_circuit_power()
        _ = self.oracle
        self._check_one_origin()
        self.origin.check_model(self.links)
        self.links.check_size(self.n_stored_blocks)
        _ = self.layout, self.planner  # Making the parts checks them.

    @cached_property
    def choices(self) -> list[str]:
        """The names of the parts that the oracle depends on."""
        groups = self.links, self.origin, self.energy, self.workload
        values = chosen("model", str(self.model)), chosen("objective", str(self.objective))
        rates = Choice.SHANNON if self.mcs is None else Choice.MCS
        return [*(choice for group in groups for choice in group.choices), rates, *values]

    @cached_property
    def oracle(self) -> type[Oracle]:
        """The kind of oracle that proves this scenario's ceiling."""
        return oracle_for(self.choices)

    @cached_property
    def links(self) -> Links:
        """Which gains exist."""
        return self.users.make_links(self.n_relays, self.n_subchannels)

    @cached_property
    def mcs_table(self) -> McsTable | None:
        """The table of schemes, read from its file if it has one. Shannon rates have none."""
        return table_of(self.mcs)

    @cached_property
    def planner(self) -> Planner:
        """The solvers for these links and rates."""
        return planner_for(self.links, model_code(self.model), self.mcs_table)

    @cached_property
    def aim(self) -> Objective:
        """The part that the option `objective` names."""
        return OBJECTIVES[self.objective]

    @cached_property
    def optimiser(self) -> Any:
        """What solves a block for the objective. For any but energy efficiency, that is the `planner`."""
        return EfficiencyOptimiser(self.planner, float(self.circuit_power)) if self.aim.saves_power else self.planner

    @cached_property
    def supply(self) -> Supply:
        """What may be spent."""
        if self.aim.saves_power:
            return ThriftySupply(self.power, np.ones(1), per_node=False, n_blocks=self.n_blocks)
        return self.energy.make_supply(self.power, self.n_relays, self.n_blocks)

    @cached_property
    def demand(self) -> Demand:
        """What may be sent."""
        return self.workload.make_demand(self.links.n_users, self.n_blocks)

    @cached_property
    def layout(self) -> Layout:
        """The layout of observations and actions."""
        return Layout(
            links=self.links,
            controls=CONTROLS[self.controls],
            history=self.history,
            n_blocks=self.n_blocks,
            n_batteries=self.supply.n_batteries,
            harvests=self.supply.harvests,
            deadline=self.demand.deadline,
            data_unit=self.demand.data_unit,
            has_schemes=self.mcs is not None,
            saves_power=self.aim.saves_power,
            shows_received=self.aim.is_sequential,
        )

    @property
    def defaults(self) -> dict[str, Any]:
        """The options that these links offer, each with the default that their entry point gives it."""
        return USER_DEFAULTS if self.links.n_users else DEFAULTS

    @property
    def possible_controls(self) -> list[str]:
        """The values that `controls` could have."""
        return [name for name in CONTROLS if not why_refused([*self.choices, chosen("controls", name)])]

    @cached_property
    def arrivals(self) -> ArrivalOptions:
        """The options of the traffic if there is any, and otherwise those of the harvest."""
        return self.energy.arrivals if self.traffic is None else self.workload.arrivals

    @property
    def power(self) -> float:
        """P, the total power of one block."""
        return power_at(self.snr_db, self.n_subchannels)

    @cached_property
    def is_sequential(self) -> bool:
        """Whether actions affect later blocks. If so, only an episode has a ceiling, and its end is terminal."""
        return self.supply.stores_energy or self.demand.deadline > 0 or self.aim.is_sequential

    @property
    def n_stored_blocks(self) -> int:
        """The blocks that the first CSI reaches back to, the episode's, and that of the last observation."""
        return self.feedback.lead + self.n_blocks + 1

    @cached_property
    def replayed(self) -> Any:
        """The trace, if there is one, read from its file."""
        return self.origin.read_trace(self.snr_db, self.users.make_links(1, 1).channel_type)

    @property
    def uses_fading_model(self) -> bool:
        """Whether the channel is the built-in one, and not a trace or a user's model."""
        return Choice.FADING in self.choices

    def make_source(self) -> Source:
        """Build what episodes are drawn from."""
        if self.replayed is not None:
            return TraceSource(self.replayed, self.links, self.trace_start, self.power)
        return self._fading_source() if self.channel_model is None else ModelSource(self.channel_model, self.links)

    def draw_independent_blocks(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw gains (count, 2, K, N) of the built-in channel, each block with relay positions of its own."""
        return self._fading_source().draw_independent(rng, self.geometry, count, self.n_relays)

    def seen_by_scheduler(self, observed: Observed, restarted: Any) -> Seen:
        """Give what a scheduling rule knows. `restarted`, (B,), is true where an episode has just begun."""
        state = observed.newest_snr, observed.backlog, observed.blocks_left, observed.received, restarted
        return Seen(self.planner, self.demand, *state)

    @property
    def _extremes(self) -> list[str]:
        """The names of the values that a refusal may be about, though no oracle depends on them."""
        found = {
            Choice.USER_WEIGHTS: self.user_weights is not None,
            chosen("circuit_power", 0): self.circuit_power == 0,
            chosen("snr_db", -math.inf): self.power == 0,
        }
        return [name for name, is_set in found.items() if is_set]

    def _check_circuit_power(self) -> None:
        if self.aim.saves_power:
            check_number("circuit_power", self.circuit_power, 1e-6, 1e6)
        elif self.circuit_power != Scenario.circuit_power:
            raise ValueError("circuit_power has no effect without objective='energy_efficiency'. Set that, or drop it.")

    def _fading_source(self) -> FadingSource:
        return FadingSource(
            partial(place_nodes, self.geometry, self.users, self.links), self.fading, self.n_subchannels
        )

    def _check_one_origin(self) -> None:
        if self.uses_fading_model:
            return
        for name in (*options_of(self.geometry), *options_of(self.fading), "user_radius", "user_positions"):
            is_set = to_record(getattr(self, name)) != to_record(EVERY_DEFAULT[name])
            if is_set and name != "doppler":  # A preset sets `doppler`, so it may stay.
                raise ValueError(
                    f"{self.origin.choices[0]} sets the channel, so {name} would have no effect. Drop one."
                )

    def _settle_sizes(self) -> None:
        """Take the sizes that the positions or a trace dictate. A trace with no direct links switches those off."""
        if self.geometry.relay_positions is not None:
            self._take("n_relays", len(self.geometry.relay_positions), "relay_positions")
        if self.users.user_positions is not None:
            self._take("n_users", len(self.users.user_positions), "user_positions")
        if self.replayed is not None:
            for name in self.users.make_links(1, 1).sizes:
                self._take(name, getattr(self.replayed, name), "the trace")
            if getattr(self.replayed, "direct", None) is None:
                object.__setattr__(self, "direct_link", False)
            available = math.prod(self.replayed.batch_shape) - (self.origin.trace_start or 0)
            object.__setattr__(self, "n_blocks", min(self.n_blocks, available))
        for name in ("n_relays", "n_subchannels", "n_blocks"):  # NumPy's small integer types would overflow.
            object.__setattr__(self, name, int(getattr(self, name)))
        if (self.n_users, self.direct_link) != (self.users.n_users, self.users.direct_link):
            vars(self)["users"] = dataclasses.replace(self.users, n_users=self.n_users, direct_link=self.direct_link)

    def _take(self, name: str, size: int, origin: str) -> None:
        presets = [HARVEST_RELAYS] if name == "n_relays" and self.energy.harvest is not None else []
        if getattr(self, name) not in (size, USER_DEFAULTS[name], *presets):
            raise ValueError(f"{name}={getattr(self, name)} contradicts {origin}, which gives {size}. Drop {name}.")
        object.__setattr__(self, name, size)


def _defaults_of(*groups: Any) -> dict[str, Any]:
    return {field.name: field.default for group in groups for field in dataclasses.fields(group)}


def _all_defaults_but(*groups: Any) -> dict[str, Any]:
    return {name: default for name, default in EVERY_DEFAULT.items() if name not in _defaults_of(*groups)}


EVERY_DEFAULT = _defaults_of(Scenario)
# The options of each entry point. A saved `EnvSpec` of the users' ID has no keywords, so its defaults belong here.
DEFAULTS = _all_defaults_but(UserOptions, TrafficOptions)
USER_DEFAULTS = _all_defaults_but(EnergyOptions) | {
    "n_users": 8,
    "direct_link": True,
    "traffic": "bursts",
    "snr_db": 0.0,
    "model": "df",
    "doppler": 0.05,
}


def options_of(group: Any) -> dict[str, Any]:
    """Give the options of a scenario or of one of its groups. Unlike `dataclasses.asdict`, this copies nothing."""
    return {field.name: getattr(group, field.name) for field in dataclasses.fields(group)}


def make_scenario(options: Mapping[str, Any], defaults: Mapping[str, Any] = DEFAULTS) -> Scenario:
    """Lay options over an entry point's defaults. One that is misspelt or not valid raises a ValueError."""
    options = {**defaults, **options}
    if "n_users" in defaults:
        check_integer("The number of users (n_users)", options["n_users"], 1)
    # The paper's entry point has no options for users. It lets through only those of `dataclasses.asdict(scenario)`.
    takes_all = "n_users" in defaults or options.get("n_users", 0) is None
    for name in options:
        if not (takes_all and name in EVERY_DEFAULT):
            check_scenario_option(name, defaults)
    return Scenario(**options)


def warn_of_reset_options(options: Mapping[str, Any] | None) -> None:
    """Warn that options given to `reset` have no effect."""
    if options:
        names = ", ".join(map(str, options)) if isinstance(options, Mapping) else repr(options)
        InputWarning.issue(
            f"reset ignores its options ({names}), since a scenario is fixed when its environment is made. "
            "Give them to gymnasium.make, and make one environment for each scenario."
        )
