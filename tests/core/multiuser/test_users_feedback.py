"""The CSI and the shadowing of several users, against theory."""

import gymnasium
import numpy as np
import pytest
from scipy import stats

from support import USERS

SIZES = {"n_users": 3, "n_relays": 2, "n_subchannels": 4}
N_LINKS = 2 + 3 * 2 + 3


def gains_and_csi(n_envs, n_blocks, **options):
    """Give the true gains, (blocks, envs, links, N), and the CSI, (blocks, envs, history, links, N)."""
    envs = gymnasium.make_vec(USERS, n_envs, traffic=None, ceiling=False, n_blocks=n_blocks, **SIZES, **options)
    observations, _ = envs.reset(seed=0)
    gains, csi = [], []
    for _ in range(n_blocks):
        channel = envs.channel
        hops = channel.first_hop, channel.second_hop.reshape(n_envs, -1, 4), channel.direct
        gains.append(np.concatenate(hops, axis=1))
        csi.append(10 ** observations.astype(float).reshape(n_envs, -1, N_LINKS, 4) - 1)
        observations, *_ = envs.step(np.zeros(envs.action_space.shape))
    return np.array(gains), np.array(csi)


def test_the_history_holds_late_blocks_with_the_newest_first():
    gains, csi = gains_and_csi(2, 8, delay=2, history=3, doppler=None)
    for age in range(3):
        np.testing.assert_allclose(csi[7, :, age], gains[7 - 2 - age], rtol=1e-5)


def test_the_estimation_error_has_its_stated_power_on_every_link():
    """For an error of power e, |h + error|² has the mean |h|² + e and the variance 2e|h|² + e²."""
    gains, csi = gains_and_csi(500, 4, estimation_error_db=-10, doppler=0)
    error_power = 0.1 * gains.mean(axis=-1, keepdims=True)
    standardised = (csi[:, :, 0] - gains - error_power) / np.sqrt(2 * error_power * gains + error_power**2)
    np.testing.assert_allclose(standardised.mean(axis=(0, 1, 3)), 0, atol=0.05)
    np.testing.assert_allclose(standardised.var(axis=(0, 1, 3)), 1, atol=0.08)


def test_each_report_is_the_level_nearest_to_the_gain():
    gains, csi = gains_and_csi(20, 3, report_bits=2, report_range_db=(-10, 30))
    levels_db = np.array([-5, 5, 15, 25])
    nearest = levels_db[abs(10 * np.log10(gains)[..., None] - levels_db).argmin(axis=-1)]
    np.testing.assert_allclose(10 * np.log10(csi[:, :, 0]), nearest, atol=1e-4)


def test_shadowing_is_log_normal_fixed_for_an_episode_and_independent_between_links():
    plain, shadowed = (gains_and_csi(600, 2, shadowing_db=db)[0] for db in (0, 6))
    shadowing_db = 10 * np.log10(shadowed / plain)
    by_link = shadowing_db[0, :, :, 0]
    np.testing.assert_allclose(shadowing_db, np.broadcast_to(by_link[:, :, None], shadowing_db.shape), atol=1e-9)
    assert stats.kstest(by_link.ravel(), stats.norm(0, 6).cdf).pvalue > 0.01
    assert np.corrcoef(by_link.T) == pytest.approx(np.eye(N_LINKS), abs=0.15)
