"""The options that limit power, and the supply that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_env.arrivals.options import ArrivalOptions
from relay_env.arrivals.records.options import HARVEST
from relay_env.arrivals.sources import ArrivalModel
from relay_env.channels.files.load import PathLike
from relay_env.choices import Choice
from relay_env.energy.budget import EpisodeBudget
from relay_env.energy.harvesting import Harvesting
from relay_env.energy.supply import Supply
from relay_env.link.types import Floats
from relay_env.support.checks import check_choice, check_flag, check_number, nonnegative_array

_SUM_TOLERANCE = 1e-6  # Shares typed with seven digits, such as thirds, count as summing to one.
_CAPACITIES = (1e-6, 1e9)  # In blocks. An observation could not tell levels or arrivals apart beyond these.
_RATES = (1e-6, 1e6)  # Or none at all.


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyOptions:
    """Who has a limit on power, and over what time it holds."""

    power_limits: str | Sequence[float] = "shared"  # or "per_node", or the source's and each relay's share of P
    energy_budget: bool = False  # the limits hold for the sum over the episode, n_blocks times as large
    harvest: str | PathLike | ArrayLike | ArrivalModel | None = None  # "bursts", "bernoulli", a trace, or a model
    battery: float | Sequence[float] = 10.0  # the capacity of all batteries or of each, in blocks of its share of P
    harvest_duty: float = 0.25  # the share of the blocks in which energy arrives
    harvest_dwell: float = 8.0  # the mean length of a burst, in blocks
    harvest_rate: float = 1.0  # a factor on every arrival
    battery_start: float = 0.5  # the level before the first arrival, as a share of the capacity
    harvest_options: Mapping[str, Any] | None = None  # for `load_harvest`, and `split` and `train_share`

    def __post_init__(self) -> None:
        check_flag("energy_budget", self.energy_budget)
        if isinstance(self.power_limits, str):
            check_choice("power_limits", self.power_limits, ("shared", "per_node"))
        is_listed = isinstance(self.battery, list | tuple) or np.ndim(self.battery) == 1
        capacities: Any = self.battery if is_listed else [self.battery]
        for capacity in capacities:
            if isinstance(capacity, int | float) and capacity <= 0:
                raise ValueError(f"battery must be positive, not {capacity!r}. It is a capacity, in blocks of supply.")
            check_number("battery", capacity, *_CAPACITIES)
        if is_listed:
            object.__setattr__(self, "battery", tuple(map(float, capacities)))
        if isinstance(self.harvest_rate, bool) or not np.isscalar(self.harvest_rate) or self.harvest_rate != 0:
            check_number("harvest_rate", self.harvest_rate, *_RATES)
        check_number("battery_start", self.battery_start, 0, 1)
        self.arrivals.check(EnergyOptions.harvest_duty, EnergyOptions.harvest_dwell)
        for name in ("battery", "harvest_rate", "battery_start"):
            if self.harvest is None and getattr(self, name) != getattr(EnergyOptions, name):
                raise ValueError(f"{name} has no effect without a harvest. Set that, or drop {name}.")

    @cached_property
    def arrivals(self) -> ArrivalOptions:
        """The options that say what is harvested, before its rate."""
        return ArrivalOptions(HARVEST, self.harvest, self.harvest_duty, self.harvest_dwell, self.harvest_options)

    @property
    def choices(self) -> list[str]:
        """The names of this part in the table of oracles."""
        stores = {Choice.HARVEST: self.harvest is not None, Choice.BUDGET: self.energy_budget}
        supplies = [choice for choice, is_set in stores.items() if is_set] or [Choice.LIMIT_PER_BLOCK]
        is_shared = isinstance(self.power_limits, str) and self.power_limits == "shared"
        return [*supplies, Choice.SHARED_LIMIT if is_shared else Choice.NODE_LIMITS]

    def make_supply(self, power: float, n_relays: int, n_blocks: int) -> Supply:
        """Make the supply for a mean power of P a block."""
        per_node = Choice.NODE_LIMITS in self.choices
        shares = self._node_shares(n_relays) if per_node else np.ones(1)
        if self.harvest is not None:
            return self._harvesting(power, shares, per_node, n_blocks)
        kind = EpisodeBudget if self.energy_budget else Supply
        return kind(power, shares, per_node, n_blocks)

    def _harvesting(self, power: float, shares: Floats, per_node: bool, n_blocks: int) -> Harvesting:
        """A battery's share of P is its mean harvest, so whatever keeps the usual pace follows `harvest_rate`."""
        n_batteries = shares.size - per_node
        if isinstance(self.battery, tuple) and len(self.battery) != n_batteries:
            owners = f"each of the {n_batteries} relays" if per_node else "the one battery of a shared limit"
            raise ValueError(f"battery must be one number, or list a capacity for {owners}, not {list(self.battery)}.")
        unit = float(self.harvest_rate) or 1.0
        shares = np.concatenate((shares[: int(per_node)], unit * shares[int(per_node) :]))
        capacity = np.array(self.battery) / unit if isinstance(self.battery, tuple) else float(self.battery) / unit  # type: ignore[arg-type]
        source = self.arrivals.make_source(n_blocks, n_batteries)
        start, mean = float(self.battery_start), float(self.harvest_rate) / unit
        return Harvesting(power, shares, per_node, n_blocks, source, capacity, start, mean, unit)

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
