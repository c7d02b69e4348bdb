"""Files of named arrays as NumPy, SciPy, h5py, MATLAB and Octave really write them."""

import gzip
import json
import re
import struct
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from relay_env import load_channel
from support import TRACES

RESPONSES = np.random.default_rng(2).normal(size=(2, 5, 3, 4, 2)) @ [1, 1j]
GAINS = abs(RESPONSES) ** 2
HOPS = ("first_hop", "second_hop")
NAMED = dict(zip(HOPS, RESPONSES, strict=True))
AWKWARD = TRACES.parent / "awkward_files"
CASES = json.loads((AWKWARD / "cases.json").read_text()) if AWKWARD.is_dir() else []


def gains_of(*paths, **options):
    channel = load_channel(*paths, **options)
    return np.array([channel.first_hop, channel.second_hop])


def save(tmp_path, values):
    np.savez(path := tmp_path / "hops.npz", **dict(zip(HOPS, values, strict=True)))
    return path


def cell(*members):
    array = np.empty((1, len(members)), object)
    for place, member in enumerate(members):
        array[0, place] = member
    return array


def savemat_73(path, variables):
    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                store(node, field, member)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.ones((1, 6), np.uint32)), "string"
        elif value.dtype == object:
            members = [store(file.require_group("#refs#"), f"{name}{at}", each) for at, each in enumerate(value.flat)]
            node, kind = group.create_dataset(name, data=[[each.ref] for each in members], dtype=h5py.ref_dtype), "cell"
        else:
            parts = np.rec.fromarrays((value.T.real, value.T.imag), names="real,imag")
            node, kind = group.create_dataset(name, data=parts), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {"v5": savemat, "v7": lambda path, found: savemat(path, found, do_compression=True), "v7.3": savemat_73}


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize(
    "variables", ["run.ch.first_hop,run.ch.second_hop", "run/ch", "H", "many{3},many{1}", "run.pair"]
)
def test_structs_and_cells_read_alike_in_every_version(tmp_path, version, variables):
    run = {"note": "text", "ch": NAMED, "pair": cell(*RESPONSES)}
    workspace = {"run": run, "H": cell(*RESPONSES), "many": cell(RESPONSES[1], "text", RESPONSES[0])}
    SAVERS[version](path := tmp_path / "workspace.mat", workspace)
    np.testing.assert_allclose(gains_of(path, variables=variables), GAINS)
    with pytest.raises(ValueError, match=r"run\.ch\.first_hop \(5, 3, 4\).*variables='H'"):
        load_channel(path)


def test_a_matlab_object_does_no_harm(tmp_path):
    def element(data_type, data):
        return struct.pack("<II", data_type, len(data)) + data + bytes(-len(data) % 8)

    flags = element(6, struct.pack("<II", 17, 0))
    savemat(path := tmp_path / "objects.mat", NAMED)
    content = path.read_bytes()
    note = element(14, flags + element(1, b"note") + element(1, b"MCOS") + element(1, b"string") + element(14, b""))
    path.write_bytes(content[:128] + note + content[128:])
    np.testing.assert_allclose(gains_of(path), GAINS)
    with pytest.raises(ValueError, match="note is object, not a plain array"):
        load_channel(path, variables="note,second_hop")


def test_version_4_and_a_packed_workspace(tmp_path):
    savemat(path := tmp_path / "old", {"note": "text", "a": RESPONSES[0, 0], "b": RESPONSES[1, 0]}, False, format="4")
    np.testing.assert_allclose(gains_of(path, variables="a,b"), GAINS[:, 0])
    path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_allclose(gains_of(path, variables="a,b"), GAINS[:, 0])


def test_a_field_past_the_limit_is_refused_before_its_memory_is_taken(tmp_path):
    wide = np.zeros((300, 10_000))
    savemat(path := tmp_path / "wide.mat", {"ch": {"wide": wide, **NAMED}}, do_compression=True)
    tracemalloc.start()
    with pytest.raises(ValueError, match="from 1 to 256"):
        load_channel(path, variables="ch.wide,ch.wide")
    np.testing.assert_allclose(gains_of(path, variables="ch"), GAINS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < wide.nbytes / 3


def test_a_changed_byte_in_a_compressed_array_is_noticed(tmp_path):
    savemat(path := tmp_path / "flipped.mat", NAMED, do_compression=True)
    content = bytearray(path.read_bytes())
    content[600] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        load_channel(path)


def test_hdf5_links_a_user_block_and_odd_neighbours(tmp_path):
    with h5py.File(path := tmp_path / "odd.h5", "w", userblock_size=2048) as file:
        file["raw/sr"], file["raw/rd"] = RESPONSES
        file["first_hop"], file["second_hop"] = h5py.SoftLink("/raw/sr"), file["raw/rd"]
        file["raw/back"], file["loop"], file["lost"] = file["/"], h5py.SoftLink("/loop"), h5py.SoftLink("/gone")
        file["away"], file["nothing"], file["type"] = h5py.ExternalLink("other.h5", "/"), h5py.Empty("f"), np.dtype("f")
        h5py.h5d.create(file.id, b"when", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((2,)))
        file["words"] = ["one", "two"]
    for variables in (None, "/raw/sr,/raw/rd", "raw.sr,raw/back/second_hop"):
        np.testing.assert_allclose(gains_of(path, variables=variables), GAINS)
    for name, cause in {"away": "another file", "lost": "broken link", "nothing": "empty", "typo": "raw/sr"}.items():
        with pytest.raises(ValueError, match=cause):
            load_channel(path, variables=f"{name},raw/rd")


def test_a_locked_file_and_a_missing_filter_are_named(tmp_path):
    with h5py.File(path := tmp_path / "filtered.h5", "w") as file:
        for name in HOPS:
            dataset = file.create_dataset(name, (2, 4), "f8", chunks=(2, 4), compression=399, allow_unknown_filter=True)
            dataset.id.write_direct_chunk((0, 0), bytes(20))
    with pytest.raises(ValueError, match=r"filter 399.*not installed"):
        load_channel(path)
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match="locked"):
            load_channel(path)


@pytest.mark.filterwarnings("ignore:Stored array in format")
def test_record_arrays_do_no_harm(tmp_path):
    wide, greek = np.zeros(1, [(f"field_{n}", "f") for n in range(2000)]), np.zeros(1, [("λ", "f")])
    np.savez(path := tmp_path / "records.npz", wide=wide, greek=greek, plain=np.zeros(2, "f,i"), **NAMED)
    np.testing.assert_allclose(gains_of(path), GAINS)
    with pytest.raises(ValueError, match="wide is a record array"):
        load_channel(path, variables="wide,greek")


@pytest.mark.parametrize(
    ("stored", "axes", "expected"),
    [
        (np.stack((RESPONSES.real, RESPONSES.imag), 1), "complex,block,relay,subchannel", GAINS),
        (np.stack((0 * GAINS, GAINS), 3), "block,relay,antenna=1,subchannel", GAINS),
        (GAINS[:, :, None, :, None, None], "block,relay,subchannel", GAINS),
        (GAINS[:, :, None, :, None, None], None, GAINS),
        (GAINS[:, :1, :, None, None], "block,relay,subchannel", GAINS[:, :1]),
        (GAINS[:, :, :1, None, None], "block,relay,subchannel", GAINS[:, :, :1]),
        (GAINS[..., 0], "block,relay", GAINS[..., :1]),
        (GAINS[:, :, 0, 0], "block", GAINS[:, :, :1, :1]),
        (GAINS[:, 0, :, 0], "relay", GAINS[:, 0, :, :1]),
    ],
)
def test_axes_may_be_parts_picked_of_length_one_or_left_out(tmp_path, stored, axes, expected):
    found = gains_of(save(tmp_path, stored), axes=axes)
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected)


def test_the_advice_on_real_and_imaginary_parts_leads_to_the_gains(tmp_path):
    parts = np.stack((RESPONSES.real, RESPONSES.imag), -1)
    with pytest.raises(ValueError, match="real and imaginary") as refusal:
        load_channel(path := save(tmp_path, parts[:, 0]))
    np.testing.assert_allclose(gains_of(path, axes=re.search("axes='(.*?)'", str(refusal.value))[1]), GAINS[:, 0])
    for stored in (parts, parts[:, :1]):
        with pytest.raises(ValueError, match="Write complex"):
            load_channel(save(tmp_path, stored))
    for axes, cause in {"antenna": "antenna=0", "antenna=2": "from 0 to 1"}.items():
        with pytest.raises(ValueError, match=cause):
            load_channel(save(tmp_path, parts), axes=f"block,relay,subchannel,{axes}")


EMPTY = {
    "no bytes.npz": lambda path: path.touch(),
    "blank.csv": lambda path: path.write_text("\ufeff \n\n"),
    "header.csv": lambda path: path.write_text("subchannel,first_hop,second_hop\n"),
    "packed.gz": lambda path: path.write_bytes(gzip.compress(b"")),
    "archive.npz": np.savez,
    "arrays.npz": lambda path: np.savez(path, first_hop=np.zeros((0, 4)), second_hop=np.zeros((0, 4))),
    "workspace.mat": lambda path: savemat(path, {}),
    "root.h5": lambda path: h5py.File(path, "w").close(),
}


@pytest.mark.parametrize("name", EMPTY)
def test_an_empty_file_is_called_empty(tmp_path, name):
    EMPTY[name](path := tmp_path / name)
    with pytest.raises(ValueError, match="is empty"):
        load_channel(path)


def test_octaves_text_with_a_struct_and_a_cell(tmp_path):
    def record(name, kind, *lines):
        return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "", ""])

    size = ("# rows: 1", "# columns: 2")
    whole = record("<cell-element>", "int32 matrix", "# ndims: 2", " 1 2", "7", "9")
    members = record("<cell-element>", "matrix", *size, " 3 5") + whole
    fields = record("note", "string", "# elements: 1", "# length: 2", "hi") + record("H", "cell", *size, members)
    content = record("run", "scalar struct", "# ndims: 2", " 1 1", "# length: 2", fields) + record("x", "scalar", "4")
    (path := tmp_path / "octave").write_text(content)
    assert gains_of(path, variables="run.H").tolist() == [[[3, 5]], [[7, 9]]]
    assert gains_of(path, variables="x,x").tolist() == [[[4]], [[4]]]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["files"][0])
def test_the_files_that_other_tools_saved(case):
    try:
        found = gains_of(*(AWKWARD / name for name in case["files"]), **case["options"])
    except ValueError as error:
        assert case["ambiguous"]
        assert re.search(r"=True|drop /value|save -v7", str(error))
    else:
        np.testing.assert_allclose(found.reshape(2, -1, *found.shape[-2:]), case["gains"], rtol=1e-7)
