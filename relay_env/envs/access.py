"""Find what lies behind an environment, a batch of them, or their wrappers from Gymnasium or Stable-Baselines3."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from gymnasium import spaces

from relay_env.envs.episodes import Episodes


def simulations_of(env: Any) -> list[Any]:
    """Find the simulations that run in this process, in the order of their environments."""
    while hasattr(env, "venv"):
        env = env.venv
    core = getattr(env, "unwrapped", env)
    if "_simulation" in vars(core):
        return [core._simulation]
    return [simulation for each in vars(core).get("envs", ()) for simulation in simulations_of(each)]


def spaces_of(env: Any) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """Give the spaces of one observation and of one action, as they are outside all wrappers."""
    if hasattr(env, "single_action_space"):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


@contextlib.contextmanager
def watching(on_reveal: Callable[[Episodes, bool], None]) -> Iterator[None]:
    """Tell `on_reveal` whenever a simulation in this process gives away its true channel.

    Its second argument says whether that includes the later blocks.
    """
    Episodes.watchers.append(on_reveal)
    try:
        yield
    finally:
        Episodes.watchers.remove(on_reveal)
