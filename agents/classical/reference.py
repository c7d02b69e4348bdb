"""The agents `oracle` and `random`, which mark the top and the bottom of the scale."""

from typing import Any

import numpy as np

from relay_env.agents.base import BuiltInAgent
from relay_env.cautions import ActionWarning
from relay_env.envs.access import own_spaces, simulations_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.types import Actions, Singles


class OracleAgent(BuiltInAgent):
    """Plays the ceiling's own allocation. It alone reads the true channel, and in a sequential task its future."""

    _depends_on = ()

    def __init__(self, scenario: Scenario, env: Any) -> None:
        super().__init__(scenario)
        self._simulations = simulations_of(env)
        if not self._simulations:
            raise ValueError("The oracle reads the true channel, so its environments must run in this process.")

    def _act(self, rows: Singles) -> Actions:
        actions = np.concatenate([simulation.optimal_actions() for simulation in self._simulations])
        if len(actions) != len(rows):
            raise ValueError(f"The oracle was made for {len(actions)} environment(s), not {len(rows)}.")
        if not np.array_equal(rows, np.concatenate([simulation.observe() for simulation in self._simulations])):
            ActionWarning.issue(
                "The oracle was given an observation that is not its own environment's, and it still acts for its "
                "own environment. Make the oracle with the environment that it plays."
            )
        return actions


class RandomAgent(BuiltInAgent):
    """Uniform actions."""

    _depends_on = ()

    def __init__(self, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario)
        _, self._space = own_spaces(scenario)
        stream = np.random.SeedSequence(seed, spawn_key=(1,))  # Not the one that the same seed's channel comes from.
        self._space.seed(stream.generate_state(1).item())

    def _act(self, rows: Singles) -> Actions:
        return np.array([self._space.sample() for _ in rows])
