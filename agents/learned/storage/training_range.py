"""The scenarios that a stored policy was trained on. Reading them needs no torch."""

import contextlib
import shlex
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from relay_env.agents.learned.storage.run_records import read_run
from relay_env.cautions import MisleadingScoreWarning, OutsideTrainingWarning, ReusedDataWarning
from relay_env.envs.scenario.conditions import ConditionRange, conditions_of, departures, range_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.fingerprints import reused_traces
from relay_env.envs.scenario.presets import combinations, preset_scenario
from relay_env.envs.scenario.records import digest
from relay_env.support.cautions import collecting
from relay_env.support.option_text import parse_settings


def training_range(env_id: str, options: Mapping[str, Any], variants: Sequence[Mapping[str, Any]]) -> ConditionRange:
    """Give the conditions of a run that lays these variants over its options."""
    with collecting():  # The run itself has warned about its options.
        return range_of(preset_scenario(env_id, {**options, **variant}) for variant in variants)


def range_from_command(command: Any) -> ConditionRange | None:
    """Work out the range of a policy of format version 1, which holds only its command. Give None if that fails."""
    try:
        given: dict[str, list[str]] = {"--set": [], "--vary": []}
        for flag, value in pairwise(shlex.split(command or "")):
            given.setdefault(flag, []).append(value)
        options = parse_settings("--set", given["--set"])
        vary = parse_settings("--vary", given["--vary"], lists=True)
        # The trace or the object may be gone, so what they would tell is filled in afterwards.
        origin = {name: options.pop(name, None) for name in ("trace", "trace_options", "trace_start", "channel_model")}
        variants = combinations(vary) + [{}] * (float(given["--practice"][0]) < 1)
        found = training_range(given["--env"][0], options, variants)
        if origin["trace"] is not None:
            found |= {"trace": ["a trace"], "n_relays": [], "n_subchannels": []}
        if origin["channel_model"] is not None:
            found["channel_model"] = [origin["channel_model"]["object"]]
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return found


def outside_training(trained_on: ConditionRange, scenario: Scenario, ignored: Sequence[str] = ()) -> str:
    """Say how a scenario differs from those trained on. A longer episode ends as a short one does, and is fine."""
    long_enough = scenario.n_blocks >= min(trained_on.get("n_blocks", ()), default=0)
    if long_enough:
        ignored = [*ignored, "n_blocks"]
    return departures(scenario, trained_on, (name for name in conditions_of(scenario) if name not in ignored))


def training_warnings(
    trained_on: ConditionRange | None, reused: Iterable[str], scenario: Scenario
) -> list[MisleadingScoreWarning]:
    """Give the reasons why a policy's score may mislead. `reused` are the options that replay its training data."""
    unknown = "The policy does not record the scenarios that it was trained on, so it may be playing outside them."
    outside = as_warnings(outside_training(trained_on, scenario)) if trained_on else [OutsideTrainingWarning(unknown)]
    advice = "Train with split='train' in {0}_options, and score with split='test'."
    reuse = ("The policy was trained on this very {0}, or on a part of it. ") + advice
    return [*outside, *(ReusedDataWarning(reuse.format(option)) for option in reused)]


def as_warnings(differences: str) -> list[MisleadingScoreWarning]:
    """Make a warning of `outside_training`'s text, if there is any."""
    message = f"The policy plays outside its training, which had {differences}."
    return [OutsideTrainingWarning(message)] if differences else []


def whole_harvest_of(folder: Path) -> str | None:
    """Give the digest of the harvest that a run trained on, if it took no split. Version 1.1 kept no fingerprints."""
    with contextlib.suppress(AttributeError, KeyError, ValueError):
        run = read_run(folder)
        return None if run["settings"]["options"].get("harvest_options") else run.get("harvest_digest")
    return None


def policy_warnings(
    description: Mapping[str, Any], whole_harvest: str | None, scenario: Scenario
) -> list[MisleadingScoreWarning]:
    """Give the `training_warnings` of a stored policy. `whole_harvest` is from `whole_harvest_of`."""
    reused = reused_traces(description.get("fingerprints"), scenario)
    record = scenario.energy.arrivals.recording
    if whole_harvest and record is not None and digest(record.values) == whole_harvest:
        reused = ["harvest"]
    return training_warnings(description["trained_on"], reused, scenario)
