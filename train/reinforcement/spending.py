"""The full action from rewards alone, in two stages.

First a `Bidder` learns to allocate one block by antithetic REINFORCE, while the batteries spend at random. Then PPO
learns what to spend, in an environment in which that bidder makes the rest of each action.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from relay_env.agents.learned.reinforced import Bidder
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.types import Singles
from relay_env.train.reinforcement.reinforce import AntitheticReinforce, Attempt, Variant

if TYPE_CHECKING:
    from relay_env.train.runs.settings import Settings

_SPENDING_MEAN, _SPENDING_STD = -0.5, 0.9  # Before tanh. Good policies mostly save, and sometimes spend much.


class BidderReinforce(AntitheticReinforce):
    """Antithetic REINFORCE for a bidder, while the batteries spend at random."""

    def __init__(self, bidder: Bidder, settings: "Settings", options: dict[str, Any], seed: int) -> None:
        super().__init__(bidder, settings, options, seed)
        self._bidder = bidder

    def _attempt(self, variant: Variant, observations: Singles, stds: dict[str, float]) -> Attempt:
        spending = _SPENDING_MEAN + _SPENDING_STD * torch.randn(len(observations), variant.layout.n_batteries)
        means = self._bidder.allocate(observations, spending.tanh().numpy(), variant.scenario)
        return Attempt(means._replace(spending=spending), spending, loss=torch.zeros(()))


class SpendingEnv(VecEnvWrapper):
    """Environments whose action is only the spending entries."""

    def __init__(self, venv: VecEnv, scenario: Scenario, bidder: Bidder) -> None:
        super().__init__(venv, action_space=spaces.Box(-1.0, 1.0, (scenario.layout.n_batteries,), np.float32))
        self.bidder = bidder
        self._scenario = scenario
        self._observations: Any = None

    def reset(self) -> Any:
        self._observations = self.venv.reset()
        return self._observations

    def step_async(self, actions: Any) -> None:
        parts = self.bidder.act(self._observations, actions, self._scenario)
        self.venv.step_async(self._scenario.layout.join_actions(parts))

    def step_wait(self) -> VecEnvStepReturn:
        result = self.venv.step_wait()
        self._observations = result[0]
        return result
