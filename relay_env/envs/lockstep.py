"""Gymnasium's interface for a batch, over any simulation whose episodes begin and end together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from relay_env.envs.episodes import Episodes
from relay_env.envs.scenario.definition import warn_of_reset_options
from relay_env.envs.spaces.actions import check_actions
from relay_env.link.types import Singles
from relay_env.support.checks import check_choice, check_integer


class LockstepEnv(VectorEnv[Singles, Any, NDArray[Any]]):
    """A subclass makes its simulation, and hands it to `_take`."""

    _simulation: Episodes

    def __init__(self, num_envs: int, autoreset_mode: AutoresetMode | str, render_mode: None) -> None:
        check_integer("num_envs", num_envs, 1)
        mode = autoreset_mode.value if isinstance(autoreset_mode, AutoresetMode) else autoreset_mode
        check_choice("autoreset_mode", mode, (known.value for known in AutoresetMode))
        if render_mode is not None:
            raise ValueError("The batched environment does not render. Add vectorization_mode='sync' to make_vec.")
        self.num_envs = int(num_envs)
        self.metadata = {"autoreset_mode": AutoresetMode(mode), "render_modes": []}
        self._rngs: list[np.random.Generator] = []

    def _take(self, simulation: Episodes, max_episode_steps: int | None) -> None:
        self._simulation = simulation
        self._n_steps: int = simulation.scenario.n_blocks
        if max_episode_steps is not None and max_episode_steps != -1:
            check_integer("max_episode_steps", max_episode_steps, 1)
            self._n_steps = min(self._n_steps, max_episode_steps)
        self.single_observation_space, self.single_action_space = simulation.make_spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def scenario(self) -> Any:
        """The options, as attributes."""
        return self._simulation.scenario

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

    def step(self, actions: Any) -> tuple[Singles, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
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
        terminated = np.full(count, simulation.terminated)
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
