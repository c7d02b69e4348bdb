import numpy as np
import pytest

from relay_env import Channel
from relay_env.link.types import stack_hops
from support import make, rayleigh


def reports(trace, **options):
    """The reported gains at each block of a trace, (blocks, history, 2, K, N)."""
    env = make(trace=trace, snr_db=0, ceiling=False, n_blocks=10**4, **options)
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(len(trace.first_hop) - 1))]
    return 10 ** np.array(seen, float).reshape(len(seen), -1, 2, trace.n_relays, trace.n_subchannels) - 1


def test_delay_and_history_show_old_blocks_newest_first():
    trace = rayleigh(0, 8, 2, 3)
    seen = reports(trace, delay=2, history=3)
    np.testing.assert_allclose(seen[6], stack_hops(trace)[[4, 3, 2]], rtol=1e-5)
    assert seen[2].any(axis=(1, 2, 3)).tolist() == [True, False, False]


def test_estimation_error_has_its_stated_power_and_stays_with_its_report():
    seen = reports(Channel(*np.full((2, 400, 2, 16), 8.0)), estimation_error_db=-20, history=2)
    assert seen[:, 0].mean() == pytest.approx(8 * 1.01, rel=3e-3)
    assert seen[:, 0].var() == pytest.approx(64 * (2 * 0.01 + 0.01**2), rel=0.04)
    np.testing.assert_array_equal(seen[1:, 1], seen[:-1, 0])


def test_reports_are_rounded_to_their_levels():
    gains = [[[0, 0.5, 2, 50, 200, 1e6]]]
    seen = reports(Channel(gains, gains), report_bits=2, report_range_db=(-10, 30))
    np.testing.assert_allclose(10 * np.log10(seen[0, 0, 0, 0]), [-5, -5, 5, 15, 25, 25], atol=1e-4)


@pytest.mark.parametrize("controls", ["all", "pairing_relay", "relay", "power"])
@pytest.mark.parametrize("more", [{}, {"energy_budget": True, "power_limits": "per_node"}])
def test_nothing_of_the_true_block_leaks(controls, more):
    """Two traces part at block 3. Under a delay of 1, the agent's view and the completed choices part at block 4."""
    first, second = stack_hops(rayleigh(0, 6, 2, 4)), stack_hops(rayleigh(1, 6, 2, 4))
    second[:3] = first[:3]
    options = {"controls": controls, "delay": 1, "history": 2, "estimation_error_db": -15, "report_bits": 6, **more}
    envs = [make(trace=Channel(gains[:, 0], gains[:, 1]), **options) for gains in (first, second)]
    observations = [env.reset(seed=0)[0] for env in envs]
    for block in range(4):
        np.testing.assert_array_equal(*observations)
        action = envs[0].action_space.sample()
        np.testing.assert_equal(*(vars(env.unwrapped.decode(action)) for env in envs))
        observations, rewards, *_ = zip(*(env.step(action) for env in envs), strict=True)
        assert block == 3 or rewards[0] == rewards[1]
    assert not np.array_equal(*observations)
