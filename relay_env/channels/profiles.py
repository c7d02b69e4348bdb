"""Power delay profiles: the paper's exponential one, and the 3GPP tables."""

import functools
import json
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from relay_env.link.types import Floats

IID = "iid"  # No profile of taps: every subchannel fades on its own.
PROFILES = ("exponential", IID, "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E", "EPA", "EVA", "ETU")


@dataclass(frozen=True)
class Taps:
    """Rayleigh taps, and a line of sight that shares the first one's delay. All powers sum to one."""

    delays_ns: Floats
    powers: Floats
    line_of_sight: float = 0.0


def exponential_taps(n_taps: int, decay: float, spacing_ns: float) -> Taps:
    """Space taps evenly, each weaker than the last by a factor of e^decay."""
    powers = np.exp(-decay * np.arange(n_taps))
    return Taps(spacing_ns * np.arange(n_taps, dtype=float), powers / powers.sum())


def standard_taps(profile: str, delay_spread_ns: float) -> Taps:
    """Read a 3GPP table. Only the TDL tables scale with the delay spread."""
    table = _tables()[profile]
    delays = np.array(table["delays_ns"] if "delays_ns" in table else table["normalized_delays"], float)
    powers = 10 ** (np.array(table["powers_db"]) / 10)
    direct = 10 ** (table["los_power_db"] / 10) if "los_power_db" in table else 0.0
    total = powers.sum() + direct
    return Taps(delays * (1.0 if "delays_ns" in table else delay_spread_ns), powers / total, direct / total)


@functools.cache
def _tables() -> Any:
    return json.loads(resources.files(__package__).joinpath("delay_profiles.json").read_text(encoding="utf-8"))
