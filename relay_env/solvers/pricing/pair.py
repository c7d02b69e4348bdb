"""One pair at a price ν, in nats: the power p that maximises its value, ln(1 + SNR(p)) − ν·p (Eqs. 11 and 22).

A pair has the gains a and b, and the hop SNRs X and Y. `rates.pair_costs` reduces its gains to two numbers, c and q.
Then σ = ν·(c − 2q) and π = (ν·q)² are the sum and the product of α = ν/a and β = ν/b. Under Eq. 1 the value is

    ln(1 + X) + ln(1 + Y) − ln T − α·X − β·Y,   with T = 1 + X + Y.

Its derivatives vanish where 1/(1 + X) = α + 1/T and 1/(1 + Y) = β + 1/T. There ν·p = 1 − σ − 1/T, the rate is
−ln(σ + π·T + 1/T), and since (1 + X) + (1 + Y) = 1 + T,

    π·T² + π·T + σ − 1 + 1/T = 0.

By Descartes' rule this has at most two positive roots: a minimum of the value, and at the larger root its peak.
With q = 0, 1/T vanishes and this is water-filling. With q > 0 the rate is S-shaped in p: the value first falls, then
rises to the peak, and then falls for good. So the best power in an interval is its lower end, or the point nearest
to the peak.
"""

import math

from relay_env.jit import formula, leaf
from relay_env.jit.vector_math import log, log1p
from relay_env.link.rates import best_snr
from relay_env.link.types import Floats

_NEGLIGIBLE_PI = 1e-200  # Below this, 1/T is lost in rounding, and T itself could overflow.
_MAX_NEWTON_STEPS = 60  # At a double root, each step only halves the error.
_LAST_STEP = 1e-5  # After a relative step this small, T is good to its square, and the value to the square again.


@formula
def _start(sigma: float, pi: float) -> float:
    """Give the root without the term 1/T. It lies above T, from where Newton's steps only descend."""
    return math.sqrt(0.25 + abs(1.0 - sigma) / pi) - 0.5


@formula
def _newton(t: float, sigma: float, pi: float) -> float:
    """Take one of Newton's steps towards T."""
    square = pi * t * t
    return t * ((square + 1.0 - sigma) * t - 2.0) / (square * (2.0 * t + 1.0) - 1.0)


@formula
def _root(sigma: float, pi: float) -> float:
    """Give T for a pair worth more than zero. That is far from a double root, so three steps are enough."""
    t = _start(sigma, pi)
    t = _newton(t, sigma, pi)
    t = _newton(t, sigma, pi)
    return _newton(t, sigma, pi)


@formula
def pair_nats(c: float, q: float, power: float) -> float:
    """Give ln(1 + SNR) at a given power."""
    return log1p(best_snr(c, q, power))


@formula
def water_level(c: float, q: float, power: float) -> tuple[float, float]:
    """Give one over the slope of `pair_nats` at a positive power, and its derivative, positive where it is concave."""
    root = math.sqrt((q - power) ** 2 + c * power)
    excess = q * (q + root) / power
    level = excess + c - 2.0 * q + power
    derivative = 1.0 + (q * (0.5 * c - q + power) / root - excess) / power
    return level, derivative


@leaf
def peak_power(c: float, q: float, price: float) -> float:
    """Give the power at the value's local maximum, or 0 if the value only falls."""
    sigma, pi = price * (c - 2.0 * q), (price * q) ** 2
    if sigma >= 1.0:
        return 0.0
    if pi < _NEGLIGIBLE_PI:
        return (1.0 - sigma) / price
    t = _start(sigma, pi)
    for _ in range(_MAX_NEWTON_STEPS):
        if t <= 0.0 or pi * t * t * (2.0 * t + 1.0) <= 1.0:  # Past the minimum without meeting a root.
            return 0.0
        last = t
        t = _newton(t, sigma, pi)
        if last - t < _LAST_STEP * t:
            break
    return max(1.0 - sigma - 1.0 / t, 0.0) / price


@formula
def best_between(c: float, q: float, price: float, peak: float, low: float, high: float) -> tuple[float, float]:
    """Give the best power in [low, high], and its nats. `peak` is from `peak_power`."""
    power = min(max(peak, low), high)
    nats = pair_nats(c, q, power)
    low_nats = pair_nats(c, q, low) if low > 0.0 else 0.0
    return (power, nats) if nats - low_nats > price * (power - low) else (low, low_nats)


@leaf
def raise_to_values(values: Floats, c: Floats, q: Floats, price: float, s_shaped: bool) -> None:
    """Raise each of `values` to its pair's best value with no limit on power, in loops that vectorise."""
    if not s_shaped:
        for m in range(values.size):
            sigma = min(price * c[m], 1.0)
            values[m] = max(values[m], sigma - 1.0 - log(sigma))
        return
    for m in range(values.size):
        sigma, pi = price * (c[m] - 2.0 * q[m]), (price * q[m]) ** 2
        t = _root(sigma, pi)
        inverse = 1.0 / t
        value = inverse + sigma - 1.0 - log(inverse + sigma + pi * t)
        has_peak = (t > 0.0) & (inverse + sigma < 1.0)
        values[m] = value if has_peak & (value > values[m]) else values[m]


@leaf
def write_peaks(power: Floats, c: Floats, q: Floats, price: float, s_shaped: bool) -> None:
    """Write `peak_power` for pairs that are worth more than zero, in a loop that vectorises."""
    for n in range(power.size):
        sigma = price * (c[n] - 2.0 * q[n])
        inverse = 1.0 / _root(sigma, (price * q[n]) ** 2) if s_shaped else 0.0
        power[n] = (1.0 - sigma - inverse) / price
