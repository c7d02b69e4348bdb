"""A user's own variant of the task, played through `wrapper`."""

from functools import partial

import gymnasium
import numpy as np
import pytest

from relay_env import solve
from relay_env.agents import from_rule
from relay_env.envs.scenario.presets import PRESETS
from relay_env.evaluations import benchmark, load_results
from relay_env.evaluations.reports.plots import draw_all
from support import HARVEST, IDS, make, needs_train, short_harvest, spent

SHORT = {"episodes": 3, "n_blocks": 4, "n_subchannels": 4}


class Cost(gymnasium.Wrapper):
    """Pays less for more, reads the true channel, and spoils the info."""

    def step(self, action):
        assert self.unwrapped.channel.n_relays
        power = spent(self.unwrapped.decode(action))
        observation, rate, terminated, truncated, info = self.env.step(action)
        info["spectral_efficiency"] = 99.0
        return observation, -rate * power, terminated, truncated, info


class Queue(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gymnasium.spaces.Box(0, np.inf, (env.observation_space.shape[0] + 1,))

    def reset(self, *, seed=None, options=None):
        self.backlog = 3.0
        return np.append(self.env.reset()[0], self.backlog).astype(np.float32), {}  # It forgets the seed.

    def step(self, action):
        observation, rate, *rest = self.env.step(action)
        sent = min(rate, self.backlog)
        self.backlog -= sent
        return np.append(observation, self.backlog).astype(np.float32), sent, *rest


class Menu(gymnasium.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gymnasium.spaces.Discrete(2)

    def action(self, choice):
        return np.full(self.env.action_space.shape, choice / 2, np.float32)


class MenuWithFee(Menu):
    def step(self, choice):
        observation, reward, *rest = super().step(choice)
        return observation, reward - choice, *rest


class Twice(gymnasium.Wrapper):
    def step(self, action):
        first = self.env.step(action)[1]
        observation, second, *rest = self.env.step(action)
        return observation, first + second, *rest


def doubled(env):
    return gymnasium.wrappers.TransformReward(env, lambda reward: 2 * reward)


def test_the_reward_and_the_leads_are_the_wrappers_and_the_ceiling_is_not(tmp_path):
    agents = {"rule": from_rule(lambda channel, power: solve(channel, power).allocation), "eos": "eos"}
    plain = benchmark(agents, IDS[1], **SHORT).table.set_index("agent")
    results = benchmark(agents, IDS[1], wrapper=Cost, output=tmp_path, **SHORT)
    table = results.table.set_index("agent")
    assert not results.warnings
    assert table["reward"].is_monotonic_decreasing
    for column in ("spectral_efficiency", "optimality"):
        np.testing.assert_allclose(table[column], plain[column][table.index])
    np.testing.assert_allclose(table["reward"], -4 * table["spectral_efficiency"], rtol=1e-5)  # P is 4.
    np.testing.assert_allclose(table["vs_oam"], table["reward"] - table["reward"]["oam"], atol=1e-12)
    lead = results.differences.set_index(["agent", "baseline"]).loc["rule", "eos"]
    assert lead["relative"] == pytest.approx(lead["difference"] / abs(table["reward"]["eos"]))
    assert str(load_results(tmp_path)) == str(results)
    for name in ("table.md", "table.tex", "report.html", "summary.tex"):
        assert "ceiling bounds only the environment" in (tmp_path / name).read_text()
    assert (tmp_path / "reward.pdf").is_file()
    with pytest.raises(ValueError, match="differ in the wrapper"):
        benchmark(agents, IDS[1], wrapper=doubled, output=tmp_path, **SHORT)


def test_an_agent_that_peeks_through_a_wrapper_is_still_marked():
    class Peek:
        def __init__(self, env):
            self.core = env.unwrapped

        def __call__(self, observation):
            return solve(self.core.channel, self.core.power).allocation

    with pytest.warns(UserWarning, match="Peek in .*true channel"):
        benchmark(Peek, IDS[1], wrapper=Cost, **SHORT)


def test_baselines_see_beneath_a_longer_observation_and_are_paid_by_the_wrapper():
    seen = []
    results = benchmark(
        {"mine": lambda row: seen.append(row.size) or np.zeros(24), "oracle": "oracle"}, wrapper=Queue, **SHORT
    )
    assert set(seen) == {17}
    assert "Beneath the wrapper: oracle, oam." in str(results)
    oracle = results.scores[results.scores["agent"] == "oracle"]
    np.testing.assert_allclose(oracle.groupby("seed")["reward"].sum(), 3)
    np.testing.assert_allclose(oracle["ceiling"], benchmark("oam", **SHORT).scores["ceiling"])


@pytest.mark.parametrize("wrapper", [lambda env: Menu(doubled(env)), lambda env: doubled(Menu(env))])
def test_baselines_act_beneath_an_action_wrapper(wrapper):
    table = benchmark({"mine": lambda _: 1, "greedy": "greedy"}, wrapper=wrapper, **SHORT).table.set_index("agent")
    plain = benchmark({"mine": lambda _: np.full(24, 0.5), "greedy": "greedy"}, **SHORT).table.set_index("agent")
    np.testing.assert_allclose(table["reward"], 2 * plain["spectral_efficiency"][table.index])


def test_baselines_are_left_out_where_the_wrapper_needs_its_own_actions():
    results = benchmark({"mine": lambda _: 1, "greedy": "greedy"}, wrapper=MenuWithFee, **SHORT)
    assert results.table["agent"].tolist() == ["mine"]
    assert "Left out: greedy, oam. MenuWithFee" in str(results)
    assert results.table["vs_oam"].isna().all()
    with pytest.raises(ValueError, match="No agent can play"):
        benchmark("greedy", wrapper=MenuWithFee, **SHORT)


def test_a_wrapper_with_random_numbers_of_its_own_is_marked_unless_the_episode_seeds_them():
    def noisy(source):
        return lambda env: gymnasium.wrappers.TransformReward(env, lambda reward: reward * source(env).random())

    assert not benchmark("oam", wrapper=noisy(lambda env: env.np_random), **SHORT).warnings
    with pytest.warns(UserWarning, match="paid differently"):
        benchmark("oam", wrapper=noisy(lambda _: np.random.default_rng()), **SHORT)


def test_a_step_of_two_blocks_is_scored_by_the_block():
    table = benchmark("eos", wrapper=Twice, **SHORT).table
    np.testing.assert_allclose(table["reward"], table["spectral_efficiency"])


@pytest.mark.parametrize(
    ("wrapper", "reason"),
    [
        (lambda env: gymnasium.wrappers.TimeLimit(env, 2), "ended the episode after 2 of its 4"),
        (lambda env: gymnasium.wrappers.TransformReward(env, lambda _: np.nan), "paid nan"),
    ],
)
def test_a_wrapper_that_cannot_be_scored_fails_its_cells(wrapper, reason):
    (error,) = benchmark("oam", wrapper=wrapper, **SHORT).errors.values()
    assert reason in error


@pytest.mark.parametrize(
    ("wrapper", "reason"),
    [(3, "must be a class"), ("no_such:thing", "Cannot import the wrapper"), (lambda _: make(), "that it is given")],
)
def test_what_is_no_wrapper_is_refused(wrapper, reason):
    with pytest.raises(ValueError, match=reason):
        benchmark("oam", wrapper=wrapper, **SHORT)


def test_a_sweep_on_workers_draws_the_reward():
    wrapper = partial(gymnasium.wrappers.TransformReward, func=lambda reward: 2 * reward)
    results = benchmark("eos", wrapper=wrapper, sweep={"snr_db": [0, 10]}, jobs=2, **SHORT)
    np.testing.assert_allclose(results.table["reward"], 2 * results.table["spectral_efficiency"])
    assert "reward" in next(draw_all(results))[2].axes[0].get_ylabel()


def test_a_suite_has_no_stored_rows_under_a_wrapper(monkeypatch):
    monkeypatch.setitem(gymnasium.spec(IDS[1]).kwargs, "n_blocks", 1)
    monkeypatch.setitem(PRESETS[IDS[1]], "n_blocks", 1)
    table = benchmark([], IDS[1], suite="core-v2", wrapper=doubled).table
    assert table[["agent", "stored"]].to_numpy().tolist() == [["oam", False]]


@needs_train
@short_harvest
def test_a_model_plays_behind_the_wrappers_and_with_the_controls_of_its_training(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from relay_env.train import save_model

    sizes = {"n_blocks": 4, "n_subchannels": 4}
    normalised = VecNormalize(DummyVecEnv([lambda: Queue(make(HARVEST, controls="price", **sizes))]))
    model = PPO("MlpPolicy", normalised, n_steps=8, batch_size=8, device="cpu", seed=0).learn(8)
    bare = PPO("MlpPolicy", make(HARVEST, controls="one_relay", **sizes), device="cpu", seed=0)
    agents = {"queue": save_model(model, tmp_path / "queue"), "bare": bare}
    results = benchmark(agents, HARVEST, wrapper=Queue, episodes=1, **sizes)
    table = results.table.set_index("agent")
    assert table["controls"].to_dict() == {"queue": "price", "bare": "one_relay", "oam": "all"}
    assert "Beneath the wrapper: bare, oam." in str(results)

    core = make(HARVEST, controls="price", **sizes)
    observation, env, earned = core.reset(seed=0)[0], Queue(core), 0
    observation, env.backlog = np.append(observation, 3.0), 3.0
    for _ in range(4):
        observation, reward, *_ = env.step(model.predict(normalised.normalize_obs(observation), deterministic=True)[0])
        earned += reward / 4
    assert table["reward"]["queue"] == pytest.approx(earned, rel=1e-4)
