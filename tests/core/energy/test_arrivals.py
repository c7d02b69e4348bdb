"""The harvests against their laws, and records as users hold them."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from relay_env.energy.harvest_files import read_harvest
from support import HARVEST, TRACES, make, needs_traces

ENERGY = np.random.default_rng(0).exponential(5, (6, 2)).round(2)
TABLE = pd.DataFrame(ENERGY, columns=["north", "south"])


def draw(n_blocks, seed=0, **options):
    supply = make(HARVEST, n_blocks=n_blocks, n_subchannels=1, **options).unwrapped.scenario.supply
    return supply.source.draw(np.random.default_rng(seed), n_blocks, supply.n_batteries)


@pytest.mark.parametrize(
    ("options", "duty", "dwell"),
    [
        ({}, 0.25, 8),
        ({"harvest_duty": 0.5, "harvest_dwell": 1}, 0.5, 1),
        ({"harvest": "bernoulli", "harvest_duty": 0.1}, 0.1, 1 / 0.9),
    ],
)
def test_a_chain_has_its_duty_its_dwell_and_a_mean_of_one(options, duty, dwell):
    arrivals = draw(100_000, **options)
    on = arrivals > 0
    assert set(np.unique(arrivals)) == {0, 1 / duty}
    assert arrivals.mean() == pytest.approx(1, rel=0.03)
    assert on.sum() / (on[1:] & ~on[:-1]).sum() == pytest.approx(dwell, rel=0.03)
    assert dwell == 1 or abs(np.corrcoef(on.T)[0, 1]) < 0.04
    assert (draw(1, n_relays=256, **options) > 0).mean() == pytest.approx(duty, abs=0.08)


def test_a_trace_is_scaled_by_one_factor_and_one_column_serves_each_battery_from_its_own_start():
    np.testing.assert_allclose(draw(6, harvest=ENERGY, n_relays=2), ENERGY / ENERGY.mean())
    np.testing.assert_allclose(draw(6, harvest=ENERGY[:, 0].tolist())[:, 3], ENERGY[:, 0] / ENERGY[:, 0].mean())
    ramp = np.arange(1001)
    windows = draw(5, harvest=ramp) * 500
    np.testing.assert_allclose(np.diff(windows, axis=0), 1)
    assert len(set(windows[0])) == 4
    together = draw(5, harvest=np.column_stack((ramp, ramp)), n_relays=2)
    np.testing.assert_array_equal(*together.T)


FILES = {
    "bare.txt": lambda path: np.savetxt(path, ENERGY),
    "commented.txt": lambda path: np.savetxt(path, np.column_stack((range(6), ENERGY)), header="hour north south"),
    "pandas.csv": lambda path: pd.DataFrame(ENERGY).to_csv(path),
    "dated.csv": lambda path: TABLE.set_index(pd.date_range("2024", periods=6, freq="h")).to_csv(path, header=False),
    "continental.csv": lambda path: TABLE.assign(Hour=range(6), site="a").to_csv(path, sep=";", decimal=","),
    "titled.gz": lambda path: path.write_bytes(gzip.compress(f"Panels\n\n{TABLE.to_csv(index=False)}".encode())),
    "described.csv": lambda path: TABLE.assign(kind="mean", day=["Sunday", "summer"] * 3).to_csv(path, index=False),
    "array.npy": lambda path: np.save(path, ENERGY),
    "named.mat": lambda path: savemat(path, {"harvest": ENERGY, "hours": np.arange(6)}),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_columns_of_energy(tmp_path, name):
    FILES[name](tmp_path / name)
    np.testing.assert_allclose(read_harvest(tmp_path / name), ENERGY)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("watts\n", "empty"),
        ("a,b\n1,2\n3,n/a\n", "row 3 has 'n/a' for b"),
        ("a,b\n1,2\n3,-9999\n", "b in row 3 is negative"),
        ("a\n1\n\n2\nnan\n", "row 5 is NaN"),
        ("n/a\n1\n2\n", "row 1 has 'n/a'"),
        ("0,1\n3,2\n1,7\n", "column numbers"),
        ("k,a\n10,2\n20,5\n30,1\n", "k rises in even steps"),
        ("day,total\nMon,2\nTue,5\nGrand Total,7\n", "row 4 is labelled as a total"),
        ("hour\n1\n2\n", "no column of energy"),
    ],
)
def test_a_doubtful_file_is_refused_by_cause(tmp_path, content, cause):
    (path := tmp_path / "harvest.csv").write_text(content)
    with pytest.raises(ValueError, match=cause):
        read_harvest(path)


@needs_traces
@pytest.mark.filterwarnings("default:.*has a gap")
def test_the_benchmark_runs_on_a_year_of_sunlight(command, no_report):
    path = TRACES / "solar_greensboro.csv"
    np.testing.assert_array_equal(read_harvest(path)[:, 0], pd.read_csv(path)["ghi_w_m2"])
    flags = ["--set", "n_blocks=24", "n_subchannels=4", "--episodes", "2", "--agents", "paced"]
    status, printed = command("benchmark", "--env", HARVEST, "--set", f"harvest={path}", *flags)
    assert status == 0 and "windows of a trace" in printed
    assert "‡ The ceiling" in printed  # The hindsight bound of so short an episode is loose.
