"""What all agents share: Stable-Baselines3's `predict`."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from relay_env.energy.supply import Supply
from relay_env.envs.scenario.conditions import departures, range_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.actions import Situation, encode_actions
from relay_env.envs.spaces.layout import Layout
from relay_env.envs.spaces.observations import Observed, check_observations, read_observations
from relay_env.envs.spaces.prices import usual_price
from relay_env.families import AnyScenario
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.rates import model_code
from relay_env.link.types import Singles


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
    """An agent that knows the options of a scenario of either family, and sees only the observation."""

    # The options that the agent was built on, or None for all of them.
    _depends_on: ClassVar[tuple[str, ...] | None] = None

    # For a trained agent: says why its training does not suit a scenario, or gives an empty text.
    training_doubt: Callable[[Any], str] | None = None

    def __init__(self, scenario: AnyScenario) -> None:
        self._made_for = range_of([scenario])
        self._layout: Any = scenario.layout
        self._episode_start: NDArray[np.bool_] | None = None  # As the last call gave it.
        self._model = model_code(scenario.model)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        """See `Agent`."""
        rows = check_observations(self._layout, observation)
        fits = episode_start is not None and np.size(episode_start) in (1, len(rows))
        self._episode_start = np.ravel(episode_start).astype(bool) if fits else None
        actions = self._act(rows)
        actions = actions.reshape(len(actions), *self._layout.action_shape)
        return actions if np.ndim(observation) == 2 else actions[0], state

    def doubt(self, scenario: AnyScenario) -> str:
        """Say why the agent may not hold up in a scenario. The text is empty if it suits it."""
        if type(scenario.layout) is not type(self._layout):
            return "The agent was made for the other family of environments."
        if self.training_doubt is not None and (doubt := self.training_doubt(scenario)):
            return doubt
        names = None if self._layout.controls == "price" else self._depends_on  # A price is not scale-free.
        differences = departures(scenario, self._made_for, names)
        return differences and (
            f"The agent was made for another environment, which had {differences}. To have it made for each "
            "scenario, give its name."
        )

    @abstractmethod
    def _act(self, rows: Singles) -> NDArray[Any]:
        """Give the actions, as rows, for checked observations (B, size)."""


class ScenarioAgent(BuiltInAgent):
    """An agent of the paper's family of environments."""

    # A rule sees gains only as SNRs, so the other options do not matter to it.
    _depends_on: ClassVar[tuple[str, ...] | None] = ("n_relays", "n_subchannels", "history", "model")
    _layout: Layout

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._supply = agents_supply(scenario)
        unit = scenario.power / scenario.n_subchannels
        self._usual_price = usual_price(unit) * (unit or 1.0)

    def _read(self, rows: Singles) -> Observed:
        return read_observations(self._layout, rows, self._supply.n_blocks)._replace(episode_start=self._episode_start)

    def _situation(self, observed: Observed) -> Situation:
        level = self._supply.level_at(observed.energy_left)
        return Situation(observed.newest_snr, level, observed.blocks_left, self._supply, self._model, self._usual_price)

    def _encode(self, observed: Observed, allocation: AllocationBatch, usage: Limits | None = None) -> NDArray[Any]:
        """Give the actions that play an allocation, and spend `usage` of any batteries, or else their usual pace."""
        spending = None
        if usage is not None:
            level = self._supply.level_at(observed.energy_left)
            spending = self._supply.spending_for(level, observed.blocks_left, usage)
        return encode_actions(self._layout, allocation, spending, partial(self._situation, observed))


class AllocatingAgent(ScenarioAgent):
    """An agent that works out an allocation. It spends a budget evenly, and of a harvest the mean or what is left."""

    def _act(self, rows: Singles) -> NDArray[Any]:
        observed = self._read(rows)
        return self._encode(observed, self._allocate(observed))

    @abstractmethod
    def _allocate(self, observed: Observed) -> AllocationBatch:
        """Give an allocation for each observation. Only the proportions of its powers count."""
