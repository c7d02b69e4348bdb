"""One pair at a price: the p that maximises ln(1 + SNR(p)) − ν·p.

A pair is its costs (c, q) from `rates.pair_costs`. At a price, σ = ν·(c − 2q) and π = (ν·q)² are the sum and the
product of α = ν/a and β = ν/b. The peak is at ν·p = 1 − σ − 1/T, where T = 1 + a·x + b·y is the largest root of
π·T² + π·T + σ − 1 + 1/T. With q = 0, 1/T vanishes and this is water-filling.
"""

import math

from relay_env.jit import formula, leaf
from relay_env.rates import best_snr
from relay_env.types import Floats
from relay_env.vector_math import log, log1p


@formula
def _start(sigma: float, pi: float) -> float:
    """The root without the term 1/T. It lies above T, from where Newton's steps only descend."""
    return math.sqrt(0.25 + abs(1.0 - sigma) / pi) - 0.5


@formula
def _newton(t: float, sigma: float, pi: float) -> float:
    square = pi * t * t
    return t * ((square + 1.0 - sigma) * t - 2.0) / (square * (2.0 * t + 1.0) - 1.0)


@formula
def _root(sigma: float, pi: float) -> float:
    """T, for a pair worth more than zero. That is far from a double root, so three steps give the value to 1e-12."""
    return _newton(_newton(_newton(_start(sigma, pi), sigma, pi), sigma, pi), sigma, pi)


@formula
def pair_nats(c: float, q: float, power: float) -> float:
    """ln(1 + SNR) at a given power."""
    return log1p(best_snr(c, q, power))


@formula
def water_level(c: float, q: float, power: float) -> tuple[float, float]:
    """One over the slope of `pair_nats` at a positive power, and its derivative, positive where it is concave."""
    root = math.sqrt((q - power) ** 2 + c * power)
    excess = q * (q + root) / power
    return excess + c - 2.0 * q + power, 1.0 + (q * (0.5 * c - q + power) / root - excess) / power


@leaf
def peak_power(c: float, q: float, price: float) -> float:
    """The power at the value's local maximum, or 0 if the value only falls."""
    sigma, pi = price * (c - 2.0 * q), (price * q) ** 2
    if sigma >= 1.0:
        return 0.0
    if pi < 1e-200:
        return (1.0 - sigma) / price
    t = _start(sigma, pi)
    for _ in range(60):
        if t <= 0.0 or pi * t * t * (2.0 * t + 1.0) <= 1.0:  # Past the minimum without meeting a root.
            return 0.0
        last, t = t, _newton(t, sigma, pi)
        if last - t < 1e-5 * t:
            break
    return max(1.0 - sigma - 1.0 / t, 0.0) / price


@formula
def best_between(c: float, q: float, price: float, peak: float, low: float, high: float) -> tuple[float, float]:
    """The best power in [low, high], and its nats. The rate is S-shaped, so only `low` can beat the peak."""
    power = min(max(peak, low), high)
    nats, floor = pair_nats(c, q, power), pair_nats(c, q, low) if low > 0.0 else 0.0
    return (power, nats) if nats - floor > price * (power - low) else (low, floor)


@leaf
def raise_to_values(values: Floats, c: Floats, q: Floats, price: float, linear: bool) -> None:
    """Raise each of `values` to its pair's best value with no limit on power, in loops that vectorise."""
    if linear:
        for m in range(values.size):
            sigma = min(price * c[m], 1.0)
            values[m] = max(values[m], sigma - 1.0 - log(sigma))
        return
    for m in range(values.size):
        sigma, pi = price * (c[m] - 2.0 * q[m]), (price * q[m]) ** 2
        t = _root(sigma, pi)
        s = 1.0 / t
        value = s + sigma - 1.0 - log(s + sigma + pi * t)
        values[m] = value if (t > 0.0) & (s + sigma < 1.0) & (value > values[m]) else values[m]


@leaf
def write_peaks(power: Floats, c: Floats, q: Floats, price: float, linear: bool) -> None:
    """Write `peak_power` for pairs that are worth more than zero, in a loop that vectorises."""
    for n in range(power.size):
        sigma = price * (c[n] - 2.0 * q[n])
        power[n] = (1.0 - sigma - (0.0 if linear else 1.0 / _root(sigma, (price * q[n]) ** 2))) / price
