"""Step one agent through an environment and any wrapper of the user's, and record every block that is played."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, SupportsFloat

import gymnasium
import numpy as np

from relay_env.agents.adapters import Policy
from relay_env.agents.base import UnsuitedError
from relay_env.agents.catalogue import reference_for
from relay_env.envs.access import (
    MOST_STEPS_FOR_A_BLOCK,
    NO_BLOCK_PLAYED,
    check_wrapper,
    layers_of,
    scenario_of,
    simulations_of,
    spaces_of,
    wrapped_by,
    wrapper_name,
)
from relay_env.envs.pair_by_pair import PairByPair
from relay_env.envs.scenario.records import digest
from relay_env.evaluations.benchmark.manifest import WrapperRecord
from relay_env.evaluations.players.names import import_path
from relay_env.evaluations.players.reach import reach_digest
from relay_env.evaluations.players.specs import AgentSpec, built_in_spec
from relay_env.support.imports import Imported

Env = gymnasium.Env[Any, Any]
_TRIAL_BLOCKS = 30


class WrapperMisfitError(UnsuitedError):
    """An agent acts in the environment's own space, and the wrapper has no use for such actions."""


@dataclass(frozen=True)
class WrapperSpec:
    """How to put the user's wrapper around an environment, in any process."""

    source: Callable[[Env], Env] | Imported
    is_repeatable: bool = True  # whether it pays the same when an episode is played twice
    keeps_rewards: bool = False  # whether it splits a block into steps whose rewards add up to the block's own

    @classmethod
    def of(cls, wrapper: Any) -> "WrapperSpec":
        """Check a callable, or its "module:name"."""
        path = import_path(wrapper) if isinstance(wrapper, str) else None
        spec = cls(Imported.find(path, "wrapper") if path else wrapper)
        check_wrapper(callable(spec._function()), wrapper)
        return spec

    @property
    def name(self) -> str:
        """What the tables call it."""
        if isinstance(self.source, Imported):
            return self.source.path
        return wrapper_name(self.source)

    def record(self) -> WrapperRecord:
        """Give its entry in results.json. The identity changes when its code does, as far as that can be seen."""
        module = self.source.module_digest if isinstance(self.source, Imported) else ""
        return {"name": self.name, "identity": digest(self._function()) + module, "keeps_rewards": self.keeps_rewards}

    def reach_digest(self) -> str:
        """Give a text that changes with all that its code reaches."""
        return reach_digest(self._function())

    def around(self, env: Env) -> Env:
        """Wrap an environment."""
        return wrapped_by(self._function(), self.name, env)

    def tried_on(self, own: Env) -> "WrapperSpec":
        """Play the start of an episode behind the wrapper, and give this with what that shows."""
        spec = self
        with contextlib.suppress(Exception):  # The cells report that.
            spec = replace(spec, keeps_rewards=self._only_splits_blocks(own))
        with contextlib.suppress(Exception):
            agent = built_in_spec(reference_for(scenario_of(own)), taken=())
            runner = EpisodeRunner(own, spec, agent)
            policy = agent.policy(runner.env, seed=0)
            first, second = (_first_rewards(runner, policy) for _ in range(2))
            return replace(spec, is_repeatable=np.allclose(first, second, equal_nan=True))
        return spec

    @property
    def is_pair_by_pair_alone(self) -> bool:
        """Whether it is `PairByPair` itself, beneath which the built-in agents earn their stored scores."""
        return self._function() is PairByPair

    def _only_splits_blocks(self, own: Env) -> bool:
        """Say whether random actions take several steps for a block, whose rewards add up to the block's own."""
        runner = EpisodeRunner(own, self, agent=None)
        if spaces_of(runner.env) == spaces_of(own):
            return False
        space = copy.deepcopy(runner.env.action_space)
        space.seed(0)

        def policy(observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any]:
            is_masked = runner.masks is not None and isinstance(space, gymnasium.spaces.Discrete)
            return space.sample(np.asarray(runner.masks(), np.int8) if runner.masks and is_masked else None), None

        paid = _first_rewards(runner, policy)
        return len(paid) > len(runner.infos) and bool(np.isclose(sum(paid), runner.own_return, rtol=1e-6))

    def _function(self) -> Any:
        return self.source.load() if isinstance(self.source, Imported) else self.source


class _Recorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Lies beneath the user's wrapper, so that it can change neither the episode nor what is measured of it."""

    def __init__(self, own: Env) -> None:
        super().__init__(own)
        (self.simulation,) = simulations_of(own)
        self.episode: tuple[int, float | None] = (0, None)  # The arguments of `EpisodeRunner.begin`.
        self.observation: Any = None
        self.infos: list[dict[str, Any]] = []
        self.margins_db: list[float] = []  # Of each block, under discrete rates.
        self.total_reward = 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self.infos, self.margins_db = [], []
        self.total_reward = 0.0
        own_seed, episode_ceiling = self.episode
        self.observation, _ = self.env.reset(seed=own_seed)
        if episode_ceiling is not None:
            self.simulation.known_episode_ceiling = np.array([episode_ceiling])
        return self.observation.copy(), {}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self.observation, reward, terminated, truncated, info = self.env.step(action)
        self.infos.append(info)
        self.margins_db += [self.simulation.last_margins_db().item()] if self.simulation.layout.has_schemes else []
        self.total_reward += float(reward)
        return self.observation.copy(), reward, terminated, truncated, dict(info)


class EpisodeRunner:
    """Plays one agent's episodes.

    An agent that is tied to the environment's own spaces plays beneath any change that the wrapper makes to them, and
    is still paid by the wrapper.
    """

    def __init__(self, own: Env, wrapper: WrapperSpec | None, agent: AgentSpec | None) -> None:
        """Play the environment `own`. With no `agent`, it is for a policy that takes the wrapper's spaces."""
        (self.simulation,) = simulations_of(own)
        self.n_blocks = self.simulation.scenario.n_blocks
        self.is_wrapped = wrapper is not None
        self._position = self._now()  # After the last step of our own.
        self._n_steps = 0  # Since the last block was played.
        self.added: dict[str, float] = {}  # The numbers that the wrapper added to the last step's info.
        self._recorder = _Recorder(own)
        self._outer: Env = self._recorder if wrapper is None else wrapper.around(self._recorder)
        is_tied = wrapper is None or (agent is not None and agent.is_tied_to(own, self._outer))
        self.env = own if is_tied else self._outer  # What the agent is made for.
        self.is_pair_by_pair = not is_tied and _has_layer(self._outer, PairByPair)
        self.masks = None if is_tied else _masks_of(self._outer)
        other_observations = is_tied and self._outer.observation_space != own.observation_space
        other_actions = is_tied and self._outer.action_space != own.action_space
        self.plays_beneath = other_observations or other_actions
        self.has_actions_changed = is_tied and not other_actions and _has_layer(self._outer, gymnasium.ActionWrapper)
        self._observes_beneath = other_observations or (agent is not None and agent.is_oracle)
        self._is_tied = is_tied
        if wrapper is not None and wrapper.keeps_rewards and self.plays_beneath:
            self._outer = _with_own_spaces(self._outer, own)
            self._observes_beneath = agent is not None and agent.is_oracle
        elif other_actions:
            self._outer = _without_change_of_actions(self._outer, own.action_space)

    @property
    def infos(self) -> list[dict[str, Any]]:
        """The environment's own info of each block of the episode so far."""
        return self._recorder.infos

    @property
    def margins_db(self) -> list[float]:
        """Under discrete rates, the mean margin of each block of the episode so far."""
        return self._recorder.margins_db

    @property
    def own_return(self) -> float:
        """The sum of the environment's own rewards in the episode so far."""
        return self._recorder.total_reward

    def begin(self, seed: int, episode_ceiling: float | None = None) -> Any:
        """Begin the seed's episode, and give its first observation. A known ceiling is not worked out again."""
        self._recorder.episode = seed, episode_ceiling
        observation, _ = self._outer.reset(seed=seed)
        self._position = self._now()
        return self._seen(observation)

    def step(self, action: Any) -> tuple[Any, float]:
        """Give the next observation and what was paid. A wrapper may play several blocks in one step, or none."""
        n_resets, block = self._position
        if self._now() != self._position:
            raise ValueError(
                "The agent reset or stepped the environment that it is scored on, so it would not meet the same "
                "channels as the others. To plan ahead, use copy.deepcopy(env), or make an environment of its own."
            )
        observation, reward, terminated, truncated, info = self._outer.step(action)
        self._position = self._now()
        if self.is_wrapped:
            self.added = _added_numbers(info, own=self.infos[-1] if self.infos else {})
        self._n_steps = 0 if self.simulation.block > block else self._n_steps + 1
        if self.simulation.n_resets != n_resets:
            raise ValueError("The wrapper's step began the episode again. It must let each episode run to its end.")
        if self._n_steps > MOST_STEPS_FOR_A_BLOCK or len(self.infos) != self.simulation.block:
            raise ValueError(NO_BLOCK_PLAYED)
        if (terminated or truncated) and len(self.infos) < self.n_blocks:
            raise ValueError(
                f"The wrapper ended the episode after {len(self.infos)} of its {self.n_blocks} blocks. "
                "Agents are compared on the same blocks, so let it run to the end. For shorter episodes, set n_blocks."
            )
        return self._seen(observation), float(reward)

    def _now(self) -> tuple[int, int]:
        return self.simulation.n_resets, self.simulation.block

    def _seen(self, observation: Any) -> Any:
        own = self._recorder.observation
        is_undeclared = self._is_tied and getattr(observation, "shape", None) != own.shape  # It kept the old space.
        return own if self._observes_beneath or is_undeclared else observation


def _added_numbers(info: Any, own: Mapping[str, Any]) -> dict[str, float]:
    """Give an info's numbers and flags that are not the environment's `own`. Arrays and text are left out."""
    entries = info.items() if isinstance(info, Mapping) else ()
    added = {key: value for key, value in entries if isinstance(key, str) and key not in own and key != "subchannel"}
    arrays = {
        key: np.asarray(value) for key, value in added.items() if isinstance(value, Real | np.generic | np.ndarray)
    }
    return {key: float(array) for key, array in arrays.items() if not array.ndim and array.dtype.kind in "biuf"}


def _first_rewards(runner: EpisodeRunner, policy: Policy) -> list[float]:
    observation, rewards = runner.begin(seed=0), []
    while len(runner.infos) < min(runner.n_blocks, _TRIAL_BLOCKS):
        observation, reward = runner.step(policy(observation, None, None)[0])
        rewards.append(reward)
    return rewards


def _has_layer(env: Any, kind: type) -> bool:
    return any(isinstance(layer, kind) for layer in layers_of(env))


def _masks_of(env: Env) -> Callable[[], Any] | None:
    """Give the wrapper's `action_masks` method, if it has one."""
    with contextlib.suppress(AttributeError):
        masks: Callable[[], Any] = env.get_wrapper_attr("action_masks")
        return masks
    return None


def _with_own_spaces(env: Any, own: Env) -> Any:
    """Give the outermost layer that has the environment's own spaces."""
    while spaces_of(env) != spaces_of(own):
        env = env.env
    return env


def _without_change_of_actions(env: Any, own_space: gymnasium.Space[Any]) -> Any:
    """Take out the layers that only translate actions. Those above them must not look at an action."""
    if env.action_space == own_space:
        return env
    step = type(env).step
    if step in (gymnasium.ActionWrapper.step, PairByPair.step):
        return _without_change_of_actions(env.env, own_space)
    if step not in (gymnasium.Wrapper.step, gymnasium.ObservationWrapper.step, gymnasium.RewardWrapper.step):
        raise WrapperMisfitError(
            f"{type(env).__name__} steps on other actions than the environment's own. For an agent with the "
            "environment's own actions to play, change the actions in a gymnasium.ActionWrapper, outside the other "
            "wrappers."
        )
    if isinstance(env, gymnasium.ObservationWrapper) and _has_layer(env, PairByPair):  # It would get other shapes.
        return _without_change_of_actions(env.env, own_space)
    env.env = _without_change_of_actions(env.env, own_space)
    return env
