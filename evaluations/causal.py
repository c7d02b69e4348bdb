"""How much of the hindsight bound is left to policies that do not know the harvests to come."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

from typing import Unpack

import numpy as np
from tqdm import tqdm

from relay_env.envs.scenario.presets import plain_id
from relay_env.evaluations.benchmark.plan import list_settings
from relay_env.evaluations.benchmark.run import EPISODES, check_seeds
from relay_env.families import AnyOptions, check_keywords
from relay_env.link.types import Floats
from relay_env.support.statistics import lesser_in_mean


def causal_ceiling(
    env_id: str = "RelayOFDMHarvest-v0", episodes: int = EPISODES, seed: int = 0, **options: Unpack[AnyOptions]
) -> Floats:
    """Bound the mean spectral efficiency of every policy that does not know the later harvests.

    It is the hindsight bound with a charge for foresight, whose mean is zero for such a policy. If that charge
    makes the mean higher, the plain hindsight bounds are returned. An episode of the preset takes about a second.

    Args:
        env_id: The preset that the options are laid over. The harvest must be "bursts" or "bernoulli".
        episodes: How many.
        seed: Episode i is that of `seed + i`, as in `benchmark`.
        **options: Those of the environment.

    Returns:
        A value for each episode, (episodes,), in bit/s/Hz per subchannel. **Only their expected value is a bound**: a
        policy may pass one episode's, so give their mean with its interval.

    Raises:
        ValueError: If there is no harvest, its law is unknown, as for a record, or an option is not valid.

    Example:
        >>> from relay_env.evaluations import causal_ceiling
        >>> causal_ceiling("RelayOFDMHarvest-v0", episodes=3, seed=0, power_limits="shared").shape
        (3,)
    """
    check_keywords(causal_ceiling, options)
    check_seeds(episodes, seed)
    (setting,), _ = list_settings(plain_id(env_id), dict(options), sweep={})
    task = setting.make_task()
    task.check_causal_ceiling()
    charged = []
    hindsight = []
    for each in tqdm(range(seed, seed + episodes), unit="episode", disable=None, leave=False):
        task.begin(each)
        charged.append(task.causal_ceiling())
        hindsight.append(task.hindsight_bound())
    return lesser_in_mean(np.array(charged), np.array(hindsight))
