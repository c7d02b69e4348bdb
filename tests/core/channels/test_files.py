import io
import itertools
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from relay_env import Channel, load_channel, solve
from support import DATA, TRACES, needs_traces

RESPONSES = np.random.default_rng(0).normal(size=(2, 5, 3, 4, 2)) @ [1, 1j]
GAINS = abs(RESPONSES) ** 2
HOPS = ("first_hop", "second_hop")
HEADER = "block,relay,subchannel,first_hop,second_hop"


def named(values):
    return dict(zip(HOPS, values, strict=True))


def table(values=GAINS, show=repr, base=0, header=HEADER):
    cells = ([*(str(i + base) for i in at), *(show(hop[at].item()) for hop in values)] for at in np.ndindex(5, 3, 4))
    return [header, *map(",".join, cells)]


def text(lines, encoding="utf-8", newline="\n"):
    return lambda path: path.write_bytes(newline.join(lines).encode(encoding))


def npz(**arrays):
    def write(path):
        with path.open("wb") as file:
            np.savez(file, **arrays)

    return write


def hdf5(**arrays):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(arrays)

    return write


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, hop in named(RESPONSES).items():
            file[name] = np.rec.fromarrays((hop.T.real, hop.T.imag), names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def continental(line):
    return line.replace(",", ";").replace(".", ",")


FORMS = {
    "gains.npz": (npz(**named(GAINS)), {}),
    "responses.npz": (npz(**named(RESPONSES)), {}),
    "db.npz": (npz(**named(10 * np.log10(GAINS))), {"unit": "dB"}),
    "amplitudes.npz": (npz(**named(abs(RESPONSES))), {"unit": "amplitude"}),
    "watts.npz": (npz(**named(GAINS * 1e-13)), {"noise_power": 1e-13}),
    "renamed.npz": (npz(sr=GAINS[0].T, rd=GAINS[1].T), {"variables": "sr,rd", "axes": "subchannel,relay,block"}),
    "stack.npy": (lambda path: np.save(path, RESPONSES), {}),
    "last.npy": (lambda path: np.save(path, np.moveaxis(GAINS, 0, -1)), {"axes": "block,relay,subchannel,hop"}),
    "v5.mat": (lambda path: savemat(path, {**named(RESPONSES), "note": "text"}), {}),
    "v7.mat": (lambda path: savemat(path, named(RESPONSES), do_compression=True), {}),
    "v73.mat": (matlab_73, {}),
    "plain.h5": (hdf5(**named(RESPONSES)), {}),
    "grouped.h5": (hdf5(**{"run/a": GAINS[0], "run/b": GAINS[1]}), {"variables": ["run/a", "run/b"]}),
    "misnamed.dat": (npz(**named(GAINS)), {}),
    "plain.csv": (text(table()), {}),
    "bom.csv": (text(table(), "utf-8-sig", "\r\n"), {}),
    "utf16.txt": (text([line.replace(",", "\t") for line in table()], "utf-16"), {}),
    "utf16be.txt": (text(table(), "utf-16-be", "\r"), {}),
    "cp1252.csv": (text(["Kanäle; März, 20 °C", "", *map(continental, table())], "cp1252"), {}),
    "blanks.csv": (text([part for line in table() for part in (line, ",,,,", " ")]), {}),
    "headers.csv": (text(table(base=1, header='Block, RELAY ,Sub-channel,"First Hop",Second hop')), {}),
    "shuffled.csv": (text([HEADER, *np.random.default_rng(0).permutation(table()[1:])]), {}),
    "python.csv": (text(table(RESPONSES)), {}),
    "matlab.csv": (text(map(continental, table(RESPONSES, lambda z: f"{z.real!r} {z.imag:+}i"))), {}),
    "columns.csv": (text(table(header="block,relay,subchannel,sr,rd")), {"variables": "sr,rd"}),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_solution(tmp_path, name):
    write, options = FORMS[name]
    write(tmp_path / name)
    channel = load_channel(tmp_path / name, **options)
    np.testing.assert_allclose([channel.first_hop, channel.second_hop], GAINS, rtol=1e-12)
    np.testing.assert_allclose(solve(channel, 9).sum_rate, solve(Channel(*GAINS), 9).sum_rate, rtol=1e-9)


@pytest.mark.parametrize("form", [",", ";", "\t", " ", "npy"])
def test_one_matrix_file_for_each_hop(tmp_path, form):
    paths = [tmp_path / f"{name}.{'npy' if form == 'npy' else 'txt'}" for name in HOPS]
    for path, hop in zip(paths, GAINS[:, 0], strict=True):
        np.save(path, hop) if form == "npy" else np.savetxt(path, hop, delimiter=form, header="gains, linear")
    np.testing.assert_allclose(load_channel(*paths).second_hop, GAINS[1, 0])
    assert load_channel(*paths, axes="block,subchannel").first_hop.shape == (3, 1, 4)


def test_a_spreadsheet_error_in_a_matrix_is_not_taken_for_a_comment(tmp_path):
    text(["#DIV/0!,2", "3,4"])(path := tmp_path / "hop.csv")
    with pytest.raises(ValueError, match="row 1 has '#DIV/0!'"):
        load_channel(path, path)


def test_what_could_be_read_in_two_ways_is_not_guessed(tmp_path):
    text(["0,1,2", "3.5,4,5"])(matrix := tmp_path / "hop.csv")
    with pytest.raises(ValueError, match="column numbers"):
        load_channel(matrix, matrix)
    text(["subchannel,first_hop,second_hop", '0,"1,250",900'])(path := tmp_path / "thousands.csv")
    with pytest.raises(ValueError, match="decimals or thousands"):
        load_channel(path)
    with_row(4, "0,0,2,5+0j,1")(path)
    with pytest.warns(UserWarning, match="one hop is complex"):
        load_channel(path)
    npz(**named(GAINS[:, 0]))(path := tmp_path / "block.npz")
    with pytest.raises(ValueError, match="does not fit the axes"):
        load_channel(path, axes="block,relay,subchannel")
    savemat(path := tmp_path / "one relay.mat", named(GAINS[:, :, 0]))
    assert load_channel(path, axes="block,subchannel,relay").first_hop.shape == (5, 1, 4)


def test_the_example_and_a_table_with_no_block_or_relay(tmp_path):
    assert load_channel(DATA / "example_channel.csv").first_hop[0, 0, :2].tolist() == [15.893, 6.002]
    text(["subchannel,first_hop,second_hop", "2,3,4", "1,1,2"])(tmp_path / "short.csv")
    assert load_channel(tmp_path / "short.csv").second_hop.tolist() == [[2, 4]]


def test_one_factor_normalises_both_hops_and_both_parts_of_a_split(tmp_path):
    npz(**named(GAINS * 1e-12))(path := tmp_path / "weak.npz")
    with pytest.warns(UserWarning, match="noise_power or normalize"):
        load_channel(path)
    train, test = (load_channel(path, normalize=True, split=part) for part in ("train", "test"))
    np.testing.assert_allclose(train.first_hop, GAINS[0, :4] / GAINS.mean())
    np.testing.assert_allclose(test.second_hop, GAINS[1, 4:] / GAINS.mean())


def with_row(number, row):
    lines = table()
    lines[number - 1 : number] = [row] if row else []
    return text(lines)


def huge_header(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 2, 16)})
    with zipfile.ZipFile(path, "w") as archive:
        for name in HOPS:
            archive.writestr(f"{name}.npy", header.getvalue())


def linked(path):
    with h5py.File(path, "w") as file:
        for name in HOPS:
            file.create_dataset(name, (2, 4), "f8", external=[("other.bin", 0, 64)])


REFUSED = {
    "negative.csv": (with_row(4, "0,0,2,-3,1"), "row 4 is -3.*unit='db'"),
    "word.csv": (with_row(4, "0,0,2,high,1"), "row 4 has 'high' for first_hop"),
    "underscore.csv": (with_row(4, "0,0,2,1_0,1"), "row 4 has '1_0'"),
    "letter.csv": (with_row(4, "0,0,2,i,1"), "row 4 has 'i'"),
    "spaced.csv": (with_row(4, "0,0,2,1 000,1"), "row 4 has '1 000'"),
    "nan.csv": (with_row(4, "0,0,2,NaN,1"), "row 4 is nan"),
    "blank.csv": (with_row(4, "0,0,2,1"), "row 4 has no value for second_hop"),
    "long.csv": (with_row(4, "0,0,2,1,5,2,5"), "row 4 has 7 cells"),
    "mixed.csv": (with_row(4, '0,0,2,"1,234",1'), "row 4 a decimal comma"),
    "twice.csv": (with_row(4, "0,0,1,1,1"), "row 4 repeats row 3"),
    "gone.csv": (with_row(4, None), "block 0, relay 0, subchannel 2 is missing.*after row 3"),
    "fraction.csv": (with_row(4, "0,0.5,2,1,1"), "row 4 has a relay"),
    "far.csv": (with_row(4, "2000000000,0,2,1,1"), "row 4 makes it too large"),
    "header.csv": (with_row(1, "block,relay,subchannel,a,b"), "nearest has: block, relay, subchannel, a, b"),
    "empty.csv": (text([]), "it is empty"),
    "names.npz": (npz(sr=GAINS[0], rd=GAINS[1]), r"sr \(5, 3, 4\), rd \(5, 3, 4\).*variables="),
    "half.npz": (npz(first_hop=GAINS[0]), "no variable 'second_hop'"),
    "shapes.npz": (npz(first_hop=GAINS[0], second_hop=GAINS[1, 0]), "same shape"),
    "pickled.npz": (npz(first_hop=np.array([{}]), second_hop=GAINS[1]), "not a plain array"),
    "huge.npz": (huge_header, "limit"),
    "linked.h5": (linked, "stored in another file"),
    "cells.mat": (lambda path: savemat(path, {"first_hop": {"a": 1}, "second_hop": 1}), "struct"),
    "one.npy": (lambda path: np.save(path, GAINS[0]), "second hop is missing"),
    "text.mat": (text(["hello"]), "no row is a header"),
    "absent.npz": (lambda path: None, "no such file"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name):
    write, cause = REFUSED[name]
    write(tmp_path / name)
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        load_channel(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "kept"),
    list(itertools.product(["gains.npz", "stack.npy", "v5.mat", "v7.mat", "v73.mat"], [0.1, 0.6, 0.97])),
)
def test_a_truncated_file_is_refused(tmp_path, name, kept):
    FORMS[name][0](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="damaged"):
        load_channel(path)


def test_a_matlab_file_with_an_unknown_data_type_is_refused(tmp_path):
    savemat(path := tmp_path / "tag.mat", named(GAINS))
    content = bytearray(path.read_bytes())
    content[content.index(b"first_hop") + 16] = 200
    path.write_bytes(content)
    with pytest.raises(ValueError, match="unknown data type"):
        load_channel(path)


@needs_traces
def test_the_measured_traces():
    assert load_channel(TRACES / "measured_a.npz").first_hop.shape == (540, 3, 30)
    second = load_channel(TRACES / "measured_b.npz")
    assert (second.first_hop == 0).sum() + (second.second_hop == 0).sum() == 4
    with pytest.raises(ValueError, match="None is a plain array"):
        load_channel(TRACES / "intel5300_log.all_csi.6.7.6.mat")
    link = TRACES / "nexmon_example_43455c0.mat"
    with pytest.raises(ValueError, match=r"csi_buff \(566, 256\).*second hop is missing"):
        load_channel(link)
    with pytest.raises(ValueError, match="axes="):
        load_channel(link, link)
    channel = load_channel(link, link, axes="block,subchannel", normalize=True)
    assert channel.first_hop.shape == (566, 1, 256)
    assert solve(channel[[0, -1]], 256.0).sum_rate.astype(bool).tolist() == [True, False]
