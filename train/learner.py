"""The base class of the learners that do not use Stable-Baselines3. It draws episodes from the varied scenarios."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from torch import nn

from relay_env.envs.scenario.definition import DEFAULTS, Scenario
from relay_env.envs.scenario.presets import preset_scenario
from relay_env.envs.simulation import Simulation
from relay_env.support.cautions import collecting
from relay_env.train.descent import Descent
from relay_env.train.runs.settings import Settings


class Learner(ABC):
    """Trains one part of a modular policy, on variants of the scenario that it draws at random."""

    part: ClassVar[str]  # Its name in `agents.learned.modular`.
    own_share: ClassVar[float]  # Of the steps, in the run's own scenario. Each other one draws every varied option.
    peak_rate: ClassVar[float] = 3e-3
    controls: ClassVar[str] = "all"  # Those under which it plays.
    longest_episode: ClassVar[float] = math.inf

    def __init__(self, network: nn.Module, settings: Settings, options: dict[str, Any], seed: int) -> None:
        self.network: Any = network
        self.frozen_parts: dict[str, nn.Module] = {}  # The others that its policy needs.
        self.descend = Descent(network, settings.learning_rate or self.peak_rate)
        self._settings = settings
        self._options = {**options, "ceiling": False, "reward": "spectral_efficiency", "controls": self.controls}
        self._rng = np.random.default_rng(seed)
        self._own_scenario = self._scenario_with({})

    @abstractmethod
    def step(self, progress: float, steps_left: int) -> int:
        """Draw episodes, but no more than `steps_left` needs, and learn from them. Return how many blocks they held."""

    def _draw_scenario(self) -> Scenario:
        vary = self._settings.vary
        if not vary or self._rng.random() < self.own_share:
            return self._own_scenario
        return self._scenario_with(
            {name: values[int(self._rng.integers(len(values)))] for name, values in vary.items()}
        )

    def _scenario_with(self, varied: dict[str, Any]) -> Scenario:
        options = {**self._options, **varied}
        options["n_blocks"] = min(options.get("n_blocks", DEFAULTS["n_blocks"]), self.longest_episode)
        with collecting():  # The run itself has warned about its options.
            return preset_scenario(self._settings.env_id, options)

    def _begin(self, scenario: Scenario, n_envs: int) -> Simulation:
        simulation = Simulation(scenario, n_envs)
        simulation.reset(self._rng.spawn(n_envs) if scenario.supply.harvests else [self._rng] * n_envs)
        return simulation
