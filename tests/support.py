"""What several test files share, written without the package's own formulas."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.optimize import minimize

from relay_env import Channel
from relay_env.support.extras import is_installed

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"
TRACES = ROOT.parent / "shared" / "data" / "traces"
CASES = json.loads((DATA / "solved_cases.json").read_text())
MODELS = ("af", "af_approx", "df")
IDS = ("RelayOFDM-v0", "RelayOFDMDelayed-v0", "RelayOFDMBudget-v0", "RelayOFDMPerNode-v0", "RelayOFDMHarvest-v0")
HARVEST, USERS = IDS[4], "RelayOFDMUsers-v0"
ADAPTIVE = "RelayOFDMAdaptive-v0"

needs_train = pytest.mark.skipif(not is_installed("stable_baselines3"), reason="needs the train extra")
needs_traces = pytest.mark.skipif(not TRACES.is_dir(), reason="the measured traces are not part of the repository")
untrained = pytest.mark.filterwarnings("ignore:The policy plays outside its training")
# The hindsight bound on a few small blocks has a notable gap.
short_harvest = pytest.mark.filterwarnings("ignore:The ceiling of RelayOFDM(Harvest|Users)-v0")
seeds = st.integers(0, 2**32 - 1)
models = st.sampled_from(MODELS)


class Given:
    """A harvest that is exactly these arrivals. A trace would be scaled."""

    def __init__(self, arrivals):
        self.arrivals = arrivals

    def draw(self, rng, n_blocks, n_batteries):
        return self.arrivals

    def __repr__(self):
        return "given"


def make(env_id=IDS[0], **options):
    return gymnasium.make(f"relay_env:{env_id}", **options)


def rayleigh(seed, *shape):
    return Channel(*np.random.default_rng(seed).exponential(8, (2, *shape)))


@st.composite
def channels(draw, most_relays=3, most_subchannels=6):
    """Small blocks: fading, widely spread, with zeros, or with ties."""
    shape = (2, draw(st.integers(1, most_relays)), draw(st.integers(1, most_subchannels)))
    rng = np.random.default_rng(draw(seeds))
    kinds = {
        "fading": rng.exponential(8, shape),
        "spread": 10 ** rng.uniform(-4, 4, shape),
        "holes": rng.exponential(8, shape) * (rng.random(shape) < 0.6),
        "ties": rng.integers(1, 3, shape).astype(float),
    }
    return Channel(*kinds[draw(st.sampled_from(sorted(kinds)))])


def naive_rates(a, b, x, y, model):
    first, second = a * x, b * y
    if model == "df":
        return 0.5 * np.log2(1 + np.minimum(first, second))
    total = first + second + (model == "af")
    return 0.5 * np.log2(1 + first * second / np.where(total > 0, total, 1))


def naive_sum_rate(channel, allocation, model):
    pairs = zip(allocation.pairing, allocation.relay, allocation.source_power, allocation.relay_power, strict=True)
    hops = channel.first_hop, channel.second_hop
    return sum(naive_rates(hops[0][k, n], hops[1][k, m], x, y, model) for n, (m, k, x, y) in enumerate(pairs))


def naive_user_rates(channel, allocation, model):
    rates = np.zeros(channel.n_users)
    fields = allocation.pairing, allocation.relay, allocation.user, allocation.source_power, allocation.relay_power
    for n, (m, k, u, x, y) in enumerate(zip(*fields, strict=True)):
        first, second = channel.first_hop[k, n] * x, channel.second_hop[u, k, m] * y
        direct = 0 if channel.direct is None else channel.direct[u, n] * x
        relayed = first * second / (first + second + (model == "af") or 1)
        rates[u] += 0.5 * np.log2(1 + (max(direct, min(first, direct + second)) if model == "df" else direct + relayed))
    return rates


def brute_force(channel, limits, model, prices=None, pairs=None):
    """List every pairing, relay and set of pairs that are on, and climb to the best powers of each with SLSQP.

    The result is less `prices` times each limit's power. With `pairs`, only that allocation's pairs are listed.
    """
    size, limits, best = channel.n_subchannels, np.asarray(limits, float), 0.0
    for count in range(1, size + 1):
        firsts, seconds = itertools.combinations(range(size), count), itertools.permutations(range(size), count)
        for n, m, k in itertools.product(firsts, seconds, itertools.product(range(channel.n_relays), repeat=count)):
            if pairs is not None and (m, k) != (tuple(pairs.pairing[list(n)]), tuple(pairs.relay[list(n)])):
                continue
            payer = np.array([0] * count + [(relay + 1) % limits.size for relay in k])
            gains = np.concatenate((channel.first_hop[k, n], channel.second_hop[k, m])) * limits[payer]
            costs = np.zeros(payer.size) if prices is None else (prices * limits)[payer]
            best = max(best, _climb(gains, payer == np.arange(limits.size)[:, None], costs, model))
    return best


def _climb(gains, pays, costs, model):
    count = gains.size // 2
    start = 1 / (pays.sum(axis=1) @ pays)
    # Under df each pair's SNR is the variable, which keeps the objective smooth.
    shares = (lambda v: np.tile(v * np.minimum(*gains.reshape(2, -1)), 2) / gains) if model == "df" else (lambda v: v)
    start = np.full(count, 0.5 / count) if model == "df" else start

    def rate(v):
        return naive_rates(*gains.reshape(2, -1), *shares(v).reshape(2, -1), model).sum()

    def profit(v):
        return rate(v) - costs @ shares(v)

    scale, within = rate(start), {"type": "ineq", "fun": lambda v: 1 - pays @ shares(v)}
    options = {"bounds": [(0, 1)] * start.size, "constraints": within, "options": {"ftol": 1e-12}}
    found = minimize(lambda v: -profit(v.clip(0)) / scale, start, method="SLSQP", **options).x.clip(0)
    return profit(found / max((pays @ shares(found)).max(), 1))


def spent(allocation):
    return allocation.source_power.sum(axis=-1) + allocation.relay_power.sum(axis=-1)


def spent_by_node(allocation, n_relays):
    return np.array([allocation.source_power.sum(), *np.bincount(allocation.relay, allocation.relay_power, n_relays)])


def play(env, agent, seed=0):
    """Give the infos of one episode."""
    observation, infos, truncated = env.reset(seed=seed)[0], [], False
    while not truncated:
        observation, _, _, truncated, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    return infos


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
