"""MATLAB v5 files, through SciPy, after a check of the structure that SciPy takes on trust."""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

_MATRIX, _COMPRESSED, _COMPLEX = 14, 15, 0x800
_NUMERIC_CLASSES = range(6, 16)
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_HEAD = 1024  # Enough for an array's flags, shape, name and the tag of its data.


def list_arrays(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Give each variable's name, shape and class."""
    return list(whosmat(path))


def read_array(path: Path, name: str) -> NDArray[Any]:
    """Read one numeric variable."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read.
        return np.asarray(loadmat(path, variable_names=[name])[name])


def check_elements(path: Path) -> None:
    """Refuse a file that is cut short, or whose data tags are wrong. SciPy crashes on a type that it does not know."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order, position = "<" if file.read(128)[126:] == b"IM" else ">", 128
        while position < size:
            file.seek(position)
            kind, length = struct.unpack(order + "II", file.read(8))
            if position + 8 + length > size:
                raise EOFError("a variable runs past the end of the file")
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(file.read(min(length, 2**16)), _HEAD)[8:]
                _check_array(head, order)
            elif kind == _MATRIX:
                for offset in _check_array(file.read(min(length, _HEAD)), order):
                    file.seek(position + 8 + offset)
                    _data_length(file.read(8), 0, order)
            position += 8 + length


def _check_array(head: bytes, order: str) -> list[int]:
    """Check the real part's tag against the shape, and return where the imaginary part's is, if there is one."""
    flags = struct.unpack_from(order + "I", head, 8)[0]
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return []
    _, length, name_at = _tag(head, 16, order)
    shape = struct.unpack_from(f"{order}{length // 4}i", head, 24)
    data_at = _tag(head, name_at, order)[2]
    if _data_length(head, data_at, order) != math.prod(shape):
        raise ValueError(f"an array's data does not match its shape, {shape}")
    return [_tag(head, data_at, order)[2]] if flags & _COMPLEX else []


def _tag(data: bytes, at: int, order: str) -> tuple[int, int, int]:
    """Give an element's type and length, and where the next begins. Up to four bytes are packed into the tag."""
    kind, length = struct.unpack_from(order + "II", data, at)
    return (kind & 0xFFFF, kind >> 16, at + 8) if kind >> 16 else (kind, length, at + 8 + -(-length // 8) * 8)


def _data_length(data: bytes, at: int, order: str) -> int:
    kind, length, _ = _tag(data, at, order)
    if kind not in _ITEM_BYTES:
        raise ValueError(f"an array has the unknown data type {kind}")
    return length // _ITEM_BYTES[kind]
