"""The Gymnasium environments with several users. Saved `EnvSpec`s name this module, so it must not move."""

from typing import Any, Unpack

from gymnasium.vector import AutoresetMode

from relay_env.channels.geometry import Positions
from relay_env.envs.scenario.definition import USER_DEFAULTS, make_scenario
from relay_env.envs.scenario.options import AnyOptions
from relay_env.envs.single import SingleEnv
from relay_env.envs.vector import LockstepEnv
from relay_env.link.types import Floats, Singles
from relay_env.link.user_types import UserAllocation, UserChannel


class UsersEnv(SingleEnv[UserChannel, UserAllocation]):
    """Resource allocation for U users behind K relays, who may hear the source too. One step is one fading block.

    Observation:
        A flat float32 vector. It holds the CSI as log10(1 + gain·P/N), with the newest block first. A block's is the
        first hop (K, N), the second hop (U, K, N) and any direct links (U, N). Under traffic there follow the backlog
        (U, deadline), most urgent first, as log10(1 + data / a user's mean load), and the share of blocks left.

    Action:
        A flat `Box(-1, 1)`: that of `RelayEnv`, and then each user's bid for each first-hop subchannel, (U, N). Under
        `controls="weights"` it has an entry e for each user, and the environment makes the best allocation for the
        weights (1 + e) / 2 on the newest CSI. Under `"scheduler"` it also leaves out the users that have no data. A
        `UserAllocation` is accepted too.

    Reward:
        The data delivered, in bit/s/Hz per subchannel. Each user's counts with its `user_weights`. Under
        another `objective` it is the info's `utility`, as the manual's page on objectives describes.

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

    def __init__(self, render_mode: str | None = None, **options: Unpack[AnyOptions]) -> None:
        super().__init__(make_scenario(options, USER_DEFAULTS), render_mode)

    @property
    def backlog(self) -> Floats:
        """Each user's data, (U, deadline), most urgent first, in the reward's unit. Full buffers have no column."""
        return self._simulation.queues.backlog[0].copy()  # type: ignore[no-any-return]

    @property
    def positions(self) -> Positions | None:
        """This episode's `relays` (K, 2) and `users` (U, 2), each as (x, y). It is None for a trace or a model."""
        return self._simulation.positions

    def encode(self, allocation: UserAllocation) -> Singles:
        """Give the full action for an allocation of one block. An action holds only the proportions of its powers."""
        return self._simulation.encode(self.scenario.planner.as_batch(allocation, ())).ravel()

    def _picture(self, channel: UserChannel) -> tuple[Any, ...]:
        from relay_env.envs.viewer import draw_users

        return draw_users, channel, *self._last_block, self.backlog, self._progress


class UsersVectorEnv(LockstepEnv[UserChannel]):
    """Many `UsersEnv`s in one call. Environment i equals a single one seeded `seed + i`.

    Its arguments and errors are those of `RelayVectorEnv`, with the options of `UsersEnv`. It has no `encode` or
    `decode`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **options: Unpack[AnyOptions],
    ) -> None:
        scenario = make_scenario(options, USER_DEFAULTS)
        super().__init__(scenario, num_envs, autoreset_mode, render_mode, max_episode_steps)
