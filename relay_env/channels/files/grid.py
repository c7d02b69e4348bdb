"""Place the rows of a table on the grid of blocks, relays and subchannels."""

import math
from typing import Any

import numpy as np

from relay_env.channels.files.axes import INDICES
from relay_env.link.types import Integers, Numbers
from relay_env.support.checks import check_size

_LARGEST_INDEX = 2**31 - 1


def has_repeats(indices: dict[str, Numbers], n_rows: int) -> bool:
    """Say whether there are more rows than the columns of indices have combinations."""
    return n_rows > math.prod(np.unique(column).size for column in indices.values())


def place_on_grid(indices: dict[str, Numbers], lines: Integers) -> tuple[Integers, tuple[int, ...]]:
    """Find the order that puts the rows on a full grid, and the grid's shape.

    Indices count from 0 or from 1. Subchannels may be numbered from the carrier instead, with negative numbers. Those
    are taken in rising order, and may have gaps, as at the carrier itself and at pilots.
    """
    counted = []
    numbering: dict[str, Any] = {}  # The file's own number for each position.
    for name, column in indices.items():
        lowest = -_LARGEST_INDEX if name == "subchannel" else 0
        in_range = (column.real >= lowest) & (column.real <= _LARGEST_INDEX)
        wrong = ~(in_range & (column == column.real.round()))
        if wrong.any():
            whole = "a whole number" if lowest else "a whole number from 0"
            raise ValueError(f"row {lines[wrong.argmax()]} has a {name} that is not {whole}.")
        numbers = column.real.astype(np.int64)
        if numbers.min() < 0:
            numbering[name], positions = np.unique(numbers, return_inverse=True)
        else:
            numbering[name] = range(min(int(numbers.min()), 1), _LARGEST_INDEX + 1)
            positions = numbers - numbering[name].start
        counted.append(positions)
    sizes = {name: int(column.max()) + 1 for name, column in zip(indices, counted, strict=True)}
    try:
        check_size(*(sizes.get(name, 1) for name in INDICES))
    except ValueError as error:
        widest = max(counted, key=lambda column: int(column.max()))
        raise ValueError(f"row {lines[widest.argmax()]} makes it too large. {error}") from None
    grid = tuple(sizes.values())
    place = np.ravel_multi_index(counted, grid)
    order = np.argsort(place, kind="stable")

    def label(entry: int) -> str:
        at = zip(indices, np.unravel_index(entry, grid), strict=True)
        return ", ".join(f"{name} {numbering[name][position]}" for name, position in at)

    repeated = np.flatnonzero(np.diff(place[order]) == 0)
    if repeated.size:
        first, second = order[repeated[0] : repeated[0] + 2]
        raise ValueError(
            f"row {lines[second]} repeats row {lines[first]}: both are {label(place[first])}. If another column "
            "numbers the blocks or the relays, name it block or relay."
        )
    if place.size < math.prod(grid):
        missing = int(np.argmax(np.append(place[order], -1) != np.arange(place.size + 1)))
        where = f"after row {lines[order[missing - 1]]}" if missing else f"before row {lines[order[0]]}"
        raise ValueError(f"the row for {label(missing)} is missing. In order, it would come {where}.")
    return order, tuple(sizes.get(name, 1) for name in INDICES if name in sizes or name == "relay")
