"""The Gymnasium environment."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import NDArray

from relay_env.checks import build, check_choice
from relay_env.envs import decoding
from relay_env.envs.scenario import Scenario
from relay_env.envs.simulation import Simulation
from relay_env.rates import paired_gains
from relay_env.types import Allocation, Channel, Floats, Integers, Singles, unstack_hops

_OVERSPEND = 1e-6  # Forgiven, and scaled away: powers may have passed through float32.


class RelayEnv(gymnasium.Env[Singles, Any]):
    """Resource allocation in a two-hop OFDM link with K relays and N subchannels. One step is one fading block.

    Observation:
        A flat float32 vector of log10(1 + gain·P/N), for reports of shape (history, 2, K, N), the newest first. Under
        an energy budget, the shares of the energy and of the blocks that are left follow.
    Action:
        A flat `Box(-1, 1)` of shape (2, K + 1, N). `[0, k, n]` is relay k's bid for first-hop subchannel n. In order of
        winning bid, each n takes the free m with its relay's highest `[1, k, m]`. `[0, K, n]` weighs the pair's power,
        and `[1, K, n]` is the source's share of it. `controls` keeps a part of this. An `Allocation` is also accepted.
    Reward:
        The spectral efficiency on the true channel, in bit/s/Hz per subchannel, unless `reward` says otherwise.
    Info:
        `spectral_efficiency`, and with `ceiling=True` also `ceiling` and `optimality`. Under an energy budget the last
        step adds `episode_ceiling`.
    Episode end:
        Truncated after `n_blocks` steps. Under an energy budget that end is part of the task, so it terminates too.
    Options:
        The fields of `Scenario`, and `render_mode`.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}  # type: ignore[misc]

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self._simulation = Simulation(build(Scenario, options), 1)
        self.observation_space = self._simulation.observations.space()
        self.action_space = self._simulation.actions.space()
        self.render_mode = render_mode
        self._viewer: Any = None
        self._played: list[tuple[float, float]] = []
        self._last: tuple[Integers, Floats] | None = None

    @property
    def scenario(self) -> Scenario:
        """The options, as attributes."""
        return self._simulation.scenario

    @property
    def channel(self) -> Channel:
        """The true channel of the block that the next step is scored on."""
        return unstack_hops(self._simulation.gains()[0])

    @property
    def power(self) -> float:
        """P: the budget of one block, or its mean under an energy budget."""
        return self.scenario.power

    @property
    def limits(self) -> Floats:
        """The most that the next block may spend: one total, or the source's and then each relay's."""
        return np.array(self._simulation.most_allowed()[0])

    def encode(self, allocation: Allocation) -> NDArray[Any]:
        """Give the action for an allocation. Its powers set the spending under an energy budget, else only shares."""
        return np.asarray(self._simulation.encode(*self._unpack(allocation))[0])

    def decode(self, action: Any) -> Allocation:
        """Give the allocation that `step` would play for an action."""
        picks, powers = self._simulation.decode(self._simulation.actions.check(action, ()))
        return Allocation._unchecked(picks[0, 0], picks[0, 1], powers[0, 0], powers[0, 1])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Draw the relays' positions and the fading of a new episode."""
        super().reset(seed=seed)
        self._simulation.reset([self.np_random])
        self._played, self._last = [], None
        if self.render_mode == "human":
            self.render()
        return self._simulation.observe()[0], {}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Play one block. An action that is refused leaves the episode as it was."""
        simulation = self._simulation
        simulation.check_running()
        if isinstance(action, Allocation):
            chosen = self._feasible(action)
        else:
            chosen = simulation.decode(simulation.actions.check(action, ()))
        reward, arrays = simulation.play(*chosen)
        info = {key: value.item() for key, value in arrays.items()}
        if self.render_mode is not None:
            self._last = chosen
            self._played.append((info["spectral_efficiency"], info.get("ceiling", np.nan)))
            if self.render_mode == "human":
                self.render()
        ended = simulation.ended
        return simulation.observe()[0], reward.item(), ended and bool(self.scenario.energy_budget), ended, info

    def render(self) -> Any:
        """Draw the block just played, with the episode's rates against their ceilings."""
        if self.render_mode is None:
            return None
        from relay_env.envs.viewer import Viewer

        self._viewer = self._viewer or Viewer(self.render_mode == "human", self.metadata["render_fps"])
        channel = unstack_hops(self._simulation.gains(blocks_ago=self._last is not None)[0])
        allocation = Allocation(*self._last[0][0], *self._last[1][0]) if self._last else None
        return self._viewer.show(channel, allocation, self._played)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}

    def _unpack(self, allocation: Allocation) -> tuple[Integers, Floats]:
        if not isinstance(allocation, Allocation) or allocation.pairing.ndim != 1:
            raise ValueError("Expected the Allocation of one block, such as solve(...).allocation.")
        blank = np.zeros((self.scenario.n_relays, self.scenario.n_subchannels))
        paired_gains(Channel(blank, blank), allocation.pairing, allocation.relay)  # It checks the sizes.
        picks, powers = (allocation.pairing, allocation.relay), (allocation.source_power, allocation.relay_power)
        return np.array([picks]), np.array([powers])

    def _feasible(self, allocation: Allocation) -> tuple[Integers, Floats]:
        if self.scenario.controls != "all":
            raise ValueError("A whole Allocation can only be played with controls='all'. Pass it through encode().")
        picks, powers = self._unpack(allocation)
        limits = self._simulation.most_allowed()
        usage = decoding.usage_of(picks, powers, limits.shape[1])
        for j in np.flatnonzero(usage[0] > limits[0] + _OVERSPEND * self.power * self.scenario.shares):
            who = "The allocation" if limits.size == 1 else f"Relay {j - 1}" if j else "The source"
            raise ValueError(f"{who} spends a power of {usage[0, j]:.7g}, and its budget is {limits[0, j]:.7g}.")
        decoding.spend_limits(picks, powers, np.minimum(usage, limits))
        return picks, powers
