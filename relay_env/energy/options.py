"""The options that limit power, and the supply that they describe."""

import os
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_env.channels.files.load import PathLike
from relay_env.energy.arrivals import Arrivals, CheckedModel, HarvestModel, HarvestTrace, OnOffChain
from relay_env.energy.budget import EpisodeBudget
from relay_env.energy.harvesting import Harvesting
from relay_env.energy.per_block import BlockSupply
from relay_env.energy.records.load import Harvest, HarvestOptions, is_pandas, read_harvest
from relay_env.energy.supply import Supply
from relay_env.link.types import Floats
from relay_env.support.checks import (
    MAX_GAINS,
    build,
    check_choice,
    check_flag,
    check_number,
    nonnegative_array,
    real_array,
)

_SUM_TOLERANCE = 1e-6  # Shares typed with seven digits, such as thirds, count as summing to one.
CHAINS = ("bursts", "bernoulli")
_CAPACITIES = (1e-6, 1e9)  # In blocks. An observation could not tell levels or arrivals apart beyond these.
_RATES = (1e-6, 1e6)  # Or none at all.
_LEAST_DUTY, _LONGEST_DWELL = 1e-9, 1e12


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyOptions:
    """Who has a limit on power, and over what time it holds."""

    power_limits: str | Sequence[float] = "shared"  # or "per_node", or the source's and each relay's share of P
    energy_budget: bool = False  # the limits hold for the sum over the episode, n_blocks times as large
    harvest: str | PathLike | ArrayLike | HarvestModel | None = None  # "bursts", "bernoulli", a trace, or a model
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
        if not isinstance(self.harvest_options, Mapping | None):
            raise ValueError(
                f'harvest_options must be a dict, such as {{"split": "test"}}, not {self.harvest_options!r}.'
            )
        check_number("harvest_duty", self.harvest_duty, _LEAST_DUTY, 1)
        check_number("harvest_dwell", self.harvest_dwell, 1, _LONGEST_DWELL)
        if self.harvest is not None and self.energy_budget:
            raise ValueError(
                "harvest recharges the batteries, and energy_budget fills them once. Drop one: set harvest=None or "
                "energy_budget=False."
            )
        needs = {
            **dict.fromkeys(("battery", "harvest_rate", "battery_start"), (self.harvest is not None, "a harvest")),
            "harvest_options": (self._replays or not self.harvest_options, "a harvest that is a file or an array"),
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

    @property
    def _replays(self) -> bool:
        return not (self.harvest is None or self.chain or isinstance(self.harvest, HarvestModel))

    @cached_property
    def reading(self) -> HarvestOptions:
        """`harvest_options`, checked."""
        return build(HarvestOptions, self.harvest_options or {})

    @cached_property
    def harvest_record(self) -> Harvest | None:
        """The whole record, if one is replayed, read from its file."""
        if not self._replays:
            return None
        if isinstance(self.harvest, str) and self.harvest.isalpha() and not Path(self.harvest).exists():
            if self.harvest.lower() == "none":
                raise ValueError("For none, set harvest=None, without quotes.")
            check_choice("harvest", self.harvest, (*CHAINS, "None", "a file's path"))
        if isinstance(self.harvest, str | os.PathLike) or is_pandas(self.harvest):
            return read_harvest(self.harvest, self.reading)
        if not isinstance(self.harvest, Sized):
            raise ValueError(
                "harvest must be 'bursts', 'bernoulli', an array or a file with a row for each block, or an object "
                f"with a method draw(rng, n_blocks, n_batteries), not {self.harvest!r}."
            )
        if self.reading.column is not None or self.reading.missing is not None:
            raise ValueError("column and missing are for a file or a pandas table. Drop them, or pass one of those.")
        if real_array("harvest", self.harvest).size > MAX_GAINS:
            raise ValueError(f"harvest has more than the limit of {MAX_GAINS:,} entries.")
        return Harvest(nonnegative_array("harvest", self.harvest), columns=[], changes=[], doubts=[])

    @cached_property
    def harvest_trace(self) -> Floats | None:
        """The part of the record that is replayed."""
        return None if self.harvest_record is None else self.reading.part_of(self.harvest_record.values)

    def in_memory(self) -> dict[str, Any]:
        """Give the options that replay the same record with no file."""
        if self.harvest_record is None:
            return {}
        part = {name: value for name, value in (self.harvest_options or {}).items() if name in ("split", "train_share")}
        return {"harvest": self.harvest_record.values, "harvest_options": part}

    def make_supply(self, power: float, n_relays: int, n_blocks: int) -> Supply:
        """Make the supply for a mean power of P a block."""
        per_node = not (isinstance(self.power_limits, str) and self.power_limits == "shared")
        shares = self._node_shares(n_relays) if per_node else np.ones(1)
        if self.harvest is not None:
            return self._harvesting(power, shares, per_node, n_blocks)
        kind = EpisodeBudget if self.energy_budget else BlockSupply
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
        source = self.make_arrivals(n_blocks, n_batteries)
        start, mean = float(self.battery_start), float(self.harvest_rate) / unit
        return Harvesting(power, shares, per_node, n_blocks, source, capacity, start, mean, unit)

    def make_arrivals(self, n_blocks: int, n_batteries: int) -> Arrivals:
        """Make the source of the harvest, before its rate."""
        if self.chain == "bursts":
            return OnOffChain.with_dwell(float(self.harvest_duty), float(self.harvest_dwell))
        if self.chain == "bernoulli":
            return OnOffChain(float(self.harvest_duty), persistence=0.0)
        if isinstance(self.harvest, HarvestModel):
            return CheckedModel(self.harvest)
        assert self.harvest_trace is not None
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
