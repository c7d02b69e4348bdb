"""The three rate models. Each formula takes arrays from Python, and scalars inside kernels.

A pair has hop gains a and b, and powers x at the source and y at the relay, with p = x + y.
"""

import math
import sys
from typing import Any

import numpy as np

from relay_env.checks import check_choice
from relay_env.jit import formula
from relay_env.types import Allocation, Channel, Floats, Integers

MODELS = ("af", "af_approx", "df")
AF, AF_APPROX, DF = range(3)
RATE_PER_NAT = 0.5 / math.log(2)  # A pair carries ½·log2(1 + SNR), since it takes two slots.
_TINY = sys.float_info.min


def model_code(model: str) -> int:
    """Give the number by which the formulas know a rate model."""
    check_choice("model", model, MODELS)
    return MODELS.index(model)


@formula
def pair_snr(first_snr: Any, second_snr: Any, model: int) -> Any:
    """Eq. 1, Eq. 7 or decode-and-forward: the end-to-end SNR from the hop SNRs a·x and b·y."""
    if model == DF:
        return np.minimum(first_snr, second_snr)
    return first_snr * (second_snr / (first_snr + second_snr + (1.0 if model == AF else _TINY)))


@formula
def pair_rate(first_snr: Any, second_snr: Any, model: int) -> Any:
    """The pair's rate in bit/s/Hz."""
    return RATE_PER_NAT * np.log1p(pair_snr(first_snr, second_snr, model))


@formula
def split_power(a: Any, b: Any, power: Any, model: int) -> tuple[Any, Any]:
    """Eq. 10 and its kin: the x and y that make the most of a pair's power."""
    if model == AF:
        source, relay = np.sqrt(1.0 + b * power), np.sqrt(1.0 + a * power)
    elif model == AF_APPROX:
        source, relay = np.sqrt(b) + _TINY, np.sqrt(a) + _TINY
    else:
        source, relay = b + _TINY, a + _TINY
    return power * (source / (source + relay)), power * (relay / (source + relay))


@formula
def pair_costs(first_loss: Any, second_loss: Any, model: int) -> tuple[Any, Any]:
    """Reduce a pair to the two numbers (c, q) that `best_snr` needs, from the losses 1/√a and 1/√b.

    c is the power that a unit of SNR costs at high SNR. q is the cost of amplifying noise, which only `af` pays.
    A pair that is lower in both is better at every power.
    """
    cross = first_loss * second_loss
    c = first_loss * first_loss + second_loss * second_loss + (0.0 if model == DF else 2.0) * cross
    return c, (1.0 if model == AF else 0.0) * cross


@formula
def best_snr(c: Any, q: Any, power: Any) -> Any:
    """The SNR of a pair whose power is split by `split_power`. With q = 0 it is p / c."""
    root = np.sqrt((q - power) ** 2 + c * power)
    return power * (power / (2.0 * q * (q + root) + (c - 2.0 * q) * power + _TINY))


def power_at(snr_db: float, n_subchannels: int) -> float:
    """Give P, from `snr_db` = 10·log10(P / N)."""
    return float(n_subchannels * 10 ** (float(snr_db) / 10))


def is_dead(gains: Floats) -> Any:
    """Say for blocks (..., 2, K, N) whether no relay has a gain on both hops, so that every rate is zero."""
    return ~(gains.max(axis=-1).min(axis=-2) > 0).any(axis=-1)


def paired_gains(channel: Channel, pairing: Integers, relay: Integers) -> tuple[Floats, Floats]:
    """Look up each pair's gains a and b, both of shape (..., N)."""
    n_relays, n_subchannels = channel.n_relays, channel.n_subchannels
    if pairing.shape[-1] != n_subchannels:
        raise ValueError(f"The allocation has {pairing.shape[-1]} subchannels and the channel has {n_subchannels}.")
    if relay.size and relay.max() >= n_relays:
        raise ValueError(f"relay names relay {relay.max()}, and the channel has only relays 0 to {n_relays - 1}.")
    start = np.arange(0, channel.first_hop.size, n_relays * n_subchannels).reshape(*channel.batch_shape, 1)
    try:
        row = start + relay * n_subchannels
    except ValueError:
        raise ValueError(
            f"The allocation's batch shape {relay.shape[:-1]} does not match the channel's, {channel.batch_shape}."
        ) from None
    return channel.first_hop.take(row + np.arange(n_subchannels)), channel.second_hop.take(row + pairing)


def sum_rate(channel: Channel, allocation: Allocation, model: str = "af") -> Any:
    """Add up the rates of the N pairs, in bit/s/Hz. Batch axes broadcast."""
    a, b = paired_gains(channel, allocation.pairing, allocation.relay)
    return pair_rate(a * allocation.source_power, b * allocation.relay_power, model_code(model)).sum(axis=-1)
