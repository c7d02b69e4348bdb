"""What a run folder says of its training. Reading it needs no torch."""

import re
from pathlib import Path
from typing import Any

from relay_env.support.storage import read_record

FORMAT_VERSION = 1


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
