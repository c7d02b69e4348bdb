import numpy as np
import pandas as pd
import pytest
from numba.core.compiler_lock import global_compiler_lock
from scipy import stats

from relay_env.agents import make_agent
from relay_env.energy import supply
from relay_env.evaluations import benchmark, load_results
from relay_env.intervals import ratio_interval
from support import HARVEST, IDS, TRACES, make, needs_traces, play, rayleigh, short_harvest

SMALL = {"episodes": 3, "n_blocks": 4, "n_subchannels": 4}
FLAGS = ("--episodes", 2, "--set", "n_blocks=2", "n_subchannels=4")


@pytest.mark.parametrize("env_id", [IDS[0], IDS[2]])
def test_the_table_against_episodes_played_by_hand(env_id):
    row = benchmark("eos", env_id, seed=5, **SMALL).table.set_index("agent").loc["eos"]
    env = make(env_id, n_blocks=4, n_subchannels=4)
    eos, oam = ([pd.DataFrame(play(env, make_agent(name, env), seed)) for seed in (5, 6, 7)] for name in ("eos", "oam"))
    earned, rival = (np.array([each["spectral_efficiency"].mean() for each in episodes]) for episodes in (eos, oam))
    ceilings = [each["episode_ceiling"].max() / 4 if env_id == IDS[2] else each["ceiling"].mean() for each in eos]
    assert row["optimality"] == pytest.approx(earned.sum() / sum(ceilings))
    for name, test in (
        ("spectral_efficiency", stats.ttest_1samp(earned, 0)),
        ("vs_oam", stats.ttest_rel(earned, rival)),
    ):
        assert (row[name] - row[f"{name}_ci"], row[name] + row[f"{name}_ci"]) == pytest.approx(
            test.confidence_interval()
        )


def test_the_interval_of_a_share_covers_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    ceilings = rng.uniform(1, 3, (2000, 20))
    found = np.array([ratio_interval(each * rng.uniform(0.6, 1, 20), each) for each in ceilings])
    assert (abs(found[:, 0] - 0.8) <= found[:, 1]).mean() == pytest.approx(0.95, abs=0.02)


def test_users_policies_join_in_every_form():
    calls = []

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((state, episode_start.item(), deterministic))
            return np.zeros(24), (state or 0) + 1

    class Bare:
        def predict(self, observation):
            return [0.0] * 24

    class NeedsEnv:
        def __init__(self, env=None):
            self.shape = env.action_space.shape

        def __call__(self, observation):
            return np.zeros(self.shape)

    results = benchmark([lambda _: np.zeros(24), Recurrent(), Bare, NeedsEnv, "eos"], **SMALL)
    table = results.table.set_index("agent")
    assert not results.errors
    assert table.drop("oam")["spectral_efficiency"].nunique() == 1
    assert table["ceiling"].nunique() == 1
    assert calls[:5] == [(None, True, True), (1, False, True), (2, False, True), (3, False, True), (None, True, True)]


def test_episodes_that_all_replay_one_window_get_no_interval():
    intervals = [benchmark("eos", trace=rayleigh(0, count, 2, 4), **SMALL).table["optimality_ci"] for count in (4, 40)]
    assert [each.isna().tolist() for each in intervals] == [[True, True], [False, False]]


def test_a_module_that_exits_on_import_is_refused(command, tmp_path):
    (tmp_path / "a_script.py").write_text("raise SystemExit(0)")
    status, printed = command("benchmark", "--agents", "a_script:act")
    assert status == 2
    assert "__main__" in printed


@short_harvest
def test_every_preset_runs_with_the_agents_that_apply():
    results = benchmark(env_id="all", jobs=1, **{**SMALL, "episodes": 1})
    played = results.table.groupby("scenario", sort=False)["agent"].agg(set)
    assert not results.errors
    others = [" ".join(sorted(names - played.iloc[0])) for names in played]
    assert others == [
        "",
        "predictive wiener",
        "constant paced",
        "predictive",
        "constant fixed-fraction lyapunov paced predictive",
        "deadline m-lwdf max-rate max-weight proportional-fair",
        "bit-loading constant illa olla predictive reinforced wiener wiener-olla",
    ]
    assert results.table["optimality"].max() <= 1
    assert "Intervals need two or more" in str(results)


@pytest.mark.filterwarnings("ignore:two_policies.bad gets a row of its own")
def test_the_command_saves_scores_and_a_failing_agent_fails_alone(command, tmp_path, small_plots):
    (tmp_path / "two_policies.py").write_text("def good(_): return [0] * 24\ndef bad(_): raise KeyError('lost')\n")
    status, printed = command("benchmark", "--agents", "mine=two_policies:good,two_policies:bad", *FLAGS)
    results = load_results("results/benchmark-1")
    assert status == 1
    assert "two_policies:bad failed in RelayOFDM-v0 n_blocks=2 n_subchannels=4: KeyError: 'lost'" in printed
    assert "(two_policies.py, line 2)" in printed
    assert "two_policies.py" in next(iter(results.errors.values()))
    assert set(pd.read_csv("results/benchmark-1/scores.csv")["agent"]) == {"mine", "oam"}
    assert str(results) in command("report", "results/benchmark-1")[1]


def test_a_python_file_is_taken_as_a_module_or_the_right_form_is_suggested(command, tmp_path, no_report):
    (tmp_path / "folder").mkdir()
    for name in ("near_policy.py", "folder/far_policy.py"):
        (tmp_path / name).write_text("import os\ndef _helper(): ...\ndef choose(_): return [0] * 24\n")
    status, printed = command("benchmark", "--agents", "near_policy.py:choose", "folder/far_policy.py:choose", *FLAGS)
    assert status == 0
    assert "folder/far_policy.py:choose" in printed
    for given, form in (("near_policy", "near_policy"), ("folder/far_policy.py", "folder.far_policy")):
        assert command("benchmark", "--agents", given)[1].endswith(f"as in {form}:choose.\n")


def test_only_agents_that_can_play_are_offered(command):
    offered = command("benchmark", "--agents", "nobody")[1].partition("Choose from: ")[2]
    assert "greedy" in offered
    assert "local" in offered


def test_a_toml_file_sets_a_sweep_and_flags_override_it(command, tmp_path, no_report):
    lines = ['agents = ["eos"]', "episodes = 9", "[set]", "n_blocks = 50", "[sweep]", "snr_db = [0, 5]"]
    (tmp_path / "sweep.toml").write_text("\n".join(lines))
    assert command("benchmark", "sweep.toml", *FLAGS, "--sweep", "relay_positions=[0.5],[0.2,0.4]", "--jobs", 1)[0] == 0
    assert load_results("results/benchmark-1").scores.groupby(["scenario", "agent"]).size().tolist() == [4] * 8


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--agents oracel", "Did you mean 'oracle'"),
        ("--agents nowhere:policy", "Cannot import"),
        ("--agents os:sep", "callable"),
        ("--agents runs/none", "no run folder"),
        ("--agents paced", "energy_budget"),
        ("--set n_relay=2", "Did you mean 'n_relays'"),
        ("--set snr_db", "NAME=VALUE"),
        ("--set snr_db=loud", "snr_db must be a number"),
        ("--set trace=none.npz", "no such file"),
        ("--set snr_db=0 --sweep snr_db=1,2", "both set and swept"),
        ("--sweep snr_db=1,1", "twice"),
        ("--env RelayOFDM-v9", "Unknown environment"),
        ("--suite core-v1 --episodes 2", "suite fixes"),
        ("--set relay_positions=[0.3,0.4,0.5] --sweep n_relays=2,3", "n_relays would have no effect"),
        ("--set doppler=.2 snr_db=+500", "snr_db must be a number from -150 to 150, not 500"),
        ("--set snr_db=0,10", "use --sweep snr_db=0,10."),
        ("--set relay_centre=0.5,0.1", "relay_centre=[0.5,0.1]"),
        ("--episodes 0", "episodes"),
        ("none.toml", "TOML"),
    ],
)
def test_bad_requests_are_named_and_leave_nothing(command, tmp_path, flags, cause):
    status, printed = command("benchmark", *flags.split())
    assert status == 2
    assert cause in printed
    assert not list(tmp_path.iterdir())


@needs_traces
@pytest.mark.parametrize("name", ["measured_a.npz", "measured_b.npz"])
def test_the_measured_traces(name):
    results = benchmark(["oracle", "greedy"], episodes=2, n_blocks=3, trace=TRACES / name)
    assert results.scores["optimality"].max() <= 1
    assert results.table.set_index("agent")["optimality"]["oracle"] > 0.99999


@pytest.mark.parametrize("agents", [["oracle", "paced", "eos"], ["paced", "eos"]])
@short_harvest
def test_a_hindsight_bound_is_worked_out_once_for_each_episode_even_on_resuming(
    agents, tmp_path, monkeypatch, no_report
):
    lengths, solve_schedule = [], supply.solve_schedule
    monkeypatch.setattr(supply, "solve_schedule", lambda *given: lengths.append(1) or solve_schedule(*given))
    options = {"n_blocks": 3, "n_subchannels": 2, "harvest": np.arange(1000.0)}
    results = benchmark(agents, HARVEST, episodes=4, output=tmp_path, **options)
    assert len(lengths) == 4 + 2 * ("oracle" in agents)  # That agent is tried beforehand, and drawn with every choice.
    assert len(results.table["scenario"][0]) < 150
    env = make(HARVEST, **options)
    ceilings = [play(env, make_agent("eos", env), seed)[-1]["episode_ceiling"] for seed in range(4)]
    assert results.table["ceiling"].tolist() == pytest.approx([np.mean(ceilings) / 3] * (len(agents) + 1), rel=1e-12)
    (tmp_path / "cells" / "0001.csv").unlink()
    lengths.clear()
    assert benchmark(agents, HARVEST, episodes=4, output=tmp_path, **options).table["ceiling"].nunique() == 1
    assert len(lengths) == ("oracle" in agents)


def test_a_decisions_time_leaves_out_compiling(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    monkeypatch.setattr("numba.core.event.timer", lambda: now[0])

    def act(_):
        with global_compiler_lock:  # Numba holds this while it compiles a function, or loads one.
            now[0] += 100
        now[0] += 2
        return [0] * 96

    scores = benchmark({"mine": act}, episodes=2, n_blocks=2, jobs=1).scores
    assert scores.query("agent == 'mine'")["seconds"].tolist() == [2] * 4
