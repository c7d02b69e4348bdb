"""Play `learned` against `greedy` over the ranges that it is trained for, and print the closest cases of each preset.

Each option is swept alone, and then all of them together at random. The lead is a share of `greedy`'s rate, which is
never a smaller number than the same lead in points of the ceiling. It takes a few minutes on one core.
"""

import numpy as np
import torch
from tqdm import tqdm

from relay_env.agents import make_agent
from relay_env.envs.scenario.presets import ADAPTIVE_ID, PRESETS, USERS_ID, preset_options
from relay_env.envs.vector import RelayVectorEnv
from relay_env.evaluations.benchmark.suites import SUITES

RANGES = {
    "snr_db": [-10, 0, 10, 20],
    "n_relays": [1, 3, 8],
    "n_subchannels": [8, 24, 64],
    "model": ["af", "af_approx", "df"],
    "relay_centre": [0.2, 0.5, 0.8],
}
OWN_RANGES = {
    "RelayOFDMDelayed-v0": {"doppler": [0.02, 0.1, 0.4]},
    "RelayOFDMBudget-v0": {"power_limits": ["shared", "per_node"]},
    "RelayOFDMHarvest-v0": {"doppler": [0.02, 0.4], "power_limits": ["shared", "per_node"]},
}
EPISODES, RANDOM_POINTS, SHOWN = 4, 8, 3


def earned(name, env_id, options):
    envs = RelayVectorEnv(EPISODES, **preset_options(env_id, {**options, "ceiling": False}))
    agent = make_agent(name, envs)
    observations, _ = envs.reset(seed=SUITES["core-v2"].seed)
    total = 0.0
    for _ in range(envs.scenario.n_blocks):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        total += rewards.sum()
    return total


torch.set_num_threads(1)
rng = np.random.default_rng(0)
for env_id in (each for each in PRESETS if each not in (USERS_ID, ADAPTIVE_ID)):  # `learned` is not trained there.
    ranges = RANGES | OWN_RANGES.get(env_id, {})
    points = [{name: value} for name, values in ranges.items() for value in values]
    points += [{name: each[rng.integers(len(each))] for name, each in ranges.items()} for _ in range(RANDOM_POINTS)]
    leads = [
        100 * (earned("learned", env_id, point) / earned("greedy", env_id, point) - 1)
        for point in tqdm(points, env_id, disable=None, leave=False)
    ]
    print(f"{env_id}: {len(points)} points")
    for index in np.argsort(leads)[:SHOWN]:
        print(f"  {leads[index]:+.2f}% at {points[index]}", flush=True)
