"""Work out the scenarios of a benchmark from its IDs, its options, and its sweep or suite."""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from relay_env.arrivals.records.load import is_list_of_paths
from relay_env.cautions import UnrepeatableWarning
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import PRESETS, combinations, plain_id, preset_env, preset_scenario
from relay_env.envs.scenario.records import digest, to_record
from relay_env.evaluations.benchmark.manifest import ScenarioRecord
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.link.types import ChannelSizes, Floats
from relay_env.support.cautions import MisleadingScoreWarning, collecting, issue_all
from relay_env.support.checks import check_choice
from relay_env.support.option_text import format_value
from relay_env.tables.mcs import CQI_TABLE

MAX_SCENARIOS = 10_000
EVERY_PRESET = "all"
_FIXED_BAND = (
    "This sweep over n_subchannels keeps the band fixed, so more subchannels sample the same channel more finely. It "
    "tests how a method's time grows with N, and whether the method runs at other sizes. It does not test whether the "
    "method generalises to richer channels. For that, set profile=iid, which gives every subchannel its own fading."
)


@dataclass(frozen=True)
class Setting:
    """One scenario of a benchmark."""

    env_id: str
    options: dict[str, Any]  # as played, with any trace in memory, so that workers need no files
    record: ScenarioRecord
    cautions: tuple[MisleadingScoreWarning, ...]  # from reading its files, which is not repeated
    is_sequential: bool
    n_blocks: int
    has_fixed_band: bool  # whether more subchannels would sample the same frequency response more finely

    @property
    def name(self) -> str:
        """What the tables call it."""
        return self.record["name"]

    @property
    def models(self) -> dict[str, Any]:
        """The user's own models of the channel, the harvest or the traffic, by their options."""
        return {name: value for name, value in self.options.items() if hasattr(value, "draw")}

    def make_env(self, controls: str | None = None) -> Any:
        """Make the environment, with an agent's own `controls` if it has any. Scores need the ceiling."""
        issue_all(self.cautions)
        own = {} if controls is None else {"controls": controls}
        return preset_env(self.env_id, {**self.options, **own, "ceiling": True})


def list_settings(
    env_ids: str | Sequence[str], options: dict[str, Any], sweep: Mapping[str, Any]
) -> tuple[list[Setting], list[str]]:
    """Give each ID at each point of the grid, and under "all" a note on each preset that the options do not fit."""
    ids = list(PRESETS) if env_ids == EVERY_PRESET else _as_list(env_ids)
    if not isinstance(sweep, Mapping):
        raise ValueError("A benchmark needs a sweep that maps options to lists of values.")
    for name, values in sweep.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise ValueError(f"The sweep needs a list of values for {name}, not {values!r}.")
        if name in options:
            raise ValueError(f"{name} is both set and swept. Drop one of them.")
    if len(ids) * math.prod(map(len, sweep.values())) > MAX_SCENARIOS:
        raise ValueError(f"The sweep has more than {MAX_SCENARIOS:,} points. Split it.")
    settings = []
    notes = []
    if not all(sweep.get("ceiling", [options.get("ceiling", True)])):
        notes.append("ceiling=False has no effect in a benchmark, which needs the ceiling to score its agents.")
    refusals: dict[int, list[ValueError]] = defaultdict(list)  # By the point's place in the grid.
    for env_id, (place, point) in itertools.product(ids, enumerate(combinations(sweep))):
        try:
            settings.append(_setting(plain_id(env_id), options, point))
        except ValueError as error:
            refusals[place].append(error)
            if env_ids != EVERY_PRESET:
                raise
            if len(refusals[place]) == len(ids):  # No preset takes these options. The first error is the plainest.
                raise refusals[place][0] from None
            where = " ".join([env_id, *(f"{name}={format_value(to_record(value))}" for name, value in point.items())])
            notes.append(f"{where} is left out, since the options do not fit it: {error}")
    if len(sweep.get("n_subchannels", ())) > 1 and any(setting.has_fixed_band for setting in settings):
        notes.append(_FIXED_BAND)
    if len({setting.name for setting in settings}) < len(settings):
        raise ValueError("The sweep names one scenario twice. Drop the repeated value.")
    return settings, notes


def suite_settings(name: str, env_ids: str | Sequence[str] = EVERY_PRESET) -> list[Setting]:
    """Give those of a suite's scenarios that have one of these IDs."""
    check_choice("suite", name, SUITES)
    held = list(dict.fromkeys(env_id for env_id, _ in SUITES[name].scenarios))
    wanted = held if env_ids == EVERY_PRESET else list(map(plain_id, _as_list(env_ids)))
    for env_id in wanted:
        if env_id not in held:
            raise ValueError(f"The suite {name} has no scenario of {env_id}. It has {', '.join(held)}.")
    return [_setting(env_id, options, {}) for env_id, options in SUITES[name].scenarios if env_id in wanted]


def _as_list(env_ids: str | Sequence[str]) -> Sequence[Any]:
    ids = env_ids if isinstance(env_ids, list | tuple) else [env_ids]
    if not ids:
        raise ValueError("A benchmark needs an environment.")
    return ids


def _setting(env_id: str, fixed: dict[str, Any], point: dict[str, Any]) -> Setting:
    options = {**dict(sorted(fixed.items())), **point}
    with collecting() as cautions:
        scenario = preset_scenario(env_id, options)
        check_repeatable(scenario)
    stored = to_record(options)
    if not scenario.ceiling and "ceiling" not in point:  # The benchmark works it out anyway.
        del stored["ceiling"]
    for key in (
        "n_relays",
        "n_subchannels",
        "n_users",
        "direct_link",
    ):  # A default gives way, and would mislabel a row.
        if options.get(key, getattr(scenario, key)) != getattr(scenario, key):
            raise ValueError(f"{key} would have no effect, since another option sets that size. Drop it.")
    name_of_trace, trace = scenario.arrivals.terms.option, scenario.arrivals.trace
    is_named = isinstance(stored.get(name_of_trace), str) or is_list_of_paths(stored.get(name_of_trace))
    if trace is not None and not is_named:  # Its numbers would fill every table.
        stored[name_of_trace] = to_record(trace, as_digest=True)
    if scenario.mcs_table is not None and not isinstance(stored.get("mcs", ""), str):
        stored["mcs"] = f"table-{digest(np.array(scenario.mcs_table.rows))[:6]}"
    name = " ".join([env_id, *(f"{key}={format_value(value)}" for key, value in stored.items())])
    record = {"name": name, "env_id": env_id, "options": stored, "swept": list(point)}
    if trace is not None:
        record[f"{name_of_trace}_digest"] = digest(trace)
    if "doppler" in point and not scenario.uses_fading_model:
        raise ValueError("doppler does not change a trace or a channel_model, so it cannot be swept with one.")
    if scenario.replayed is not None:  # Workers then need no file.
        options |= {"trace": scenario.replayed, "trace_options": None}
    if "mcs" in options:
        options["mcs"] = scenario.mcs_table
    has_fixed_band = scenario.uses_fading_model and not scenario.is_iid and scenario.subchannel_spacing_hz is None
    return Setting(
        env_id=env_id,
        options=options | scenario.arrivals.in_memory(),
        record=cast(ScenarioRecord, record | _about_files(scenario)),
        cautions=tuple(cautions),
        is_sequential=scenario.is_sequential,
        n_blocks=scenario.n_blocks,
        has_fixed_band=has_fixed_band,
    )


def _about_files(scenario: Scenario) -> dict[str, Any]:
    """Give what results.json says of a scenario's traces, and of a user's table of schemes."""
    record: dict[str, Any] = {}
    if scenario.mcs_table is not None and scenario.mcs_table != CQI_TABLE:
        record["mcs_rows"] = to_record(scenario.mcs_table.rows)
    if scenario.replayed is not None:
        fills_it = scenario.n_blocks == math.prod(scenario.replayed.batch_shape)
        record |= {
            "trace_digest": digest(scenario.replayed),
            "one_window": fills_it or scenario.trace_start is not None,
        }
    if (traffic := scenario.workload.arrivals.recording) is not None and traffic.columns:
        record["traffic_columns"] = traffic.columns
    harvest, whole = scenario.energy.arrivals.trace, scenario.energy.arrivals.recording
    if harvest is not None and whole is not None:
        record |= {"harvest_columns": whole.columns, "harvest_mean": float((harvest / harvest.size).sum())}
        record["staggered"] = harvest.size == len(harvest) and scenario.layout.n_batteries > 1
    return record


def check_repeatable(scenario: Scenario) -> None:
    """Warn if a user's model depends on more than its generator. Agents would then not share their episodes."""
    draws = {
        "channel_model": (scenario.n_stored_blocks, *scenario.links.sizes.values()),
        "harvest": (scenario.n_blocks, scenario.layout.n_batteries),
        "traffic": (scenario.n_blocks, scenario.links.n_users),
    }
    for name, sizes in draws.items():
        model = getattr(scenario, name)
        if hasattr(model, "draw") and _draws_differ(model, sizes):
            UnrepeatableWarning.issue(
                f"{name}.draw gives other values when its seed is repeated. So the agents did not meet the same "
                "episodes, and a share may pass 100%. Draw only from the rng that it is given, and keep no state."
            )


def _draws_differ(model: Any, sizes: tuple[int, ...]) -> bool:
    try:
        twin = copy.deepcopy(model)  # The user's own object is left as it was.
        first, second = (_numbers(twin.draw(np.random.default_rng(0), *sizes)) for _ in range(2))
    except Exception:  # A model that fails does so again in its cell, with its own message.
        return False
    return not np.array_equal(first, second, equal_nan=True)


def _numbers(drawn: Any) -> Floats:
    if isinstance(drawn, ChannelSizes):
        return np.concatenate([gains.ravel() for gains in vars(drawn).values() if gains is not None])
    return np.array(drawn, float)
