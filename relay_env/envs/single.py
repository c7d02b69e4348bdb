"""The Gymnasium environment. Saved `EnvSpec`s name this module, so it must not move."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from relay_env.envs.allocations import OVERSPEND, checked_batch, encode_with_caution, keep_within
from relay_env.envs.scenario.definition import Scenario, make_scenario
from relay_env.envs.scenario.options import Options
from relay_env.envs.simulation import Simulation
from relay_env.envs.spaces.actions import check_actions
from relay_env.envs.stepping import SingleEnv
from relay_env.link.batches import AllocationBatch
from relay_env.link.types import Allocation, Channel, Floats, Singles, unstack_hops


class RelayEnv(SingleEnv):
    """Resource allocation in a two-hop OFDM link with K relays and N subchannels. One step is one fading block.

    Observation:
        A flat float32 vector. It holds the channel state information (CSI) as log10(1 + gain·P/N), of shape
        (history, 2, K, N) with the newest block first. Where energy is stored, there follow each battery's level,
        then under a harvest its latest arrival, both as shares of its capacity, and then the share of blocks left.

    Action:
        A flat `Box(-1, 1)` of shape (2, K + 1, N). `[0, k, n]` is relay k's bid for first-hop subchannel n. In order of
        winning bid, each n takes the free m with its relay's highest `[1, k, m]`. `[0, K, n]` weighs the pair's power,
        and `[1, K, n]` is the source's share of it. A spending entry for each battery follows.
        `controls` keeps a part of this. An `Allocation` is also accepted.

    Reward:
        The spectral efficiency on the true channel, in bit/s/Hz per subchannel, unless `reward` says otherwise.

    Info:
        `spectral_efficiency` is the block's sum rate over N. With `ceiling=True`, `ceiling` is a proved upper bound on
        it, and `optimality` is the share of that which was earned. Where energy is stored `ceiling` holds for the power
        that the step spent, and the last step adds `episode_ceiling`, which bounds the sum of any policy's rewards.
        There each battery also has an entry in `harvested`, `overflow` (what it lost of that), `energy_spent` and
        `battery_level` (what is left after the block). They are in blocks of its share of P.

    Episode end:
        Truncated after `n_blocks` steps. Where energy is stored that end is part of the task, so it terminates too.

    Args:
        render_mode: None, "rgb_array" or "human".
        **options: Any of those on the manual's page on the environment.

    Raises:
        ValueError: If an option is misspelt, out of range, or made pointless by another.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("relay_env:RelayOFDM-v0", n_relays=2, n_subchannels=4)
        >>> observation, _ = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> observation.shape, reward <= info["ceiling"]
        ((16,), True)
    """

    _simulation: Simulation

    def __init__(self, render_mode: str | None = None, **options: Unpack[Options]) -> None:
        super().__init__(render_mode)
        self._simulation = Simulation(make_scenario(options), n_envs=1)
        self.observation_space, self.action_space = self._simulation.make_spaces()
        self._levels: list[Singles] = []  # What each block found in the batteries, for the viewer.

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._simulation.scenario

    @property
    def channel(self) -> Channel:
        """The true channel of the block that the next step is scored on, (K, N)."""
        (gains,) = self._simulation.reveal_gains()
        return unstack_hops(gains)

    @property
    def power(self) -> float:
        """P: the budget of one block, or its mean where energy is stored. The noise power is 1.

        It is the total of all nodes, even under per-node limits. `limits` has each node's own.
        """
        return self.scenario.power

    @property
    def limits(self) -> Floats:
        """The most that the next block may spend: one total, (1,), or the source's and each relay's, (K + 1,)."""
        return self._simulation.available.power.flatten()

    def encode(self, allocation: Allocation) -> NDArray[Any]:
        """Give the action for an allocation.

        Args:
            allocation: Of one block. An action holds only the proportions of its powers, and `step` spends each limit
                in full. Where energy is stored their totals set the spending entries. If `step` would play
                something else than this allocation, there is a warning.

        Returns:
            An action of `action_space`, with those of the choices that `controls` leaves to the agent.

        Raises:
            ValueError: If the allocation is a batch, or is not for this K and N.

        Example:
            >>> import gymnasium
            >>> from relay_env import solve
            >>> env = gymnasium.make("relay_env:RelayOFDM-v0").unwrapped
            >>> _ = env.reset(seed=0)
            >>> action = env.encode(solve(env.channel, env.power).allocation)
            >>> round(env.step(action)[4]["optimality"], 4)
            1.0
        """
        return encode_with_caution(self._simulation, allocation, ())

    def decode(self, action: Any) -> Allocation:
        """Give the allocation that `step` would play for an action.

        Args:
            action: One of `action_space`, or an `Allocation`. Finite entries outside the box are clipped.

        Returns:
            A feasible allocation, with arrays of shape (N,).

        Raises:
            ValueError: If the action has the wrong shape, or is not finite.

        Example:
            >>> import gymnasium
            >>> env = gymnasium.make("relay_env:RelayOFDM-v0", n_subchannels=2, snr_db=0).unwrapped
            >>> env.decode([0.0] * 12).source_power.tolist()
            [0.5, 0.5]
        """
        return self._allocation_for(action).copy().block(0)

    def _remember(self, played: AllocationBatch | None) -> None:
        simulation = self._simulation
        self._last_played = None if played is None else played.copy().block(0)
        earlier = [] if played is None else self._levels
        self._levels = [*earlier, *simulation.layout.split_observations(simulation.observe()).energy_left]

    def _picture(self, gains: Floats) -> tuple[Any, ...]:
        from relay_env.envs.viewer import draw_episode_so_far

        levels = dict(zip(self.scenario.supply.owners, np.transpose(self._levels), strict=True))
        progress = self._rates_and_ceilings, levels, self._episode_ceiling
        return draw_episode_so_far, unstack_hops(gains), self._last_played, *progress

    def _allocation_for(self, action: Any) -> AllocationBatch:
        if not isinstance(action, Allocation):
            return self._simulation.decode(check_actions(self._simulation.layout, action, ()))
        if self.scenario.controls != "all":
            raise ValueError("A whole Allocation can only be played with controls='all'. Pass it through encode().")
        batch = checked_batch(self._simulation, action, ())
        keep_within(batch, self._simulation.available, forgiven=OVERSPEND * self.power * self.scenario.supply.shares)
        return batch
