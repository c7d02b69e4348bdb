"""Tune the agent `max-min` on training seeds of the users' preset. Its constant is part of its rule, once released."""

from functools import partial

import gymnasium

from relay_env.agents.classical.scheduling import ClassicalScheduler
from relay_env.envs.scenario.presets import TRAINING_SEED, USERS_ID
from relay_env.traffic.schedulers import by_shortfall

envs = gymnasium.make_vec(USERS_ID, 32, ceiling=False, traffic=None, objective="max_min")
for eagerness in (0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0):
    agent = ClassicalScheduler(envs.scenario, partial(by_shortfall, eagerness=eagerness))
    observations, _ = envs.reset(seed=TRAINING_SEED)
    earned = 0.0
    for _ in range(envs.scenario.n_blocks):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        earned += rewards.mean() / envs.scenario.n_blocks
    print(f"{eagerness}: {earned:.4f} bit/s/Hz", flush=True)
