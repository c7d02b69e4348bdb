"""Files of named arrays: .npz, .npy, MATLAB v5 and v7.3, and HDF5. Shapes are known before any data is read."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Variable:
    """An array in a file."""

    shape: tuple[int, ...]
    kind: str  # "numbers", or what it is in their place
    read: Callable[[], NDArray[Any]]
    matlab: bool = False

    def describe(self) -> str:
        """Give the shape, and the kind where it is no use."""
        return str(self.shape) if self.kind == "numbers" else f"{self.shape} {self.kind}"


Variables = dict[str, Variable]


def opener_for(path: Path) -> Callable[[Path], contextlib.AbstractContextManager[Variables]] | None:
    """Tell the format from the first bytes. None means text."""
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        return _open_npy
    if head.startswith(b"PK"):
        return _open_npz
    if _HDF5 in (head[:8], head[512:]):
        return partial(_open_hdf5, matlab=head.startswith(b"MATLAB"))
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return _open_matlab
    if path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".hdf5"):
        raise ValueError(f"it is not a {path.suffix} file, or its start is damaged. Save it again.")
    return None


@contextlib.contextmanager
def blaming_the_file() -> Iterator[None]:
    """Turn the many errors that libraries raise on a damaged file into one."""
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"it is truncated or damaged ({cause[:200]}). Save or copy it again.") from None


def _npy_variable(open_stream: Callable[[], IO[bytes]], n_bytes: int) -> Variable:
    with open_stream() as stream:
        early = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if early else np.lib.format.read_array_header_2_0)(
            stream
        )

    def read() -> NDArray[Any]:
        if math.prod(shape) * dtype.itemsize > n_bytes:
            raise EOFError(f"the array of shape {shape} needs more than the {n_bytes} bytes present")
        with open_stream() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    return Variable(shape, "numbers" if dtype.kind in "fiuc" else f"of type {dtype.name}", read)


@contextlib.contextmanager
def _open_npy(path: Path) -> Iterator[Variables]:
    with blaming_the_file():
        variables = {"array": _npy_variable(lambda: path.open("rb"), path.stat().st_size)}
    yield variables


@contextlib.contextmanager
def _open_npz(path: Path) -> Iterator[Variables]:
    with contextlib.ExitStack() as stack:
        with blaming_the_file():
            archive = stack.enter_context(zipfile.ZipFile(path))
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            variables = {m.filename[:-4]: _npy_variable(partial(archive.open, m), m.file_size) for m in members}
        if not variables:
            raise ValueError("it is a zip archive with no NumPy arrays. Save a spreadsheet as CSV.")
        yield variables


@contextlib.contextmanager
def _open_matlab(path: Path) -> Iterator[Variables]:
    from relay_env.channels.files.matlab import check_elements, list_arrays, read_array

    with blaming_the_file():
        check_elements(path)
        variables = {
            name: Variable(shape, "numbers" if kind in _MATLAB_NUMBERS else kind, partial(read_array, path, name), True)
            for name, shape, kind in list_arrays(path)
        }
    yield variables


@contextlib.contextmanager
def _open_hdf5(path: Path, matlab: bool) -> Iterator[Variables]:
    import h5py

    variables: Variables = {}

    def read(dataset: Any) -> NDArray[Any]:
        array = np.asarray(dataset[()])
        if array.dtype.names:
            array = array["real"] + 1j * array["imag"]
        return array.T if matlab else array  # MATLAB stores its axes in reverse.

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith("#"):
            label = node.attrs.get("MATLAB_class", "double")
            kind = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
            if node.is_virtual or node.external:
                kind = "stored in another file"
            elif node.attrs.get("MATLAB_empty", 0):
                kind = "empty"
            elif node.dtype.kind not in "fiuc" and node.dtype.names != ("real", "imag"):
                kind = f"of type {node.dtype.name}"
            shape = tuple(node.shape or ())[:: -1 if matlab else 1]
            variables[name] = Variable(
                shape, "numbers" if kind in _MATLAB_NUMBERS else kind, partial(read, node), matlab
            )

    with contextlib.ExitStack() as stack:
        with blaming_the_file():
            stack.enter_context(h5py.File(path, "r")).visititems(visit)
        yield variables
