"""Tables and matrices as pandas and NumPy really write them: the right gains or a refusal, and never other gains."""

import bz2
import csv
import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env import load_channel
from relay_env.channels.files import formats
from support import seeds

RESPONSES = np.random.default_rng(1).normal(size=(2, 3, 2, 4, 2)).round(2) @ [1, 1j]
GAINS = abs(RESPONSES) ** 2
BLOCK = GAINS[:, 0]
SEPARATORS = st.sampled_from([",", ";", "\t", " ", "|"])
FORMATS = st.sampled_from([None, "%.18e", "%.3f", "%g", "%12.5f"])


def gains_of(*paths, **options):
    channel = load_channel(*paths, **options)
    return np.array([channel.first_hop, channel.second_hop])


def frame(values=GAINS, **renamed):
    indices = np.indices(values.shape[1:]).reshape(3, -1)
    names = ["block", "relay", "subchannel", "first_hop", "second_hop"]
    return pd.DataFrame(dict(zip(names, [*indices, *values.reshape(2, -1)], strict=True))).rename(columns=renamed)


def with_column(name, value, place=3):
    table = frame()
    table.insert(place, name, value)
    return table


def savetxt(table, separator=" ", names_between=None, **options):
    return lambda path: np.savetxt(
        path, table, delimiter=separator, header=(names_between or separator).join(table), **options
    )


def as_csv(table, before="", after="", **options):
    return lambda path: path.write_text(before + table.to_csv(**{"index": False, **options}) + after)


def spaced_complex(path):
    rows = (
        f"{b} {k} {n} {a.real} {a.imag:+}j {c.real} {c.imag:+}j" for b, k, n, a, c in frame(RESPONSES).itertuples(False)
    )
    path.write_text("\n".join(["block relay subchannel first_hop second_hop", *rows]))


TABLES = {
    "a quoted name with a comma": as_csv(with_column("distance, m", 3.5).assign(temperature=20)),
    "a quoted name with a space": as_csv(with_column("distance m", 3.5).assign(temperature=20), sep=" "),
    "a name on two lines": as_csv(with_column("distance\nin m", 3.5)),
    "savetxt": savetxt(frame().assign(temperature=20)),
    "savetxt with commas in its header alone": savetxt(frame(), names_between=", "),
    "savetxt with a footer": savetxt(frame(), ",", footer='the end, "at last'),
    "a column named #": as_csv(with_column("#", range(24), 0), sep=" "),
    "labels that start with #": as_csv(with_column("run", "# one", 0)),
    "a comment that names the columns": as_csv(frame(), "# subchannel, first_hop, second_hop, and more\n"),
    "a title like a zip's signature": as_csv(frame(), "PK run 4\n"),
    "a title like MATLAB's": as_csv(frame(), "MATLAB export\n"),
    "pandas' index": as_csv(frame(), index=True),
    "pandas' index between spaces": as_csv(frame(), index=True, sep=" "),
    "pandas' to_string": lambda path: path.write_text(frame().to_string(float_format="%.15g")),
    "a separator after each row": as_csv(frame(), lineterminator=",\n"),
    "other names": as_csv(frame(block="Frame", relay="relay_id", subchannel="Tone", first_hop="sr", second_hop="rd")),
    "a time that is only a note": as_csv(frame().assign(time="noon", node=range(24))),
    "signed subcarriers": as_csv(frame().replace({"subchannel": {0: -21, 1: -1, 2: 1, 3: 21}}).iloc[::-1]),
    "complex numbers with spaces": spaced_complex,
    "gzip": lambda path: path.write_bytes(gzip.compress(frame().to_csv().encode())),
    "bzip2": lambda path: path.write_bytes(bz2.compress(frame().to_csv().encode())),
    "xz": lambda path: path.write_bytes(lzma.compress(frame().to_csv().encode("utf-16"))),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_gives_its_gains(tmp_path, name):
    TABLES[name](path := tmp_path / "table.mat")
    np.testing.assert_allclose(gains_of(path), GAINS)


def test_a_note_does_not_become_the_block(tmp_path):
    as_csv(frame(GAINS[:, :1], block="time").assign(time=np.arange(8) + 1))(path := tmp_path / "one.csv")
    np.testing.assert_allclose(gains_of(path), BLOCK)


def test_a_table_for_each_hop(tmp_path):
    for hop, other in (("first_hop", "second_hop"), ("second_hop", "first_hop")):
        savetxt(frame(**{hop: "gain"}).drop(columns=other))(tmp_path / hop)
    np.testing.assert_allclose(gains_of(tmp_path / "first_hop", tmp_path / "second_hop"), GAINS)
    as_csv(frame(first_hop="up", second_hop="down"))(path := tmp_path / "both.csv")
    with pytest.raises(ValueError, match="variables="):
        load_channel(path, path)
    np.testing.assert_allclose(gains_of(path, path, variables="down,up"), GAINS[::-1])


def test_a_row_of_the_wrong_length_is_never_mended_in_silence(tmp_path):
    path = tmp_path / "table.csv"
    lines = frame().assign(temperature=20).to_csv(index=False).splitlines()
    path.write_text("\n".join([*lines[:2], "0,0,1,7.5,20", *lines[3:]]))
    with pytest.raises(ValueError, match="row 3 has 5 cells and the header has 6"):
        load_channel(path)
    savetxt(with_column("distance (m)", 3.5).assign(temperature=20))(path)
    with pytest.raises(ValueError, match="may have shifted"):
        load_channel(path)
    path.write_text(frame().assign(note=["good"] + [""] * 23).to_csv(index=False).replace(",\n", "\n"))
    with pytest.warns(UserWarning, match="table.csv: row 3 has 5 cells"):
        np.testing.assert_allclose(gains_of(path), GAINS)


def test_the_size_limit_applies_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_TEXT_BYTES", 10_000)
    (path := tmp_path / "table.gz").write_bytes(gzip.compress(b"\n" * 20_000))
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        load_channel(path)
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(ValueError, match="damaged"):
        load_channel(path)


def both(tmp_path, write, hops=BLOCK):
    paths = tmp_path / "first", tmp_path / "second"
    for path, hop in zip(paths, hops, strict=True):
        write(path, hop)
    return paths


def named(hop, index="relay"):
    return pd.DataFrame(hop).rename_axis(index).add_prefix("sc")


MATRICES = {
    "pandas' default": lambda path, hop: pd.DataFrame(hop).to_csv(path),
    "pandas with tabs": lambda path, hop: pd.DataFrame(hop).to_csv(path, sep="\t"),
    "pandas with spaces": lambda path, hop: pd.DataFrame(hop).to_csv(path, sep=" "),
    "a named index": lambda path, hop: pd.DataFrame(hop).rename_axis("k").to_csv(path),
    "named columns": lambda path, hop: named(hop).to_csv(path, index=False),
    "named columns and index": lambda path, hop: named(hop).to_csv(path),
    "named rows": lambda path, hop: pd.DataFrame(hop, ["near", "far"]).to_csv(path, header=False),
    "a title": lambda path, hop: np.savetxt(path, hop, delimiter=",", header="Gains; March", comments=""),
    "a comment on subchannels": lambda path, hop: np.savetxt(path, hop, header="relay by subchannel gains"),
    "a comment as in MATLAB": lambda path, hop: np.savetxt(path, hop, header="gains", comments="%"),
    "a tab after each row": lambda path, hop: np.savetxt(path, hop, delimiter="\t", newline="\t\n"),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_gives_its_gains(tmp_path, name):
    np.testing.assert_allclose(gains_of(*both(tmp_path, MATRICES[name])), BLOCK)


@pytest.mark.parametrize("form", ["%.4e %+.4ej ", "(%g %+gj) ", "%g%+gi\t"])
def test_the_parts_of_a_complex_number_stay_together(tmp_path, form):
    paths = both(tmp_path, lambda path, hop: np.savetxt(path, hop, fmt=form * 4), RESPONSES[:, 0])
    np.testing.assert_allclose(gains_of(*paths), BLOCK)


DECIBELS = np.array([[[16, 3, 0, 12], [17, -2, 3, 7]], [[7, 6, 4, 4], [14, 5, 10, 8]]])
AMBIGUOUS = {
    "an index": lambda hop: pd.DataFrame(hop).to_csv(header=False),
    "an index from 1": lambda hop: pd.DataFrame(hop, [1, 2]).to_csv(header=False),
    "an index below names": lambda hop: "c0,c1,c2,c3,c4\n" + pd.DataFrame(hop).to_csv(header=False),
    "a header": lambda hop: pd.DataFrame(hop).to_csv(index=False),
    "a header from 1": lambda hop: pd.DataFrame(hop, columns=[1, 2, 3, 4]).to_csv(index=False),
    "a signed header": lambda hop: pd.DataFrame(hop, columns=[-2, -1, 1, 2]).to_csv(index=False),
    "a header of units": lambda hop: pd.DataFrame(hop).add_suffix(" MHz").to_csv(index=False),
    "a header of words": lambda hop: pd.DataFrame(hop, columns=list("abcd")).to_csv(index=False),
    "rows that are subchannels": lambda hop: pd.DataFrame(hop.T).rename_axis("subcarrier").to_csv(),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_matrix_in_doubt_is_refused_and_the_advice_leads_to_its_gains(tmp_path, name):
    paths = both(tmp_path, lambda path, hop: path.write_text(AMBIGUOUS[name](hop)), DECIBELS)
    with pytest.raises(ValueError) as refusal:
        load_channel(*paths, unit="db")
    option, axes = re.search(r"(\w+)=(?:True|'([\w,]+)')", str(refusal.value)).groups()
    np.testing.assert_allclose(gains_of(*paths, unit="db", **{option: axes or True}), 10 ** (DECIBELS / 10))


def test_gains_that_only_look_like_numbering_are_kept(tmp_path, command):
    hops = np.array([[[1, 2, 3], [2, 5, 6]], [[4, 2, 3], [1, 5, 7]]])
    first, second = both(tmp_path, lambda path, hop: np.savetxt(path, hop, "%d"), hops)
    assert gains_of(first, second).tolist() == hops.tolist()
    with pytest.warns(UserWarning, match="is read as gains"):
        assert gains_of(first, first)[0].tolist() == hops[0].tolist()
    status, printed = command("solve", first, first, "--no-header", "--no-index-column")
    assert status == 0 and "read as gains" not in printed
    with pytest.warns(UserWarning, match="no variables"):
        load_channel(first, second, variables="g1,g2")


def test_a_lost_gain_is_not_taken_for_a_name_or_a_closing_separator(tmp_path):
    for content in (",1,2\n3.5,4,5", "NA,NA\n1,2", ",0,1\n0,5,\n1,6,", "1,2,\n3,4,5", "1,2,3\n4,5,", "1.5 -2j 3 4"):
        (path := tmp_path / "hop").write_text(content)
        with pytest.raises(ValueError, match=r"row \d"):
            load_channel(path, path)


def test_a_single_column_gives_a_warning_whose_advice_settles_it(tmp_path):
    paths = both(tmp_path, np.savetxt, BLOCK[:, 0])
    with pytest.warns(UserWarning, match="single column.*axes='subchannel'"):
        assert gains_of(*paths).shape == (2, 4, 1)
    np.testing.assert_allclose(gains_of(*paths, axes="subchannel"), BLOCK[:, :1])
    assert gains_of(*paths, axes="relay,subchannel").shape == (2, 4, 1)


@st.composite
def values(draw, rank):
    """Numbers that every format writes exactly."""
    rng = np.random.default_rng(draw(seeds))
    shape = (2, *(draw(st.integers(1, 4)) for _ in range(rank)))
    whole = rng.integers(2, 400, shape)
    return draw(st.sampled_from([whole, whole / 8, whole / 8 + 1j * rng.integers(-40, 40, shape) / 8]))


def check_same_or_refused(paths, written):
    try:
        found = gains_of(*paths)
    except ValueError:
        return False
    np.testing.assert_allclose(found, abs(written) ** 2 if np.iscomplexobj(written) else written, strict=False)
    assert found.shape == written.shape
    return True


@pytest.mark.filterwarnings("ignore:.*(single column|mean SNR)")
@settings(max_examples=300)
@given(values(3), SEPARATORS, FORMATS, st.data())
def test_any_table_gives_the_same_gains_or_a_refusal(tmp_path_factory, written, separator, form, data):
    table = frame(written).sample(frac=1, random_state=0)
    extras = {"distance, m": 3.5, "noise (dB)": -90, "time": 0.5, "note": "a; b, c", "x": 7, "gap": np.nan}
    for name in data.draw(st.lists(st.sampled_from(sorted(extras)), unique=True)):
        table.insert(data.draw(st.integers(0, table.shape[1])), name, extras[name])
    path = tmp_path_factory.mktemp("table") / "table"
    if "note" in table or np.iscomplexobj(written) or data.draw(st.booleans()):
        as_csv(
            table,
            data.draw(st.sampled_from(["", "# measured, 2024\n", 'A "title\n\n'])),
            sep=separator,
            float_format=form,
            index=data.draw(st.booleans()),
            decimal=data.draw(st.sampled_from(".,")) if separator == ";" else ".",
            quoting=data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])),
        )(path)
        assert check_same_or_refused([path], written) or separator == " "
    else:
        savetxt(table, separator, fmt=form or "%s", comments=data.draw(st.sampled_from(["# ", "#", "% ", ""])))(path)
        assert check_same_or_refused([path], written) or separator == " "


@pytest.mark.filterwarnings("ignore:.*(single column|mean SNR)")
@settings(max_examples=300)
@given(values(2), SEPARATORS, FORMATS, st.booleans(), st.booleans(), st.sampled_from(["", "sc"]), st.booleans())
def test_any_matrix_gives_the_same_gains_or_a_refusal(
    tmp_path_factory, written, separator, form, header, index, prefix, by_numpy
):
    def write(path, hop):
        table = pd.DataFrame(hop).add_prefix(prefix)
        if by_numpy:
            names = separator.join(table) if header else ""
            np.savetxt(path, table.reset_index() if index else table, form or "%.18e", separator, header=names)
        else:
            table.to_csv(path, sep=separator, float_format=form, header=header, index=index)

    loaded = check_same_or_refused(both(tmp_path_factory.mktemp("matrix"), write, written), written)
    assert loaded or header or index or np.iscomplexobj(written)


def test_a_row_of_totals_is_not_read_as_one_more_relay(tmp_path):
    (path := tmp_path / "hop.csv").write_text("north,1.5,2.5\nsouth,4.5,0.5\nTotal,6,3\n")
    with pytest.raises(ValueError, match="row 3 is labelled as a total"):
        load_channel(path, path)


@pytest.mark.parametrize(("written", "decimal", "other"), [("1,289", ",", "."), ("1.289", ".", ",")])
def test_a_mark_that_may_separate_thousands_is_warned_of_and_the_option_settles_it(written, decimal, other, tmp_path):
    table, matrix = tmp_path / "table.csv", tmp_path / "matrix.csv"
    table.write_text(f"subchannel;first_hop;second_hop\n0;{written};5\n1;415;6\n2;730;7\n")
    matrix.write_text(f"{written};415;730\n")
    for paths in ([table], [matrix, matrix]):
        with pytest.warns(UserWarning, match="could mark decimals or thousands.*Set decimal"):
            load_channel(*paths)
        assert load_channel(*paths, decimal=decimal).first_hop.tolist() == [[1.289, 415, 730]]
        assert load_channel(*paths, decimal=other).first_hop.tolist() == [[1289, 415, 730]]
    table.write_text(f"subchannel;first_hop;second_hop\n0;{written};5{decimal}5\n1;415;6\n2;730;7\n")
    assert load_channel(table).first_hop[0, 0] == 1.289
    with pytest.raises(ValueError, match="does not fit decimal"):
        load_channel(table, decimal=other)


def test_a_bare_column_of_gains_with_decimal_commas_is_warned_of(tmp_path):
    (path := tmp_path / "hop.csv").write_text("7,25\n12,5\n340,2\n")
    with pytest.warns(UserWarning, match="could mark decimals"):
        load_channel(path, path)
    assert load_channel(path, path, decimal=",", axes="subchannel").first_hop.ravel().tolist() == [7.25, 12.5, 340.2]
