"""The results folder. Each cell is written whole as it ends, so a kill loses only the cells under way.

results.json          format version, scenarios, seeds, agents, package versions, the list of cells, and stored rows
cells/KEY.csv         a row for each block
cells/KEY.error.txt   in its place, if the cell failed
cells/KEY.marks.txt   beside it, if the scores may mislead: a reason on each line. Format version 1 has none.
cells/KEY.plan.txt    for one cell of each scenario: the mean spectral efficiency of the oracle's plans. Likewise.
cells/KEY.episode.csv the first episode, battery by battery. Format version 3 added it, and the next.
cells/KEY.oracle.csv  for one cell of each sequential scenario: the same of the oracle's plan
cells/KEY.causal.csv  for such a cell, if it was asked for: each episode's causal ceiling
"""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relay_env.evaluations.benchmark.cells import COLUMNS, OPTIONAL_COLUMNS, Outcome
from relay_env.evaluations.benchmark.stored import is_column, is_stored_row
from relay_env.evaluations.players.curves import is_curve
from relay_env.support.storage import is_vacant, read_record, write_record, write_text

FORMAT_VERSION = 3
_KEYS = {"scenarios": list, "cells": list, "agents": dict, "versions": dict, "episodes": int, "seed": int}


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read results.json."""
    path = folder / "results.json"
    manifest = read_record(path, "results", FORMAT_VERSION, _KEYS)
    with contextlib.suppress(AttributeError, KeyError, TypeError):
        scenarios = manifest["scenarios"]
        notes = manifest.setdefault("left_out", [])  # Format version 1 has none.
        for cell in manifest["cells"]:  # Format version 3 added these.
            cell |= {"run": cell.get("run", 0), "controls": cell.get("controls")}
        wrapper, runs = manifest.setdefault("wrapper", None), manifest.setdefault("runs", {})
        whole = all(map(_is_scenario, scenarios)) and all(_is_cell(cell, len(scenarios)) for cell in manifest["cells"])
        names = [scenario["name"] for scenario in scenarios]
        whole &= all(is_stored_row(row, names, manifest["episodes"]) for row in manifest.setdefault("stored", []))
        whole &= all(0 <= cell["run"] < len(runs.get(cell["agent"], [None])) for cell in manifest["cells"])
        whole &= all(pool and all(map(is_curve, pool)) for pool in manifest.setdefault("curves", {}).values())
        causal = manifest.setdefault("stored_causal", {})
        whole &= all(name in names and is_column(each, manifest["episodes"]) for name, each in causal.items())
        pool_marks = manifest.setdefault("pool_marks", {}).values()
        whole &= all(isinstance(marks, list) and all(isinstance(mark, str) for mark in marks) for marks in pool_marks)
        whole &= all(isinstance(digests, list) for digests in manifest.setdefault("reach", {}).values())
        whole &= wrapper is None or isinstance(wrapper["name"], str)
        if whole and all(isinstance(note, str) for note in notes):
            return manifest
    raise ValueError(f"{path} is damaged: its scenarios or cells are incomplete. Restore it from a copy.")


def _is_scenario(entry: Any) -> bool:
    kinds = {"name": str, "env_id": str, "options": dict, "swept": list}
    return all(type(entry[key]) is kind for key, kind in kinds.items()) and set(entry["swept"]) <= set(entry["options"])


def _is_cell(entry: Any, n_scenarios: int) -> bool:
    kinds = {"key": str, "agent": str, "scenario": int, "n_blocks": int, "run": int}
    typed = all(type(entry[key]) is kind for key, kind in kinds.items())
    return typed and entry["key"].isdigit() and 0 <= entry["scenario"] < n_scenarios


def claim(folder: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    """Begin in a vacant folder, or take up one that was begun with the same settings. Return the manifest as stored."""
    if not is_vacant(folder):
        if not (folder / "results.json").is_file():
            raise ValueError(f"{folder} is taken by something else. Choose a new or empty folder.")
        earlier = read_manifest(folder)
        scored = {cell["agent"] for cell in earlier["cells"] if is_scored(folder, cell["key"])}
        before, now = _settings(earlier, scored), _settings(manifest, scored)
        differences = [name for name in now if before.get(name, now[name]) != now[name]]
        differences += _changed_code(earlier, manifest, scored)
        known = {
            name: earlier["reach"][name]
            for name, (digest,) in manifest["reach"].items()
            if digest in earlier["reach"].get(name, ())
        }
        manifest = {
            **manifest,
            "versions": earlier["versions"] | manifest["versions"],
            "reach": manifest["reach"] | known,
        }
        if "worker_versions" in earlier:
            manifest["worker_versions"] = earlier["worker_versions"]
        if differences:
            raise ValueError(
                f"{folder} holds results made with other settings: they differ in the {differences[0]}. "
                "Choose another output folder. Its results.json lists what it was made with."
            )
    write_manifest(folder, manifest)
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Write results.json."""
    write_record(folder / "results.json", "results", FORMAT_VERSION, manifest)


def note_worker(manifest: dict[str, Any], outcome: Outcome) -> bool:
    """Add the package versions of the worker that played a cell, and say whether they were new."""
    if outcome.worker_versions is None or outcome.worker_versions in manifest.get("worker_versions", []):
        return False
    manifest.setdefault("worker_versions", []).append(outcome.worker_versions)
    return True


def _settings(manifest: dict[str, Any], scored: set[str]) -> dict[str, Any]:
    """Name all that must stay the same. An agent with no scores yet may change, so a failed one can be mended."""
    return {
        **{name: manifest[name] for name in ("scenarios", "episodes", "seed")},
        "wrapper": manifest["wrapper"] if scored else None,
        "causal ceiling": manifest.get("causal_ceiling", False),
        "agents": manifest["cells"],
        **{reach_of_agent(name): manifest["agents"].get(name) for name in scored},
        **{f"{name} version": version for name, version in manifest["versions"].items()},
    }


def _changed_code(earlier: dict[str, Any], now: dict[str, Any], scored: set[str]) -> list[str]:
    """Name the user's code that scores were made with, and that reaches other values than it did then."""
    unscored = {reach_of_agent(cell["agent"]) for cell in earlier["cells"] if cell["agent"] not in scored}
    used = [name for name in now["reach"] if scored and name not in unscored and name in earlier["reach"]]
    return [name for name in used if now["reach"][name][0] not in earlier["reach"][name]]


def reach_of_agent(label: str) -> str:
    """Name an agent's entry under "reach" in results.json."""
    return f"code or weights of {label}"


def is_scored(folder: Path, key: str) -> bool:
    """Say whether a cell has ended well."""
    return (folder / "cells" / f"{key}.csv").is_file()


def write_outcome(folder: Path, outcome: Outcome) -> None:
    """Store a cell's scores or its error."""
    failure = folder / "cells" / f"{outcome.key}.error.txt"
    if outcome.scores is None:
        write_text(failure, (outcome.error or "").encode(errors="replace").decode())
    else:
        marks = folder / "cells" / f"{outcome.key}.marks.txt"
        marks.unlink(missing_ok=True)
        if outcome.cautions:  # First, so that a kill cannot leave the scores without them.
            write_text(marks, "".join(f"{' '.join(message.split())}\n" for message in outcome.cautions))
        if outcome.planned is not None:
            write_text(folder / "cells" / f"{outcome.key}.plan.txt", f"{outcome.planned!r}\n")
        frames = {
            ".episode": outcome.first_episode,
            ".oracle": outcome.oracles_episode,
            ".causal": outcome.causal,
            "": outcome.scores,
        }
        for kind, frame in frames.items():
            if frame is not None:
                write_text(
                    folder / "cells" / f"{outcome.key}{kind}.csv", frame.to_csv(index=False, lineterminator="\n")
                )
        failure.unlink(missing_ok=True)


def read_outcome(folder: Path, key: str, n_episodes: int, n_blocks: int) -> Outcome:
    """Read a cell's scores or its error."""
    path = folder / "cells" / f"{key}.csv"
    failure = folder / "cells" / f"{key}.error.txt"
    if not path.is_file():
        unplayed = "Not played yet. Run the benchmark again with this output folder."
        return Outcome(key, None, failure.read_text("utf-8", "replace") if failure.is_file() else unplayed)
    scores = _read_numbers(path, n_episodes * n_blocks, COLUMNS, OPTIONAL_COLUMNS)
    marks = folder / "cells" / f"{key}.marks.txt"
    cautions = marks.read_text("utf-8", "replace").splitlines() if marks.is_file() else []
    first_episode, oracles_episode = (
        _read_numbers(each, n_blocks, ("spectral_efficiency",)) if each.is_file() else None
        for each in (path.with_suffix(".episode.csv"), path.with_suffix(".oracle.csv"))
    )
    planned = _read_plan(folder / "cells" / f"{key}.plan.txt")
    bounds = path.with_suffix(".causal.csv")
    causal = _read_numbers(bounds, n_episodes, ("causal_ceiling",)) if bounds.is_file() else None
    return Outcome(key, scores, None, tuple(cautions), planned, first_episode, oracles_episode, causal)


def _read_numbers(
    path: Path, n_rows: int, first: tuple[str, ...], later: Collection[str] | None = None
) -> pd.DataFrame:
    """Read a table that has the `first` columns, and then only any of the `later` ones, if those are given."""
    try:
        text = pd.read_csv(path, dtype=object, nrows=n_rows + 1)  # pandas 2 would round the numbers' last digit.
        others = set(text.columns[len(first) :])
        if tuple(text.columns[: len(first)]) != first or len(text) != n_rows or others - set(later or others):
            raise ValueError(f"it should have {n_rows} rows of {', '.join(first)}")
        numbers = text.astype({name: "int64" if name in ("seed", "block") else "float64" for name in text})
        if not np.isfinite(numbers.drop(columns="episode_ceiling", errors="ignore").to_numpy()).all():
            raise ValueError("a score is missing")
    except (OverflowError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}. Move its cell away and run the benchmark again.") from None
    return numbers


def _read_plan(path: Path) -> float | None:
    if not path.is_file():
        return None
    with contextlib.suppress(ValueError):
        if 0.0 <= (planned := float(path.read_text("utf-8", "replace"))) < np.inf:
            return planned
    raise ValueError(f"{path} is damaged: it should hold one rate. Move its cell away and run the benchmark again.")
