"""Compute the causal ceiling, which bounds the mean return of policies that do not know the later harvests."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

from typing import Unpack

import numpy as np
from tqdm import tqdm

from relay_env.envs.oracles.causal import causal_term, why_no_causal_ceiling
from relay_env.envs.scenario.options import AnyOptions, check_keywords
from relay_env.envs.scenario.presets import preset_scenario
from relay_env.envs.simulation import Simulation
from relay_env.evaluations.benchmark.plan import check_repeatable
from relay_env.evaluations.benchmark.run import EPISODES, check_seeds
from relay_env.intervals import lesser_in_mean
from relay_env.link.types import Floats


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
    scenario = preset_scenario(env_id, options)
    check_repeatable(scenario)
    if refusal := why_no_causal_ceiling(scenario):
        raise ValueError(refusal)
    simulation = Simulation(scenario, n_envs=1)
    charged = []
    hindsight = []
    for each in tqdm(range(seed, seed + episodes), unit="episode", disable=None, leave=False):
        simulation.reset([np.random.default_rng(each)])
        charged.append(causal_term(simulation))
        hindsight.append(np.asarray(simulation.episode_ceiling()).item() / scenario.n_blocks)
    return lesser_in_mean(np.array(charged), np.array(hindsight))
