"""What stood between an environment and a Stable-Baselines3 model in training, and doing the same in play.

A model learns from observations as its wrappers left them. `Wrappers` holds those steps as plain numbers, so that they
can be stored in the model's .zip and sent to another process.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.wrappers import RescaleAction
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from relay_env.envs.spaces.observations import conditions_in


@dataclass(frozen=True)
class Wrappers:
    """The wrappers of a training environment.

    A step is {"stack": frames} for `VecFrameStack`, or for `VecNormalize` {"mean": [...], "std": [...], "clip": limit}.
    """

    steps: list[dict[str, Any]] = field(default_factory=list)  # from the environment outwards
    rescaled_actions: bool = False
    conditions: dict[str, Any] | None = None  # of the environment inside, where they can be seen

    @property
    def n_frames(self) -> int:
        """How many observations make one of the model's."""
        return int(np.prod([step.get("stack", 1) for step in self.steps]))


def wrappers_of(env: VecEnv) -> Wrappers:
    """Read the wrappers of a live environment, with the statistics as they now stand."""
    steps: list[dict[str, Any]] = []
    while isinstance(env, VecEnvWrapper):
        if isinstance(env, VecFrameStack):
            steps.append({"stack": env.stacked_obs.n_stack})
        elif isinstance(env, VecNormalize) and env.norm_obs:
            statistics: Any = env.obs_rms
            std = np.sqrt(statistics.var + env.epsilon)
            steps.append({"mean": statistics.mean.tolist(), "std": std.tolist(), "clip": float(env.clip_obs)})
        env = env.venv
    # A batch in other processes cannot be asked once it has been closed.
    rescaled = not getattr(env, "closed", False) and all(env.env_is_wrapped(RescaleAction))
    return Wrappers(steps[::-1], rescaled, conditions_in(env.observation_space))


class ObservationPipeline:
    """Takes batches of observations through the steps. It remembers the frames that are stacked."""

    def __init__(self, wrappers: Wrappers) -> None:
        self._steps = [{name: np.asarray(value) for name, value in step.items()} for step in wrappers.steps]
        self._stacks: dict[int, NDArray[Any]] = {}

    def __call__(self, rows: NDArray[Any], episode_start: Any) -> NDArray[Any]:
        """Give the model's input for observations (B, size). `episode_start` (B,) may be None."""
        for index, step in enumerate(self._steps):
            if "stack" in step:
                rows = self._stack(index, int(step["stack"]), rows, episode_start)
            else:
                rows = np.clip((rows - step["mean"]) / step["std"], -step["clip"], step["clip"]).astype(np.float32)
        return rows

    def _stack(self, index: int, n_frames: int, rows: NDArray[Any], episode_start: Any) -> NDArray[Any]:
        """Stack as Stable-Baselines3 does: the oldest frame first, with zeros for those before the episode."""
        count, size = rows.shape
        earlier = self._stacks.get(index)
        if earlier is None or len(earlier) != count:
            earlier = np.zeros((count, n_frames * size), np.float32)
        if episode_start is not None:
            earlier = np.where(np.reshape(episode_start, (-1, 1)), 0, earlier)
        self._stacks[index] = np.hstack((earlier[:, size:], rows), dtype=np.float32)
        return self._stacks[index]
