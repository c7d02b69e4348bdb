"""One pair with a direct link. The user hears the source with the gain d, and combines both copies by maximal ratio.

With X = a·x and Y = b·y the SNR is max(d·x, min(X, d·x + Y)) under "df", and d·x plus the relayed SNR under the other
models. Under "df" and "af_approx" the best SNR is a gain times the pair's power p = x + y (Hajiaghayi, Dong and Liang,
arXiv:1102.5314). Where that gain is d, the relay is silent.
"""

import math

from relay_env.jit import formula, kernel
from relay_env.jit.vector_math import fill, log1p
from relay_env.link.rates import RATE_PER_NAT, model_code, pair_snr
from relay_env.link.types import Floats, Integers

_DF = model_code("df")
_TINY = 1e-300


@formula
def _df_gain(a: float, b: float, d: float) -> float:
    return max(a * (b / (a + max(b - d, 0.0) + _TINY)) if (a > d) & (b > d) else 0.0, d)


@formula
def _af_gain(a: float, b: float, d: float) -> float:
    root = math.sqrt(a * max(b - d, 0.0) + b * d)
    return max(b * ((root + d) / (root + b + _TINY)) ** 2 if b > d else 0.0, d)


@formula
def best_gain(model: int, a: float, b: float, d: float) -> float:
    """Give the best SNR for each unit of a pair's power, under "df" or "af_approx"."""
    return _df_gain(a, b, d) if model == _DF else _af_gain(a, b, d)


@formula
def source_share(model: int, a: float, b: float, d: float) -> float:
    """Give the share x / p with which a pair has its `best_gain`."""
    if b <= d or a <= (d if model == _DF else 0.0):
        return 1.0
    if model == _DF:
        return b / (a + (b - d))
    root = math.sqrt(a * (b - d) + b * d)
    return min(b * (root + d) / (root * (root + b) + _TINY), 1.0)


@formula
def combined_snr(model: int, first_snr: float, second_snr: float, direct_snr: float) -> float:
    """Give the SNR from X, Y and d·x."""
    if model == _DF:
        return max(direct_snr, min(first_snr, direct_snr + second_snr))
    return float(direct_snr + pair_snr(model, first_snr, second_snr))


@formula
def second_hop_link(n_relays: int, user: int, relay: int) -> int:
    """Give a link's place in the layout of `links.UserLinks`."""
    return n_relays * (1 + user) + relay


@formula
def direct_link(n_relays: int, n_users: int, user: int) -> int:
    """Give the place of a user's direct link in that layout."""
    return n_relays * (1 + n_users) + user


@kernel
def write_rates(
    gains: Floats,
    n_relays: int,
    model: int,
    rates: Floats,
    pairing: Integers,
    relay: Integers,
    source_power: Floats,
    relay_power: Floats,
    user: Integers,
) -> None:
    """Write each user's rate (B, U) in bit/s/Hz, for `gains` (B, links, N) and the fields of `user_types.Pairs`."""
    for i in range(len(gains)):
        fill(rates[i], 0.0)
        for n in range(gains.shape[2]):
            u, k, x = user[i, n], relay[i, n], source_power[i, n]
            second_snr = gains[i, second_hop_link(n_relays, u, k), pairing[i, n]] * relay_power[i, n]
            direct_snr = gains[i, direct_link(n_relays, rates.shape[1], u), n] * x
            rates[i, u] += RATE_PER_NAT * log1p(combined_snr(model, gains[i, k, n] * x, second_snr, direct_snr))
