"""The learning counterpart of DOAM, as a PettingZoo environment. It needs the `multiagent` extra."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from relay_env.checks import real_array
from relay_env.envs.observations import Observations
from relay_env.envs.presets import DEFAULT_ID, preset_options
from relay_env.envs.scenario import Scenario
from relay_env.envs.single import RelayEnv
from relay_env.extras import require
from relay_env.types import Singles

require("multiagent")
from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["RelayParallelEnv"]


class RelayParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Each relay is an agent that sees only its own two hops. All share the reward, the `info` and the ceiling.

    Observation:
        The single environment's, for this relay alone: levels of shape (history, 2, N), then any energy and time left.
    Action:
        A flat `Box(-1, 1)` of shape (2, 2, N): the single environment's action as if this were the only relay. The
        highest bid `[0, 0, n]` wins subchannel n, and the winner's weight and split apply to it. Under an energy budget
        the spending entries follow, and the relays' entries are averaged.
    Options:
        Those of the single environment, over the preset `env_id`, with `controls="all"`.
    """

    metadata: ClassVar[dict[str, Any]] = {**RelayEnv.metadata, "name": "relay_ofdm_v0"}

    def __init__(self, env_id: str = DEFAULT_ID, render_mode: str | None = None, **options: Any) -> None:
        self._env, self.render_mode = RelayEnv(render_mode, **preset_options(env_id, options)), render_mode
        if self.scenario.controls != "all":
            raise ValueError("The relays make every choice between them, so controls must be 'all'.")
        self.possible_agents = [f"relay_{k}" for k in range(self.scenario.n_relays)]
        self.agents: list[str] = []
        self._size = 4 * self.scenario.n_subchannels + self._env._simulation.actions.n_spending
        self.observation_spaces = {name: Observations(self.scenario, 1).space() for name in self.possible_agents}
        self.action_spaces = {name: spaces.Box(-1.0, 1.0, (self._size,), np.float32) for name in self.possible_agents}
        self.state_space = self._env.observation_space

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._env.scenario

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Give a relay's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        """Give a relay's action space."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Singles], dict[str, Any]]:
        """Begin an episode, on the channels that the single environment has with this seed."""
        observation, _ = self._env.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._share_out(observation), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Play one block."""
        self._env._simulation.check_running()
        observation, reward, terminated, truncated, info = self._env.step(self._join(actions))
        names, self.agents = self.agents, [] if truncated else self.agents
        shared = (dict.fromkeys(names, value) for value in (reward, terminated, truncated))
        return self._share_out(observation), *shared, {name: dict(info) for name in names}

    def state(self) -> Singles:
        """Give the single environment's observation, for a centralised critic."""
        self._env._simulation.gains()  # It refuses before the first reset.
        return np.asarray(self._env._simulation.observe()[0])

    def render(self) -> Any:
        """Draw the block just played."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()

    def _share_out(self, observation: Singles) -> dict[str, Singles]:
        levels, rest = np.split(observation, [self._env._simulation.observations.n_levels])
        by_relay = levels.reshape(-1, self.scenario.n_relays, self.scenario.n_subchannels)
        return {name: np.append(by_relay[:, k], rest) for k, name in enumerate(self.possible_agents)}

    def _join(self, actions: Mapping[str, Any]) -> Singles:
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise ValueError(f"step needs a dict with one action for each of {', '.join(self.agents)}.")
        rows = [real_array(f"{name}'s action", actions[name]) for name in self.agents]
        for name, row in zip(self.agents, rows, strict=True):
            if row.shape != (self._size,) or not np.isfinite(row).all():
                raise ValueError(f"{name}'s action must have shape ({self._size},), and no NaN or infinite entry.")
        size, table = self.scenario.n_subchannels, np.array(rows, float).clip(-1, 1).astype(np.float32)
        bids, powers = table[:, : 4 * size].reshape(-1, 2, 2, size).transpose(2, 1, 0, 3)
        winners = powers[:, bids[0].argmax(axis=0), np.arange(size)]
        return np.append(np.concatenate((bids, winners[:, None]), axis=1), table[:, 4 * size :].mean(axis=0))
