"""The results folder. Each cell is written whole as it ends, so a kill loses only the cells under way.

results.json          format version, scenarios, seeds, agents, package versions, the list of cells, and stored rows
cells/KEY.csv         a row for each block
cells/KEY.error.txt   in its place, if the cell failed
cells/KEY.marks.txt   beside it, if the scores may mislead: a reason on each line. Format version 1 has none.
cells/KEY.plan.txt    for one cell of each scenario: the mean spectral efficiency of the oracle's plans. Likewise.
"""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relay_env.evaluations.benchmark.cells import COLUMNS, Outcome
from relay_env.evaluations.benchmark.stored import is_stored_row
from relay_env.support.storage import is_vacant, read_record, write_record, write_text

FORMAT_VERSION = 2
_KEYS = {"scenarios": list, "cells": list, "agents": dict, "versions": dict, "episodes": int, "seed": int}


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read results.json."""
    path = folder / "results.json"
    manifest = read_record(path, "results", FORMAT_VERSION, _KEYS)
    with contextlib.suppress(KeyError, TypeError):
        scenarios = manifest["scenarios"]
        notes = manifest.setdefault("left_out", [])  # Format version 1 has none.
        whole = all(map(_is_scenario, scenarios)) and all(_is_cell(cell, len(scenarios)) for cell in manifest["cells"])
        names = [scenario["name"] for scenario in scenarios]
        whole &= all(is_stored_row(row, names, manifest["episodes"]) for row in manifest.setdefault("stored", []))
        if whole and all(isinstance(note, str) for note in notes):
            return manifest
    raise ValueError(f"{path} is damaged: its scenarios or cells are incomplete. Restore it from a copy.")


def _is_scenario(entry: Any) -> bool:
    kinds = {"name": str, "env_id": str, "options": dict, "swept": list}
    return all(type(entry[key]) is kind for key, kind in kinds.items()) and set(entry["swept"]) <= set(entry["options"])


def _is_cell(entry: Any, n_scenarios: int) -> bool:
    kinds = {"key": str, "agent": str, "scenario": int, "n_blocks": int}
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
        manifest = {**manifest, "versions": earlier["versions"] | manifest["versions"]}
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
        "agents": manifest["cells"],
        **{f"code or weights of {name}": manifest["agents"].get(name) for name in scored},
        **{f"{name} version": version for name, version in manifest["versions"].items()},
    }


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
        write_text(folder / "cells" / f"{outcome.key}.csv", outcome.scores.to_csv(index=False, lineterminator="\n"))
        failure.unlink(missing_ok=True)


def read_outcome(folder: Path, key: str, n_rows: int) -> Outcome:
    """Read a cell's scores or its error."""
    path = folder / "cells" / f"{key}.csv"
    failure = folder / "cells" / f"{key}.error.txt"
    if not path.is_file():
        unplayed = "Not played yet. Run the benchmark again with this output folder."
        return Outcome(key, None, failure.read_text("utf-8", "replace") if failure.is_file() else unplayed)
    try:
        text = pd.read_csv(path, dtype=object, nrows=n_rows + 1)  # pandas 2 would round the numbers' last digit.
        if tuple(text.columns) != COLUMNS or len(text) != n_rows:
            raise ValueError(f"it should have {n_rows} rows of {', '.join(COLUMNS)}")
        scores = text.astype({name: "int64" if name in ("seed", "block") else "float64" for name in COLUMNS})
        if not np.isfinite(scores.drop(columns="episode_ceiling").to_numpy()).all():
            raise ValueError("a score is missing")
    except (OverflowError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}. Move it away and run the benchmark again.") from None
    marks = folder / "cells" / f"{key}.marks.txt"
    cautions = marks.read_text("utf-8", "replace").splitlines() if marks.is_file() else []
    return Outcome(key, scores, cautions=tuple(cautions), planned=_read_plan(folder / "cells" / f"{key}.plan.txt"))


def _read_plan(path: Path) -> float | None:
    if not path.is_file():
        return None
    with contextlib.suppress(ValueError):
        if 0.0 <= (planned := float(path.read_text("utf-8", "replace"))) < np.inf:
            return planned
    raise ValueError(f"{path} is damaged: it should hold one rate. Move its cell away and run the benchmark again.")
