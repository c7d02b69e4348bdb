"""MATLAB files before v7.3. SciPy decodes the arrays.

In versions 5 to 7 we find the arrays ourselves, from the tags that MathWorks' "MAT-File Format" describes. SciPy's
`whosmat` fails on objects such as strings, its `loadmat` takes a struct's memory before the size is known, and it
crashes on a data type that it does not know.
"""

import io
import math
import struct
import warnings
import zlib
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy  # It loads `scipy.io` only when that is first used.
from numpy.typing import NDArray

from relay_env.channels.files.variables import NUMBERS, Variable, Variables, cell_names

_HEADER_BYTES, _TAG_BYTES, _PIECE_BYTES = 128, 8, 2**20
_COMPRESSED = 15  # The type of a top-level element that holds one array, deflated.
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_KINDS = {1: "cell", 2: "struct", 4: "char", 5: "sparse", 16: "function", 17: "object"}
_KINDS |= dict.fromkeys(range(6, 16), NUMBERS)
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}


def is_version_4(head: bytes) -> bool:
    """Version 4 has no signature. It opens with a type, two sizes, a flag for complex, and the length of a name."""
    for order in "<>" if len(head) > 20 else "":
        type_code, rows, columns, is_complex, name_bytes = struct.unpack_from(order + "5I", head)
        if type_code < 5000 and max(rows, columns) < 2**31 and is_complex < 2 and 1 < name_bytes < 100:
            return head[20 : 19 + name_bytes].decode("latin-1").isidentifier()
    return False


def list_version_4(path: Path) -> Variables:
    """Give the file's matrices."""
    return {
        name: Variable(shape, NUMBERS if kind == "double" else kind, partial(_decode, path, [name]), matlab=True)
        for name, shape, kind in scipy.io.whosmat(path, appendmat=False)
    }


def is_version_5(head: bytes) -> bool:
    """Versions 5 to 7 end their header with the same version number and a mark of the byte order."""
    return head[124:_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")


def list_version_5(path: Path) -> Variables:
    """Give the file's variables, from the first bytes of each."""
    variables = {}
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(_TAG_BYTES):
            element_type, length = struct.unpack(order + "II", tag)
            end = file.tell() + length
            if end > path.stat().st_size:
                raise EOFError("a variable runs past the end of the file")
            compressed = element_type == _COMPRESSED
            place = _Place(path, header, order, file.tell() - (0 if compressed else _TAG_BYTES), compressed)
            name, variable = _describe(_Stream(file, place), place)
            if name:  # The one without a name is MATLAB's store of the objects' data.
                variables[name] = variable
            file.seek(end)
    return variables


@dataclass(frozen=True)
class _Place:
    """Where an array is."""

    path: Path
    header: bytes
    order: str  # of bytes, for `struct`
    start: int  # of its top-level variable, in the file
    compressed: bool
    offset: int = 0  # within that variable, once it is unpacked


class _Stream:
    """Reads forward through a top-level variable, from an array's place, and unpacks no more than it is asked for."""

    def __init__(self, file: IO[bytes], place: _Place) -> None:
        self._file = file
        self._order = place.order
        self._inflater = zlib.decompressobj() if place.compressed else None
        self.position = 0
        file.seek(place.start)
        self.skip_to(place.offset)

    def read(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            piece = self._piece(min(count - len(data), _PIECE_BYTES))
            if not piece:
                raise EOFError("an array ends early")
            data += piece
        self.position += count
        return bytes(data)

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, _PIECE_BYTES))

    def verify(self) -> None:
        """Read on to the checksum, which zlib then compares."""
        while self._inflater and self._piece(_PIECE_BYTES):
            pass

    def integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def tag(self) -> tuple[int, int, int]:
        """Give the next element's type, its length, and where it ends. Up to four bytes are packed into a tag."""
        (element_type,) = self.integers(self.read(4))
        if packed_length := element_type >> 16:
            return element_type & 0xFFFF, packed_length, self.position + 4
        (length,) = self.integers(self.read(4))
        return element_type, length, self.position + length + -length % 8

    def small_element(self) -> bytes:
        """Read an array's flags, shape or names."""
        _, length, end = self.tag()
        if length > _PIECE_BYTES:
            raise ValueError("an array's description is too long")
        return self.read(end - self.position)[:length]

    def _piece(self, most: int) -> bytes:
        if self._inflater is None:
            return self._file.read(most)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(2**16)
            if (piece := self._inflater.decompress(packed, most)) or not packed:
                return piece
        return b""


def _describe(stream: _Stream, place: _Place, to_its_end: bool = False) -> tuple[str, Variable]:
    """Read the description of the array at `place`, where the stream stands."""
    _, length, end = stream.tag()
    if length == 0:
        return "", Variable((), "empty")
    flags = stream.integers(stream.small_element())[0]
    kind = "logical" if flags & _LOGICAL_FLAG else _KINDS.get(flags & 0xFF, "class")
    shape = () if kind == "object" else stream.integers(stream.small_element())
    name = stream.small_element().decode("latin-1")
    content = replace(place, offset=stream.position)
    if to_its_end:
        stream.skip_to(end)
    if kind == NUMBERS:
        n_parts = 2 if flags & _COMPLEX_FLAG else 1
        return name, Variable(shape, kind, partial(_read, place, content.offset, shape, n_parts), matlab=True)
    if kind == "cell" or (kind == "struct" and math.prod(shape) == 1):
        return name, Variable(shape, kind, members=partial(_members, content, kind, math.prod(shape)))
    return name, Variable(shape, "struct array" if kind == "struct" else kind)


def _members(content: _Place, kind: str, count: int) -> Variables:
    with content.path.open("rb") as file:
        stream = _Stream(file, content)
        names = cell_names(count) if kind == "cell" else _field_names(stream)
        return {name: _describe(stream, replace(content, offset=stream.position), True)[1] for name in names}


def _field_names(stream: _Stream) -> list[str]:
    (width,) = stream.integers(stream.small_element())
    padded = stream.small_element().decode("latin-1")
    return [padded[start : start + width].partition("\0")[0] for start in range(0, len(padded), max(width, 1))]


def _read(place: _Place, data_offset: int, shape: tuple[int, ...], n_parts: int) -> NDArray[Any]:
    """Check an array's real and imaginary parts against its shape, and hand SciPy a file of that array alone."""
    with place.path.open("rb") as file:
        stream = _Stream(file, replace(place, offset=data_offset))
        for _ in range(n_parts):
            data_type, length, end = stream.tag()
            if data_type not in _ITEM_BYTES:
                raise ValueError(f"an array has the unknown data type {data_type}")
            if length != _ITEM_BYTES[data_type] * math.prod(shape):
                raise ValueError(f"an array's data does not match its shape, {shape}")
            stream.skip_to(end)
        stream.verify()
        return _decode(io.BytesIO(place.header + _Stream(file, place).read(end - place.offset)))


def _decode(file: Path | IO[bytes], names: list[str] | None = None) -> NDArray[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read.
        *_, array = scipy.io.loadmat(file, appendmat=False, variable_names=names).values()
    return np.asarray(array)
