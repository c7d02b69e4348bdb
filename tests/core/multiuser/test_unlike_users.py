"""Users with their own loads, deadlines and priorities, against a plain ledger and brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env.agents import make_agent
from relay_env.multiuser import UserChannel
from support import USERS, Given, make, naive_user_rates, play, seeds

DEADLINES = st.sampled_from([1, 2, 3, None])


@given(seeds, st.lists(DEADLINES, min_size=3, max_size=3), st.sampled_from(["poisson", "bursts"]))
@settings(max_examples=20)
def test_the_queues_are_those_of_a_plain_ledger_and_no_step_passes_its_ceiling(seed, deadlines, traffic):
    priorities = [5, 1, 0.2]
    options = {"load": [0.2, 0, 0.9], "deadline": deadlines, "user_weights": priorities, "traffic": traffic}
    env = make(USERS, n_users=3, n_subchannels=2, n_blocks=8, **options).unwrapped
    env.reset(seed=seed)
    env.action_space.seed(seed)
    assert env.backlog.shape == (3, max(each or 1 for each in deadlines))
    ledger, earned = [[], [], []], 0  # For each user, each arrival's block and what is left of it.
    for block in range(8):
        action = env.action_space.sample()
        rates = naive_user_rates(env.channel, env.decode(action), "df") / 2
        _, reward, _, _, info = env.step(action)
        for user, (queue, rate) in enumerate(zip(ledger, rates, strict=True)):
            queue.append([block, info["arrived"][user]])
            delivered = waited = dropped = 0
            for entry in queue:
                sent = min(entry[1], rate - delivered)
                delivered, waited, entry[1] = delivered + sent, waited + sent * (block - entry[0]), entry[1] - sent
                if block - entry[0] + 1 == deadlines[user]:
                    dropped, entry[1] = entry[1], 0
            found = [info[key][user] for key in ("delivered", "waited", "dropped", "backlog")]
            np.testing.assert_allclose(found, [delivered, waited, dropped, sum(left for _, left in queue)], atol=1e-9)
        assert reward == pytest.approx(info["delivered"] @ priorities) and reward <= info["ceiling"]
        earned += reward
    assert earned <= info["episode_ceiling"]


def best_return(gains, arrivals, deadlines, priorities):
    """With one subchannel and only direct links, each block serves one user in full. List every order of them."""
    best = 0
    for order in itertools.product(range(len(deadlines)), repeat=len(gains)):
        left, earned = arrivals.copy(), 0
        for block, user in enumerate(order):
            rate = math.log2(1 + gains[block, user]) / 2
            for start in range(max(block + 1 - (deadlines[user] or 99), 0), block + 1):
                sent = min(rate, left[start, user])
                rate, left[start, user], earned = (
                    rate - sent,
                    left[start, user] - sent,
                    earned + priorities[user] * sent,
                )
        best = max(best, earned)
    return best


@pytest.mark.parametrize("priorities", [[6, 1], [0.1, 0.4], [30, 0.01]])
@pytest.mark.parametrize("deadlines", [[1, 3], [None, 2]])
def test_the_hindsight_bound_is_above_brute_force_and_not_far(deadlines, priorities):
    rng = np.random.default_rng(len(str([deadlines, priorities])))
    gains, arrivals = rng.exponential(4, (6, 2)), rng.exponential(0.6, (6, 2))
    trace = UserChannel(np.zeros((6, 1, 1)), np.zeros((6, 2, 1, 1)), gains[..., None])
    env = make(USERS, trace=trace, traffic=Given(arrivals), load=[1, 1], deadline=deadlines, user_weights=priorities)
    infos = play(env, make_agent("oracle", env))
    best = best_return(gains, arrivals, deadlines, priorities)
    assert sum(info["spectral_efficiency"] for info in infos) <= best * (1 + 1e-9)
    assert best <= infos[-1]["episode_ceiling"] <= 1.25 * best


def test_with_many_subchannels_the_rough_start_keeps_the_bound_true_and_tight():
    env = make(USERS, n_users=2, n_relays=1, n_subchannels=64, n_blocks=5, profile="iid", traffic="bernoulli", load=3)
    infos = play(env, make_agent("oracle", env))
    assert 0.995 < sum(info["spectral_efficiency"] for info in infos) / infos[-1]["episode_ceiling"] <= 1


def test_on_unlike_users_the_oracle_and_deadline_come_close_to_the_bound():
    options = {"load": [0.2, 0.3, 0.5, 0.6], "deadline": [2, 4, 8, None], "user_weights": [3, 1, 1, 0.5]}
    env = make(USERS, n_users=4, n_blocks=50, **options)
    for name, least in (("oracle", 0.99), ("deadline", 0.93)):
        infos = play(env, make_agent(name, env))
        assert sum(info["spectral_efficiency"] for info in infos) > least * infos[-1]["episode_ceiling"]


@pytest.mark.parametrize("traffic", ["poisson", np.arange(1.0, 4001).reshape(-1, 2) % 7 * [1, 50]])
def test_a_listed_load_is_each_users_own_mean(traffic):
    rate = {"traffic_duty": 3} if isinstance(traffic, str) else {}
    env = make(USERS, n_users=2, n_subchannels=1, n_blocks=2000, traffic=traffic, load=[0.1, 2], ceiling=False, **rate)
    arrived = np.array([info["arrived"] for info in play(env, make_agent("random", env))])
    np.testing.assert_allclose(arrived.mean(axis=0), [0.1, 2], rtol=0.04)
    if rate:  # Whole packets, whose number has a variance equal to its mean.
        packets = 3 * arrived / [0.1, 2]
        assert np.allclose(packets, packets.round()) and packets.var() == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("entry", [-1.0, 0.3])
def test_a_constant_action_of_the_scheduler_is_max_rate(entry):
    env, plain = (make(USERS, n_blocks=20, controls=name, ceiling=False) for name in ("scheduler", "all"))
    env.reset(seed=0)
    rewards = [env.step(np.full(8, entry))[1] for _ in range(20)]
    expected = [info["spectral_efficiency"] for info in play(plain, make_agent("max-rate", plain))]
    np.testing.assert_allclose(rewards, expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": [1, 2]}, "load lists 2 values"),
        ({"load": [0] * 8}, "load must be"),
        ({"deadline": [0] * 8}, "deadline must be"),
        ({"deadline": None, "n_blocks": 5000}, "no deadline counts as n_blocks"),
    ],
)
def test_bad_lists_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make(USERS, **options)
