"""The options that limit power, and the supply that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relay_env.checks import check_choice, check_flag, nonnegative_array
from relay_env.energy.budget import EpisodeBudget
from relay_env.energy.per_block import BlockSupply
from relay_env.energy.supply import Supply
from relay_env.types import Floats

_SUM_TOLERANCE = 1e-6  # Shares typed with seven digits, such as thirds, count as summing to one.


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyOptions:
    """Who has a limit on power, and over what time it holds."""

    power_limits: str | Sequence[float] = "shared"  # or "per_node", or the source's and each relay's share of P
    energy_budget: bool = False  # the limits hold for the sum over the episode, n_blocks times as large

    def __post_init__(self) -> None:
        check_flag("energy_budget", self.energy_budget)
        if isinstance(self.power_limits, str):
            check_choice("power_limits", self.power_limits, ("shared", "per_node"))

    def make_supply(self, power: float, n_relays: int, n_blocks: int) -> Supply:
        """Make the supply for a mean power of P a block."""
        per_node = not (isinstance(self.power_limits, str) and self.power_limits == "shared")
        shares = self._node_shares(n_relays) if per_node else np.ones(1)
        kind = EpisodeBudget if self.energy_budget else BlockSupply
        return kind(power, shares, per_node, n_blocks)

    def _node_shares(self, n_relays: int) -> Floats:
        if isinstance(self.power_limits, str):
            return np.array([0.5] + [0.5 / n_relays] * n_relays)
        shares = nonnegative_array("power_limits", self.power_limits)
        if shares.shape != (n_relays + 1,) or abs(shares.sum() - 1) > _SUM_TOLERANCE:
            raise ValueError(
                f"power_limits must list {n_relays + 1} shares of P that sum to 1, the source's and then each "
                f"relay's, not {self.power_limits!r}. Set the total with snr_db."
            )
        return np.asarray(shares / shares.sum())
