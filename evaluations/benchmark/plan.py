"""What a benchmark plays: its scenarios, and the agents that apply to each."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relay_env.agents.base import UnsuitedError
from relay_env.agents.catalogue import shipped_policy
from relay_env.checks import check_choice
from relay_env.envs.presets import DEFAULT_ID, PRESETS, combinations, plain_id, preset_options, preset_scenario
from relay_env.envs.records import digest, to_record
from relay_env.envs.scenario import Scenario
from relay_env.envs.single import RelayEnv
from relay_env.evaluations.benchmark.agent_specs import BASELINES, Entrant
from relay_env.extras import install_hint, is_installed
from relay_env.option_text import format_value

MAX_SCENARIOS = 10_000
REFERENCE = Entrant("oam", "built-in", "oam")  # Always played, for the paired difference.
_HEURISTICS = ("alternating", "greedy", "equal-power", "ordered", "best-relay", "eos", "random")


@dataclass(frozen=True)
class Suite:
    """Fixed scenarios and seeds. A released suite never changes: a new one gets a new name."""

    scenarios: Sequence[tuple[str, dict[str, Any]]]
    episodes: int
    seed: int


SUITES = {
    "core-v1": Suite(
        (
            (DEFAULT_ID, {}),
            (DEFAULT_ID, {"snr_db": 0}),
            (DEFAULT_ID, {"snr_db": 0, "n_relays": 4, "n_subchannels": 64, "n_blocks": 10}),
            ("RelayOFDMDelayed-v0", {}),
            ("RelayOFDMBudget-v0", {}),
            ("RelayOFDMPerNode-v0", {}),
        ),
        episodes=50,
        seed=1_000_000,
    )
}


@dataclass(frozen=True)
class Setting:
    """One scenario of a benchmark."""

    env_id: str
    options: dict[str, Any]  # as played, with any trace in memory, so that workers need no files
    record: dict[str, Any]  # as stored

    def make_env(self) -> RelayEnv:
        """Make the environment. Scores come from `info`, and need the ceiling."""
        return RelayEnv(**preset_options(self.env_id, {**self.options, "ceiling": True}))


def list_settings(env_ids: str | Sequence[str], options: dict[str, Any], sweep: Mapping[str, Any]) -> list[Setting]:
    """Give each ID at each point of the grid."""
    ids: Sequence[Any] = (
        list(PRESETS) if env_ids == "all" else env_ids if isinstance(env_ids, list | tuple) else [env_ids]
    )
    if not isinstance(sweep, Mapping) or not ids:
        raise ValueError("A benchmark needs an environment, and a sweep that maps options to lists of values.")
    for name, values in sweep.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise ValueError(f"The sweep needs a list of values for {name}, not {values!r}.")
        if name in options:
            raise ValueError(f"{name} is both set and swept. Drop one of them.")
    if len(ids) * math.prod(map(len, sweep.values())) > MAX_SCENARIOS:
        raise ValueError(f"The sweep has more than {MAX_SCENARIOS:,} points. Split it.")
    settings = [_setting(plain_id(env_id), options, point) for env_id in ids for point in combinations(sweep)]
    if len({setting.record["name"] for setting in settings}) < len(settings):
        raise ValueError("The sweep names one scenario twice. Drop the repeated value.")
    return settings


def suite_settings(name: str) -> list[Setting]:
    """Give a suite's scenarios."""
    check_choice("suite", name, SUITES)
    return [_setting(env_id, options, {}) for env_id, options in SUITES[name].scenarios]


def _setting(env_id: str, fixed: dict[str, Any], point: dict[str, Any]) -> Setting:
    options = {**dict(sorted(fixed.items())), **point}
    scenario, stored = preset_scenario(env_id, options), to_record(options)
    for key in ("n_relays", "n_subchannels"):  # The environment lets a default give way, which would mislabel a row.
        if options.get(key, getattr(scenario, key)) != getattr(scenario, key):
            raise ValueError(f"{key} would have no effect, since another option sets that size. Drop it.")
    if "doppler" in point and not scenario.uses_fading_model:
        raise ValueError("doppler does not change a trace or a channel_model, so it cannot be swept with one.")
    name = " ".join([env_id, *(f"{key}={format_value(value)}" for key, value in stored.items())])
    record = {"name": name, "env_id": env_id, "options": stored, "swept": list(point)}
    if scenario.trace is not None:
        options = {**options, "trace": scenario.replayed, "trace_options": None}
        record["trace_digest"] = digest(scenario.replayed)
        whole = scenario.n_blocks == math.prod(scenario.replayed.batch_shape)
        record["one_window"] = whole or scenario.trace_start is not None
    return Setting(env_id, options, record)


def baselines_for(scenario: Scenario) -> list[str]:
    """Name the built-in agents that apply. `doam` is left out: it earns what `oam` does, several times slower."""
    names = ["oracle", "oam"]
    try:
        shipped_policy(scenario)
        names += ["learned"] * is_installed("torch")
    except UnsuitedError:
        pass
    return [*names, *["predictive"] * (scenario.lead > 0), *["paced"] * bool(scenario.energy_budget), *_HEURISTICS]


def list_cells(settings: Sequence[Setting], entrants: Sequence[Entrant]) -> list[tuple[int, Entrant]]:
    """Pair each scenario with the agents that play it, and refuse one of ours that can play none.

    Trying each also compiles what it needs, before any worker starts or any clock runs.
    """
    if any(entrant.name == BASELINES for entrant in entrants) and not is_installed("torch"):
        logging.getLogger("relay_env").warning(
            "The agent 'learned' is left out: it needs torch. %s", install_hint("train")
        )
    cells, refusals, suited, warmed = [], {}, set(), set()
    for index, setting in enumerate(settings):
        env, chosen = setting.make_env(), dict[str, Entrant]()
        for entrant in (*entrants, REFERENCE):
            group = [entrant]
            if entrant.kind == "built-in" and entrant.source == BASELINES:
                group = [Entrant(name, "built-in", name) for name in baselines_for(env.scenario)]
            chosen |= {each.name: each for each in group}
        for entrant in chosen.values():
            try:
                policy = entrant.policy(env, 0, False) if entrant.kind in ("built-in", "stored") else None
                suited.add(entrant.name)
                if policy and (setting.env_id, entrant.name) not in warmed:
                    warmed.add((setting.env_id, entrant.name))
                    env.step(policy(env.reset(seed=0)[0], None, None)[0])
            except UnsuitedError as error:
                refusals[entrant.name] = error
                if entrant.kind == "built-in":
                    continue
            cells.append((index, entrant))
    for name in refusals.keys() - suited:
        raise refusals[name]
    return cells
