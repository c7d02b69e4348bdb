"""Agents share their episodes, and each episode's bound, only if a user's model draws the same from the same seed."""

import copy
from typing import Any

import numpy as np

from relay_env.envs.scenario.definition import Scenario
from relay_env.families import AnyScenario
from relay_env.link.types import Channel, Floats, stack_hops
from relay_env.support.cautions import caution


def check_repeatable(scenario: AnyScenario) -> None:
    """Caution if a model of the channel, the harvest or the traffic depends on more than its generator."""
    if isinstance(scenario, Scenario):
        draws: dict[str, tuple[int, ...]] = {
            "channel_model": (scenario.n_stored_blocks, scenario.n_relays, scenario.n_subchannels),
            "harvest": (scenario.n_blocks, scenario.layout.n_batteries),
        }
    else:
        draws = {"traffic": (scenario.n_blocks, scenario.n_users)}
    for name, sizes in draws.items():
        model = getattr(scenario, name)
        if hasattr(model, "draw") and _draws_differ(model, sizes):
            caution(
                f"{name}.draw gives other values when its seed is repeated. So the agents did not meet the same "
                "episodes, and a share may pass 100%. Draw only from the rng that it is given, and keep no state."
            )


def _draws_differ(model: Any, sizes: tuple[int, ...]) -> bool:
    try:
        twin = copy.deepcopy(model)  # The user's own object is left as it was.
        first, second = (_numbers(twin.draw(np.random.default_rng(0), *sizes)) for _ in range(2))
    except Exception:  # A model that fails does so again in its cell, with its own message.
        return False
    return not np.array_equal(first, second, equal_nan=True)


def _numbers(drawn: Any) -> Floats:
    return stack_hops(drawn) if isinstance(drawn, Channel) else np.array(drawn, float)
