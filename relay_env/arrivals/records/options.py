"""The options for reading a record of arrivals, and the type that the readers return."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from relay_env.link.types import Floats, Integers
from relay_env.support.checks import check_choice, check_number, real_array

Wanted = str | int | tuple[str | int, ...] | None  # The columns that the user named.
SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class Terms(NamedTuple):
    """What one kind of arrivals is called."""

    option: str  # It also begins the names of the related options, as in `harvest_duty`.
    amount: str  # what arrives
    owner: str  # what each column belongs to
    n_owners: str  # the last argument of a user's `draw`


HARVEST = Terms("harvest", "energy", "battery", "n_batteries")
TRAFFIC = Terms("traffic", "data", "user", "n_users")


class Log(NamedTuple):
    """How to add up a log that has a row for each packet or frame. `load_traffic` describes the fields."""

    block_s: float
    time: str | int
    size: str | int | None
    user: str | int | None
    time_unit: str


class Request(NamedTuple):
    """What the readers are asked for. `load_harvest` describes the options."""

    terms: Terms
    column: Wanted
    missing: str | None
    fill_values: tuple[float, ...] | None
    decimal: str | None
    log: Log | None = None

    def example(self, setting: str) -> str:
        """Show how to give a setting, which is written as JSON, to an environment."""
        return f"{self.terms.option}_options='{{{setting}}}'"


@dataclass(frozen=True, kw_only=True)
class RecordOptions:
    """The content of `harvest_options` or `traffic_options`."""

    column: Any = None
    missing: str | None = None
    fill_values: Sequence[float] | None = None
    decimal: str | None = None
    split: str | None = None  # keep the earlier rows, "train", or the later ones, "test"
    train_share: float = 0.8

    def __post_init__(self) -> None:
        given = self.column if isinstance(self.column, list | tuple) else [self.column]
        columns = tuple(int(each) if isinstance(each, numbers.Integral) else each for each in given)
        if self.column is not None:
            if not columns or not all(isinstance(each, str | int) for each in columns):
                raise ValueError(f"column must be a name, a number from 0, or a list of them, not {self.column!r}.")
            object.__setattr__(self, "column", columns if len(columns) > 1 else columns[0])
        if self.missing is not None:
            check_choice("missing", self.missing, ("zero", "interpolate"))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        check_number("train_share", self.train_share, 0, 1)
        if self.split is not None:
            check_choice("split", self.split, ("train", "test"))
        elif self.train_share != RecordOptions.train_share:
            raise ValueError("train_share has no effect without split. Set split to 'train' or 'test'.")

    def request(self, terms: Terms) -> Request:
        """Give the options that bear on reading."""
        fills = (
            None if self.fill_values is None else tuple(real_array("fill_values", self.fill_values).ravel().tolist())
        )
        return Request(terms, self.column, self.missing, fills, self.decimal)

    def part_of(self, values: Any) -> Any:
        """Give the rows that `split` keeps."""
        if self.split is None:
            return values
        cut = round(len(values) * self.train_share)
        if not 0 < cut < len(values):
            raise ValueError(f"train_share={self.train_share} of {len(values)} row(s) leaves one part empty.")
        return values[:cut] if self.split == "train" else values[cut:]


@dataclass(frozen=True, kw_only=True)
class LogOptions(RecordOptions):
    """The content of `traffic_options`, which may also describe a log."""

    block_s: float | None = None
    time: str | int | None = None
    size: str | int | None = None
    user: str | int | None = None
    time_unit: str = "s"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("time_unit", self.time_unit, SECONDS_IN)
        for name in ("time", "size", "user"):
            column = getattr(self, name)
            if isinstance(column, bool) or not isinstance(column, str | numbers.Integral | None):
                raise ValueError(f"{name} must be a column's name, or its number from 0, not {column!r}.")
        if (self.block_s, self.time, self.size, self.user, self.time_unit) == (None, None, None, None, "s"):
            return
        if self.time is None or self.block_s is None:
            raise ValueError("A log needs both time, which names its column of times, and block_s, a block's length.")
        check_number("block_s", self.block_s, 1e-12, 1e12)
        if (self.column, self.missing, self.fill_values) != (None, None, None):
            raise ValueError("column, missing and fill_values are not for a log. Name its columns with size and user.")

    def request(self, terms: Terms) -> Request:
        if self.time is None or self.block_s is None:
            return super().request(terms)
        log = Log(float(self.block_s), self.time, self.size, self.user, self.time_unit)
        return super().request(terms)._replace(log=log)


class Record(NamedTuple):
    """The chosen columns, as they were stored."""

    values: Floats  # (blocks, columns), with NaN where a value is missing
    names: list[str]
    rows: Integers  # each block's place in the source, for messages: in text, its line
    is_a_choice: bool = False  # whether the source has other columns of numbers
    clock: Any = None  # a pandas DataFrame of the columns that may tell the time
