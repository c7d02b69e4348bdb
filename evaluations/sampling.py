"""Independent blocks of the built-in channel, for experiments that need no environment."""

from typing import Any

import numpy as np

from relay_env.envs.scenario import Scenario
from relay_env.types import Channel, unstack_hops


def draw_blocks(count: int, seed: int, **options: Any) -> Channel:
    """Draw blocks that each have their own relay positions. Equal seeds give equal taps at any position and N."""
    scenario = Scenario(**options)
    gains = np.empty((count, 1, 2, scenario.n_relays, scenario.n_subchannels))
    rng, source = np.random.default_rng(seed), scenario.make_source()
    for block in gains:
        source.draw(rng, block, 0)
    return unstack_hops(gains[:, 0])
