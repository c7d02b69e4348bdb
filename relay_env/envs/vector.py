"""The batched environment behind `gymnasium.make_vec`. Saved `EnvSpec`s name this module, so it must not move."""

from typing import Any, Unpack

from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from relay_env.envs.allocations import encode_with_caution
from relay_env.envs.lockstep import LockstepEnv
from relay_env.envs.scenario.definition import Scenario, make_scenario
from relay_env.envs.scenario.options import Options
from relay_env.envs.simulation import Simulation
from relay_env.envs.spaces.actions import check_actions
from relay_env.link.types import Allocation, Channel, unchecked_allocation, unstack_hops


class RelayVectorEnv(LockstepEnv):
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

    _simulation: Simulation

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(num_envs, autoreset_mode, render_mode)
        self._take(Simulation(make_scenario(options), self.num_envs), max_episode_steps)

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._simulation.scenario

    @property
    def channel(self) -> Channel:
        """The true channels of the blocks that the next step is scored on, (B, K, N)."""
        return unstack_hops(self._simulation.reveal_gains())

    @property
    def power(self) -> float:
        """P, as in `RelayEnv`."""
        return self.scenario.power

    def encode(self, allocation: Allocation) -> NDArray[Any]:
        """Give the actions for an allocation with arrays of shape (B, N). See `RelayEnv.encode`."""
        return encode_with_caution(self._simulation, allocation, (self.num_envs,))

    def decode(self, actions: Any) -> Allocation:
        """Give the allocation, with arrays of shape (B, N), that `step` would play. See `RelayEnv.decode`."""
        rows = check_actions(self._simulation.layout, actions, (self.num_envs,))
        return unchecked_allocation(*self._simulation.decode(rows).copy())
