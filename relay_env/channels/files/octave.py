"""The text that Octave's `save` writes by default: each variable has lines such as "# name: h", and then its values."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.channels.files.variables import NUMBERS, Variable, Variables, as_complex, cell_names
from relay_env.tables.text import open_text

NUMERIC_TYPE = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")
_START = r"^# name: (.*?)\r?\n# type: (?:global )?(.*?)\r?$"
_SIZE = re.compile(r"^# (rows|columns|ndims|length): (\d+)\s*$", re.MULTILINE)
_COMMENT = re.compile(r"^#.*", re.MULTILINE)
_HOLDERS = ("scalar struct", "struct", "class", "function handle")  # Their `length` counts the records within them.

_Records = Iterator[tuple[str, str, str]]  # The name, the type and the remaining text of each variable and member.


def is_octave_text(head: bytes) -> bool:
    """Look for a variable's name and type."""
    return re.search(_START, head.decode("latin-1"), re.MULTILINE) is not None


def list_octave_text(path: Path) -> Variables:
    """Give the file's variables."""
    with open_text(path) as file:
        _, *parts = re.split(_START, file.read(), flags=re.MULTILINE)
    return dict(_describe(zip(parts[::3], parts[1::3], parts[2::3], strict=True)))


def _describe(records: _Records) -> Iterator[tuple[str, Variable]]:
    """Members follow the record that holds them, so a struct or a cell takes its own from `records`."""
    for name, octave_type, text in records:
        sizes = {key: int(size) for key, size in _SIZE.findall(text)}
        if NUMERIC_TYPE.fullmatch(octave_type):
            read = partial(_read, text, sizes, "complex" in octave_type)
            yield name, Variable(_shape(text, sizes), NUMBERS, read, matlab=True)
        elif octave_type == "cell":
            shape = _shape(text, sizes)
            elements = [element for _, element in itertools.islice(_describe(records), math.prod(shape))]
            members = dict(zip(cell_names(len(elements)), elements, strict=False))
            yield name, Variable(shape, "cell", members=members.copy)
        elif octave_type in _HOLDERS:
            members = dict(itertools.islice(_describe(records), sizes.get("length", 0)))
            kind = {"scalar struct": "struct", "struct": "struct array"}.get(octave_type, octave_type)
            yield name, Variable((), kind, members=members.copy if kind == "struct" else dict)
        else:
            yield name, Variable((), octave_type)


def _shape(text: str, sizes: dict[str, int]) -> tuple[int, ...]:
    if "ndims" in sizes:
        return tuple(map(int, _COMMENT.sub("", text).split(maxsplit=sizes["ndims"])[: sizes["ndims"]]))
    return sizes.get("rows", 1), sizes.get("columns", 1)


def _read(text: str, sizes: dict[str, int], is_complex: bool) -> NDArray[Any]:
    """A matrix is written row by row. An array with `ndims` has its shape first, and then runs down the columns."""
    words = re.sub(r"[(,)]", " ", _COMMENT.sub("", text)).replace("NA", "NaN").split()
    values: NDArray[Any] = np.array(words[sizes.get("ndims", 0) :], np.float64)
    if is_complex:
        values = as_complex(*values.reshape(-1, 2).T)
    return values.reshape(_shape(text, sizes), order="F" if "ndims" in sizes else "C")
