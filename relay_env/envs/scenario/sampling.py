"""Independent blocks of the built-in channel, for work that needs no environment."""

import dataclasses
from typing import Unpack

import numpy as np

from relay_env.channels.fading import Fading
from relay_env.channels.geometry import Geometry
from relay_env.envs.scenario.definition import make_scenario
from relay_env.envs.scenario.options import Options
from relay_env.link.types import Channel, unstack_hops
from relay_env.support.cautions import warn
from relay_env.support.checks import check_integer, check_size

CHANNEL_OPTIONS = (
    "n_relays",
    "n_subchannels",
    *(field.name for part in (Geometry, Fading) for field in dataclasses.fields(part) if field.name != "doppler"),
)


def draw_channels(n_blocks: int, seed: int = 0, **options: Unpack[Options]) -> Channel:  # type: ignore[misc]
    """Draw independent blocks, each with relay positions of its own.

    Args:
        n_blocks: How many. More blocks from the same seed begin with these.
        seed: Equal seeds give equal taps, at any position of the relays. Except under `profile="iid"`, that holds
            at any N too.
        **options: The environment's sizes, geometry and fading. Its others have no effect here, and give a warning.

    Returns:
        Power gains over noise, of shape (n_blocks, K, N). The power that goes with `snr_db` is N·10^(snr_db / 10).

    Raises:
        ValueError: If an option is not valid, asks for a trace or a model, or the blocks pass the size limit.

    Example:
        >>> from relay_env import draw_channels
        >>> channel = draw_channels(100, seed=1, n_relays=3, profile="EVA")
        >>> len(channel), channel[0].first_hop.shape
        (100, (3, 16))
    """
    check_integer("n_blocks", n_blocks, 1)
    check_integer("seed", seed, 0)
    scenario = make_scenario({**options, "doppler": None})
    if not scenario.uses_fading_model:
        raise ValueError(
            "draw_channels draws the built-in channel. For a trace, use load_channel. For a model of your own, call "
            "its method draw."
        )
    if unused := [name for name in options if name not in CHANNEL_OPTIONS]:
        warn(f"draw_channels gives the gains of independent blocks, so it ignores {', '.join(unused)}.")
    check_size(n_blocks, scenario.n_relays, scenario.n_subchannels)
    return unstack_hops(scenario.draw_independent_blocks(np.random.default_rng(seed), n_blocks))
