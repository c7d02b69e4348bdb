"""The base classes of the agents. Every agent has the method `predict`, as in Stable-Baselines3."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from relay_env.cautions import MisleadingScoreWarning, OutsideTrainingWarning
from relay_env.energy.supply import Supply
from relay_env.envs.controls.base import Situation
from relay_env.envs.controls.prices import usual_price
from relay_env.envs.scenario.conditions import departures, range_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.observations import Observed, check_observations, read_observations
from relay_env.link.limits import Limits
from relay_env.link.rates import model_code
from relay_env.link.types import Actions, Flags, Floats, Singles
from relay_env.solvers.dispatch import solve_within


class Agent(Protocol):
    """Anything that acts as a Stable-Baselines3 model does. `make_agent` and `load_agent` return one."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Choose what to do.

        Args:
            observation: One, (size,), or a batch, (B, size), as the environment gave it.
            state: What the last call returned, for a recurrent policy.
            episode_start: (B,), true where an episode has just begun.
            deterministic: Whether a stochastic policy gives its most likely action.

        Returns:
            The action or the batch of actions, and the state for the next call.

        Raises:
            ValueError: From a built-in agent, if the observation has the wrong shape or is out of range.
        """


class UnsuitedError(ValueError):
    """An agent does not apply to a scenario."""


def agents_supply(scenario: Scenario) -> Supply:
    """Give the supply with power in the unit of `Observed`, P/N."""
    return dataclasses.replace(scenario.supply, power=float(scenario.n_subchannels))


class BuiltInAgent(ABC):
    """An agent that knows the options of its scenario, and sees only the observation."""

    # The options that the agent was built on, or None for all of them.
    _depends_on: ClassVar[tuple[str, ...] | None] = None

    # For a trained agent: gives the reasons why its training does not suit a scenario.
    training_warnings: Callable[[Scenario], list[MisleadingScoreWarning]] | None = None
    # What the last call cost beside its time, by the names of the benchmark's columns.
    report: Mapping[str, float] = {}

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._layout = scenario.layout
        self._model = model_code(scenario.model)
        self._supply = agents_supply(scenario)
        self._episode_start: Flags | None = None  # As the last call gave it.
        unit = scenario.power / scenario.n_subchannels
        self._usual_price = usual_price(unit) * (unit or 1.0)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Actions, Any]:
        """See `Agent`."""
        rows = check_observations(self._layout, observation)
        fits = episode_start is not None and np.size(episode_start) in (1, len(rows))
        self._episode_start = np.ravel(episode_start).astype(bool) if fits else None
        actions = self._act(rows)
        actions = actions.reshape(len(actions), *self._layout.action_shape)
        return actions if np.ndim(observation) == 2 else actions[0], state

    def warnings_for(self, scenario: Scenario) -> list[MisleadingScoreWarning]:
        """Give the reasons why the agent's score in a scenario may mislead. There are none if it suits the agent."""
        if type(scenario.links) is not type(self._layout.links):
            return [OutsideTrainingWarning(f"The agent was made for {self._layout.links.choices[0]}.")]
        if self.training_warnings is not None and (found := self.training_warnings(scenario)):
            return found
        names = self._depends_on if self._layout.controls.is_scale_free else None
        differences = departures(scenario, range_of([self._scenario]), names)
        message = (
            f"The agent was made for another environment, which had {differences}. Give the benchmark the agent's "
            "name, and the agent is made anew for each scenario."
        )
        return [OutsideTrainingWarning(message)] if differences else []

    @abstractmethod
    def _act(self, rows: Singles) -> Actions:
        """Give the actions, as rows, for checked observations (B, size)."""

    def _read(self, rows: Singles) -> Observed:
        return read_observations(self._layout, rows)._replace(episode_start=self._episode_start)

    def _situation(self, observed: Observed) -> Situation:
        level = self._supply.level_at(observed.energy_left)
        rules = self._supply, self._scenario.planner, self._scenario.optimiser, self._usual_price
        return Situation(observed.newest_snr, level, observed.blocks_left, *rules, observed.backlog)

    def _best_for(self, forecast: Floats, limits: Limits) -> Any:
        """Give the optimum for a forecast. For the sum rate it is the Shannon one, rounded down to any schemes."""
        if self._layout.saves_power:
            return self._scenario.optimiser.best(forecast, limits).allocation
        allocation = solve_within(forecast, limits, self._model).allocation
        planner: Any = self._scenario.planner
        return planner.rounded_down(forecast, allocation) if self._layout.has_schemes else allocation

    def _encode(self, observed: Observed, allocation: Any, usage: Limits | None = None) -> Actions:
        """Give the actions that play an allocation, and spend `usage` of any batteries, or else their usual pace."""
        layout, spending = self._layout, None
        if usage is not None:
            level = self._supply.level_at(observed.energy_left)
            spending = self._supply.spending_for(level, observed.blocks_left, usage)
        return layout.controls.from_allocations(layout, allocation, spending, partial(self._situation, observed))


class AllocatingAgent(BuiltInAgent):
    """An agent that works out an allocation. It spends a budget evenly, and of a harvest the mean or what is left."""

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        return self._encode(observed, self._allocate(observed))

    @abstractmethod
    def _allocate(self, observed: Observed) -> Any:
        """Give an allocation for each observation. Unless it may save power, only its proportions count."""
