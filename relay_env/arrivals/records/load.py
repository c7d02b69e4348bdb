"""From a file or a pandas table to arrivals: a row for each block, and a column for each owner or one for all."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import functools
import hashlib
import logging
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from relay_env.arrivals.records.options import HARVEST, Record, RecordOptions, Request
from relay_env.channels.files.formats import open_variables, unpacked
from relay_env.channels.files.load import PathLike, naming
from relay_env.link.types import Floats
from relay_env.support.cautions import MisleadingScoreWarning, collecting, issue_all, warn
from relay_env.tables.text import open_text

MAX_TEXT_BYTES = 2**28  # A year of one-minute rows with 50 columns has half of this.


class Recording(NamedTuple):
    """A whole record, ready to be played."""

    values: Floats  # (blocks, columns)
    columns: list[str]  # their names, if they are several or were chosen among others
    changes: list[str]  # what was done to it
    cautions: list[MisleadingScoreWarning]  # why its scores may mislead


def load_harvest(
    path: PathLike,
    column: str | int | Sequence[str | int] | None = None,
    missing: str | None = None,
    *,
    fill_values: Sequence[float] | None = None,
    decimal: str | None = None,
) -> Floats:
    """Read a record of sunlight, or of any harvested energy.

    Args:
        path: A weather file (TMY2, TMY3, EPW, NSRDB, PVGIS, SURFRAD or MIDC), a text table, or an array in .npy, .npz,
            MATLAB or HDF5. A pandas Series or DataFrame will do too.
        column: A name, a number from 0 among the columns of measurements, or a list with one for each battery. By
            default a weather file gives its global horizontal irradiance, and a table all of its measurements, if they
            are of one quantity. The columns taken are logged to "relay_env.notes".
        missing: How to fill gaps: "zero", or "interpolate" between the nearest rows. By default they are refused.
        fill_values: The numbers that mark a gap in this file. With `[]`, a reading such as 999 is kept. By default the
            usual marks count, such as -999 and 9999, where they stand out from the other readings.
        decimal: The decimal mark, "." or ",", for a table in which a comma or a point could mean two things.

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
    options = RecordOptions(column=column, missing=missing, fill_values=fill_values, decimal=decimal)
    harvest = read_recording(path, options.request(HARVEST))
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


def read_recording(source: Any, request: Request) -> Recording:
    """Read a file or a pandas table whole, and give its warnings."""
    name = request.terms.option
    if is_pandas(source):
        from relay_env.arrivals.records.frames import read_frame

        try:
            recording = _prepared(functools.partial(read_frame, source, request), request)
        except ValueError as error:
            raise ValueError(f"Cannot take the table as the {name}: {error}") from None
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        with naming(source) as path, path.open("rb") as file:
            recording = _read_file(_File(hashlib.file_digest(file, "sha256").digest(), path), request)
    else:
        raise ValueError(f"The {name} is read from a path or a pandas table, not from {type(source).__name__}.")
    for change in recording.changes:
        warn(f"{name}: {change}")
    issue_all(recording.cautions, prefix=f"{name}: ")
    return recording


@dataclass(frozen=True)
class _File:
    digest: bytes
    path: Path = field(compare=False)


@functools.lru_cache(maxsize=2)  # A run or a sweep builds many scenarios from one file.
def _read_file(file: _File, request: Request) -> Recording:
    from relay_env.arrivals.records.frames import read_array
    from relay_env.arrivals.records.weather import read_text

    def read() -> Record:
        with unpacked(file.path) as path, open_variables(path) as variables:
            if variables is not None:
                return read_array(variables, request)
            if path.stat().st_size > MAX_TEXT_BYTES:
                raise ValueError(f"it is larger than {MAX_TEXT_BYTES:,} bytes. Keep only the columns to be played.")
            with open_text(path) as text:
                lines = [line.rstrip("\r\n\x1a") for line in text]
        return read_text(lines, request)

    return _prepared(read, request)


def _prepared(read: Any, request: Request) -> Recording:
    from relay_env.arrivals.records.cleaning import clean
    from relay_env.arrivals.records.clock import check_steps

    with collecting() as cautions:
        record = read()
        values, changes = clean(record, request)
        check_steps(record)
    values.flags.writeable = False
    return Recording(values, record.names if record.is_a_choice or len(record.names) > 1 else [], changes, cautions)
