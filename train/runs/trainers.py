"""The two kinds of trainer, with and without Stable-Baselines3. A run drives both through one interface."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from relay_env.agents.learned.policies import Arrays, export_modular
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import combinations, preset_scenario
from relay_env.train.reinforcement.margins import MarginLearner
from relay_env.train.reinforcement.models import build_model, learn_for, optimisers_of, set_noise, sharing_networks
from relay_env.train.runs.settings import Settings
from relay_env.train.supervised.batteries import PriceLearner, SpendLearner
from relay_env.train.supervised.forecasting import ForecastLearner
from relay_env.train.supervised.imitation import AllocatorLearner

_LEAST_RATE_SHARE = 0.02  # The learning rate falls to this share of its start, so that the last update still counts.
_LEARNERS = {each.part: each for each in (AllocatorLearner, ForecastLearner, MarginLearner, PriceLearner, SpendLearner)}


class Trainer(ABC):
    """A network in training."""

    steps: int  # the blocks that it has learnt from
    networks: torch.nn.Module  # all that a checkpoint holds, with the `optimisers`
    optimisers: dict[str, torch.optim.Optimizer]

    @abstractmethod
    def learn(self, logger: Logger, on_progress: Callable[[], None], on_handover: Callable[[], None]) -> None:
        """Train to the settings' total. Call `on_progress` between updates, and `on_handover` between methods."""

    @abstractmethod
    def export_policy(self, scenario: Scenario) -> tuple[dict[str, Any], Arrays]:
        """Give the description and the arrays of the part that acts."""


def make_trainer(settings: Settings, options: dict[str, Any], seed: int) -> Trainer:
    """Make the trainer that the settings ask for, on channels from `seed`."""
    return (_OfOnePart if settings.recipe.has_learner else _Reinforcement)(settings, options, seed)


class _OfOnePart(Trainer):
    """Has a `Learner` train one part of a modular policy."""

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        torch.manual_seed(seed % 2**32)
        part = settings.recipe.reads(preset_scenario(settings.env_id, options))
        self._learner = _LEARNERS[part](settings, options, seed)
        self.optimisers = {"supervised": self._learner.descend.optimiser}
        self.networks = self._learner.network
        self._total = settings.steps
        self.steps = 0

    def learn(self, logger: Logger, on_progress: Callable[[], None], on_handover: Callable[[], None]) -> None:
        while self.steps < self._total:
            on_progress()
            self.steps += self._learner.step(self.steps / self._total, self._total - self.steps)

    def export_policy(self, scenario: Scenario) -> tuple[dict[str, Any], Arrays]:
        learner = self._learner
        return export_modular({learner.part: learner.network, **learner.frozen_parts}, scenario.layout)


class _Reinforcement(Trainer):
    """Antithetic REINFORCE, and then PPO or SAC. SAC's replay buffer is not part of the state, and refills."""

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        self._settings = settings
        self._model: Any = None
        self._model = build_model(settings, options, seed, self._remaining)
        self.optimisers = optimisers_of(self._model)
        self.networks = self._model.policy
        variants = combinations(settings.vary) if settings.vary and settings.recipe.takes_turns else []
        self._turns = [
            sharing_networks(
                build_model(settings, options | variant, seed + place * settings.n_envs, self._remaining), self._model
            )
            for place, variant in enumerate(variants, 1)
        ]
        if settings.practice:
            self._reinforce, self.networks = settings.recipe.make_reinforce(self._model, settings, options, seed)
            self.optimisers["practice"] = self._reinforce.descend.optimiser

    @property
    def steps(self) -> int:
        return 0 if self._model is None else int(self._model.num_timesteps)

    @steps.setter
    def steps(self, steps: int) -> None:
        self._model.num_timesteps = steps

    def learn(self, logger: Logger, on_progress: Callable[[], None], on_handover: Callable[[], None]) -> None:
        settings = self._settings

        def before_rollout() -> None:
            on_progress()
            set_noise(self._model, settings, self._remaining())

        self._model.set_logger(logger)
        while self.steps < settings.reinforce_steps:
            on_progress()
            self._reinforce.step(self.steps / settings.reinforce_steps)
            self.steps += settings.n_envs
        if self.steps < settings.steps:
            on_handover()
            self._take_turns(logger, before_rollout)
            learn_for(self._model, settings.steps - self.steps, _BeforeRollouts(before_rollout))

    def _take_turns(self, logger: Logger, before_rollout: Callable[[], None]) -> None:
        """Have the plain options and each varied scenario play a rollout in turn, while a whole one is left to play."""
        rollout = self._model.n_steps * self._model.n_envs if self._turns else math.inf
        for model in itertools.cycle([*self._turns, self._model]):
            if self.steps + rollout > self._settings.steps:
                return
            model.set_logger(logger)
            model.num_timesteps = self.steps
            model.learn(rollout, _BeforeRollouts(before_rollout), reset_num_timesteps=False)
            self.steps = model.num_timesteps

    def export_policy(self, scenario: Scenario) -> tuple[dict[str, Any], Arrays]:
        return self._settings.recipe.export(self._model, self._settings, scenario)

    def _remaining(self) -> float:
        """Give the share of the algorithm's own steps that is left, which scales its learning rate."""
        settings = self._settings
        share = (settings.steps - self.steps) / max(settings.steps - settings.reinforce_steps, 1)
        return min(max(share, _LEAST_RATE_SHARE), 1.0)


class _BeforeRollouts(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._call()
