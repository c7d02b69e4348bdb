"""PPO and SAC with their tuned presets."""

import math
from collections.abc import Callable
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from relay_env.agents.learned.policies import describe_equivariant, describe_mlp
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import preset_scenario
from relay_env.train.ppo_policy import SymmetricPolicy
from relay_env.train.reinforcement.sac_policy import SymmetricSacPolicy
from relay_env.train.reinforcement.vec_env import make_sb3_env
from relay_env.train.runs.checkpoints import Arrays, weights_of
from relay_env.train.runs.settings import Settings

# Both algorithms.
_LOG_INTERVAL = 4  # PPO's updates, or SAC's episodes, between entries in TensorBoard.
_LEARNING_RATE = 1e-3
_FINE_TUNING_RATE = 2e-5  # After REINFORCE, whose policy a larger step would undo.
_DISCOUNT = 0.99  # In a sequential task: a horizon of about one default episode. Elsewhere no action has a future.
# PPO. The equivariant policy gets a gradient from each of its tokens, so it needs far fewer blocks for an update.
_ROLLOUT_BLOCKS = {"symmetric": 1024, "mlp": 8192}
_EPOCHS = {"symmetric": 2, "mlp": 4}
_MINIBATCHES = 8
_GAE_LAMBDA = 0.9
_MLP_LOG_STD = -1.5  # Stable-Baselines3's default of 0 scrambles the order of the bids.
# SAC.
_BUFFER_STEPS, _BUFFER_NUMBERS = 200_000, 2**26  # The replay buffer holds at most these many steps, and floats.
_SAC_BATCH = {"symmetric": 64, "mlp": 256}
_RANDOM_STEPS = {"symmetric": 0, "mlp": 1000}  # The equivariant policy starts far better than random actions are.
_ENTROPY_WEIGHT = 0.001  # Fixed, since the automatic target would keep a hundred entries noisy.
_SAC_LOG_STD, _SAC_LOG_STD_SLOPE = -1.0, 0.1  # Where the MLP's noise starts, and how little it varies at first.


def _reward_options(scenario: Scenario) -> dict[str, Any]:
    """Measure the reward against the ceiling where that is cheap: it takes the channel's luck out of the gradient."""
    if scenario.is_sequential or scenario.supply.per_node or not scenario.ceiling:
        return {"ceiling": False}
    # A ratio would weigh blocks by a truth that the policy cannot see. A difference does not.
    return {"reward": "optimality" if scenario.feedback.perfect else "regret"}


def build_model(settings: Settings, options: dict[str, Any], seed: int, remaining: Callable[[], float]) -> PPO | SAC:
    """Make the algorithm, on channels from `seed`. The learning rate falls with the share of its steps `remaining`."""
    scenario = preset_scenario(settings.env_id, options)
    reward = {} if "reward" in options else _reward_options(scenario)
    env = make_sb3_env(settings.env_id, settings.n_envs, **{**options, **reward})
    network: dict[str, Any] = {"net_arch": [settings.width] * settings.depth}
    if settings.policy == "symmetric":
        sizes = {"n_relays": scenario.n_relays, "n_subchannels": scenario.n_subchannels}
        network = {**sizes, "width": settings.width, "depth": settings.depth}
    rate = _FINE_TUNING_RATE if settings.practice else _LEARNING_RATE
    common = {
        "gamma": _DISCOUNT if scenario.is_sequential else 0.0,
        "learning_rate": lambda _: rate * remaining(),
        "seed": seed % 2**32,
        "device": "cpu",
    }
    build = _build_ppo if settings.algorithm == "ppo" else _build_sac
    model = build(settings.policy, env, network, common)
    env.seed(seed)  # The algorithm has just seeded it with the 32 bits that it takes.
    return model


def _build_ppo(policy: str, env: VecEnv, network: dict[str, Any], common: dict[str, Any]) -> PPO:
    n_steps = max(_ROLLOUT_BLOCKS[policy] // env.num_envs, 2)
    n_steps += -n_steps % _MINIBATCHES
    return PPO(
        SymmetricPolicy if policy == "symmetric" else "MlpPolicy",
        env,
        n_steps=n_steps,
        batch_size=max(n_steps * env.num_envs // _MINIBATCHES, 2),
        n_epochs=_EPOCHS[policy],
        gae_lambda=_GAE_LAMBDA,
        policy_kwargs=network if policy == "symmetric" else {**network, "log_std_init": _MLP_LOG_STD},
        **common,
    )


def _build_sac(policy: str, env: VecEnv, network: dict[str, Any], common: dict[str, Any]) -> SAC:
    numbers_per_step = 2 * spaces.flatdim(env.observation_space) + spaces.flatdim(env.action_space)
    model = SAC(
        SymmetricSacPolicy if policy == "symmetric" else "MlpPolicy",
        env,
        buffer_size=min(_BUFFER_STEPS, _BUFFER_NUMBERS // numbers_per_step),
        learning_starts=_RANDOM_STEPS[policy],
        batch_size=_SAC_BATCH[policy],
        ent_coef=_ENTROPY_WEIGHT,
        policy_kwargs=network,
        **common,
    )
    if policy == "mlp":  # SAC has no setting for its first noise, and its default drowns the policy.
        with torch.no_grad():
            log_std: Any = model.policy.actor.log_std
            log_std.weight.mul_(_SAC_LOG_STD_SLOPE)
            log_std.bias.fill_(_SAC_LOG_STD)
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


def export_policy(model: Any, settings: Settings, scenario: Scenario) -> tuple[dict[str, Any], Arrays]:
    """Give the description and the arrays of the part of a model that acts."""
    policy = model.policy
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
