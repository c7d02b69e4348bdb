"""Small blocks with discrete rates, and every plan that they have."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from relay_env.multiuser import UserChannel
from relay_env.tables.mcs import CQI_TABLE

CQI = CQI_TABLE.rows
GAINS = st.sampled_from([0.0, 1.0, 1.0, 4.0]) | st.floats(0.01, 100)
TABLES = st.just(CQI[:6]) | st.lists(
    st.tuples(st.sampled_from([0.5, 1, 2]) | st.floats(0.01, 8), st.sampled_from([0, 3]) | st.floats(-20, 25)),
    min_size=1,
    max_size=4,
)


@st.composite
def blocks(draw):
    n_users, n_relays, size = draw(st.integers(1, 2)), draw(st.integers(1, 2)), draw(st.integers(1, 4))
    model, width = draw(st.sampled_from(["af", "af_approx", "df"])), draw(st.sampled_from([1, size, size]))

    def gains(*shape):
        count = int(np.prod(shape)) * width
        drawn = np.reshape(draw(st.lists(GAINS, min_size=count, max_size=count)), (*shape, width))
        return np.broadcast_to(drawn, (*shape, size))

    direct = gains(n_users) / 4 if model != "af" and draw(st.booleans()) else None
    weights = draw(st.lists(st.sampled_from([0.0, 1.0]) | st.floats(0.1, 3), min_size=n_users, max_size=n_users))
    return UserChannel(gains(n_relays), gains(n_users, n_relays), direct), weights, model, draw(TABLES)


def snr_of(model, x, y, direct):
    if model == "df":
        return np.maximum(direct, np.minimum(x, direct + y))
    return direct + x * y / (x + y + (1.0 if model == "af" else 1e-300))


def least_power(model, a, b, d, snr):
    """From the textbook, or with a direct link by a search over the split."""
    if d > 0:
        shares = [1.0, b / (a + b - d) if min(a, b) > d else 1.0]
        found = minimize_scalar(
            lambda t: -snr_of(model, a * t, b * (1 - t), d * t), bounds=(0, 1), options={"xatol": 1e-12}
        )
        return snr / max(snr_of(model, a * t, b * (1 - t), d * t) for t in (*shares, found.x))
    if a == 0 or b == 0:
        return np.inf
    extra = {"df": 0, "af_approx": snr, "af": np.sqrt(snr**2 + snr)}[model]
    return snr * (1 / a + 1 / b) + 2 * extra / np.sqrt(a * b)


def every_plan(channel, weights, model, table):
    """Give the weighted rate and the least power of every pairing, with every choice of users and schemes."""
    size = channel.n_subchannels
    choices = list(itertools.product(range(channel.n_users), table))
    value = np.array([0, *(weights[u] * bits / 2 for u, (bits, _) in choices)])
    power = np.zeros((size, size, len(value)))
    for n, m, (i, (u, (_, threshold))) in itertools.product(range(size), range(size), enumerate(choices, 1)):
        d = 0 if channel.direct is None else channel.direct[u, n]
        hops = zip(channel.first_hop[:, n], channel.second_hop[u, :, m], strict=True)
        power[n, m, i] = min(least_power(model, a, b, d, 10 ** (threshold / 10)) for a, b in hops)
    pairings = itertools.permutations(range(size))
    powers = np.min([sum(np.ix_(*(power[n, m] for n, m in enumerate(each)))) for each in pairings], axis=0)
    return sum(np.ix_(*[value] * size)).ravel(), powers.ravel()
