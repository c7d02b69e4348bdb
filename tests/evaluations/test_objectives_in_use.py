"""Other objectives, built in or from a wrapper, as agents, training and the benchmark meet them."""

import json

import gymnasium
import numpy as np
import pytest

from relay_env import PairByPair, UniformInfo
from relay_env.agents import from_rule, load_agent, make_agent
from relay_env.evaluations import benchmark, load_results, plot_episode
from relay_env.evaluations.reports.plots import draw_all
from relay_env.evaluations.reports.tables import sections
from support import IDS, USERS, make, needs_train, play

EFFICIENCY = {"objective": "energy_efficiency", "n_subchannels": 4, "n_blocks": 5}
FAIR = {"objective": "max_min", "traffic": None, "n_users": 3, "n_subchannels": 4, "n_blocks": 12}
pytestmark = pytest.mark.filterwarnings("ignore:The ceiling of RelayOFDMUsers-v0")


def test_the_spending_entry_sets_the_power_and_the_reward_divides_by_it():
    env = make(circuit_power=0.5, **EFFICIENCY)
    action = np.zeros(env.action_space.shape, np.float32)
    assert action.size == 25
    for entry, share in ((-1, 0), (0, 0.25), (1, 1)):
        env.reset(seed=0)
        action[-1] = entry
        played = env.unwrapped.decode(action)
        assert np.array_equal(env.unwrapped.encode(played)[-1:], action[-1:])
        _, reward, *_, info = env.step(action)
        assert info["power_spent"] == pytest.approx(share)
        assert reward == info["utility"] == pytest.approx(info["spectral_efficiency"] / (share + 0.5))


@pytest.mark.parametrize("mcs", [None, "cqi"])
@pytest.mark.parametrize("controls", ["all", "pairing_relay", "relay", "power", "weights"])
def test_the_oracle_reaches_the_best_efficiency_under_any_controls(controls, mcs):
    scenario = {"env_id": USERS, "traffic": None} if controls == "weights" else {}
    env = make(**scenario, controls=controls, mcs=mcs, **EFFICIENCY)
    assert all(0.998 < info["optimality"] <= 1 for info in play(env, make_agent("oracle", env)))


def test_pair_by_pair_saves_power_too():
    env = PairByPair(make(**EFFICIENCY))
    observation, _ = env.reset(seed=0)
    for _ in range(4):
        observation, *_, info = env.step(observation[:8].argmax())
    assert info["optimality"] > 0.9 and info["power_spent"] < 0.3


def test_the_baselines_for_efficiency():
    table = benchmark(["oracle", "greedy", "constant", "equal-power"], episodes=2, **EFFICIENCY).table.set_index(
        "agent"
    )
    assert table.index[0] == "oracle" and table.index[-1] == "oam" == table["spectral_efficiency"].idxmax()
    assert table["power_spent"]["oam"] == pytest.approx(1) and (table["optimality"].drop("oam") > 0.85).all()
    np.testing.assert_allclose(table["optimality"], table["utility"] / table["ceiling"])
    np.testing.assert_allclose(table["vs_oam"], table["utility"] - table["utility"]["oam"], atol=1e-12)


def test_proportional_fair_and_a_rule_read_what_was_really_received():
    env, seen = make(USERS, delay=2, **FAIR), []

    def rule(channel, backlog, received):
        seen.append(received)
        return 1 / np.maximum(received, 1e-6 * received.max() or 1)

    mine, built_in = play(env, from_rule(rule)(env)), play(env, make_agent("proportional-fair", env))
    np.testing.assert_allclose(seen[1:], np.cumsum([info["delivered"] for info in mine], axis=0)[:-1], rtol=1e-5)
    np.testing.assert_allclose(*([info["utility"] for info in each] for each in (mine, built_in)), atol=1e-4)


@pytest.mark.parametrize("options", [EFFICIENCY, {"env_id": USERS, **FAIR}, {"mcs": "cqi"}])
def test_a_blank_info_has_every_key(options):
    env = UniformInfo(make(**options))
    assert env.reset(seed=0)[1].keys() == env.step(env.action_space.sample())[4].keys()


def test_fairness_is_stored_ranked_and_drawn_in_its_own_unit(tmp_path, small_plots):
    benchmark(["max-min", "proportional-fair"], USERS, episodes=2, output=tmp_path, **FAIR)
    results = load_results(tmp_path)
    table = results.table.set_index("agent")
    assert table.index[-1] == "max-rate" == table["spectral_efficiency"].idxmax()
    least = results.user_episodes[table["scenario"].iloc[0], "max-min"].groupby("seed")["delivered"].min()
    assert table["utility"]["max-min"] == pytest.approx(3 * least.mean())
    assert "fair bit/s/Hz" in (tmp_path / "table.md").read_text() and "least of the users" in str(results)


def test_a_sweep_of_the_circuit_power_draws_the_trade_off():
    results = benchmark("oracle", episodes=1, sweep={"circuit_power": [0.1, 1]}, jobs=1, **EFFICIENCY)
    (axes,) = next(figure for name, _, figure in draw_all(results) if name == "trade-off").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Spectral efficiency (bit/s/Hz)",
        "Energy efficiency (bit/s/Hz per P)",
    )
    own = results.table.query("agent == 'oracle'")
    assert np.array_equal(axes.containers[1][0].get_xydata(), own[["spectral_efficiency", "utility"]])


def test_a_sweep_over_the_objective_keeps_each_rows_own():
    results = benchmark("oracle", episodes=1, n_blocks=2, sweep={"objective": ["sum_rate", "energy_efficiency"]})
    assert results.table.query("agent == 'oracle'")["optimality"].between(0.999, 1).all()
    assert ["bit/s/Hz per P" in section.headings for section in sections(results)] == [False, True]


def test_circuit_power_needs_its_objective():
    with pytest.raises(ValueError, match="circuit_power has no effect"):
        make(circuit_power=1)


class Thrifty(gymnasium.Wrapper):
    """Pays for a low first entry, and notes some numbers."""

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        noted = {
            "first": action[0],
            "seed": 7,
            "words": "no",
            "several": np.ones(2),
            **({"rare": True} if truncated else {}),
        }
        return observation, -float(action[0]), terminated, truncated, info | noted


def test_scores_keep_a_wrappers_numbers_and_no_heading_lends_it_the_ceiling(tmp_path, small_plots):
    agents = {
        name: (lambda observation, e=entry: np.full(24, e, np.float32)) for name, entry in (("a", -0.5), ("b", 0.25))
    }
    benchmark(agents, wrapper=Thrifty, episodes=2, n_blocks=3, n_subchannels=4, output=tmp_path, jobs=1)
    results = load_results(tmp_path)
    scores = results.scores.query("agent == 'a'")
    assert (scores["first"] == -0.5).all() and (scores["wrapper:seed"] == 7).all() and scores["rare"].count() == 2
    assert not {"words", "several"} & set(scores)
    assert results.differences.set_index(["agent", "baseline"])["difference"]["a", "b"] == 0.75
    assert "% of unwrapped ceiling" in str(results) and "% of ceiling" not in str(results)
    assert "Share of the ceiling" not in (tmp_path / "report.html").read_text()
    figure = plot_episode(agents, wrapper=Thrifty, n_blocks=3, n_subchannels=4)
    assert figure.axes[0].patches[0].get_data().values.tolist() == [0.5] * 3


@needs_train
def test_a_run_learns_a_wrappers_reward_and_records_it(tmp_path):
    from relay_env.train import resume, train

    small = {"n_subchannels": 2, "n_blocks": 10, "n_envs": 4, "width": 8, "learning_rate": 0.05}
    folder = train(output=tmp_path, wrapper=Thrifty, steps=2000, checkpoint_steps=2000, **small)
    description = json.loads((folder / "policy.json").read_text())
    assert description["wrapper"] == "Thrifty" and description["command"].endswith("_in_use:Thrifty")
    assert description["validation"]["spectral_efficiency"] > description["validation"]["untrained"] + 0.02
    assert description["validation"]["ceiling"] is None
    with pytest.raises(ValueError, match="pass wrapper= again"):
        resume(folder, steps=2008)
    resume(folder, steps=2008, wrapper=Thrifty)
    with pytest.raises(ValueError, match="only PPO and SAC"):
        train(output=tmp_path / "other", wrapper=Thrifty, policy="imitation")


@needs_train
def test_a_run_behind_other_spaces_plays_only_behind_them(command, no_report):
    flags = ["--wrapper", "relay_env:PairByPair", "--set", "n_subchannels=2", "n_blocks=100"]
    status, printed = command(
        "train", *flags, "--steps", "16", "--n-envs", "2", "--checkpoint-steps", "16", "--output", "run"
    )
    assert status == 0 and "--wrapper relay_env:PairByPair" in printed
    table = benchmark("run", IDS[0], wrapper=PairByPair, episodes=1, n_blocks=2, n_subchannels=2).table.set_index(
        "agent"
    )
    assert table["controls"]["run"] == "pair_by_pair"
    with pytest.raises(ValueError, match="trained behind the wrapper relay_env:PairByPair"):
        load_agent("run", make(n_subchannels=2))
