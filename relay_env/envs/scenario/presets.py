"""The registered IDs. Each is a set of options, and any of them can be overridden."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import load_env_creator

from relay_env.envs.scenario.definition import DEFAULTS, HARVEST_RELAYS, USER_DEFAULTS, Scenario, make_scenario
from relay_env.support.checks import check_choice

DEFAULT_ID = "RelayOFDM-v0"
USERS_ID = "RelayOFDMUsers-v0"
ADAPTIVE_ID = "RelayOFDMAdaptive-v0"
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
    ADAPTIVE_ID: {
        "mcs": "cqi",
        "model": "df",
        "snr_db": 5.0,
        "doppler": 0.04,
        "delay": 2,
        "history": 4,
        "estimation_error_db": -20.0,
        "csi_bias_db": 2.0,
    },
}


class _EntryPoint(NamedTuple):
    """The classes behind an ID, and the defaults that they bind."""

    single: str = "relay_env.envs.single:RelayEnv"
    vector: str = "relay_env.envs.vector:RelayVectorEnv"
    defaults: Mapping[str, Any] = DEFAULTS


_ENTRY_POINTS = dict.fromkeys(PRESETS, _EntryPoint()) | {
    USERS_ID: _EntryPoint("relay_env.multiuser.env:UsersEnv", "relay_env.multiuser.env:UsersVectorEnv", USER_DEFAULTS)
}


def register() -> None:
    """Make the IDs known to Gymnasium."""
    for env_id, (single, vector, _) in _ENTRY_POINTS.items():
        if env_id not in gymnasium.registry:
            gymnasium.register(env_id, single, vector_entry_point=vector, kwargs=dict(PRESETS[env_id]))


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
    return make_scenario(preset_options(env_id, options), _ENTRY_POINTS[plain_id(env_id)].defaults)


def preset_env(env_id: str, options: Mapping[str, Any]) -> Any:
    """Make one environment, with none of the wrappers that `gymnasium.make` adds."""
    return load_env_creator(_ENTRY_POINTS[plain_id(env_id)].single)(**preset_options(env_id, options))


def combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Give every way to pick one value for each option."""
    return [dict(zip(values, picked, strict=True)) for picked in itertools.product(*values.values())]
