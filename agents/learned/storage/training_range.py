"""The scenarios that a stored policy was trained on. Reading them needs no torch."""

import contextlib
import shlex
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from relay_env.agents.learned.storage.run_records import read_run
from relay_env.envs.scenario.conditions import ConditionRange, conditions_of, departures, range_of
from relay_env.envs.scenario.fingerprints import doubt_about_reuse, reuse_of
from relay_env.envs.scenario.presets import combinations
from relay_env.envs.scenario.records import digest
from relay_env.families import AnyScenario, any_scenario
from relay_env.support.cautions import collecting
from relay_env.support.option_text import parse_settings


def training_range(env_id: str, options: Mapping[str, Any], variants: Sequence[Mapping[str, Any]]) -> ConditionRange:
    """Give the conditions of a run that lays these variants over its options."""
    with collecting():  # The run itself has warned about its options.
        return range_of(any_scenario(env_id, {**options, **variant}) for variant in variants)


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


def outside_training(trained_on: ConditionRange, scenario: AnyScenario, ignored: Sequence[str] = ()) -> str:
    """Say how a scenario differs from those trained on. A longer episode ends as a short one does, and is fine."""
    long_enough = scenario.n_blocks >= min(trained_on.get("n_blocks", ()), default=0)
    if long_enough:
        ignored = [*ignored, "n_blocks"]
    return departures(scenario, trained_on, (name for name in conditions_of(scenario) if name not in ignored))


def doubt_about_training(trained_on: ConditionRange | None, scenario: AnyScenario) -> str:
    """Say why a policy may not hold up in a scenario. The text is empty if it was trained there."""
    if trained_on is None:
        return "The policy does not record the scenarios that it was trained on, so it may be playing outside them."
    return doubt_from(outside_training(trained_on, scenario))


def doubt_from(differences: str) -> str:
    """Make a sentence of `outside_training`'s text, or leave it empty."""
    return differences and f"The policy plays outside its training, which had {differences}."


def whole_harvest_of(folder: Path) -> str | None:
    """Give the digest of the harvest that a run trained on, if it took no split. Version 1.1 kept no fingerprints."""
    with contextlib.suppress(AttributeError, KeyError, ValueError):
        run = read_run(folder)
        return None if run["settings"]["options"].get("harvest_options") else run.get("harvest_digest")
    return None


def doubt_about_policy(description: Mapping[str, Any], whole_harvest: str | None, scenario: AnyScenario) -> str:
    """Say why a stored policy's score in a scenario may mislead: it lies outside its training, or repeats it."""
    reuse = doubt_about_reuse(description.get("fingerprints"), scenario)
    record = scenario.arrivals.recording
    if whole_harvest and record is not None and digest(record.values) == whole_harvest:
        reuse = reuse_of("harvest")
    return " ".join(filter(None, (doubt_about_training(description["trained_on"], scenario), reuse)))
