"""Read NumPy's .npy and .npz files."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from relay_env.channels.files.variables import UnsupportedError, Variable, Variables, kind_of

NPY_NAME = "array"  # What the one array of an .npy is called.


def list_npy(path: Path) -> Variables:
    """Give the file's one array."""
    return {NPY_NAME: _describe(lambda: path.open("rb"), path.stat().st_size)}


@contextlib.contextmanager
def open_npz(path: Path) -> Iterator[Variables]:
    """Give the archive's arrays, which can be read while it is open."""
    with zipfile.ZipFile(path) as archive:
        variables = {
            member.filename.removesuffix(".npy"): _describe(partial(archive.open, member), member.file_size)
            for member in archive.infolist()
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/")
        }
        if archive.infolist() and not variables:
            raise UnsupportedError(
                "it is a zip archive with no NumPy arrays. Unpack it, or if it is a spreadsheet, save it as CSV."
            )
        yield variables


def _describe(open_stream: Callable[[], IO[bytes]], n_bytes: int) -> Variable:
    with open_stream() as stream:
        version = np.lib.format.read_magic(stream)
        header_bytes = int.from_bytes(stream.read(2 if version == (1, 0) else 4), "little")
        if version > (2, 0) or header_bytes > 9000:  # Only the field names of a record array need either.
            return Variable((), "a record array")
        stream.seek(np.lib.format.MAGIC_LEN)
        read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(stream)

    def read() -> NDArray[Any]:
        if math.prod(shape) * dtype.itemsize > n_bytes:
            raise EOFError(f"the array of shape {shape} needs more than the {n_bytes} bytes present")
        with open_stream() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    return Variable(shape, kind_of(dtype), read)
