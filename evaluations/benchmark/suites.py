"""The named suites: fixed scenarios and seeds, on which two papers can compare their numbers.

The baselines' scores on a suite's seeds come with the package, so that a user need play only their own agent. They are
copied into results.json, so that results stay whole when later versions ship other scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relay_env.envs.scenario.presets import ADAPTIVE_ID, DEFAULT_ID, USERS_ID
from relay_env.evaluations.benchmark.manifest import Manifest, StoredRow
from relay_env.support.storage import read_record, write_record

FORMAT_VERSION = 1
_FILE = Path(__file__).parent / "scores" / "core.json"
_WITH_STORED_SCORES = ("core-v2", "core-v3", "core-v4")  # Each holds the one before, so one file serves all.


@dataclass(frozen=True)
class Suite:
    """A released suite never changes: a new one gets a new name."""

    scenarios: Sequence[tuple[str, dict[str, Any]]]  # each an ID, and the options laid over it
    episodes: int
    seed: int  # of the first episode


_CORE_V1: Sequence[tuple[str, dict[str, Any]]] = (
    (DEFAULT_ID, {}),
    (DEFAULT_ID, {"snr_db": 0}),
    (DEFAULT_ID, {"snr_db": 0, "n_relays": 4, "n_subchannels": 64, "n_blocks": 10}),
    ("RelayOFDMDelayed-v0", {}),
    ("RelayOFDMBudget-v0", {}),
    ("RelayOFDMPerNode-v0", {}),
)
_CORE_V2 = (*_CORE_V1, ("RelayOFDMHarvest-v0", {}))
_CORE_V3 = (*_CORE_V2, (USERS_ID, {}))
SUITES = {
    "core-v1": Suite(_CORE_V1, episodes=50, seed=1_000_000),
    "core-v2": Suite(_CORE_V2, episodes=50, seed=1_000_000),
    "core-v3": Suite(_CORE_V3, episodes=50, seed=1_000_000),
    "core-v4": Suite((*_CORE_V3, (ADAPTIVE_ID, {})), episodes=50, seed=1_000_000),
}


def stored_rows(suite: str | None, scenarios: Sequence[str], seeds: range) -> list[StoredRow]:
    """Give the rows that are stored for these scenarios of a suite, if it has any."""
    return [row for row in _record(suite, seeds).get("rows", ()) if row["scenario"] in scenarios]


def stored_causal(suite: str | None, scenarios: Sequence[str], seeds: range) -> dict[str, list[float]]:
    """Give the causal ceiling for each seed, by those of the scenarios that have one stored."""
    return {name: values for name, values in _record(suite, seeds).get("causal", {}).items() if name in scenarios}


def _record(suite: str | None, seeds: range) -> dict[str, Any]:
    if suite not in _WITH_STORED_SCORES:
        return {}
    record = read_record(_FILE, "scores", FORMAT_VERSION, {"rows": list, "seed": int, "episodes": int})
    return record if seeds == range(record["seed"], record["seed"] + record["episodes"]) else {}


def write_stored(settings: Manifest, rows: list[StoredRow], causal: dict[str, list[float]]) -> None:
    """Replace the stored scores, with those of a benchmark that had these `settings`."""
    about = {name: dict(settings)[name] for name in ("suite", "seed", "episodes", "versions")}
    write_record(_FILE, "scores", FORMAT_VERSION, {**about, "rows": rows, "causal": causal})
