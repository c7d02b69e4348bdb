"""What a benchmark plays: its scenarios, and the agents that apply to each."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relay_env.agents.base import UnsuitedError
from relay_env.agents.learned.storage.shipped import SHIPPED_AGENTS
from relay_env.envs.scenario.presets import PRESETS, combinations, plain_id, preset_options, preset_scenario
from relay_env.envs.scenario.records import digest, to_record
from relay_env.evaluations.benchmark.agent_names import BASELINES
from relay_env.evaluations.benchmark.agent_specs import AgentSpec, built_in_spec, users_labels
from relay_env.evaluations.benchmark.stored import StoredRow
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.evaluations.benchmark.task import RelayTask, Task
from relay_env.support.cautions import caution, collecting
from relay_env.support.checks import check_choice
from relay_env.support.extras import install_hint, is_installed
from relay_env.support.option_text import format_value

MAX_SCENARIOS = 10_000
REFERENCE = "oam"  # Always played or stored, for the paired difference.
EVERY_PRESET = "all"


@dataclass(frozen=True)
class Setting:
    """One scenario of a benchmark."""

    env_id: str
    options: dict[str, Any]  # as played, with any trace in memory, so that workers need no files
    record: dict[str, Any]  # as stored
    cautions: tuple[str, ...]  # from reading its files, which is not repeated
    is_sequential: bool  # as in `Task`

    @property
    def name(self) -> str:
        """What the tables call it."""
        return str(self.record["name"])

    def make_task(self) -> Task:
        """Make the environment. Scores come from `info`, and need the ceiling."""
        for message in self.cautions:
            caution(message)
        return RelayTask(preset_options(self.env_id, {**self.options, "ceiling": True}))


def list_settings(
    env_ids: str | Sequence[str], options: dict[str, Any], sweep: Mapping[str, Any]
) -> tuple[list[Setting], list[str]]:
    """Give each ID at each point of the grid, and under "all" a note on each preset that the options do not fit."""
    ids: Sequence[Any] = env_ids if isinstance(env_ids, list | tuple) else [env_ids]
    if env_ids == EVERY_PRESET:
        ids = list(PRESETS)
    if not isinstance(sweep, Mapping) or not ids:
        raise ValueError("A benchmark needs an environment, and a sweep that maps options to lists of values.")
    for name, values in sweep.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise ValueError(f"The sweep needs a list of values for {name}, not {values!r}.")
        if name in options:
            raise ValueError(f"{name} is both set and swept. Drop one of them.")
    if len(ids) * math.prod(map(len, sweep.values())) > MAX_SCENARIOS:
        raise ValueError(f"The sweep has more than {MAX_SCENARIOS:,} points. Split it.")
    settings = []
    notes = []
    refusals: Counter[int] = Counter()  # By the point's place in the grid.
    for env_id, (place, point) in itertools.product(ids, enumerate(combinations(sweep))):
        try:
            settings.append(_setting(plain_id(env_id), options, point))
        except ValueError as error:
            refusals[place] += 1
            if env_ids != EVERY_PRESET:
                raise
            if refusals[place] == len(ids):  # No preset takes these options, and the first one's error is the plainest.
                _setting(ids[0], options, point)
            where = " ".join([env_id, *(f"{name}={format_value(to_record(value))}" for name, value in point.items())])
            notes.append(f"{where} is left out, since the options do not fit it: {error}")
    if len({setting.name for setting in settings}) < len(settings):
        raise ValueError("The sweep names one scenario twice. Drop the repeated value.")
    return settings, notes


def suite_settings(name: str) -> list[Setting]:
    """Give a suite's scenarios."""
    check_choice("suite", name, SUITES)
    return [_setting(env_id, options, {}) for env_id, options in SUITES[name].scenarios]


def _setting(env_id: str, fixed: dict[str, Any], point: dict[str, Any]) -> Setting:
    options = {**dict(sorted(fixed.items())), **point}
    with collecting() as cautions:
        scenario = preset_scenario(env_id, options)
    stored = to_record(options)
    for key in ("n_relays", "n_subchannels"):  # The environment lets a default give way, which would mislabel a row.
        if options.get(key, getattr(scenario, key)) != getattr(scenario, key):
            raise ValueError(f"{key} would have no effect, since another option sets that size. Drop it.")
    if "doppler" in point and not scenario.uses_fading_model:
        raise ValueError("doppler does not change a trace or a channel_model, so it cannot be swept with one.")
    harvest = scenario.energy.harvest_trace
    if harvest is not None and not isinstance(stored["harvest"], str):  # Its numbers would fill every table.
        stored["harvest"] = to_record(np.asarray(harvest, float), as_digest=True)
    name = " ".join([env_id, *(f"{key}={format_value(value)}" for key, value in stored.items())])
    record = {"name": name, "env_id": env_id, "options": stored, "swept": list(point)}
    if scenario.replayed is not None:
        options = {**options, "trace": scenario.replayed, "trace_options": None}
        record["trace_digest"] = digest(scenario.replayed)
        whole = scenario.n_blocks == math.prod(scenario.replayed.batch_shape)
        record["one_window"] = whole or scenario.origin.trace_start is not None
    if harvest is not None:
        options = {**options, "harvest": np.asarray(harvest, float)}
        record["harvest_digest"] = digest(options["harvest"])
    return Setting(env_id, options, record, tuple(cautions), scenario.is_sequential)


def omissions(settings: Sequence[Setting], specs: Sequence[AgentSpec]) -> list[str]:
    """Say where "baselines" leaves a shipped policy out, for want of torch or of training there."""
    names = [spec.source for spec in specs if spec.kind == "built-in"]
    unnamed = [name for name in SHIPPED_AGENTS if name not in names]
    if BASELINES not in names or not unnamed:
        return []
    shipped = [
        (setting.name, agent, differences)
        for setting in settings
        for agent, differences in setting.make_task().shipped_agents().items()
        if agent in unnamed
    ]
    if not is_installed("torch"):
        missing = [name for name in unnamed if any(agent == name for _, agent, _ in shipped)]
        return [f"With torch, {' and '.join(missing)} would play too. {install_hint('train')}"] if missing else []
    return [
        f"{agent} is left out of {name}. It was trained with {differences}. Name it in the agents to play it anyway."
        for name, agent, differences in shipped
        if differences
    ]


def list_cells(
    settings: Sequence[Setting], specs: Sequence[AgentSpec], stored: Sequence[StoredRow]
) -> list[tuple[int, AgentSpec]]:
    """Pair each scenario with the agents that play it, and refuse one of ours that can play none.

    Trying each also compiles what it needs, before any worker starts or any clock runs.
    """
    reference = built_in_spec(REFERENCE, users_labels(specs))
    cells = []
    refusals: dict[str, UnsuitedError] = {}
    suited: set[str] = set()
    compiled: set[tuple[str, str]] = set()
    for index, setting in enumerate(settings):
        task = setting.make_task()
        has_reference = any((row["scenario"], row["agent"]) == (setting.name, reference.name) for row in stored)
        for spec in _players(specs if has_reference else (*specs, reference), task):
            try:
                policy = spec.policy(task.env, seed=0, isolate=False) if spec.kind in ("built-in", "stored") else None
                suited.add(spec.name)
                if policy and (setting.env_id, spec.name) not in compiled:
                    compiled.add((setting.env_id, spec.name))
                    action, _ = policy(task.begin(seed=0), None, None)
                    task.env.step(action)
            except UnsuitedError as error:
                refusals[spec.name] = error
                if spec.kind == "built-in":
                    continue
            cells.append((index, spec))
    for name in refusals.keys() - suited:
        raise refusals[name]
    return cells


def _players(specs: Sequence[AgentSpec], task: Task) -> list[AgentSpec]:
    """Give each agent once, with the baselines that apply in place of "baselines"."""
    by_name: dict[str, AgentSpec] = {}
    for spec in specs:
        if spec.kind == "built-in" and spec.source == BASELINES:
            baselines = (built_in_spec(name, users_labels(specs)) for name in task.baselines())
            by_name |= {each.name: each for each in baselines}
        else:
            by_name[spec.name] = spec
    return list(by_name.values())
