"""PPO and SAC with their tuned presets."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from relay_env.agents.learned.policies import describe_equivariant, describe_mlp, export_modular
from relay_env.agents.learned.reinforced import Bidder
from relay_env.envs.scenario.definition import Scenario
from relay_env.families import AnyScenario, any_scenario
from relay_env.train.battery_policy import BatteryPolicy
from relay_env.train.groups import GroupRolloutBuffer
from relay_env.train.ppo_policy import SymmetricPolicy
from relay_env.train.reinforcement.sac_policy import SymmetricSacPolicy
from relay_env.train.reinforcement.scheduler_policy import SchedulerPolicy
from relay_env.train.reinforcement.spending import SpendingEnv
from relay_env.train.reinforcement.vec_env import make_sb3_env
from relay_env.train.runs import recipes
from relay_env.train.runs.checkpoints import weights_of
from relay_env.train.runs.settings import Settings

_LOG_INTERVAL = 4  # PPO's updates, or SAC's episodes, between entries in TensorBoard.
_BUFFER_STEPS, _BUFFER_NUMBERS = 200_000, 2**26  # SAC's replay buffer holds at most these many steps, and floats.


def _reward_options(scenario: AnyScenario) -> dict[str, Any]:
    """Measure the reward against the ceiling where that is cheap: it takes the channel's luck out of the gradient."""
    if scenario.is_sequential or (isinstance(scenario, Scenario) and scenario.supply.per_node) or not scenario.ceiling:
        return {"ceiling": False}
    # A ratio would weigh blocks by a truth that the policy cannot see. A difference does not.
    return {"reward": "optimality" if scenario.feedback.perfect else "regret"}


def build_model(settings: Settings, options: dict[str, Any], seed: int, remaining: Callable[[], float]) -> PPO | SAC:
    """Make the algorithm, on channels from `seed`. The learning rate falls with the share of its steps `remaining`."""
    scenario = any_scenario(settings.env_id, options)
    reward = {} if "reward" in options else _reward_options(scenario)
    env = make_sb3_env(settings.env_id, settings.n_envs, group_size=settings.group_size or 1, **{**options, **reward})
    network: dict[str, Any] = {"width": settings.width, "depth": settings.depth}
    if settings.policy == "mlp":
        network = {"net_arch": [settings.width] * settings.depth}
    elif settings.policy == "symmetric":
        network |= {"n_relays": scenario.n_relays, "n_subchannels": scenario.n_subchannels}
    elif settings.policy == "scheduler":
        network["layout"] = scenario.layout
    elif isinstance(scenario, Scenario) and scenario.controls == "all":
        torch.manual_seed(seed % 2**32)
        env = SpendingEnv(env, scenario, Bidder(**network))
    recipe: Any = (recipes.PPO if settings.algorithm == "ppo" else recipes.SAC)[settings.policy]
    fine_tunes = settings.policy == "symmetric" and settings.practice > 0
    rate = settings.learning_rate or (recipes.FINE_TUNING_RATE if fine_tunes else recipe.learning_rate)
    usual_gamma = recipe.gamma if scenario.is_sequential else 0.0
    common = {
        "gamma": usual_gamma if settings.gamma is None else settings.gamma,
        "learning_rate": lambda _: rate * remaining(),
        "seed": seed % 2**32,
        "device": "cpu",
    }
    build = _build_ppo if settings.algorithm == "ppo" else _build_sac
    model = build(settings, env, network, common)
    env.seed(seed)  # The algorithm has just seeded it with the 32 bits that it takes.
    return model


def _build_ppo(settings: Settings, env: VecEnv, network: dict[str, Any], common: dict[str, Any]) -> PPO:
    recipe = recipes.PPO[settings.policy]
    n_steps = max(recipe.rollout_blocks // env.num_envs, 2)
    n_steps += -n_steps % recipe.n_minibatches
    policies: dict[str, Any] = {
        "mlp": "MlpPolicy",
        "symmetric": SymmetricPolicy,
        "battery": BatteryPolicy,
        "scheduler": SchedulerPolicy,
    }
    return PPO(
        policies[settings.policy],
        env,
        n_steps=n_steps,
        batch_size=max(n_steps * env.num_envs // recipe.n_minibatches, 2),
        n_epochs=recipe.n_epochs,
        gae_lambda=recipe.gae_lambda,
        policy_kwargs={**network, "log_std_init": recipes.MLP_LOG_STD} if settings.policy == "mlp" else network,
        rollout_buffer_class=GroupRolloutBuffer,
        rollout_buffer_kwargs={"group_size": settings.group_size or 1},
        **common,
    )


def set_battery_noise(model: Any, remaining: float) -> None:
    """Set the deviation of a `BatteryPolicy`, for the share of the steps that is `remaining`. PPO leaves it alone."""
    std = recipes.BATTERY_LAST_STD * (recipes.BATTERY_FIRST_STD / recipes.BATTERY_LAST_STD) ** remaining
    model.policy.log_std.requires_grad_(False).fill_(math.log(std))


def _build_sac(settings: Settings, env: VecEnv, network: dict[str, Any], common: dict[str, Any]) -> SAC:
    policy = settings.policy
    recipe = recipes.SAC[policy]
    numbers_per_step = 2 * spaces.flatdim(env.observation_space) + spaces.flatdim(env.action_space)
    model = SAC(
        SymmetricSacPolicy if policy == "symmetric" else "MlpPolicy",
        env,
        buffer_size=min(_BUFFER_STEPS, _BUFFER_NUMBERS // numbers_per_step),
        learning_starts=recipe.learning_starts,
        batch_size=recipe.batch_size,
        ent_coef=recipe.entropy_weight,
        policy_kwargs=network,
        **common,
    )
    if policy == "mlp":  # SAC has no setting for its first noise, and its default drowns the policy.
        with torch.no_grad():
            log_std: Any = model.policy.actor.log_std
            log_std.weight.mul_(recipes.SAC_LOG_STD_SLOPE)
            log_std.bias.fill_(recipes.SAC_LOG_STD)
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


def export_policy(model: Any, settings: Settings, scenario: AnyScenario) -> tuple[dict[str, Any], Mapping[str, Any]]:
    """Give the description and the arrays of the part of a model that acts."""
    policy = model.policy
    if settings.policy == "scheduler":
        return export_modular({"scheduler": policy.actor}, scenario.layout)
    if settings.policy == "battery":
        env = model.get_env()
        parts = {"price_policy": policy.actor}
        if isinstance(env, SpendingEnv):
            parts = {"spend_policy": policy.actor, "bidder": env.bidder}
        return export_modular(parts, scenario.layout)
    if settings.policy == "symmetric":
        network = policy.actor.network
        return describe_equivariant(network.architecture), weights_of(network)
    if settings.algorithm == "ppo":
        layers = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        layers = [*policy.actor.latent_pi, policy.actor.mu]
    linear = torch.nn.Sequential(*(layer for layer in layers if isinstance(layer, torch.nn.Linear)))
    return describe_mlp(settings.algorithm, scenario.layout), weights_of(linear)


def optimisers_of(model: Any) -> dict[str, torch.optim.Optimizer]:
    """Give the algorithm's optimisers, by the names that stored checkpoints have."""
    if isinstance(model, SAC):
        return {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
    return {"ppo": model.policy.optimizer}
