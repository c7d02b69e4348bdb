"""Tune `olla` and `wiener-olla` on training seeds of their preset.

The default of `olla` keeps the usual target of 10%, and a step that is long enough to hold it. The last line shows
what it would earn with neither limit.
"""

import gymnasium
import numpy as np
from scipy.optimize import minimize

from relay_env.agents import make_agent
from relay_env.envs.scenario.presets import ADAPTIVE_ID, TRAINING_SEED

EPISODES, TRIALS = 128, 200
envs = gymnasium.make_vec(ADAPTIVE_ID, EPISODES, ceiling=False, controls="margin")


def earned(name: str, **settings: float) -> float:
    """Give an agent's mean reward."""
    agent = make_agent(name, envs, **settings)
    observations, _ = envs.reset(seed=TRAINING_SEED)
    total = 0.0
    for _ in range(envs.scenario.n_blocks):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        total += rewards.mean()
    return total / envs.scenario.n_blocks


def tune(name: str, **ranges: tuple[float, float]) -> None:
    """Search some settings within their ranges, by Nelder and Mead's method from a wide first simplex."""
    low, high = np.transpose(list(ranges.values()))

    def settings_at(point: np.ndarray) -> dict[str, float]:
        return dict(zip(ranges, (low + point * (high - low)).round(3).tolist(), strict=True))

    corners = 0.25 + 0.4 * np.eye(len(ranges) + 1, len(ranges))
    options = {"initial_simplex": corners, "maxfev": TRIALS, "xatol": 0.02, "fatol": 2e-4}
    found = minimize(
        lambda point: -earned(name, **settings_at(point)),
        corners[-1],
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(ranges),
        options=options,
    )
    print(f"{name}: {settings_at(found.x)} earns {-found.fun:.4f} bit/s/Hz", flush=True)


tune("wiener-olla", target=(0.02, 0.2), start_db=(-4, 4), step_db=(0, 2), early_step_db=(0, 12), back_off=(0.4, 2))
tune("olla", start_db=(-1, 8), step_db=(0.5, 3), early_step_db=(0, 12))
tune("olla", target=(0.05, 0.4), start_db=(-1, 8), step_db=(0, 2), early_step_db=(0, 12))
