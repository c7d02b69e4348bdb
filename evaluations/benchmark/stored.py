"""The baselines' scores on a suite's seeds, which come with the package so that a user need play only their own agent.

A row has each episode's mean spectral efficiency and mean ceiling. Rows are copied into results.json, so that results
stay whole when later versions ship other scores.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from relay_env.support.storage import read_record, write_record

FORMAT_VERSION = 1
FOLDER = Path(__file__).parent / "scores"
StoredRow = dict[str, Any]  # `scenario` and `agent` by name, and `earned` and `ceiling` with a number for each seed.


def stored_rows(suite: str | None, scenarios: Sequence[str], seeds: range) -> list[StoredRow]:
    """Give the rows that are stored for these scenarios of a suite, if it has any."""
    return [row for row in _record(suite, seeds).get("rows", ()) if row["scenario"] in scenarios]


def stored_causal(suite: str | None, scenarios: Sequence[str], seeds: range) -> dict[str, list[float]]:
    """Give the causal ceiling for each seed, by those of the scenarios that have one stored."""
    return {name: values for name, values in _record(suite, seeds).get("causal", {}).items() if name in scenarios}


def _record(suite: str | None, seeds: range) -> dict[str, Any]:
    path = FOLDER / f"{suite}.json"
    if suite is None or not path.is_file():
        return {}
    record = read_record(path, "scores", FORMAT_VERSION, {"rows": list, "seed": int, "episodes": int})
    return record if seeds == range(record["seed"], record["seed"] + record["episodes"]) else {}


def is_column(numbers: Any, n_episodes: int) -> bool:
    """Say whether a list from a file has a number for each episode."""
    return len(numbers) == n_episodes and all(type(each) is float for each in numbers)


def is_stored_row(row: Any, scenarios: Sequence[str], n_episodes: int) -> bool:
    """Say whether a row from a file is whole."""
    numbers = is_column(row["earned"], n_episodes) and is_column(row["ceiling"], n_episodes)
    return numbers and row["scenario"] in scenarios and isinstance(row["agent"], str)


def write_stored(settings: dict[str, Any], rows: list[StoredRow], causal: dict[str, list[float]]) -> None:
    """Replace a suite's stored scores, with those of a benchmark that had these `settings`."""
    about = {name: settings[name] for name in ("suite", "seed", "episodes", "versions")}
    write_record(
        FOLDER / f"{settings['suite']}.json", "scores", FORMAT_VERSION, {**about, "rows": rows, "causal": causal}
    )
