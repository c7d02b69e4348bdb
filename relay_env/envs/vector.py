"""The batched environment behind `gymnasium.make_vec`. Saved `EnvSpec`s name this module, so it must not move."""

from collections.abc import Sequence
from typing import Any, Generic, Unpack

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from relay_env.envs.allocations import encode_with_caution
from relay_env.envs.controls.base import check_actions
from relay_env.envs.scenario.definition import Scenario, make_scenario, warn_of_reset_options
from relay_env.envs.scenario.options import Options
from relay_env.envs.simulation import Simulation
from relay_env.envs.single import ChannelType
from relay_env.link.types import Actions, Allocation, Channel, Numbers, Singles
from relay_env.support.checks import check_choice, check_integer


class LockstepEnv(VectorEnv[Singles, Any, Numbers], Generic[ChannelType]):
    """Plays any scenario. By default the caller resets it. A subclass is an entry point, and binds the defaults."""

    def __init__(
        self,
        scenario: Scenario,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.DISABLED,
        render_mode: None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        check_integer("num_envs", num_envs, 1)
        mode = autoreset_mode.value if isinstance(autoreset_mode, AutoresetMode) else autoreset_mode
        check_choice("autoreset_mode", mode, (known.value for known in AutoresetMode))
        if render_mode is not None:
            raise ValueError("The batched environment does not render. Add vectorization_mode='sync' to make_vec.")
        self.num_envs = int(num_envs)
        self.metadata = {"autoreset_mode": AutoresetMode(mode), "render_modes": []}
        self._rngs: list[np.random.Generator] = []
        self._simulation = Simulation(scenario, self.num_envs)
        self._n_steps = scenario.n_blocks
        if max_episode_steps is not None and max_episode_steps != -1:
            check_integer("max_episode_steps", max_episode_steps, 1)
            self._n_steps = min(self._n_steps, max_episode_steps)
        self.single_observation_space, self.single_action_space = self._simulation.make_spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._simulation.scenario

    @property
    def channel(self) -> ChannelType:
        """The true channels of the blocks that the next step is scored on, with a first axis of B."""
        channel: ChannelType = self.scenario.links.as_channel(self._simulation.reveal_gains())
        return channel

    @property
    def power(self) -> float:
        """P, as in a single environment."""
        return self.scenario.power

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin a new episode in every environment.

        Args:
            seed: One for each environment, or an integer that gives environment i `seed + i`.
            options: Only Gymnasium's `reset_mask`, which must select every environment. Others give a warning.

        Returns:
            The observations, (B, size), and an empty info.

        Raises:
            ValueError: If the number of seeds is wrong, or the mask leaves an environment out.
        """
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise ValueError("These environments run in lockstep, so reset_mask must select all of them.")
        warn_of_reset_options(options)
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(f"{len(seed)} seeds were given for {self.num_envs} environments.")
        first_seed = None if seed[0] is None else int(seed[0])
        super().reset(seed=first_seed)  # `np_random` is for wrappers. It draws no channel.
        self._rngs = [self._rng_for(index, each) for index, each in enumerate(seed)]
        self._simulation.reset(self._rngs)
        return self._simulation.observe(), {}

    def step(self, actions: Any) -> tuple[Singles, Numbers, Numbers, Numbers, dict[str, Any]]:
        """Play one block in every environment.

        Args:
            actions: (B, size).

        Returns:
            The observations (B, size), and the rewards, terminations and truncations, each (B,). The infos are
            a single one's as arrays with a first axis of B, each with Gymnasium's mask under `_key`.

        Raises:
            ValueError: If the actions have the wrong shape or are not finite. Every episode stays as it was.
            gymnasium.error.ResetNeeded: If no episode is under way.
        """
        simulation = self._simulation
        mode = self.metadata["autoreset_mode"]
        count = self.num_envs
        if self._truncated and mode is AutoresetMode.NEXT_STEP:
            simulation.reset(self._rngs)
            return simulation.observe(), np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        simulation.check_running()
        allocation = simulation.decode(check_actions(simulation.layout, actions, (count,)))
        reward, info = simulation.play(allocation)
        if simulation.saturation.is_looking:
            simulation.look_for_saturation(actions, info["spectral_efficiency"])
        observations = simulation.observe()
        terminated = np.full(count, simulation.ended and simulation.scenario.is_sequential)
        truncated = np.full(count, self._truncated)
        infos = self._masked(info)
        if self._truncated and mode is AutoresetMode.SAME_STEP:
            infos = self._masked({"final_obs": np.fromiter(observations, object, count), "final_info": infos})
            simulation.reset(self._rngs)
            observations = simulation.observe()
        return observations, reward.copy(), terminated, truncated, infos

    @property
    def _truncated(self) -> bool:
        return self._simulation.block >= self._n_steps

    def _rng_for(self, index: int, seed: int | None) -> np.random.Generator:
        """Give an environment a new generator, or without a seed the one that it has."""
        if seed is None and self._rngs:
            return self._rngs[index]
        rng, _ = seeding.np_random(None if seed is None else int(seed))
        return rng

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        return {**info, **{f"_{key}": np.ones(self.num_envs, bool) for key in info}}


class RelayVectorEnv(LockstepEnv[Channel]):
    """Many `RelayEnv`s in one call. Environment i equals a single one seeded `seed + i`.

    Episodes all have the same length, so they begin and end together.

    Args:
        num_envs: How many environments, B.
        autoreset_mode: Any of Gymnasium's three.
        render_mode: It must be None.
        max_episode_steps: Truncate episodes after this many steps, as Gymnasium's `TimeLimit` does. None or -1 sets
            no limit beside `n_blocks`.
        **options: Those of `RelayEnv`.

    Raises:
        ValueError: If an option is not valid, or the episodes together pass the limit on memory.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("relay_env:RelayOFDM-v0", num_envs=8)
        >>> envs.reset(seed=0)[0].shape
        (8, 64)
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(make_scenario(options), num_envs, autoreset_mode, render_mode, max_episode_steps)

    def encode(self, allocation: Allocation) -> Actions:
        """Give the actions for an allocation with arrays of shape (B, N). See `RelayEnv.encode`."""
        return encode_with_caution(self._simulation, allocation, (self.num_envs,))

    def decode(self, actions: Any) -> Allocation:
        """Give the allocation, with arrays of shape (B, N), that `step` would play. See `RelayEnv.decode`."""
        rows = check_actions(self._simulation.layout, actions, (self.num_envs,))
        allocation: Allocation = self.scenario.links.as_allocation(self._simulation.decode(rows), (self.num_envs,))
        return allocation
