"""The objectives, which say what a block pays. A new objective also needs a row in the table of oracles."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from relay_env.link.types import Floats

UTILITY = "utility"  # The key of an info that holds what the objective paid, unless that is the spectral efficiency.


@dataclass(eq=False)
class Account:
    """What an objective goes by in B episodes, beside the block at hand."""

    power: float  # P
    circuit_power: float  # as a share of P
    received: Floats  # (B, U): by each user so far; the demand keeps it up to date
    paid: Floats  # (B,): so far, if the objective is sequential


class Objective:
    """The sum rate: a block pays its spectral efficiency."""

    name = "sum_rate"
    key = "spectral_efficiency"  # Of the info, for what it pays.
    quantity, unit = "Spectral efficiency", "bit/s/Hz"
    is_sequential = False  # Whether what a block pays depends on the earlier blocks. Then a block has no ceiling.
    saves_power = False  # Whether it may pay to spend less than the limit.

    def pay(self, info: dict[str, Floats], allocations: Any, account: Account) -> Floats:
        """Give what B blocks pay, from the demand's part of their `info` and from their allocations."""
        return info["spectral_efficiency"]


class EnergyEfficiency(Objective):
    """A block pays its spectral efficiency over the power that it and the circuits took, as a share of P."""

    name, key = "energy_efficiency", UTILITY
    quantity, unit = "Energy efficiency", "bit/s/Hz per P"
    saves_power = True

    def pay(self, info: dict[str, Floats], allocations: Any, account: Account) -> Floats:
        info["power_spent"] = (allocations.source_power + allocations.relay_power).sum(axis=1) / account.power
        return info["spectral_efficiency"] / (info["power_spent"] + account.circuit_power)


class Fairness(Objective, ABC):
    """The return is a mean of what the users have received, times their number. A block pays its increase."""

    key, unit = UTILITY, "fair bit/s/Hz"
    is_sequential = True

    def pay(self, info: dict[str, Floats], allocations: Any, account: Account) -> Floats:
        before, account.paid = account.paid, self.worth(account.received)
        return account.paid - before

    @abstractmethod
    def worth(self, received: Floats) -> Floats:
        """Give the return for what the users have received, (..., U)."""

    @abstractmethod
    def mean_weight(self, weights: Floats) -> float:
        """Give the m for which `worth` is at most Σ weights·received / m, whatever was received."""

    @abstractmethod
    def shares(self, weights: Floats, received: Floats) -> Floats:
        """Give the numbers, one for each user, that are all equal where that inequality is tight."""


class ProportionalFair(Fairness):
    """The geometric mean, which orders policies as the sum of the logarithms does."""

    name, quantity = "proportional_fair", "Proportionally fair rate"

    def worth(self, received: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(received.shape[-1] * np.exp(np.log(received).mean(axis=-1)))

    def mean_weight(self, weights: Floats) -> float:
        return float(np.exp(np.log(weights).mean()))

    def shares(self, weights: Floats, received: Floats) -> Floats:
        return weights * received


class MaxMin(Fairness):
    """The least that any user has received."""

    name, quantity = "max_min", "Max-min fair rate"

    def worth(self, received: Floats) -> Floats:
        return np.asarray(received.shape[-1] * received.min(axis=-1))

    def mean_weight(self, weights: Floats) -> float:
        return float(weights.mean())

    def shares(self, weights: Floats, received: Floats) -> Floats:
        return received


OBJECTIVES = {each.name: each for each in (Objective(), EnergyEfficiency(), ProportionalFair(), MaxMin())}
