import json
import shutil

import numpy as np
import pytest

from relay_env import Channel
from relay_env.agents import load_agent, make_agent
from relay_env.agents.learned.shipped import shipped_policy
from relay_env.types import stack_hops
from support import IDS, make, rayleigh, untrained

pytest.importorskip("torch")


@untrained
@pytest.mark.parametrize("options", [{}, {"energy_budget": True, "power_limits": "per_node"}, {"history": 4}])
def test_relabelling_the_channel_relabels_the_choice(options):
    rng, gains = np.random.default_rng(0), stack_hops(rayleigh(0, 4, 3, 7))
    relays, firsts, seconds = rng.permutation(3), rng.permutation(7), rng.permutation(7)
    moved = Channel(gains[:, 0, relays][..., firsts], gains[:, 1, relays][..., seconds])

    def choose(channel):
        env = make(trace=channel, trace_start=3, **options)
        return env.unwrapped.decode(make_agent("learned", env).predict(env.reset()[0])[0])

    before, after = choose(Channel(gains[:, 0], gains[:, 1])), choose(moved)
    np.testing.assert_array_equal(relays[after.relay], before.relay[firsts])
    np.testing.assert_array_equal(seconds[after.pairing], before.pairing[firsts])
    np.testing.assert_allclose(after.relay_power, before.relay_power[firsts], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("env_id", IDS[:4])
def test_shipped_weights_are_small_and_name_their_command(env_id):
    folder = shipped_policy(make(env_id).unwrapped.scenario)
    assert sum(path.stat().st_size for path in folder.iterdir()) < 10**6
    assert json.loads((folder / "policy.json").read_text())["command"].startswith(f"relay-env train --env {env_id}")


def test_a_damaged_unfit_or_later_policy_is_refused(tmp_path):
    env = make()
    folder = shutil.copytree(shipped_policy(env.unwrapped.scenario), tmp_path / "run")
    with pytest.raises(ValueError, match="trained with history=1, and this scenario has history=4"):
        load_agent(folder, make(IDS[1]))
    np.savez(folder / "policy.npz", weight=np.array([{}]))
    with pytest.raises(ValueError, match="something other than numbers"):
        load_agent(folder, env)
    np.savez(folder / "policy.npz", weight=np.ones(3))
    with pytest.raises(ValueError, match="damaged"):
        load_agent(folder, env)
    (folder / "policy.json").write_text('{"format": "relay-env policy", "format_version": 99}')
    with pytest.raises(ValueError, match="Upgrade relay-env"):
        load_agent(folder, env)
