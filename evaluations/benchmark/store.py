"""The results folder. Each cell is written whole as it ends, so a kill loses only the cells under way.

results.json          the format's version, and a `manifest.Manifest`
cells/KEY.csv         a row for each block
cells/KEY.error.txt   in its place, if the cell failed
cells/KEY.marks.txt   beside it, if the scores may mislead: a reason on each line. Format version 1 has none.
cells/KEY.codes.txt   the class of each mark, or the code of the failure. Format version 4 added it, and the next two.
cells/KEY.users.csv   with several users: each one's data in each episode
cells/KEY.times.csv   for one cell of each scenario: the oracle's time for a decision, in each of the first episodes
cells/KEY.plan.txt    for one cell of each scenario: the mean spectral efficiency of the oracle's plans, from version 2
cells/KEY.episode.csv the first episode, battery by battery. Format version 3 added it, and the next.
cells/KEY.oracle.csv  for one cell of each sequential scenario: the same of the oracle's plan
cells/KEY.causal.csv  for such a cell, if it was asked for: each episode's causal ceiling
"""

import contextlib
import itertools
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relay_env.cautions import KINDS, MisleadingScoreWarning
from relay_env.evaluations.benchmark.cells import NO_BLOCK_SCORED, TIMED_EPISODES, Failure, Outcome
from relay_env.evaluations.benchmark.columns import COLUMNS, INFO_COLUMNS, OF_WRAPPER, USER_COLUMNS
from relay_env.evaluations.benchmark.manifest import Manifest, completed, is_whole
from relay_env.objectives import UTILITY
from relay_env.support.storage import has_type, is_vacant, read_record, write_record, write_text

FORMAT_VERSION = 4
_NOT_PLAYED = "Not played yet. Run the benchmark again with this output folder."
_KEYS = {"scenarios": list, "cells": list, "agents": dict, "versions": dict, "episodes": int, "seed": int}


def read_manifest(folder: Path) -> Manifest:
    """Read results.json."""
    path = folder / "results.json"
    record = read_record(path, "results", FORMAT_VERSION, _KEYS)
    if not has_type(record["cells"], list[dict[str, Any]]) or not is_whole(manifest := completed(record)):
        raise ValueError(f"{path} is damaged: its scenarios or cells are incomplete. Restore it from a copy.")
    return manifest


def claim(folder: Path, manifest: Manifest) -> Manifest:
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
        manifest = manifest.copy()
        manifest["versions"] = earlier["versions"] | manifest["versions"]
        manifest["reach"] = manifest["reach"] | known
        manifest["worker_versions"] = earlier["worker_versions"]
        manifest["processors"] = earlier["processors"]
        manifest["jobs"] = max(earlier["jobs"], manifest["jobs"])
        if differences:
            raise ValueError(
                f"{folder} holds results made with other settings: they differ in the {differences[0]}. "
                "Choose another output folder. Its results.json lists what it was made with."
            )
    write_manifest(folder, manifest)
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write results.json."""
    write_record(folder / "results.json", "results", FORMAT_VERSION, dict(manifest))


def note_worker(manifest: Manifest, outcome: Outcome) -> bool:
    """Add the processor and the package versions that a cell was played with, and say whether either was new."""
    is_new = False
    for known, each in (
        (manifest["processors"], outcome.processor),
        (manifest["worker_versions"], outcome.worker_versions),
    ):
        if each and each not in known:
            known.append(each)  # type: ignore[arg-type]
            is_new = True
    return is_new


def _settings(manifest: Manifest, scored: set[str]) -> dict[str, Any]:
    """Name all that must stay the same. An agent with no scores yet may change, so a failed one can be mended."""
    return {
        **{name: dict(manifest)[name] for name in ("scenarios", "episodes", "seed")},
        "wrapper": manifest["wrapper"] if scored else None,
        "causal ceiling": manifest["causal_ceiling"],
        "agents": manifest["cells"],
        **{reach_of_agent(name): manifest["agents"].get(name) for name in scored},
        **{f"{name} version": version for name, version in manifest["versions"].items()},
    }


def _changed_code(earlier: Manifest, now: Manifest, scored: set[str]) -> list[str]:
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
    """Store a cell's scores or its error. The scores come last, so that a kill cannot leave them without the rest."""
    stem = folder / "cells" / outcome.key
    codes = [outcome.failure] if outcome.failure else [type(caution).__name__ for caution in outcome.cautions]
    frames = {
        ".episode.csv": outcome.first_episode,
        ".oracle.csv": outcome.oracles_episode,
        ".causal.csv": outcome.causal,
        ".users.csv": outcome.users,
        ".times.csv": outcome.oracle_times,
        ".csv": outcome.scores,
    }
    texts = {
        ".codes.txt": "".join(f"{code}\n" for code in codes),
        ".marks.txt": "".join(f"{' '.join(str(caution).split())}\n" for caution in outcome.cautions),
        ".plan.txt": "" if outcome.planned is None else f"{outcome.planned!r}\n",
        ".error.txt": outcome.error.encode(errors="replace").decode(),
        **{kind: each.to_csv(index=False, lineterminator="\n") for kind, each in frames.items() if each is not None},
    }
    for suffix, text in texts.items():
        if text:
            write_text(stem.with_suffix(suffix), text)
        else:
            stem.with_suffix(suffix).unlink(missing_ok=True)


def read_outcome(folder: Path, key: str, n_episodes: int, n_blocks: int) -> Outcome:
    """Read a cell's scores or its error."""
    stem = folder / "cells" / key

    def text(suffix: str) -> str:
        path = stem.with_suffix(suffix)
        return path.read_text("utf-8", "replace") if path.is_file() else ""

    def frame(suffix: str, n_rows: int, column: str) -> pd.DataFrame | None:
        path = stem.with_suffix(suffix)
        return _read_numbers(path, n_rows, (column,)) if path.is_file() else None

    codes = text(".codes.txt").split()
    if not is_scored(folder, key):
        return _failed_outcome(key, text(".error.txt"), codes)
    kinds = itertools.chain(codes, itertools.repeat(""))  # Before version 1.3, a mark had no class of its own.
    marks = zip(kinds, text(".marks.txt").splitlines(), strict=False)
    return Outcome(
        key,
        scores=_read_numbers(stem.with_suffix(".csv"), n_episodes * n_blocks, COLUMNS, ("reward", *INFO_COLUMNS)),
        cautions=tuple(KINDS.get(kind, MisleadingScoreWarning)(message) for kind, message in marks),
        planned=_read_plan(stem.with_suffix(".plan.txt")),
        first_episode=frame(".episode.csv", n_blocks, "spectral_efficiency"),
        oracles_episode=frame(".oracle.csv", n_blocks, "spectral_efficiency"),
        causal=frame(".causal.csv", n_episodes, "causal_ceiling"),
        users=_read_users(stem.with_suffix(".users.csv"), n_episodes),
        oracle_times=frame(".times.csv", min(n_episodes, TIMED_EPISODES), "seconds"),
    )


def _failed_outcome(key: str, error: str, codes: list[str]) -> Outcome:
    if not error:
        return Outcome(key, None, _NOT_PLAYED, Failure.NOT_PLAYED)
    # Before version 1.3 there were no codes, and the file's last line told these two failures apart.
    earlier = Failure.CANNOT_BEGIN if error.endswith(NO_BLOCK_SCORED) else Failure.RAISED
    return Outcome(key, None, error, next((failure for failure in Failure if failure in codes), earlier))


def _read_numbers(
    path: Path, n_rows: int, first: tuple[str, ...], later: Collection[str] | None = None
) -> pd.DataFrame:
    """Read a table that has the `first` columns, and then only any of the `later` ones, if those are given."""
    try:
        text = pd.read_csv(path, dtype=object, nrows=n_rows + 1)  # pandas 2 would round the numbers' last digit.
        of_wrapper = [name for name in text if name.startswith(OF_WRAPPER)]
        others = set(text.columns[len(first) :]) - set(of_wrapper)
        if tuple(text.columns[: len(first)]) != first or len(text) != n_rows or others - set(later or others):
            raise ValueError(f"it should have {n_rows} rows of {', '.join(first)}")
        numbers = text.astype({name: "int64" if name in ("seed", "block", "user") else "float64" for name in text})
        may_be_empty = ["episode_ceiling", "margin_db", *of_wrapper] + ["ceiling"] * (UTILITY in text)
        if not np.isfinite(numbers.drop(columns=may_be_empty, errors="ignore").to_numpy()).all():
            raise ValueError("a score is missing")
    except (OverflowError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged: {error}. Move the files with that name out of cells/, and run the benchmark again."
        ) from None
    return numbers


def _read_users(path: Path, n_episodes: int) -> pd.DataFrame | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        n_users = max((sum(1 for _ in file) - 1) // n_episodes, 1)
    return _read_numbers(path, n_episodes * n_users, USER_COLUMNS)


def _read_plan(path: Path) -> float | None:
    if not path.is_file():
        return None
    with contextlib.suppress(ValueError):
        if 0.0 <= (planned := float(path.read_text("utf-8", "replace"))) < np.inf:
            return planned
    raise ValueError(
        f"{path} is damaged: it should hold one rate. Move the files with that name out of cells/, and run the "
        "benchmark again."
    )
