"""One pair within a region: the x ≤ 1 and y ≤ `Region.most` that maximise ln(1 + SNR) − ν_0·x − ν_k·y − fee.

The thresholds cut that box into strips, and in each the fee is constant. Without the box, the value has one local
maximum besides being off: the peak of `pricing.pair`. So the best point is off, or the peak, or lies on an edge of a
strip. Along an edge one power is held and the value is concave in the other, which `RateModel.fill` solves.
"""

from typing import NamedTuple

from relay_env.jit import formula, leaf
from relay_env.jit.vector_math import log1p
from relay_env.link.rates import fill_hop, pair_costs, pair_snr, split_power
from relay_env.link.types import Floats
from relay_env.solvers.node_limits.region import Region, fee, least_fee, n_cardinalities_of
from relay_env.solvers.pricing.block import link_loss
from relay_env.solvers.pricing.pair import pair_nats, peak_power


class Pair(NamedTuple):
    """A pair's relay, its two entries of `Region.snr`, and what its two senders pay for a whole limit."""

    relay: int
    a: float
    b: float
    source_price: float
    relay_price: float


class Use(NamedTuple):
    """A pair's powers, and its value with them."""

    value: float
    x: float
    y: float


@formula
def _filled(model: int, gain: float, price: float, other_snr: float) -> float:
    """Give the best power on one hop, with no limit."""
    return float(fill_hop(model, other_snr, gain / price) / gain) if gain > 0.0 else 0.0


@leaf
def _better(region: Region, prices: Floats, pair: Pair, x: float, y: float, best: Use) -> Use:
    """Give the better of `best` and the powers x and y."""
    nats = log1p(pair_snr(region.model, pair.a * x, pair.b * y))
    value = nats - pair.source_price * x - pair.relay_price * y - fee(region, prices, pair.relay, y)
    return Use(value, x, y) if value > best.value else best


@leaf
def _best_on_edges(region: Region, prices: Floats, pair: Pair, best: Use) -> Use:
    most = region.most[pair.relay]
    y = _filled(region.model, pair.b, pair.relay_price, pair.a)
    if 0.0 < y < most:
        best = _better(region, prices, pair, 1.0, y, best)
    for edge in range(-1, n_cardinalities_of(region)):  # The box's own edge, and then each threshold.
        y = most if edge < 0 else region.threshold[edge]
        if edge < 0 or (region.relay[edge] == pair.relay and 0.0 < y < most):
            x = min(_filled(region.model, pair.a, pair.source_price, pair.b * y), 1.0)
            best = _better(region, prices, pair, x, y, best)
    return best


@leaf
def best_use(region: Region, prices: Floats, pair: Pair) -> Use:
    """Give a pair's best powers and its value. Of `prices`, only the multipliers are read."""
    best = Use(value=-fee(region, prices, pair.relay, 0.0), x=0.0, y=0.0)
    a, b = pair.a / pair.source_price, pair.b / pair.relay_price  # At these gains, both senders pay a price of one.
    c, q = pair_costs(region.model, link_loss(a), link_loss(b))
    payment = peak_power(c, q, 1.0)
    peak_value = 0.0
    if payment > 0.0:
        peak_value = pair_nats(c, q, payment) - payment
        source_payment, relay_payment = split_power(region.model, a, b, payment)
        x, y = source_payment / pair.source_price, relay_payment / pair.relay_price
        value = peak_value - fee(region, prices, pair.relay, y)
        if x <= 1.0 and y <= region.most[pair.relay] and value > best.value:
            best = Use(value, x, y)
    if best.value >= max(peak_value, 0.0) - least_fee(region, prices, pair.relay):  # No point at all is worth more.
        return best
    return _best_on_edges(region, prices, pair, best)
