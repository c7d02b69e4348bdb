"""A model must score in the benchmark what it scores behind Stable-Baselines3's own wrappers."""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, RescaleAction

from relay_env.agents import load_agent
from relay_env.evaluations import benchmark
from support import IDS, make

sb3 = pytest.importorskip("stable_baselines3")

from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize  # noqa: E402

from relay_env.train import make_sb3_env, save_model  # noqa: E402

OPTIONS = {"n_subchannels": 4, "n_blocks": 6, "doppler": 0.1}
WRAPPED = {
    "plain": lambda: make_sb3_env(n_envs=4, **OPTIONS),
    "normalised": lambda: VecNormalize(WRAPPED["plain"]()),
    "rewards only": lambda: VecNormalize(WRAPPED["plain"](), norm_obs=False),
    "stacked": lambda: VecFrameStack(WRAPPED["plain"](), 4),
    "stacked, then normalised": lambda: VecNormalize(WRAPPED["stacked"](), clip_obs=1.0),
    "normalised, then stacked": lambda: VecFrameStack(WRAPPED["normalised"](), 3),
    "rescaled": lambda: make_vec_env(lambda: RescaleAction(make(**OPTIONS), np.float32(-0.1), np.float32(0.3)), 4),
}


def trained(envs):
    return sb3.PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=10**9, device="cpu").learn(64)


def own_score(agent, envs):
    """Play the episodes with the seeds 0 to 3 behind the real wrappers."""
    if normaliser := sb3.common.vec_env.unwrap_vec_normalize(envs):
        normaliser.training = False
    envs.seed(0)
    observations, earned = envs.reset(), []
    for _ in range(OPTIONS["n_blocks"]):
        observations, _, _, infos = envs.step(agent.predict(observations, deterministic=True)[0])
        earned += [info["spectral_efficiency"] for info in infos]
    return np.mean(earned)


def scores(agents, **options):
    results = benchmark(agents, episodes=4, **{**OPTIONS, **options})
    assert not results.errors
    return results.table.set_index("agent")["spectral_efficiency"].drop("oam").tolist()


@pytest.mark.parametrize("name", WRAPPED)
def test_a_live_model_and_one_saved_with_its_wrappers_score_right_with_no_warning(name, tmp_path):
    model = trained(envs := WRAPPED[name]())
    path = save_model(model, tmp_path / "model")
    loaded = load_agent(path, make(**OPTIONS))
    found = scores({"live": model, "method": model.predict, "file": path, "loaded": loaded})
    assert found == pytest.approx([own_score(model, envs)] * 4, rel=1e-4)
    assert own_score(sb3.PPO.load(path, device="cpu"), envs) == pytest.approx(found[0], rel=1e-4)


@pytest.mark.parametrize("name", ["normalised", "stacked", "rescaled"])
def test_a_zip_loaded_for_an_environment_that_has_the_wrappers_does_not_get_them_twice(name, tmp_path):
    model = trained(envs := WRAPPED[name]())
    model.save(tmp_path / "plain.zip")
    for path in (tmp_path / "plain.zip", save_model(model, tmp_path / "model")):
        assert own_score(load_agent(path, envs), envs) == own_score(model, envs)


def test_the_statistics_reach_a_worker():
    model = trained(envs := WRAPPED["normalised, then stacked"]())
    assert scores(model, jobs=2) == pytest.approx([own_score(model, envs)], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "cause", "right"),
    [
        ("normalised", "VecNormalize.*statistics are missing.*save_model", False),
        ("stacked", "VecFrameStack", True),
        ("rescaled", "RescaleAction", True),
    ],
)
def test_a_model_that_has_lost_its_wrappers_is_marked(name, cause, right, tmp_path):
    model = trained(envs := WRAPPED[name]())
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match=f"file, bare in .*{cause}"):
        found = scores({"file": tmp_path / "model.zip", "bare": sb3.PPO.load(tmp_path / "model.zip", device="cpu")})
    assert (found == pytest.approx([own_score(model, envs)] * 2, rel=1e-4)) == right


def test_stacked_frames_are_not_taken_for_history(tmp_path):
    trained(WRAPPED["stacked"]()).save(tmp_path / "stacked.zip")
    with pytest.warns(UserWarning, match="oldest frame first"):
        scores(tmp_path / "stacked.zip", history=4)
    trained(make_sb3_env(n_envs=4, history=4, **OPTIONS)).save(tmp_path / "history.zip")
    assert scores(tmp_path / "history.zip", history=4)[0] > 0
    with pytest.raises(ValueError, match=r"does not fit.*history=4"):
        scores(tmp_path / "history.zip")


def test_a_wrapper_that_cannot_be_repeated_is_named():
    model = trained(make_vec_env(lambda: NormalizeObservation(make(**OPTIONS)), 4))
    with pytest.warns(UserWarning, match="observations had other bounds"):
        scores(model)


def test_a_zip_knows_its_scenario_and_acts_without_noise(tmp_path):
    trained(WRAPPED["plain"]()).save(tmp_path / "model.zip")
    env = make(**OPTIONS)
    agent, (observation, _) = load_agent(tmp_path / "model.zip", env), env.reset(seed=0)
    np.testing.assert_array_equal(agent.predict(observation)[0], agent.predict(observation)[0])
    assert (agent.predict(observation, deterministic=False)[0] != agent.predict(observation)[0]).any()
    assert agent.observation_space == env.observation_space
    with pytest.warns(UserWarning, match=r"outside its training.*snr_db=10 \(here 0\)"):
        load_agent(tmp_path / "model.zip", make(snr_db=0, **OPTIONS))


def test_save_model_overwrites_nothing_and_needs_the_environment(tmp_path):
    path = save_model(model := trained(WRAPPED["plain"]()), tmp_path / "model.zip")
    with pytest.raises(ValueError, match="never overwritten"):
        save_model(model, path)
    with pytest.raises(ValueError, match="training environment"):
        save_model(sb3.PPO.load(path, device="cpu"), tmp_path / "other")


def test_the_seed_that_the_manual_advises_keeps_training_off_the_benchmarks_episodes():
    def first_observation(seed):
        return sb3.PPO("MlpPolicy", make_sb3_env(IDS[0], 2, seed=10**9), seed=seed, device="cpu").env.reset()[0]

    np.testing.assert_array_equal(first_observation(0), make().reset(seed=0)[0])
    np.testing.assert_array_equal(first_observation(10**9), make().reset(seed=10**9)[0])


class Flip(gymnasium.ActionWrapper):
    def action(self, action):
        return -action


class Double(gymnasium.RewardWrapper):
    def reward(self, reward):
        return 2 * reward


class Negate(VecEnvWrapper):
    def reset(self):
        return -self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


@pytest.mark.parametrize("saved", [False, True])
def test_a_wrapper_of_the_users_is_named_until_the_benchmark_is_given_it(saved, tmp_path):
    sizes = {"n_subchannels": 2, "n_blocks": 3}
    env = Double(Flip(make(**sizes)))
    model = sb3.PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.detach().numpy()[:] = np.linspace(-0.9, 0.5, 12)
    agent = save_model(model, tmp_path / "model") if saved else model
    with pytest.warns(UserWarning, match="trained under Flip, and plays here without.*wrapper="):
        benchmark({"mine": agent}, episodes=1, **sizes)
    results = benchmark({"mine": agent}, episodes=1, wrapper=Flip, **sizes)
    observation, _ = env.reset(seed=0)
    earned = env.step(model.predict(observation, deterministic=True)[0])[4]["spectral_efficiency"]
    assert results.scores["spectral_efficiency"][0] == pytest.approx(earned)
    assert "changes the actions of oam too" in str(results)


def test_every_wrapper_that_is_not_restored_is_named_in_other_processes_too():
    def wrapped():
        return Double(gymnasium.wrappers.NormalizeObservation(Flip(make(n_subchannels=2))))

    envs = Negate(SubprocVecEnv([wrapped], start_method="fork"))
    try:
        with pytest.warns(UserWarning, match="under Negate and NormalizeObservation and Flip, and"):
            benchmark(sb3.PPO("MlpPolicy", envs), episodes=1, n_subchannels=2, n_blocks=2)
    finally:
        envs.close()
