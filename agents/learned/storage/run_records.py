"""Read the record of a training run from its folder. This does not need torch.

The folder of `relay-env train --seeds` holds seeds.json, and an ordinary run folder `seed-N` for each seed.
"""

import re
from pathlib import Path
from typing import Any

from relay_env.support.storage import read_record, write_record

FORMAT_VERSION = 1
_SEEDS_VERSION = 1
MAX_SEEDS = 1000
SEEDS_FILE = "seeds.json"


def read_run(folder: Path) -> dict[str, Any]:
    """Read run.json."""
    return read_record(folder / "run.json", "run", FORMAT_VERSION, {"settings": dict, "attempts": list})


def checkpoints_of(folder: Path) -> list[Path]:
    """Give a run's checkpoints, with the newest last."""
    found = [path for path in (folder / "checkpoints").glob("step-*.npz") if re.fullmatch(r"step-\d+", path.stem)]
    return sorted(found, key=_step_of)


def _step_of(checkpoint: Path) -> int:
    return int(checkpoint.stem.removeprefix("step-"))


def last_step(folder: Path) -> int:
    """Give the step of the newest checkpoint, or 0 if there is none."""
    return max(map(_step_of, checkpoints_of(folder)), default=0)


def holds_seeds(folder: Path) -> bool:
    """Say whether a folder is one of several seeds."""
    return (folder / SEEDS_FILE).is_file()


def write_seeds(folder: Path, n_seeds: int, settings: dict[str, Any], steps: int, files: dict[str, Any]) -> None:
    """Write seeds.json. The first run begins with these `settings`, and every run is extended to `steps`.

    `files` says where the relative paths among the options led.
    """
    content = {"n_seeds": n_seeds, "steps": steps, "settings": settings, "files": files}
    write_record(folder / SEEDS_FILE, "seeds", _SEEDS_VERSION, content)


def read_seeds(folder: Path) -> dict[str, Any]:
    """Read seeds.json."""
    record = read_record(folder / SEEDS_FILE, "seeds", _SEEDS_VERSION, {"n_seeds": int, "steps": int, "settings": dict})
    if not (1 <= record["n_seeds"] <= MAX_SEEDS and type(record["settings"].get("seed")) is int):
        raise ValueError(f"{folder / SEEDS_FILE} is damaged: its seeds are not valid. Restore it from a copy.")
    return record


def run_folders(folder: Path) -> dict[int, Path]:
    """Give each seed's run folder, whether or not it has been begun."""
    record = read_seeds(folder)
    first = record["settings"]["seed"]
    return {seed: folder / f"seed-{seed}" for seed in range(first, first + record["n_seeds"])}
