"""Logs of packets and frames, in the forms that real tools write."""

import csv
import json
import warnings

import numpy as np
import pandas as pd
import pytest

from relay_env import load_traffic
from relay_env.cautions import InputWarning
from support import DATA, USERS, make

FOLDER = DATA / "traffic_files"
CASES = json.loads((FOLDER / "cases.json").read_text())
FORMS = {
    "as it is": None,
    "semicolons": (";", "utf-16", "\r\n"),
    "tabs": ("\t", "utf-8-sig", "\r"),
    "commas": (",", "cp1252", "\n"),
}


def saved_as(case, form, folder):
    path = FOLDER / case["file"]
    if form is None:
        return path
    separator, encoding, end = form
    lines = path.read_text().splitlines()
    rows = csv.reader(lines) if path.suffix == ".csv" else (line.replace("% ", "%").split() for line in lines)
    text = end.join(
        line if line.startswith("#") else separator.join(row) for line, row in zip(lines, rows, strict=True)
    )
    (folder / path.name).write_bytes(text.encode(encoding))
    return folder / path.name


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_log_is_added_up_rightly_and_is_never_misread_in_silence(case, form, tmp_path):
    path = saved_as(case, FORMS[form], tmp_path)
    if "options" in case:
        blocks = load_traffic(path, **case["options"])
        assert (len(blocks), blocks.sum(axis=0).tolist()) == (case["blocks"], case["totals"])
        assert np.average(range(len(blocks)), weights=blocks.sum(axis=1)) == pytest.approx(case["mean_block"], abs=1e-3)
        make(USERS, traffic=path, traffic_options=case["options"], n_users=len(case["totals"]), n_blocks=50)
    with warnings.catch_warnings(), pytest.raises((ValueError, InputWarning), match=r"block_s|column"):
        warnings.filterwarnings("ignore", ".*count as zero")
        make(USERS, traffic=path, n_blocks=5, **case["misread_with"])


def test_users_are_sorted_as_numbers_and_a_table_or_dates_give_the_same(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("t;ue;n\n1700000000,1;10;5\n1700000000,2;9;7\n1700000000,4;10;1\n")
    expected = [[0, 5], [7, 0], [0, 0], [0, 1]]
    assert load_traffic(tmp_path / "a.csv", 0.1, "t", "n", "ue").tolist() == expected
    assert "t as the time, n as the size, ue as the user (9, 10" in caplog.text
    table = pd.DataFrame({"t": [f"2030-01-01T00:00:00.{tenth}" for tenth in "124"], "ue": [10, 9, 10], "n": [5, 7, 1]})
    assert load_traffic(table, 0.1, "t", "n", "ue").tolist() == expected


def test_a_list_of_files_is_a_log_for_each_user(tmp_path):
    paths = [tmp_path / "a", tmp_path / "b"]
    paths[0].write_text("5\n5\n16\n")
    paths[1].write_text("100\n")
    with pytest.warns(InputWarning, match="1 to 2 blocks"):
        assert load_traffic(paths, 0.01, 0, time_unit="ms").tolist() == [[2, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,n\n0,1\n1e9,2\n", {}, "Check time_unit"),
        ("t,n\n0,1\n1,-2\n", {"size": "n"}, "row 3 has no size"),
        ("t,n\n0,1\n,2\n3,4\n", {}, "row 3 has no time"),
        ("t,n\n0,1\n", {"size": "bytes"}, "0 t, 1 n"),
        ("t,n\n0,1\n", {"size": 0}, "different columns"),
        ("t,n\n0,1\n", {"block_s": None}, "needs both time"),
        ("t,ue\n0,1\n1,\n2,1\n", {"user": "ue"}, "no ue, the first of them row 3"),
        ("t,n\n3,1\n1,1\n2,1\n0,1\n", {}, "often runs backwards"),
    ],
)
def test_a_doubtful_log_is_refused_or_warned_of_by_its_cause(text, options, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises((ValueError, InputWarning), match=message):
        load_traffic(tmp_path / "a.csv", **{"block_s": 0.01, "time": "t", **options})


@pytest.mark.parametrize("kind", ["float32", "Float32", "float64"])
def test_rounded_times_stay_in_their_own_blocks(kind):
    table = pd.DataFrame({"t": 0.001 * np.arange(500)}).astype(kind)
    assert load_traffic(table, 0.001, "t").ravel().tolist() == [1] * 500


def test_times_that_are_too_coarse_for_a_block_give_a_warning():
    table = pd.DataFrame({"t": 1.7e9 + np.arange(500)}, dtype="float32")
    with pytest.warns(InputWarning, match="only to 1.3e.02 s"):
        load_traffic(table, 1, "t")


def test_a_log_of_other_users_than_the_scenarios_is_refused_with_ways_out_that_work():
    log = pd.DataFrame({"t": np.arange(60), "ue": np.arange(60) % 3})
    whole = {"time": "t", "block_s": 1}
    with pytest.raises(ValueError, match="log has 3 users, and the scenario has 8"):
        make(USERS, n_blocks=5, traffic=log, traffic_options=whole | {"user": "ue"})
    make(USERS, n_blocks=5, n_users=3, traffic=log, traffic_options=whole | {"user": "ue"}).reset(seed=0)
    make(USERS, n_blocks=5, traffic=log, traffic_options=whole).reset(seed=0)
