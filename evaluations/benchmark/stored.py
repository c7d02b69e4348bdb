"""The baselines' scores on a suite's seeds, which come with the package so that a user need play only their own agent.

A row has each episode's mean spectral efficiency and mean ceiling. Rows are copied into results.json, so that results
stay whole when later versions ship other scores.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from relay_env.support.storage import read_record, write_record

FORMAT_VERSION = 1
_FILE = Path(__file__).parent / "scores" / "core.json"
_SUITES = ("core-v2", "core-v3")  # The later holds the earlier, so one file serves both.
# A row with several users has these for each seed too.
SERVICE = ("arrived", "dropped", "delivered", "waited", "fairness")
StoredRow = dict[str, Any]  # `scenario` and `agent` by name, and `earned` and `ceiling` with a number for each seed.


def stored_rows(suite: str | None, scenarios: Sequence[str], seeds: range) -> list[StoredRow]:
    """Give the rows that are stored for these scenarios of a suite, if it has any."""
    return [row for row in _record(suite, seeds).get("rows", ()) if row["scenario"] in scenarios]


def stored_causal(suite: str | None, scenarios: Sequence[str], seeds: range) -> dict[str, list[float]]:
    """Give the causal ceiling for each seed, by those of the scenarios that have one stored."""
    return {name: values for name, values in _record(suite, seeds).get("causal", {}).items() if name in scenarios}


def _record(suite: str | None, seeds: range) -> dict[str, Any]:
    if suite not in _SUITES:
        return {}
    record = read_record(_FILE, "scores", FORMAT_VERSION, {"rows": list, "seed": int, "episodes": int})
    return record if seeds == range(record["seed"], record["seed"] + record["episodes"]) else {}


def is_column(numbers: Any, n_episodes: int) -> bool:
    """Say whether a list from a file has a number for each episode."""
    return len(numbers) == n_episodes and all(type(each) is float for each in numbers)


def is_stored_row(row: Any, scenarios: Sequence[str], n_episodes: int) -> bool:
    """Say whether a row from a file is whole."""
    names = ("earned", "ceiling", *(SERVICE if "arrived" in row else ()))
    numbers = all(is_column(row[name], n_episodes) for name in names)
    return numbers and row["scenario"] in scenarios and isinstance(row["agent"], str)


def write_stored(settings: dict[str, Any], rows: list[StoredRow], causal: dict[str, list[float]]) -> None:
    """Replace the stored scores, with those of a benchmark that had these `settings`."""
    about = {name: settings[name] for name in ("suite", "seed", "episodes", "versions")}
    write_record(_FILE, "scores", FORMAT_VERSION, {**about, "rows": rows, "causal": causal})
