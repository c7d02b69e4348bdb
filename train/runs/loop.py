"""Run or resume a training, with validation and checkpoints at intervals."""

import contextlib
import dataclasses
import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, configure
from tqdm import tqdm

from relay_env.agents.learned.policies import build_agent
from relay_env.agents.learned.storage.policy_files import training_of, write_policy
from relay_env.agents.learned.storage.run_records import last_step, read_run
from relay_env.agents.learned.storage.training_range import training_range
from relay_env.envs.access import wrapper_name
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.fingerprints import fingerprints_of
from relay_env.envs.scenario.presets import preset_scenario
from relay_env.envs.scenario.records import digest, from_record, to_record
from relay_env.support.checks import check_integer
from relay_env.support.locks import locked_folder
from relay_env.support.storage import fresh_folder, is_vacant, naming_failures, package_versions
from relay_env.train.runs import run_folder
from relay_env.train.runs.checkpoints import export_state, import_state
from relay_env.train.runs.curve import CurvePoint, log_point, measure, write_curve
from relay_env.train.runs.input_files import origins_of, with_found_files
from relay_env.train.runs.settings import Settings
from relay_env.train.runs.trainers import make_trainer
from relay_env.train.runs.validation import Validation, hold_out, hold_out_rows, sequential_episodes, training_seed
from relay_env.train.runs.wrapping import WrappedValidation

ProgressBar = Callable[..., Any]  # Takes the arguments of `tqdm`.


def begin(settings: Settings, folder: Path | None, bar: ProgressBar = tqdm) -> Path:
    """Train a new run, in a folder that is vacant, or by default in the next free one."""
    with _torch_settings(), contextlib.ExitStack() as stack:
        if folder is not None:
            stack.enter_context(locked_folder(folder))
            if not is_vacant(folder):
                raise ValueError(taken(folder))
        run = _Run(settings, _new_record(settings))
        if folder is None:  # Only now, so that bad settings leave no folder.
            folder = fresh_folder(Path("runs"), "run")
            stack.enter_context(locked_folder(folder))
        return _finish(run, settings, folder, bar)


def taken(folder: Path) -> str:
    """Say that a folder holds a run already."""
    return f"{folder} is taken, and a run is never overwritten. Choose another output, or resume it."


def rehearse(settings: Settings) -> None:
    """Raise what a run would before its first step."""
    with _torch_settings():
        _Run(settings, _new_record(settings))


def carry_on(folder: Path, steps: int | None, objects: Mapping[str, Any], bar: ProgressBar = tqdm) -> Path:
    """Resume a run, as `resume` describes."""
    read_run(folder)  # A folder with no run is refused before anything is put in it.
    with _torch_settings(), locked_folder(folder):
        record = read_run(folder)
        settings = settings_from(record, objects, folder / "run.json")
        if steps is not None:
            check_integer("steps", steps, settings.steps)
            if steps > settings.steps:
                settings = _extend(settings, record, int(steps), last_step(folder))
        return _finish(_Run(settings, record), settings, folder, bar)


def settings_from(record: Mapping[str, Any], objects: Mapping[str, Any], path: Path) -> Settings:
    """Give the settings in the `record` of the file at `path`. `objects` are the options that were not stored."""
    try:
        stored = record["settings"]
        for name, value in objects.items():
            if to_record(value) != (stored if name == "wrapper" else stored["options"]).get(name):
                raise ValueError(f"{name} differs from the one that this run began with.")
        options = {
            name: objects[name] if name in objects else from_record(v, name) for name, v in stored["options"].items()
        }
        options = with_found_files(options, record.get("files", {}), path.parent)
        if _read_every_number(record) and isinstance(options.get("harvest"), os.PathLike):
            options["harvest_options"] = {"fill_values": []}
        wrapper = objects.get("wrapper") or from_record(stored.get("wrapper"), "wrapper")
        return Settings(**{**stored, "wrapper": wrapper, "options": options, "vary": from_record(stored["vary"])})
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error}). Restore it from a copy.") from None


def _read_every_number(record: Mapping[str, Any]) -> bool:
    """Say whether a run began in version 1.1, which took no reading for the mark of a gap."""
    versions = (attempt.get("versions", {}).get("relay-env", "") for attempt in record.get("attempts", ()))
    return next(versions, "").startswith("1.1.")


def _new_record(settings: Settings) -> dict[str, Any]:
    return {
        "command": run_folder.command_for(settings),
        "settings": settings.record,
        "files": origins_of(settings.options),
        "attempts": [],
    }


def _extend(settings: Settings, record: dict[str, Any], steps: int, done: int) -> Settings:
    """Raise a run's total, in its record too. Once the algorithm has taken over, it gets all of the new steps."""
    algorithm_has_begun = settings.practice < 1 and done >= settings.reinforce_steps
    practice = settings.reinforce_steps / steps if algorithm_has_begun else settings.practice
    record["command"] = run_folder.extended_command(record.get("command") or run_folder.command_for(settings), steps)
    record["settings"] |= {"steps": steps, "practice": practice}
    return dataclasses.replace(settings, steps=steps, practice=practice)


@contextlib.contextmanager
def _torch_settings() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)  # The networks are small, and a second thread only waits.
        stack.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
        yield


def _finish(run: "_Run", settings: Settings, folder: Path, bar: ProgressBar) -> Path:
    """Train to the end, in a folder that the caller has locked."""
    with contextlib.chdir(Path.cwd()), naming_failures(folder), contextlib.ExitStack() as stack:
        run.open(folder.absolute())  # A user's model may leave the current folder.
        if run.curve and run.curve[-1].step >= settings.steps:
            logging.getLogger("relay_env").warning(
                "%s has done its %d steps. Raise steps to go on.", folder, settings.steps
            )
            return folder
        logger = configure(str(folder.absolute() / "tensorboard"), ["tensorboard"])
        stack.callback(logger.close)
        progress = bar(desc=str(folder), total=settings.steps, initial=run.trainer.steps, unit="step", disable=None)
        run.learn(logger, stack.enter_context(progress))
    if not training_of(folder).has_learned:
        logging.getLogger("relay_env.notes").warning("Nothing was learned in %s. Train for more steps.", folder)
    return folder


def _split_arrivals(scenario: Scenario, record: dict[str, Any]) -> list[dict[str, Any]]:
    """Give the options for training and for validation that share out a recorded harvest or traffic."""
    name, rows = scenario.arrivals.terms.option, scenario.arrivals.trace
    if rows is None:
        return [{}, {}]
    harvest = scenario.energy.arrivals.recording
    whole = rows if harvest is None else harvest.values
    same = digest(whole), digest(whole.ravel())  # Version 1.1 kept a vector as it was.
    if record.setdefault(f"{name}_digest", same[0]) not in same:
        raise ValueError(
            f"The {name} has changed since this run began, or an earlier version misread it. Restore it, or start a "
            "new run."
        )
    holds_out = record.setdefault(f"holds_out_{name}", not record["attempts"])  # A run of version 1.1 did not.
    parts = hold_out_rows(rows, scenario.n_blocks) if holds_out else (rows, rows)
    return [{name: part, f"{name}_options": None} for part in parts]


class _Run:
    """One attempt at a run."""

    def __init__(self, settings: Settings, record: dict[str, Any]) -> None:
        self._settings = settings
        self._record = record
        options, held_out = hold_out(settings.env_id, dict(settings.options))
        trace_digest = None if options.get("trace") is None else digest(options["trace"])
        if record.setdefault("trace_digest", trace_digest) != trace_digest:
            raise ValueError("The trace has changed since this run began. Restore it, or start a new run.")
        scenario = preset_scenario(settings.env_id, settings.options)
        for each, arrivals in zip((options, held_out), _split_arrivals(scenario, record), strict=True):
            each |= arrivals
        self._fingerprints = fingerprints_of(scenario)
        seed = training_seed(settings.seed, len(record["attempts"]))
        self._trained_on = training_range(settings.env_id, options, settings.variants)
        validated = preset_scenario(settings.env_id, held_out)
        if not record["attempts"]:  # A resumed run keeps its episodes, so that its curve stays one curve.
            record["held_out_episodes"] = sequential_episodes(validated, settings.steps)
        n_episodes = record.get("held_out_episodes", 0)
        self._validation = (
            Validation(validated, settings.recipe.has_learner, n_episodes)
            if settings.wrapper is None
            else WrappedValidation(settings.env_id, held_out, settings.wrapper, n_episodes)
        )
        if self._validation.spaces and settings.policy != "mlp":
            raise ValueError(f"The wrapper changes the spaces, which the policy {settings.policy!r} needs. Use 'mlp'.")
        self.trainer = make_trainer(settings, options, seed)
        self._attempt = {"steps": int(settings.steps), "channel_seed": seed, "versions": package_versions()}
        self.curve: list[CurvePoint] = []

    def open(self, folder: Path) -> None:
        """Take up the folder's last checkpoint, and note this attempt."""
        self._folder = folder
        state = run_folder.read_checkpoint(folder)
        if state is not None:
            try:
                import_state(self.trainer.networks, self.trainer.optimisers, state)
                self.curve = [CurvePoint(int(step), *others) for step, *others in state["curve"].tolist()]
                self.trainer.steps = self.curve[-1].step
            except (KeyError, IndexError, RuntimeError, TypeError, ValueError) as error:
                raise ValueError(f"The last checkpoint in {folder} does not match run.json: {error!r:.200}") from None
        if self.trainer.steps < self._settings.steps:
            self._record["attempts"].append({"first_step": self.trainer.steps, **self._attempt})
            run_folder.write_run(folder, self._record)

    def learn(self, logger: Logger, bar: Any) -> None:
        """Train to the end."""
        self._logger, self._bar = logger, bar
        self._began = time.monotonic() - (self.curve[-1].seconds if self.curve else 0.0)
        self._references = self._validation.references()
        self._record["references"] = {**self._references.agents, "ceiling": self._references.ceiling}
        run_folder.write_run(self._folder, self._record)
        self.trainer.learn(logger, self._on_progress, self._checkpoint)
        self._checkpoint()

    def _on_progress(self) -> None:
        step, interval = self.trainer.steps, self._settings.checkpoint_steps
        self._bar.update(min(step, self._settings.steps) - self._bar.n)
        if not self.curve or step // interval > self.curve[-1].step // interval:
            self._checkpoint()

    def _checkpoint(self) -> None:
        """Score the policy on the held-out channels, store it if it is the best, and save the learner's state."""
        step = self.trainer.steps
        if self.curve and self.curve[-1].step == step:
            return
        scenario = self._validation.scenario
        network, arrays = self.trainer.export_policy(scenario)
        if self._validation.spaces:
            network["spaces"] = self._validation.spaces
        earned = self._validation.earned(build_agent(scenario, network, arrays))
        point = measure(step, time.monotonic() - self._began, earned, self._validation.ceilings)
        method = run_folder.describe_method(vars(self._settings), step)
        # A fitted network also serves the variants, which validation does not play, and its last weights are its best.
        has_variants = bool(self._settings.vary) and self._settings.recipe.has_learner
        is_best = has_variants or all(point.score >= earlier.score for earlier in self.curve)
        self.curve.append(point)
        if is_best:
            description = {
                "network": network,
                "trained_on": self._trained_on,
                "fingerprints": self._fingerprints,
                "command": self._record.get("command"),
                "method": method,
                **({} if self._settings.wrapper is None else {"wrapper": wrapper_name(self._settings.wrapper)}),
                "versions": self._attempt["versions"],
                "step": step,
                "validation": {
                    "spectral_efficiency": point.score,
                    "optimality_ci": None if np.isnan(point.half_width) else point.half_width,
                    "episodes": self._references.n_episodes,
                    "untrained": self.curve[0].score,
                    **self._record["references"],
                },
            }
            write_policy(self._folder, description, arrays)
        state = export_state(self.trainer.networks, self.trainer.optimisers)
        run_folder.write_checkpoint(self._folder, step, {**state, "curve": np.array(self.curve)})
        run_folder.write_run(self._folder, self._record | {"method": method, "steps_played": step})
        write_curve(self._folder, self.curve, self._references, scenario.controls, self._settings.reinforce_steps)

        log_point(self._logger, point, self._references)
        self._logger.dump(step)
        self._bar.update(min(step, self._settings.steps) - self._bar.n)
        share = f"{self._references.share(point.score):.2%} of the ceiling"
        self._bar.set_postfix_str(f"{point.score:.4g} a block" if self._references.ceiling is None else share)
