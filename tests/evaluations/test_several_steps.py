"""Wrappers that take several steps for a block, and the masks that they hand to a policy."""

import dataclasses

import gymnasium
import numpy as np
import pytest

from relay_env import PairByPair
from relay_env.evaluations import benchmark, load_results
from relay_env.evaluations.benchmark import runner
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.evaluations.reports.tables import overview
from support import HARVEST, IDS, make, needs_train, short_harvest

SIZES = {"n_relays": 2, "n_subchannels": 4, "n_blocks": 3}


def last_free(observation, action_masks):
    return np.flatnonzero(action_masks)[-1]


def played_by_hand(choose, env_id=IDS[0], seed=0):
    """Give each block's spectral efficiency in one episode."""
    env = PairByPair(make(env_id, **SIZES))
    (shown, _), earned = env.reset(seed=seed), []
    for _ in range(12):
        shown, *_, info = env.step(choose(shown, env.action_masks()))
        earned += [info["spectral_efficiency"]] if "spectral_efficiency" in info else []
    return earned


def earned(results, agent, column="spectral_efficiency"):
    return results.scores[results.scores["agent"] == agent][column].tolist()


@short_harvest
@pytest.mark.parametrize("env_id", [IDS[0], IDS[1], HARVEST])
def test_a_policy_gets_its_masks_and_the_built_in_agents_play_beneath(env_id, tmp_path, no_report):
    built_in = ["oracle", "greedy", "random"]
    benchmark([last_free, *built_in], env_id, wrapper="relay_env:PairByPair", episodes=1, output=tmp_path, **SIZES)
    results, plain = load_results(tmp_path), benchmark(built_in, env_id, episodes=1, **SIZES)
    assert earned(results, "last_free") == played_by_hand(last_free, env_id)
    assert earned(results, "last_free", "reward") == pytest.approx(earned(results, "last_free"))
    for name in (*built_in, "oam"):
        assert earned(results, name) == earned(plain, name)
    assert "last_free (powers by a solver) " in str(results) and "greedy (" not in str(results)
    assert "ceiling bounds only the environment" not in str(results)


def test_the_best_pair_rule_is_set_against_the_stored_baselines(monkeypatch):
    monkeypatch.setitem(SUITES, "core-v2", dataclasses.replace(SUITES["core-v2"], scenarios=[(IDS[0], {})]))
    results = benchmark({"best pair": lambda shown: shown[:32].argmax()}, suite="core-v2", wrapper=PairByPair)
    table = results.table.set_index("agent")
    assert table.loc["greedy", "stored"] and table.loc["best pair", "optimality"] == pytest.approx(0.991, abs=5e-4)


def test_an_overview_of_several_scenarios_calls_the_baselines_shares_by_their_name():
    results = benchmark(
        [last_free, "greedy"], wrapper=PairByPair, episodes=1, sweep={"snr_db": [0, 10]}, jobs=1, **SIZES
    )
    _, others, _ = overview(results)
    assert others.title.startswith("The % of ceiling") and {"agent": "oam", "1": "100.00", "2": "100.00"} in others.rows


def test_a_reward_beneath_or_above_the_pairs_is_paid_to_every_agent():
    def double(env):
        return gymnasium.wrappers.TransformReward(env, lambda reward: 2 * reward)

    for wrapper in (lambda env: PairByPair(double(env)), lambda env: double(PairByPair(env))):
        results = benchmark(last_free, wrapper=wrapper, episodes=1, **SIZES)
        assert set(results.table["agent"]) == {"oam", "last_free"} and "ceiling bounds only the environment" in str(
            results
        )
        np.testing.assert_allclose(results.scores["reward"], 2 * results.scores["spectral_efficiency"])


class InHalves(gymnasium.Wrapper):
    """Takes the action in two steps, and charges a fee for the first."""

    fee = 0

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gymnasium.spaces.Box(-1, 1, (12,))
        self.first_half = None

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        return self.last, info

    def step(self, action):
        if self.first_half is None:
            self.first_half = action
            return self.last, -self.fee, False, False, {}
        whole, self.first_half = np.concatenate((self.first_half, action)), None
        self.last, *rest = self.env.step(whole)
        return self.last, *rest


@pytest.mark.parametrize("fee", [0, 0.25])
def test_any_wrapper_may_take_several_steps_for_a_block(fee, monkeypatch):
    monkeypatch.setattr(InHalves, "fee", fee)
    starts = []

    class Halves:
        def predict(self, observation, episode_start):
            starts.append(episode_start.item())
            return np.zeros(12)

    results = benchmark(Halves, wrapper=InHalves, episodes=1, **SIZES)
    whole = earned(benchmark({"whole": lambda _: np.zeros(24)}, episodes=1, **SIZES), "whole")
    assert earned(results, "Halves") == whole and starts == [True] + [False] * 5
    assert earned(results, "Halves", "reward") == pytest.approx(np.array(whole) - fee)
    assert ("oam" in results.table["agent"].tolist()) == (fee == 0)


def test_a_wrapper_that_never_plays_its_block_fails(monkeypatch):
    class Stalls(InHalves):
        def step(self, action):
            return self.last, 0, False, False, {}

    monkeypatch.setattr(runner, "MOST_STEPS_FOR_A_BLOCK", 50)
    assert "played no block" in str(benchmark(lambda _: np.zeros(12), wrapper=Stalls, episodes=1, **SIZES))


@needs_train
@pytest.mark.parametrize("algorithm", ["MaskablePPO", "DQN"])
def test_a_model_trains_validates_and_is_scored_live_and_from_its_file(algorithm, tmp_path, no_plots):
    from stable_baselines3 import DQN
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    from relay_env.envs.scenario.presets import VALIDATION_SEED
    from relay_env.train import CeilingCallback

    settings = {"env_kwargs": SIZES, "wrapper_class": PairByPair}
    callback = CeilingCallback(episodes=1, every=64)
    if algorithm == "DQN":
        model = DQN("MlpPolicy", make_vec_env(f"relay_env:{IDS[0]}", 2, **settings), buffer_size=99, seed=0)
    else:
        envs = make_vec_env(
            f"relay_env:{IDS[0]}", 2, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"}, **settings
        )
        model = pytest.importorskip("sb3_contrib").MaskablePPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0)
    model.learn(64, callback).save(tmp_path / "model.zip")

    def choose(shown, masks):
        return model.predict(shown, deterministic=True, **({} if algorithm == "DQN" else {"action_masks": masks}))[0]

    results = benchmark({"live": model, "file": tmp_path / "model.zip"}, wrapper=PairByPair, episodes=1, **SIZES)
    assert earned(results, "live") == earned(results, "file") == played_by_hand(choose)
    assert callback.curve[-1].score == pytest.approx(np.mean(played_by_hand(choose, seed=VALIDATION_SEED)))
    assert "trained under PairByPair" in str(benchmark(model, episodes=1, **SIZES))
    model.get_env().close()
