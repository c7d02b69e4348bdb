"""Train the rows of a table in rl_tables.toml with three seeds, and print their shares of the ceiling.

The last weights of each run play the suite's episodes. With --tune, the table's trials are played instead, on a
training seed of their own and on the validation episodes. Each row takes a few minutes on one core.
It needs the `train` extra and sb3-contrib.
"""

import argparse
import runpy
import time
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import sb3_contrib
import stable_baselines3
import torch
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecNormalize

import relay_env.train
from relay_env import PairByPair
from relay_env.agents.learned.networks.batteries import BatteryView, describe_relays
from relay_env.envs.pair_by_pair import actions_pair_by_pair
from relay_env.evaluations.benchmark.suites import SUITES, stored_rows
from relay_env.intervals import mean_interval
from relay_env.train import GroupRolloutBuffer, make_sb3_env

TRAINING_SEEDS = (1_000_000_000, 1_100_000_000, 1_200_000_000)
TUNING_SEED, VALIDATION_SEED = 2_000_000_000, 2**61
SUITE = SUITES["core-v2"]
ROOT = Path(__file__).parents[1]
TABLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


class Summaries(BaseFeaturesExtractor):
    """Every relay's features, side by side."""

    def __init__(self, observation_space, view):
        super().__init__(observation_space, describe_relays(torch.zeros(1, *observation_space.shape), view).numel())
        self.view = view

    def forward(self, observations):
        return describe_relays(observations, self.view).flatten(1)


def settings_of(table, row):
    own = dict(table["rows"][row])
    return (settings_of(table, own.pop("like")) if "like" in own else table["every_row"]) | own


def scoring_batch(settings):
    """Make the environments on which a row is scored. They pay the spectral efficiency."""
    options = settings.get("options", {}) | {"reward": "spectral_efficiency", "ceiling": False}
    return gymnasium.make_vec(settings["env_id"], SUITE.episodes, **options)


def untrained_model(settings, seed):
    """Make a row's Stable-Baselines3 model, with its environments."""
    arguments = {"policy_kwargs": {}, **settings}
    del arguments["steps"]
    name, policy = arguments.pop("algorithm"), arguments.pop("policy", "MlpPolicy")
    env_id, options, n_envs = arguments.pop("env_id"), arguments.pop("options", {}), arguments.pop("n_envs", 1)
    group_size = arguments.pop("group_size", 1)
    if arguments.pop("pair_by_pair", False):
        envs = make_vec_env(lambda: PairByPair(gymnasium.make(env_id, **options)), n_envs)
    else:
        envs = make_sb3_env(env_id, n_envs, group_size=group_size, **options)
    if group_size > 1:
        arguments |= {"rollout_buffer_class": GroupRolloutBuffer, "rollout_buffer_kwargs": {"group_size": group_size}}
    if arguments.pop("normalise", False):
        envs = VecNormalize(envs, gamma=arguments["gamma"])
    if arguments.pop("summaries", False):
        scenario = scoring_batch(settings).scenario
        view = BatteryView(scenario.layout, per_node=True)
        extractor = {"features_extractor_class": Summaries, "features_extractor_kwargs": {"view": view}}
        arguments["policy_kwargs"] = arguments["policy_kwargs"] | extractor
    if activation := arguments["policy_kwargs"].get("activation_fn"):
        arguments["policy_kwargs"] = arguments["policy_kwargs"] | {"activation_fn": getattr(torch.nn, activation)}
    if noise := arguments.pop("noise", 0):
        zeros = np.zeros(envs.action_space.shape)
        arguments["action_noise"] = NormalActionNoise(zeros, zeros + noise)
    if arguments.pop("decay", False):
        arguments["learning_rate"] = lambda share_left: settings["learning_rate"] * max(share_left, 0.02)
    actor_penalty = arguments.pop("actor_penalty", 0)
    algorithm = getattr(stable_baselines3, name, None) or getattr(sb3_contrib, name)
    model = algorithm(getattr(relay_env.train, policy, policy), envs, seed=seed, device="cpu", **arguments)
    if actor_penalty:
        model.actor.optimizer.param_groups[0]["weight_decay"] = actor_penalty
    return model


def trained_policy(settings, seed):
    """Train a row, and give a function from a batch of observations, and of any masks, to the actions."""
    if settings.get("algorithm") == "best pair":
        return best_pair
    if "recipe" in settings:
        train = runpy.run_path(str(ROOT / settings["recipe"]))["train"]
        policy = train(seed, settings["steps"], **settings.get("arguments", {}))
        return lambda observations, masks=None: policy(observations)
    model = untrained_model(settings, seed)
    if settings["steps"]:
        model.learn(settings["steps"])

    def act(observations, masks=None):
        if normaliser := model.get_vec_normalize_env():
            observations = normaliser.normalize_obs(observations)
        masking = {"action_masks": masks} if isinstance(model, sb3_contrib.MaskablePPO) else {}
        return model.predict(observations, deterministic=True, **masking)[0]

    return act


def earned(policy, settings, seed):
    """Give the mean spectral efficiency in the episodes that begin at `seed`."""
    envs = scoring_batch(settings)
    observations, _ = envs.reset(seed=seed)
    rewards = []
    for _ in range(envs.scenario.n_blocks):
        if settings.get("pair_by_pair"):
            actions = actions_pair_by_pair(envs.scenario, observations, policy)
        else:
            actions = policy(observations)
        observations, reward, *_ = envs.step(actions)
        rewards.append(reward)
    return np.mean(rewards)


def best_pair(observations, masks):
    """The rule that takes the choice with the highest rate. The observation begins with those rates."""
    return observations[:, : masks.shape[1]].argmax(axis=1)


def print_trials(table, row):
    for trial in table["trials"][row]:
        settings = settings_of(table, row) | trial
        score = earned(trained_policy(settings, TUNING_SEED), settings, VALIDATION_SEED)
        print(f"{row}, {trial}: {score:.4f} bit/s/Hz", flush=True)


def print_row(table, row):
    settings = settings_of(table, row)
    stored, *_ = stored_rows("core-v2", [settings["env_id"]], range(SUITE.seed, SUITE.seed + SUITE.episodes))
    ceiling = np.mean(stored["ceiling"])
    for steps in sorted({0, settings["steps"]}):
        start = time.perf_counter()
        policies = [trained_policy(settings | {"steps": steps}, seed) for seed in TRAINING_SEEDS]
        seconds = (time.perf_counter() - start) / len(policies)
        shares = np.array([100 * earned(policy, settings, SUITE.seed) / ceiling for policy in policies])
        mean, half_width = mean_interval(shares)
        print(f"{row}, {steps:,} steps in {seconds:.0f} s: {mean:.2f} ± {half_width:.2f} {shares.round(2)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("rows", nargs="*", help="the rows to run; by default, all")
    parser.add_argument("--tune", action="store_true")
    asked = parser.parse_args()
    torch.set_num_threads(1)
    chosen = TABLES[asked.table]
    known = chosen.get("trials" if asked.tune else "rows", {})
    if not known or set(asked.rows) - set(known):
        parser.error(f"The table {asked.table!r} has only these rows for that: {list(known)}.")
    for name in asked.rows or known:
        (print_trials if asked.tune else print_row)(chosen, name)
