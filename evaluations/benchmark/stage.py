"""A task as one agent meets it: behind any wrapper of the user's, with every block recorded beneath it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, SupportsFloat

import gymnasium
import numpy as np

from relay_env.agents.adapters import Policy
from relay_env.agents.base import UnsuitedError
from relay_env.envs.scenario.records import digest
from relay_env.evaluations.benchmark.task import Task
from relay_env.evaluations.players.imports import Imported
from relay_env.evaluations.players.names import import_path
from relay_env.evaluations.players.reach import reach_digest
from relay_env.evaluations.players.specs import AgentSpec, built_in_spec

Env = gymnasium.Env[Any, Any]
_TRIAL_BLOCKS = 30
_UNREPEATABLE = (
    "The wrapper paid differently when one episode was played twice, so the agents may not meet the same episodes. "
    "Clear its state in reset, and draw its random numbers from self.np_random."
)


class WrapperMisfitError(UnsuitedError):
    """An agent acts in the environment's own space, and the wrapper has no use for such actions."""


@dataclass(frozen=True)
class WrapperSpec:
    """How to put the user's wrapper around an environment, in any process."""

    source: Callable[[Env], Env] | Imported
    doubt: str = ""  # why its scores may mislead

    @classmethod
    def of(cls, wrapper: Any) -> "WrapperSpec":
        """Check a callable, or its "module:name"."""
        path = import_path(wrapper) if isinstance(wrapper, str) else None
        spec = cls(Imported.find(path, "wrapper") if path else wrapper)
        if not callable(spec._function()):
            raise ValueError(
                "wrapper must be a class or a function that takes an environment and gives it back wrapped, or the "
                f"module:name of one, not {wrapper!r:.100}."
            )
        return spec

    @property
    def name(self) -> str:
        """What the tables call it."""
        if isinstance(self.source, Imported):
            return self.source.path
        function = getattr(self.source, "func", self.source)  # That of a `functools.partial`.
        return str(getattr(function, "__name__", type(function).__name__))

    def record(self) -> dict[str, str]:
        """Give its entry in results.json. The identity changes when its code does, as far as that can be seen."""
        module = self.source.module_digest if isinstance(self.source, Imported) else ""
        return {"name": self.name, "identity": digest(self._function()) + module}

    def reach_digest(self) -> str:
        """Give a text that changes with all that its code reaches."""
        return reach_digest(self._function())

    def around(self, env: Env) -> Env:
        """Wrap an environment."""
        try:
            wrapped = self._function()(env)
        except Exception as error:
            raise ValueError(f"The wrapper {self.name} failed: {type(error).__name__}: {error}") from error
        if not isinstance(wrapped, gymnasium.Env) or wrapped.unwrapped is not env.unwrapped:
            raise ValueError(f"The wrapper {self.name} must return the environment that it is given, wrapped.")
        return wrapped

    def tried_on(self, task: Task) -> "WrapperSpec":
        """Play the start of one episode twice, and give this with a doubt if it then pays differently."""
        agent = built_in_spec(task.reference, taken=())
        try:
            stage = Stage(task, self, agent)
            policy = agent.policy(stage.env, seed=0)
            first, second = (_first_rewards(stage, policy) for _ in range(2))
        except Exception:  # The cells report that.
            return self
        return self if np.allclose(first, second, equal_nan=True) else replace(self, doubt=_UNREPEATABLE)

    def _function(self) -> Any:
        return self.source.load() if isinstance(self.source, Imported) else self.source


class _Recorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Lies beneath the user's wrapper, so that it can change neither the episode nor what is measured of it."""

    def __init__(self, task: Task) -> None:
        super().__init__(task.env)
        self._task = task
        self.episode: tuple[int, float | None] = (0, None)  # The arguments of `Task.begin`.
        self.observation: Any = None
        self.infos: list[dict[str, Any]] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self.infos = []
        self.observation = self._task.begin(*self.episode)
        return self.observation.copy(), {}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self.observation, reward, terminated, truncated, info = self.env.step(action)
        self.infos.append(info)
        return self.observation.copy(), reward, terminated, truncated, dict(info)


class Stage:
    """Plays one agent's episodes.

    An agent that is tied to the environment's own spaces plays beneath any change that the wrapper makes to them, and
    is still paid by the wrapper.
    """

    def __init__(self, task: Task, wrapper: WrapperSpec | None, agent: AgentSpec) -> None:
        self.task = task
        self.is_wrapped = wrapper is not None
        self._position = task.position  # After the last step of our own.
        self._recorder = _Recorder(task)
        self._outer: Env = self._recorder if wrapper is None else wrapper.around(self._recorder)
        is_tied = wrapper is None or agent.is_tied_to(task.env, self._outer)
        self.env = task.env if is_tied else self._outer  # What the agent is made for.
        other_observations = is_tied and self._outer.observation_space != task.env.observation_space
        other_actions = is_tied and self._outer.action_space != task.env.action_space
        self.plays_beneath = other_observations or other_actions
        self._observes_beneath = other_observations or agent.is_oracle
        self._is_tied = is_tied
        self.has_actions_changed = is_tied and not other_actions and _changes_actions(self._outer)
        if other_actions:
            self._outer = _without_change_of_actions(self._outer, task.env.action_space)

    @property
    def infos(self) -> list[dict[str, Any]]:
        """The environment's own info of each block of the episode so far."""
        return self._recorder.infos

    def begin(self, seed: int, episode_ceiling: float | None = None) -> Any:
        """As `Task.begin`."""
        self._recorder.episode = seed, episode_ceiling
        observation, _ = self._outer.reset(seed=seed)
        self._position = self.task.position
        return self._seen(observation)

    def step(self, action: Any) -> tuple[Any, float]:
        """Give the next observation and what was paid. A wrapper may play several blocks in one step."""
        before = self._position
        if self.task.position != before:
            raise ValueError(
                "The agent reset or stepped the environment that it is scored on, so it would not meet the same "
                "channels as the others. To plan ahead, use copy.deepcopy(env), or make an environment of its own."
            )
        observation, reward, terminated, truncated, _ = self._outer.step(action)
        self._position = self.task.position
        if self._position.n_resets != before.n_resets or len(self.infos) <= before.block:
            raise ValueError("The wrapper's step played no block, or began the episode again. Each must play one.")
        if (terminated or truncated) and len(self.infos) < self.task.n_blocks:
            raise ValueError(
                f"The wrapper ended the episode after {len(self.infos)} of its {self.task.n_blocks} blocks. Agents are "
                "compared on the same blocks, so let it run to the end. For shorter episodes, set n_blocks."
            )
        return self._seen(observation), float(reward)

    def _seen(self, observation: Any) -> Any:
        own = self._recorder.observation
        is_undeclared = self._is_tied and getattr(observation, "shape", None) != own.shape  # It kept the old space.
        return own if self._observes_beneath or is_undeclared else observation


def _first_rewards(stage: Stage, policy: Policy) -> list[float]:
    observation, rewards = stage.begin(seed=0), []
    while len(stage.infos) < min(stage.task.n_blocks, _TRIAL_BLOCKS):
        observation, reward = stage.step(policy(observation, None, None)[0])
        rewards.append(reward)
    return rewards


def _changes_actions(env: Any) -> bool:
    while isinstance(env, gymnasium.Wrapper) and not isinstance(env, gymnasium.ActionWrapper):
        env = env.env
    return isinstance(env, gymnasium.ActionWrapper)


def _without_change_of_actions(env: Any, own_space: gymnasium.Space[Any]) -> Any:
    """Take out the layers that only translate actions. Those above them must not look at an action."""
    if env.action_space == own_space:
        return env
    step = type(env).step
    if step is gymnasium.ActionWrapper.step:
        return _without_change_of_actions(env.env, own_space)
    if step not in (gymnasium.Wrapper.step, gymnasium.ObservationWrapper.step, gymnasium.RewardWrapper.step):
        raise WrapperMisfitError(
            f"{type(env).__name__} steps on other actions than the environment's own. To let an agent that gives those "
            "play, change the actions in a gymnasium.ActionWrapper, outside the other wrappers."
        )
    env.env = _without_change_of_actions(env.env, own_space)
    return env
