"""Record the wrappers that a Stable-Baselines3 model was trained under, and apply them again when it plays.

A model learns from observations as its wrappers left them. `Wrappers` holds those steps as plain numbers, so that they
can be stored in the model's .zip and sent to another process.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers
from gymnasium.wrappers import RescaleAction
from numpy.typing import NDArray
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from relay_env.envs.access import layers_of
from relay_env.envs.spaces.observations import conditions_in
from relay_env.envs.uniform_info import UniformInfo

# Play repeats these wrappers, or has no need of them, since they change neither observations nor actions.
_KNOWN_BATCH_WRAPPERS = (
    vec_env.VecFrameStack,
    vec_env.VecNormalize,
    vec_env.VecMonitor,
    vec_env.VecCheckNan,
    vec_env.VecVideoRecorder,
)
_KNOWN_WRAPPERS = (
    gymnasium.Wrapper,
    gymnasium.RewardWrapper,
    Monitor,
    UniformInfo,
    wrappers.NormalizeReward,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.TimeLimit,
)
_RESTORED_ACTION_WRAPPERS = (RescaleAction, wrappers.ClipAction)  # They share their methods with TransformAction.


@dataclass(frozen=True)
class Wrappers:
    """The wrappers of a training environment.

    A step is {"stack": frames} for `VecFrameStack`, or for `VecNormalize` {"mean": [...], "std": [...], "clip": limit}.
    """

    steps: list[dict[str, Any]] = field(default_factory=list)  # from the environment outwards
    rescaled_actions: bool = False
    conditions: dict[str, Any] | None = None  # of the environment inside, where they can be seen
    unrestored: list[str] = field(default_factory=list)  # the names of the others that may change what is played

    @property
    def n_frames(self) -> int:
        """How many observations make one of the model's."""
        return int(np.prod([step.get("stack", 1) for step in self.steps]))


def wrappers_of(env: vec_env.VecEnv) -> Wrappers:
    """Read the wrappers of a live environment, with the statistics as they now stand."""
    steps: list[dict[str, Any]] = []
    unrestored = []
    while isinstance(env, vec_env.VecEnvWrapper):
        if not _acts_as_one_of(type(env), _KNOWN_BATCH_WRAPPERS, ("reset", "step_async", "step_wait")):
            unrestored.append(type(env).__name__)
        if isinstance(env, vec_env.VecFrameStack):
            steps.append({"stack": env.stacked_obs.n_stack})
        elif isinstance(env, vec_env.VecNormalize) and env.norm_obs:
            statistics: Any = env.obs_rms
            std = np.sqrt(statistics.var + env.epsilon)
            steps.append({"mean": statistics.mean.tolist(), "std": std.tolist(), "clip": float(env.clip_obs)})
        env = env.venv
    if getattr(env, "closed", False):  # A batch in other processes cannot be asked once it has been closed.
        return Wrappers(steps[::-1], False, conditions_in(env.observation_space), unrestored)
    unrestored += _unrestored_within(env)
    rescaled = all(env.env_is_wrapped(RescaleAction))
    return Wrappers(steps[::-1], rescaled, conditions_in(env.observation_space), unrestored)


def names_of_wrappers(env: Any) -> list[str]:
    """Name the wrappers around one environment or a batch, as `Wrappers.unrestored` does."""
    if isinstance(env, vec_env.VecEnv):
        return wrappers_of(env).unrestored
    return [type(layer).__name__ for layer in layers_of(env)]


def _unrestored_within(env: vec_env.VecEnv) -> list[str]:
    """Name the Gymnasium wrappers around a batch's first environment that play does not repeat."""
    if isinstance(env, vec_env.SubprocVecEnv):
        # Only an environment's text is sure to pass between processes. It reads <Outer<Inner<...>>>.
        names = re.findall(r"<(\w+)(?=<|,)", env.env_method("__str__", indices=0)[0])
        loaded = _subclasses_of(gymnasium.Wrapper)
        layers = [kind for name in names for kind in loaded if kind.__name__ == name]
    else:
        layers = [type(layer) for layer in layers_of(next(iter(getattr(env, "envs", ())), None))]
    methods = ("reset", "step", "action", "observation")
    others = [kind for kind in layers if kind not in _RESTORED_ACTION_WRAPPERS]
    return list(dict.fromkeys(kind.__name__ for kind in others if not _acts_as_one_of(kind, _KNOWN_WRAPPERS, methods)))


def _subclasses_of(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [each for child in children for each in (child, *_subclasses_of(child))]


def _acts_as_one_of(kind: type, known: tuple[type, ...], methods: tuple[str, ...]) -> bool:
    """Say whether a wrapper has the same `methods` as one of the `known` ones."""
    return any(all(getattr(kind, name, None) is getattr(each, name, None) for name in methods) for each in known)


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
