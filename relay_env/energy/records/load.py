"""From a file or a pandas table to a harvest: a row for each block, and a column for each battery or one for all."""

import functools
import hashlib
import logging
import numbers
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from relay_env.channels.files.formats import open_variables, unpacked
from relay_env.channels.files.load import PathLike, naming
from relay_env.channels.files.text import open_text
from relay_env.energy.records.record import Record
from relay_env.link.types import Floats
from relay_env.support.cautions import caution, collecting, warn
from relay_env.support.checks import check_choice, check_number

MAX_TEXT_BYTES = 2**28  # A year of one-minute rows with 50 columns has half of this.


@dataclass(frozen=True, kw_only=True)
class HarvestOptions:
    """How to read a record, as in `load_harvest`, and which part of it to play."""

    column: Any = None
    missing: str | None = None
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
        check_number("train_share", self.train_share, 0, 1)
        if self.split is not None:
            check_choice("split", self.split, ("train", "test"))
        elif self.train_share != HarvestOptions.train_share:
            raise ValueError("train_share has no effect without split. Set split to 'train' or 'test'.")

    def part_of(self, values: Any) -> Any:
        """Give the rows that `split` keeps."""
        if self.split is None:
            return values
        cut = round(len(values) * self.train_share)
        if not 0 < cut < len(values):
            raise ValueError(f"train_share={self.train_share} of {len(values)} row(s) leaves one part empty.")
        return values[:cut] if self.split == "train" else values[cut:]


class Harvest(NamedTuple):
    """A whole record, ready to be played."""

    values: Floats  # (blocks, columns)
    columns: list[str]  # their names, if they are several or were chosen among others
    changes: list[str]  # what was done to it
    doubts: list[str]  # why its scores may mislead


def load_harvest(
    path: PathLike, column: str | int | Sequence[str | int] | None = None, missing: str | None = None
) -> Floats:
    """Read a record of sunlight, or of any harvested energy.

    Args:
        path: A weather file (TMY2, TMY3, EPW, NSRDB, PVGIS, SURFRAD or MIDC), a text table, or an array in .npy, .npz,
            MATLAB or HDF5. A pandas Series or DataFrame will do too.
        column: A name, a number from 0 among the columns of measurements, or a list with one for each battery. By
            default a weather file gives its global horizontal irradiance, and a table all of its measurements, if they
            are of one quantity. The columns taken are logged to "relay_env.notes".
        missing: How to fill gaps: "zero", or "interpolate" between the nearest rows. By default they are refused.

    Returns:
        The values, (blocks, columns), unscaled and in the file's own unit. Small negative readings count as zero, with
        a warning. Uneven time steps give a warning too.

    Raises:
        ValueError: If the file cannot be read as asked. The message names the row, the columns or the option.
        ImportError: If a weather file needs the `solar` extra, and that is not installed.

    Example:
        >>> from pathlib import Path
        >>> from relay_env import load_harvest
        >>> _ = Path("roof.csv").write_text("hour,ghi,temperature\\n9,400,18\\n10,n/a,19\\n11,600,21\\n")
        >>> load_harvest("roof.csv", column="ghi", missing="interpolate").ravel().tolist()
        [400.0, 500.0, 600.0]
    """
    harvest = read_harvest(path, HarvestOptions(column=column, missing=missing))
    if harvest.columns:
        logging.getLogger("relay_env.notes").warning("The harvest is %s.", describe_columns(harvest.columns))
    return harvest.values.copy()


def describe_columns(names: Sequence[str]) -> str:
    """Name the columns that were taken."""
    return f"the column{'s' * (len(names) > 1)} {', '.join(names[:20])}{', ...' * (len(names) > 20)}"


def is_pandas(source: Any) -> bool:
    """Say whether this is a Series or a DataFrame, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.Series | pandas.DataFrame)


def read_harvest(source: Any, how: HarvestOptions) -> Harvest:
    """Read a file or a pandas table whole, and give its warnings."""
    if is_pandas(source):
        from relay_env.energy.records.frames import read_frame

        try:
            harvest, name = _prepared(functools.partial(read_frame, source, how.column), how.missing), "harvest"
        except ValueError as error:
            raise ValueError(f"Cannot take the table as a harvest: {error}") from None
    elif isinstance(source, str | os.PathLike):
        with naming(source) as path, path.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").digest()
            harvest, name = _read_file(_File(content, path), how.column, how.missing), os.fspath(source)
    else:
        raise ValueError(f"A harvest is read from a path or a pandas table, not from {type(source).__name__}.")
    for change in harvest.changes:
        warn(f"{name}: {change}")
    for doubt in harvest.doubts:
        caution(f"{name}: {doubt}")
    return harvest


@dataclass(frozen=True)
class _File:
    digest: bytes
    path: Path = field(compare=False)


@functools.lru_cache(maxsize=2)  # A run or a sweep builds many scenarios from one file.
def _read_file(file: _File, column: Any, missing: str | None) -> Harvest:
    from relay_env.energy.records.frames import read_array
    from relay_env.energy.records.weather import read_text

    def read() -> Record:
        with unpacked(file.path) as path, open_variables(path) as variables:
            if variables is not None:
                return read_array(variables, column)
            if path.stat().st_size > MAX_TEXT_BYTES:
                raise ValueError(f"it is larger than {MAX_TEXT_BYTES:,} bytes. Keep only the harvest's columns.")
            with open_text(path) as text:
                lines = [line.rstrip("\r\n\x1a") for line in text]
        return read_text(lines, column, fills_gaps=missing is not None)

    return _prepared(read, missing)


def _prepared(read: Any, missing: str | None) -> Harvest:
    from relay_env.energy.records.cleaning import clean
    from relay_env.energy.records.clock import check_steps

    with collecting() as doubts:
        record = read()
        values, changes = clean(record, missing)
        check_steps(record)
    values.flags.writeable = False
    return Harvest(values, record.names if record.is_a_choice or len(record.names) > 1 else [], changes, doubts)
