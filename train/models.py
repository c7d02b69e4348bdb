"""PPO and SAC with their tuned presets, and their state as plain arrays."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3 import PPO, SAC

from relay_env.agents.learned.policies import layout_of
from relay_env.envs.presets import preset_scenario
from relay_env.envs.scenario import Scenario
from relay_env.train.ppo_policy import SymmetricPolicy
from relay_env.train.sac_policy import SymmetricSacPolicy
from relay_env.train.settings import Settings
from relay_env.train.vec_env import make_sb3_env

Arrays = dict[str, NDArray[Any]]
_BUFFER_NUMBERS = 2**26  # SAC's replay buffer holds about this many floats.


def _reward_options(scenario: Scenario) -> dict[str, Any]:
    """Measure the reward against the ceiling where that is cheap: it takes the channel's luck out of the gradient."""
    if scenario.energy_budget or scenario.shares.size > 1 or not scenario.ceiling:
        return {"ceiling": False}
    # A ratio would weigh blocks by a truth that the policy cannot see. A difference does not.
    return {"reward": "optimality" if scenario.exact and not scenario.delay else "regret"}


def build_model(settings: Settings, options: dict[str, Any], seed: int, remaining: Callable[[], float]) -> PPO | SAC:
    """Make the algorithm, on channels from `seed`. The learning rate falls with the share of its steps `remaining`."""
    scenario = preset_scenario(settings.env_id, options)
    reward = {} if "reward" in options else _reward_options(scenario)
    env = make_sb3_env(settings.env_id, settings.n_envs, **{**options, **reward})
    symmetric = settings.policy == "symmetric"
    sizes = {"n_relays": scenario.n_relays, "n_subchannels": scenario.n_subchannels}
    shape: dict[str, Any] = {"net_arch": [settings.width] * settings.depth}
    if symmetric:
        shape = {**sizes, "width": settings.width, "depth": settings.depth}
    rate = 2e-5 if settings.practice else 1e-3
    common: dict[str, Any] = {
        "gamma": 0.99 if scenario.energy_budget else 0.0,  # Without a budget, no action affects a later block.
        "learning_rate": lambda _: rate * remaining(),
        "seed": seed % 2**32,
        "device": "cpu",
    }
    model: PPO | SAC
    if settings.algorithm == "ppo":
        n_steps = max((1024 if symmetric else 8192) // settings.n_envs, 2)
        n_steps += -n_steps % 8
        model = PPO(
            SymmetricPolicy if symmetric else "MlpPolicy",
            env,
            n_steps=n_steps,
            batch_size=max(n_steps * settings.n_envs // 8, 2),
            n_epochs=2 if symmetric else 4,
            gae_lambda=0.9,
            policy_kwargs=shape if symmetric else {**shape, "log_std_init": -1.5},
            **common,
        )
    else:
        n_actions = spaces.flatdim(env.action_space)
        model = SAC(
            SymmetricSacPolicy if symmetric else "MlpPolicy",
            env,
            buffer_size=min(200_000, _BUFFER_NUMBERS // (2 * spaces.flatdim(env.observation_space) + n_actions)),
            learning_starts=0 if symmetric else 1000,
            batch_size=64 if symmetric else 256,
            ent_coef=0.001,
            policy_kwargs=shape,
            **common,
        )
        if not symmetric:  # SAC has no setting for its first noise, and its default drowns the policy.
            with torch.no_grad():
                noise: Any = model.policy.actor.log_std
                noise.weight.mul_(0.1)
                noise.bias.fill_(-1.0)
    env.seed(seed)
    return model


def export_policy(model: Any, settings: Settings, scenario: Scenario) -> tuple[dict[str, Any], Arrays]:
    """Give the description and the arrays of the part of a model that acts."""
    policy = model.policy
    if settings.policy == "symmetric":
        network = policy.actor.network
        return {"kind": "symmetric", "architecture": dataclasses.asdict(network.architecture)}, _arrays(network)
    if settings.algorithm == "ppo":
        layers = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        layers = [*policy.actor.latent_pi, policy.actor.mu]
    linear = torch.nn.Sequential(*(layer for layer in layers if isinstance(layer, torch.nn.Linear)))
    return {"kind": "mlp", "algorithm": settings.algorithm, "layout": layout_of(scenario)}, _arrays(linear)


def _arrays(module: torch.nn.Module) -> Arrays:
    return {name: value.numpy().copy() for name, value in module.state_dict().items()}


def _optimisers(model: Any, practice: torch.optim.Optimizer | None) -> dict[str, torch.optim.Optimizer]:
    found = {"practice": practice}
    if isinstance(model, SAC):
        found |= {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
    else:
        found["ppo"] = model.policy.optimizer
    return {name: optimiser for name, optimiser in found.items() if optimiser is not None}


def export_state(model: Any, practice: torch.optim.Optimizer | None) -> Arrays:
    """Give every weight and every optimiser's moments. SAC's replay buffer is left out, and refills."""
    state = {f"policy/{name}": array for name, array in _arrays(model.policy).items()}
    for name, optimiser in _optimisers(model, practice).items():
        for index, moments in optimiser.state_dict()["state"].items():
            state |= {f"{name}/{index}/{key}": value.numpy().copy() for key, value in moments.items()}
    return state


def import_state(model: Any, practice: torch.optim.Optimizer | None, state: Mapping[str, NDArray[Any]]) -> None:
    """Undo `export_state`."""

    def under(prefix: str) -> dict[str, torch.Tensor]:
        return {key.removeprefix(prefix): torch.tensor(array) for key, array in state.items() if key.startswith(prefix)}

    model.policy.load_state_dict(under("policy/"))
    for name, optimiser in _optimisers(model, practice).items():
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in under(f"{name}/").items():
            index, moment = key.split("/")
            moments.setdefault(int(index), {})[moment] = value
        optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
