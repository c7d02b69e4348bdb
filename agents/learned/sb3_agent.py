"""A Stable-Baselines3 model as an agent, playing through the same wrappers that it was trained under."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from relay_env.agents.base import UnsuitedError
from relay_env.agents.learned.sb3_wrappers import ObservationPipeline, Wrappers, names_of_wrappers, wrappers_of
from relay_env.agents.learned.storage.training_range import training_warnings
from relay_env.cautions import OutsideTrainingWarning, WrapperWarning
from relay_env.envs.access import own_spaces, scenario_of, spaces_of
from relay_env.envs.controls.choices import CONTROLS
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.fingerprints import reused_traces
from relay_env.envs.spaces.observations import conditions_in
from relay_env.support.cautions import issue_all

_BRING_WRAPPERS = (
    "Pass the model with its training environment attached, as from PPO.load(path, env=...), or save such a model "
    "with relay_env.train.save_model."
)
# Between them, these also tell apart the algorithms that share a policy, such as PPO and A2C, or TD3 and DDPG.
_HYPERPARAMETERS = (
    *("gamma", "learning_rate", "batch_size", "n_steps", "n_epochs", "gae_lambda", "ent_coef", "buffer_size", "tau"),
    *("policy_delay", "gradient_steps", "n_envs", "use_sde"),
)


def _without(wrappers: list[str]) -> str:
    return (
        f"The model was trained under {' and '.join(wrappers)}, and plays here without that wrapping. To repeat a "
        "Gymnasium wrapper, give it to the benchmark as wrapper= or --wrapper, as in --wrapper relay_env:PairByPair. "
        "Otherwise benchmark a function that does what the wrapper did, and calls the model."
    )


def _warn_of_other_controls(recorded: str | None, scenario: Scenario) -> None:
    """Warn where the actions fit but mean something else. A model records controls only if its space cannot tell."""
    is_unchanged = recorded == scenario.controls if recorded else scenario.layout.controls.is_told_by_its_space
    if not is_unchanged:
        OutsideTrainingWarning.issue(
            f"The model was not trained with controls={scenario.controls!r}, so its actions mean something else here. "
            "Leave controls out of the benchmark's options, and the model plays with the controls that it was "
            "trained with."
        )


@dataclass(frozen=True)
class TrainedModel:
    """A model or a policy, and what is known of how it was trained."""

    predictor: Any  # it has `predict`, `observation_space` and `action_space`
    wrappers: Wrappers | None  # None where they are unknown
    last_observation: Any = None  # the last that it saw in training, which shows whether they were normalised
    settings: dict[str, Any] = field(default_factory=dict)  # as `settings_in` gives them

    @property
    def conditions(self) -> dict[str, Any] | None:
        """Those of the scenario that it was trained on, if they are known."""
        return self.wrappers.conditions if self.wrappers else conditions_in(self.predictor.observation_space)

    def fit(self, env: Any) -> int:
        """Rank an environment: 0 if the model cannot play it, or else 1 plus its spaces that are the model's own."""
        observations, actions = spaces_of(env)
        if self._misfit(observations, actions, self.wrappers.n_frames if self.wrappers else 1):
            return 0
        return 1 + int(observations == self.predictor.observation_space) + int(actions == self.predictor.action_space)

    def agent_for(self, env: Any, wrapped_as_in_training: bool = False) -> "Sb3Agent":
        """Fit the model to an environment. Refuse one that it cannot play, and warn of what may mislead.

        Wrappers on `env` take the place of the model's own, unless they are known to have lain beneath those.
        """
        scenario = scenario_of(env)
        observations, actions = spaces_of(env)
        own_steps = isinstance(env, VecEnv) and wrappers_of(env).steps
        prepared = bool(own_steps) or observations != own_spaces(scenario)[0]  # By the user's wrappers.
        prepared &= not (wrapped_as_in_training and self.wrappers is not None)
        conditions = self.conditions
        wrappers = Wrappers() if prepared else self.wrappers or self._guess_wrappers(scenario, conditions)
        present = names_of_wrappers(env)
        missing = [name for name in (self.wrappers.unrestored if self.wrappers else ()) if name not in present]
        if misfit := self._misfit(observations, actions, wrappers.n_frames):
            options = f"Set the options as in its training.{self._options_in_training(scenario, conditions)}"
            raise UnsuitedError(f"The model does not fit: its {misfit}. {_without(missing) if missing else options}")

        if missing:
            WrapperWarning.issue(_without(missing))
        trained_bounds = getattr(self.predictor.observation_space, "high", 0)  # A wrapper may have made it a Dict.
        if not np.array_equal(np.ravel(trained_bounds), np.repeat(getattr(observations, "high", 0), wrappers.n_frames)):
            WrapperWarning.issue(
                "The model's observations had other bounds in training, so a wrapper must have changed them. That "
                "wrapper is not applied here. Wrap the model in a function that does what the wrapper did."
            )
        rescale = isinstance(actions, spaces.Box) and not _same_bounds(self.predictor.action_space, actions)
        if rescale and not (self.wrappers and self.wrappers.rescaled_actions):
            WrapperWarning.issue(
                "The model's actions had other bounds in training. They are mapped back linearly, which is right if "
                f"the wrapper was RescaleAction. {_BRING_WRAPPERS}"
            )
        if conditions is not None:
            reused = reused_traces(conditions.get("fingerprints"), scenario)
            issue_all(training_warnings({name: [value] for name, value in conditions.items()}, reused, scenario))
            _warn_of_other_controls(conditions.get("controls"), scenario)
        return Sb3Agent(self, wrappers, actions if rescale else None)

    def _guess_wrappers(self, scenario: Scenario, conditions: dict[str, Any] | None) -> Wrappers:
        """Make what can be made of a model that did not bring its wrappers."""
        if self.last_observation is not None and np.min(self.last_observation) < 0:  # Ours never are.
            WrapperWarning.issue(
                "The model seems to have been trained under VecNormalize, and its statistics are missing, so it gets "
                f"observations unlike those that it learnt from. {_BRING_WRAPPERS}"
            )
        if conditions is not None:  # They are kept in the space, which VecFrameStack would have replaced.
            return Wrappers()
        layout = scenario.layout
        n_frames, spare = divmod(spaces.flatdim(self.predictor.observation_space), layout.observation_size)
        if n_frames > 1 and not spare:
            WrapperWarning.issue(
                f"The model's observations are {n_frames} times as long as this scenario's. They are stacked oldest "
                f"first, which is right if it was trained under VecFrameStack. {_BRING_WRAPPERS}"
            )
            return Wrappers([{"stack": n_frames}])
        if n_frames == 1 and layout.history > 1 and not scenario.is_sequential:
            WrapperWarning.issue(
                "The model does not record its scenario. If it was trained under VecFrameStack, it expects the oldest "
                f"frame first where this scenario gives the newest: play it with history=1. {_BRING_WRAPPERS}"
            )
        return Wrappers()

    def _misfit(self, observations: spaces.Space[Any], actions: spaces.Space[Any], n_frames: int) -> str:
        """Say which space does not fit the model. The text is empty if both do."""
        trained_observations, trained_actions = self.predictor.observation_space, self.predictor.action_space
        stacked_shape = (n_frames * spaces.flatdim(observations),) if n_frames > 1 else observations.shape
        same_choices = all(
            np.array_equal(getattr(trained_actions, count, 0), getattr(actions, count, 0)) for count in ("n", "nvec")
        )
        if trained_observations.shape != stacked_shape:
            return f"observations have shape {trained_observations.shape}, and this scenario's have {stacked_shape}"
        if trained_actions.shape != actions.shape or not same_choices:
            return f"actions are {trained_actions}, and this scenario's are {actions}"
        return ""

    def _options_in_training(self, scenario: Scenario, conditions: dict[str, Any] | None) -> str:
        """Name the options that shape the spaces, as far as the model shows them."""
        shaping: tuple[str, ...] = ("n_relays", "n_subchannels", "history", "power_limits", "energy_budget", "harvest")
        shaping += ("n_users", "direct_link", "traffic", "deadline", "mcs", "objective")
        known = [f"{name}={conditions[name]!r}" for name in shaping if conditions and name in conditions]
        layouts = [replace(scenario.layout, controls=CONTROLS[name]) for name in scenario.possible_controls]
        actions = self.predictor.action_space
        fitting = [layout.controls.name for layout in layouts if layout.controls.action_space(layout) == actions]
        if fitting:
            known.append(f"controls={' or '.join(map(repr, fitting))}")
        return f" It had {', '.join(known)}." if known else " Those include controls."


def _same_bounds(one: Any, other: Any) -> bool:
    return np.array_equal(one.low, other.low) and np.array_equal(one.high, other.high)


def settings_in(state: Mapping[str, Any]) -> dict[str, Any]:
    """Give the hyperparameters among a model's attributes. A schedule is left out, since it cannot be compared."""
    plain = {
        name: state.get(name) for name in _HYPERPARAMETERS if isinstance(state.get(name), int | float | str | None)
    }
    network = state.get("policy_kwargs", {}).get("net_arch")
    return {"policy": state["policy_class"].__name__, **plain, "net_arch": str(network)}


def from_live(agent: Any) -> TrainedModel | None:
    """Take a Stable-Baselines3 model, its policy or their `predict`, as it now stands. Give None for others."""
    if getattr(agent, "__name__", None) == "predict":
        agent = getattr(agent, "__self__", None)
    if isinstance(agent, Sb3Agent):  # It was fitted to another environment.
        return agent.model
    if isinstance(agent, BasePolicy):
        return TrainedModel(agent, None)
    if not isinstance(agent, BaseAlgorithm):
        return None
    env = agent.get_env()
    predictor = copy.copy(agent)  # Without what only training needs, some of which cannot be sent to a worker.
    for name in ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger"):
        setattr(predictor, name, None)
    return TrainedModel(predictor, None if env is None else wrappers_of(env), agent._last_obs, settings_in(vars(agent)))


class Sb3Agent:
    """An `Agent`. Other attributes are those of the model or the policy behind it."""

    def __init__(self, model: TrainedModel, wrappers: Wrappers, rescale_to: Any) -> None:
        self.model = model
        self._predictor = model.predictor
        self._pipeline = ObservationPipeline(wrappers) if wrappers.steps else None
        self._rescale_to = rescale_to
        predict = getattr(model.predictor, "predict", None)
        self._takes_masks = predict is not None and "action_masks" in inspect.signature(predict).parameters

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """See `Agent`. A model that stacks frames needs `episode_start`, to clear them between episodes.

        `action_masks` go to a model that takes them, such as `MaskablePPO`. Any other model plays without.
        """
        if self._pipeline is not None:
            rows = self._pipeline(np.atleast_2d(observation), episode_start)
            observation = rows if np.ndim(observation) == 2 else rows[0]
        masks = {"action_masks": action_masks} if self._takes_masks else {}
        action, state = self._predictor.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic, **masks
        )
        if self._rescale_to is not None:
            trained, played = self._predictor.action_space, self._rescale_to
            action = played.low + (played.high - played.low) * (action - trained.low) / (trained.high - trained.low)
        return action, state

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call the torch policy itself, on a tensor. Unlike `predict`, this passes through no wrapper."""
        return self._predictor(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_predictor":  # Copying and unpickling ask for these before __init__.
            raise AttributeError(name)
        return getattr(self._predictor, name)
