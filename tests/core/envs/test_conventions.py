"""What Gymnasium, TorchRL and Minari expect of an environment."""

import dataclasses

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from relay_env import Channel, ExplicitActions, NodePower, UniformInfo
from relay_env.agents import make_agent
from support import HARVEST, IDS, Given, make, play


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


@pytest.mark.parametrize("env_id", IDS)
def test_a_scenario_is_a_flat_dataclass_of_its_options(env_id):
    scenario = make(env_id, delay=3).unwrapped.scenario
    options = dataclasses.asdict(scenario)
    assert options["delay"] == vars(scenario)["delay"] == scenario.delay == scenario.feedback.delay == 3
    assert dataclasses.asdict(make(**options).unwrapped.scenario) == options
    sooner = dataclasses.replace(scenario, delay=2)
    assert (sooner.delay, sooner.feedback.delay, sooner.snr_db) == (2, 2, scenario.snr_db)
    assert dataclasses.replace(scenario, feedback=sooner.feedback).delay == 2
    with pytest.raises(ValueError, match="delay must be"):
        dataclasses.replace(scenario, delay=-1)


def test_masked_entries_are_refused_wherever_an_array_is_taken():
    hidden = np.ma.masked_greater([[1.0, 9999.0], [2.0, 3.0]], 100)
    attempts = [
        lambda: Channel(hidden, hidden.data),
        lambda: Channel(hidden.data, list(hidden)),
        lambda: NodePower(1, hidden[0]),
        lambda: make(HARVEST, harvest=hidden.ravel(), n_blocks=2),
        lambda: make(HARVEST, harvest=Given(hidden), n_blocks=2, n_relays=2).reset(),
    ]
    for attempt in attempts:
        with pytest.raises(ValueError, match="masked entries"):
            attempt()
    assert Channel(hidden[1:], hidden[1:]).first_hop.tolist() == [[2, 3]]


def test_with_batteries_a_frame_shows_the_return_against_the_episodes_bound():
    env = make(HARVEST, n_blocks=20, render_mode="rgb_array")
    infos = play(env, make_agent("predictive", env))
    env.render()
    (axes,) = (each for each in env.unwrapped._viewer._figure.axes if each.get_ylabel().startswith("Return"))
    bound, so_far = (line.get_ydata()[-1] for line in axes.lines)
    assert bound == infos[-1]["episode_ceiling"]
    assert so_far == pytest.approx(sum(info["spectral_efficiency"] for info in infos))
