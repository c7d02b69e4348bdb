"""Gymnasium's interface for one environment. Saved `EnvSpec`s name this module, so it must not move."""

from typing import Any, ClassVar, Generic, TypeVar, Unpack

import gymnasium
import numpy as np

from relay_env.envs.allocations import OVERSPEND, encode_with_caution, keep_within
from relay_env.envs.controls.base import check_actions
from relay_env.envs.scenario.definition import Scenario, make_scenario, warn_of_reset_options
from relay_env.envs.scenario.options import Options
from relay_env.envs.simulation import Simulation
from relay_env.envs.spaces.layout import NACK
from relay_env.link.types import Actions, Allocation, Channel, Floats, Singles
from relay_env.support.checks import check_choice

ChannelType = TypeVar("ChannelType")
AllocationType = TypeVar("AllocationType", bound=Allocation)


class SingleEnv(gymnasium.Env[Singles, Any], Generic[ChannelType, AllocationType]):
    """Plays any scenario. A subclass is an entry point: it binds the defaults, and says how to draw a block."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}  # type: ignore[misc]

    def __init__(self, scenario: Scenario, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._simulation = Simulation(scenario, n_envs=1)
        self.observation_space, self.action_space = self._simulation.make_spaces()
        self._viewer: Any = None
        self._rates_and_ceilings: list[tuple[float, float]] = []  # Of the episode so far, for the viewer.
        self._episode_ceiling: float | None = None  # Likewise, once it has been drawn.
        self._levels: list[Singles] = []  # Likewise, what each block found in the batteries.
        self._last_played: AllocationType | None = None

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._simulation.scenario

    @property
    def channel(self) -> ChannelType:
        """The true channel of the block that the next step is scored on."""
        channel: ChannelType = self.scenario.links.as_channel(self._simulation.reveal_gains()[0])
        return channel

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

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Draw a new episode: the positions, the fading, and any harvest or traffic.

        Args:
            seed: It sets the channels of this episode, and of those that follow without a seed.
            options: Not used, and any gives a warning. Options are set when the environment is made.

        Returns:
            The first observation, and an empty info.
        """
        warn_of_reset_options(options)
        super().reset(seed=seed)
        self._simulation.reset([self.np_random])
        self._rates_and_ceilings = []
        self._levels = []
        self._episode_ceiling = None
        if self.render_mode is not None:
            self._show(None)
        return self._simulation.observe().ravel(), {}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Play one block.

        Args:
            action: One of `action_space`, or an allocation, which is played as given.

        Returns:
            The next observation, the reward, `terminated`, `truncated` and the info, as the class describes them.

        Raises:
            ValueError: If the action has the wrong shape, is not finite, or is an infeasible allocation. The episode
                stays as it was.
            gymnasium.error.ResetNeeded: If no episode is under way.
        """
        simulation = self._simulation
        simulation.check_running()
        allocation = self._allocation_for(action)
        reward, arrays = simulation.play(allocation)
        if simulation.saturation.is_looking:
            simulation.look_for_saturation(action, arrays["spectral_efficiency"])
        info: dict[str, Any] = {}
        for key, value in arrays.items():
            info[key] = value.item() if value.ndim == 1 else value.flatten()
        if self.render_mode is not None:
            self._rates_and_ceilings.append((info[self.scenario.aim.key], info.get("ceiling", np.nan)))
            self._show(allocation)
        ended = simulation.ended
        return simulation.observe().ravel(), reward.item(), ended and simulation.scenario.is_sequential, ended, info

    def decode(self, action: Any) -> AllocationType:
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
        allocation: AllocationType = self.scenario.links.as_allocation(self._allocation_for(action), ())
        return allocation

    def render(self) -> Any:
        """Draw the block just played, any batteries or queues, and the episode so far against its ceiling.

        Returns:
            Under "rgb_array" an image, (640, 960, 3) of uint8, and otherwise None.
        """
        if self.render_mode is None:
            return None
        from relay_env.envs.viewer import Viewer

        simulation = self._simulation
        self._viewer = self._viewer or Viewer(self.render_mode == "human", self.metadata["render_fps"])
        (gains,) = simulation.true_gains(blocks_ago=0 if self._last_played is None else 1)
        if self._episode_ceiling is None and simulation.scenario.ceiling:
            bounds = simulation.episode_ceiling()
            self._episode_ceiling = None if bounds is None else bounds.item()
        return self._viewer.show(*self._picture(self.scenario.links.as_channel(gains)))

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}

    def _show(self, played: Any) -> None:
        """Keep what the viewer needs of the block just played. None stands for a new episode."""
        simulation = self._simulation
        self._last_played = None if played is None else self.scenario.links.as_allocation(played, ())
        self._levels += [*simulation.layout.split_observations(simulation.observe()).energy_left]
        if self.render_mode == "human":
            self.render()

    @property
    def _last_block(self) -> tuple[Any, Any]:
        """The allocation just played, and which of its pairs were lost."""
        (outcomes,) = self._simulation.layout.split_observations(self._simulation.observe()).outcomes
        return self._last_played, outcomes[NACK] > 0

    @property
    def _progress(self) -> Any:
        from relay_env.envs.viewer import Progress

        return Progress(self._rates_and_ceilings, self._episode_ceiling, self.scenario.is_sequential, self.scenario.aim)

    def _allocation_for(self, action: Any) -> Any:
        """Give what the simulation plays for an action or an allocation, once that is checked."""
        simulation = self._simulation
        if not isinstance(action, Allocation):
            return simulation.decode(check_actions(simulation.layout, action, ()))
        if not simulation.layout.controls.is_whole:
            raise ValueError("A whole Allocation can only be played with controls='all'. Pass it through encode().")
        batch = self.scenario.planner.as_batch(action, ())
        keep_within(batch, simulation.available, forgiven=OVERSPEND * self.power * self.scenario.supply.shares)
        return simulation.with_schemes(batch)

    def _picture(self, channel: ChannelType) -> tuple[Any, ...]:
        """Give the function that draws a block with this channel, and then its arguments."""
        raise NotImplementedError


class RelayEnv(SingleEnv[Channel, Allocation]):
    """Resource allocation in a two-hop OFDM link with K relays and N subchannels. One step is one fading block.

    Observation:
        A flat float32 vector. It holds the channel state information (CSI) as log10(1 + gain·P/N), of shape
        (history, 2, K, N) with the newest block first. Where energy is stored, there follow each battery's level,
        then under a harvest its latest arrival, both as shares of its capacity, and then the share of blocks left.
        Under `mcs` it ends with (3, N) on the last block's pairs: the scheme over the table's length, ACK and NACK.

    Action:
        A flat `Box(-1, 1)` of shape (2, K + 1, N). `[0, k, n]` is relay k's bid for first-hop subchannel n. In order of
        winning bid, each n takes the free m with its relay's highest `[1, k, m]`. `[0, K, n]` weighs the pair's power,
        and `[1, K, n]` is the source's share of it. A spending entry for each battery follows, and
        under `mcs` a margin for each pair. `controls` keeps a part of this. An `Allocation` is also accepted.

    Reward:
        The spectral efficiency on the true channel, in bit/s/Hz per subchannel, unless `reward` says otherwise.
        Under `objective="energy_efficiency"` it is divided by `power_spent` plus `circuit_power`, as shares of P. The
        action then has a spending entry, the info has that reward as `utility`, and the ceiling bounds it.

    Info:
        `spectral_efficiency` is the block's sum rate over N. With `ceiling=True`, `ceiling` is a proved upper bound on
        it, and `optimality` is the share of that which was earned. Where energy is stored `ceiling` holds for the power
        that the step spent, and the last step adds `episode_ceiling`, which bounds the sum of any policy's rewards.
        There each battery also has an entry in `harvested`, `overflow` (what it lost of that), `energy_spent` and
        `battery_level` (what is left after the block). They are in blocks of its share of P. Under `mcs`, `sent`
        counts the pairs that carried data, and `failed` those of them that were lost.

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

    def __init__(self, render_mode: str | None = None, **options: Unpack[Options]) -> None:
        super().__init__(make_scenario(options), render_mode)

    def encode(self, allocation: Allocation) -> Actions:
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

    def _picture(self, channel: Channel) -> tuple[Any, ...]:
        from relay_env.envs.viewer import draw_episode_so_far

        levels = dict(zip(self.scenario.supply.owners, np.transpose(self._levels), strict=True))
        return draw_episode_so_far, channel, *self._last_block, levels, self._progress
