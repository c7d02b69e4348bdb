"""Train each row of rl_on_harvesting.toml with three seeds, and print its share of the bound on the suite's episodes.

With --tune, play that file's trials instead, on a training seed of their own and on the validation episodes. Any other
arguments name the rows to run. The whole table takes about 20 minutes on one core.
"""

import sys
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from relay_env.agents.learned.networks.batteries import BatteryView, describe_relays
from relay_env.evaluations.benchmark.stored import stored_rows
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.support.statistics import mean_interval
from relay_env.train import BatteryPolicy, GroupRolloutBuffer, make_sb3_env

ENV_ID = "RelayOFDMHarvest-v0"
OPTIONS = {"controls": "price", "ceiling": False}
TRAINING_SEEDS = (1_000_000_000, 1_100_000_000, 1_200_000_000)
TUNING_SEED, VALIDATION_SEED = 2_000_000_000, 2**61
SUITE = SUITES["core-v2"]
CONFIG = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
ENVS = gymnasium.make_vec(f"relay_env:{ENV_ID}", SUITE.episodes, **OPTIONS)
VIEW = BatteryView(ENVS.scenario.layout, per_node=True, n_blocks=ENVS.scenario.n_blocks)


class Summaries(BaseFeaturesExtractor):
    """Every relay's features, side by side."""

    def __init__(self, observation_space):
        super().__init__(observation_space, describe_relays(torch.zeros(1, *observation_space.shape), VIEW).numel())

    def forward(self, observations):
        return describe_relays(observations, VIEW).flatten(1)


def settings_of(row):
    own = dict(CONFIG["rows"][row])
    return settings_of(own.pop("like")) | own if "like" in own else own


def trained(settings, seed):
    settings = {"policy_kwargs": {}, **settings}
    algorithm = getattr(stable_baselines3, settings.pop("algorithm"))
    policy = BatteryPolicy if settings.pop("policy", None) else "MlpPolicy"
    group_size = settings.pop("group_size", 1)
    envs = make_sb3_env(ENV_ID, settings.pop("n_envs"), group_size=group_size, **OPTIONS)
    if group_size > 1:
        settings |= {"rollout_buffer_class": GroupRolloutBuffer, "rollout_buffer_kwargs": {"group_size": group_size}}
    if settings.pop("summaries", False):
        settings["policy_kwargs"] = {**settings["policy_kwargs"], "features_extractor_class": Summaries}
    if settings.pop("decay", False):
        first_rate = settings["learning_rate"]
        settings["learning_rate"] = lambda share_left: first_rate * max(share_left, 0.02)
    return algorithm(policy, envs, seed=seed, device="cpu", **settings).learn(CONFIG["steps"])


def earned(model, seed):
    observations, _ = ENVS.reset(seed=seed)
    rewards = []
    for _ in range(ENVS.scenario.n_blocks):
        observations, reward, *_ = ENVS.step(model.predict(observations, deterministic=True)[0])
        rewards.append(reward)
    return np.mean(rewards)


if __name__ == "__main__":
    torch.set_num_threads(1)
    named = [word for word in sys.argv[1:] if word != "--tune"]
    if "--tune" in sys.argv:
        for row in named or CONFIG["trials"]:
            for trial in CONFIG["trials"][row]:
                score = earned(trained(settings_of(row) | trial, TUNING_SEED), VALIDATION_SEED)
                print(f"{row}, {trial}: {score:.4f} bit/s/Hz", flush=True)
    else:
        stored, *_ = stored_rows("core-v2", [ENV_ID], range(SUITE.seed, SUITE.seed + SUITE.episodes))
        for row in named or CONFIG["rows"]:
            scores = [earned(trained(settings_of(row), seed), SUITE.seed) for seed in TRAINING_SEEDS]
            mean, half_width = mean_interval(100 * np.array(scores) / np.mean(stored["ceiling"]))
            print(f"{row}: {mean:.1f} ± {half_width:.1f}", flush=True)
