"""The batched environment behind `gymnasium.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from relay_env.checks import build, check_choice, check_integer
from relay_env.envs.scenario import Scenario
from relay_env.envs.simulation import Simulation
from relay_env.types import Singles


class RelayVectorEnv(VectorEnv[Singles, Any, NDArray[Any]]):
    """Many `RelayEnv`s in one call. Environment i equals a single one seeded `seed + i`.

    Episodes all have the same length, so they begin and end together.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        check_integer("num_envs", num_envs, 1)
        mode = autoreset_mode.value if isinstance(autoreset_mode, AutoresetMode) else autoreset_mode
        check_choice("autoreset_mode", mode, (known.value for known in AutoresetMode))
        if render_mode is not None:
            raise ValueError("The batched environment does not render. Add vectorization_mode='sync' to make_vec.")
        self.num_envs, self.metadata = int(num_envs), {"autoreset_mode": AutoresetMode(mode), "render_modes": []}
        self._simulation = Simulation(build(Scenario, options), self.num_envs)
        self._rngs: list[np.random.Generator] = []
        self.single_observation_space = self._simulation.observations.space()
        self.single_action_space = self._simulation.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._simulation.scenario

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin a new episode in every environment."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise ValueError("These environments run in lockstep, so reset_mask must select all of them.")
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(f"{len(seed)} seeds were given for {self.num_envs} environments.")
        self._rngs = [
            self._rngs[i] if each is None and self._rngs else seeding.np_random(each if each is None else int(each))[0]
            for i, each in enumerate(seed)
        ]
        self._simulation.reset(self._rngs)
        return self._simulation.observe(), {}

    def step(self, actions: Any) -> tuple[Singles, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        """Play one block in every environment. Actions that are refused leave every episode as it was."""
        simulation, mode, count = self._simulation, self.metadata["autoreset_mode"], self.num_envs
        if simulation.ended and mode is AutoresetMode.NEXT_STEP:
            simulation.reset(self._rngs)
            return simulation.observe(), np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        simulation.check_running()
        reward, info = simulation.play(*simulation.decode(simulation.actions.check(actions, (count,))))
        observations, ended, infos = simulation.observe(), simulation.ended, self._masked(info)
        if ended and mode is AutoresetMode.SAME_STEP:
            infos = self._masked({"final_obs": np.fromiter(observations, object, count), "final_info": infos})
            simulation.reset(self._rngs)
            observations = simulation.observe()
        terminated = np.full(count, ended and bool(self.scenario.energy_budget))
        return observations, reward.copy(), terminated, np.full(count, ended), infos

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        return {**info, **{f"_{key}": np.ones(self.num_envs, bool) for key in info}}
