"""Time the oracles for energy efficiency and for fairness."""

from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np

from relay_env import draw_channels
from relay_env.envs.access import simulations_of
from relay_env.envs.scenario.presets import DEFAULT_ID, USERS_ID, preset_scenario
from relay_env.evaluations.speed.timing import race
from relay_env.link.types import stack_hops
from relay_env.objectives import EnergyEfficiency, MaxMin, ProportionalFair

_BLOCKS, _EPISODES = 1000, 3


def other_objectives() -> Iterator[str]:
    """Give the report's lines."""
    for model in ("af", "df"):
        yield from (_efficiency(model, snr_db) for snr_db in (-10, 0, 10, 20))
    yield from map(_fairness, (ProportionalFair.name, MaxMin.name))


def _efficiency(model: str, snr_db: float) -> str:
    scenario = preset_scenario(DEFAULT_ID, {"objective": EnergyEfficiency.name, "model": model, "snr_db": snr_db})
    problem = stack_hops(draw_channels(_BLOCKS, 0)), scenario.supply.mean_limits(_BLOCKS)
    found = scenario.optimiser.best(*problem)
    own, plain = race(partial(scenario.optimiser.best, *problem), partial(scenario.planner.best, *problem), turns=4)
    gap = np.mean(1 - found.sum_rate / found.bound)
    return f"  energy efficiency, {model} at {snr_db} dB: mean gap {gap:.0e}, {own / plain:.1f} solves for the sum rate"


def _fairness(objective: str) -> str:
    envs = gymnasium.make_vec(USERS_ID, _EPISODES, traffic=None, objective=objective)
    (simulation,) = simulations_of(envs)
    (seconds,) = race(lambda: (envs.reset(seed=0), simulation.episode_ceiling()), turns=2)
    return f"  {objective}, 8 users: the bound takes {seconds / _EPISODES:.2f} s an episode"
