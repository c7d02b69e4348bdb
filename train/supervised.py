"""What the learners that fit a network to labels share: the variants of the scenario, and the optimiser."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from relay_env.cautions import collecting
from relay_env.envs.presets import preset_scenario
from relay_env.envs.scenario import DEFAULTS, Scenario
from relay_env.envs.simulation import Simulation
from relay_env.train.settings import Settings

_WARM_UP_START, _WARM_UP_SPEED = 0.05, 30  # It starts at this share, and peaks after about a thirtieth of the steps.
_ADAM_BETAS = (0.9, 0.99)  # A short memory of the variance, since the gradients shrink throughout.
_MAX_GRADIENT_NORM = 1.0


class Descent:
    """Adam, with a learning rate that warms up and then falls linearly to zero."""

    def __init__(self, network: nn.Module, peak_rate: float) -> None:
        self._parameters = list(network.parameters())
        self._peak_rate = peak_rate
        fused = torch.__version__ >= "2.4"  # It is faster, and earlier versions have it only for a GPU.
        self.optimiser = torch.optim.Adam(self._parameters, betas=_ADAM_BETAS, fused=fused)

    def __call__(self, loss: Tensor, progress: float) -> None:
        """Take one step. `progress` runs from 0 to 1."""
        warm_up = min(_WARM_UP_START + _WARM_UP_SPEED * progress, 1)
        for group in self.optimiser.param_groups:
            group["lr"] = self._peak_rate * warm_up * (1 - progress)
        self.optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._parameters, _MAX_GRADIENT_NORM)
        self.optimiser.step()


class SupervisedLearner(ABC):
    """Trains one part of a modular policy, on variants of the scenario that it draws at random."""

    part: ClassVar[str]  # Its name in `agents.learned.modular`.
    own_share: ClassVar[float]  # Of the steps, in the run's own scenario. Each other one draws every varied option.
    peak_rate: ClassVar[float] = 3e-3
    longest_episode: ClassVar[float] = math.inf

    def __init__(self, network: nn.Module, settings: Settings, options: dict[str, Any], seed: int) -> None:
        self.network: Any = network
        self.frozen_parts: dict[str, nn.Module] = {}  # The others that its policy needs.
        self.descend = Descent(network, self.peak_rate)
        self._settings = settings
        self._options = {**options, "ceiling": False, "reward": "spectral_efficiency", "controls": "all"}
        self._rng = np.random.default_rng(seed)
        self._own_scenario = self._scenario_with({})

    @abstractmethod
    def step(self, progress: float) -> int:
        """Draw episodes and learn from them. Return how many blocks they held."""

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
