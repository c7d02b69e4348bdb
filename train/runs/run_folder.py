"""Read and write a run folder. Every file is replaced whole, so a kill cannot damage it, and none holds a pickle.

run.json                  format version, settings, command, method, steps played, package versions, and the references
checkpoints/step-N.npz    weights, optimisers and the curve so far; the newest two are kept
policy.json, policy.npz   the best policy
curve.csv, .png, .pdf     the held-out score against steps
tensorboard/
"""

import dataclasses
import math
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relay_env.agents import AGENTS
from relay_env.agents.learned.storage import policy_files, run_records
from relay_env.envs.access import wrapper_name
from relay_env.envs.scenario.presets import preset_options
from relay_env.envs.scenario.records import to_record
from relay_env.link.types import Numbers, share_of
from relay_env.support.option_text import format_value
from relay_env.support.storage import write_record
from relay_env.train.runs.recipes import RECIPES
from relay_env.train.runs.settings import Settings

_REPEAT_FOLDER = "runs/repeated"


def _scenario_flags(env_id: str, options: dict[str, Any]) -> list[str]:
    return ["--env", env_id, *(word for name in options for word in ("--set", f"{name}={format_value(options[name])}"))]


def command_for(settings: Settings) -> str:
    """Give the command line that repeats a run."""
    words = ["relay-env", "train", *_scenario_flags(settings.env_id, to_record(settings.options))]
    for name, values in to_record(settings.vary).items():
        words += ["--vary", f"{name}={','.join(map(format_value, values))}"]
    unused = ("algorithm", "practice") if settings.recipe.has_learner else ()
    for field in dataclasses.fields(settings):
        if field.name not in ("env_id", "options", "vary", *unused) and getattr(settings, field.name) is not None:
            value = getattr(settings, field.name)
            words += ["--" + field.name.replace("_", "-"), _as_flag(value) if field.name == "wrapper" else str(value)]
    return shlex.join(words)


def _as_flag(wrapper: Any) -> str:
    """Give the "module:name" of a wrapper, as far as it has one."""
    return (
        wrapper if isinstance(wrapper, str) else f"{getattr(wrapper, '__module__', 'MODULE')}:{wrapper_name(wrapper)}"
    )


def extended_command(command: str, steps: int) -> str:
    """Give the shell line that repeats a run and then extends it. One longer run would have another schedule."""
    first = command if " && " in command else f"{command} --output {_REPEAT_FOLDER}"
    return f"{first} && relay-env train --resume {_REPEAT_FOLDER} --steps {steps}"


def write_run(folder: Path, record: dict[str, Any]) -> None:
    """Write run.json."""
    write_record(folder / "run.json", "run", run_records.FORMAT_VERSION, record)


def summarise(folder: Path) -> str:
    """Say how the run was trained, how its best policy did, and how to benchmark it."""
    runs = list(run_records.run_folders(folder).values()) if run_records.holds_seeds(folder) else [folder]
    record = run_records.read_run(runs[0])
    settings = record["settings"]
    options = dict(settings["options"])
    caution = ""
    for option in ("trace", "harvest", "traffic"):
        reading = options.get(f"{option}_options") or {}
        if reading.get("split") == "train":
            options[f"{option}_options"] = {**reading, "split": "test"}
        elif record.get(f"{option}_digest"):
            options[option] = "ANOTHER_FILE"
            caution += (
                f"This run used the whole {option}, so report scores only on another {option}, or train with "
                f"split='train' in {option}_options.\n"
            )
    controls = options.get("controls", "all")
    if policy_files.controls_of(runs[0]) == controls:  # The policy brings them with it.
        options.pop("controls", None)
    command = ["relay-env", "benchmark", *_scenario_flags(settings["env_id"], options), "--agents", str(folder)]
    if wrapper := settings.get("wrapper"):
        command += ["--wrapper", wrapper if isinstance(wrapper, str) else "MODULE:NAME"]
    played = run_records.last_step(runs[0]) or record.get("steps_played", settings["steps"])
    verdicts = [f"{run.name}: " * (run != folder) + _verdict(run, controls) for run in runs]
    return "\n".join(
        [
            f"Trained by {describe_method(settings, played)}.",
            *verdicts,
            f"The learning curve: {runs[0] / 'curve.png'}" + ", and likewise for each seed" * (len(runs) > 1),
            f"{caution}To benchmark it: {shlex.join(command)}",
        ]
    )


def _verdict(folder: Path, controls: str) -> str:
    scores = policy_files.read_description(folder)["validation"]
    where = f"{scores['episodes']} held-out episodes" if "episodes" in scores else "held-out channels"
    if controls != "all":
        where += f", under controls={controls},"
    if not policy_files.training_of(folder).has_learned:
        return (
            f"Nothing was learned: on {where} the stored policy does no better than the untrained network. Train for "
            "more steps, and do not report this one as trained."
        )

    def share(score: float) -> str:
        return f"{score:.4g}" if scores["ceiling"] is None else f"{share_of(score, scores['ceiling']):.2%}"

    rivals = {name.replace("oam", "OAM"): scores[name] for name in (*AGENTS, "untrained") if name in scores}
    unit = "from the wrapper for a block" if scores["ceiling"] is None else "of the ceiling"
    interval = f", give or take {scores['optimality_ci']:.2%}" if scores.get("optimality_ci") else ""
    return (
        f"On {where} the best policy earns {share(scores['spectral_efficiency'])} {unit}{interval}.\n"
        f"On the same episodes: {', '.join(f'{name} {share(score)}' for name, score in rivals.items())}."
    )


def describe_method(settings: Mapping[str, Any], played: int) -> str:
    """Name what the steps that a run has `played` were spent on, and what it learned from, as a paper should."""
    options = preset_options(settings["env_id"], settings["options"])
    harvests = options.get("harvest") is not None
    stores_energy = harvests or options.get("energy_budget", False)
    recipe = RECIPES[settings["policy"]]
    teacher = recipe.teachers.get(harvests) if stores_energy else None
    if recipe.has_learner:
        method = f"imitating the teacher `{teacher}`" if teacher else recipe.method
        return f"{method} for {played:,} steps" + ", from rewards alone" * recipe.is_from_rewards_alone
    batches = math.ceil(round(settings["steps"] * settings["practice"]) / settings["n_envs"])
    by_reinforce = min(batches * settings["n_envs"], played)
    phases = []
    if by_reinforce:
        taught = f", in which the spending imitates the teacher `{teacher}`" if teacher else ""
        phases.append(f"antithetic REINFORCE for {by_reinforce:,} steps{taught}")
    if played > by_reinforce:
        groups = f" on groups of {settings['group_size']}" if (settings.get("group_size") or 1) > 1 else ""
        phases.append(f"{settings['algorithm'].upper()}{groups} for {played - by_reinforce:,} steps")
    source = ", from rewards alone" if recipe.is_from_rewards_alone and phases else ""
    if settings.get("wrapper") is not None:
        source += ", on the rewards of a wrapper"
    return (", then ".join(phases) or "no steps at all") + source


def write_checkpoint(folder: Path, step: int, state: dict[str, Numbers]) -> None:
    """Add a checkpoint, and drop all but the one before it."""
    policy_files.write_arrays(folder / "checkpoints" / f"step-{step}.npz", state)
    for old in run_records.checkpoints_of(folder)[:-2]:
        old.unlink()


def read_checkpoint(folder: Path) -> dict[str, Numbers] | None:
    """Read the newest checkpoint, if there is one."""
    found = run_records.checkpoints_of(folder)
    try:
        return policy_files.read_arrays(found[-1]) if found else None
    except ValueError as error:
        raise ValueError(f"{error} Move it away to resume from the checkpoint before it.") from None
