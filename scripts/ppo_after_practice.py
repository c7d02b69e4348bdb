"""Test whether PPO improves on practice, given a trained critic and a choice of learning rates.

Each seed practises for 120,000 steps. PPO then fits its critic with the actor frozen, and goes on for 40,000 steps at
each rate. Last weights are scored on validation channels, since the result sets a default. It takes about ten minutes
on one core.
"""

import copy

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from relay_env.agents.learned.policies import build_agent
from relay_env.support.statistics import mean_interval
from relay_env.train.runs.settings import complete
from relay_env.train.runs.trainers import make_trainer
from relay_env.train.runs.validation import Validation, training_seed

ENV_ID, OPTIONS = "RelayOFDM-v0", {"snr_db": 0}
PRACTICE_STEPS, CRITIC_STEPS, PPO_STEPS = 120_000, 8192, 40_000
CRITIC_RATE, RATES, SEEDS = 1e-3, (2e-5, 2e-4, 1e-3), (1, 2, 3)

torch.set_num_threads(1)
validation = Validation(ENV_ID, OPTIONS)
ceiling = validation.references()["ceiling"]


def practised(steps, seed):
    settings = complete(ENV_ID, OPTIONS, algorithm="ppo", steps=steps, practice=1, depth=2, seed=seed)
    trainer = make_trainer(settings, OPTIONS, training_seed(seed, 0))
    trainer.learn(Logger(None, []), lambda: None, lambda: None)
    return trainer


def share(trainer):
    agent = build_agent(validation.scenario, *trainer.export_policy(validation.scenario))
    return 100 * validation.score(agent) / ceiling


gains = {}
for seed in SEEDS:
    trainer = practised(PRACTICE_STEPS, seed)
    before = share(trainer)
    model = trainer._model
    model.lr_schedule = lambda _: CRITIC_RATE
    model.policy.actor.requires_grad_(False)
    model.learn(CRITIC_STEPS)
    model.policy.actor.requires_grad_(True)
    start = copy.deepcopy((model.policy.state_dict(), model.policy.optimizer.state_dict()))
    for rate in RATES:
        weights, moments = copy.deepcopy(start)
        model.policy.load_state_dict(weights)
        model.policy.optimizer.load_state_dict(moments)
        model.lr_schedule = lambda left, rate=rate: rate * max(left, 0.02)
        try:
            model.learn(PPO_STEPS)
            gains.setdefault(rate, []).append(share(trainer) - before)
        except ValueError:  # The environment refuses actions that are NaN.
            gains.setdefault(rate, []).append(np.nan)
    print(
        f"seed {seed}: {before:.2f}% after practice",
        {rate: round(each[-1], 3) for rate, each in gains.items()},
        flush=True,
    )
for rate, found in gains.items():
    print("PPO at {:g} adds {:+.2f} ± {:.2f} points".format(rate, *mean_interval(np.array(found))))
