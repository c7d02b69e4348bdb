"""Check that the runs of a pooled row are independent, finished runs of one method, and mark the row if not."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from relay_env.agents.learned.storage.policy_files import read_arrays
from relay_env.agents.learned.storage.run_records import holds_seeds, last_step, read_run, read_seeds
from relay_env.evaluations.players.reach import reach_digest
from relay_env.evaluations.players.specs import AgentSpec
from relay_env.support.option_text import format_value

_NOT_OF_THE_METHOD = ("seed", "checkpoint_steps", "options")


class _Run(NamedTuple):
    """What is known of how one agent was trained."""

    spec: AgentSpec
    settings: dict[str, Any]  # all that makes the method
    weights: str | None = None  # their digest
    seed: int | None = None
    progress: str = ""  # how far it got, if it is unfinished


class Pools(NamedTuple):
    """The agents that enter a benchmark, and what to say of their rows."""

    specs: list[AgentSpec]  # with each run once
    marks: dict[str, list[str]]  # by the row's name
    notes: list[str]


def check_pools(specs: Sequence[AgentSpec]) -> Pools:
    """Count each trained run once, and give the reasons why a row may mislead."""
    pools = Pools([], {}, [])
    for name, members in itertools.groupby(specs, key=lambda spec: spec.name):
        runs = list(map(_run_of, members))
        if len(runs) == 1:
            pools.specs.append(runs[0].spec)
            pools.notes.extend(_unfinished(runs))
            continue
        distinct, repeats = _without_repeats(runs)
        pools.specs.extend(replace(run.spec, run=place) for place, run in enumerate(distinct))
        if marks := repeats + (_mixed(name, distinct) or _with_one_seed(distinct)) + _unfinished(distinct):
            pools.marks[name] = marks
    return pools


def _run_of(spec: AgentSpec) -> _Run:
    if spec.kind == "built-in":
        return _Run(spec, {"method": spec.identity()})
    if (model := spec.model()) is not None:
        network = getattr(model.predictor, "policy", model.predictor)
        weights = reach_digest([network.state_dict(), model.wrappers.steps if model.wrappers else []])
        return _Run(spec, {"method": "a model of Stable-Baselines3", **model.settings}, weights)
    if (folder := spec.folder) is None:
        return _Run(spec, {"method": "your own code"})
    run = _Run(spec, {"method": "relay-env train"}, reach_digest(read_arrays(folder / "policy.npz")))
    with contextlib.suppress(KeyError, TypeError, ValueError):  # A policy plays without its run.json.
        record = read_run(folder)
        settings = record["settings"]
        method = {name: value for name, value in settings.items() if name not in _NOT_OF_THE_METHOD}
        wanted = max(settings["steps"], read_seeds(folder.parent)["steps"] if holds_seeds(folder.parent) else 0)
        played = last_step(folder) or record.get("steps_played", wanted)
        progress = f"{played:,} of its {wanted:,} steps" if played < wanted else ""
        method["options"] = dict(sorted(settings["options"].items()))
        return _Run(spec, run.settings | method, run.weights, settings["seed"], progress)
    return run


def _without_repeats(runs: Sequence[_Run]) -> tuple[list[_Run], list[str]]:
    first: dict[Any, _Run] = {}
    marks = []
    for place, run in enumerate(runs):
        original = first.setdefault(run.weights or place, run)
        if original is not run:
            marks.append(
                f"{run.spec.origin} is the same run as {original.spec.origin}, since it has the same weights. It "
                "counts only once. Train each run with a seed of its own."
            )
    return list(first.values()), list(dict.fromkeys(marks))


def _mixed(name: str, runs: Sequence[_Run]) -> list[str]:
    for one, other in itertools.pairwise(runs):
        for setting in (key for key in one.settings if key in other.settings):
            values = [format_value(run.settings[setting]) for run in (one, other)]
            if one.settings[setting] != other.settings[setting]:
                return [
                    f"This row pools different methods or settings: {setting} is {values[0]} for {one.spec.origin}, "
                    f"and {values[1]} for {other.spec.origin}. For a row each, write --agents "
                    f"{name}={one.spec.origin} {other.spec.origin} with a space, or in Python give each its own name."
                ]
    return []


def _with_one_seed(runs: Sequence[_Run]) -> list[str]:
    return [
        f"{one.spec.origin} and {other.spec.origin} were trained with the same seed, so they are not independent runs."
        for one, other in itertools.combinations(runs, 2)
        if one.seed is not None and one.seed == other.seed
    ][:1]


def _unfinished(runs: Sequence[_Run]) -> list[str]:
    return [
        f"{run.spec.origin} is unfinished: it has played {run.progress}. To finish it, run relay-env train --resume "
        f"{run.spec.origin}"
        for run in runs
        if run.progress
    ]
