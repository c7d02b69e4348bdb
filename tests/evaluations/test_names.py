"""A user's names, and presets under "all": what is added to the package never breaks a program."""

import dataclasses
import shutil

import numpy as np
import pytest

from relay_env.agents import AGENTS
from relay_env.evaluations import benchmark, load_results
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.evaluations.reports.formats import agent_list
from relay_env.evaluations.reports.tables import summaries
from support import ADAPTIVE, DATA, HARVEST, IDS, USERS, needs_train, short_harvest, untrained

pytestmark = pytest.mark.usefixtures("no_report")
SHORT = {"episodes": 2, "n_blocks": 2, "jobs": 1}


def flat(observation):
    """Zeros."""
    return np.zeros(96)


@pytest.mark.parametrize("label", [*AGENTS, "baselines"])
def test_a_users_label_works_whatever_is_built_in(label):
    results = benchmark({label: flat, "mine": flat}, **SHORT)
    table = results.table.set_index("agent")
    assert table.loc[label, "vs_oam"] == table.loc["mine", "vs_oam"] < 0
    rivals = results.differences.groupby("agent")["baseline"].agg(list)
    assert rivals["mine"] == ["oam (built-in)" if label == "oam" else "oam", label]
    assert f"<dt>{label}</dt><dd>Zeros.</dd>" in agent_list(results)


def test_a_built_in_agent_plays_beside_a_users_of_the_same_name(command):
    assert {"greedy", "greedy (built-in)"} < set(
        benchmark({"greedy": flat, "rest": "baselines"}, **SHORT).table["agent"]
    )
    assert command("benchmark", "--agents", "greedy=eos", "greedy", "--episodes", 1, "--output", "both")[0] == 0
    assert load_results("both").table["agent"].tolist() == ["oam", "greedy (built-in)", "greedy"]


def test_a_stored_baseline_stays_beside_a_users_agent_of_the_same_name(monkeypatch):
    monkeypatch.setitem(SUITES, "core-v2", dataclasses.replace(SUITES["core-v2"], scenarios=[(IDS[0], {})]))
    results = benchmark({"oam": flat}, suite="core-v2")
    assert results.table.set_index("agent").loc[["oam", "oam (built-in)"], "stored"].tolist() == [False, True]
    assert [title for title, *_ in summaries(results)] == ["oam against the best baseline, paired"]


@needs_train
@untrained
@pytest.mark.parametrize(("name", "winner"), [("hybrid", "folder"), ("wiener", "folder"), ("greedy", "built-in agent")])
def test_a_name_that_is_also_a_run_folder_says_which_plays(command, name, winner):
    shutil.copytree(DATA / "stored" / "run-v1", name)
    options = {**SHORT, "n_subchannels": 4}
    with pytest.warns(UserWarning, match=f"The {winner} plays"):
        results = benchmark(name, **options)
    assert (results.settings["agents"][name] == name) == (winner == "built-in agent")


@pytest.mark.parametrize("options", [{"energy_budget": True}, {"power_limits": [0.5, 0.25, 0.25]}])
def test_all_leaves_out_a_preset_that_the_options_do_not_fit(options):
    results = benchmark("eos", "all", **{**SHORT, "n_blocks": 30}, **options)
    assert [scenario["env_id"] for scenario in results.settings["scenarios"]] == list(IDS[:4])
    assert f"{HARVEST} is left out, since the options do not fit it" in str(results)
    with pytest.raises(ValueError):
        benchmark("eos", HARVEST, **SHORT, **options)


def test_all_refuses_options_that_fit_no_preset():
    with pytest.raises(ValueError, match="snr_db must be a number"):
        benchmark("eos", "all", sweep={"snr_db": [0, "loud"]}, **SHORT)


@short_harvest
def test_all_leaves_out_a_preset_that_the_policy_does_not_fit(tmp_path):
    results = benchmark(flat, "all", energy_budget=False, output=tmp_path, **SHORT)
    assert not results.errors
    assert [name.split()[0] for name in results.table["scenario"].unique()] == list(IDS[:4])
    assert "is left out for flat, which cannot play its first block: ValueError: The action has" in str(results)


@short_harvest
def test_all_still_reports_an_agent_that_fits_nowhere_or_fails_later():
    def tires(observation):
        if observation.size > 64 and observation[-1] < 1:
            raise RuntimeError("tired")
        return np.zeros(96 + (observation.size == 66))

    errors = benchmark({"none": lambda _: 0, "tires": tires}, "all", **SHORT).errors
    assert sum(agent == "none" for _, agent in errors) == len((*IDS, USERS, ADAPTIVE))
    assert "tired" in errors[f"{IDS[2]} n_blocks=2", "tires"]


def test_one_spelling_always_means_the_built_in_agent(command):
    shutil.copytree(DATA / "stored" / "run-v1", "wiener")
    assert benchmark("built-in:wiener", delay=1, **SHORT).settings["agents"] == {"wiener": "wiener", "oam": "oam"}
    assert (
        command("benchmark", "--agents", "x=built-in:wiener,built-in:eos", "--episodes", 1, "--output", "out")[0] == 0
    )
    assert load_results("out").settings["agents"] == {"x": "wiener", "eos": "eos", "oam": "oam"}
    assert "Did you mean 'eos'" in command("benchmark", "--agents", "built-in:eoss")[1]
