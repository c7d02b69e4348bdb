"""Measure the table of stock Stable-Baselines3 in docs/training.md. It takes about twenty minutes on one core.

Every algorithm has its default settings and its default MLP, 16 environments, and no wrapper.
"""

import sys
import time
from pathlib import Path

import gymnasium
import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC

from relay_env.agents import load_agent, make_agent
from relay_env.evaluations.benchmark.stored import stored_rows
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.evaluations.statistics import mean_interval
from relay_env.train import make_sb3_env

ENV_ID = "RelayOFDMHarvest-v0"
SUITE = SUITES["core-v2"]  # For its seeds.
RUNS = ((PPO, "price"), (SAC, "price"), (PPO, "all"), (DQN, "one_relay"))
STEPS, N_ENVS, SEEDS = 100_000, 16, (10**9, 2 * 10**9, 3 * 10**9)


def trained(algorithm, controls, seed, folder):
    path = folder / f"{algorithm.__name__}-{controls}-{seed}.zip"
    if not path.exists():
        began = time.process_time()
        envs = make_sb3_env(ENV_ID, N_ENVS, controls=controls, ceiling=False)
        algorithm("MlpPolicy", envs, seed=seed, device="cpu").learn(STEPS).save(path)
        print(f"{path.name}: {time.process_time() - began:.0f} s", flush=True)
    return path


def share(agent, controls):
    """Play the suite's episodes at once, and take their ceilings from its stored scores."""
    envs = gymnasium.make_vec(ENV_ID, SUITE.episodes, controls=controls, ceiling=False)
    policy = make_agent(agent, envs) if isinstance(agent, str) else load_agent(agent, envs)
    observations, _ = envs.reset(seed=SUITE.seed)
    earned = []
    for _ in range(envs.scenario.n_blocks):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        earned.append(rewards)
    row, *_ = stored_rows("core-v2", [ENV_ID], range(SUITE.seed, SUITE.seed + SUITE.episodes))
    return 100 * np.mean(earned) / np.mean(row["ceiling"])


def main(folder):
    """Train what `folder` does not hold yet, and score it beside two baselines with the same actions."""
    torch.set_num_threads(1)
    folder.mkdir(parents=True, exist_ok=True)
    paths = {run: [trained(*run, seed, folder) for seed in SEEDS] for run in RUNS}
    for (algorithm, controls), models in paths.items():
        mean, half_width = mean_interval(np.array([share(path, controls) for path in models]))
        others = ", ".join(f"{name} {share(name, controls):.1f}" for name in ("paced", "random"))
        print(f"{algorithm.__name__}, controls={controls}: {mean:.1f} ± {half_width:.1f}% ({others})", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/stock"))
