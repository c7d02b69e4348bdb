"""OAM (Section 4) in plain NumPy and SciPy, to be read beside the paper. With one relay it is OAS (Section 3).

It shares no search code with the oracle, so each is a check on the other.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from relay_env.rates import AF, DF, RATE_PER_NAT, pair_rate, split_power
from relay_env.solvers.bisection import Demand, bisect
from relay_env.types import Allocation, Floats, Integers, Solution

_CHUNK = 2**16  # Pairs valued at once: this bounds the memory and stays in the cache.


def peak(a: Floats, b: Floats, price: float, model: int) -> tuple[Floats, Floats]:
    """Eqs. 10 to 12 and 22: a pair's value g = R − λ·p at its local maximum, and the power p there.

    Both are 0 where the value only falls with power. Under `af` the rate is S-shaped, so a maximum can be negative.
    """
    nu = price / RATE_PER_NAT
    with np.errstate(all="ignore"):
        if model == AF:
            alpha, beta = nu / a, nu / b
            t = _largest_root((alpha + beta - 1.0) / (alpha * beta), 1.0 / (alpha * beta))
            first_snr, second_snr = t / (1.0 + alpha * t) - 1.0, t / (1.0 + beta * t) - 1.0
            exists = (t > 1.0) & (first_snr > 0.0) & (second_snr > 0.0)
            power = first_snr / a + second_snr / b
            rate = pair_rate(first_snr, second_snr, AF)
        else:
            c = 1.0 / a + 1.0 / b if model == DF else (1.0 / np.sqrt(a) + 1.0 / np.sqrt(b)) ** 2
            power = 1.0 / nu - c
            exists = power > 0.0
            rate = RATE_PER_NAT * np.log1p(power / c)
        return np.where(exists, rate - price * power, 0.0), np.where(exists, power, 0.0)


def _largest_root(linear: Floats, constant: Floats) -> Floats:
    """Solve T³ + T² + linear·T + constant = 0 by Viète's formula. NaN unless all three roots are real."""
    p, q = linear - 1 / 3, constant - linear / 3 + 2 / 27
    radius = 2.0 * np.sqrt(-p / 3)
    return np.asarray(radius * np.cos(np.arccos(3.0 * q / (p * radius)) / 3) - 1 / 3)


def best_pairing(weights: Floats) -> Integers:
    """Eq. 13: the Hungarian method."""
    return np.asarray(linear_sum_assignment(weights, maximize=True)[1], np.int64)


class CentralMarket:
    """A source that knows every gain, `a` and `b` of shape (K, N)."""

    def __init__(self, a: Floats, b: Floats, model: int) -> None:
        self.a, self.b, self.model = a, b, model
        self.n = np.arange(a.shape[1])

    def merged_graph(self, price: float) -> tuple[Floats, Integers, Floats]:
        """Step 2: of the K edges between each n and m, keep the heaviest. Give its weight, relay and power, (N, N)."""
        stride, parts = max(1, _CHUNK // self.b.size), []
        for start in range(0, self.n.size, stride):
            value, power = peak(self.a[:, start : start + stride, None], self.b[:, None, :], price, self.model)
            relay = value.argmax(axis=0)
            best = (relay, self.n[: len(relay), None], self.n)
            parts.append((np.maximum(value[best], 0.0), relay, power[best]))
        return parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[return-value]

    def demand(self, price: float) -> Demand:
        """Eq. 21."""
        weights, relay, power = self.merged_graph(price)
        pairs = (self.n, best_pairing(weights))
        value = weights[pairs]
        return Demand(pairs[1], relay[pairs], np.where(value > 0.0, power[pairs], 0.0), float(value.sum()))

    def requote(self, demand: Demand, price: float) -> Floats:
        """Eq. 27."""
        return np.where(demand.power > 0.0, peak(*self._gains(demand), price, self.model)[1], 0.0)

    def settle(self, demand: Demand, power: Floats) -> tuple[Allocation, float]:
        """Eq. 10."""
        a, b = self._gains(demand)
        x, y = split_power(a, b, power, self.model)
        rate = pair_rate(a * x, b * y, self.model).sum()
        return Allocation._unchecked(demand.pairing, demand.relay, x, y), float(rate)

    def _gains(self, demand: Demand) -> tuple[Floats, Floats]:
        return self.a[demand.relay, self.n], self.b[demand.relay, demand.pairing]


def oam(gains: Floats, budget: float, model: int) -> Solution:
    """Solve one block of `gains` (2, K, N)."""
    return bisect(CentralMarket(gains[0], gains[1], model), gains.shape[-1], budget)
