"""Read HDF5 files, including those of MATLAB (v7.3) and Octave, which store an array with its axes in reverse."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.channels.files.octave import NUMERIC_TYPE
from relay_env.channels.files.variables import NUMBERS, UnsupportedError, Variable, Variables, cell_names, kind_of

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_ELSEWHERE = "stored in another file"


def is_hdf5(path: Path) -> bool:
    """Look for the signature, which follows a user block of 0, 512, 1024, 2048 or more bytes."""
    offset = 0
    with path.open("rb") as file:
        while (found := file.read(len(_SIGNATURE))) and found != _SIGNATURE:
            offset = max(2 * offset, 512)
            file.seek(offset)
    return found == _SIGNATURE


@contextlib.contextmanager
def open_hdf5(path: Path, matlab: bool) -> Iterator[Variables]:
    """Give the root group's members, which can be read while the file is open."""
    import h5py

    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, PermissionError):
            raise
        # h5py has no class or code for every kind of lock, so the advice on locks goes with any other failure too.
        damage = "" if error.errno else f"truncated or damaged ({error!s:.200}). Save or copy it again. Or it is "
        raise UnsupportedError(
            f"it is {damage}locked by a program that has it open for writing. Close it there. If that program has "
            "ended, run h5clear -s on the file, and on a disk without locks set HDF5_USE_FILE_LOCKING=FALSE."
        ) from None
    with file:
        yield _members(file, matlab)


def _members(group: Any, matlab: bool) -> Variables:
    import h5py

    found = {}
    for name in map(str, group):
        if name.startswith("#"):  # MATLAB's store of what cells refer to, and Octave's note of its version.
            continue
        try:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                found[name] = Variable((), f"{_ELSEWHERE}, as {link.path} in {link.filename}")
            elif (node := group.get(name)) is None:
                found[name] = Variable((), "a broken link")
            else:
                found[name] = _describe(node, matlab) if node.file == group.file else Variable((), _ELSEWHERE)
        except (TypeError, ValueError, RuntimeError):  # h5py has no NumPy type for it, or links run in a circle.
            found[name] = Variable((), "of a type that h5py cannot read")
    return found


def _describe(node: Any, matlab: bool) -> Variable:
    import h5py

    if isinstance(node, h5py.Dataset):
        return _describe_dataset(node, matlab)
    if not isinstance(node, h5py.Group):
        return Variable((), "a named type")
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return _describe_octave(node)
    kind = "sparse" if "MATLAB_sparse" in node.attrs else _text(node.attrs.get("MATLAB_class", "group"))
    return Variable((), kind, members=partial(_members, node, matlab))


def _describe_dataset(dataset: Any, matlab: bool) -> Variable:
    shape = tuple(dataset.shape or ())[:: -1 if matlab else 1]
    matlab_class = _text(dataset.attrs.get("MATLAB_class", "double"))
    if dataset.is_virtual or dataset.external:
        return Variable(shape, _ELSEWHERE)
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty", 0):
        return Variable((), "empty")
    if matlab_class == "cell":
        return Variable(shape, "cell", members=partial(_matlab_cell, dataset))
    kind = kind_of(dataset.dtype) if matlab_class in _MATLAB_NUMBERS else matlab_class
    declared = (np.ravel(dataset.attrs.get(name, [])) for name in ("_FillValue", "missing_value"))
    fills = tuple(fill for each in declared if each.dtype.kind in "fiu" for fill in each)
    return Variable(shape, kind, partial(_read, dataset, matlab), matlab=matlab, fill_values=fills)


def _matlab_cell(references: Any) -> Variables:
    names = cell_names(references.size)
    nodes = (references.file[reference] for reference in references[()].ravel()) if names else ()
    return {name: _describe(node, matlab=True) for name, node in zip(names, nodes, strict=True)}


def _describe_octave(group: Any) -> Variable:
    """Octave stores each variable as a group with its `type` and its `value`."""
    octave_type, value = _text(group["type"][()]), group["value"]
    if octave_type == "scalar struct":
        return Variable((), "struct", members=partial(_members, value, True))
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return Variable((), "empty")
    if octave_type == "cell":
        shape = tuple(int(size) for size in value["dims"][()][::-1])
        elements = [member for name, member in _members(value, True).items() if name != "dims"]
        return Variable(shape, "cell", members=lambda: dict(zip(cell_names(math.prod(shape)), elements, strict=False)))
    if not NUMERIC_TYPE.fullmatch(octave_type):
        return Variable((), octave_type)
    as_stored = dataclasses.replace(_describe_dataset(value, matlab=False), reversed_axes=True)
    array = _describe_dataset(value, matlab=True)
    return dataclasses.replace(array, members=lambda: {"value": as_stored}) if array.kind == NUMBERS else array


def _read(dataset: Any, reverse: bool) -> NDArray[Any]:
    import h5py

    try:
        array = np.asarray(dataset[()])
    except OSError:
        pipeline = dataset.id.get_create_plist()
        for code, _, _, name in map(pipeline.get_filter, range(pipeline.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise UnsupportedError(
                    f"{dataset.name} is compressed with HDF5 filter {code} {_text(name)[:40]}, which is not installed. "
                    "Install hdf5plugin and import it first, or save the file again with gzip."
                ) from None
        raise
    return array.T if reverse else array


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
