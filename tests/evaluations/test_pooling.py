"""Several runs as one row, the intervals over them, and what the report draws of runs and episodes."""

import contextlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

from relay_env import intervals as statistics
from relay_env.agents import load_agent, make_agent
from relay_env.cli.benchmark import agents_by_name
from relay_env.evaluations import benchmark, load_results, plot_episode
from relay_env.evaluations.reports.plots import draw_all
from support import DATA, HARVEST, IDS, make, needs_train, play, short_harvest

SHORT = {"episodes": 4, "n_blocks": 3, "n_subchannels": 4}


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize(("n_runs", "run_sd", "episode_sd"), [(3, 1, 0.1), (3, 0.3, 1), (5, 0, 1), (8, 1, 3)])
@pytest.mark.parametrize("centre", [np.mean, statistics.interquartile_mean])
def test_a_pooled_interval_covers_runs_and_episodes(n_runs, run_sd, episode_sd, centre, monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 99)
    rng = np.random.default_rng(0)
    draws = (rng.normal(0, sd, (300, *shape)) for sd, shape in ((run_sd, (n_runs, 1)), (episode_sd, (1, 10))))
    values = sum(draws) + rng.normal(0, 0.1, (300, n_runs, 10))
    centres, half_widths = np.transpose([statistics.pooled_interval(each, centre=centre) for each in values])
    assert 0.92 <= np.mean(abs(centres) < half_widths) <= 0.995


def test_skewed_returns_are_covered_and_others_keep_students_interval():
    shadowed = make(shadowing_db=8, snr_db=-10, n_blocks=2, n_subchannels=8)
    agent = make_agent("eos", shadowed)
    ceilings = np.array([sum(info["ceiling"] for info in play(shadowed, agent, seed)) for seed in range(1500)])
    samples = np.random.default_rng(0).choice(ceilings, (2000, 10))
    errors = abs(samples.mean(axis=1) - ceilings.mean())
    student = stats.t.ppf(0.975, 9) * stats.sem(samples, axis=1)
    widened = student * [statistics.widening_for_skew(each, each) for each in samples]
    assert np.mean(errors < student) < 0.92 < 0.94 < np.mean(errors < widened) < 0.98

    skewed, plain = (benchmark("oam", n_blocks=5, snr_db=-10, shadowing_db=db) for db in (8, 0))
    for results in (skewed, plain):
        means = results.scores.groupby("seed")["spectral_efficiency"].mean()
        ratio = results.table["spectral_efficiency_ci"].item() / (stats.t.ppf(0.975, 9) * stats.sem(means))
        assert ratio > 1.2 if results is skewed else ratio == pytest.approx(1)
        assert ("skewed" in str(results)) == (results is skewed)


def test_a_list_is_one_row_and_keeps_each_run(tmp_path, no_plots):
    members = ["greedy", "eos", "ordered", "random", "equal-power"]
    apart = benchmark(members, **SHORT).table.set_index("agent").loc[members]
    with (
        pytest.warns(UserWarning, match="^pool .* different methods"),
        pytest.warns(UserWarning, match="^twins .* one run"),
    ):
        results = benchmark({"pool": members, "twins": ["eos", "eos"]}, output=tmp_path, **SHORT)
    table = results.table.set_index("agent")
    pool, each = table.loc["pool"], apart["spectral_efficiency"]
    assert table["n_runs"].to_dict() == {"oam": 1, "pool": 5, "twins": 2}
    assert pool["spectral_efficiency"] == pytest.approx(each.mean())
    assert pool["iqm"] == pytest.approx(np.sort(each)[1:4].mean())
    for measure in ("spectral_efficiency", "optimality", "vs_oam"):
        assert pool[f"{measure}_ci"] > 0.97 * stats.t.ppf(0.975, 4) * stats.sem(apart[measure])
        assert table[f"{measure}_ci"]["twins"] == pytest.approx(apart[f"{measure}_ci"]["eos"])
    lead = results.differences.set_index(["agent", "baseline"]).loc[("pool", "oam")]
    assert (lead["difference"], lead["difference_ci"]) == pytest.approx((pool["vs_oam"], pool["vs_oam_ci"]))
    runs = pd.read_csv(tmp_path / "runs.csv").query("agent == 'pool'")
    assert runs["source"].tolist() == members
    np.testing.assert_allclose(runs["optimality"], apart["optimality"])
    assert "pool (5 runs)" in (tmp_path / "table.tex").read_text()
    pd.testing.assert_frame_equal(load_results(tmp_path).table, results.table)


def test_one_failing_run_fails_its_row():
    results = benchmark({"pool": ["eos", lambda _: 1 / 0]}, **SHORT)
    assert results.table["agent"].tolist() == ["oam"]
    assert "<lambda>: ZeroDivisionError" in str(results)


@pytest.mark.parametrize("pool", [[], ["baselines", "eos"]])
def test_a_pool_needs_runs(pool):
    with pytest.raises(ValueError, match="runs of one method"):
        benchmark({"pool": pool}, **SHORT)


def test_commas_pool_stored_runs_and_nothing_else():
    found = agents_by_name(["ppo=a,b.zip,greedy,c", "sac=d,x=e", "mine=m:f,eos"])
    pooled, single = {"ppo": ["a", "b.zip"]}, {"sac": "d", "x": "e", "mine": "m:f"}
    assert found == pooled | single | {name: name for name in ("greedy", "c", "eos")}
    with pytest.warns(UserWarning, match="m:g gets a row of its own"):
        assert agents_by_name(["mine=m:f,m:g"]) == {"mine": "m:f", "m:g": "m:g"}


@needs_train
@short_harvest
def test_seeds_train_resume_and_enter_the_suite_with_their_controls(
    command, tmp_path, monkeypatch, no_report, no_plots
):
    from relay_env.train import train

    tiny = {"n_blocks": 32, "n_relays": 1, "n_subchannels": 2, "snr_db": 10, "controls": "price"}
    flags = ["--env", HARVEST, "--set", *(f"{name}={value}" for name, value in tiny.items()), "--output", "ppo"]
    flags += ["--steps", 128, "--checkpoint-steps", 64, "--n-envs", 8, "--seed", 4]
    status, printed = command("train", *flags, "--seeds", 2, "--jobs", 2)
    assert status == 0 and "seed-5: " in printed
    weights = [dict(np.load(f"ppo/seed-{seed}/policy.npz")) for seed in (4, 5)]
    alone = np.load(train(HARVEST, steps=128, checkpoint_steps=64, n_envs=8, seed=5, **tiny) / "policy.npz")
    assert all(np.array_equal(alone[key], weights[1][key]) for key in alone)
    assert any(not np.array_equal(alone[key], weights[0][key]) for key in alone)

    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 64)
    shutil.rmtree("ppo/seed-5")  # As if it had been stopped before that run.
    assert "train --resume ppo" in command("benchmark", "--agents", "ppo")[1]
    assert command("train", "--resume", "ppo", "--steps", 192, "--jobs", 1)[0] == 0
    assert [pd.read_csv(f"ppo/seed-{seed}/curve.csv")["step"].max() for seed in (4, 5)] == [192, 192]
    before = (tmp_path / "ppo/seed-4/run.json").read_text()
    assert command("train", *flags, "--seeds", 2, "--jobs", 1)[0] == 0
    assert (tmp_path / "ppo/seed-4/run.json").read_text() == before
    assert "never overwritten" in command("train", *flags, "--seeds", 2, "--width", 8, "--jobs", 1)[1]
    with pytest.raises(ValueError, match=r"such as ppo.seed-4"):
        load_agent("ppo", make(HARVEST))

    tiny.pop("controls")
    results = benchmark(["ppo", "paced"], HARVEST, episodes=2, output="results", **tiny)
    row = results.table.set_index("agent").loc["ppo"]
    assert (row["n_runs"], row["controls"]) == (2, "price")
    assert "ppo (2 runs, controls=price)" in str(results)
    shutil.rmtree("ppo")  # The report needs only its own folder.
    figures = {name: figure for name, _, figure in draw_all(load_results("results"))}
    (band,) = figures["learning"].axes[0].collections
    assert "constant" in texts(figures["learning"]) and band.get_paths()
    assert "ppo, first run" in texts(figures["episode"])


def test_a_price_policy_plays_the_suites_harvest_alone_against_the_stored_baselines():
    with pytest.raises(ValueError, match="no scenario of RelayOFDMHarvest-v0"):
        benchmark("eos", HARVEST, suite="core-v1")

    def cheap(observation):
        return np.full(1, -0.3)

    cheap.controls = "price"
    results = benchmark(cheap, IDS[2], suite="core-v2")
    assert set(results.table["scenario"]) == {IDS[2]}
    assert results.table["stored"].sum() > 10
    assert "cheap (controls=price) against the best baseline" in str(results)
    priced = benchmark(cheap, IDS[2], controls="price", episodes=1, seed=1_000_000).scores.query("agent == 'cheap'")
    np.testing.assert_allclose(results.scores["spectral_efficiency"][:100], priced["spectral_efficiency"])


@pytest.mark.parametrize(("env_id", "first_level"), [(HARVEST, 4 * 5), (IDS[2], 30)])
@short_harvest
def test_the_scores_account_for_all_energy(env_id, first_level):
    scores = benchmark("random", env_id, episodes=2, n_blocks=30).scores
    for _, episode in scores.groupby(["agent", "seed"]):
        change = episode["harvested"] - episode["overflow"] - episode["energy_spent"]
        np.testing.assert_allclose(episode["battery_level"], first_level + change.cumsum(), atol=1e-9)
    assert scores["energy_spent"].min() >= 0 < scores["energy_spent"].max()


@short_harvest
def test_an_episodes_figure_shows_what_was_played():
    figure = plot_episode(["paced", "oracle"], HARVEST, seed=3, n_blocks=20)
    env = make(HARVEST, n_blocks=20)
    *levels, spending, earned = figure.axes
    for place, name in enumerate(("oracle", "paced")):
        infos = play(env, make_agent(name, env), seed=3)
        drawn = np.transpose([axes.patches[place].get_data().values for axes in levels])
        np.testing.assert_allclose(drawn, [info["battery_level"] for info in infos])
        np.testing.assert_allclose(spending.patches[place].get_data().values, [i["energy_spent"].sum() for i in infos])
        assert earned.lines[place].get_ydata()[-1] == pytest.approx(sum(i["spectral_efficiency"] for i in infos))
    assert earned.lines[2].get_ydata()[0] == pytest.approx(infos[-1]["episode_ceiling"])
    assert "oam" not in texts(figure)


def test_the_episode_command_never_overwrites(command, tmp_path):
    assert [command("episode", "--set", "n_blocks=3")[0] for _ in range(2)] == [0, 0]
    assert (tmp_path / "episode-2.png").is_file()
    assert command("episode", "--output", "episode-1.png")[0] == 2
    with pytest.raises(ValueError, match="ZeroDivisionError"):
        plot_episode(lambda _: 1 / 0, n_blocks=3)


def test_every_figure_is_a_column_wide_with_several_ticks_and_a_key():
    for name, _, figure in draw_all(benchmark(["greedy", "eos"], **SHORT)):
        figure.draw_without_rendering()
        low, high = figure.axes[0].get_xlim()
        assert sum(low <= tick <= high for tick in figure.axes[0].get_xticks()) > 1, name
        assert figure.get_figwidth() == 3.5
        assert name != "distribution" or "median" in texts(figure)


@pytest.mark.parametrize("damage", [{"curves": {"x": [{}]}}, {"runs": 3}, {"wrapper": {}}, {"runs": {}}])
def test_damaged_results_are_refused(damage, tmp_path):
    path = shutil.copytree(DATA / "stored" / "results-v3", tmp_path / "copy") / "results.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(ValueError, match="damaged"):
        load_results(path.parent)


@short_harvest
def test_the_notes_say_what_could_mislead():
    def idle(observation):
        return np.zeros(1)

    idle.controls = "price"
    tiny = {"episodes": 2, "n_blocks": 3, "n_subchannels": 2, "jobs": 1}
    with pytest.warns(UserWarning, match="seem to be one run"):
        assert "only two runs" in str(benchmark({"two": [idle, idle]}, IDS[2], **tiny))
    sun = np.arange(1.0, 9)[:, None]
    for columns, is_staggered in ((1, True), (4, False)):
        printed = str(benchmark([], HARVEST, harvest=np.tile(sun, columns), **tiny))
        assert ("from its own start" in printed) == is_staggered


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Make a folder of tiny runs, by name."""
    train = pytest.importorskip("relay_env.train").train
    folder = tmp_path_factory.mktemp("runs")
    changes = {"a": {}, "b": {"seed": 1}, "sac": {"seed": 2, "algorithm": "sac"}, "longer": {"seed": 3, "steps": 64}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("relay_env.train.runs.validation._BLOCKS", 3)
        patch.setattr("relay_env.train.runs.loop.write_curve", lambda *given: None)
        for name, changed in changes.items():
            settings = {"policy": "mlp", "steps": 32, "checkpoint_steps": 32, "n_envs": 8, "width": 4} | changed
            train(output=folder / name, n_blocks=3, n_subchannels=4, **settings)
    shutil.copytree(folder / "a", folder / "copy")
    record = shutil.copytree(folder / "b", folder / "stopped") / "run.json"
    record.write_text(record.read_text().replace('"steps": 32', '"steps": 99'))
    return folder


@needs_train
@pytest.mark.parametrize(
    ("members", "n_runs", "mark"),
    [
        ("a,b", 2, None),
        ("a,a,a", 1, "a is the same run as a"),
        ("a,b,copy", 2, "copy is the same run as a"),
        ("a,sac", 2, "algorithm is ppo for a, and sac for sac. For a row each, write --agents mine=a sac with a space"),
        ("a,longer", 2, "steps is 32 for a, and 64 for longer"),
        ("a,stopped", 2, "stopped is unfinished: it has played 32 of its 99 steps"),
    ],
)
def test_a_row_that_is_not_independent_finished_runs_of_one_method_is_marked(members, n_runs, mark, runs, monkeypatch):
    monkeypatch.chdir(runs)
    with pytest.warns(UserWarning, match=mark) if mark else contextlib.nullcontext():
        results = benchmark(agents_by_name([f"mine={members}"]), **SHORT)
    row = results.table.set_index("agent").loc["mine"]
    assert (row["n_runs"], bool(row["warning"])) == (n_runs, bool(mark))


@needs_train
def test_a_lone_unfinished_run_gets_a_note(runs):
    assert "is unfinished" in str(benchmark(runs / "stopped", **SHORT))


@needs_train
def test_models_of_stable_baselines_are_pooled_with_the_same_care(tmp_path):
    from stable_baselines3 import A2C, PPO

    first, second, other = (
        kind("MlpPolicy", make(n_subchannels=4), seed=seed) for seed, kind in enumerate((PPO, PPO, A2C))
    )
    first.save(tmp_path / "first.zip")
    assert not benchmark({"mine": [tmp_path / "first.zip", second]}, **SHORT).warnings
    for pool, mark in (([first, tmp_path / "first.zip"], "same run"), ([first, other], "different methods")):
        with pytest.warns(UserWarning, match=mark):
            benchmark({"mine": pool}, **SHORT)
