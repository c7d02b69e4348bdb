"""Groups of identical episodes, the policy for the batteries, and the callback."""

import json

import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces

from relay_env.agents import load_agent, make_agent
from support import HARVEST, IDS, make, play, untrained

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from relay_env.train import BatteryPolicy, CeilingCallback, GroupRolloutBuffer, make_sb3_env, resume, train
from relay_env.train.runs.settings import complete

PRICED = {"controls": "price", "ceiling": False, "n_blocks": 5, "n_subchannels": 4}


def in_groups(size):
    return {"rollout_buffer_class": GroupRolloutBuffer, "rollout_buffer_kwargs": {"group_size": size}, "device": "cpu"}


@pytest.fixture(autouse=True)
def few_held_out_blocks(monkeypatch):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 20)


@pytest.mark.parametrize("seeding", ["none", "environment", "algorithm"])
def test_groups_stay_in_step_through_resets_however_they_are_seeded(seeding):
    envs = make_sb3_env(HARVEST, 6, seed=7 if seeding == "environment" else None, group_size=3, **PRICED)
    model = PPO(
        "MlpPolicy",
        VecNormalize(envs),
        n_steps=16,
        batch_size=96,
        seed=7 if seeding == "algorithm" else None,
        **in_groups(3),
    )
    for _ in range(2):  # Each call resets.
        model.learn(96)
        observations = model.rollout_buffer.observations.reshape(2, 3, 16, -1)
        luck = np.concatenate((observations[..., :32], observations[..., 36:]), axis=-1)  # All but the levels.
        assert (luck == luck[:, :1]).all()
        assert (luck[0] != luck[1]).any() and (luck[:, :, 0] != luck[:, :, 5]).any()
        assert (observations[:, 0] != observations[:, 1]).any()


def test_sizes_that_do_not_divide_are_refused_and_groups_out_of_step_are_warned_of():
    with pytest.raises(ValueError, match="does not divide"):
        make_sb3_env(n_envs=6, group_size=4)
    with pytest.raises(ValueError, match="does not divide"):
        PPO("MlpPolicy", make_sb3_env(n_envs=6), **in_groups(4)).learn(6)
    with pytest.warns(UserWarning, match="do not play the same episodes"):
        PPO("MlpPolicy", make_sb3_env(n_envs=4), n_steps=16, **in_groups(2)).learn(64)


def test_the_group_baseline_keeps_the_gradients_mean_and_lowers_its_variance():
    """Over two steps with a ~ N(θ, 1), the return is luck − (a₀ − 1)² + a₀ + 2a₁. At θ = 0 its gradient is 5."""
    rng, n_groups, size = np.random.default_rng(0), 100_000, 4
    actions = rng.standard_normal((2, n_groups * size))
    luck = 10 * rng.standard_normal((2, n_groups)).repeat(size, axis=1)

    def estimates(group_size):
        box = spaces.Box(-1, 1, (1,))
        buffer = GroupRolloutBuffer(2, box, box, "cpu", gamma=1, n_envs=actions.shape[1], group_size=group_size)
        buffer.rewards[:] = luck + np.array([-((actions[0] - 1) ** 2), actions[0] + 2 * actions[1]])
        buffer.compute_returns_and_advantage(torch.zeros(actions.shape[1]), np.ones(actions.shape[1]))
        np.testing.assert_allclose(buffer.returns[0], buffer.rewards.sum(axis=0), atol=1e-4)
        return (buffer.advantages * actions).sum(axis=0).reshape(n_groups, size).mean(axis=1)

    plain, grouped = estimates(1), estimates(size)
    for each in (plain, grouped):
        assert each.mean() == pytest.approx(5, abs=4 * each.std() / n_groups**0.5)
    assert grouped.var() < 0.25 * plain.var()


def policy_for(**options):
    torch.manual_seed(0)
    env = make(HARVEST, **PRICED | options)
    policy = BatteryPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    for parameter in policy.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    return env, policy


def test_the_battery_policy_follows_a_relabelling_of_the_relays_and_ignores_one_of_the_subchannels():
    env, policy = policy_for()
    env.reset(seed=0)
    observation = env.step(np.array([-1, 0, 0.3, 1], np.float32))[0]
    order = [2, 0, 3, 1]
    csi, batteries = observation[:32].reshape(2, 4, 4), observation[32:40].reshape(2, 4)
    moved = np.concatenate((csi[:, order, ::-1], batteries[:, order], observation[40:]), axis=None)
    actions, values, _ = policy(torch.tensor(np.array([observation, moved])), deterministic=True)
    assert actions[0].std() > 1e-3
    torch.testing.assert_close(actions[0, order], actions[1])
    torch.testing.assert_close(values[0], values[1])


@pytest.mark.parametrize(
    "options",
    [
        {"n_relays": 1},
        {"n_relays": 7, "n_subchannels": 1},
        {"power_limits": "shared"},
        {"harvest": None, "energy_budget": True},
    ],
)
def test_the_battery_policys_weights_fit_any_size_and_supply(options):
    env, policy = policy_for(**options)
    policy.load_state_dict(policy_for()[1].state_dict())
    assert policy.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_the_battery_policy_saves_loads_and_refuses_other_actions(tmp_path):
    env = make(HARVEST, **PRICED)
    model = PPO(BatteryPolicy, make_sb3_env(HARVEST, 4, group_size=2, **PRICED), n_steps=16, **in_groups(2)).learn(64)
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    observation, _ = env.reset(seed=0)
    expected, _ = model.predict(observation, deterministic=True)
    assert expected.any()
    for loaded in (
        PPO.load(tmp_path / "model.zip"),
        BatteryPolicy.load(tmp_path / "policy.pt"),
        load_agent(tmp_path / "model.zip", env),
    ):
        np.testing.assert_array_equal(loaded.predict(observation, deterministic=True)[0], expected)
    with pytest.raises(ValueError, match="Set controls='price'"):
        PPO(BatteryPolicy, make(HARVEST))


def test_the_callback_scores_held_out_episodes_behind_the_models_wrappers(tmp_path):
    envs = VecNormalize(make_sb3_env(HARVEST, 4, **PRICED))
    callback = CeilingCallback(tmp_path, every=64, episodes=3)
    model = PPO("MlpPolicy", envs, n_steps=16, device="cpu", seed=0).learn(128, callback)
    env, earned, bound = make(HARVEST, **PRICED | {"ceiling": True}), 0, 0
    for episode in range(3):
        observation, _ = env.reset(seed=2**61 + episode)
        for _ in range(5):
            observation, reward, *_, info = env.step(
                model.predict(envs.normalize_obs(observation), deterministic=True)[0]
            )
            earned += reward
        bound += info["episode_ceiling"]
    curve = pd.read_csv(tmp_path / "curve.csv")
    assert curve["step"].tolist() == [0, 64, 128]
    assert curve["optimality"].iloc[-1] == pytest.approx(earned / bound, rel=1e-3)
    assert {"paced", "constant", "optimality_ci", "episodes"} <= set(curve) and (tmp_path / "curve.pdf").is_file()
    with pytest.raises(ValueError, match="never overwritten"):
        CeilingCallback(tmp_path)


@pytest.mark.parametrize(
    ("env_id", "options", "given", "policy"),
    [
        (HARVEST, {"controls": "price"}, {}, "battery"),
        (HARVEST, {}, {}, "battery"),
        (HARVEST, {"controls": "price"}, {"algorithm": "sac"}, "mlp"),
        (HARVEST, {"controls": "price"}, {"n_envs": 6}, "battery"),
        (HARVEST, {"controls": "one_relay"}, {"group_size": 3}, "mlp"),
        (HARVEST, {}, {"practice": 1}, "symmetric"),
        (HARVEST, {}, {"algorithm": "ppo"}, "symmetric"),
        (HARVEST, {}, {"vary": {"snr_db": [0]}}, "symmetric"),
        (IDS[2], {}, {}, "symmetric"),
    ],
)
def test_the_earlier_recipes_keep_their_flags(env_id, options, given, policy):
    assert complete(env_id, options, depth=2, seed=0, **given).policy == policy


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"gamma": 0.5}, "this run has neither"),
        ({"algorithm": "sac", "group_size": 2}, "SAC has none"),
        ({"policy": "mlp", "n_envs": 8, "group_size": 3}, "does not divide"),
        ({"learning_rate": 0}, "learning_rate must be"),
        ({"policy": "battery"}, "needs harvest or energy_budget"),
    ],
)
def test_settings_with_no_meaning_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        complete(IDS[0], {}, depth=2, seed=0, **given)


@untrained
@pytest.mark.parametrize("controls", ["price", "all"])
@pytest.mark.usefixtures("no_plots")
def test_the_battery_recipe_asks_no_teacher_and_its_policy_plays_any_size_and_controls(tmp_path, monkeypatch, controls):
    monkeypatch.setattr("relay_env.train.reinforcement.reinforce.Variant.teacher", None)
    settings = {"steps": 256, "n_envs": 8, "gamma": 0.9, "learning_rate": 0.01, "checkpoint_steps": 256}
    resume(train(HARVEST, output=tmp_path, **settings, **PRICED | {"controls": controls}), steps=320)
    record = json.loads((tmp_path / "run.json").read_text())
    assert "PPO on groups of 8" in record["method"] and record["method"].endswith("from rewards alone")
    assert "--learning-rate 0.01 --gamma 0.9 --group-size 8" in record["command"]
    assert json.loads((tmp_path / "policy.json").read_text())["format_version"] == 3
    for other in ("all", "price", "one_relay"):
        env = make(HARVEST, n_relays=3, n_blocks=3, controls=other, ceiling=False)
        assert sum(info["spectral_efficiency"] for info in play(env, load_agent(tmp_path, env))) > 0


@pytest.mark.parametrize("name", ["constant", "reinforced"])
def test_a_price_agent_earns_the_same_with_the_full_action(name):
    def earned(controls):
        env = make(HARVEST, controls=controls, ceiling=False)
        return sum(info["spectral_efficiency"] for info in play(env, make_agent(name, env)))

    assert earned("all") == pytest.approx(earned("price"), rel=5e-3)


def test_no_other_constant_earns_notably_more_than_constant():
    envs = make_sb3_env(HARVEST, 32, controls="price", ceiling=False)

    def earned(entry):
        envs.seed(0)
        envs.reset()
        return sum(envs.step(np.full((32, 4), entry, np.float32))[1].sum() for _ in range(100))

    entry = make_agent("constant", make(HARVEST)).entry
    assert earned(entry) > 0.995 * max(
        map(earned, (-0.7, -0.5, -0.3, 0))
    )  # The peak is flat, and these are other seeds.


def test_a_model_with_groups_loads_on_one_environment(tmp_path):
    model = PPO("MlpPolicy", make_sb3_env(n_envs=4, group_size=4), **in_groups(4))
    model.save(tmp_path / "model.zip")
    observation, _ = (env := make()).reset(seed=0)
    loaded = PPO.load(tmp_path / "model.zip", env)
    np.testing.assert_array_equal(*(each.predict(observation, deterministic=True)[0] for each in (model, loaded)))


def test_a_loaded_model_replays_its_first_episodes_unless_it_gets_a_new_seed(tmp_path):
    model = PPO("MlpPolicy", make_sb3_env(n_envs=2), seed=10**9)
    first = model.get_env().reset()
    model.save(tmp_path / "model.zip")
    for settings, replays in (({}, True), ({"seed": 2 * 10**9}, False)):
        loaded = PPO.load(tmp_path / "model.zip", make_sb3_env(n_envs=2), **settings)
        assert np.array_equal(loaded.get_env().reset(), first) == replays


def test_a_callback_carries_on_one_models_curve_and_begins_another_for_anything_else(tmp_path, no_plots):
    def new_model(snr_db):
        return PPO("MlpPolicy", make_sb3_env(n_envs=2, n_blocks=2, snr_db=snr_db), n_steps=32, n_epochs=1)

    callback = CeilingCallback(tmp_path, every=64, episodes=2)
    new_model(20).learn(64, callback).learn(64, callback, reset_num_timesteps=False)
    with pytest.warns(UserWarning, match="The new curve goes to"):
        new_model(-10).learn(64, callback)
    first, second = (pd.read_csv(folder / "curve.csv") for folder in (tmp_path, tmp_path / "later-1"))
    assert (first["step"].tolist(), second["step"].tolist()) == ([0, 64, 128], [0, 64])
    assert [point.step for point in callback.curve] == [0, 64]
    assert second["ceiling"].max() < 1 < first["ceiling"].min()
