import json
import shutil
import sys

import gymnasium
import numpy as np
import pytest

from relay_env import Channel
from relay_env.agents import load_agent, make_agent
from relay_env.agents.learned.storage.shipped import ALLOCATOR, WEIGHTS
from relay_env.link.types import stack_hops
from support import DATA, HARVEST, IDS, make, rayleigh, untrained

pytest.importorskip("torch")


@untrained
@pytest.mark.parametrize("options", [{}, {"energy_budget": True, "power_limits": "per_node"}, {"harvest": "bursts"}])
def test_relabelling_the_channel_relabels_the_choice(options):
    rng, gains = np.random.default_rng(0), stack_hops(rayleigh(0, 4, 3, 7))
    relays, firsts, seconds = rng.permutation(3), rng.permutation(7), rng.permutation(7)
    moved = Channel(gains[:, 0, relays][..., firsts], gains[:, 1, relays][..., seconds])

    def choose(channel):
        env = make(trace=channel, **options)
        return env.unwrapped.decode(make_agent("learned", env).predict(env.reset(seed=0)[0])[0])

    before, after = choose(Channel(gains[:, 0], gains[:, 1])), choose(moved)
    np.testing.assert_array_equal(relays[after.relay], before.relay[firsts])
    np.testing.assert_array_equal(seconds[after.pairing], before.pairing[firsts])
    np.testing.assert_allclose(after.relay_power, before.relay_power[firsts], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("env_id", IDS)
def test_learned_calls_no_solver(env_id):
    env = make(env_id, ceiling=False)
    agent, (observation, _), called = make_agent("learned", env), env.reset(seed=0), set()
    agent.predict(observation)  # Compiling would call the solvers' modules.
    sys.setprofile(lambda frame, *_: called.add(frame.f_globals.get("__name__", "")))
    try:
        agent.predict(observation)
    finally:
        sys.setprofile(None)
    assert "relay_env.agents.learned.networks.allocator" in called
    assert not any(name.startswith("relay_env.solvers") for name in called)


def test_shipped_weights_are_small_and_name_their_command():
    folders = list(WEIGHTS.iterdir())
    assert len(folders) == 9
    for folder in folders:
        assert sum(path.stat().st_size for path in folder.iterdir()) < 10**6
        assert json.loads((folder / "policy.json").read_text())["command"].startswith("relay-env train --env Relay")


def mean_return(name, env_id, count, **options):
    envs = gymnasium.make_vec(env_id, count, ceiling=False, **options)
    agent, (observations, _), total = make_agent(name, envs), envs.reset(seed=0), 0
    for _ in range(envs.unwrapped.scenario.n_blocks):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        total += rewards.mean()
    return total


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (IDS[0], {"snr_db": -10, "n_relays": 8, "n_subchannels": 8, "n_blocks": 5}),
        (IDS[0], {"snr_db": 20, "n_relays": 3, "n_subchannels": 64, "model": "df", "relay_centre": 0.2, "n_blocks": 2}),
        (IDS[1], {"doppler": 0.02, "snr_db": 20, "n_subchannels": 24, "n_blocks": 20}),
        (IDS[1], {"doppler": 0.4, "snr_db": -10, "n_relays": 5, "n_blocks": 20}),
        (IDS[2], {"snr_db": 10, "n_blocks": 20}),
        (IDS[2], {"power_limits": "per_node", "n_blocks": 2}),
        (HARVEST, {"snr_db": 20, "model": "af_approx", "power_limits": "shared", "n_blocks": 20}),
    ],
)
def test_on_seeds_of_its_own_learned_holds_up_against_greedy_across_its_ranges(env_id, options):
    assert mean_return("learned", env_id, 16, **options) >= 0.995 * mean_return("greedy", env_id, 16, **options)


def test_on_seeds_of_their_own_the_networks_beat_the_classical_agents():
    delayed = {name: mean_return(name, IDS[1], 6) for name in ("predictive", "wiener", "learned", "hybrid")}
    assert 1.08 * delayed["predictive"] < delayed["wiener"] < min(delayed["learned"], delayed["hybrid"]) / 1.05
    harvest = {name: mean_return(name, HARVEST, 12) for name in ("paced", "learned", "hybrid")}
    assert harvest["hybrid"] > 1.02 * harvest["paced"]
    assert harvest["learned"] > 0.98 * harvest["paced"]


def test_hybrid_is_refused_where_it_has_nothing_to_do():
    with pytest.raises(ValueError, match=r"neither.*'predictive'"):
        make_agent("hybrid", make(IDS[3]))


def test_a_damaged_unfit_or_later_policy_is_refused(tmp_path):
    env = make()
    with pytest.raises(ValueError, match="trained with history=1, and this scenario has history=4"):
        load_agent(DATA / "stored" / "policy-v2", make(IDS[1]))
    with pytest.raises(ValueError, match="trained with energy_budget=True, and this scenario has energy_budget=False"):
        load_agent(WEIGHTS / "budget-pricer", make(HARVEST))
    folder = shutil.copytree(ALLOCATOR.folder, tmp_path / "run")
    np.savez(folder / "policy.npz", weight=np.array([{}]))
    with pytest.raises(ValueError, match="something other than numbers"):
        load_agent(folder, env)
    np.savez(folder / "policy.npz", weight=np.ones(3))
    with pytest.raises(ValueError, match="damaged"):
        load_agent(folder, env)
    (folder / "policy.json").write_text('{"format": "relay-env policy", "format_version": 99}')
    with pytest.raises(ValueError, match="Upgrade relay-env"):
        load_agent(folder, env)
