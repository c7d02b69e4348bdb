"""The rate models: what one pair of subchannels carries, given its gains and its powers.

A pair has the power gains a on the first hop and b on the second. The source sends with power x and the relay with
power y, so the hop SNRs are X = a·x and Y = b·y, and the pair's power is p = x + y.

Each model is one subclass of `RateModel`, listed in `RATE_MODELS`. Compiled kernels cannot hold such an object, so
the code passes a model around as its place in that list, which `model_code` gives. Every formula but `fill` takes
arrays from Python, and all take scalars inside kernels.

Throughout the package, equations, sections and figures are numbered as in Yin, Zhang, Yu, Zhang and Zhang (2010),
doi:10.1631/jzus.C0910405.
"""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import math
import sys
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np

from relay_env.jit import formula, switch
from relay_env.link.types import Allocation, Channel, Floats, Integers, PerBlock
from relay_env.support.checks import check_choice

RATE_PER_NAT = 0.5 / math.log(2)  # A pair carries ½·log2(1 + SNR), since it takes two slots.
_TINY = sys.float_info.min  # Added to a denominator, it turns 0 / 0 into 0 and changes nothing else.


class RateModel(ABC):
    """How a relay forwards. A model that leaves out one of the four formulas cannot be listed.

    The oracle's proof also needs the rate to be supermodular in X and Y: a better first hop makes a better second hop
    worth more. That holds for all three models here.
    """

    name: ClassVar[str]

    @staticmethod
    @abstractmethod
    def snr(first_snr: Any, second_snr: Any) -> Any:
        """Give the end-to-end SNR from the hop SNRs X and Y."""

    @staticmethod
    @abstractmethod
    def split(a: Any, b: Any, power: Any) -> tuple[Any, Any]:
        """Give two positive numbers in the ratio x : y that makes the most of the pair's power p."""

    @staticmethod
    @abstractmethod
    def costs(first_loss: Any, second_loss: Any) -> tuple[Any, Any]:
        """Give the costs (c, q) for which `best_snr` is the SNR at that split. The losses are 1/√a and 1/√b.

        The solvers know a pair by these two numbers. c is the power that a unit of SNR costs at high SNR. q is the
        cost of amplifying noise as in Eq. 1, and is 0 if the SNR is simply p / c. An SNR of s takes the power
        c·s + 2q·(√(s² + s) − s), so a pair that is lower in both is better at every power.
        """

    @staticmethod
    @abstractmethod
    def fill(other_snr: Any, level: Any) -> Any:
        """Water-fill one hop while the other's SNR is held: give the X ≥ 0 that maximises ln(1 + SNR) − X / level.

        The rate must be concave in each hop's SNR, and treat the two hops alike.
        """


class AmplifyForward(RateModel):
    """Amplify and forward, Eq. 1: SNR = XY / (1 + X + Y). The rate is S-shaped in p, so it is not concave."""

    name = "af"

    @staticmethod
    def snr(first_snr: Any, second_snr: Any) -> Any:
        return first_snr * (second_snr / (first_snr + second_snr + 1.0))

    @staticmethod
    def split(a: Any, b: Any, power: Any) -> tuple[Any, Any]:
        return np.sqrt(1.0 + b * power), np.sqrt(1.0 + a * power)

    @staticmethod
    def costs(first_loss: Any, second_loss: Any) -> tuple[Any, Any]:
        return _amplifying_cost(first_loss, second_loss), first_loss * second_loss

    @staticmethod
    def fill(other_snr: Any, level: Any) -> Any:
        excess = max(other_snr * level - 1.0 - other_snr, 0.0)  # The root of (1 + X)(1 + X + Y) = Y·level.
        return 2.0 * excess / (2.0 + other_snr + np.sqrt(other_snr * (other_snr + 4.0 * level)))


class AmplifyForwardAtHighSnr(RateModel):
    """The approximation that the paper optimises, Eq. 7: SNR = XY / (X + Y). Its split is Eq. 10."""

    name = "af_approx"

    @staticmethod
    def snr(first_snr: Any, second_snr: Any) -> Any:
        return first_snr * (second_snr / (first_snr + second_snr + _TINY))

    @staticmethod
    def split(a: Any, b: Any, power: Any) -> tuple[Any, Any]:
        return np.sqrt(b) + _TINY, np.sqrt(a) + _TINY

    @staticmethod
    def costs(first_loss: Any, second_loss: Any) -> tuple[Any, Any]:
        return _amplifying_cost(first_loss, second_loss), 0.0

    @staticmethod
    def fill(other_snr: Any, level: Any) -> Any:
        excess = other_snr * max(level - 1.0, 0.0)  # The root of (X + Y)(X + Y + XY) = Y²·level.
        return 2.0 * excess / (2.0 + other_snr + np.sqrt(other_snr * other_snr + 4.0 * (1.0 + other_snr) * level))


class DecodeForward(RateModel):
    """Decode and forward: SNR = min(X, Y). The best split makes the two equal."""

    name = "df"

    @staticmethod
    def snr(first_snr: Any, second_snr: Any) -> Any:
        # The lesser of the two, in a form that torch's tensors can take as well.
        return first_snr * (first_snr <= second_snr) + second_snr * (first_snr > second_snr)

    @staticmethod
    def split(a: Any, b: Any, power: Any) -> tuple[Any, Any]:
        return b + _TINY, a + _TINY

    @staticmethod
    def costs(first_loss: Any, second_loss: Any) -> tuple[Any, Any]:
        return first_loss * first_loss + second_loss * second_loss, 0.0

    @staticmethod
    def fill(other_snr: Any, level: Any) -> Any:
        return min(other_snr, max(level - 1.0, 0.0))


@formula
def _amplifying_cost(first_loss: Any, second_loss: Any) -> Any:
    """Give c = (1/√a + 1/√b)². It is multiplied out, so that a loop over pairs squares each loss only once."""
    return first_loss * first_loss + second_loss * second_loss + 2.0 * (first_loss * second_loss)


RATE_MODELS = (AmplifyForward(), AmplifyForwardAtHighSnr(), DecodeForward())
MODELS = tuple(model.name for model in RATE_MODELS)
Model = Literal["af", "af_approx", "df"]  # The same names, for type checkers.

# Each takes a model's code, and then the arguments of the method behind it.
pair_snr = switch([model.snr for model in RATE_MODELS])
pair_costs = switch([model.costs for model in RATE_MODELS])
fill_hop = switch([model.fill for model in RATE_MODELS])
_split_ratio = switch([model.split for model in RATE_MODELS])


def model_code(model: str) -> int:
    """Give the number by which the formulas know a rate model. An unknown name raises a ValueError."""
    check_choice("model", model, MODELS)
    return MODELS.index(model)


@formula
def amplifies_noise(model: int) -> bool:
    """Say whether a model has the cost q. Without it a pair's rate is concave, and the best powers water-fill."""
    return bool(pair_costs(model, 1.0, 1.0)[1] > 0.0)


@formula
def pair_rate(model: int, first_snr: Any, second_snr: Any) -> Any:
    """Give a pair's rate in bit/s/Hz, from its hop SNRs."""
    return RATE_PER_NAT * np.log1p(pair_snr(model, first_snr, second_snr))


@formula
def split_power(model: int, a: Any, b: Any, power: Any) -> tuple[Any, Any]:
    """Give the source's power x and the relay's power y that make the most of a pair's power."""
    source, relay = _split_ratio(model, a, b, power)
    return power * (source / (source + relay)), power * (relay / (source + relay))


@formula
def best_snr(c: Any, q: Any, power: Any) -> Any:
    """Give the SNR of a pair with the costs (c, q), when `split_power` splits its power.

    This is ab·p² / (√(1 + ap) + √(1 + bp))², written in c and q. With q = 0 it is p / c.
    """
    root = np.sqrt((q - power) ** 2 + c * power)
    return power * (power / (2.0 * q * (q + root) + (c - 2.0 * q) * power + _TINY))


def power_at(snr_db: float, n_subchannels: int) -> float:
    """Give P, from `snr_db` = 10·log10(P / N)."""
    return float(n_subchannels * 10 ** (float(snr_db) / 10))


def check_fits(allocation: Allocation, n_relays: int, n_subchannels: int) -> None:
    """Refuse an allocation that is not for K relays and N subchannels."""
    size = allocation.pairing.shape[-1]
    if size != n_subchannels:
        raise ValueError(f"The allocation has {size} subchannels and the channel has {n_subchannels}.")
    highest = allocation.relay.max(initial=0)
    if highest >= n_relays:
        raise ValueError(f"relay names relay {highest}, and the channel has only relays 0 to {n_relays - 1}.")


def paired_gains(channel: Channel, allocation: Allocation) -> tuple[Floats, Floats]:
    """Look up each pair's gains a and b, both of shape (..., N). The batch axes broadcast."""
    if channel.second_hop.shape != channel.first_hop.shape:
        raise ValueError("This rate is for one destination. With several users, multiuser.solve gives the rates.")
    n_relays, n_subchannels = channel.n_relays, channel.n_subchannels
    check_fits(allocation, n_relays, n_subchannels)
    block_start = np.arange(0, channel.first_hop.size, n_relays * n_subchannels).reshape(*channel.batch_shape, 1)
    try:
        row_start: Integers = block_start + allocation.relay * n_subchannels
    except ValueError:
        batch_shape = allocation.relay.shape[:-1]
        raise ValueError(
            f"The allocation's batch shape {batch_shape} does not match the channel's, {channel.batch_shape}."
        ) from None
    a = channel.first_hop.take(row_start + np.arange(n_subchannels))
    b = channel.second_hop.take(row_start + allocation.pairing)
    return a, b


def sum_rate(channel: Channel, allocation: Allocation, model: Model = "af") -> PerBlock:
    """Add up the rates of the N pairs, each ½·log2(1 + SNR).

    Args:
        channel: Gains of shape (..., K, N).
        allocation: Arrays of shape (..., N). Its batch axes broadcast with the channel's. No power limit is checked.
        model: "af", "af_approx" or "df".

    Returns:
        The sum rate in bit/s/Hz: a float for one block, and an array of shape (...) for a batch. Divide it by N for
        the spectral efficiency per subchannel, which is the environment's reward.

    Raises:
        ValueError: If the model is unknown, or the allocation does not fit the channel.

    Example:
        >>> from relay_env import Allocation, Channel, sum_rate
        >>> one_pair = Allocation(pairing=[0], relay=[0], source_power=[1], relay_power=[1])
        >>> float(sum_rate(Channel([[3]], [[5]]), one_pair, "df"))
        1.0
    """
    a, b = paired_gains(channel, allocation)
    rates = pair_rate(model_code(model), a * allocation.source_power, b * allocation.relay_power)
    total: PerBlock = rates.sum(axis=-1)
    return total
