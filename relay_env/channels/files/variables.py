"""The named arrays in a file, as a tree: groups, structs and cells have members."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

NUMBERS = "numbers"
MAX_CELLS = 100  # The members of a larger cell array are not listed.
_MAX_VISITS = 2000  # Links can make a tree endless.
_MAX_LISTED = 30


class UnsupportedError(ValueError):
    """A file that may well be valid, and that cannot be read for the reason given."""


@dataclass(frozen=True)
class Variable:
    """An array in a file, or whatever else has a name there."""

    shape: tuple[int, ...]
    kind: str  # `NUMBERS`, or what it is in their place
    read: Callable[[], NDArray[Any]] | None = None
    members: Callable[[], "Variables"] = dict  # a cell's are named {1}, {2} and so on
    matlab: bool = False  # whether trailing axes of length one have been dropped, as MATLAB does
    reversed_axes: bool = False  # whether the axes are the reverse of those that its author saw
    fill_values: tuple[float, ...] = ()  # that the file declares to stand for a missing value

    def describe(self) -> str:
        """Give the shape, and the kind where it is no use."""
        if self.kind == NUMBERS:
            return str(self.shape)
        return f"{self.shape} {self.kind}" if self.shape else self.kind


Variables = dict[str, Variable]


@contextlib.contextmanager
def blaming_the_file() -> Iterator[None]:
    """Turn the many errors that libraries raise on a damaged file into one."""
    try:
        yield
    except (UnsupportedError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise UnsupportedError(f"it is truncated or damaged ({cause[:200]}). Save or copy it again.") from None


def find(variables: Variables, path: str) -> Variable | None:
    """Follow a path such as `ch.first_hop`, `/raw/first_hop` or `H{1}`. A name may itself hold a dot."""
    if path in variables:
        return variables[path]
    path = path.lstrip("/.")
    if path in variables:
        return variables[path]
    for name, variable in variables.items():
        if path.startswith((f"{name}/", f"{name}.", f"{name}{{")):
            found = find(members_of(variable), path.removeprefix(name))
            if found is not None:
                return found
    return None


def members_of(variable: Variable) -> Variables:
    """List what a group, a struct or a cell holds."""
    with blaming_the_file():
        return variable.members()


def leaves(variables: Variables) -> Variables:
    """Give what is neither a group nor a struct by its whole path, the shallowest first."""
    found: Variables = {}
    waiting = deque(variables.items())
    for _ in range(_MAX_VISITS):
        if not waiting:
            break
        path, variable = waiting.popleft()
        if variable.kind in ("group", "struct"):
            separator = "/" if variable.kind == "group" else "."
            waiting.extend((path + separator + name, member) for name, member in members_of(variable).items())
        else:
            found[path] = variable
    return found


def listing(variables: Variables) -> str:
    """Name a file's variables, with their shapes."""
    found = leaves(variables) or variables
    shown = [f"{path} {variable.describe()}" for path, variable in itertools.islice(found.items(), _MAX_LISTED)]
    return ", ".join(shown) + (", ..." if len(found) > _MAX_LISTED else "")


def read_numbers(variable: Variable) -> NDArray[Any]:
    """Read a variable of the kind `NUMBERS`."""
    assert variable.read is not None
    with blaming_the_file():
        array = variable.read()
    if array.dtype.names:
        real, imaginary = array.dtype.names
        return as_complex(array[real], array[imaginary])
    return array


def as_complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex128]:
    """Join two parts. Arithmetic would turn an infinite part into NaN, with a warning."""
    joined = np.empty(real.shape, np.complex128)
    joined.real = real
    joined.imag = imaginary
    return joined


def kind_of(dtype: np.dtype[Any]) -> str:
    """Give the kind of an array with this type. A record of a real and an imaginary part counts as a number."""
    if dtype.names is None:
        return NUMBERS if dtype.kind in "fiuc" else f"of type {dtype.name}"
    parts = [name.lower() for name in dtype.names]
    is_complex = parts in (["real", "imag"], ["re", "im"], ["r", "i"])
    return NUMBERS if is_complex and all(dtype[name].kind in "fiu" for name in dtype.names) else "a record array"


def cell_names(count: int) -> list[str]:
    """Name a cell's members as MATLAB indexes them."""
    return [f"{{{index + 1}}}" for index in range(count)] if count <= MAX_CELLS else []
