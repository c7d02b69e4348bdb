"""The oracle under per-node limits, and its parts, against brute force, grids and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from relay_env import Channel, NodePower, draw_channels, solve
from relay_env.agents import make_agent
from relay_env.link.rates import RATE_PER_NAT, model_code
from relay_env.solvers.bounds import AT_LEAST, AT_MOST
from relay_env.solvers.node_limits.pair import Pair, best_use
from relay_env.solvers.node_limits.region import new_region, open_up
from relay_env.solvers.numerics.quadratic import new_quadratic, optimise
from support import (
    IDS,
    MODELS,
    brute_force,
    channels,
    make,
    models,
    naive_rates,
    naive_sum_rate,
    play,
    rayleigh,
    seeds,
    spent_by_node,
)


def even_limits(snr_db, n_relays, size):
    power = size * 10 ** (snr_db / 10)
    return NodePower(power / 2, power / 2 / n_relays)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("seed", "shape", "power"),
    [(0, (2, 2), 0.3), (1, (2, 3), 3), (2, (3, 2), 30), (3, (1, 3), 1), (4, (2, 2), 3e-3), (5, (3, 2), 0.1)],
)
def test_it_agrees_with_brute_force(model, seed, shape, power):
    channel, limits = rayleigh(seed, *shape), power * np.random.default_rng(seed).dirichlet([3] * (shape[0] + 1))
    found, best = solve(channel, NodePower(limits[0], limits[1:]), model), brute_force(channel, limits, model)
    assert found.sum_rate == pytest.approx(best, rel=1e-5)
    assert found.bound >= best
    assert found.gap < 1e-5


@given(channels(), models, st.integers(-30, 60), seeds)
def test_it_keeps_every_limit_and_never_beats_pooling(channel, model, snr, seed):
    rng, count = np.random.default_rng(seed), channel.n_relays + 1
    limits = 10 ** (snr / 10) * rng.random(count) * (rng.random(count) < 0.85)
    found = solve(channel, NodePower(limits[0], limits[1:]), model)
    assert (spent_by_node(found.allocation, channel.n_relays) <= limits * (1 + 1e-12)).all()
    assert naive_sum_rate(channel, found.allocation, model) == pytest.approx(found.sum_rate, abs=1e-12)
    assert found.sum_rate <= found.bound <= solve(channel, limits.sum(), model).bound
    assert found.price.shape == (count,)
    assert np.isfinite(found.price).all()


@given(channels(), models, st.integers(-20, 40))
def test_limits_set_to_what_the_shared_optimum_spends_cost_nothing(channel, model, snr):
    shared = solve(channel, 10 ** (snr / 10), model)
    limits = spent_by_node(shared.allocation, channel.n_relays)
    found = solve(channel, NodePower(limits[0], limits[1:]), model)
    assert found.bound >= shared.sum_rate
    assert found.sum_rate == pytest.approx(shared.sum_rate, rel=1e-3)


@pytest.mark.parametrize("snr_db", [-30, -20, -10, 0, 10, 60])
@pytest.mark.parametrize(("n_relays", "size", "count"), [(2, 16, 60), (4, 64, 5)])
def test_the_gap_is_narrow_at_every_snr(snr_db, n_relays, size, count):
    channel = draw_channels(count, 3, n_relays=n_relays, n_subchannels=size)
    gap = solve(channel, even_limits(snr_db, n_relays, size)).gap
    assert gap.mean() < (1e-5 if n_relays == 2 else 1.5e-4)  # About twice the means in docs/speed.md.
    assert gap.max() < 6e-4


def test_on_equal_gains_at_a_low_snr_one_pair_gets_all_the_power():
    found = solve(Channel(np.ones((1, 4)), np.ones((1, 4))), NodePower(0.1, 0.1))
    assert found.sum_rate == pytest.approx(0.5 * np.log2(1 + 0.01 / 1.2), rel=1e-9)
    assert found.gap < 1e-5


@pytest.mark.parametrize("size", [2, 5, 16])
@pytest.mark.parametrize("snr_db", [-25, -12, -6, -1])
def test_one_relay_on_flat_gains_splits_its_power_among_the_best_number_of_pairs(size, snr_db):
    limits, counts = even_limits(snr_db, 1, size), np.arange(1, size + 1)
    best = max(counts * naive_rates(2.3, 6.8, limits.source / counts, limits.relays / counts, "af"))
    found = solve(Channel(np.full((1, size), 2.3), np.full((1, size), 6.8)), limits)
    assert found.bound >= found.sum_rate >= best * (1 - 1e-6)
    assert found.gap < 2e-3


@settings(max_examples=200)
@given(
    st.integers(1, 4), st.integers(1, 16), st.floats(-30, 0), models, st.sampled_from(["flat", "two", "both"]), seeds
)
def test_the_gap_is_narrow_on_flat_and_two_valued_gains(n_relays, size, snr_db, model, kind, seed):
    rng = np.random.default_rng(seed)
    shape = (2, n_relays, size if kind == "two" else 1)
    gains = rng.exponential(8, shape) if kind == "flat" else rng.choice(rng.exponential(8, 2), shape)
    assert solve(Channel(*(gains * np.ones(size))), even_limits(snr_db, n_relays, size), model).gap < 3e-3


@pytest.mark.parametrize(
    "options", [{"n_taps": 1}, {"trace": Channel(*np.random.default_rng(0).choice([1, 8], (2, 8, 2, 16)))}]
)
@pytest.mark.parametrize("snr_db", [-20, -10])
def test_no_heuristic_beats_the_oracle_on_flat_or_tied_gains(options, snr_db):
    env = make(IDS[3], snr_db=snr_db, n_blocks=8, ceiling=False, **options)

    def rates(name):
        return np.array([info["spectral_efficiency"] for info in play(env, make_agent(name, env))])

    best = rates("oracle")
    for name in ("oam", "alternating", "greedy", "equal-power", "ordered", "best-relay", "eos", "local"):
        assert (rates(name) <= best * (1 + 2e-6)).all(), name


@pytest.mark.parametrize("power", [1e-30, 1e-12, 1e-5])
def test_at_a_vanishing_snr_af_puts_all_power_on_the_best_pair(power):
    channel = rayleigh(0, 3, 5)
    best = (channel.first_hop.max(axis=1) * channel.second_hop.max(axis=1)).max()
    found = solve(channel, NodePower(power, power))
    assert found.sum_rate == pytest.approx(RATE_PER_NAT * best * power**2, rel=1e-3, abs=0)
    assert found.gap < 1e-5


@pytest.mark.parametrize("model", MODELS)
def test_a_huge_snr_and_limits_far_apart(model):
    for limits in (NodePower(1e55, 1e55), NodePower(1e-9, [1e9, 1]), NodePower(1e9, [1e-9, 1e3])):
        assert solve(rayleigh(1, 2, 6), limits, model).gap < 1e-3


def test_as_many_relays_as_subchannels():
    channel = draw_channels(2, 0, n_relays=16, n_subchannels=16)
    assert solve(channel, even_limits(10, 16, 16), "df").gap.max() < 2e-3


def test_a_block_gets_the_same_answer_alone_in_a_batch_and_on_threads():
    channel, limits = draw_channels(20, 0), even_limits(-5, 2, 16)
    together = solve(channel, limits, threads=2)
    alone = [solve(channel[i], limits) for i in range(len(channel))]
    assert together.bound.tolist() == [each.bound for each in alone]
    assert together.allocation.relay_power.tolist() == [each.allocation.relay_power.tolist() for each in alone]


@pytest.mark.parametrize("snr_db", [-30, 10])
def test_a_price_is_the_worth_of_a_little_more_of_its_limit(snr_db):
    channel = Channel([[9, 2, 4], [1, 7, 3]], [[3, 8, 1], [6, 2, 5]])
    limits = 10 ** (snr_db / 10) * np.array([3.0, 2.0, 1.0])
    found = solve(channel, NodePower(limits[0], limits[1:]))
    for j, more in enumerate(limits * (1 + 0.01 * np.eye(3))):
        gained = solve(channel, NodePower(more[0], more[1:])).sum_rate - found.sum_rate
        assert 0.01 * limits[j] * found.price[j] == pytest.approx(gained, abs=5e-4 * found.sum_rate)


@given(models, seeds)
def test_no_point_of_a_grid_beats_a_pairs_best_use(model, seed):
    rng = np.random.default_rng(seed)
    a, b, source_price, relay_price = 10 ** rng.uniform(-1, 2, 4) * [1, 1, 0.02, 0.02]
    region = new_region(1, 1, model_code(model), paired=False, cost=np.zeros(4))
    open_up(region, np.ones((2, 1, 1)))
    region.most[0] = rng.uniform(0.5, 1)
    region.n_cardinalities[()] = 2
    region.threshold[:2], region.side[:2] = rng.uniform(0, 0.5, 2), (AT_MOST, AT_LEAST)
    prices = np.array([source_price, relay_price, *rng.uniform(0, 0.3, 2)])

    def value(x, y):
        fee = prices[2] * (y > region.threshold[0]) - prices[3] * (y >= region.threshold[1])
        return naive_rates(a, b, x, y, model) / RATE_PER_NAT - source_price * x - relay_price * y - fee

    use = best_use(region, prices, Pair(0, a, b, source_price, relay_price))
    assert use.value == pytest.approx(value(use.x, use.y), abs=1e-9)
    assert use.value >= value(*np.meshgrid(np.linspace(0, 1, 150), np.linspace(0, region.most[0], 150))).max() - 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_the_quadratic_programme_agrees_with_scipy(seed):
    rng, first_blended = np.random.default_rng(seed), 3
    programme = new_quadratic(9, 3, first_blended)
    programme.vectors[:], programme.cost[:] = rng.normal(size=(9, 3)), rng.random(9)

    def objective(z):
        return 0.5 * np.sum((z @ programme.vectors) ** 2) + z @ programme.cost

    blends = {"type": "eq", "fun": lambda z: z[first_blended:].sum() - 1}
    best = minimize(objective, np.full(9, 1 / 6), bounds=[(0, None)] * 9, constraints=blends, tol=1e-12)
    optimise(programme, 3)
    assert programme.z.min() >= 0
    assert programme.z[first_blended:].sum() == pytest.approx(1)
    assert objective(programme.z) == pytest.approx(best.fun, abs=1e-8)


def test_only_the_oracle_takes_separate_limits():
    with pytest.raises(ValueError, match="oracle"):
        solve(rayleigh(0, 2, 4), NodePower(1, 1), method="oam")
    with pytest.raises(ValueError, match=r"NodePower\.relays has shape"):
        solve(rayleigh(0, 2, 4), NodePower(1, [1, 1, 1]))
