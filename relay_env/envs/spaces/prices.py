"""The action of `controls="price"`: an entry e for each battery, which stands for the price usual·√((1 + e) / (1 − e)).

So −1 makes energy free and spends all of it, 1 spends none, and 0 is about the price at which a block spends P.
"""

import numpy as np

from relay_env.link.limits import Limits
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Floats, Singles
from relay_env.solvers.dispatch import solve_within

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
