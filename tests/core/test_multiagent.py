import warnings

import numpy as np
import pytest

from relay_env import Channel
from relay_env.agents import make_agent
from relay_env.link.types import stack_hops
from support import IDS, Given, make, rayleigh

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # PettingZoo's test package imports its own old modules.
    checks = pytest.importorskip("pettingzoo.test")
RelayParallelEnv = pytest.importorskip("relay_env.multiagent").RelayParallelEnv


@pytest.mark.parametrize("env_id", IDS)
def test_pettingzoos_api_and_seed_tests(env_id):
    checks.parallel_api_test(RelayParallelEnv(env_id, n_blocks=5), num_cycles=20)
    checks.parallel_seed_test(lambda: RelayParallelEnv(env_id, n_blocks=5))


def test_options_given_to_reset_are_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="reset ignores"):
        RelayParallelEnv().reset(options={"snr_db": 0})


def test_a_relay_sees_only_its_own_hops():
    gains = stack_hops(rayleigh(0, 3, 4))[0]
    views = [RelayParallelEnv(trace=Channel(*each)).reset()[0] for each in (gains, gains * [[1], [2], [1]])]
    assert [np.array_equal(views[0][name], views[1][name]) for name in views[0]] == [True, False, True]
    np.testing.assert_allclose(views[0]["relay_2"], np.log10(1 + 10 * gains[:, 2]).ravel(), rtol=1e-6)


def test_the_relays_together_play_the_single_environments_action():
    together, single = RelayParallelEnv(), make()
    together.reset(seed=3)
    single.reset(seed=3)
    table = single.action_space.sample().reshape(2, 3, 16)
    actions = {}
    for k in range(2):
        own = table[:, [k, 2]]
        own[:, 1, table[0, :2].argmax(axis=0) != k] = 0.9  # A loser's power entries are not used.
        actions[f"relay_{k}"] = own.ravel()
    with pytest.raises(ValueError, match="one action for each"):
        together.step({"relay_0": actions["relay_0"]})
    _, rewards, _, _, infos = together.step(actions)
    _, reward, _, _, info = single.step(table.ravel())
    assert (rewards, infos) == (dict.fromkeys(actions, reward), dict.fromkeys(actions, info))


def test_the_decentralised_baseline_beats_the_best_single_relay():
    env = RelayParallelEnv()
    agent, shares = make_agent("local", env), []
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations, *_, infos = env.step({name: agent.predict(seen)[0] for name, seen in observations.items()})
        shares.append(infos["relay_0"]["optimality"])
    assert np.mean(shares) > 0.94


def test_a_harvesting_relay_sees_and_spends_its_own_battery():
    env = RelayParallelEnv(IDS[4], n_relays=2, n_subchannels=2, harvest=Given(np.tile([1.0, 3.0], (100, 1))))
    observations, _ = env.reset(seed=0)
    np.testing.assert_allclose([seen[4:] for seen in observations.values()], [[0.6, 0.1, 1], [0.8, 0.3, 1]])
    actions = {"relay_0": [1, -1, 0, 0, 0, 0, 0, 0, 1], "relay_1": [-1, 1, 0, 0, 0, 0, 0, 0, 0]}
    assert env.step(actions)[4]["relay_0"]["battery_level"] == pytest.approx([0, 7])


def test_several_users_are_refused():
    with pytest.raises(ValueError, match="several users"):
        RelayParallelEnv("RelayOFDMUsers-v0")
