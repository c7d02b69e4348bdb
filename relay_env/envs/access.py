"""Find what lies behind an environment, a batch of them, or their wrappers from Gymnasium or Stable-Baselines3."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from gymnasium import spaces

from relay_env.envs.episodes import Episodes
from relay_env.envs.scenario.conditions import departures, range_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.support.cautions import caution


def simulations_of(env: Any) -> list[Any]:
    """Find the simulations that run in this process, in the order of their environments."""
    while hasattr(env, "venv"):
        env = env.venv
    core = getattr(env, "unwrapped", env)
    if "_simulation" in vars(core):
        return [core._simulation]
    return [simulation for each in vars(core).get("envs", ()) for simulation in simulations_of(each)]


def scenario_of(env: Any, kinds: tuple[type, ...] = (Scenario,)) -> Any:
    """Find the options, or in a batch the first one's. Anything but a scenario of these `kinds` raises a ValueError."""
    core: Any = getattr(env, "unwrapped", None)
    members = [core] if hasattr(core, "scenario") or not hasattr(core, "get_attr") else core.get_attr("unwrapped")
    first, *others = (getattr(member, "scenario", None) for member in members)
    if hasattr(first, "n_users") and not isinstance(first, kinds):
        raise ValueError("This is for the environments with one destination, and not for that with several users.")
    if not isinstance(first, kinds):
        raise ValueError(f"Expected an environment from gymnasium.make('relay_env:...'), not {type(env).__name__}.")
    for other in others:
        if type(other) is type(first) and (differences := departures(other, range_of([first]))):
            caution(
                f"The environments of this batch differ, and the agent is made for the first, which has {differences}. "
                "Make one agent for each scenario."
            )
            break
    return first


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
