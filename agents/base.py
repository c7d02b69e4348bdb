"""What all agents share: Stable-Baselines3's `predict`, and finding the scenario behind an environment."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from relay_env.envs.actions import Actions
from relay_env.envs.observations import Observations, Seen
from relay_env.envs.scenario import Scenario
from relay_env.envs.simulation import Simulation
from relay_env.rates import model_code
from relay_env.types import Floats, Integers, Singles

Plan = tuple[Integers, Floats]  # picks and powers, each (B, 2, N)


class Agent(Protocol):
    """Anything that acts as a Stable-Baselines3 model does."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Give the action for one observation, or the actions for a batch, and the state for the next call."""


class UnsuitedError(ValueError):
    """An agent does not apply to a scenario."""


class ScenarioAgent:
    """An agent that knows the scenario's settings, and sees only the observation."""

    def __init__(self, scenario: Scenario) -> None:
        self._observations, self._actions = Observations(scenario), Actions(scenario)
        self._model = model_code(scenario.model)
        self._limits = scenario.n_subchannels * scenario.shares  # of one block, in units of P/N

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        """Give the action for one observation, or the actions for a batch."""
        actions = self._act(self._observations.check(observation))
        return actions if np.ndim(observation) == 2 else actions[0], state

    def _act(self, rows: Singles) -> NDArray[Any]:
        return self._actions.encode(*self._plan(self._observations.read(rows)))

    def _plan(self, seen: Seen) -> Plan:
        raise NotImplementedError

    def _block_limits(self, count: int) -> Floats:
        return np.tile(self._limits, (count, 1))


def simulations_of(env: Any) -> list[Simulation]:
    """Find the simulations in this process behind an environment, a batch of them, or their wrappers."""
    while hasattr(env, "venv"):
        env = env.venv
    core = getattr(env, "unwrapped", env)
    if hasattr(core, "_simulation"):
        return [core._simulation]
    return [simulation for each in vars(core).get("envs", ()) for simulation in simulations_of(each)]


def scenario_of(env: Any) -> Scenario:
    """Find the options of an environment, a batch of them, or their wrappers."""
    scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
    if scenario is None and hasattr(env, "get_attr"):
        scenario = getattr(env.get_attr("unwrapped")[0], "scenario", None)
    if not isinstance(scenario, Scenario):
        raise ValueError(f"Expected an environment from gymnasium.make('relay_env:...'), not {type(env).__name__}.")
    return scenario
