"""What the solver and the hindsight bound cost with several users, and how that grows."""

from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np

from relay_env import draw_channels, multiuser, solve
from relay_env.envs.access import simulations_of
from relay_env.envs.scenario.presets import USERS_ID
from relay_env.evaluations.speed.timing import in_fresh_process, race

_BLOCKS = 1000
_LARGER = ({"n_users": 80}, {"n_blocks": 1000})
_MEMORY = """
import gymnasium
from relay_env.envs.access import simulations_of
from relay_env.evaluations.speed.timing import peak_megabytes
for options in ({{"n_blocks": 2}}, {1}):
    env = gymnasium.make("{0}", **options)
    env.reset(seed=0)
    simulations_of(env)[0].episode_ceiling()
    print(peak_megabytes())
"""


def several_users() -> Iterator[str]:
    """Give the report's lines."""
    paper = draw_channels(_BLOCKS, 0)
    for n_users in (8, 80):
        envs = gymnasium.make_vec(USERS_ID, _BLOCKS, n_users=n_users, n_blocks=1)
        envs.reset(seed=0)
        weights = np.random.default_rng(0).random((_BLOCKS, n_users))
        weighted = partial(multiuser.solve, envs.channel, 16.0, weights)  # type: ignore[attr-defined]
        own, one = race(weighted, partial(solve, paper, 16.0, "df"))
        timing = f"{1e6 * own / _BLOCKS:.0f} µs, {own / one:.1f} of the paper's under df"
        yield f"  batched solve, {n_users} users: {timing}; largest gap {np.max(weighted().gap):.1e}"
    usual, *larger = race(*(partial(_bound, options) for options in ({}, *_LARGER)), turns=2)
    yield f"  hindsight bound: {usual:.2f} s an episode"
    for options, seconds in zip(_LARGER, larger, strict=True):
        before, after = in_fresh_process(_MEMORY.format(USERS_ID, options))
        yield f"  with {options}: {seconds / usual:.1f} times as long, and {after - before:.0f} MB more memory"


def _bound(options: dict[str, int]) -> None:
    env = gymnasium.make(USERS_ID, **options)  # type: ignore[arg-type]
    env.reset(seed=0)
    simulations_of(env)[0].episode_ceiling()
