"""The two families of environments, the paper's and that with several users, for code that serves both."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from relay_env.envs.lockstep import LockstepEnv
from relay_env.envs.scenario import definition
from relay_env.envs.scenario.conditions import departures, range_of
from relay_env.envs.scenario.definition import Scenario, make_scenario
from relay_env.envs.scenario.options import Options, check_scenario_option
from relay_env.envs.scenario.presets import USERS_ID, plain_id, preset_options
from relay_env.envs.spaces.actions import action_space
from relay_env.envs.spaces.observations import observation_space
from relay_env.envs.vector import RelayVectorEnv
from relay_env.multiuser import scenario as users
from relay_env.multiuser.env import UsersVectorEnv
from relay_env.multiuser.scenario import UserOptions, UserScenario, make_user_scenario
from relay_env.support.cautions import caution

AnyScenario = Scenario | UserScenario
OPTION_NAMES = tuple(definition.DEFAULTS | users.DEFAULTS)


class AnyOptions(Options, UserOptions, total=False):
    """The options of either family, as typed keywords."""


def any_scenario(env_id: str, options: Mapping[str, Any]) -> AnyScenario:
    """Check options laid over an ID's own."""
    make = make_user_scenario if plain_id(env_id) == USERS_ID else make_scenario
    return make(preset_options(env_id, options))


def any_scenario_of(env: Any) -> AnyScenario:
    """Find the options, or in a batch the first one's. Anything that is not our environment raises a ValueError."""
    core: Any = getattr(env, "unwrapped", None)
    members = [core] if hasattr(core, "scenario") or not hasattr(core, "get_attr") else core.get_attr("unwrapped")
    first, *others = (getattr(member, "scenario", None) for member in members)
    if not isinstance(first, AnyScenario):
        raise ValueError(f"Expected an environment from gymnasium.make('relay_env:...'), not {type(env).__name__}.")
    for other in others:
        if isinstance(other, type(first)) and (differences := departures(other, range_of([first]))):
            caution(
                f"The environments of this batch differ, and the agent is made for the first, which has {differences}. "
                "Make one agent for each scenario."
            )
            break
    return first


def make_batch(env_id: str, n_envs: int, options: Mapping[str, Any]) -> LockstepEnv:
    """Make a batch of environments that the caller resets."""
    kind = UsersVectorEnv if plain_id(env_id) == USERS_ID else RelayVectorEnv
    return kind(n_envs, AutoresetMode.DISABLED, **preset_options(env_id, options))


def own_spaces(scenario: AnyScenario) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """Give the spaces of one observation and of one action, beneath all wrappers."""
    if isinstance(scenario, UserScenario):
        return scenario.layout.observation_space(), scenario.layout.action_space()
    return observation_space(scenario.layout), action_space(scenario.layout)


def check_keywords(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse a keyword that is neither an option nor one of the function's own, and suggest the nearest of both."""
    own = [name for name in inspect.signature(function).parameters if name != "options"]
    for name in options:
        check_scenario_option(name, (*own, *OPTION_NAMES))
