"""Independent blocks of the built-in channel, for experiments that need no environment."""

from typing import Any

import numpy as np

from relay_env.envs.scenario import make_scenario
from relay_env.types import Channel, unstack_hops


def draw_blocks(count: int, seed: int, **options: Any) -> Channel:
    """Draw blocks that each have their own relay positions. Equal seeds give equal taps at any position and N."""
    return unstack_hops(make_scenario(options).draw_independent_blocks(np.random.default_rng(seed), count))
