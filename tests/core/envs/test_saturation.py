"""An actor whose splits leave a hop without power is told so, and no other is."""

import gymnasium
import numpy as np
import pytest

from relay_env import Channel
from relay_env.agents import make_agent
from relay_env.evaluations import benchmark
from support import HARVEST, IDS, USERS, make, play

SMALL = {"n_relays": 2, "n_subchannels": 4, "n_blocks": 12, "ceiling": False}
SPLITS = slice(20, 24)


def run(env, splits, n_steps=12, seed=0):
    env.reset(seed=seed)
    action = np.zeros(env.action_space.shape)
    action[..., SPLITS] = splits
    return sum(np.sum(env.step(action)[1]) for _ in range(n_steps))


@pytest.mark.parametrize(
    ("env_id", "splits"),
    [(IDS[0], [1, -1, 1, -1]), (IDS[0], 0.995), (IDS[2], -3), (IDS[3], 1), (HARVEST, 1), (USERS, -1)],
)
def test_an_episode_that_pays_nothing_for_its_splits_warns_once(env_id, splits):
    env = make(env_id, **SMALL)
    with pytest.warns(UserWarning, match="saturated.*gamma=0.*PairByPair") as caught:
        assert max(run(env, splits, seed=seed) for seed in range(3)) < 1e-4
    assert len(caught) == 1


def test_one_saturated_environment_in_a_batch_and_an_episode_that_is_cut_short_are_noticed():
    with pytest.warns(UserWarning, match="saturated"):
        run(gymnasium.make_vec(IDS[0], 3, **SMALL), [[0], [1], [0]])
    env = make(**SMALL)
    run(env, 1, n_steps=10)
    with pytest.warns(UserWarning, match="saturated"):
        env.reset()


@pytest.mark.parametrize(
    ("options", "splits"),
    [
        ({}, [1, -1, 1, 0]),
        ({"snr_db": -60}, 0),
        ({"snr_db": -np.inf}, 1),
        ({"trace": Channel(*np.zeros((2, 12, 2, 4)))}, 1),
        ({"power_limits": "per_node", "snr_db": -15}, 0.99),
        ({"harvest": "bursts", "harvest_rate": 0, "battery_start": 0, "power_limits": "per_node"}, 0),
        ({"harvest": "bursts", "harvest_rate": 0, "battery_start": 0, "power_limits": "per_node"}, 1),
        ({"power_limits": [0, 0.5, 0.5]}, -1),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_another_cause_of_low_rewards_is_not_blamed_on_the_splits(options, splits):
    assert run(make(**SMALL, **options), splits) >= 0


def test_the_oracles_lopsided_splits_and_a_single_bad_block_give_no_warning():
    env = make(trace=Channel(np.full((3, 1, 2), 1e6), np.ones((3, 1, 2))), model="df", snr_db=-30)
    assert all(info["optimality"] > 0.999 for info in play(env, make_agent("oracle", env)))
    env = make(**SMALL)
    assert run(env, 1, n_steps=11) == 0 < env.step(np.zeros(24))[1]


def test_the_benchmark_marks_a_saturated_row():
    with pytest.warns(UserWarning, match="^corner in .* saturated"):
        results = benchmark({"corner": lambda _: np.ones(96), "centre": lambda _: np.zeros(96)}, episodes=2, n_blocks=2)
    assert [agent for _, agent in results.warnings] == ["corner"]
