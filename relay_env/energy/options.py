"""The options that limit power, and the supply that they describe."""

import os
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from relay_env.channels.files.load import PathLike
from relay_env.energy.arrivals import Arrivals, CheckedModel, HarvestModel, HarvestTrace, OnOffChain
from relay_env.energy.budget import EpisodeBudget
from relay_env.energy.harvest_files import read_harvest
from relay_env.energy.harvesting import Harvesting
from relay_env.energy.per_block import BlockSupply
from relay_env.energy.supply import Supply
from relay_env.link.types import Floats
from relay_env.support.checks import check_choice, check_flag, check_number, nonnegative_array

_SUM_TOLERANCE = 1e-6  # Shares typed with seven digits, such as thirds, count as summing to one.
CHAINS = ("bursts", "bernoulli")
_CAPACITIES = (1e-6, 1e9)  # In blocks. An observation could not tell levels or arrivals apart beyond these.
_LEAST_DUTY, _LONGEST_DWELL = 1e-9, 1e12


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyOptions:
    """Who has a limit on power, and over what time it holds."""

    power_limits: str | Sequence[float] = "shared"  # or "per_node", or the source's and each relay's share of P
    energy_budget: bool = False  # the limits hold for the sum over the episode, n_blocks times as large
    harvest: str | PathLike | ArrayLike | HarvestModel | None = None  # "bursts", "bernoulli", a trace, or a model
    battery: float = 10.0  # each battery's capacity, in blocks of its share of P
    harvest_duty: float = 0.25  # the share of the blocks in which energy arrives
    harvest_dwell: float = 8.0  # the mean length of a burst, in blocks

    def __post_init__(self) -> None:
        check_flag("energy_budget", self.energy_budget)
        if isinstance(self.power_limits, str):
            check_choice("power_limits", self.power_limits, ("shared", "per_node"))
        if isinstance(self.battery, int | float) and self.battery <= 0:
            raise ValueError(f"battery must be positive, not {self.battery!r}. It is a capacity, in blocks of supply.")
        check_number("battery", self.battery, *_CAPACITIES)
        check_number("harvest_duty", self.harvest_duty, _LEAST_DUTY, 1)
        check_number("harvest_dwell", self.harvest_dwell, 1, _LONGEST_DWELL)
        if self.harvest is not None and self.energy_budget:
            raise ValueError(
                "harvest recharges the batteries, and energy_budget fills them once. Drop one: set harvest=None or "
                "energy_budget=False."
            )
        needs = {
            "battery": (self.harvest is not None, "a harvest"),
            "harvest_duty": (self.chain is not None, "harvest='bursts' or 'bernoulli'"),
            "harvest_dwell": (self.chain == "bursts", "harvest='bursts'"),
        }
        for name, (is_used, need) in needs.items():
            if not is_used and getattr(self, name) != getattr(EnergyOptions, name):
                raise ValueError(f"{name} has no effect without {need}. Set that, or drop {name}.")

    @property
    def chain(self) -> str | None:
        """The name of the built-in harvest, if that is the one in use."""
        return self.harvest if isinstance(self.harvest, str) and self.harvest in CHAINS else None

    @cached_property
    def harvest_trace(self) -> ArrayLike | None:
        """The record that is replayed, if there is one, read from its file."""
        if self.harvest is None or self.chain or isinstance(self.harvest, HarvestModel):
            return None
        if not isinstance(self.harvest, str | os.PathLike):
            return self.harvest
        if isinstance(self.harvest, str) and self.harvest.isalpha() and not Path(self.harvest).exists():
            check_choice("harvest", self.harvest, CHAINS)
        return read_harvest(self.harvest)

    def make_supply(self, power: float, n_relays: int, n_blocks: int) -> Supply:
        """Make the supply for a mean power of P a block."""
        per_node = not (isinstance(self.power_limits, str) and self.power_limits == "shared")
        shares = self._node_shares(n_relays) if per_node else np.ones(1)
        if self.harvest is not None:
            source = self._arrivals(n_blocks, n_relays if per_node else 1)
            return Harvesting(power, shares, per_node, n_blocks, source, float(self.battery))
        kind = EpisodeBudget if self.energy_budget else BlockSupply
        return kind(power, shares, per_node, n_blocks)

    def _arrivals(self, n_blocks: int, n_batteries: int) -> Arrivals:
        if self.chain == "bursts":
            return OnOffChain.with_dwell(float(self.harvest_duty), float(self.harvest_dwell))
        if self.chain == "bernoulli":
            return OnOffChain(float(self.harvest_duty), persistence=0.0)
        if isinstance(self.harvest, HarvestModel):
            return CheckedModel(self.harvest)
        if not isinstance(self.harvest_trace, Sized):
            raise ValueError(
                "harvest must be 'bursts', 'bernoulli', an array or a file with a row for each block, or an object "
                f"with a method draw(rng, n_blocks, n_batteries), not {self.harvest!r}."
            )
        return HarvestTrace(self.harvest_trace, n_blocks, n_batteries)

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
