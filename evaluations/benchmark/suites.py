"""The named suites: fixed scenarios and seeds, on which two papers can compare their numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from relay_env.envs.scenario.presets import DEFAULT_ID, USERS_ID


@dataclass(frozen=True)
class Suite:
    """A released suite never changes: a new one gets a new name."""

    scenarios: Sequence[tuple[str, dict[str, Any]]]  # each an ID, and the options laid over it
    episodes: int
    seed: int  # of the first episode


_CORE_V1: Sequence[tuple[str, dict[str, Any]]] = (
    (DEFAULT_ID, {}),
    (DEFAULT_ID, {"snr_db": 0}),
    (DEFAULT_ID, {"snr_db": 0, "n_relays": 4, "n_subchannels": 64, "n_blocks": 10}),
    ("RelayOFDMDelayed-v0", {}),
    ("RelayOFDMBudget-v0", {}),
    ("RelayOFDMPerNode-v0", {}),
)
SUITES = {
    "core-v1": Suite(_CORE_V1, episodes=50, seed=1_000_000),
    "core-v2": Suite((*_CORE_V1, ("RelayOFDMHarvest-v0", {})), episodes=50, seed=1_000_000),
    "core-v3": Suite((*_CORE_V1, ("RelayOFDMHarvest-v0", {}), (USERS_ID, {})), episodes=50, seed=1_000_000),
}
