"""The Gymnasium environments with several users. Saved `EnvSpec`s name this module, so it must not move."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from relay_env.envs.allocations import OVERSPEND, keep_within
from relay_env.envs.lockstep import LockstepEnv
from relay_env.envs.spaces.actions import check_actions
from relay_env.envs.stepping import SingleEnv
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.rates import check_fits
from relay_env.link.types import Allocation, Floats, Singles
from relay_env.multiuser.scenario import UserScenario, make_user_scenario
from relay_env.multiuser.simulation import UserSimulation
from relay_env.multiuser.types import Pairs, UserAllocation, UserChannel


class UsersEnv(SingleEnv):
    """Resource allocation for U users behind K relays, who may hear the source too. One step is one fading block.

    Observation:
        A flat float32 vector. It holds the CSI as log10(1 + gain·P/N), with the newest block first. A block's is the
        first hop (K, N), the second hop (U, K, N) and any direct links (U, N). Under traffic there follow the backlog
        (U, deadline), most urgent first, as log10(1 + data·U/load), and the share of the blocks left.

    Action:
        A flat `Box(-1, 1)`: that of `RelayEnv`, and then each user's bid for each first-hop subchannel, (U, N). Under
        `controls="weights"` it has an entry e for each user, and the environment makes the best allocation for the
        weights (1 + e) / 2 on the newest CSI. A `UserAllocation` is also accepted.

    Reward:
        The data delivered, in bit/s/Hz per subchannel. With full buffers, each user's counts with its `user_weights`.

    Info:
        `spectral_efficiency` is that reward. `arrived`, `delivered`, `dropped`, `backlog` and `waited` have an entry
        for each user, and `fairness` is Jain's index of the episode's deliveries so far. With `ceiling=True`, `ceiling`
        bounds the block's reward, and under traffic the last step adds `episode_ceiling`, which bounds any policy's
        return.

    Episode end:
        Truncated after `n_blocks` steps. Under traffic that end is part of the task, so it terminates too.

    Args:
        render_mode: None, "rgb_array" or "human".
        **options: Any of those on the manual's page on several users.

    Raises:
        ValueError: If an option is misspelt, out of range, or made pointless by another.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("relay_env:RelayOFDMUsers-v0", controls="weights")
        >>> observation, _ = env.reset(seed=0)
        >>> env.step(env.action_space.high)[4]["delivered"].shape
        (8,)
    """

    _simulation: UserSimulation

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        super().__init__(render_mode)
        self._simulation = UserSimulation(make_user_scenario(options), n_envs=1)
        self.observation_space, self.action_space = self._simulation.make_spaces()

    @property
    def scenario(self) -> UserScenario:
        """The options, as attributes."""
        return self._simulation.scenario

    @property
    def channel(self) -> UserChannel:
        """The true channel of the block that the next step is scored on."""
        (gains,) = self._simulation.reveal_gains()
        return self._simulation.channel(gains)

    @property
    def power(self) -> float:
        """P: what the source and the relays may spend together in a block. The noise power is 1."""
        return self.scenario.power

    @property
    def backlog(self) -> Floats:
        """Each user's data, (U, deadline), most urgent first, in the reward's unit. Full buffers have no column."""
        return np.array(self._simulation.backlog[0])

    def encode(self, allocation: UserAllocation) -> Singles:
        """Give the full action for an allocation of one block. An action holds only the proportions of its powers."""
        return self.scenario.layout.encode(self._checked(allocation)).ravel()

    def decode(self, action: Any) -> UserAllocation:
        """Give the allocation that `step` would play for an action."""
        return self._allocation_for(action).as_allocation(())

    def _remember(self, played: Pairs | None) -> None:
        self._last_played = None if played is None else played.as_allocation(())

    def _picture(self, gains: Floats) -> tuple[Any, ...]:
        from relay_env.multiuser.viewer import draw_users

        progress = self.backlog, self._rates_and_ceilings, self._episode_ceiling
        return draw_users, self._simulation.channel(gains), self._last_played, *progress

    def _allocation_for(self, action: Any) -> Pairs:
        if not isinstance(action, Allocation):
            return self._simulation.decode(check_actions(self.scenario.layout, action, ()))
        pairs = self._checked(action)
        limits = Limits(np.full((1, 1), self.power), per_node=False)
        keep_within(AllocationBatch(*pairs[:-1]), limits, forgiven=OVERSPEND * limits.power)
        return pairs

    def _checked(self, allocation: Allocation) -> Pairs:
        scenario = self.scenario
        if scenario.controls != "all":
            raise ValueError("A whole allocation can only be played with controls='all'.")
        if not isinstance(allocation, UserAllocation) or allocation.batch_shape:
            raise ValueError("Expected the UserAllocation of one block, such as multiuser.solve(...).allocation.")
        check_fits(allocation, scenario.n_relays, scenario.n_subchannels)
        if allocation.user.max() >= scenario.n_users:
            raise ValueError(
                f"user names user {allocation.user.max()}, and there are only 0 to {scenario.n_users - 1}."
            )
        return Pairs(*(getattr(allocation, name)[None].copy() for name in Pairs._fields))


class UsersVectorEnv(LockstepEnv):
    """Many `UsersEnv`s in one call. Environment i equals a single one seeded `seed + i`.

    Its arguments and errors are those of `RelayVectorEnv`, with the options of `UsersEnv`. It has no `encode` or
    `decode`.
    """

    _simulation: UserSimulation

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(num_envs, autoreset_mode, render_mode)
        self._take(UserSimulation(make_user_scenario(options), self.num_envs), max_episode_steps)

    @property
    def scenario(self) -> UserScenario:
        """The options, as attributes."""
        return self._simulation.scenario

    @property
    def channel(self) -> UserChannel:
        """The true channels of the blocks that the next step is scored on, with a first axis of B."""
        return self._simulation.channel(self._simulation.reveal_gains())

    @property
    def power(self) -> float:
        """P, as in `UsersEnv`."""
        return self.scenario.power
