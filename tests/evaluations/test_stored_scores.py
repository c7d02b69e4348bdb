"""The scores that come with the suites: they are what a replay gives, and they meet the figures in the docs."""

import dataclasses
import json
import re
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from relay_env.agents import make_agent
from relay_env.agents.catalogue import baselines_for
from relay_env.evaluations import benchmark, load_results
from relay_env.evaluations.benchmark import suites
from relay_env.evaluations.benchmark.plan import suite_settings
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.evaluations.reports.labels import in_words
from support import ROOT, make, needs_train, play

SUITE = SUITES["core-v4"]
SETTINGS = suite_settings("core-v4")
RECORD = json.loads(suites._FILE.read_text())
ROWS = {(row["scenario"], row["agent"]): row for row in RECORD["rows"]}
FEEDBACK = ("learned", "hybrid", "reinforced", "paced", "lyapunov", "constant", "deadline", "max-weight", "m-lwdf")
WITH_CEILING = ("eos", "max-rate")
SLOW = ("oam", "oracle", "fixed-fraction")


def share(scenario, agent):
    row = ROWS[SETTINGS[scenario].name, agent]
    return 100 * np.sum(row["earned"]) / np.sum(row["ceiling"])


@needs_train
@pytest.mark.parametrize("place", range(len(SETTINGS)))
def test_every_baseline_is_stored_and_a_replay_gives_its_score(place):
    setting = SETTINGS[place]
    env = setting.make_env()
    names = baselines_for(env.scenario)
    assert [agent for scenario, agent in ROWS if scenario == setting.name] == names
    quick = make(setting.env_id, ceiling=False, **setting.options)
    for turn, name in enumerate(names):
        if name not in SLOW or place == 1:
            episode = 0 if name == "random" else (7 * place + 3 * turn) % SUITE.episodes
            agent = make_agent(name, quick, seed=SUITE.seed)
            infos = play(env if name in WITH_CEILING else quick, agent, SUITE.seed + episode)
            row = ROWS[setting.name, name]
            tolerance = (
                5e-3 if name in FEEDBACK or env.scenario.mcs else 1e-5
            )  # Rounding feeds back, or flips a scheme.
            assert np.mean([info["spectral_efficiency"] for info in infos]) == pytest.approx(
                row["earned"][episode], tolerance
            )
            if name in WITH_CEILING:
                total = infos[-1].get("episode_ceiling", sum(info["ceiling"] for info in infos))
                assert total / len(infos) == pytest.approx(row["ceiling"][episode], 2e-4)


def test_the_stored_scores_meet_their_targets():
    ten_db, zero_db, large, delayed, _, per_node, harvest, users, adaptive = range(9)
    assert min(share(ten_db, "learned"), share(zero_db, "learned")) >= 99.8
    assert share(large, "learned") > share(large, "greedy")
    assert share(delayed, "learned") - 2 >= share(delayed, "wiener") >= 82.5
    assert share(delayed, "hybrid") >= 88
    assert share(per_node, "predictive") > 99.9
    assert share(harvest, "hybrid") >= 1.02 * max(share(harvest, name) for name in ("paced", "lyapunov"))
    assert share(harvest, "reinforced") >= 1.01 * share(harvest, "paced")
    assert share(harvest, "learned") >= 1.1 * share(harvest, "fixed-fraction")
    assert share(users, "oracle") >= 99.5
    assert share(users, "deadline") >= 96
    assert share(adaptive, "olla") >= 54
    assert share(adaptive, "reinforced") - 1 >= share(adaptive, "wiener-olla") >= 74.5


def test_a_user_plays_only_their_own_agent_and_gets_its_lead_over_every_baseline(tmp_path, monkeypatch, no_plots):
    rows = [{**row, "earned": row["earned"][:3], "ceiling": row["ceiling"][:3]} for row in RECORD["rows"]]
    monkeypatch.setattr(suites, "_FILE", tmp_path / "scores.json")
    suites.write_stored({**RECORD, "episodes": 3}, rows, causal={})
    monkeypatch.setitem(SUITES, "core-v2", dataclasses.replace(SUITE, scenarios=SUITE.scenarios[4:5], episodes=3))
    benchmark({"mine": lambda _: np.zeros(97), "eos": "eos"}, suite="core-v2", output=tmp_path / "out")
    (tmp_path / "scores.json").unlink()  # The results keep what they need.
    results = load_results(tmp_path / "out")
    assert set(results.scores["agent"]) == {"mine", "eos"}
    assert set(results.table.query("not stored")["agent"]) == {"mine", "eos"}

    leads = results.differences.query("agent == 'mine'")
    assert leads["baseline"].tolist() == [name for name in results.table["agent"] if name not in ("mine", "oracle")]
    mine = results.scores.query("agent == 'mine'").groupby("seed")["spectral_efficiency"].mean()
    low, high = stats.ttest_rel(mine, ROWS[SETTINGS[4].name, "paced"]["earned"][:3]).confidence_interval()
    lead = leads.set_index("baseline").loc["paced"]
    assert (lead["difference"], lead["difference_ci"]) == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert "The lead of mine over each baseline" in str(results)
    for name in ("table.tex", "report.html"):
        text = (tmp_path / "out" / name).read_text(encoding="utf-8")
        assert "paced (stored)" in text and "eos (stored)" not in text
    summary = (tmp_path / "out" / "summary.tex").read_text(encoding="utf-8")
    (row,) = (line for line in summary.splitlines() if "budget" in line)
    assert "Energy budget, {-}10 dB, against" in row and "RelayOFDM" not in summary
    assert f", against {leads['baseline'].iloc[0]} & " in row and f"{leads['difference'].min():+.5f}" in row
    assert f"suite core-v2, with relay-env {metadata.version('relay-env')}" in summary
    warned = dataclasses.replace(results, warnings={(SETTINGS[4].name, "mine"): "It peeked."})
    (line,) = (line for line in str(warned).splitlines() if "Budget-v0, against" in line)
    assert line.count("†") == 1 and "paced †" not in line
    assert pd.read_csv(tmp_path / "out" / "differences.csv")["stored"].any()


def test_a_suite_prints_its_summary_and_leaves_the_rest_to_the_report(command, monkeypatch, tmp_path, no_report):
    rows = [{**row, "earned": row["earned"][:2], "ceiling": row["ceiling"][:2]} for row in RECORD["rows"]]
    monkeypatch.setattr(suites, "_FILE", tmp_path / "scores.json")
    suites.write_stored({**RECORD, "episodes": 2}, rows, causal={})
    monkeypatch.setitem(SUITES, "core-v2", dataclasses.replace(SUITE, scenarios=SUITE.scenarios[:2], episodes=2))
    (tmp_path / "flat.py").write_text("def act(_): return [0] * 96")
    status, printed = command(
        "benchmark", "--suite", "core-v2", "--agents", "flat:act", "eos", "--jobs", 1, "--output", "out"
    )
    results = load_results("out")
    shares = 100 * results.table.query("agent == 'eos'")["optimality"]
    assert status == 0 and len(printed.splitlines()) < 20 < len(str(results).splitlines())
    assert ["eos", *(f"{share:.2f}" for share in shares)] in [line.split() for line in printed.splitlines()]
    assert printed.count(", against oam ") == 2 and "greedy" not in printed


@pytest.mark.parametrize(
    ("env_id", "options", "title"),
    [
        ("RelayOFDMUsers-v0", {"n_users": 1, "direct_link": False}, "Several users, 0 dB, 1 user, no direct link"),
        ("RelayOFDM-v0", {"shadowing_db": 8, "snr_db": -2.5}, "Basic link, -2.5 dB, shadowing 8 dB"),
    ],
)
def test_a_scenario_is_named_in_words(env_id, options, title):
    assert in_words({"env_id": env_id, "options": options}) == title


def test_the_manuals_tables_are_the_stored_scores():
    def rows_of(page):
        text = (ROOT / page).read_text(encoding="utf-8")
        lines = re.sub(r"(?s)### Independent subchannels.*?###", "", text).splitlines()  # That is in no suite.
        return [[cell.strip(" `‡") for cell in line.strip("|").split("|")] for line in lines if line.startswith("| `")]

    shown = {}
    for agent, *cells in rows_of("docs/baselines.md"):
        places = range(7) if len(cells) == 7 else [7]
        shown |= {(place, agent): cell.split()[0] for place, cell in zip(places, cells, strict=False) if "±" in cell}
    names = [setting.name for setting in SETTINGS]
    expected = {
        (names.index(scenario), agent): f"{share(names.index(scenario), agent):.2f}" for scenario, agent in ROWS
    }
    assert shown == {key: score for key, score in expected.items() if key[0] < 8}
    adaptive = {row[0]: row[2].split()[0] for row in rows_of("docs/adaptation.md") if len(row) == 4}
    assert len(adaptive) == 6 and adaptive == {agent: expected[8, agent] for agent in adaptive}
    headlines = [(env_id, cell) for env_id, _, *cells in rows_of("README.md") for cell in cells if cell]
    assert len(headlines) > 15
    for env_id, cell in headlines:
        agent, number = cell.split("` ")
        assert number == expected[names.index(env_id), agent]
