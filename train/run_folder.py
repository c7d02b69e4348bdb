"""A run folder, and how it survives being killed. Every file is replaced whole, and none holds a pickle.

run.json                  format version, settings, command, package versions, and the references
checkpoints/step-N.npz    weights, optimisers and the curve so far; the newest two are kept
policy.json, policy.npz   the best policy
curve.csv, curve.png      the held-out score against steps
tensorboard/
"""

import dataclasses
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from relay_env.agents.learned.policy_files import read_arrays, read_description, write_arrays
from relay_env.envs.records import to_record
from relay_env.option_text import format_value
from relay_env.storage import read_record, write_record, write_text, writing
from relay_env.train.settings import SUPERVISED, Settings
from relay_env.types import share_of

FORMAT_VERSION = 1
_REPEAT_FOLDER = "runs/repeated"


class CurvePoint(NamedTuple):
    """One validation."""

    step: int
    seconds: float  # of training so far, over all attempts
    score: float  # the spectral efficiency on the held-out channels


def _scenario_flags(env_id: str, options: dict[str, Any]) -> list[str]:
    return ["--env", env_id, *(word for name in options for word in ("--set", f"{name}={format_value(options[name])}"))]


def command_for(settings: Settings) -> str:
    """Give the command line that repeats a run."""
    words = ["relay-env", "train", *_scenario_flags(settings.env_id, to_record(settings.options))]
    for name, values in to_record(settings.vary).items():
        words += ["--vary", f"{name}={','.join(map(format_value, values))}"]
    unused = ("algorithm", "practice") if settings.policy in SUPERVISED else ()
    for field in dataclasses.fields(settings):
        if field.name not in ("env_id", "options", "vary", *unused):
            words += ["--" + field.name.replace("_", "-"), str(getattr(settings, field.name))]
    return shlex.join(words)


def extended_command(command: str, steps: int) -> str:
    """Give the shell line that repeats a run and then extends it. One longer run would have another schedule."""
    first = command if " && " in command else f"{command} --output {_REPEAT_FOLDER}"
    return f"{first} && relay-env train --resume {_REPEAT_FOLDER} --steps {steps}"


def write_run(folder: Path, record: dict[str, Any]) -> None:
    """Write run.json."""
    write_record(folder / "run.json", "run", FORMAT_VERSION, record)


def read_run(folder: Path) -> dict[str, Any]:
    """Read run.json."""
    return read_record(folder / "run.json", "run", FORMAT_VERSION, {"settings": dict, "attempts": list})


def summarise(folder: Path) -> str:
    """Say how the run's best policy did, and how to benchmark it."""
    scores = read_description(folder)["validation"]
    settings = read_run(folder)["settings"]
    policy, oam = (share_of(scores[name], scores["ceiling"]) for name in ("spectral_efficiency", "oam"))
    options = dict(settings["options"])
    reading = options.get("trace_options") or {}
    caution = ""
    if reading.get("split") == "train":
        options["trace_options"] = {**reading, "split": "test"}
    elif options.get("trace") is not None:
        caution = "This run used the whole trace, so report scores only on another, or train with split='train'.\n"
    command = ["relay-env", "benchmark", *_scenario_flags(settings["env_id"], options), "--agents", str(folder)]
    return (
        f"Trained by {_method(settings)}.\n"
        f"On held-out channels the best policy earns {policy:.2%} of the ceiling, and OAM {oam:.2%}.\n"
        f"The learning curve: {folder / 'curve.png'}\n{caution}To benchmark it: {shlex.join(command)}"
    )


def _method(settings: Mapping[str, Any]) -> str:
    """Name what a run's steps were spent on, as a paper should."""
    if settings["policy"] in SUPERVISED:
        return f"fitting to labels for {settings['steps']:,} steps"
    practised = round(settings["steps"] * settings["practice"])
    phases = {
        "practice (antithetic REINFORCE)": practised,
        settings["algorithm"].upper(): settings["steps"] - practised,
    }
    return ", then ".join(f"{name} for {steps:,} steps" for name, steps in phases.items() if steps)


def _checkpoints(folder: Path) -> list[Path]:
    found = [path for path in (folder / "checkpoints").glob("step-*.npz") if re.fullmatch(r"step-\d+", path.stem)]
    return sorted(found, key=_step_of)


def _step_of(checkpoint: Path) -> int:
    return int(checkpoint.stem.removeprefix("step-"))


def last_step(folder: Path) -> int:
    """Give the step of the newest checkpoint, or 0 if there is none."""
    return max(map(_step_of, _checkpoints(folder)), default=0)


def write_checkpoint(folder: Path, step: int, state: dict[str, NDArray[Any]]) -> None:
    """Add a checkpoint, and drop all but the one before it."""
    write_arrays(folder / "checkpoints" / f"step-{step}.npz", state)
    for old in _checkpoints(folder)[:-2]:
        old.unlink()


def read_checkpoint(folder: Path) -> dict[str, NDArray[Any]] | None:
    """Read the newest checkpoint, if there is one."""
    found = _checkpoints(folder)
    try:
        return read_arrays(found[-1]) if found else None
    except ValueError as error:
        raise ValueError(f"{error} Move it away to resume from the checkpoint before it.") from None


def write_curve(folder: Path, curve: list[CurvePoint], references: dict[str, float], practice_steps: int) -> None:
    """Write the learning curve as CSV, and draw it."""
    oam, ceiling = references["oam"], references["ceiling"]
    rows = [f"{step},{time:.1f},{score},{share_of(score, ceiling)},{oam},{ceiling}\n" for step, time, score in curve]
    write_text(folder / "curve.csv", "step,seconds,spectral_efficiency,optimality,oam,ceiling\n" + "".join(rows))
    steps, _, scores = np.array(curve).T
    figure = Figure(figsize=(6.4, 4))
    axes = figure.add_axes((0.12, 0.13, 0.84, 0.78))
    axes.plot(steps, 100 * share_of(scores, ceiling), "o-", markersize=3, label="policy")
    axes.axhline(100, color="black", linewidth=1, label=f"ceiling, {ceiling:.3f} bit/s/Hz")
    axes.axhline(100 * share_of(oam, ceiling), color="tab:red", linestyle="--", label="OAM")
    if 0 < practice_steps < steps[-1]:
        axes.axvline(practice_steps, color="grey", linestyle=":", label="end of practice")
    axes.set(xlabel="Training steps", ylabel="Share of the ceiling (%)", title="On held-out channels")
    axes.legend(loc="lower right")
    with writing(folder / "curve.png") as draft:
        figure.savefig(draft, dpi=110)
