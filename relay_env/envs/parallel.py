"""The multi-agent environment. Import it from `relay_env.multiagent`, which says how to install PettingZoo."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Unpack

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from relay_env.checks import real_array
from relay_env.envs.actions import action_space
from relay_env.envs.layout import ActionParts
from relay_env.envs.observations import observation_space
from relay_env.envs.options import Options
from relay_env.envs.presets import DEFAULT_ID, preset_options
from relay_env.envs.scenario import Scenario
from relay_env.envs.single import RelayEnv
from relay_env.types import FIRST_HOP, Singles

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
        self._env = RelayEnv(render_mode, **preset_options(env_id, options))
        if self.scenario.controls != "all":
            raise ValueError("The relays make every choice between them, so controls must be 'all'.")
        self._simulation = self._env._simulation
        self._relay_layout = self.scenario.layout.for_one_relay()
        self._own_batteries = self._relay_layout.n_batteries < self.scenario.layout.n_batteries
        self.render_mode = render_mode
        self.possible_agents = [f"relay_{k}" for k in range(self.scenario.n_relays)]
        self.agents: list[str] = []
        self.observation_spaces = {name: observation_space(self._relay_layout) for name in self.possible_agents}
        self.action_spaces = {name: action_space(self._relay_layout) for name in self.possible_agents}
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
        return self._share_out(observation), {name: {} for name in self.agents}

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
        observation, reward, terminated, truncated, info = self._env.step(self._join(actions))
        names = self.agents
        if truncated:
            self.agents = []
        shared = (dict.fromkeys(names, value) for value in (reward, terminated, truncated))
        return self._share_out(observation), *shared, {name: copy.deepcopy(info) for name in names}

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

    def _share_out(self, observation: Singles) -> dict[str, Singles]:
        parts = self.scenario.layout.split_observations(observation[None])
        observations = {}
        for k, name in enumerate(self.possible_agents):
            seen = slice(k, k + 1) if self._own_batteries else slice(None)
            others = {
                "energy_left": parts.energy_left[:, seen],
                "arrival": parts.arrival[:, seen],
                "time_left": parts.time_left,
            }
            observations[name] = self._relay_layout.join_observations(
                parts.csi[..., k, :].reshape(1, -1), others
            ).ravel()
        return observations

    def _join(self, actions: Mapping[str, Any]) -> Singles:
        """Make the single environment's action from the relays'."""
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise ValueError(f"step needs a dict with one action for each of {', '.join(self.agents)}.")
        size = self._relay_layout.action_size
        rows = [real_array(f"{name}'s action", actions[name]) for name in self.agents]
        for name, row in zip(self.agents, rows, strict=True):
            if row.shape != (size,) or not np.isfinite(row).all():
                raise ValueError(f"{name}'s action must have shape ({size},), and no NaN or infinite entry.")
        each = self._relay_layout.split_actions(np.array(rows, float).clip(-1, 1).astype(np.float32))
        bids = each.bids.swapaxes(0, 2)  # The relays' axis moves from the batch's place to its own.
        winner = bids[:, FIRST_HOP].argmax(axis=1, keepdims=True)
        powers = np.take_along_axis(each.powers, winner, axis=0)
        spending = each.spending.T if self._own_batteries else each.spending.mean(axis=0, keepdims=True)
        return self.scenario.layout.join_actions(ActionParts(bids, powers, spending)).ravel()
