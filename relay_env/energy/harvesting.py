"""Batteries that are recharged by random arrivals.

Under per-node limits each relay has a battery, and the source keeps its limit for each block. Under a shared limit the
whole link has one battery. In each block the harvest arrives, what passes the capacity is lost, the agent observes, and
then it spends no more than the level.

A spending entry of −1 spends nothing, and 1 the whole level. 0 spends the mean supply, or the level if that is less.
Between those three points it is linear.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relay_env.arrivals.sources import Arrivals
from relay_env.energy.supply import Batteries, StoringSupply, ratio
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits, usage_of
from relay_env.link.types import Floats, Singles


@dataclass(kw_only=True)
class _Recharged(Batteries):
    """Energy here is in blocks of each battery's share of P."""

    arrivals: Floats  # (n_blocks + 1, B, n_batteries); nothing arrives after the last block
    charge: Floats  # (B, n_batteries): the level
    overflow: Floats  # (B, n_batteries): what the latest arrival lost


@dataclass(frozen=True, eq=False)
class Harvesting(StoringSupply):
    """The batteries are recharged from `source`. Their `shares` are their mean harvests, and the unit of energy."""

    source: Arrivals
    battery: float | Floats  # the capacity of all, or of each
    first_level: float = 0.5  # as a share of the capacity, before the first arrival
    mean_arrival: float = 1.0  # or 0, if nothing arrives
    energy_unit: float = 1.0

    harvests = True

    @property
    def n_batteries(self) -> int:
        return self.n_limits - 1 if self.per_node else 1

    @property
    def capacity(self) -> float | Floats:
        return self.battery

    @property
    def assured(self) -> float:
        return min(self.first_level * float(np.min(self.battery)) / self.n_blocks, 1.0)

    def start(self, n_envs: int, streams: Sequence[np.random.Generator] = ()) -> Batteries:
        arrivals = np.zeros((self.n_blocks + 1, n_envs, self.n_batteries))
        for env, stream in enumerate(streams):
            arrivals[:-1, env] = self.mean_arrival * self.source.draw(stream, self.n_blocks, self.n_batteries)
        charge = np.full(arrivals[0].shape, self.first_level * self.battery)
        batteries = _Recharged(self.mean_limits(n_envs), arrivals=arrivals, charge=charge, overflow=0 * charge)
        self._recharge(batteries, charge, block=0)
        return batteries

    def observe(self, batteries: Batteries, block: int) -> dict[str, Floats]:
        assert isinstance(batteries, _Recharged)
        return {
            "energy_left": batteries.charge / self.battery,
            "arrival": np.minimum(batteries.arrivals[block] / self.battery, 1.0),
        }

    def limits_for(self, level: Limits, blocks_left: int | Floats, spending: Singles) -> Limits:
        held = level.power[:, self.stored]
        spent = usual = np.minimum(held, self._unit)
        if spending.size:
            entry = spending.astype(np.float64).clip(-1, 1)
            spent = np.minimum(usual + entry * np.where(entry < 0, usual, held - usual), held)
        return self._with_stored(level, spent)

    def spending_for(self, level: Limits, blocks_left: int | Floats, usage: Limits) -> Singles:
        held = level.power[:, self.stored]
        usual = np.minimum(held, self._unit)
        excess = usage.power[:, self.stored] - usual
        return ratio(excess, np.where(excess < 0, usual, held - usual)).clip(-1, 1).astype(np.float32)

    def draw(self, batteries: Batteries, block: int, allocation: AllocationBatch) -> tuple[Limits, dict[str, Floats]]:
        assert isinstance(batteries, _Recharged)
        used = usage_of(allocation, batteries.level).power[:, self.stored]
        limits = self._with_stored(batteries.level, used)
        spent = ratio(used, self._unit)
        left = np.maximum(batteries.charge - spent, 0.0)
        harvested = batteries.arrivals[block]
        info = {"energy_spent": spent, "battery_level": left, "overflow": batteries.overflow, "harvested": harvested}
        self._recharge(batteries, left, block + 1)
        return limits, {key: self.energy_unit * energy for key, energy in info.items()}

    def income(self, batteries: Batteries, env: int) -> Floats:
        return self.income_from(self.arrivals_of(batteries, env))

    def arrivals_of(self, batteries: Batteries, env: int) -> Floats:
        """Give one episode's arrivals, (n_blocks, n_batteries)."""
        assert isinstance(batteries, _Recharged)
        return batteries.arrivals[:-1, env]

    def income_from(self, arrivals: Floats) -> Floats:
        """Add the batteries' first level to one episode's arrivals, (n_blocks, n_batteries)."""
        income = arrivals.copy()
        income[0] += self.first_level * self.battery
        return income

    def _recharge(self, batteries: _Recharged, charge: Floats, block: int) -> None:
        offered = charge + batteries.arrivals[block]
        batteries.charge = np.minimum(offered, self.battery)
        batteries.overflow = offered - batteries.charge
        batteries.level = self._with_stored(batteries.level, batteries.charge * self._unit)

    def _with_stored(self, limits: Limits, stored: Floats) -> Limits:
        """Give new limits, with those that store energy replaced."""
        power = limits.power.copy()
        power[:, self.stored] = stored
        return Limits(power, self.per_node)
