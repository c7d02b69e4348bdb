"""The results folder. Each cell is written whole as it ends, so a kill loses only the cells under way.

results.json          format version, scenarios, seeds, agents, package versions, and the list of cells
cells/KEY.csv         a row for each block
cells/KEY.error.txt   in its place, if the cell failed
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relay_env.evaluations.cells import COLUMNS, Outcome
from relay_env.storage import is_vacant, read_record, write_record, write_text

FORMAT_VERSION = 1
_KEYS = {"scenarios": list, "cells": list, "agents": dict, "versions": dict, "episodes": int, "seed": int}


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read results.json."""
    path = folder / "results.json"
    manifest = read_record(path, "results", FORMAT_VERSION, _KEYS)
    try:
        for scenario in manifest["scenarios"]:
            assert isinstance(scenario["name"], str) and isinstance(scenario["env_id"], str)
            assert all(name in scenario["options"].keys() for name in scenario["swept"])  # noqa: SIM118
        for cell in manifest["cells"]:
            assert re.fullmatch(r"\d+", cell["key"]) and isinstance(cell["agent"], str) and cell["n_blocks"] > 0
            assert type(cell["scenario"]) is int and 0 <= cell["scenario"] < len(manifest["scenarios"])
    except (AssertionError, AttributeError, KeyError, TypeError):
        raise ValueError(f"{path} is damaged: its scenarios or cells are incomplete. Restore it from a copy.") from None
    return manifest


def claim(folder: Path, manifest: dict[str, Any]) -> None:
    """Begin in a vacant folder, or take up one that was begun with the same settings."""
    if not is_vacant(folder):
        if not (folder / "results.json").is_file():
            raise ValueError(f"{folder} is taken by something else. Choose a new or empty folder.")
        earlier = read_manifest(folder)
        scored = {cell["agent"] for cell in earlier["cells"] if is_scored(folder, cell["key"])}
        differences = [name for name in ("scenarios", "episodes", "seed") if earlier[name] != manifest[name]]
        differences += ["agents"] * (earlier["cells"] != manifest["cells"] and not differences)
        differences += [
            f"code or weights of {name}"
            for name in scored
            if earlier["agents"].get(name) != manifest["agents"].get(name)
        ]
        differences += [
            f"{name} version"
            for name in ("relay-env", "numpy")
            if earlier["versions"].get(name) != manifest["versions"].get(name)
        ]
        if differences:
            raise ValueError(
                f"{folder} holds results made with other settings: they differ in the {differences[0]}. "
                "Choose another output folder, or repeat the settings in its results.json."
            )
    write_record(folder / "results.json", "results", FORMAT_VERSION, manifest)


def is_scored(folder: Path, key: str) -> bool:
    """Say whether a cell has ended well."""
    return (folder / "cells" / f"{key}.csv").is_file()


def write_outcome(folder: Path, outcome: Outcome) -> None:
    """Store a cell's scores or its error."""
    failure = folder / "cells" / f"{outcome.key}.error.txt"
    if outcome.scores is None:
        write_text(failure, (outcome.error or "").encode(errors="replace").decode())
    else:
        write_text(folder / "cells" / f"{outcome.key}.csv", outcome.scores.to_csv(index=False, lineterminator="\n"))
        failure.unlink(missing_ok=True)


def read_outcome(folder: Path, key: str, n_rows: int) -> Outcome:
    """Read a cell's scores or its error."""
    path, failure = folder / "cells" / f"{key}.csv", folder / "cells" / f"{key}.error.txt"
    if not path.is_file():
        unplayed = "Not played yet. Run the benchmark again with this output folder."
        return Outcome(key, None, failure.read_text("utf-8", "replace") if failure.is_file() else unplayed)
    try:
        kinds = {name: "int64" if name in ("seed", "block") else "float64" for name in COLUMNS}
        scores = pd.read_csv(path, dtype=object, nrows=n_rows + 1).astype(kinds)  # pandas 2 would round the last digit.
        whole = tuple(scores.columns) == COLUMNS and len(scores) == n_rows
        if not whole or not np.isfinite(scores.drop(columns="episode_ceiling").to_numpy()).all():
            raise ValueError(f"it should have {n_rows} full rows of {', '.join(COLUMNS)}")
    except (KeyError, OverflowError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}. Move it away and run the benchmark again.") from None
    return Outcome(key, scores)
