"""Tell a file's kind from its content, and unpack it if it is compressed."""

import bz2
import contextlib
import gzip
import lzma
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from relay_env.channels.files.hdf5 import is_hdf5, open_hdf5
from relay_env.channels.files.matlab import is_version_4, is_version_5, list_version_4, list_version_5
from relay_env.channels.files.numpy_files import list_npy, open_npz
from relay_env.channels.files.octave import is_octave_text, list_octave_text
from relay_env.channels.files.variables import Variables, blaming_the_file
from relay_env.tables.text import MAX_TEXT_BYTES, is_text

_HEAD_BYTES = 4096
_PIECE_BYTES = 2**20
_PACKERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_REFUSED = {
    rb"Octave-1-[LB]": "it is in Octave's own binary format. Save it in Octave with save -v7.",
    rb"\x80[\x02-\x05]": "it is a pickle, which could run code. Save the arrays with numpy.savez.",
    rb"\xd0\xcf\x11\xe0": "it is a spreadsheet in a binary format. Save it as CSV.",
    rb"PAR1\x15": "it is a Parquet file. Save it as CSV or .npz.",
    rb"MATLAB \d\.\d MAT-file": "it is truncated or damaged within its MATLAB header. Save or copy it again.",
}


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Give the file, or a temporary copy of its content if it is packed with gzip, bzip2 or xz."""
    head = _head(path)
    unpack = next((opener for mark, opener in _PACKERS.items() if re.match(mark, head)), None)
    if unpack is None:
        yield path
        return
    size = 0
    with blaming_the_file(), unpack(path) as stream:  # Measured first, so that too much takes no memory and no disk.
        while size <= MAX_TEXT_BYTES and (piece := stream.read(_PIECE_BYTES)):
            size += len(piece)
    if size > MAX_TEXT_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_TEXT_BYTES:,} bytes. Save it as .npz or HDF5.")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "unpacked"
        with unpack(path) as stream, copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        yield copy


@contextlib.contextmanager
def open_variables(path: Path) -> Iterator[Variables | None]:
    """Give the variables of a file of named arrays, or None for a table or a matrix in text."""
    head = _head(path)
    if not head:
        raise ValueError("it is empty.")
    with contextlib.ExitStack() as stack:
        with blaming_the_file():
            variables = _list_variables(path, head, stack)
        if variables is None:
            _check_text(head)
        elif not variables:
            raise ValueError("it is empty: it holds no variables.")
        yield variables


def _list_variables(path: Path, head: bytes, stack: contextlib.ExitStack) -> Variables | None:
    if head.startswith(b"\x93NUMPY"):
        return list_npy(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return stack.enter_context(open_npz(path))
    if is_version_5(head):
        return list_version_5(path)
    if is_hdf5(path):
        return stack.enter_context(open_hdf5(path, matlab=head.startswith(b"MATLAB")))
    if is_version_4(head):
        return list_version_4(path)
    return list_octave_text(path) if is_octave_text(head) else None


def _check_text(head: bytes) -> None:
    for mark, reason in _REFUSED.items():
        if re.match(mark, head):
            raise ValueError(reason)
    if not is_text(head):
        raise ValueError("it is not text, nor a NumPy, MATLAB or HDF5 file. Save it as one of those.")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
