import json

import numpy as np
import pandas as pd
import pytest

from relay_env import load_channel, solve
from relay_env.evaluations.paper import experiments
from relay_env.evaluations.speed import measurements as speed
from support import DATA

EXAMPLE = DATA / "example_channel.csv"


def test_solve_prints_writes_and_draws(command, tmp_path):
    expected = solve(load_channel(EXAMPLE), 4.0, "df")
    flags = ("--snr-db", 0, "--model", "df")
    status, printed = command("solve", EXAMPLE, *flags, "--block", 1, "--output", "a.csv", "--plot", "a.png")
    assert status == 0
    assert f"Block 1: sum rate {expected.sum_rate[1]:.6f}" in printed
    np.testing.assert_allclose(pd.read_csv("a.csv")["relay_power"], expected.allocation.relay_power.ravel())
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    command("solve", EXAMPLE, *flags, "--output", "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["pairing"] == expected.allocation.pairing.tolist()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--output", EXAMPLE], 2, "never overwritten"),
        (["--output", "a.xls"], 2, ".csv"),
        (["--block", 2], 2, "from 0 to 1"),
        (["--method", "oas"], 2, "one relay"),
        (["--snr-db", "nan"], 2, "--snr-db"),
        (["--noise-power", 1e-9], 0, "warning: "),
    ],
)
@pytest.mark.filterwarnings("always")
def test_solve_names_what_is_wrong(command, flags, status, message):
    found, printed = command("solve", EXAMPLE, *flags)
    assert found == status
    assert message in printed


def test_figures_writes_all_eleven_with_their_data(command, tmp_path):
    assert command("figures", "--draws", 30, "--output", "out")[0] == 0
    assert [len(list(tmp_path.glob(f"out/*.{kind}"))) for kind in ("png", "pdf", "csv")] == [11] * 3
    printed = pd.read_csv("out/printed-algorithm.csv")
    assert (printed["claimed"] > 100).all()
    assert (printed["earned"] < 100.0001).all()
    assert pd.read_csv("out/fig08.csv")["worst shortfall"].max() < 1e-4
    bits = pd.read_csv("out/signalling-snr.csv")
    assert (bits.filter(like="% of the optimum") >= 99.9).all(axis=None)
    assert (bits["DOAM, fewest rounds for 99.9%"] < bits["DOAM, default"] / 2).all()
    assert command("figures", "--output", "out")[0] == 2


def test_figure_6_agrees_with_an_independent_trial(monkeypatch):
    """The oracle takes the place of OAS, whose rate it equals, to keep 3,000 draws quick."""
    monkeypatch.setattr(experiments, "solve", lambda channel, power, model, method: solve(channel, power, model))
    table = experiments.over_position(3000).set_index("position").loc[[0.1, 0.3, 0.5]].iloc[:, :4]
    expected = [[2.31, 1.91, 2.30, 1.91], [2.50, 2.32, 2.45, 2.27], [2.56, 2.50, 2.49, 2.41]]
    np.testing.assert_allclose(table, expected, atol=0.03)


def test_speed_prints_each_ratio_from_its_own_two_times(command, monkeypatch):
    def race(*rivals, turns=5):
        return [0.001 * 10**place for place, _ in enumerate(rivals)]

    monkeypatch.setattr(speed, "race", race)
    monkeypatch.setattr(speed, "_USERS_BLOCKS", 2)
    monkeypatch.setattr(speed, "_SIZES", (speed._Size(2, 4, 10, 2, 1),))
    monkeypatch.setattr(speed, "_hard_blocks", list)
    monkeypatch.setattr(speed, "_PER_NODE_SIZES", ((2, 4, 10),))
    monkeypatch.setattr(speed, "_SNRS_DB", (10,))
    monkeypatch.setattr(speed, "in_fresh_process", lambda code, **variables: [7.0, 9.0] if "Users" in code else [7.0])
    for name, value in {"_BLOCKS": 2, "_HIGHS_BLOCKS": 1, "_LARGE_BLOCKS": 1, "_SNRS_DB": (20,), "race": race}.items():
        monkeypatch.setattr(f"relay_env.evaluations.speed.discrete.{name}", value)
    for name, value in {"_BLOCKS": 2, "race": race}.items():
        monkeypatch.setattr(f"relay_env.evaluations.speed.objectives.{name}", value)
    status, printed = command("speed")
    assert "or 20 times the oracle" in printed and "0.1 solves for the sum rate" in printed
    assert status == 0
    assert printed.splitlines()[4].split()[:7] == ["2", "4", "0.1000", "5.00", "50", "10.0000", "0.01"]
    assert "step, no ceiling: 2.0 µs, 10.00 CartPole steps" in printed
    assert "8 users: 500 µs, 0.1 times as long as for one destination" in printed
