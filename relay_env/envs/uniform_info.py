"""A wrapper for tools that store infos as columns. Saved `EnvSpec`s name this module, so it must not move."""

from typing import Any, SupportsFloat

import gymnasium

from relay_env.envs.access import simulations_of


class UniformInfo(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Give the info of `reset` and of every `step` the same keys, as Minari's `record_infos=True` needs.

    A key that has no value yet is zero: every key at a reset, and `episode_ceiling` before the last step. So the sum of
    a column over an episode is right, and its mean is right once the reset's entry is dropped.

    Args:
        env: One relay-env environment.

    Raises:
        ValueError: If it is another kind of environment.

    Example:
        >>> import gymnasium
        >>> from relay_env import UniformInfo
        >>> UniformInfo(gymnasium.make("relay_env:RelayOFDM-v0")).reset(seed=0)[1]
        {'spectral_efficiency': 0.0, 'ceiling': 0.0, 'optimality': 0.0}
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if not isinstance(env, gymnasium.Env) or not simulations_of(env):
            raise ValueError("UniformInfo wraps one relay-env environment.")
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._zeros = simulations_of(env)[0].blank_info

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the environment, and give an info of zeros."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._zeros() | info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the environment, and fill in the keys that its info lacks."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._zeros() | info
