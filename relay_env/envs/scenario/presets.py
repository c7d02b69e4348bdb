"""The registered IDs. Each is a set of options, and any of them can be overridden."""

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium

from relay_env.envs.scenario.definition import DEFAULTS, HARVEST_RELAYS, Scenario, make_scenario
from relay_env.support.checks import check_choice, check_option

DEFAULT_ID = "RelayOFDM-v0"
VALIDATION_SEED, TRAINING_SEED = 2**61, 2**62  # The first of each. Seeds below 2^60 are left to evaluation.
PRESETS: dict[str, dict[str, Any]] = {
    DEFAULT_ID: {},
    "RelayOFDMDelayed-v0": {"snr_db": 0.0, "doppler": 0.2, "history": 4, "delay": 1, "estimation_error_db": -20.0},
    "RelayOFDMBudget-v0": {"snr_db": -10.0, "energy_budget": True},
    "RelayOFDMPerNode-v0": {"power_limits": "per_node"},
    "RelayOFDMHarvest-v0": {
        "n_relays": HARVEST_RELAYS,
        "snr_db": -5.0,
        "doppler": 0.05,
        "power_limits": "per_node",
        "harvest": "bursts",
    },
}


def register() -> None:
    """Make the IDs known to Gymnasium."""
    for env_id, options in PRESETS.items():
        if env_id not in gymnasium.registry:
            gymnasium.register(
                env_id,
                "relay_env.envs.single:RelayEnv",
                vector_entry_point="relay_env.envs.vector:RelayVectorEnv",
                kwargs=dict(options),
            )


def plain_id(env_id: str) -> str:
    """Check an ID, and drop its `relay_env:` prefix."""
    name = env_id.removeprefix("relay_env:") if isinstance(env_id, str) else env_id
    check_choice("environment", name, PRESETS)
    return name


def preset_options(env_id: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Lay options over an ID's own."""
    return {**PRESETS[plain_id(env_id)], **options}


def preset_scenario(env_id: str, options: Mapping[str, Any]) -> Scenario:
    """Check options laid over an ID's own."""
    return make_scenario(preset_options(env_id, options))


def check_keywords(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse a keyword that is neither an option nor one of the function's own, and suggest the nearest of both."""
    own = [name for name in inspect.signature(function).parameters if name != "options"]
    for name in options:
        check_option(name, (*own, *DEFAULTS))


def combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Give every way to pick one value for each option."""
    return [dict(zip(values, picked, strict=True)) for picked in itertools.product(*values.values())]
