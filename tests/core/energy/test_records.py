"""Records of harvested energy, as users hold them."""

import gzip
import json
import logging
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from relay_env import load_harvest
from support import DATA, HARVEST, make

FOLDER = DATA / "harvest_files"
CASES = json.loads((FOLDER / "cases.json").read_text())
READABLE = [case for case in CASES if case["expect"] == "read"]
SUN = np.array(CASES[0]["values"])
ENERGY = np.random.default_rng(0).exponential(5, (6, 2)).round(2)
TABLE = pd.DataFrame(ENERGY, columns=["north", "south"])


def loaded(path, **options):
    """Give the values and the warnings."""
    if isinstance(path, Path) and path.suffix == ".epw":
        pytest.importorskip("pvlib")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return load_harvest(path, **options).squeeze(), [str(each.message) for each in caught]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_kind_of_file(case):
    path = FOLDER / case["file"]
    if case["expect"] == "read":
        values, warned = loaded(path, **case["options"])
        np.testing.assert_array_equal(values, case["values"])
        assert len(warned) == (case["file"] == "night_offset.csv")
        return
    with pytest.raises(ValueError, match=r"row \d+ .*(missing|decimal point)"):
        load_harvest(path)
    if case["expect"] == "gaps":
        zeros, lines = (load_harvest(path, missing=missing) for missing in ("zero", "interpolate"))
        assert len(zeros) == len(lines) == case["rows"]
        assert zeros.sum() < lines.sum() and lines.max() < 800


FORMS = {
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "continental": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")).encode("cp1252"),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "upper case": lambda text: text.upper().replace("\n", "\r").encode("utf-8-sig"),
    "lower case": lambda text: text.lower().encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_same_values(form, tmp_path):
    for case in READABLE:
        (path := tmp_path / case["file"]).write_bytes(FORMS[form]((FOLDER / case["file"]).read_text()))
        np.testing.assert_array_equal(loaded(path, **case["options"])[0], case["values"], case["file"])


def weather(head, row):
    hours = pd.date_range("2022-05-09", periods=48, freq="h")
    return head + "".join(row(time, sun) + "\n" for time, sun in zip(hours, SUN, strict=True))


PVGIS_SITE = "Latitude (decimal degrees):\t45\nLongitude (decimal degrees):\t8\nElevation (m):\t250\n"
STANDARD = {
    "nsrdb": weather(
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,1,40,-108,-7,2168,-7\n"
        "Year,Month,Day,Hour,Minute,DHI,Clearsky GHI,GHI,Temperature\n",
        lambda time, sun: f"{time:%Y,%m,%d,%H,%M},5,900,{sun},-8",
    ),
    "midc": weather(
        "DATE (MM/DD/YYYY),MST,Global PSP (Accumulated) [kWhr/m^2],Global PSP [W/m^2],Temperature [deg C]\n",
        lambda time, sun: f"{time:%m/%d/%Y,%H:%M},4,{sun},-4",
    ),
    "surfrad": weather(
        " Somewhere\n   37.70  105.92 2317 m version 1\n",
        lambda time, sun: f" {time:%Y %j %m %d %H %M} 0.0 91.6 {sun} 0" + " -9999.9 1" * 19,
    ),
    "pvgis": weather(
        f"{PVGIS_SITE}Radiation database:\tSARAH\n\n\nSlope: 30 deg.\nAzimuth: 0 deg.\ntime,G(i),H_sun,T2m,WS10m,Int\n",
        lambda time, sun: f"{time:%Y%m%d:%H%M},{sun},3,-4,1,0",
    )
    + "\nG(i): Global irradiance on the inclined plane (W/m2)\n",
}


@pytest.mark.parametrize("name", STANDARD)
def test_a_standard_format_gives_its_sunlight_and_says_so(name, tmp_path, caplog):
    pytest.importorskip("pvlib")
    for form in (str.encode, FORMS["semicolons"], FORMS["lower case"]):
        (tmp_path / "file").write_bytes(form(STANDARD[name]))
        with caplog.at_level(logging.WARNING):
            np.testing.assert_array_equal(load_harvest(tmp_path / "file")[:, 0], SUN)
    assert re.search(r"The harvest is the column (GHI|Global PSP \[|ghi|G\(i\))", caplog.messages[0])
    (tmp_path / "file").write_text(STANDARD[name].replace("746.5", "-9999.9"))
    row = STANDARD[name].partition("746.5")[0].count("\n") + 1
    with pytest.raises(ValueError, match=f"row {row} has"):
        load_harvest(tmp_path / "file")


def test_the_typical_years_of_pvlib_play_with_no_option():
    pvlib = pytest.importorskip("pvlib")
    for name in ("723170TYA.CSV", "703165TY.csv"):
        path = Path(pvlib.__file__).parent / "data" / name
        trace = make(HARVEST, harvest=path).unwrapped.scenario.arrivals.trace
        np.testing.assert_array_equal(trace[:, 0], pd.read_csv(path, skiprows=1)["GHI (W/m^2)"])


def test_without_pvlib_the_error_names_the_extra_unless_a_column_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    for name in ("epw.epw", "site_line.csv"):
        (path := tmp_path / name).write_text((FOLDER / name).read_text() + "\n\n")  # Not the copy that is cached.
        with pytest.raises(ImportError, match=r"\[solar\]"):
            load_harvest(path)
    np.testing.assert_array_equal(load_harvest(path, column="ghi")[:, 0], SUN)


@pytest.mark.parametrize(
    ("times", "doubt"),
    [
        (["2022-05-09 10:00", "2022-05-09 11:00", "2022-05-09 14:00", "2022-05-09 15:00"], "first at row 4"),
        (["12/05/2022 23:00", "13/05/2022 00:00", "13/05/2022 01:00", "13/05/2022 02:00"], None),
        (["22:00", "23:00", "00:00", "01:00"], None),
        (["09:00", "09:10", "09:10", "09:20"], "first at row 4"),
        (["2022-01-01", "2022-02-01", "2022-03-01", "2022-04-01"], None),
        (["2022-05-04", "2022-05-03", "2022-05-02", "2022-05-01"], "backwards"),
        (["0", "60", "120", "600"], "first at row 5"),
    ],
)
def test_uneven_steps_are_warned_of(times, doubt, tmp_path):
    pd.DataFrame({"time": times, "sun": [1, 5, 2, 4]}).to_csv(tmp_path / "sun.csv", index=False)
    values, warned = loaded(tmp_path / "sun.csv")
    assert values.tolist() == [1, 5, 2, 4]
    assert [doubt in each for each in warned] == ([True] if doubt else [])


def test_a_first_zero_is_no_header_and_a_least_value_is_no_minute(tmp_path):
    (path := tmp_path / "sun.csv").write_text("note,e\n,0\n,5\nok,2\n")
    assert load_harvest(path).ravel().tolist() == [0, 5, 2]
    assert load_harvest(pd.DataFrame({"hour": [1, 2, 3], "min": [0, 400, 90]})).ravel().tolist() == [0, 400, 90]


def test_an_unnamed_hour_of_the_day_is_warned_of(tmp_path):
    np.savetxt(tmp_path / "sun.txt", np.column_stack((np.arange(48) % 24, SUN)))
    assert "column 1 is played, but counts up" in loaded(tmp_path / "sun.txt")[1][0]


def test_empty_lines_in_one_column_are_warned_of_or_filled(tmp_path):
    (path := tmp_path / "sun.csv").write_text("sun\n\n1\n2\n\n4\n5\n\n")
    assert "row 2 is empty" in loaded(path)[1][0]
    assert load_harvest(path, missing="interpolate").ravel().tolist() == [1, 1, 2, 3, 4, 5]


@given(
    st.lists(st.floats(0, 900).map(lambda value: round(value, 2)), min_size=1, max_size=30),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from(["", "Site 7\n\n", "# exported, 2024\n"]),
)
def test_what_pandas_writes_is_read_back(tmp_path_factory, values, marks, title):
    table = pd.Series(values, pd.date_range("2024", periods=len(values), freq="10min", name="when"), name="panel")
    path = tmp_path_factory.mktemp("table") / "panel.csv"
    path.write_text(title + table.to_csv(sep=marks[0], decimal=marks[1], date_format="%Y-%m-%d %H:%M"))
    assert load_harvest(path).ravel().tolist() == values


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
    np.testing.assert_allclose(load_harvest(tmp_path / name), ENERGY)


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        *((names, None) for names in ("min,max", "north,no", "mon,tue", "sunny,cloudy", "source,relay")),
        ("a (W/m2),b (W/m^2)", None),
        *((names, None) for names in ("a (uW),b (µW)", "roof_w,roof_nw", "a_mW,b (mW)")),
        *(
            (names, "may measure different things")
            for names in ("roof_direct,wall", "sunny,cloud", "ghi,dni", "ghi,wind", "ghi,ghi_clear", "rain,current")
        ),
    ],
)
@pytest.mark.parametrize("is_file", [False, True])
def test_a_batterys_name_is_not_taken_for_a_clock_or_a_quantity(names, doubt, is_file, tmp_path):
    table = pd.DataFrame(ENERGY, columns=names.split(","))
    table.to_csv(tmp_path / "sun.csv", index=False)
    values, warned = loaded(tmp_path / "sun.csv" if is_file else table)
    np.testing.assert_array_equal(values, ENERGY)
    assert [doubt in each for each in warned] == ([True] if doubt else [])


@pytest.mark.parametrize(
    "names",
    [pd.MultiIndex.from_product([["ghi"], list("abc")]), ["", "b", "c"], ["relay (A)", "relay (B)", "relay (C)"]],
)
def test_a_frame_keeps_its_columns_under_any_kind_of_label(names):
    values = ENERGY.reshape(4, 3)
    np.testing.assert_array_equal(load_harvest(pd.DataFrame(values, columns=names)), values)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("date,hour,e\n2020-06-21,6,3\n,7,1\n,8,4\n,9,2\n", None),
        ("time,e\nmidnight,3\n6 am,1\n9 am,4\n11 am,2\n", "row 2 begins unlike"),
        ("dawn,3\n7:00,1\n8:00,4\n9:00,2\n", "row 1 begins unlike"),
        ("time,e\n1 am,3\n6 am,1\n9 am,4\n11 am,2\nTotal,10\n", None),
        ("time,1\n6:00,3\n7:00,1\n8:00,4\n9:00,2\n", None),
        ("e,event\n3,none\n1,rain\n4,none\n2,none\n", None),
        ("e,note\n3,NA\n1,NA\n4,NA\n2,NA\n", "note has no number"),
        ("e,wall\n3,\n1,\n4,\n2,\n", "wall has no number"),
        ("e,\n3,\n1,\n4,\n2,\n", None),
        ("hr,e\n22,3\n23,1\n0,4\n1,2\n", None),
        ("hr,min,e\n9,0,3\n9,30,1\n10,0,4\n10,30,2\n", None),
        ("sample\n3\n1\n4\n2\n", None),
        ("hour,e\n-,-\n9,3\n10,1\n11,4\n12,2\n", None),
        ("time;e\n---;---\n6:00;3\n7:00;1\n8:00;4\n9:00;2\n", None),
        ("site,e\n-,-\na,3\nb,1\nc,4\nd,2\n", None),
        ("e\n-\n3\n1\n4\n2\n", "row 2 has only dashes"),
    ],
)
def test_no_row_or_column_of_energy_is_lost_or_gained(content, doubt, tmp_path):
    (path := tmp_path / "sun.csv").write_text(content)
    values, warned = loaded(path)
    assert values.tolist() == [3, 1, 4, 2]
    assert [doubt in each for each in warned] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("watts\n", "empty"),
        ("a,b\n1,2\n3,n/a\n", "row 3 has no value for b.*missing"),
        ("a,b\n1,2\n3,-9999\n", "row 3 has -9999 for b"),
        ("hour,a\n9,-\n10,2\n11,3\n", "row 2 has no value"),
        ("a\n1\n\n2\nnan\n", "row 5 has no value"),
        ("n/a\n1\n2\n", "row 1 has no value"),
        ("0,1\n3,2\n1,7\n", "column numbers"),
        ("k,a\n10,2\n20,5\n30,1\n", "k rises in even steps"),
        ("day,total\nMon,2\nTue,5\nGrand Total,7\n", "row 4 is labelled as a total"),
        ("a\n1\nlost\n2\n", "row 3 has 'lost' for a"),
        ("time,a\n09:00,err\n10:00,2\n11:00,3\n", "row 2 has 'err' for a"),
        ("a;b\n1,5;2\n2.5;3\n", "row 3 has 2.5, .* other rows have a decimal comma"),
        ("a,b\n1,2\n3,4,5\n6,7\n2,1\n", "row 3 has 3 cells"),
        ("panel,Temp (°C)\n1,2\n3,4\n", r"different things: panel, Temp \(°C\)"),
        ("ghi,wind speed\n1,2\n3,4\n", "different things"),
        *(
            (f"{names}\n1,2\n3,4\n", "different things")
            for names in ("a (uW),b (mW)", "a [µW],b [mW]", "a (μJ),b (J)", "a_uW,b_mW", "a (MW),b (mW)", "a,b\nuW,mW")
        ),
        ("a\n0\n300\n999\n20\n", r"row 4 has 999 .* true reading, set fill_values to \[\]"),
        ("x,y\nW,V\n1,2\n3,4\n", "different things"),
        ("hour\n1\n2\n", "no column of energy"),
    ],
)
def test_a_doubtful_file_is_refused_by_cause(tmp_path, content, cause):
    (path := tmp_path / "harvest.csv").write_text(content, "utf-8")
    with pytest.raises(ValueError, match=cause):
        load_harvest(path)


def test_fill_values_say_which_numbers_are_gaps(tmp_path):
    (path := tmp_path / "sun.csv").write_text("sun\n0\n300\n999\n20\n55\n40\n")
    assert load_harvest(path, fill_values=[]).ravel().tolist() == [0, 300, 999, 20, 55, 40]
    assert load_harvest(path, missing="interpolate", fill_values=[55]).ravel().tolist() == [0, 300, 999, 20, 30, 40]
    env = make(HARVEST, harvest=path, harvest_options={"fill_values": []}, n_blocks=6, power_limits="shared")
    env.reset(seed=0)
    assert [env.step(env.action_space.sample())[4]["harvested"].item() for _ in range(3)][2] == pytest.approx(
        999 / 1414 * 6
    )


@pytest.mark.parametrize(
    ("values", "is_warned_of", "filled"),
    [
        ([0, 0, 999, 0, 300, 600, 200], True, [0, 0, 0, 0, 300, 600, 200]),
        ([0, 999, 999, 0, 300, 600, 200], True, [0, 0, 0, 0, 300, 600, 200]),
        ([0, 300, 600, 999, 500, 0], True, None),
        ([0, 999, 0, 600, 1100, 0], True, None),
        ([0, 700, 980, 999, 950, 0], False, None),
        ([0, 999, 0, 0, 999, 999], False, None),
    ],
)
def test_a_999_that_stands_out_is_never_played_in_silence(values, is_warned_of, filled):
    played, warned = loaded(pd.Series(values))
    assert played.tolist() == values
    assert ["has 999 for" in each for each in warned] == [True] * is_warned_of
    assert loaded(pd.Series(values), missing="zero")[0].tolist() == (filled or values)


def test_a_bare_column_with_decimal_commas_is_warned_of_and_the_option_settles_it(tmp_path):
    (path := tmp_path / "sun.csv").write_text("0,0\n12,5\n340,2\n")
    assert "could mark decimals. Set decimal" in loaded(path)[1][0]
    assert load_harvest(path, decimal=",").tolist() == [[0], [12.5], [340.2]]
    assert load_harvest(path, decimal=".").tolist() == [[0, 0], [12, 5], [340, 2]]
    path.write_text("a;b\n1,289;1\n415;2\n730;7\n")
    assert [load_harvest(path, decimal=mark)[0, 0] for mark in ",."] == [1.289, 1289]


def test_named_columns_in_different_units_are_warned_of():
    table = pd.DataFrame(ENERGY, columns=["a (uW)", "b (mW)"])
    assert "have different units" in loaded(table, column=[0, 1])[1][0]


@pytest.mark.parametrize("other", ["Global Normal", "Global 40-South LI-200", "Global PSP Tilt"])
def test_the_default_of_a_weather_file_is_the_horizontal_irradiance(other, tmp_path):
    pytest.importorskip("pvlib")
    head = f"DATE (MM/DD/YYYY),MST,{other} [W/m^2],Global Horizontal [W/m^2],Temperature [deg C]\n"
    (tmp_path / "midc").write_text(weather(head, lambda time, sun: f"{time:%m/%d/%Y,%H:%M},4,{sun},-4"))
    np.testing.assert_array_equal(load_harvest(tmp_path / "midc")[:, 0], SUN)
