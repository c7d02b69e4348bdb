"""Find what lies behind an environment, a batch of them, or their wrappers from Gymnasium or Stable-Baselines3."""

from typing import Any

from relay_env.envs.scenario import Scenario
from relay_env.envs.simulation import Simulation
from relay_env.envs.single import RelayEnv
from relay_env.envs.vector import RelayVectorEnv


def simulations_of(env: Any) -> list[Simulation]:
    """Find the simulations that run in this process, in the order of their environments."""
    while hasattr(env, "venv"):
        env = env.venv
    core = getattr(env, "unwrapped", env)
    if isinstance(core, RelayEnv | RelayVectorEnv):
        return [core._simulation]
    return [simulation for each in vars(core).get("envs", ()) for simulation in simulations_of(each)]


def scenario_of(env: Any) -> Scenario:
    """Find the options. Anything that is not one of our environments raises a ValueError."""
    scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
    if scenario is None and hasattr(env, "get_attr"):
        scenario = getattr(env.get_attr("unwrapped")[0], "scenario", None)
    if not isinstance(scenario, Scenario):
        raise ValueError(f"Expected an environment from gymnasium.make('relay_env:...'), not {type(env).__name__}.")
    return scenario
