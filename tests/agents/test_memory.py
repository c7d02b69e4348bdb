"""The linear filter against least squares, and every agent with a memory in batches, across resets and in time."""

import gymnasium
import numpy as np
import pytest

from relay_env import Channel
from relay_env.agents import make_agent
from relay_env.agents.classical.wiener import GainTracker
from relay_env.envs.spaces.observations import read_observations
from relay_env.support.extras import is_installed
from support import HARVEST, IDS, make, untrained

NETWORKS = ["learned", "hybrid"] * is_installed("torch")
CASES = [
    *((name, IDS[1], {}) for name in ("wiener", *NETWORKS)),
    *((name, HARVEST, {"delay": 1, "n_relays": 2}) for name in ("paced", "fixed-fraction", *NETWORKS)),
    ("wiener", IDS[1], {"history": 1}),
]


def forecasts(count, **options):
    """Give each block's forecast, newest CSI and true gains, (blocks, count, 2, K, N), in units of P/N."""
    envs = gymnasium.make_vec(IDS[1], count, ceiling=False, **options).unwrapped
    scenario, (observations, _) = envs.scenario, envs.reset(seed=0)
    track, rows = GainTracker(scenario), []
    for _ in range(scenario.n_blocks):
        observed = read_observations(scenario.layout, observations)
        rows.append((track(observed), observed.newest_snr, envs._simulation.true_gains()))
        observations, *_ = envs.step(np.zeros(envs.action_space.shape))
    return np.moveaxis(np.array(rows), 1, 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"doppler": 0.05, "delay": 3, "estimation_error_db": -5},
        {"profile": "ETU", "report_bits": 4},
        {"profile": "TDL-D"},
        {"doppler": None},
    ],
    ids=str,
)
def test_no_filter_fitted_to_the_truth_does_better(options):
    forecast, csi, truth = forecasts(40, n_subchannels=6, relay_positions=[0.5], n_blocks=60, **options)
    lags = np.concatenate([csi[16 - lag : 60 - lag] for lag in range(16)], axis=-1).reshape(-1, 16 * 6)
    regressors, target = np.column_stack((lags, np.ones(len(lags)))), truth[16:].reshape(-1, 6)
    fitted, held_out = slice(None, None, 2), slice(1, None, 2)  # The two hops, which fade independently.
    weights, *_ = np.linalg.lstsq(regressors[fitted], target[fitted])
    least_squares = ((regressors @ weights - target)[held_out] ** 2).mean()
    assert ((forecast[16:].reshape(-1, 6) - target)[held_out] ** 2).mean() <= 1.02 * least_squares


def test_a_band_wider_than_the_sketch_keeps_its_modes():
    narrow, wide = (forecasts(2, n_subchannels=size, n_blocks=8, estimation_error_db=None)[0] for size in (10, 300))
    np.testing.assert_allclose(wide[..., ::30], narrow, atol=0.1)


def test_on_a_trace_the_filter_learns_the_channels_rhythm():
    phase = np.random.default_rng(0).uniform(0, 7, (2, 1, 2, 4))
    trace = Channel(*(5 + 4 * np.sin(1.9 * np.arange(60)[:, None, None] + phase)))
    forecast, csi, truth = forecasts(1, trace=trace, estimation_error_db=None, trace_start=5)
    assert abs(forecast - truth)[30:].mean() < 0.1 * abs(csi - truth)[30:].mean()


@untrained
@pytest.mark.parametrize(("name", "env_id", "options"), CASES)
def test_a_batch_across_its_resets_plays_as_fresh_single_agents_do(name, env_id, options):
    options = {**options, "n_blocks": 5, "n_subchannels": 8, "ceiling": False}
    envs = gymnasium.make_vec(env_id, 2, autoreset_mode="SameStep", **options)
    agent, (observations, _), together = make_agent(name, envs), envs.reset(seed=0), []
    for _ in range(10):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        together.append(rewards[1])
    env, alone = make(env_id, **options), []
    for seed in (1, None):
        agent, (observation, _) = make_agent(name, env), env.reset(seed=seed)
        for _ in range(5):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            alone.append(reward)
    np.testing.assert_allclose(together, alone, rtol=2e-3)


@pytest.mark.parametrize(("history", "episode_start"), [(4, None), (1, [True])])
def test_an_episode_that_is_cut_short_is_forgotten(history, episode_start):
    env = make(IDS[1], history=history, ceiling=False)
    agent, (observation, _) = make_agent("wiener", env), env.reset(seed=0)
    for _ in range(3):
        observation, *_ = env.step(agent.predict(observation)[0])
    observation, _ = env.reset(seed=1)
    fresh, _ = make_agent("wiener", env).predict(observation)
    np.testing.assert_array_equal(agent.predict(observation, episode_start=episode_start)[0], fresh)


@untrained
@pytest.mark.parametrize(("name", "env_id", "options"), CASES)
def test_no_action_depends_on_the_true_channel_or_on_a_later_block(name, env_id, options):
    gains = np.random.default_rng(0).exponential(8, (2, 2, 12, 2, 4))
    gains[1, :, :8] = gains[0, :, :8]  # Block 8 is being played when block 7's CSI is the newest.
    actions = []
    for each in gains:
        env = make(env_id, trace=Channel(*each), ceiling=False, **options)
        agent, (observation, _) = make_agent(name, env), env.reset(seed=0)
        for _ in range(10):
            actions.append(agent.predict(observation)[0])
            observation, *_ = env.step(actions[-1])
    np.testing.assert_array_equal(actions[:9], actions[10:19])
    assert not np.array_equal(actions[9], actions[19])
