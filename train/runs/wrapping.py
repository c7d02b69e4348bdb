"""Training behind a user's wrapper, which may change the reward and the spaces. No ceiling bounds what it pays."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor

from relay_env.agents import Agent, make_agent
from relay_env.agents.catalogue import reference_for
from relay_env.agents.learned.wrapped import describe_spaces
from relay_env.envs.access import (
    MOST_STEPS_FOR_A_BLOCK,
    NO_BLOCK_PLAYED,
    simulations_of,
    spaces_of,
    wrapped_by,
    wrapper_name,
)
from relay_env.envs.scenario.presets import VALIDATION_SEED, preset_env, preset_scenario
from relay_env.link.types import Floats
from relay_env.support.imports import Imported
from relay_env.train.runs.validation import References, Validation


def wrapped_env(env_id: str, options: Mapping[str, Any], wrapper: Any) -> gymnasium.Env[Any, Any]:
    """Make one environment behind a wrapper, which is a callable or its "module:name"."""
    function = Imported.find(wrapper, "wrapper").load() if isinstance(wrapper, str) else wrapper
    return wrapped_by(function, wrapper_name(wrapper), preset_env(env_id, options))


def wrapped_batch(env_id: str, options: Mapping[str, Any], wrapper: Any, n_envs: int) -> VecEnv:
    """Make such environments for Stable-Baselines3. They step one by one."""
    return VecMonitor(DummyVecEnv([partial(wrapped_env, env_id, options, wrapper)] * n_envs))


def changed_spaces(env: gymnasium.Env[Any, Any]) -> dict[str, Any] | None:
    """Describe a wrapper's spaces for policy.json. Give None if they are the environment's own."""
    return None if spaces_of(env) == spaces_of(env.unwrapped) else describe_spaces(*spaces_of(env))


class WrappedValidation(Validation):
    """Scores agents by what the wrapper pays for a block, on whole episodes."""

    def __init__(self, env_id: str, options: Mapping[str, Any], wrapper: Any, n_episodes: int) -> None:
        super().__init__(preset_scenario(env_id, options), n_episodes=n_episodes, is_whole=True)
        self._env = wrapped_env(env_id, options, wrapper)
        self.spaces = changed_spaces(self._env)

    @cached_property
    def ceilings(self) -> Floats:
        return np.full(self.n_episodes, np.nan)

    def references(self) -> References:
        """Play the reference agent, if it fits the wrapper's spaces."""
        names = [] if self.spaces else [reference_for(self.scenario)]
        return References(
            None, {name: float(self.earned(make_agent(name, self._env)).mean()) for name in names}, self.n_episodes
        )

    def earned(self, agent: Agent) -> Floats:
        return np.array([self._mean_reward(agent, VALIDATION_SEED + i) for i in range(self.n_episodes)])

    def _mean_reward(self, agent: Agent, seed: int) -> float:
        (simulation,) = simulations_of(self._env)
        observation, _ = self._env.reset(seed=seed)
        total = 0.0
        for step in range(MOST_STEPS_FOR_A_BLOCK * self.scenario.n_blocks):
            action, _ = agent.predict(observation, None, np.array([step == 0]))
            observation, reward, terminated, truncated, _ = self._env.step(action)
            total += float(reward)
            if not np.isfinite(total):
                raise ValueError(f"The wrapper paid {reward} in step {step} of an episode. Its rewards must be finite.")
            if terminated or truncated or simulation.ended:
                return total / self.scenario.n_blocks
        raise ValueError(NO_BLOCK_PLAYED)
