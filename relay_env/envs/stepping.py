"""What the single environments share: Gymnasium's protocol around a simulation of one episode at a time."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import gymnasium
import numpy as np

from relay_env.envs.episodes import Episodes
from relay_env.envs.scenario.definition import warn_of_reset_options
from relay_env.link.types import Allocation, Floats, Singles
from relay_env.support.checks import check_choice


class SingleEnv(gymnasium.Env[Singles, Any], ABC):
    """A subclass sets the simulation and the spaces, and says how to read an action and to draw a block."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}  # type: ignore[misc]
    _simulation: Episodes

    def __init__(self, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._viewer: Any = None
        self._rates_and_ceilings: list[tuple[float, float]] = []  # Of the episode so far, for the viewer.
        self._episode_ceiling: float | None = None  # Likewise, once it has been drawn.
        self._last_played: Allocation | None = None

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
        self._rates_and_ceilings, self._episode_ceiling = [], None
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
            self._rates_and_ceilings.append((info["spectral_efficiency"], info.get("ceiling", np.nan)))
            self._show(allocation)
        return simulation.observe().ravel(), reward.item(), simulation.terminated, simulation.ended, info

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
        return self._viewer.show(*self._picture(gains))

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}

    def _show(self, played: Any) -> None:
        self._remember(played)
        if self.render_mode == "human":
            self.render()

    @abstractmethod
    def _allocation_for(self, action: Any) -> Any:
        """Give what the simulation plays for an action or an allocation, once that is checked."""

    @abstractmethod
    def _remember(self, played: Any) -> None:
        """Keep what the viewer needs of the block just played. None stands for a new episode."""

    @abstractmethod
    def _picture(self, gains: Floats) -> tuple[Any, ...]:
        """Give the function that draws a block with these gains, and then its arguments."""
