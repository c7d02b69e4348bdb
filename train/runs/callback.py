"""Validation for users' own Stable-Baselines3 code."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from relay_env.agents import Agent
from relay_env.agents.learned.sb3_agent import TrainedModel, from_live
from relay_env.cautions import ReusedDataWarning
from relay_env.envs.access import scenario_of
from relay_env.envs.pair_by_pair import PairByPair, actions_pair_by_pair
from relay_env.envs.scenario.conditions import conditions_for_spaces
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.fingerprints import series_of
from relay_env.envs.single import SingleEnv
from relay_env.support.cautions import warn
from relay_env.support.checks import check_integer
from relay_env.support.storage import fresh_folder
from relay_env.train.runs.curve import CurvePoint, log_point, measure, write_curve
from relay_env.train.runs.validation import Validation, sequential_episodes

_POINTS = 20  # In one call of `learn`, unless `every` is given.


class _Subject(NamedTuple):
    """What one curve is about."""

    model: Any
    controls: str
    conditions: dict[str, Any]


class _PairByPairAgent:
    """Has a model that was trained under `PairByPair` play a batch that has no wrapper."""

    def __init__(self, model: TrainedModel, scenario: Scenario) -> None:
        self._scenario = scenario
        self._agent = model.agent_for(PairByPair(SingleEnv(scenario, render_mode=None)), wrapped_as_in_training=True)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        def choose(shown: Any, masks: Any) -> Any:
            nonlocal state, episode_start
            choices, state = self._agent.predict(shown, state, episode_start, deterministic, action_masks=masks)
            episode_start = np.zeros(len(shown), bool)
            return choices

        return actions_pair_by_pair(self._scenario, observation, choose), state


def _folder_for_curve(output: Path) -> Path:
    """Reserve the output for a new curve. If it has a curve already, give a new folder within it."""
    output.mkdir(parents=True, exist_ok=True)
    try:
        (output / "curve.csv").touch(exist_ok=False)
    except FileExistsError:
        folder = fresh_folder(output, "later")
        warn(f"{output} has the curve of another model, scenario or count of steps. The new curve goes to {folder}.")
        return folder
    return output


class CeilingCallback(BaseCallback):
    """Scores a model on held-out episodes as it learns, as a share of their ceiling.

    The scenario is the training environment's, and the model plays behind its `VecNormalize`, `VecFrameStack` and
    `PairByPair`. The logger gets `validation/optimality`, its 95% half-width `validation/optimality_ci`, and the
    spectral efficiency.

    A second call of `learn` adds to the curve if it carries the same model on, in the same scenario. Otherwise a new
    curve begins, with a warning, and its files go to a folder `later-N` within the output.

    Args:
        output: A folder for curve.csv, curve.png and curve.pdf, which also show the best classical agent.
        every: The steps between validations. By default there are about 20, and one at each end.
        episodes: How many to hold out. By default up to 50 with batteries or queues, and otherwise 800 blocks.

    Attributes:
        curve: A point for each validation, with its `step`, `seconds`, `score` in bit/s/Hz and `half_width`.

    Raises:
        ValueError: If `output` has a curve already, or a number is not valid.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from relay_env.train import CeilingCallback, make_sb3_env
        >>> callback = CeilingCallback("runs/own", every=64, episodes=4)
        >>> model = PPO("MlpPolicy", make_sb3_env(n_envs=8), n_steps=8, device="cpu").learn(64, callback)
        >>> [point.step for point in callback.curve]
        [0, 64]
    """

    def __init__(self, output: str | Path | None = None, every: int | None = None, episodes: int | None = None) -> None:
        super().__init__()
        for name, value in (("every", every), ("episodes", episodes)):
            if value is not None:
                check_integer(name, value, 1)
        self._output = None if output is None else Path(output).absolute()
        if self._output is not None and (self._output / "curve.csv").exists():
            raise ValueError(f"{output} has a curve, which is never overwritten. Choose another folder.")
        self._every = every
        self._episodes = episodes
        self._subject: _Subject | None = None
        self.curve: list[CurvePoint] = []

    def _on_training_start(self) -> None:
        steps = self.locals["total_timesteps"] - self.num_timesteps
        self._interval = self._every or max(steps // _POINTS, 1)
        scenario = scenario_of(self.training_env)
        subject = _Subject(self.model, scenario.controls, conditions_for_spaces(scenario))
        if not self.curve or subject != self._subject or self.num_timesteps < self.curve[-1].step:
            self._subject = subject
            self._begin_curve(scenario, steps)
        self._validate()

    def _begin_curve(self, scenario: Scenario, steps: int) -> None:
        if series_of(scenario):
            ReusedDataWarning.issue(
                "The validation replays the trace that the model trains on. Report scores only on another trace."
            )
        if self.curve and self._output is None:
            warn("This CeilingCallback has begun a new curve, for another model, scenario or count of steps.")
        self.curve = []
        n_episodes = self._episodes or sequential_episodes(scenario, steps)
        self._validation = Validation(scenario, remembers=True, n_episodes=n_episodes)
        self._references = self._validation.references()
        self._began = time.monotonic()
        self._folder = self._output and _folder_for_curve(self._output)

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps // self._interval > self.curve[-1].step // self._interval:
            self._validate()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._validate()

    def _validate(self) -> None:
        step = self.model.num_timesteps
        if self.curve and self.curve[-1].step == step:
            return
        model = from_live(self.model)
        assert model is not None
        scenario = self._validation.scenario
        if model.wrappers and PairByPair.__name__ in model.wrappers.unrestored:
            agent: Agent = _PairByPairAgent(model, scenario)
        else:
            agent = model.agent_for(self._validation.make_env())
        earned = self._validation.earned(agent)
        self.curve.append(measure(step, time.monotonic() - self._began, earned, self._validation.ceilings))
        log_point(self.logger, self.curve[-1], self._references)
        self.logger.dump(step)
        if self._folder is not None:
            write_curve(self._folder, self.curve, self._references, scenario.controls)
