"""A score that may mislead comes with a warning, and with a mark wherever it is shown."""

import copy
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from relay_env import Channel, solve
from relay_env.agents import make_agent
from relay_env.agents.catalogue import baselines_for
from relay_env.cautions import InformationLeakWarning, MisleadingScoreWarning, RepeatedRowWarning
from relay_env.evaluations import benchmark, load_results, score
from relay_env.evaluations.benchmark.plan import suite_settings
from relay_env.evaluations.reports.plots import draw_all
from support import HARVEST, IDS, USERS, make, needs_train, rayleigh, short_harvest

SHORT = {"episodes": 2, "n_blocks": 3, "jobs": 1}
UNTRAINED = [
    (IDS[2], {"snr_db": 25}, r"snr_db=-10 to 20 \(here 25\)"),
    (IDS[2], {"power_limits": [0.8, 0.1, 0.1]}, r"power_limits=shared or per_node \(here"),
    (IDS[1], {"delay": 0}, r"delay=1 \(here 0\)"),
    (IDS[0], {"snr_db": 30}, r"snr_db=-20 to 25 \(here 30\)"),
    (IDS[0], {"profile": "ETU"}, r"profile=exponential \(here ETU\)"),
    (IDS[0], {"trace": rayleigh(0, 9, 2, 16)}, r"trace=None \(here a trace\)"),
]


class Peeker:
    def __init__(self, env):
        self.core = env.unwrapped

    def predict(self, observation):
        return solve(self.core.channel, self.core.power).allocation


class Planner(Peeker):
    def predict(self, observation):
        copy.deepcopy(self.core).channel  # noqa: B018
        return np.zeros(self.core.action_space.shape)


def row_of(results, agent):
    return results.table.set_index("agent").loc[agent]


@needs_train
@pytest.mark.parametrize(("env_id", "options", "cause"), UNTRAINED)
def test_outside_its_training_learned_is_no_baseline_and_plays_marked_if_named(env_id, options, cause, caplog):
    results = benchmark("baselines", env_id, **SHORT, **options)
    assert "learned" not in set(results.table["agent"])
    assert "learned is left out" in caplog.text
    assert pd.Series(str(results)).str.contains(f"learned is left out.*{cause}").item()
    with pytest.warns(UserWarning, match=cause):
        make_agent("learned", make(env_id, **options))
    with pytest.warns(UserWarning, match=f"learned in {env_id}.*{cause}"):
        results = benchmark("learned", env_id, **SHORT, **options)
    assert [agent for _, agent in results.warnings] == ["learned"]


@needs_train
def test_an_episode_shorter_than_any_in_training_counts_only_where_energy_is_stored():
    from relay_env.agents.learned.storage.training_range import outside_training, training_range

    for env_id, matters in ((IDS[0], False), (IDS[2], True)):
        trained_on = training_range(env_id, {"n_blocks": 10}, [{}])
        doubts = [outside_training(trained_on, make(env_id, n_blocks=n).unwrapped.scenario) for n in (2, 10, 50)]
        assert doubts == ["n_blocks=10 (here 2)" * matters, "", ""]


def test_a_trace_that_is_read_on_a_doubtful_assumption_marks_its_rows(tmp_path):
    np.savez(tmp_path / "column.npz", first_hop=np.ones((3, 1)), second_hop=np.ones((3, 1)))
    with pytest.warns(UserWarning, match="single column"):
        results = benchmark("eos", trace=tmp_path / "column.npz", episodes=1, jobs=1)
    assert results.table["warning"].str.contains("single column").all()


@needs_train
def test_learned_was_trained_on_every_scenario_of_the_suite():
    assert all("learned" in baselines_for(each.make_env().scenario) for each in suite_settings("core-v2"))


@pytest.mark.parametrize(
    ("agent", "env_id", "options", "cause"),
    [
        (Peeker, IDS[0], {}, None),
        (Peeker, IDS[2], {}, None),
        (Peeker, IDS[1], {}, "true channel"),
        (Peeker, IDS[0], {"report_bits": 3}, "true channel"),
        (Planner, IDS[0], {}, None),
        (Planner, IDS[0], {"estimation_error_db": -10}, "true channel"),
        (Planner, IDS[2], {}, "later blocks"),
        (lambda env: make_agent("oracle", env), IDS[2], {}, "later blocks"),
    ],
)
def test_an_agent_that_reads_more_than_its_observation_plays_marked(agent, env_id, options, cause):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        mine = agent if isinstance(agent, type) else agent(make(env_id))
        results = benchmark({"mine": mine, "oracle": "oracle"}, env_id, **SHORT, **options)
    assert not results.errors
    assert [cause in str(warning.message) for warning in given] == [True] * bool(cause)
    assert set(results.table["agent"][results.table["warning"] != ""]) == ({"mine"} if cause else set())


def test_the_mark_travels_from_a_worker_to_every_table_and_plot(tmp_path, no_plots):
    class Travelling:  # Defined here, it is sent to the workers whole.
        def __init__(self, env):
            self.core = env.unwrapped

        def __call__(self, observation):
            return solve(self.core.channel, self.core.power).allocation

    options = {**SHORT, "jobs": 2, "n_subchannels": 4, "sweep": {"delay": [0, 1]}}
    with pytest.warns(UserWarning, match="delay=1: The agent read the true channel"):
        benchmark({"peeker": Travelling}, output=tmp_path, **options)
    results = load_results(tmp_path)
    assert row_of(results, "peeker")["optimality"].min() > 0.99999
    for text in (str(results), *((tmp_path / name).read_text("utf-8") for name in ("table.md", "report.html"))):
        assert text.count("peeker †") == 1
        assert "read the true channel" in text
    assert (tmp_path / "table.tex").read_text("utf-8").count(r"peeker \dag{}") == 1
    assert pd.read_csv(tmp_path / "table.csv")["warning"].count() == 1
    assert pd.read_csv(tmp_path / "scores.csv").groupby(["scenario", "agent"])["marked"].all().sum() == 1
    for name, _, figure in draw_all(results):
        labels = [text.get_text().strip() for text in figure.findobj(Text)]
        assert "peeker †" in labels, name
        assert "oam †" not in labels


@pytest.mark.parametrize("as_given", [lambda agent: agent, lambda agent: agent.predict])
def test_an_oracle_made_for_another_environment_plays_the_benchmarks_own(as_given):
    results = benchmark({"mine": as_given(make_agent("oracle", make()))}, **SHORT)
    assert row_of(results, "mine")["optimality"] > 0.99999


def test_other_agents_that_are_tied_to_another_environment_are_marked():
    other = make(model="df")
    other.reset(seed=5)
    oracle = make_agent("oracle", other)
    agents = {
        "rule": make_agent("greedy", other),
        "forecast": make_agent("predictive", make(doppler=0.1)),
        "hidden oracle": lambda observation: oracle.predict(observation),
        "reader": lambda _: Peeker(other).predict(None),
        "harmless": make_agent("greedy", make(snr_db=0)),
    }
    with pytest.warns(UserWarning, match="environment"):
        results = benchmark(agents, **SHORT)
    assert {agent for _, agent in results.warnings} == set(agents) - {"harmless"}
    assert "model=df (here af)" in row_of(results, "rule")["warning"]


def test_a_doubtful_option_marks_every_row_with_one_warning():
    with pytest.warns(UserWarning, match="not in metres") as given:
        results = benchmark("eos", relay_centre=50, **SHORT)
    assert len(given) == 1
    assert (results.table["warning"] != "").all()


def test_a_loose_ceiling_is_marked_beside_each_share(tmp_path, no_plots):
    with pytest.warns(UserWarning, match="snr_db=-30 has a gap of"):
        results = benchmark("oracle", IDS[4], sweep={"snr_db": [-30, 20]}, output=tmp_path, **SHORT)
    oracle = results.table[results.table["agent"] == "oracle"]
    np.testing.assert_allclose(oracle["ceiling_gap"], 1 - oracle["optimality"], atol=1e-4)
    assert oracle["ceiling_gap"].tolist() == pytest.approx(list(load_results(tmp_path).ceiling_gaps.values()))
    loose, tight = oracle["ceiling_gap"]
    assert loose > 1e-3 > tight
    assert str(results).count("‡") == (tmp_path / "table.md").read_text().count("‡") == 3
    assert (tmp_path / "table.tex").read_text().count(r"\ddag") == 3
    assert pd.read_csv(tmp_path / "scores.csv")["ceiling_gap"].max() == pytest.approx(loose)
    for name, _, figure in draw_all(results):
        shows_share = name not in ("outage", "episode-2", "time-snr_db")
        assert any("‡" in text.get_text() for text in figure.findobj(Text)) == shows_share

    (plan, _) = sorted((tmp_path / "cells").glob("*.plan.txt"))
    plan.write_text("nan")
    with pytest.raises(ValueError, match="damaged"):
        load_results(tmp_path)


@pytest.mark.parametrize("env_id", IDS[:4])
def test_the_ceilings_gap_is_what_the_oracle_leaves(env_id):
    results = benchmark("oracle", env_id, **SHORT)
    assert row_of(results, "oracle")["optimality"] == pytest.approx(1 - row_of(results, "oam")["ceiling_gap"], abs=1e-6)


def test_score_warns_of_a_loose_ceiling(monkeypatch):
    monkeypatch.setattr("relay_env.evaluations.scoring.solve", lambda *problem, mcs: solve(*problem, max_nodes=1))
    channel = rayleigh(0, 40, 2, 4)
    with pytest.warns(UserWarning, match="has a gap"):
        assert score(channel, solve(channel, 0.4).allocation, 0.4).ceiling_gap > 1e-3


@short_harvest
@pytest.mark.parametrize("controls", ["price", "power", "relay", "pairing_relay", "one_relay"])
def test_rows_that_controls_makes_one_policy_are_marked_and_no_others(controls):
    agents = ["predictive", "alternating", "greedy", "equal-power", "ordered", "best-relay", "eos", "paced"]
    options = {"episodes": 2, "n_blocks": 15, "controls": controls, "delay": 1, "history": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = benchmark(agents, HARVEST, **options)
    earned = results.table.set_index("agent")["spectral_efficiency"]
    twins = {agent: re.search(r"same policy as (\S+):", text)[1] for (_, agent), text in results.warnings.items()}
    assert all(earned[agent] == earned[twin] for agent, twin in twins.items())
    assert len(twins) == {"price": 7, "power": 1}.get(controls, 0)
    assert controls == "one_relay" or earned.drop(list(twins)).is_unique


@short_harvest
def test_every_title_shows_controls():
    many = {"relay_radius": 0.05, "path_loss_exponent": 3.5, "battery": 12, "harvest_duty": 0.3, "harvest_dwell": 7}
    options = {"episodes": 1, "n_blocks": 2, "controls": "price", "jobs": 1, **many}
    for name, _, figure in draw_all(benchmark("paced", HARVEST, sweep={"snr_db": [0, 5]}, **options)):
        assert all("choosing prices" in axes.get_title() for axes in figure.axes if axes.get_title()), name
        assert figure.axes[0].get_title()


@short_harvest
def test_with_batteries_the_distribution_ranks_by_the_episodes_bound():
    results = benchmark(["predictive", "oracle"], HARVEST, episodes=3, n_blocks=30)
    figure = next(figure for name, _, figure in draw_all(results) if name == "distribution")
    assert "below 0.001% is drawn at that value" in figure.get_supxlabel()
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["oracle", "predictive", "oam"]
    assert axes.lines[0].get_xdata()[1] == pytest.approx(100 - 100 * row_of(results, "predictive")["optimality"], abs=8)


@pytest.mark.parametrize(("encoding", "sign"), [("ascii", "+/-"), ("cp437", "±"), ("utf-8", "±")])
def test_a_table_reads_well_on_any_terminal_and_blames_no_side_of_a_gap(monkeypatch, encoding, sign):
    with pytest.warns(UserWarning, match="the ceiling may be loose, or the oracle may fall short"):
        results = benchmark({"é": "eos"}, HARVEST, episodes=2, n_blocks=5, snr_db=-30)
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    lines = str(results).encode(encoding).decode(encoding).splitlines()
    assert sign in lines[2] and "?" not in "".join(lines)
    assert len({len(line) for line in lines[1:4]}) == 1


class Forgetful:
    """A model of any kind that draws from a generator of its own."""

    def __init__(self):
        self.own = np.random.default_rng(0)

    def draw(self, rng, *sizes):
        drawn = self.own.exponential(1, (2, *sizes))
        return Channel(*drawn) if len(sizes) == 3 else drawn[0]


@short_harvest
@pytest.mark.parametrize(("env_id", "option"), [(IDS[0], "channel_model"), (IDS[4], "harvest"), (USERS, "traffic")])
def test_a_model_that_ignores_its_seed_is_marked(env_id, option):
    with pytest.warns(UserWarning, match=f"{option}.draw gives other values"):
        results = benchmark("random", env_id, **SHORT, **{option: Forgetful()})
    assert (results.table["warning"] != "").all()


def test_a_marks_class_and_a_failures_code_are_stored_and_a_folder_without_them_opens(tmp_path, no_report):
    calls = []

    def fails_later(observation):
        calls.append(1)
        return np.zeros(32) if len(calls) < 3 else 1 / 0

    agents = {"eos": "eos", "equal-power": "equal-power", "never": lambda observation: 1 / 0, "later": fails_later}
    with pytest.warns(RepeatedRowWarning, match="same policy"):
        benchmark(agents, controls="power", episodes=1, n_blocks=4, output=tmp_path)
    codes = {"never": "cannot-begin", "later": "raised"}
    for _ in range(2):  # The second time, it is as an earlier version stored it.
        results = load_results(tmp_path)
        assert {agent: kinds for (_, agent), kinds in results.warning_kinds.items()} == {"eos": [RepeatedRowWarning]}
        assert {agent: code for (_, agent), code in results.error_codes.items()} == codes
        for path in tmp_path.glob("cells/*.codes.txt"):
            path.unlink()


def test_a_cells_own_mark_keeps_its_class_in_the_folder(tmp_path, no_report):
    class Peeking:
        def __init__(self, env):
            self.env = env

        def predict(self, observation, **_):
            assert self.env.unwrapped.channel
            return np.zeros(96), None

    with pytest.warns(InformationLeakWarning):
        benchmark(Peeking, delay=1, episodes=1, n_blocks=2, output=tmp_path)
    assert list(load_results(tmp_path).warning_kinds.values()) == [[InformationLeakWarning]]
    for path in tmp_path.glob("cells/*.codes.txt"):  # As an earlier version stored it.
        path.unlink()
    assert list(load_results(tmp_path).warning_kinds.values()) == [[MisleadingScoreWarning]]
