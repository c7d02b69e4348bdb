import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from relay_env import Channel, allocate_power, draw_channels, solve, sum_rate
from relay_env.solvers.numerics.assignment import assign, guess_potentials, new_matching
from support import CASES, MODELS, brute_force, channels, models, naive_sum_rate, rayleigh, spent

snrs = st.integers(-30, 60)


def test_the_solved_cases():
    assert len(CASES) == 84
    for case in CASES:
        channel = Channel(case["first_hop"], case["second_hop"])
        found = solve(channel, case["power"], case["model"])
        assert naive_sum_rate(channel, found.allocation, case["model"]) == pytest.approx(case["optimum"], rel=2e-6)
        assert found.bound >= case["optimum"]
        assert found.gap <= 1e-6


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("power", [0.05, 3.0])
def test_against_a_general_optimiser(model, power):
    channel = rayleigh(1, 2, 3)
    found, best = solve(channel, power, model), brute_force(channel, [power], model)
    assert found.bound >= best
    assert found.sum_rate == pytest.approx(best, rel=1e-5)


@given(channels(4, 12), models, snrs)
def test_it_spends_the_budget_closes_the_gap_and_brackets_oam(channel, model, snr):
    power = channel.n_subchannels * 10 ** (snr / 10)
    found, plain = solve(channel, power, model), solve(channel, power, model, "oam")
    assert spent(found.allocation) == pytest.approx(power)
    assert sum_rate(channel, found.allocation, model) == pytest.approx(found.sum_rate, rel=1e-12)
    assert 0 <= found.gap <= 1e-6
    assert plain.sum_rate <= found.bound
    assert found.sum_rate <= plain.bound


@given(channels(), models, snrs, st.sampled_from([1e-15, 1e15]))
def test_only_gain_times_power_matters(channel, model, snr, scale):
    power, scaled = 10 ** (snr / 10), Channel(channel.first_hop * scale, channel.second_hop * scale)
    expected = solve(channel, power, model).sum_rate
    assert solve(scaled, power / scale, model).sum_rate == pytest.approx(expected, rel=2e-6, abs=0)


@given(channels(), snrs)
def test_more_power_more_relays_and_a_kinder_model_never_hurt(channel, snr):
    power = 10 ** (snr / 10)
    rate = solve(channel, power).sum_rate
    assert solve(Channel(channel.first_hop[:1], channel.second_hop[:1]), power).sum_rate <= solve(channel, power).bound
    assert rate <= solve(channel, 1.01 * power).bound
    assert rate <= solve(channel, power, "af_approx").bound <= solve(channel, power, "df").bound * (1 + 1e-6)


def test_theorem_2():
    assert solve(rayleigh(2, 2, 16), 1e8).price == pytest.approx(16 / (2e8 * np.log(2)), rel=1e-5)


@pytest.mark.parametrize(("radius", "snr", "mean"), [(0, 10, 2.171), (0, 0, 0.794), (0.1, 10, 2.159), (0.1, 0, 0.787)])
def test_the_mean_optimum_of_the_papers_scenario(radius, snr, mean):
    """The means are from 100,000 blocks drawn by a separate program. Spreading the relays costs about 0.01."""
    found = solve(draw_channels(20_000, 0, relay_radius=radius), 16 * 10 ** (snr / 10))
    assert found.sum_rate.mean() / 16 == pytest.approx(mean, abs=0.006)
    assert found.gap.max() <= 1e-6


@pytest.mark.parametrize("snr", [-25, -15, -5, 10])
def test_flat_and_nearly_flat_channels_close(snr):
    for channel in (draw_channels(10, 0, n_relays=4, n_subchannels=64, n_taps=1), draw_channels(10, 0, profile="EPA")):
        assert solve(channel, channel.n_subchannels * 10 ** (snr / 10)).gap.max() <= 1e-6


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("power", [1e-8, 1e-16, 1e-30])
def test_rounding_does_not_hide_the_best_pair_at_a_vanishing_snr(model, power):
    channel = rayleigh(0, 20, 2, 4)
    each_pair = Channel(
        *(
            hop[..., None, None]
            for hop in np.broadcast_arrays(channel.first_hop[..., None], channel.second_hop[..., None, :])
        )
    )
    best = solve(each_pair, power, model).sum_rate.max(axis=(1, 2, 3))
    found = solve(channel, power, model)
    assert (found.bound >= best).all()
    np.testing.assert_allclose(found.sum_rate, best, rtol=2e-6)


def test_many_equal_pairs_that_switch_on_at_one_price():
    tied = Channel(*np.random.default_rng(0).integers(0, 3, (2, 5, 8, 32)))
    assert solve(tied, 10.0).gap.max() < 1e-3


def test_a_large_block_agrees_with_oam():
    channel = draw_channels(1, 0, n_relays=8, n_subchannels=150)
    assert solve(channel, 300.0).sum_rate == pytest.approx(solve(channel, 300.0, method="oam").sum_rate, rel=2e-6)


def test_the_node_limit_leaves_a_true_gap():
    channel = rayleigh(3, 50, 2, 16)
    stopped, full = solve(channel, 0.05, max_nodes=1), solve(channel, 0.05)
    assert stopped.gap.max() > 1e-3
    assert (stopped.bound >= full.sum_rate).all()


def test_batches_and_threads_change_nothing():
    channel, power = rayleigh(4, 5, 7, 2, 8), np.geomspace(0.01, 100, 7)
    whole, threaded = solve(channel, power), solve(channel, power, threads=3)
    assert whole.allocation.pairing.shape == (5, 7, 8)
    np.testing.assert_array_equal(whole.allocation.source_power, threaded.allocation.source_power)
    assert whole.bound[3, 2] == solve(channel[3, 2], power[2]).bound


@pytest.mark.parametrize("method", ["oracle", "oam", "oas", "doam", "esm"])
@pytest.mark.parametrize("model", MODELS)
def test_nothing_to_earn_is_ordinary_input(method, model):
    for channel, power in ((Channel([[0, 0]], [[0, 0]]), 1), (Channel([[1, 2]], [[0, 0]]), 1), (rayleigh(0, 1, 2), 0)):
        found = solve(channel, power, model, method)
        assert (found.sum_rate, found.bound, found.gap) == (0, 0, 0)
        assert spent(found.allocation) == pytest.approx(power)


@given(channels(1, 10), models, snrs)
def test_allocate_power_on_sorted_hops_is_the_single_relay_optimum(channel, model, snr):
    power, pairing = 10 ** (snr / 10), np.empty(channel.n_subchannels, int)
    pairing[channel.first_hop[0].argsort()] = channel.second_hop[0].argsort()
    found = allocate_power(channel, pairing, np.zeros_like(pairing), power, model)
    np.testing.assert_array_equal(found.allocation.pairing, pairing)
    assert naive_sum_rate(channel, found.allocation, model) == pytest.approx(found.sum_rate, abs=1e-12)
    assert found.bound >= solve(channel, power, model, "oas").sum_rate


@pytest.mark.parametrize("size", [1, 7, 40])
def test_the_assignment_against_scipy(size):
    for weights in (np.random.default_rng(size).random((size, size)), np.outer(*2 * [np.arange(size) % 5.0])):
        guess_potentials(weights, matching := new_matching(size), 0.0)
        assign(weights, matching, size, 0.0)
        best = weights[linear_sum_assignment(weights, maximize=True)].sum()
        assert weights[np.arange(size), matching.column_of].sum() == pytest.approx(best)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"power": -1.0}, "negative"),
        ({"power": float("nan")}, "NaN"),
        ({"power": [1, 2]}, "shape"),
        ({"power": 1e70}, "above"),
        ({"power": 1, "model": "aff"}, "Did you mean 'af'"),
        ({"power": 1, "method": "oas"}, "one relay"),
        ({"power": 1, "method": "esm"}, "oracle"),
        ({"power": 1, "threads": 0}, "threads"),
    ],
)
def test_bad_requests_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(rayleigh(0, 2, 16), **options)


@pytest.mark.parametrize("method", ["oracle", "oam"])
@pytest.mark.parametrize(
    ("gains", "power", "expected"),
    [
        (  # From pyphysim's tests.
            np.array([1.90, 1.76, 1.76, 1.35, 1.35, 0.733, 0.733, 0.100]) ** 2 / 0.181,
            8,
            [1.24120211, *[1.23290828] * 2, *[1.19202648] * 2, *[0.95446418] * 2, 0],
        ),
        (1 / np.array([0.8, 1, 1.2]), 1, [8 / 15, 1 / 3, 2 / 15]),  # Boyd and Vandenberghe's example 5.2.
    ],
)
def test_water_filling_is_decode_and_forward_with_equal_hops(gains, power, expected, method):
    allocation = solve(Channel([2 * gains], [2 * gains]), power, "df", method).allocation
    np.testing.assert_allclose(allocation.source_power + allocation.relay_power, expected, atol=1e-6)
