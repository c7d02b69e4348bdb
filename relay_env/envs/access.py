"""Find the scenario, the simulation and the spaces beneath the wrappers of an environment or of a batch."""

from typing import Any

import gymnasium
from gymnasium import spaces

from relay_env.cautions import OutsideTrainingWarning
from relay_env.envs.scenario.conditions import departures, range_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.simulation import Simulation
from relay_env.envs.spaces.observations import observation_space

MOST_STEPS_FOR_A_BLOCK = 100_000  # A wrapper that takes more is thought never to play the block.
NO_BLOCK_PLAYED = "The wrapper's steps played no block. It must step the environment that it is given."


def simulations_of(env: Any) -> list[Simulation]:
    """Find the simulations that run in this process, in the order of their environments."""
    while hasattr(env, "venv"):
        env = env.venv
    core = getattr(env, "unwrapped", env)
    if "_simulation" in vars(core):
        return [core._simulation]
    return [simulation for each in vars(core).get("envs", ()) for simulation in simulations_of(each)]


def scenario_of(env: Any) -> Scenario:
    """Find the options, or in a batch the first one's. Anything that is not our environment raises a ValueError."""
    core: Any = getattr(env, "unwrapped", None)
    members = [core] if hasattr(core, "scenario") or not hasattr(core, "get_attr") else core.get_attr("unwrapped")
    first, *others = (getattr(member, "scenario", None) for member in members)
    if not isinstance(first, Scenario):
        raise ValueError(f"Expected an environment from gymnasium.make('relay_env:...'), not {type(env).__name__}.")
    for other in others:
        if isinstance(other, Scenario) and (differences := departures(other, range_of([first]))):
            OutsideTrainingWarning.issue(
                f"The environments of this batch differ, and the agent is made for the first, which has {differences}. "
                "Make one agent for each scenario."
            )
            break
    return first


def layers_of(env: Any) -> list[Any]:
    """List the Gymnasium wrappers around one environment, with the outermost first."""
    return [env, *layers_of(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def own_spaces(scenario: Scenario) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """Give the spaces of one observation and of one action, beneath all wrappers."""
    return observation_space(scenario.layout), scenario.layout.controls.action_space(scenario.layout)


def spaces_of(env: Any) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """Give the spaces of one observation and of one action, as they are outside all wrappers."""
    if hasattr(env, "single_action_space"):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def wrapper_name(wrapper: Any) -> str:
    """Name a user's wrapper, which is a class, a function, a `functools.partial` of one, or its "module:name"."""
    function = getattr(wrapper, "func", wrapper)
    return wrapper if isinstance(wrapper, str) else str(getattr(function, "__name__", type(function).__name__))


def check_wrapper(is_usable: bool, wrapper: Any) -> None:
    """Refuse what was given as a wrapper, unless the caller has found it usable."""
    if not is_usable:
        raise ValueError(
            f"wrapper cannot be {wrapper!r:.100}. The wrapper must be a class or a function that takes an environment "
            "and returns it wrapped. Give it as an object, or as module:name."
        )


def wrapped_by(function: Any, name: str, env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """Put a user's wrapper around an environment. One that fails, or that gives another, raises a ValueError."""
    try:
        wrapped = function(env)
    except Exception as error:
        raise ValueError(f"The wrapper {name} failed: {type(error).__name__}: {error}") from error
    if not isinstance(wrapped, gymnasium.Env) or wrapped.unwrapped is not env.unwrapped:
        raise ValueError(f"The wrapper {name} must return the environment that it is given, wrapped.")
    return wrapped
