"""The action of `controls="price"`: an entry e for each battery, which stands for the price usual·√((1 + e) / (1 − e)).

So −1 makes energy free and spends all of it, 1 spends none, and 0 is about the price at which a block spends P.
"""

import numpy as np

from relay_env.link.limits import Limits, usage_of
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Flags, Floats, Singles
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.priced_energy import solve_at_prices

_OVERSHOOT = 2.0  # Beyond this many times a limit, spending nothing is nearer to it.
_RAISE, _MOST_RAISES = 1.25, 60
_LEAST_SHARE = 1e-3  # Of the highest price. One of zero would spend all that is left.

# The end-to-end gain of a pair that is worth using, with relays at the midpoint. It is fixed, so that an action means
# the same price on every channel.
_USUAL_GAIN = 4.0


def usual_price(power_per_subchannel: float) -> float:
    """Give the marginal rate of a usual pair at the power P/N, in bit/s/Hz for one unit of power."""
    return RATE_PER_NAT * _USUAL_GAIN / (1 + _USUAL_GAIN * power_per_subchannel)


def read_prices(entries: Singles, usual: float) -> Floats:
    """Give the prices that entries stand for."""
    entry = entries.astype(np.float64).clip(-1, 1)
    with np.errstate(divide="ignore"):
        return np.asarray(usual * np.sqrt((1 + entry) / (1 - entry)))


def write_prices(prices: Floats, usual: float) -> Singles:
    """Undo `read_prices`."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.tanh(np.log(prices / usual)), np.float32)


def prices_that_spend(gains: Floats, limits: Limits, model: int) -> Floats:
    """Give the prices (B, L) at which blocks ask for `limits`: their Lagrange multipliers, or infinity for none."""
    return np.where(limits.power > 0, solve_within(gains, limits, model).price, np.inf)


def without_overshoot(prices: Floats, gains: Floats, limits: Limits, level: Limits, model: int) -> Floats:
    """Raise those of these multipliers (B, L) at which a block would take far more of `level` than its `limits`.

    Under "af" the rate is convex in a small power, so a small limit's multiplier is low. A slack limit's is zero.
    """

    def take_too_much(trial: Floats) -> Flags:
        bought = solve_at_prices(gains, trial, level, model).allocation
        return np.asarray(usage_of(bought, level).power > _OVERSHOOT * limits.power)

    least = _LEAST_SHARE * np.where(np.isfinite(prices), prices, 0.0).max(axis=1, keepdims=True)
    prices = np.where(_OVERSHOOT * limits.power < level.power, np.maximum(prices, least), prices)
    for _ in range(_MOST_RAISES):
        if not (too_much := take_too_much(prices)).any():
            break
        prices = np.where(too_much, _RAISE * prices, prices)
    return prices
