"""The registered IDs. Each is a set of options, and any of them can be overridden."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium

from relay_env.envs.scenario.definition import HARVEST_RELAYS, Scenario, make_scenario
from relay_env.support.checks import check_choice

DEFAULT_ID = "RelayOFDM-v0"
USERS_ID = "RelayOFDMUsers-v0"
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
    USERS_ID: {},
}
_ENTRY_POINTS = "relay_env.envs.single:RelayEnv", "relay_env.envs.vector:RelayVectorEnv"
_USERS_ENTRY_POINTS = "relay_env.multiuser.env:UsersEnv", "relay_env.multiuser.env:UsersVectorEnv"


def register() -> None:
    """Make the IDs known to Gymnasium."""
    for env_id, options in PRESETS.items():
        if env_id not in gymnasium.registry:
            single, vector = _USERS_ENTRY_POINTS if env_id == USERS_ID else _ENTRY_POINTS
            gymnasium.register(env_id, single, vector_entry_point=vector, kwargs=dict(options))


def plain_id(env_id: str) -> str:
    """Check an ID, and drop its `relay_env:` prefix."""
    name = env_id.removeprefix("relay_env:") if isinstance(env_id, str) else env_id
    check_choice("environment", name, PRESETS)
    return name


def reference_agent(env_id: str) -> str:
    """Name the built-in agent that others are set beside."""
    return "max-rate" if plain_id(env_id) == USERS_ID else "oam"


def preset_options(env_id: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Lay options over an ID's own."""
    return {**PRESETS[plain_id(env_id)], **options}


def preset_scenario(env_id: str, options: Mapping[str, Any]) -> Scenario:
    """Check options laid over an ID's own, in the paper's family. `families` serves both."""
    return make_scenario(preset_options(env_id, options))


def combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Give every way to pick one value for each option."""
    return [dict(zip(values, picked, strict=True)) for picked in itertools.product(*values.values())]
