"""What every reader gives."""

from typing import Any, NamedTuple

from relay_env.link.types import Floats, Integers


class Record(NamedTuple):
    """The chosen columns, as they were stored."""

    values: Floats  # (blocks, columns), with NaN where a value is missing
    names: list[str]
    rows: Integers  # each block's place in the source, for messages: in text, its line
    is_a_choice: bool = False  # whether the source has other columns of numbers
    clock: Any = None  # a pandas DataFrame of the columns that may tell the time
