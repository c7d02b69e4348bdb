"""The content of results.json, which is also `Results.settings`."""

import math
from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

from relay_env.evaluations.players.names import BUILT_IN
from relay_env.objectives import OBJECTIVES, Objective
from relay_env.support.storage import has_type

# The names of its `scenario` and its `agent`, and a list with a mean for each episode under each other key. Those are
# `earned`, `ceiling`, and any that the table's columns need.
StoredRow = dict[str, Any]


class ScenarioRecord(TypedDict):
    """One scenario. The optional keys describe its files."""

    name: str
    env_id: str
    options: dict[str, Any]
    swept: list[str]
    trace_digest: NotRequired[str]
    one_window: NotRequired[bool]  # whether every episode replays the same blocks of the trace
    traffic_digest: NotRequired[str]
    traffic_columns: NotRequired[list[str]]
    harvest_digest: NotRequired[str]
    harvest_columns: NotRequired[list[str]]
    harvest_mean: NotRequired[float]
    staggered: NotRequired[bool]  # whether each battery plays the harvest's one column from its own start
    mcs_rows: NotRequired[list[list[float]]]  # a user's own table of schemes


class CellRecord(TypedDict):
    """One run of one agent in one scenario."""

    key: str  # the stem of its files
    scenario: int  # a place in `scenarios`
    agent: str
    n_blocks: int
    run: int  # its place among the runs that are pooled under the agent's name
    controls: str | None  # the agent's own, where they are not the scenario's


class WrapperRecord(TypedDict):
    """The wrapper that every agent played behind."""

    name: str
    identity: str  # It changes with the wrapper's code.
    keeps_rewards: NotRequired[bool]  # whether it only splits a block's reward over several steps


class Curve(TypedDict):
    """A run's learning curve."""

    scenario: str
    controls: str
    episodes: int  # the number that was held out, or 0 if that is unknown
    steps: list[float]
    shares: list[float]  # of the ceiling, at each of the steps
    baselines: dict[str, float]  # their shares, by name


class Manifest(TypedDict):
    """All that a benchmark was made with. A dict that says nothing else is keyed by the agents' labels."""

    suite: str | None
    episodes: int
    seed: int
    wrapper: WrapperRecord | None
    scenarios: list[ScenarioRecord]
    cells: list[CellRecord]
    agents: dict[str, str]  # a text that changes when the agent does
    descriptions: dict[str, str]
    runs: dict[str, list[str]]  # how the user named each run of a pooled row
    untrained: list[str]  # the runs in which nothing was learned
    curves: dict[str, list[Curve]]
    pool_marks: dict[str, list[str]]  # why a pooled row may mislead
    reach: dict[str, list[str]]  # for each piece of the user's code, the digests that it has had
    left_out: list[str]  # notes, mostly on who did not play
    where_they_fit: list[str]  # the agents that are left out of a scenario in which they cannot begin
    causal_ceiling: bool  # whether that was asked for
    stored: list[StoredRow]
    stored_causal: dict[str, list[float]]  # by scenario
    versions: dict[str, str]  # by package
    worker_versions: list[dict[str, str]]
    processors: list[str]  # those that the cells were played and timed on
    threads: int  # for the solvers and for torch, in each cell
    jobs: int  # the most cells that were played at once on one machine, or 0 if that is unknown
    fixed_bits: dict[
        str, dict[str, int]
    ]  # where DOAM plays: by scenario, what a block costs some other built-in agents


def completed(record: Mapping[str, Any]) -> Manifest:
    """Give a manifest an empty value for each key that it lacks, as one from an earlier version does."""
    empty: dict[str, Any] = {"suite": None, "wrapper": None, "causal_ceiling": False, "threads": 1, "jobs": 0}
    empty |= {key: [] for key in ("untrained", "left_out", "where_they_fit", "stored", "worker_versions", "processors")}
    empty |= {
        key: {} for key in ("descriptions", "runs", "curves", "pool_marks", "reach", "stored_causal", "fixed_bits")
    }
    cells = [{**cell, "run": cell.get("run", 0), "controls": cell.get("controls")} for cell in record["cells"]]
    missing = {key: value for key, value in empty.items() if key not in record}
    return cast(Manifest, {**record, **missing, "cells": cells})


def is_whole(manifest: Manifest) -> bool:
    """Say whether a manifest from a file has the right types, and whether its parts fit together."""
    if not has_type(manifest, Manifest):
        return False
    names = [scenario["name"] for scenario in manifest["scenarios"]]

    def is_column(numbers: Any) -> bool:
        return has_type(numbers, list[float]) and len(numbers) == manifest["episodes"]

    def is_cell(cell: CellRecord) -> bool:
        n_runs = len(manifest["runs"].get(cell["agent"], [None]))
        return cell["key"].isdigit() and 0 <= cell["scenario"] < len(names) and 0 <= cell["run"] < n_runs

    def is_stored_row(row: StoredRow) -> bool:
        has_names = row.get("scenario") in names and isinstance(row.get("agent"), str)
        columns = row.keys() - {"scenario", "agent"} | {"earned", "ceiling"}
        return has_names and all(is_column(row.get(name)) for name in columns)

    return (
        all(set(scenario["swept"]) <= set(scenario["options"]) for scenario in manifest["scenarios"])
        and all(map(is_cell, manifest["cells"]))
        and all(map(is_stored_row, manifest["stored"]))
        and all(name in names and is_column(values) for name, values in manifest["stored_causal"].items())
        and all(pool and all(map(is_whole_curve, pool)) for pool in manifest["curves"].values())
    )


def is_whole_curve(curve: Curve) -> bool:
    """Say whether a curve has a share for each step, and only finite numbers."""
    numbers = (*curve["steps"], *curve["shares"], *curve["baselines"].values())
    return 0 < len(curve["steps"]) == len(curve["shares"]) and all(map(math.isfinite, numbers))


def built_ins_of(manifest: Manifest) -> dict[str, str]:
    """Give the name of the built-in agent behind each label of a benchmark that is not the user's own."""
    identities = {row["agent"]: row["agent"].replace(BUILT_IN, "") for row in manifest["stored"]}
    identities |= manifest["agents"]
    return {label: name for label, name in identities.items() if name == label.replace(BUILT_IN, "")}


def has_own_reward(manifest: Manifest) -> bool:
    """Say whether a benchmark's wrapper pays something else than the environment does. Agents are then ranked by it."""
    return manifest["wrapper"] is not None and not manifest["wrapper"].get("keeps_rewards")


def objective_of(manifest: Manifest, scenario: str) -> Objective:
    """Give the objective of a scenario, by its name."""
    (options,) = (each["options"] for each in manifest["scenarios"] if each["name"] == scenario)
    return OBJECTIVES[options.get("objective", Objective.name)]


def oracles_of(manifest: Manifest) -> list[str]:
    """Give the labels of the rows that are the built-in oracle, also where the user has given it another."""
    return [label for label, name in (built_ins_of(manifest) | manifest["agents"]).items() if name == "oracle"]
