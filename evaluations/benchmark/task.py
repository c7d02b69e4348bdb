"""All that the benchmark asks of an environment. It plays anything that has this protocol, and tests for no class."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import gymnasium
import numpy as np

from relay_env.agents.catalogue import baselines_for
from relay_env.agents.learned.storage.shipped import SHIPPED_AGENTS, applies, outside_shipped_training
from relay_env.energy.supply import ENERGY_KEYS
from relay_env.envs.access import simulations_of, watching
from relay_env.envs.episodes import Episodes
from relay_env.envs.scenario.presets import USERS_ID, preset_options, reference_agent
from relay_env.envs.simulation import check_causal_ceiling
from relay_env.envs.single import RelayEnv
from relay_env.envs.spaces.layout import CONTROLS
from relay_env.multiuser.env import UsersEnv
from relay_env.multiuser.layout import CONTROLS as USERS_CONTROLS
from relay_env.multiuser.scenario import UserScenario
from relay_env.multiuser.simulation import DATA_KEYS

TRACKED = (*ENERGY_KEYS, *DATA_KEYS)
_TRUE_CHANNEL = (
    "The agent read the true channel, which is more than the late or inexact CSI in its observation. Its score cannot "
    "be compared with those of agents that do not."
)
_LATER_BLOCKS = (
    "The agent copied the environment or asked the oracle, and so could see the later blocks. Its score cannot be "
    "compared with those of causal agents."
)
_OTHER_ENVIRONMENT = (
    "The agent read the channel of another environment than the one that it is scored on. To get that one, pass a "
    "class that takes env."
)


class Position(NamedTuple):
    """How far an environment has got."""

    n_resets: int
    block: int


class Task(Protocol):
    """One scenario, ready to be played."""

    @property
    def env(self) -> gymnasium.Env[Any, Any]:
        """What agents are made for, and step. Each info has the block's `spectral_efficiency` and its `ceiling`."""

    @property
    def n_blocks(self) -> int:
        """The steps of an episode."""

    @property
    def is_sequential(self) -> bool:
        """Whether actions affect later blocks. If so, an episode's last info has its `episode_ceiling`."""

    @property
    def reference(self) -> str:
        """The built-in agent that always has a row."""

    @property
    def stores(self) -> Sequence[str]:
        """The owners of its batteries or queues. Each has an entry in those of `TRACKED` that an info holds."""

    @property
    def controls_choices(self) -> Sequence[str]:
        """The values that the option `controls` may have."""

    @property
    def position(self) -> Position:
        """Where the environment stands."""

    def baselines(self) -> Sequence[str]:
        """Name the built-in agents that apply."""

    def shipped_agents(self) -> dict[str, str]:
        """Give the trained agents that have a job here, each with how its training differed, or an empty text."""

    def begin(self, seed: int, episode_ceiling: float | None = None) -> Any:
        """Begin the seed's episode, and give its first observation. A known ceiling is not worked out again."""

    def planned_return(self) -> float:
        """Give what the oracle's plan earns in the current episode."""

    def hindsight_bound(self) -> float:
        """Give the current episode's ceiling in a sequential task, as a mean over its blocks."""

    def check_causal_ceiling(self) -> None:
        """Raise a ValueError that says why there is no causal ceiling, if there is none."""

    def causal_ceiling(self) -> float:
        """Give the current episode's term of the mean that bounds causal policies, as a mean over its blocks."""

    def watching(self) -> contextlib.AbstractContextManager[set[str]]:
        """Give a set that takes a caution whenever something is read that the observations do not hold."""


class SimulatedTask:
    """The `Task` of an environment of either family."""

    def __init__(self, env_id: str, options: dict[str, Any]) -> None:
        kind = UsersEnv if env_id == USERS_ID else RelayEnv
        self.env: RelayEnv | UsersEnv = kind(**preset_options(env_id, options))
        scenario = self.env.scenario
        self.n_blocks, self.is_sequential = scenario.n_blocks, scenario.is_sequential
        self.reference = reference_agent(env_id)
        if isinstance(scenario, UserScenario):
            self.stores = [f"user {user}" for user in range(scenario.n_users) if self.is_sequential]
            self.controls_choices = list(USERS_CONTROLS)
        else:
            self.stores = scenario.supply.owners
            self.controls_choices = [each for each in CONTROLS if each != "price" or self.stores]
        (self._played,) = simulations_of(self.env)

    @property
    def position(self) -> Position:
        return Position(self._played.n_resets, self._played.block)

    def baselines(self) -> Sequence[str]:
        return baselines_for(self.env.scenario)

    def shipped_agents(self) -> dict[str, str]:
        scenario = self.env.scenario
        return {name: outside_shipped_training(name, scenario) for name in SHIPPED_AGENTS if applies(name, scenario)}

    def begin(self, seed: int, episode_ceiling: float | None = None) -> Any:
        observation, _ = self.env.reset(seed=seed)
        if episode_ceiling is not None:
            self._played.known_episode_ceiling = np.array([episode_ceiling])
        return observation

    def planned_return(self) -> float:
        return float(self._played.planned_return().item())

    def hindsight_bound(self) -> float:
        return float(self._played.episode_ceiling().item()) / self.n_blocks

    def check_causal_ceiling(self) -> None:
        if isinstance(self.env.scenario, UserScenario):
            raise ValueError("A causal ceiling charges for foresight of a harvest, and several users have none.")
        check_causal_ceiling(self.env.scenario)

    def causal_ceiling(self) -> float:
        return float(self._played.causal_ceiling().item()) / self.n_blocks

    @contextlib.contextmanager
    def watching(self) -> Iterator[set[str]]:
        messages: set[str] = set()

        def on_reveal(simulation: Episodes, later_blocks: bool) -> None:
            if simulation.lineage != self._played.lineage:
                if not later_blocks:  # A mere copy of an environment that the agent holds does no harm.
                    messages.add(_OTHER_ENVIRONMENT)
            elif not self.env.scenario.feedback.perfect:
                messages.add(_TRUE_CHANNEL)
            elif later_blocks and self.is_sequential:
                messages.add(_LATER_BLOCKS)

        with watching(on_reveal):
            yield messages
