import numpy as np
import pytest

from relay_env import solve
from relay_env.agents import load_agent, make_agent
from support import IDS, make, rayleigh, short_harvest

sb3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402
from stable_baselines3.common.env_checker import check_env  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize  # noqa: E402

from relay_env.train import SymmetricPolicy, make_sb3_env  # noqa: E402


@pytest.mark.parametrize("env_id", IDS)
def test_the_checker_passes_and_ppo_trains_unwrapped(env_id):
    check_env(make(env_id).unwrapped)
    model = sb3.PPO("MlpPolicy", f"relay_env:{env_id}", n_steps=64, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    assert (model.learn(128).policy.parameters_to_vector() != before).any()


@pytest.mark.parametrize("env_id", [IDS[1], IDS[2]])
def test_our_vec_env_equals_sb3s_own(env_id):
    ours, theirs = make_sb3_env(env_id, 3, 5, n_blocks=2), make_vec_env(lambda: make(env_id, n_blocks=2), 3, 5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for _ in range(5):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        outcomes = [env.step(actions) for env in (ours, theirs)]
        lengths = [[info.pop("episode", {}).get("l") for info in outcome[3]] for outcome in outcomes]
        np.testing.assert_equal(*outcomes)
        assert lengths[0] == lengths[1]


def test_subproc_vec_env_works_after_the_parent_has_used_the_oracle():
    solve(rayleigh(0, 50, 2, 16), 160.0, threads=2)
    envs = make_vec_env(f"relay_env:{IDS[0]}", 1, 0, vec_env_cls=SubprocVecEnv)
    infos = envs.step(make_agent("oam", envs).predict(envs.reset())[0])[3]
    with pytest.raises(ValueError, match="in this process"):
        make_agent("oracle", envs)
    envs.close()
    assert infos[0]["optimality"] > 0.9999


def test_our_agents_work_in_evaluate_policy():
    options = {"reward": "optimality", "n_blocks": 5}
    for envs in (make_sb3_env(n_envs=2, **options), make_vec_env(f"relay_env:{IDS[0]}", 2, env_kwargs=options)):
        for name in ("oracle", "oam"):
            assert evaluate_policy(make_agent(name, envs), envs, 4)[0] == pytest.approx(5, abs=1e-3)


def test_the_symmetric_policy_is_consistent_and_survives_sb3s_own_files(tmp_path):
    envs = make_sb3_env(IDS[2], 4, 0, n_relays=3, n_subchannels=5)
    model = sb3.PPO(SymmetricPolicy, envs, n_steps=16, policy_kwargs={"n_relays": 3, "n_subchannels": 5}, seed=0)
    policy, observations = model.learn(64).policy, torch.tensor(envs.reset())
    actions, values, log_prob = policy(observations)
    torch.testing.assert_close(policy.evaluate_actions(observations, actions)[:2], (values, log_prob))
    mode, _, log_prob = policy(observations, deterministic=True)
    torch.testing.assert_close(policy.get_distribution(observations).log_prob(mode), log_prob, atol=0.01, rtol=0)
    reversed_subchannels = torch.cat(
        (observations[:, :30].reshape(4, 6, 5).flip(2).flatten(1), observations[:, 30:]), 1
    )
    torch.testing.assert_close(policy.predict_values(reversed_subchannels), values)
    model.save(tmp_path / "model.zip")
    for loaded in (sb3.PPO.load(tmp_path / "model.zip"), load_agent(tmp_path / "model.zip", envs)):
        np.testing.assert_array_equal(loaded.predict(observations.numpy(), deterministic=True)[0], mode.detach())


@pytest.mark.parametrize("algorithm", ["A2C", "SAC", "TD3"])
def test_any_sb3_zip_loads_and_one_that_does_not_fit_is_refused(tmp_path, algorithm):
    env = make()
    model = getattr(sb3, algorithm)("MlpPolicy", env, **({} if algorithm == "A2C" else {"buffer_size": 10}))
    model.save(tmp_path / "model.zip")
    observation, _ = env.reset(seed=0)
    loaded = load_agent(tmp_path / "model.zip", env)
    np.testing.assert_array_equal(*(each.predict(observation, deterministic=True)[0] for each in (model, loaded)))
    with pytest.raises(ValueError, match=r"does not fit: its observations have shape \(64,\)"):
        load_agent(tmp_path / "model.zip", make(n_relays=3))


def symmetric(envs, **policy_kwargs):
    return sb3.PPO(SymmetricPolicy, envs, n_steps=16, policy_kwargs=policy_kwargs, seed=10**9, device="cpu")


@pytest.mark.parametrize("env_id", IDS)
def test_the_symmetric_policy_keeps_every_tensor_on_its_device(env_id, monkeypatch):
    """The meta device has shapes and no values. Like a GPU, it refuses to mix with tensors on the CPU."""
    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", False)  # That would read values.
    envs = make_sb3_env(env_id, 4)
    policy = symmetric(envs, n_relays=envs.scenario.n_relays).policy.to("meta")
    observations = torch.tensor(envs.reset(), device="meta")
    actions, *_ = policy(observations)
    values, log_prob, _ = policy.evaluate_actions(observations, actions)
    (values.sum() + log_prob.sum()).backward()
    outputs = (actions, policy._predict(observations), policy.get_distribution(observations).mode())
    assert {(output.device.type, output.shape) for output in outputs} == {("meta", (4, *envs.action_space.shape))}
    assert policy.actor.log_std.grad.is_meta


def test_the_symmetric_policy_refuses_normalised_observations():
    with pytest.raises(ValueError, match="norm_obs=False"):
        symmetric(VecNormalize(make_sb3_env(n_envs=4))).learn(64)
    model = symmetric(VecNormalize(make_sb3_env(n_envs=4), norm_obs=False)).learn(64)
    assert np.isfinite(model.policy.parameters_to_vector()).all()


@pytest.mark.parametrize(
    ("options", "policy_kwargs", "cause"),
    [
        ({"n_relays": 1, "n_subchannels": 24, "history": 4}, {}, "n_relays=1 and n_subchannels=24"),
        ({"history": 3}, {"n_relays": 3, "n_subchannels": 12}, "n_relays=2 and n_subchannels=16"),
        ({"controls": "power"}, {}, "controls='all'"),
        ({}, {"width": 0}, "width"),
    ],
)
def test_the_symmetric_policy_refuses_wrong_sizes(options, policy_kwargs, cause):
    with pytest.raises(ValueError, match=cause):
        symmetric(make_sb3_env(n_envs=4, **options), **policy_kwargs)


def test_the_symmetric_policy_takes_log_std_init_and_says_what_it_ignores(tmp_path):
    envs = make_sb3_env(n_envs=4)
    policy = symmetric(envs, log_std_init=-3).policy
    assert policy.get_distribution(torch.tensor(envs.reset())).distribution.stddev.detach() == pytest.approx(np.exp(-3))
    policy.save(tmp_path / "policy")
    assert SymmetricPolicy.load(tmp_path / "policy", "cpu").actor.log_std.tolist() == [-3] * 3
    with pytest.warns(UserWarning, match="ignores net_arch.*width and depth"):
        symmetric(envs, net_arch=[256, 256])


def test_the_vec_env_answers_for_one_environment_and_passes_on_reset_options():
    envs, single = make_sb3_env(n_envs=3), make()
    assert envs.get_attr("action_space") == [single.action_space] * 3
    assert envs.get_attr("observation_space", 1) == [single.observation_space]
    envs.set_options({"snr_db": 0})
    with pytest.warns(UserWarning, match="reset ignores"):
        envs.reset()


@short_harvest
def test_stock_dqn_trains_unwrapped_on_one_relay_and_its_zip_is_benchmarked(tmp_path):
    from stable_baselines3 import DQN

    from relay_env.evaluations import benchmark

    options = {"controls": "one_relay", "n_subchannels": 2, "n_blocks": 5}
    model = DQN("MlpPolicy", make(IDS[4], ceiling=False, **options), buffer_size=200, seed=10**9, device="cpu")
    model.learn(150).save(path := tmp_path / "dqn.zip")
    results = benchmark({"file": path, "live": model}, IDS[4], episodes=2, **options)
    assert not results.errors
    assert results.table.query("agent != 'oam'")["spectral_efficiency"].nunique() == 1
    refused = benchmark(lambda _: 0, IDS[4], episodes=1, **{**options, "controls": "price"})
    assert "must have shape (4,)" in str(refused.errors)
