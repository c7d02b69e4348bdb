"""PPO and SAC with their tuned presets."""

import math
from collections.abc import Callable
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from relay_env.envs.access import own_spaces
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import preset_scenario
from relay_env.train.groups import GroupRolloutBuffer
from relay_env.train.reinforcement.vec_env import make_sb3_env
from relay_env.train.runs.recipes import Ppo, Sac
from relay_env.train.runs.settings import Settings
from relay_env.train.runs.wrapping import wrapped_batch

_LOG_INTERVAL = 4  # PPO's updates, or SAC's episodes, between entries in TensorBoard.
_LOG_STD_SLOPE = 0.1  # A factor on how much SAC's first noise varies with the observation.
_BUFFER_STEPS, _BUFFER_NUMBERS = 200_000, 2**26  # SAC's replay buffer holds at most these many steps, and floats.


def _reward_options(scenario: Scenario) -> dict[str, Any]:
    """Measure the reward against the ceiling where that is cheap: it takes the channel's luck out of the gradient."""
    if scenario.is_sequential or scenario.supply.per_node or scenario.mcs is not None or not scenario.ceiling:
        return {"ceiling": False}
    # A ratio would weigh blocks by a truth that the policy cannot see. A difference does not.
    return {"reward": "optimality" if scenario.feedback.perfect else "regret"}


def build_model(settings: Settings, options: dict[str, Any], seed: int, remaining: Callable[[], float]) -> PPO | SAC:
    """Make the algorithm, on channels from `seed`. The learning rate falls with the share of its steps `remaining`."""
    scenario, recipe = preset_scenario(settings.env_id, options), settings.recipe
    reward = {} if "reward" in options else _reward_options(scenario)
    has_a_future = scenario.is_sequential
    if settings.wrapper is None:
        env = make_sb3_env(settings.env_id, settings.n_envs, group_size=settings.group_size or 1, **(options | reward))
    else:
        env = wrapped_batch(settings.env_id, options, settings.wrapper, settings.n_envs)
        has_a_future |= env.observation_space != own_spaces(scenario)[0]  # The wrapper may show a state of its own.
    env = recipe.wrap(env, settings, scenario, seed)
    tuned = recipe.algorithms[settings.algorithm]
    rate = settings.learning_rate or (settings.practice and recipe.rate_after_reinforce) or tuned.learning_rate
    usual_gamma = tuned.gamma if has_a_future else 0.0
    common = {
        "policy_kwargs": recipe.policy_kwargs(settings, scenario),
        "gamma": usual_gamma if settings.gamma is None else settings.gamma,
        "learning_rate": lambda _: rate * remaining(),
        "seed": seed % 2**32,
        "device": "cpu",
    }
    model = _build_ppo(tuned, env, settings, common) if isinstance(tuned, Ppo) else _build_sac(tuned, env, common)
    env.seed(seed)  # The algorithm has just seeded it with the 32 bits that it takes.
    return model


def _build_ppo(tuned: Ppo, env: VecEnv, settings: Settings, common: dict[str, Any]) -> PPO:
    n_steps = max(tuned.rollout_blocks // env.num_envs, 2)
    n_steps += -n_steps % tuned.n_minibatches
    return PPO(
        tuned.policy,
        env,
        n_steps=n_steps,
        batch_size=max(n_steps * env.num_envs // tuned.n_minibatches, 2),
        n_epochs=tuned.n_epochs,
        gae_lambda=tuned.gae_lambda,
        rollout_buffer_class=GroupRolloutBuffer,
        rollout_buffer_kwargs={"group_size": settings.group_size or 1},
        **common,
    )


def sharing_networks(model: Any, owner: Any) -> Any:
    """Have a model train the networks of `owner`, with its optimiser. It keeps its own environments and spaces."""
    for name in ("actor", "critic", "log_std", "optimizer"):
        setattr(model.policy, name, getattr(owner.policy, name))
    return model


def set_noise(model: Any, settings: Settings, remaining: float) -> None:
    """If the recipe sets the actions' deviation, set it for the share of the steps that is `remaining`."""
    tuned = settings.recipe.algorithms[settings.algorithm]
    if isinstance(tuned, Ppo) and tuned.noise:
        first, last = tuned.noise
        model.policy.log_std.requires_grad_(False).fill_(math.log(last * (first / last) ** remaining))


def _build_sac(tuned: Sac, env: VecEnv, common: dict[str, Any]) -> SAC:
    numbers_per_step = 2 * spaces.flatdim(env.observation_space) + spaces.flatdim(env.action_space)
    model = SAC(
        tuned.policy,
        env,
        buffer_size=min(_BUFFER_STEPS, _BUFFER_NUMBERS // numbers_per_step),
        learning_starts=tuned.learning_starts,
        batch_size=tuned.batch_size,
        ent_coef=tuned.entropy_weight,
        **common,
    )
    if tuned.first_log_std is not None:  # SAC has no setting for its first noise, and its default drowns the policy.
        with torch.no_grad():
            log_std: Any = model.policy.actor.log_std
            log_std.weight.mul_(_LOG_STD_SLOPE)
            log_std.bias.fill_(tuned.first_log_std)
    return model


def learn_for(model: PPO | SAC, steps: int, callback: BaseCallback) -> None:
    """Train for `steps` more, and pass them by less than one step of each environment."""

    def learn(count: int) -> None:
        if count > 0:
            model.learn(count, callback, _LOG_INTERVAL, reset_num_timesteps=False)

    if isinstance(model, SAC):
        model.learning_starts += model.num_timesteps  # It counts from here, where the replay buffer is empty.
        learn(steps)
        return
    rest = steps % (model.n_steps * model.n_envs)
    learn(steps - rest)
    model.n_steps = model.rollout_buffer.buffer_size = math.ceil(rest / model.n_envs)  # PPO plays whole rollouts.
    learn(rest)


def optimisers_of(model: Any) -> dict[str, torch.optim.Optimizer]:
    """Give the algorithm's optimisers, by the names that stored checkpoints have."""
    if isinstance(model, SAC):
        return {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
    return {"ppo": model.policy.optimizer}
