"""How names, numbers and scenarios are written, with their marks, in every table and plot."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from relay_env.envs.controls.choices import CONTROLS
from relay_env.envs.scenario.presets import ADAPTIVE_ID, DEFAULT_ID, PRESETS, USERS_ID, preset_scenario
from relay_env.objectives import OBJECTIVES
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.option_text import format_value, parse_value

MARK = "†"  # Follows the name of an agent whose score may mislead.
GAP_MARK = "‡"  # Follows a share of a ceiling that has a notable gap.
MARK_NOTE = f"{MARK} This score may mislead. The table's notes say why."
PAIR_BY_PAIR = "pair_by_pair"  # In the column `controls`, for a policy behind that wrapper.
_PRESETS = {
    DEFAULT_ID: "Basic link",
    "RelayOFDMDelayed-v0": "Late CSI",
    "RelayOFDMBudget-v0": "Energy budget",
    "RelayOFDMPerNode-v0": "Per-node limits",
    "RelayOFDMHarvest-v0": "Harvesting",
    USERS_ID: "Several users",
    ADAPTIVE_ID: "Link adaptation",
}
_COUNTS = {"n_users": "user", "n_relays": "relay", "n_subchannels": "subchannel", "n_blocks": "block"}
_VALUES = {"af": "AF", "af_approx": "approximate AF", "df": "DF", "per_node": "per node"}
_VALUES |= {name: objective.quantity.lower() for name, objective in OBJECTIVES.items()}
QUANTITIES = {  # The name of each option on an axis.
    "n_users": "Users, U",
    "load": "Offered load (bit/s/Hz)",
    "deadline": "Deadline (blocks)",
    "n_relays": "Relays, K",
    "n_subchannels": "Subchannels, N",
    "snr_db": "SNR (dB)",
    "model": "Rate model",
    "n_blocks": "Episode length (blocks)",
    "circuit_power": "Circuit power (share of P)",
    "power_limits": "Power limits",
    "battery": "Battery capacity (blocks of supply)",
    "harvest_rate": "Harvest rate (× the nominal supply)",
    "battery_start": "First battery level (share of the capacity)",
    "harvest_duty": "Share of blocks with a harvest",
    "harvest_dwell": "Mean burst length (blocks)",
    "relay_centre": "Relay position (link lengths)",
    "relay_radius": "Radius of the relays' disc (link lengths)",
    "path_loss_exponent": "Path loss exponent",
    "shadowing_db": "Shadowing (dB)",
    "profile": "Power delay profile",
    "n_taps": "Taps",
    "tap_decay": "Decay from tap to tap (ln of the power ratio)",
    "tap_spacing_ns": "Tap spacing (ns)",
    "delay_spread_ns": "RMS delay spread (ns)",
    "subchannel_spacing_hz": "Subchannel spacing (Hz)",
    "doppler": "Doppler (cycles a block)",
    "delay": "CSI delay (blocks)",
    "history": "CSI history (blocks)",
    "estimation_error_db": "Estimation error (dB)",
    "csi_bias_db": "CSI bias (dB)",
    "report_bits": "CSI resolution (bits a gain)",
    "report_range_db": "CSI range (dB)",
    "trace_start": "First block of the trace",
}


def with_gap(share: str, gap: float) -> str:
    """Add the mark to a share of a ceiling, if that has a notable gap."""
    return f"{share} {GAP_MARK}" if gap > NOTABLE_GAP else share


def marked(name: str, warning: object) -> str:
    """Add the mark to a name, if there is a warning."""
    return f"{name} {MARK}" if warning else name


def label(name: str, row: Any) -> str:
    """Give a name as a row of `Results.table` is shown: with any mark, and with what sets the row apart."""
    remarks = {
        "stored": row.stored,
        f"{row.n_runs} runs": row.n_runs > 1,
        "powers by a solver": row.controls == PAIR_BY_PAIR,
        f"controls={row.controls}": row.controls not in ("all", PAIR_BY_PAIR)
        and f"controls={row.controls}" not in row.scenario,
    }
    said = ", ".join(remark for remark, applies in remarks.items() if applies)
    return marked(f"{name} ({said})" if said else name, row.warning)


def digits_for(size: float) -> int:
    """Give the decimal places that show a number of this size to four figures or more."""
    return 3 - min(math.floor(math.log10(size)), 0) if size > 0 else 3


def with_interval(mean: float, half_width: float, digits: int, sign: str = "") -> str:
    """Write a mean, with its interval if it has one. A mean that does not exist is left empty."""
    if math.isnan(mean):
        return ""
    return f"{mean:{sign}z.{digits}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{digits}f}")


def in_words(scenario: Mapping[str, Any], without: str = "") -> str:
    """Name a scenario of results.json, as in "Harvesting, 0 dB, 2 relays, harvest rate 0.5", `without` one option.

    Any `controls` come first, so that they still show where a long title is cut short.
    """
    env_id = scenario["env_id"]
    if env_id not in PRESETS:
        return str(scenario["name"])
    options = {"snr_db": preset_scenario(env_id, {}).snr_db, **scenario["options"]}
    options.pop(without, None)
    first = [name for name in ("controls", "snr_db", *_COUNTS) if name in options]
    return ", ".join(
        [_PRESETS[env_id], *(_option_in_words(name, options[name]) for name in dict.fromkeys(first) | options)]
    )


def name_in_words(name: str) -> str:
    """Do `in_words` for a scenario's name, which is its ID and then NAME=VALUE for each option."""
    env_id, *entries = re.split(r" (?=\w+=)", name)
    options = {option: parse_value(text) for option, _, text in (entry.partition("=") for entry in entries)}
    return in_words({"name": name, "env_id": env_id, "options": options})


def value_in_words(option: str, value: Any) -> str:
    """Write one value of an option, for a tick or a heading."""
    if value is None:
        return "full buffers" if option == "traffic" else "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = format_value(value)
    return text.removesuffix(".0") if isinstance(value, float) else _VALUES.get(text, text)


def with_titles(text: str, scenarios: Sequence[Mapping[str, Any]]) -> str:
    """Put each scenario's name in a text into words."""
    by_name = {scenario["name"]: scenario for scenario in scenarios}
    names = "|".join(map(re.escape, sorted(by_name, key=len, reverse=True)))  # One name can begin another.
    return re.sub(names, lambda found: f"the scenario ({in_words(by_name[found[0]])})", text)


def _option_in_words(name: str, value: Any) -> str:
    words, text = name.removesuffix("_db").replace("_", " "), value_in_words(name, value)
    if name in _COUNTS:
        return f"{text} {_COUNTS[name]}{'s' * (value != 1)}"
    if name == "controls" and value in CONTROLS:
        return f"choosing {CONTROLS[value].chooses}"
    if name in ("snr_db", "model", "objective") or (name == "traffic" and value is None):
        return f"{text} dB" if name == "snr_db" else text
    if value is None or isinstance(value, bool):
        return words if value else f"no {words}"
    return f"{words} {text}" + " dB" * name.endswith("_db")
