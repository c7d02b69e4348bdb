import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from relay_env import doppler_per_block, draw_channels
from relay_env.agents.classical.memory import CsiRecord
from relay_env.agents.classical.wiener import DEPTH, ModelFilter
from relay_env.channels.geometry import Geometry
from relay_env.channels.profiles import standard_taps
from relay_env.envs.scenario.definition import make_scenario
from relay_env.link.types import stack_hops
from support import USERS, make


def episodes(count, n_blocks, n_subchannels=16, n_relays=1, **options):
    """Gains (episodes, blocks, 2, K, N), for a relay at the midpoint unless told otherwise."""
    source = make_scenario({"relay_positions": [0.5], "n_subchannels": n_subchannels, **options}).make_source()
    rng = np.random.default_rng(0)
    gains = np.empty((count, n_blocks, 2, n_relays, n_subchannels))
    for episode in gains:
        source.draw(rng, episode, 0)
    return gains


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_gains_are_exponential_with_a_mean_of_eight_and_independent():
    gains = episodes(1, 20_000)[0]
    assert stats.kstest(gains[..., 5].ravel(), stats.expon(0, 8).cdf).pvalue > 0.01
    assert gains.mean(axis=-1).std() / 8 == pytest.approx(np.sqrt(1 + np.e**-2 + np.e**-4) / 1.5032, rel=0.03)
    assert abs(correlation(gains[1:], gains[:-1])) < 0.02
    assert abs(correlation(gains[:, 0], gains[:, 1])) < 0.02


@pytest.mark.parametrize(
    ("options", "delays_s", "powers", "spacing"),
    [
        ({}, np.arange(3) / 1.25e6, np.exp(-np.arange(3)), 1.25e6 / 16),
        (
            {"n_taps": 5, "tap_decay": 0.2, "tap_spacing_ns": 500},
            5e-7 * np.arange(5),
            np.exp(-0.2 * np.arange(5)),
            78125,
        ),
        (
            {"profile": "EPA", "subchannel_spacing_hz": 1e6},
            1e-9 * np.array([0, 30, 70, 90, 110, 190, 410]),
            10 ** (-np.array([0, 1, 2, 3, 8, 17.2, 20.8]) / 10),
            1e6,
        ),
    ],
)
def test_frequency_correlation(options, delays_s, powers, spacing):
    gains = episodes(1, 20_000, **options)
    for lag in (1, 3, 8):
        expected = abs((powers * np.exp(2j * np.pi * lag * spacing * delays_s)).sum() / powers.sum()) ** 2
        assert correlation(gains[..., 0], gains[..., lag]) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("profile", "spread"),
    [*((f"TDL-{name}", 100) for name in "ABCE"), ("TDL-D", 99.4), ("EPA", 43.1), ("EVA", 356.7), ("ETU", 990.9)],
)
def test_rms_delay_spreads(profile, spread):
    taps = standard_taps(profile, 100)
    assert taps.powers.sum() + taps.line_of_sight == pytest.approx(1)
    rms = np.sqrt(taps.powers @ taps.delays_ns**2 - (taps.powers @ taps.delays_ns) ** 2)
    assert rms == pytest.approx(spread, abs=0.06)


def test_a_wider_delay_spread_decorrelates_subchannels():
    narrow, wide = (episodes(1, 2000, profile="TDL-A", delay_spread_ns=spread) for spread in (30, 1000))
    assert correlation(narrow[..., 0], narrow[..., 8]) > 0.95 > 0.6 > correlation(wide[..., 0], wide[..., 8])


@pytest.mark.parametrize("doppler", [None, 0.3])
@pytest.mark.parametrize(("profile", "k_factor_db"), [("TDL-D", 13.3), ("TDL-E", 22.0)])
def test_rician_profiles(profile, k_factor_db, doppler):
    taps = standard_taps(profile, 100)
    assert 10 * np.log10(taps.line_of_sight / taps.powers[0]) == pytest.approx(k_factor_db, abs=0.05)
    gains, scattered = episodes(400, 50, 1, profile=profile, doppler=doppler), taps.powers.sum()
    assert gains.mean() == pytest.approx(8, rel=0.02)
    assert gains.var() / 64 == pytest.approx(scattered**2 + 2 * scattered * taps.line_of_sight, rel=0.05)


@pytest.mark.parametrize("doppler", [0.02, 0.2])
def test_gains_correlate_over_blocks_as_j0_squared(doppler):
    gains = episodes(1500, 60, 1, doppler=doppler)
    assert stats.kstest(gains[:, 7].ravel(), stats.expon(0, 8).cdf).pvalue > 0.01
    for lag in (1, 2, 3, 10, 30):
        assert correlation(gains[:, lag:], gains[:, :-lag]) == pytest.approx(
            j0(2 * np.pi * doppler * lag) ** 2, abs=0.025
        )


def test_no_doppler_freezes_the_channel():
    gains = episodes(1, 5, doppler=0)[0]
    np.testing.assert_allclose(gains[4], gains[0])


def test_doppler_from_speed():
    assert doppler_per_block(30, 2e9, 1e-3) == pytest.approx(0.2001, abs=1e-4)


def test_positions_and_path_loss():
    gains = episodes(1, 20_000, 1, 2, relay_positions=[0.25, (0.3, 0.4)], path_loss_exponent=2)
    np.testing.assert_allclose(gains.mean(axis=(0, 1, 4)), [[16, 4], [16 / 9, 1 / 0.65]], rtol=0.03)
    assert make(relay_positions=[0.2, 0.4, 0.6]).unwrapped.scenario.n_relays == 3


def test_relays_are_uniform_over_the_area_of_the_disc():
    first, second = Geometry(relay_centre=0.4).draw_mean_gains(np.random.default_rng(0), 5000) ** (-2 / 3)
    squared_radius = 0.6 * first + 0.4 * second - 0.24  # Stewart's theorem.
    assert stats.kstest(squared_radius / 0.01, "uniform").pvalue > 0.01


def test_shadowing_is_log_normal():
    means = Geometry(relay_radius=0, shadowing_db=6).draw_mean_gains(np.random.default_rng(0), 3000)
    assert stats.kstest(10 * np.log10(means.ravel() / 8), stats.norm(0, 6).cdf).pvalue > 0.01


@pytest.mark.parametrize("options", [{}, {"doppler": 0.1, "profile": "TDL-D"}])
def test_what_is_known_of_a_channel_does_not_change_it(options):
    plain, late = make(**options), make(**options, delay=3, history=2, estimation_error_db=-5, snr_db=0)
    plain.reset(seed=4)
    late.reset(seed=4)
    np.testing.assert_array_equal(stack_hops(plain.unwrapped.channel), stack_hops(late.unwrapped.channel))


@pytest.mark.parametrize("doppler", [None, 0.1])
def test_iid_subchannels_are_independent_rayleigh_with_the_usual_mean_and_follow_the_doppler(doppler):
    gains = episodes(1500, 3, n_subchannels=5, profile="iid", doppler=doppler)
    first_block = gains[:, 0].reshape(1500, -1)
    assert stats.kstest(first_block.ravel(), stats.expon(0, 8).cdf).pvalue > 0.01
    np.testing.assert_allclose(np.corrcoef(first_block.T), np.eye(10), atol=0.09)
    for lag in (1, 2):
        expected = 0 if doppler is None else j0(2 * np.pi * doppler * lag) ** 2
        assert correlation(gains[:, 0], gains[:, lag]) == pytest.approx(expected, abs=0.03)


def test_iid_serves_draw_channels_and_several_users_and_refuses_what_it_ignores():
    channel = draw_channels(2000, profile="iid", relay_positions=[0.25], n_subchannels=2)
    assert (channel.first_hop.mean(), channel.second_hop.mean()) == pytest.approx((4**3, (4 / 3) ** 3), rel=0.06)
    assert abs(correlation(*channel.first_hop[:, 0].T)) < 0.06
    env = make(USERS, profile="iid", n_subchannels=2000, n_users=1, n_blocks=1, user_radius=0)
    env.reset(seed=0)
    assert stats.kstest(env.unwrapped.channel.direct.ravel(), stats.expon(0, 1).cdf).pvalue > 0.01
    for name in ("n_taps", "delay_spread_ns", "subchannel_spacing_hz"):
        with pytest.raises(ValueError, match=f"{name} has no effect"):
            make(profile="iid", **{name: 2})


@pytest.mark.parametrize("n_subchannels", [4, 260])
def test_wiener_forecasts_each_independent_subchannel_from_its_own_past(n_subchannels):
    scenario = make_scenario({"profile": "iid", "doppler": 0.02, "delay": 1, "n_subchannels": n_subchannels})
    snr = np.random.default_rng(0).exponential(80, (1, 1, 2, 2, n_subchannels)).repeat(DEPTH, axis=1)
    forecast = ModelFilter(scenario)(CsiRecord(snr, snr[:, 0].mean(axis=-1, keepdims=True), np.array([1])))
    slope = np.diff(forecast) / np.diff(snr[:, 0])
    np.testing.assert_allclose(slope, j0(2 * np.pi * 0.02) ** 2, rtol=1e-5)
