import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from relay_env import Allocation, Channel, ExplicitActions, solve
from relay_env.agents import make_agent
from relay_env.envs.scenario.definition import DEFAULTS
from relay_env.link.types import stack_hops
from support import IDS, make, naive_sum_rate, play, rayleigh


@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker(env_id):
    env = make(env_id)
    check_env(env.unwrapped, skip_render_check=env_id != IDS[0])
    assert gymnasium.make(EnvSpec.from_json(env.spec.to_json())).observation_space == env.observation_space


@pytest.mark.parametrize("controls", ["pairing_relay", "relay", "power"])
def test_gymnasiums_checker_under_controls(controls):
    check_env(make(controls=controls).unwrapped, skip_render_check=True)


def test_a_step_scores_the_block_that_was_shown():
    env = make(n_blocks=2)
    core, (observation, _) = env.unwrapped, env.reset(seed=0)
    for last in (False, True):
        channel, action = core.channel, env.action_space.sample()
        np.testing.assert_allclose(observation, np.log10(1 + 10 * stack_hops(channel)).ravel(), rtol=1e-6)
        expected, bound = naive_sum_rate(channel, core.decode(action), "af") / 16, solve(channel, core.power).bound / 16
        observation, reward, terminated, truncated, info = env.step(action)
        assert (type(reward), terminated, truncated) == (float, False, last)
        assert reward == pytest.approx(expected)
        assert info == {"spectral_efficiency": reward, "ceiling": bound, "optimality": reward / bound}


def test_every_option_reads_as_an_attribute_of_the_scenario():
    given = {"delay": 2, "relay_radius": 0.05, "doppler": 0.1, "energy_budget": True, "n_relays": 3}
    scenario = make(**given).unwrapped.scenario
    assert {name: getattr(scenario, name) for name in DEFAULTS} == DEFAULTS | given
    assert not hasattr(scenario, "delai")


def test_the_three_rewards_and_no_ceiling():
    action, outcomes = np.zeros(96, np.float32), []
    for options in ({"ceiling": False}, {"reward": "optimality"}, {"reward": "regret"}):
        env = make(**options)
        env.reset(seed=0)
        outcomes.append(env.step(action)[1::3])
    (plain, bare), (share, info), (regret, _) = outcomes
    assert bare == {"spectral_efficiency": plain}
    assert (share, regret) == (plain / info["ceiling"], plain - info["ceiling"])


def test_channels_depend_on_the_seed_alone():
    one, other = make(IDS[1], n_blocks=3), make(IDS[1], n_blocks=3)
    for seed in (7, None):
        np.testing.assert_array_equal(one.reset(seed=seed)[0], other.reset(seed=seed)[0])
        for _ in range(3):
            np.testing.assert_array_equal(*(env.step(env.action_space.sample())[0] for env in (one, other)))
    assert not np.array_equal(one.reset(seed=1)[0], other.reset(seed=2)[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_from_the_same_block(clone):
    env = make(IDS[2], n_blocks=4, render_mode="rgb_array")
    env.reset(seed=0)
    env.step(action := env.action_space.sample())
    env.render()
    twin = clone(env)
    np.testing.assert_equal([twin.step(action), twin.reset()], [env.step(action), env.reset()])


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (np.full(97, np.nan, np.float32), "NaN"),
        ([0.0] * 96 + [np.inf], r"action\[96\] is infinite"),
        (np.zeros((2, 3, 16)), r"must have shape \(97,\)"),
        (None, "real numbers"),
    ],
)
def test_a_refused_action_leaves_the_episode_as_it_was(action, cause):
    env = make(IDS[2]).unwrapped
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=cause):
        env.step(action)
    np.testing.assert_equal(env.step(np.zeros(97)), twin.step(np.zeros(97)))


def test_step_needs_a_running_episode():
    env = make(n_blocks=1).unwrapped
    with pytest.raises(gymnasium.error.ResetNeeded, match="reset"):
        env.step(np.zeros(96))
    env.reset()
    env.step(np.zeros(96))
    with pytest.raises(gymnasium.error.ResetNeeded, match="has ended"):
        env.step(np.zeros(96))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_relay": 2}, "Did you mean 'n_relays'"),
        ({"n_relays": 0}, "n_relays"),
        ({"n_subchannels": 10**9}, "n_subchannels"),
        ({"n_blocks": 10**12}, "limit"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"ceiling": "false"}, "True or False"),
        ({"reward": "regret", "ceiling": False}, "needs ceiling=True"),
        ({"reward": "optimality", "energy_budget": True}, "cannot be combined with energy_budget"),
        ({"power_limits": [1, 1, 1]}, "sum to 1"),
        ({"relay_positions": [0.0, 0.5]}, "from the source"),
        ({"relay_positions": [0.5], "n_relays": 3}, "contradicts relay_positions"),
        ({"relay_positions": [0.5], "relay_radius": 0}, "no effect"),
        ({"report_range_db": [0, 9]}, "no effect"),
        ({"snr_db": 10**400}, "snr_db"),
        ({"relay_radius": 0.6}, "relay_radius"),
        ({"profile": "EPA", "delay_spread_ns": 10}, "no effect"),
        ({"trace": rayleigh(0, 3, 2, 4), "profile": "EPA"}, "profile would have no effect"),
        ({"trace": rayleigh(0, 3, 2, 4), "n_subchannels": 8}, "contradicts the trace"),
        ({"channel_model": object()}, "draw"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        make(**options)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(
    "options",
    [{"snr_db": -np.inf}, {"n_relays": 1, "n_subchannels": 1}, {"trace": Channel(*np.zeros((2, 3, 2, 4)))}],
)
def test_degenerate_scenarios_are_valid(env_id, options):
    env = make(env_id, n_blocks=3, **options)
    for name in ("oracle", "oam", "random"):
        values = [list(info.values())[:3] for info in play(env, make_agent(name, env))]
        assert np.isfinite(values).all()


@pytest.mark.parametrize("options", [{"n_relays": 64}, {"n_relays": 8, "n_subchannels": 4096, "ceiling": False}])
def test_the_limits_admit_large_scenarios(options):
    env = make(**options)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[1] > 0


def test_a_trace_is_replayed_in_order(tmp_path):
    trace = rayleigh(0, 6, 3, 5)
    np.savez(tmp_path / "trace.npz", first_hop=1j * np.sqrt(trace.first_hop), second_hop=trace.second_hop)
    ceilings = solve(trace, 50.0).bound / 5

    def replayed(seed=0, **options):
        env = make(**options)
        return [info["ceiling"] for info in play(env, make_agent("eos", env), seed)]

    np.testing.assert_allclose(replayed(trace=tmp_path / "trace.npz"), ceilings)
    np.testing.assert_allclose(
        replayed(trace=str(tmp_path / "trace.npz"), trace_options={"split": "test"}), ceilings[5:]
    )
    assert replayed(trace=trace, trace_start=2, n_blocks=3) == ceilings[2:5].tolist()
    windows = {tuple(replayed(seed, trace=trace, n_blocks=4)) for seed in range(20)}
    assert windows == {tuple(ceilings[start : start + 4]) for start in range(3)}


def test_a_users_channel_model():
    class Ramp:
        def draw(self, rng, n_blocks, n_relays, n_subchannels):
            gains = np.arange(n_blocks)[:, None, None] + rng.random((n_relays, n_subchannels))
            return Channel(gains, gains)

    env = make(channel_model=Ramp(), delay=2, snr_db=0)
    observation, _ = env.reset(seed=0)
    np.testing.assert_allclose(10**observation - 1, stack_hops(env.unwrapped.channel).ravel() - 2, atol=1e-6)
    Ramp.draw = lambda *_: rayleigh(0, 2, 16)
    with pytest.raises(ValueError, match="must return a Channel of shape"):
        env.reset()


def test_frames_follow_the_episode():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    after = env.render()
    assert before.shape == after.shape == (640, 960, 3)
    assert (before != after).any(axis=-1).mean() > 0.02


def test_explicit_actions_are_played_as_given_or_refused_with_the_reason():
    env = ExplicitActions(make(IDS[3], n_subchannels=2))
    env.reset(seed=0)
    channel, good = (
        env.unwrapped.channel,
        {"pairing": [1, 0], "relay": [0, 1], "source_power": [1, 2], "relay_power": [5, 1]},
    )
    for change, cause in (
        ({"pairing": [1, 1]}, "permutation"),
        ({"relay": [0, 2]}, "only relays 0 to 1"),
        ({"relay": [1, 1]}, "Relay 1 spends a power of 6, and its budget is 5"),
        ({"source_power": [9, 2]}, "The source spends"),
        ({"source_power": [-1, 2]}, "negative"),
        ({"power": 1}, "keys"),
    ):
        with pytest.raises(ValueError, match=cause):
            env.step(good | change)
    assert env.step(good)[1] == pytest.approx(naive_sum_rate(channel, Allocation(**good), "af") / 2)
    assert all(env.step(env.action_space.sample())[1] > 0 for _ in range(50))
