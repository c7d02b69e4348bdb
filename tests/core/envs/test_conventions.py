"""What Gymnasium, TorchRL and Minari expect of an environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from relay_env import ExplicitActions, UniformInfo
from relay_env.agents import make_agent
from support import IDS, make


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(("env_id", "limit"), [(IDS[0], 3), (IDS[2], 3), (IDS[2], 9)])
def test_max_episode_steps_truncates_the_batch_as_time_limit_does(env_id, limit, mode):
    options = {"n_blocks": 5, "max_episode_steps": limit}
    batch = gymnasium.make_vec(env_id, 2, autoreset_mode=mode, **options)
    singles = gymnasium.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_equal(batch.reset(seed=0), singles.reset(seed=0))
    for _ in range(12):
        actions = batch.action_space.sample()
        np.testing.assert_equal(batch.step(actions)[:4], singles.step(actions)[:4])


def test_a_seed_reaches_the_batchs_own_generator():
    batch = gymnasium.make_vec(IDS[0], 2)
    batch.reset(seed=7)
    assert batch.np_random_seed == 7
    assert batch.np_random.random() == np.random.default_rng(7).random()


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
@pytest.mark.parametrize("name", ["oracle", "alternating"])
def test_agents_are_made_for_a_wrapped_batch(name, mode):
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(IDS[0], 2, mode))
    actions, _ = make_agent(name, envs).predict(envs.reset(seed=0)[0])
    assert (envs.step(actions)[4]["optimality"] > 0.999).all()


@pytest.mark.parametrize("env_id", [IDS[0], IDS[3]])
def test_batched_samples_of_explicit_actions_are_feasible(env_id):
    envs = gymnasium.make_vec(env_id, 3, "sync", wrappers=[ExplicitActions], ceiling=False)
    envs.reset(seed=0)
    for _ in range(20):
        actions = envs.action_space.sample()
        assert actions in envs.action_space
        assert (envs.step(actions)[1] > 0).all()
    assert (actions["pairing"][0] != actions["pairing"][1]).any()


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_option_is_the_error_that_torchrl_retries_on(kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        make(frameskip=1)


@pytest.mark.parametrize(("env_id", "options"), [*((env_id, {}) for env_id in IDS), (IDS[2], {"ceiling": False})])
def test_uniform_info_has_the_same_keys_throughout_and_the_same_sums(env_id, options):
    plain = make(env_id, n_blocks=3, **options)
    uniform = gymnasium.make(EnvSpec.from_json(UniformInfo(make(env_id, n_blocks=3, **options)).spec.to_json()))
    action = np.zeros(plain.action_space.shape, np.float32)
    sparse, full = ([env.reset(seed=0)[1], *(env.step(action)[4] for _ in range(3))] for env in (plain, uniform))
    assert [list(info) for info in full] == [list(sparse[-1])] * 4
    for key in sparse[-1]:
        np.testing.assert_equal(sum(info[key] for info in full), sum(info.get(key, 0) for info in sparse))
