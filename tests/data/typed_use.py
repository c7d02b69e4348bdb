"""A user's script. CI checks it with mypy against the built wheel, and the tests run it.

Under --strict an unused `type: ignore` is an error, so each of those lines shows that mypy catches that mistake.
"""

import gymnasium
import numpy as np

from relay_env import Channel, PairByPair, RelayEnv, RelayVectorEnv, draw_channels, link_snr_db, solve, sum_rate
from relay_env.evaluations import benchmark, score

env: RelayEnv = RelayEnv(n_relays=2, model="df", controls="pairing_relay", profile="iid")
envs: RelayVectorEnv = RelayVectorEnv(4, model="af_approx", controls="relay")
observation, _ = env.reset(seed=0)
pairs = PairByPair(gymnasium.make("relay_env:RelayOFDM-v0"))
pairs.reset(seed=0)
n_free: int = int(pairs.action_masks().sum())

solution = solve(env.channel, env.power, model="df", method="oam")
rate: float = float(solution.sum_rate)
gap: float = solution.gap
blocks = draw_channels(8)
batch = solve(blocks, 160.0)
mean_rate: float = batch.sum_rate.mean()
best_block: int = batch.bound.argmax()
mean_rate = sum_rate(blocks, batch.allocation).mean() + score(blocks, batch.allocation, 160.0).optimality.min()

noise_w, power_w = 1e-13, 0.2
in_watts = Channel(np.full((2, 4), 1e-11) / noise_w, np.full((2, 4), 2e-11) / noise_w)
rate = float(solve(in_watts, power_w).sum_rate)
replayed = RelayEnv(trace=in_watts, snr_db=link_snr_db(23, 1.25e6, 7, 120))


def mistakes() -> None:
    solve(blocks, 160.0, model="AF")  # type: ignore[arg-type]
    solve(blocks, 160.0, method="OAM")  # type: ignore[arg-type]
    RelayEnv(controls="pairs")  # type: ignore[arg-type]
    benchmark("greedy", model="decode")  # type: ignore[arg-type]
    RelayEnv(power_dbm=23)  # type: ignore[call-arg]
