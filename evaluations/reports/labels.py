"""How names, numbers and scenarios are written, with their marks, in every table and plot."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from relay_env.envs.scenario.presets import DEFAULT_ID, PRESETS, USERS_ID, preset_scenario
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.option_text import format_value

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
}
_COUNTS = {"n_users": "user", "n_relays": "relay", "n_subchannels": "subchannel", "n_blocks": "block"}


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
    """Write a mean, with its interval if it has one."""
    if math.isnan(mean):
        return "n/a"
    return f"{mean:{sign}z.{digits}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{digits}f}")


def in_words(scenario: Mapping[str, Any]) -> str:
    """Name a scenario of results.json, as in "Harvesting, 0 dB, 2 relays, harvest rate 0.5"."""
    env_id, options = scenario["env_id"], dict(scenario["options"])
    if env_id not in PRESETS:
        return str(scenario["name"])
    snr_db = options.pop("snr_db", preset_scenario(env_id, {}).snr_db)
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
