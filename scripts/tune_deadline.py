"""Tune the agent `deadline` on training seeds of its preset. Its constants are part of its rule, once released."""

import itertools
from functools import partial

import gymnasium

from relay_env.agents.classical.scheduling import ClassicalScheduler
from relay_env.envs.scenario.presets import TRAINING_SEED, USERS_ID
from relay_env.traffic.schedulers import Urgency, by_deadline

EPISODES = 32

envs = gymnasium.make_vec(USERS_ID, EPISODES, ceiling=False)
for urgency in map(Urgency._make, itertools.product((0.7, 0.8, 0.9, 0.96), (0.85, 0.92, 0.96, 0.99))):
    agent = ClassicalScheduler(envs.scenario, partial(by_deadline, urgency=urgency))
    observations, _ = envs.reset(seed=TRAINING_SEED)
    earned = 0.0
    for _ in range(envs.scenario.n_blocks):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        earned += rewards.mean() / envs.scenario.n_blocks
    print(f"{urgency}: {earned:.4f} bit/s/Hz", flush=True)
