"""How a record of harvested energy is played, split, scaled and reported."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from relay_env import load_harvest
from relay_env.agents import load_agent
from relay_env.evaluations import benchmark
from support import DATA, HARVEST, TRACES, make, needs_traces, needs_train, short_harvest

FOLDER = DATA / "harvest_files"
CASES = json.loads((FOLDER / "cases.json").read_text())
SUN = np.array(CASES[0]["values"])
SMALL = {"n_blocks": 4, "n_subchannels": 2}


def played(**options):
    return make(HARVEST, **SMALL, **options).unwrapped.scenario.arrivals.trace.squeeze()


def test_pandas_tables_play_and_split_as_files_do():
    frame = pd.read_csv(FOLDER / "mixed_quantities.csv", index_col=0, parse_dates=True)
    np.testing.assert_array_equal(played(harvest=frame["ghi"]), SUN)
    with pytest.raises(ValueError, match="ghi, dni, dhi, air_temp_c"):
        played(harvest=frame)
    for source in (frame, FOLDER / "mixed_quantities.csv"):
        train, test = (played(harvest=source, harvest_options={"column": "GHI", "split": s}) for s in ("train", "test"))
        assert (train.tolist(), test.tolist()) == (SUN[:38].tolist(), SUN[38:].tolist())
    assert len(played(harvest=SUN, harvest_options={"split": "test", "train_share": 0.5})) == 24


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"harvest_options": {"split": "test"}}, "no effect without"),
        ({"harvest": SUN, "harvest_options": {"colum": "a"}}, "column"),
        ({"harvest": SUN, "harvest_options": {"missing": "zero"}}, "for a file"),
        ({"harvest": SUN, "harvest_options": "ghi"}, "must be a dict"),
        ({"harvest": SUN, "harvest_options": {"split": "test", "train_share": 1}}, "empty"),
        ({"harvest": FOLDER / "units_row.csv", "harvest_options": {"column": "floor"}}, "It has roof, wall"),
        ({"battery": [1, 2]}, "each of the 4 relays"),
        ({"battery": [1, 2, 0, 1]}, "positive"),
        ({"harvest_rate": -1}, "harvest_rate"),
        ({"battery_start": 5}, "from 0 to 1"),
        ({"harvest": None, "harvest_rate": 2}, "no effect without a harvest"),
    ],
)
def test_bad_options_are_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        make(HARVEST, **SMALL, **options)


@short_harvest
def test_a_sweep_over_records_says_that_they_are_scaled_alike(tmp_path):
    for name, factor in (("sunny", 1), ("cloudy", 0.25)):
        pd.DataFrame({"ghi": factor * SUN, "temp": 3}).to_csv(tmp_path / f"{name}.csv", index=False)
    sweep = {"harvest": [str(tmp_path / f"{name}.csv") for name in ("sunny", "cloudy")]}
    shown = str(benchmark("oam", HARVEST, sweep=sweep, episodes=2, jobs=1, harvest_options={"column": "ghi"}, **SMALL))
    assert "set harvest_rate in proportion" in shown and f"{SUN.mean() / 4:.4g} in" in shown
    assert "The harvest is the column ghi of" in shown


@needs_train
@short_harvest
@pytest.mark.parametrize("split", [None, "train"])
@pytest.mark.usefixtures("no_plots")
def test_a_score_on_the_harvest_of_the_training_is_marked(split, command, monkeypatch, no_report):
    from stable_baselines3 import PPO

    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    np.save("sun.npy", np.random.default_rng(0).exponential(1, 400))
    options = {**SMALL, "controls": "one_relay", "harvest": "sun.npy", "harvest_options": {"split": split}}
    flags = [f"{name}={json.dumps(value)}" for name, value in options.items()]
    _, printed = command("train", "--env", HARVEST, "--set", *flags, "--steps", 8, "--n-envs", 4, "--output", "run")
    assert ('"split":"test"' if split else "harvest=ANOTHER_FILE") in printed
    agents = {"run": "run", "model": PPO("MlpPolicy", make(HARVEST, **options), device="cpu")}
    for scored in (None, "train", "test"):
        with warnings.catch_warnings(action="ignore"):
            results = benchmark(agents, HARVEST, episodes=1, **options | {"harvest_options": {"split": scored}})
        marked = {agent for (_, agent), reason in results.warnings.items() if "this very harvest" in reason}
        assert marked == (set() if (split, scored) == ("train", "test") else set(agents))
    load_agent("run", make(HARVEST, **options | {"harvest": np.random.default_rng(1).exponential(1, 400)}))


@needs_traces
@pytest.mark.filterwarnings("default:.*has a gap")
def test_the_benchmark_runs_on_a_year_of_sunlight(command, no_report):
    path = TRACES / "solar_greensboro.csv"
    np.testing.assert_array_equal(load_harvest(path)[:, 0], pd.read_csv(path)["ghi_w_m2"])
    flags = ["--set", "n_blocks=24", "n_subchannels=4", "--episodes", "2", "--agents", "paced"]
    status, printed = command("benchmark", "--env", HARVEST, "--set", f"harvest={path}", *flags)
    assert status == 0 and "windows of a trace" in printed
    assert "‡ The ceiling" in printed  # The hindsight bound of so short an episode is loose.


@needs_train
def test_a_record_that_is_too_short_to_hold_out_is_warned_of():
    from relay_env.train.runs.validation import hold_out_rows

    assert [len(part) for part in hold_out_rows(np.ones((200, 1)), 100)] == [100, 100]
    with pytest.warns(UserWarning, match="validates on the rows that it trains on"):
        assert [len(part) for part in hold_out_rows(np.ones((199, 1)), 100)] == [199, 199]
