"""Discrete rates: a table of modulation and coding schemes (MCS), and what a pair needs for each.

Scheme j carries e bits a symbol, and needs an end-to-end SNR of at least s. A pair takes two slots, so it delivers e/2
if its true SNR reaches s, and nothing if it does not.

The kernels here take gains (links, N) in the layout of `links.UserLinks`. One destination's (2, K, N), flattened, is
that layout for one user with no direct link.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relay_env.jit import formula, kernel
from relay_env.link.rates import amplifies_noise, model_code
from relay_env.link.types import Floats, Integers
from relay_env.link.user_rates import best_gain, combined_snr, direct_link, second_hop_link

PAIR_KEYS = ("sent", "failed")  # What an info counts: the pairs that carried data, and those of them that were lost.
_DF = model_code("df")
_LEAST_GAIN = 1e-150  # Stands in for zero. No power within the limits makes up for it.


class Steps(NamedTuple):
    """The schemes that are worth choosing, in order of rising rate and threshold. Each array has shape (J,)."""

    row: Integers  # in the table, from 1
    rate: Floats  # e/2, in bit/s/Hz
    snr: Floats  # the threshold s, linear
    noise: Floats  # √(s² + s), with which amplified noise enters the power


@dataclass(frozen=True)
class McsTable:
    """A checked table. Its rows count from 1, and 0 stands for a silent pair."""

    rows: tuple[tuple[float, float], ...]  # each has the bits a symbol, and the threshold in dB

    @cached_property
    def rates(self) -> Floats:
        """What silence and each row deliver, in bit/s/Hz."""
        return np.array([0.0, *(bits / 2 for bits, _ in self.rows)])

    @cached_property
    def thresholds(self) -> Floats:
        """The SNR that silence and each row need, linear."""
        return np.array([0.0, *(10 ** (threshold / 10) for _, threshold in self.rows)])

    @cached_property
    def steps(self) -> Steps:
        """The rows that carry more than every row with a threshold as low. Of equal rows, the first counts."""
        kept = [0]
        for row in sorted(range(1, len(self.rates)), key=lambda row: (self.thresholds[row], -self.rates[row])):
            if self.rates[row] > self.rates[kept[-1]]:
                kept.append(row)
        rows = np.array(kept[1:])
        snr = self.thresholds[rows]
        return Steps(rows, self.rates[rows], snr, np.sqrt(snr * (snr + 1)))

    def best_for(self, snr: Floats) -> Integers:
        """Give the row with the most rate among those whose threshold each SNR meets."""
        return np.asarray(np.append(0, self.steps.row)[self.steps.snr.searchsorted(snr, side="right")])


class CodedPairs(NamedTuple):
    """B allocations with their schemes. Each array has shape (B, N). One destination is user 0."""

    pairing: Integers
    relay: Integers
    source_power: Floats
    relay_power: Floats
    user: Integers
    mcs: Integers

    @classmethod
    def new(cls, count: int, size: int) -> "CodedPairs":
        """Give allocations in which every pair is silent."""
        pairing = np.empty((count, size), np.int64)
        pairing[:] = np.arange(size)
        relay, user, mcs = np.zeros((3, count, size), np.int64)
        return cls(pairing, relay, np.zeros((count, size)), np.zeros((count, size)), user, mcs)

    @classmethod
    def of(cls, pairs: Any, mcs: Integers | None = None) -> "CodedPairs":
        """Give a batch of any kind these schemes, or else silence. The other arrays are shared with it."""
        user = pairs.user if hasattr(pairs, "user") else np.zeros_like(pairs.relay)
        schemes = np.zeros_like(pairs.relay) if mcs is None else mcs
        return cls(pairs.pairing, pairs.relay, pairs.source_power, pairs.relay_power, user, schemes)


@formula
def pair_gains(
    gains: Floats, n_relays: int, n_users: int, n: int, m: int, relay: int, user: int
) -> tuple[float, float, float]:
    """Look up a pair's gains a and b on the two hops, and d on the direct link."""
    direct = direct_link(n_relays, n_users, user)
    d = gains[direct, n] if direct < len(gains) else 0.0
    return gains[relay, n], gains[second_hop_link(n_relays, user, relay), m], d


@formula
def least_power(model: int, a: float, b: float, d: float) -> tuple[float, float]:
    """Give the u and v for which the least power that gives a pair the SNR s is u·s + v·√(s² + s)."""
    if amplifies_noise(model):
        first, second = 1.0 / max(a, _LEAST_GAIN), 1.0 / max(b, _LEAST_GAIN)
        return first + second, 2.0 * math.sqrt(first * second)
    return 1.0 / max(best_gain(model, a, b, d), _LEAST_GAIN), 0.0


@formula
def least_powers(model: int, a: float, b: float, d: float, snr: float, noise: float) -> tuple[float, float]:
    """Give the source's and the relay's parts of that least power. Each is exact, however small it is."""
    if amplifies_noise(model):
        extra = noise / math.sqrt(a * b)
        return snr / a + extra, snr / b + extra
    if b <= d or a <= (d if model == _DF else 0.0):
        return snr / d, 0.0
    if model == _DF:
        return snr / a, snr * ((a - d) / a) / b
    root = math.sqrt(a * (b - d) + b * d)
    scale = snr / best_gain(model, a, b, d) / (root * (root + b))
    return scale * b * (root + d), scale * a * (b - d)


@kernel
def write_snrs(gains: Floats, n_relays: int, n_users: int, model: int, pairs: CodedPairs, snr: Floats) -> None:
    """Write each pair's end-to-end `snr`, for `gains` (B, links, N). Allocation i is for block i % B."""
    for i in range(len(snr)):
        block = gains[i % len(gains)]
        for n in range(snr.shape[1]):
            a, b, d = pair_gains(block, n_relays, n_users, n, pairs.pairing[i, n], pairs.relay[i, n], pairs.user[i, n])
            x, y = pairs.source_power[i, n], pairs.relay_power[i, n]
            snr[i, n] = combined_snr(model, a * x, b * y, d * x)
