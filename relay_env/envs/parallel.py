"""The multi-agent environment. Import it from `relay_env.multiagent`, which says how to install PettingZoo."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Unpack

from gymnasium import spaces
from pettingzoo import ParallelEnv

from relay_env.envs.controls.base import ALL
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.options import Options
from relay_env.envs.scenario.presets import DEFAULT_ID, preset_env
from relay_env.envs.simulation import Simulation
from relay_env.envs.single import RelayEnv
from relay_env.envs.spaces.observations import observation_space
from relay_env.envs.spaces.relay_views import RelayViews
from relay_env.link.types import Singles

_API_TEST_OPTIONS = {"options": 1}  # What PettingZoo's own API test passes, to see that the argument exists.


class RelayParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Each relay is an agent that sees only its own two hops. All share the reward, the `info` and the ceiling.

    Observation:
        The single environment's, for this relay alone: CSI of shape (history, 2, N), then any energy and time left.
        Where each relay harvests for itself, it sees its own battery alone.
    Action:
        A flat `Box(-1, 1)` of shape (2, 2, N): the single environment's action as if this were the only relay. The
        highest bid `[0, 0, n]` wins subchannel n, and the winner's weight and split apply to it. Any spending entries
        follow. A relay that harvests for itself sets its own, and otherwise the relays' entries are averaged.

    Args:
        env_id: The preset that the options are laid over.
        render_mode: None, "rgb_array" or "human".
        **options: Those of the single environment, with `controls="all"`.

    Raises:
        ValueError: If the ID or an option is not valid.

    Example:
        >>> from relay_env.multiagent import RelayParallelEnv
        >>> env = RelayParallelEnv("RelayOFDM-v0", n_relays=3)
        >>> observations, _ = env.reset(seed=0)
        >>> env.agents, observations["relay_0"].shape
        (['relay_0', 'relay_1', 'relay_2'], (32,))
    """

    metadata: ClassVar[dict[str, Any]] = {**RelayEnv.metadata, "name": "relay_ofdm_v0"}

    def __init__(self, env_id: str = DEFAULT_ID, render_mode: str | None = None, **options: Unpack[Options]) -> None:
        self._env: RelayEnv = preset_env(env_id, {**options, "render_mode": render_mode})
        self._views = RelayViews(self.scenario.layout)
        self._simulation: Simulation = self._env._simulation
        self.render_mode = render_mode
        self.possible_agents = list(self._views.names)
        self.agents: list[str] = []
        self.observation_spaces = {name: observation_space(self._views.layout) for name in self.possible_agents}
        self.action_spaces = {name: ALL.action_space(self._views.layout) for name in self.possible_agents}
        self.state_space = self._env.observation_space

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._env.scenario

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Give the observation space of the relay with this name."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Give the action space of the relay with this name."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Singles], dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: It gives the channels that the single environment has with this seed.
            options: Not used, and any gives a warning. Options are set when the environment is made.

        Returns:
            The observations and the empty infos, each by the relays' names.
        """
        observation, _ = self._env.reset(seed=seed, options=None if options == _API_TEST_OPTIONS else options)
        self.agents = list(self.possible_agents)
        return self._views.share_out(observation), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one block.

        Args:
            actions: One action for each relay, by name.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by the relays' names. All but the
            observations are the single environment's, and the same for every relay.

        Raises:
            ValueError: If an action is missing, of the wrong shape or not finite. The episode stays as it was.
            gymnasium.error.ResetNeeded: If no episode is under way.
        """
        self._simulation.check_running()
        observation, reward, terminated, truncated, info = self._env.step(self._views.join(actions))
        names = self.agents
        if truncated:
            self.agents = []
        shared = (dict.fromkeys(names, value) for value in (reward, terminated, truncated))
        return self._views.share_out(observation), *shared, {name: copy.deepcopy(info) for name in names}

    def state(self) -> Singles:
        """Give the single environment's observation, for a centralised critic."""
        self._simulation.check_begun()
        return self._simulation.observe().ravel()

    def render(self) -> Any:
        """Draw the block just played, as the single environment does."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()
