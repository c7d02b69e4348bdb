"""A scenario's name in words, for a table in a paper."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from relay_env.envs.scenario.presets import DEFAULT_ID, PRESETS, USERS_ID
from relay_env.families import any_scenario
from relay_env.support.option_text import format_value

_PRESETS = {
    DEFAULT_ID: "Basic link",
    "RelayOFDMDelayed-v0": "Late CSI",
    "RelayOFDMBudget-v0": "Energy budget",
    "RelayOFDMPerNode-v0": "Per-node limits",
    "RelayOFDMHarvest-v0": "Harvesting",
    USERS_ID: "Several users",
}
_COUNTS = {"n_users": "user", "n_relays": "relay", "n_subchannels": "subchannel", "n_blocks": "block"}


def in_words(scenario: Mapping[str, Any]) -> str:
    """Name a scenario of results.json, as in "Harvesting, 0 dB, 2 relays, harvest rate 0.5"."""
    env_id, options = scenario["env_id"], dict(scenario["options"])
    if env_id not in PRESETS:
        return str(scenario["name"])
    snr_db = options.pop("snr_db", any_scenario(env_id, {}).snr_db)
    counts = {noun: options.pop(name) for name, noun in _COUNTS.items() if name in options}
    return ", ".join(
        (
            _PRESETS[env_id],
            f"{format_value(snr_db).removesuffix('.0')} dB",
            *(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()),
            *(_option_in_words(name, value) for name, value in options.items()),
        )
    )


def with_titles(text: str, scenarios: Sequence[Mapping[str, Any]]) -> str:
    """Put each scenario's name in a text into words."""
    by_name = {scenario["name"]: scenario for scenario in scenarios}
    names = "|".join(map(re.escape, sorted(by_name, key=len, reverse=True)))  # One name can begin another.
    return re.sub(names, lambda found: f"the scenario ({in_words(by_name[found[0]])})", text)


def _option_in_words(name: str, value: Any) -> str:
    words = name.removesuffix("_db").replace("_", " ")
    if name == "traffic" and value is None:
        return "full buffers"
    if value is None or isinstance(value, bool):
        return words if value else f"no {words}"
    return f"{words} {format_value(value)}" + " dB" * name.endswith("_db")
