"""OAM, the paper's optimal allocation for multiple relays (Section 4), in plain NumPy and SciPy.

At a price λ, the pair (n, m) through relay k is worth g = max_p [R(p) − λ·p]. Each (n, m) keeps its best relay, and
the Hungarian method picks the pairing with the highest total. `bisection` then moves λ until the powers sum to P. With
one relay this is OAS (Section 3).

It is written to be read beside the paper. It shares no search code with the oracle, so each is a check on the other.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from relay_env.link.rates import RATE_PER_NAT, amplifies_noise, pair_costs, pair_rate, split_power
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Allocation, Floats, Integers, Solution, unchecked_allocation
from relay_env.solvers.paper.bisection import Demand, bisect

_CHUNK = 2**16  # Pairs valued at once: this bounds the memory and stays in the cache.


class Peak(NamedTuple):
    """The local maximum of R(p) − λ·p, for each of some pairs."""

    value: Floats
    power: Floats


class MergedGraph(NamedTuple):
    """The best relay for each pair (n, m), with its value and its power. Each has shape (N, N)."""

    value: Floats
    relay: Integers
    power: Floats


def peak(a: Floats, b: Floats, price: float, model: int) -> Peak:
    """Eqs. 10 to 12 and 22: give a pair's value g = R − λ·p at its local maximum, and the power p there.

    Both are 0 where the value only falls with power. Under `af` the rate is S-shaped, so a maximum can be negative.
    """
    nu = price / RATE_PER_NAT  # The price in nats.
    with np.errstate(all="ignore"):
        if amplifies_noise(model):
            # Setting both partial derivatives to zero leaves a cubic in T = 1 + X + Y.
            alpha, beta = nu / a, nu / b
            t = _largest_root((alpha + beta - 1.0) / (alpha * beta), 1.0 / (alpha * beta))
            first_snr = t / (1.0 + alpha * t) - 1.0
            second_snr = t / (1.0 + beta * t) - 1.0
            exists = (t > 1.0) & (first_snr > 0.0) & (second_snr > 0.0)
            power = first_snr / a + second_snr / b
            rate = pair_rate(model, first_snr, second_snr)
        else:  # Water-filling.
            c, _ = pair_costs(model, 1.0 / np.sqrt(a), 1.0 / np.sqrt(b))
            power = 1.0 / nu - c
            exists = power > 0.0
            rate = RATE_PER_NAT * np.log1p(power / c)
        return Peak(np.where(exists, rate - price * power, 0.0), np.where(exists, power, 0.0))


def _largest_root(linear: Floats, constant: Floats) -> Floats:
    """Solve T³ + T² + linear·T + constant = 0 by Viète's formula. NaN unless all three roots are real."""
    p = linear - 1 / 3
    q = constant - linear / 3 + 2 / 27
    radius = 2.0 * np.sqrt(-p / 3)
    return np.asarray(radius * np.cos(np.arccos(3.0 * q / (p * radius)) / 3) - 1 / 3)


def best_pairing(weights: Floats) -> Integers:
    """Eq. 13, by the Hungarian method: give the column of each row in the heaviest assignment."""
    _, columns = linear_sum_assignment(weights, maximize=True)
    return np.asarray(columns, np.int64)


class CentralSubproblem:
    """The `DualSubproblem` of a source that knows every gain of one block, (2, K, N)."""

    def __init__(self, gains: Floats, model: int) -> None:
        self._a, self._b = gains[FIRST_HOP], gains[SECOND_HOP]
        self._model = model
        self._n = np.arange(gains.shape[-1])

    def merged_graph(self, price: float) -> MergedGraph:
        """Step 2: of the K edges between each n and m, keep the heaviest."""
        rows_at_once = max(1, _CHUNK // self._b.size)
        parts = []
        for start in range(0, self._n.size, rows_at_once):
            a = self._a[:, start : start + rows_at_once, None]
            value, power = peak(a, self._b[:, None, :], price, self._model)
            relay = value.argmax(axis=0)
            best = (relay, self._n[: len(relay), None], self._n)
            parts.append(MergedGraph(np.maximum(value[best], 0.0), relay, power[best]))
        return parts[0] if len(parts) == 1 else MergedGraph._make(map(np.concatenate, zip(*parts, strict=True)))

    def demand(self, price: float) -> Demand:
        """Eq. 21."""
        graph = self.merged_graph(price)
        pairing = best_pairing(graph.value)
        value = graph.value[self._n, pairing]
        power = np.where(value > 0.0, graph.power[self._n, pairing], 0.0)
        return Demand(pairing, graph.relay[self._n, pairing], power, float(value.sum()))

    def powers_at(self, demand: Demand, price: float) -> Floats:
        """Eq. 27."""
        a, b = self._gains(demand)
        return np.where(demand.power > 0.0, peak(a, b, price, self._model).power, 0.0)

    def recover_primal(self, demand: Demand, power: Floats) -> tuple[Allocation, float]:
        """Eq. 10."""
        a, b = self._gains(demand)
        x, y = split_power(self._model, a, b, power)
        rate = pair_rate(self._model, a * x, b * y).sum()
        return unchecked_allocation(demand.pairing, demand.relay, x, y), float(rate)

    def _gains(self, demand: Demand) -> tuple[Floats, Floats]:
        return self._a[demand.relay, self._n], self._b[demand.relay, demand.pairing]


def oam(gains: Floats, budget: float, model: int) -> Solution:
    """Solve one block of `gains` (2, K, N)."""
    return bisect(CentralSubproblem(gains, model), gains.shape[-1], budget)
