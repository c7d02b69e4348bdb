"""Run or resume a training, with validation and checkpoints at intervals."""

import contextlib
import dataclasses
import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, configure
from tqdm import tqdm

from relay_env.agents.learned.policies import build_agent
from relay_env.agents.learned.storage.policy_files import training_of, write_policy
from relay_env.agents.learned.storage.training_range import training_range
from relay_env.envs.scenario.options import Options
from relay_env.envs.scenario.presets import DEFAULT_ID, check_keywords, preset_scenario
from relay_env.envs.scenario.records import digest, from_record, to_record
from relay_env.link.types import share_of
from relay_env.support.checks import check_integer
from relay_env.support.storage import fresh_folder, is_vacant, package_versions
from relay_env.train.runs import run_folder
from relay_env.train.runs.curve import CurvePoint, measure, write_curve
from relay_env.train.runs.curve import record as record_point
from relay_env.train.runs.settings import SUPERVISED, Settings, complete
from relay_env.train.runs.trainers import make_trainer
from relay_env.train.runs.validation import Validation, hold_out, sequential_episodes, training_seed


def train(
    env_id: str = DEFAULT_ID,
    *,
    output: str | Path | None = None,
    algorithm: str | None = None,
    policy: str | None = None,
    steps: int | None = None,
    practice: float | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    n_envs: int | None = None,
    width: int | None = None,
    depth: int = 2,
    checkpoint_steps: int | None = None,
    seed: int = 0,
    learning_rate: float | None = None,
    gamma: float | None = None,
    group_size: int | None = None,
    **options: Unpack[Options],
) -> Path:
    """Train a policy. A setting left at None comes from a tuned recipe.

    Args:
        env_id: The preset that the options are laid over.
        output: A new or empty folder. By default the next free `runs/run-N`.
        algorithm: "ppo" or "sac", for the policies that learn from rewards. With None, the MLP learns by PPO, and the
            symmetric policy by practice alone unless `practice` leaves steps to PPO.
        policy: "battery" learns to manage stored energy from rewards alone. "symmetric", which is equivariant over
            the subchannels too, and "mlp", which is Stable-Baselines3's own, learn from rewards, except that with
            batteries the symmetric policy's practice has its spending imitate the agent `paced`. "hybrid" fits a
            network that forecasts the gains or prices the batteries for the oracle, and "imitation" one that takes the
            oracle's place. By default "battery" for prices or a harvest, and otherwise symmetric or
            else, under other `controls`, the MLP.
        steps: How many blocks to train on. The last batch may pass it, and run.json has the steps played.
        practice: The share of the steps that go to antithetic REINFORCE, before the algorithm. For the symmetric
            policy it is by default 1 if no algorithm is named, 0.75 with "ppo", and 0 with "sac".
        vary: Lists of option values. REINFORCE takes every combination in turn, and the policies that are fitted
            draw combinations at random.
        n_envs: How many environments step at once.
        width: Of the hidden layers.
        depth: The number of hidden layers.
        checkpoint_steps: The steps between validations, each followed by a checkpoint.
        seed: For the weights, the noise and the channels.
        learning_rate: Its first value, from which it falls. It is the algorithm's, if the run has one.
        gamma: The discount of PPO or SAC.
        group_size: For PPO, how many environments play the same episodes, each a baseline for the others.
        **options: Those of the environment.

    Returns:
        The run folder. It holds the best policy on held-out channels, for `load_agent` and `benchmark`.

    Raises:
        ValueError: If a setting or an option is not valid, or `output` is taken.

    Example:
        >>> from relay_env.train import train
        >>> folder = train(output="runs/tiny", steps=64, practice=1, n_subchannels=2)
        >>> (folder / "policy.npz").is_file()
        True
    """
    check_keywords(train, options)
    settings = complete(
        env_id,
        options,
        algorithm=algorithm,
        policy=policy,
        steps=steps,
        practice=practice,
        vary=vary,
        n_envs=n_envs,
        width=width,
        depth=depth,
        checkpoint_steps=checkpoint_steps,
        seed=seed,
        learning_rate=learning_rate,
        gamma=gamma,
        group_size=group_size,
    )
    if output is not None and not is_vacant(Path(output)):
        raise ValueError(f"{output} is taken, and a run is never overwritten. Choose another output, or resume it.")
    record = {"command": run_folder.command_for(settings), "settings": to_record(vars(settings)), "attempts": []}
    return _run(settings, record, Path(output) if output is not None else None)


def resume(folder: str | Path, *, steps: int | None = None, **objects: Any) -> Path:
    """Carry a run on from its last checkpoint, on fresh channels.

    Args:
        folder: The run folder.
        steps: A higher total, to extend the run. Once PPO or SAC has begun, it gets all of the new steps.
        **objects: Each option that was a Python object, such as a `Channel`, since those are not stored.

    Returns:
        The run folder.

    Raises:
        ValueError: If the folder holds no run or a damaged one, `steps` is lower than before, or an object differs.

    Example:
        >>> from relay_env.train import resume, train
        >>> folder = train(output="runs/extended", steps=64, practice=1, n_subchannels=2)
        >>> resume(folder, steps=128) == folder
        True
    """
    record = run_folder.read_run(Path(folder))
    try:
        stored = record["settings"]
        for name, value in objects.items():
            if to_record(value) != stored["options"].get(name):
                raise ValueError(f"{name} differs from the one that this run began with.")
        options = {
            name: objects[name] if name in objects else from_record(v, name) for name, v in stored["options"].items()
        }
        settings = Settings(**{**stored, "options": options, "vary": from_record(stored["vary"])})
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"{Path(folder) / 'run.json'} is damaged ({error}). Restore it from a copy.") from None
    if steps is not None:
        check_integer("steps", steps, settings.steps)
        if steps > settings.steps:
            settings = _extend(settings, record, int(steps), run_folder.last_step(Path(folder)))
    return _run(settings, record, Path(folder))


def _extend(settings: Settings, record: dict[str, Any], steps: int, done: int) -> Settings:
    """Raise a run's total, in its record too. Once the algorithm has taken over, it gets all of the new steps."""
    algorithm_has_begun = settings.practice < 1 and done >= settings.practice_steps
    practice = settings.practice_steps / steps if algorithm_has_begun else settings.practice
    record["command"] = run_folder.extended_command(record.get("command") or run_folder.command_for(settings), steps)
    record["settings"] |= {"steps": steps, "practice": practice}
    return dataclasses.replace(settings, steps=steps, practice=practice)


def _run(settings: Settings, record: dict[str, Any], folder: Path | None) -> Path:
    with contextlib.ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)  # The networks are small, and a second thread only waits.
        stack.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
        run = _Run(settings, record)
        folder = folder or fresh_folder(Path("runs"), "run")
        run.open(folder)
        if run.curve and run.curve[-1].step >= settings.steps:
            logging.getLogger("relay_env").warning(
                "%s has done its %d steps. Raise steps to go on.", folder, settings.steps
            )
            return folder
        logger = configure(str(folder / "tensorboard"), ["tensorboard"])
        stack.callback(logger.close)
        bar = tqdm(desc=str(folder), total=settings.steps, initial=run.trainer.steps, unit="step", disable=None)
        run.learn(logger, stack.enter_context(bar))
    if not training_of(folder).has_learned:
        logging.getLogger("relay_env.notes").warning("Nothing was learned in %s. Train for more steps.", folder)
    return folder


class _Run:
    """One attempt at a run."""

    def __init__(self, settings: Settings, record: dict[str, Any]) -> None:
        self._settings = settings
        self._record = record
        options, held_out = hold_out(settings.env_id, dict(settings.options))
        trace_digest = None if options.get("trace") is None else digest(options["trace"])
        if record.setdefault("trace_digest", trace_digest) != trace_digest:
            raise ValueError("The trace has changed since this run began. Restore it, or start a new run.")
        harvest = preset_scenario(settings.env_id, options).energy.harvest_trace
        if harvest is not None:
            options["harvest"] = held_out["harvest"] = np.asarray(harvest, float)  # Its file is read only once.
            if record.setdefault("harvest_digest", digest(options["harvest"])) != digest(options["harvest"]):
                raise ValueError("The harvest has changed since this run began. Restore it, or start a new run.")
        seed = training_seed(settings.seed, len(record["attempts"]))
        self._trained_on = training_range(settings.env_id, options, settings.variants)
        if not record["attempts"]:  # A resumed run keeps its episodes, so that its curve stays one curve.
            record["held_out_episodes"] = sequential_episodes(
                preset_scenario(settings.env_id, held_out), settings.steps
            )
        remembers = settings.policy in SUPERVISED
        self._validation = Validation(settings.env_id, held_out, remembers, record.get("held_out_episodes", 0))
        self.trainer = make_trainer(settings, options, seed)
        self._attempt = {"steps": int(settings.steps), "channel_seed": seed, "versions": package_versions()}
        self.curve: list[CurvePoint] = []

    def open(self, folder: Path) -> None:
        """Take up the folder's last checkpoint, and note this attempt."""
        self._folder = folder
        state = run_folder.read_checkpoint(folder)
        if state is not None:
            try:
                self.trainer.import_state(state)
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
        earned = self._validation.earned(build_agent(scenario, network, arrays))
        point = measure(step, time.monotonic() - self._began, earned, self._validation.ceilings)
        method = run_folder.describe_method(vars(self._settings), step)
        # A fitted network also serves the variants, which validation does not play, and its last weights are its best.
        has_variants = bool(self._settings.vary) and self._settings.policy in SUPERVISED
        is_best = has_variants or all(point.score >= earlier.score for earlier in self.curve)
        self.curve.append(point)
        if is_best:
            description = {
                "network": network,
                "trained_on": self._trained_on,
                "command": self._record.get("command"),
                "method": method,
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
        state = self.trainer.export_state()
        run_folder.write_checkpoint(self._folder, step, {**state, "curve": np.array(self.curve)})
        run_folder.write_run(self._folder, self._record | {"method": method, "steps_played": step})
        write_curve(self._folder, self.curve, self._references, scenario.controls, self._settings.practice_steps)

        record_point(self._logger, point, self._references)
        self._logger.dump(step)
        self._bar.update(min(step, self._settings.steps) - self._bar.n)
        self._bar.set_postfix_str(f"{share_of(point.score, self._references.ceiling):.2%} of the ceiling")
