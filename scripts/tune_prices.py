"""Tune the constants of `lyapunov`, and of `paced` under a harvest, and print them for agents/classical/pricing.py.

The method is the cross-entropy method. Each generation plays fresh training seeds, and all its candidates play the same
ones. It takes about ten minutes on one core.
"""

import numpy as np
from tqdm import trange

from relay_env.agents.classical.pricing import HarvestPacedAgent, LyapunovAgent, LyapunovConstants, PacingConstants
from relay_env.envs.scenario.presets import TRAINING_SEED, preset_options
from relay_env.envs.vector import RelayVectorEnv

EPISODES, ELITE_SHARE, SMOOTHING = 24, 0.25, 0.3
# For each agent: the generations, the candidates in each, and the first guess with its standard deviations.
SEARCHES = {
    LyapunovAgent: (10, 12, LyapunovConstants(2.8, 0.45), [0.8, 0.2]),
    HarvestPacedAgent: (
        20,
        20,
        PacingConstants(1.4, 0.2, 0.5, 1.3, 0.6, 1.5, 0.05),
        [0.5, 0.15, 0.25, 0.3, 0.3, 0.7, 0.1],
    ),
}


def earned(envs, agent, seed):
    observations, _ = envs.reset(seed=seed)
    total = 0.0
    for _ in range(envs.scenario.n_blocks):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        total += rewards.mean()
    return total


def tune(agent_class, power_limits):
    generations, candidates, guess, spread = SEARCHES[agent_class]
    options = preset_options("RelayOFDMHarvest-v0", {"power_limits": power_limits, "ceiling": False})
    envs = RelayVectorEnv(EPISODES, **options)
    rng = np.random.default_rng(0)
    mean, spread = np.array(guess), np.array(spread)
    for generation in trange(generations, disable=None, leave=False):
        trials = mean + spread * rng.standard_normal((candidates, mean.size))
        seed = TRAINING_SEED + generation * EPISODES
        scores = [earned(envs, agent_class(envs.scenario, guess._make(trial)), seed) for trial in trials]
        elite = trials[np.argsort(scores)[-round(ELITE_SHARE * candidates) :]]
        spread = np.sqrt(SMOOTHING * spread**2 + (1 - SMOOTHING) * ((elite - mean) ** 2).mean(axis=0))
        mean = SMOOTHING * mean + (1 - SMOOTHING) * elite.mean(axis=0)
    return guess._make(mean.round(2).tolist())


if __name__ == "__main__":
    for power_limits in ("per_node", "shared"):
        for agent_class in SEARCHES:
            print(power_limits, tune(agent_class, power_limits), flush=True)
