"""Read arrivals from a file or a pandas table. The result has a row for each block."""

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

import numpy as np

from relay_env.arrivals.records.options import HARVEST, TRAFFIC, LogOptions, Record, RecordOptions, Request
from relay_env.cautions import InputWarning
from relay_env.channels.files.formats import open_variables, unpacked
from relay_env.channels.files.load import PathLike, naming
from relay_env.link.types import Floats
from relay_env.link.user_types import MAX_USERS
from relay_env.support.cautions import MisleadingScoreWarning, collecting, issue_all, warn
from relay_env.support.checks import MAX_GAINS, check_integer
from relay_env.tables.text import open_text

MAX_TEXT_BYTES = 2**28  # A year of one-minute rows with 50 columns has half of this.
_ALIKE_LENGTHS = 0.9  # A log that is shorter than this share of the longest gives a warning.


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


def load_traffic(
    path: PathLike | Sequence[PathLike],
    block_s: float | None = None,
    time: str | int | None = None,
    size: str | int | None = None,
    user: str | int | None = None,
    time_unit: str = "s",
    *,
    decimal: str | None = None,
) -> Floats:
    """Add up a log of packets or frames in blocks. With no `time`, read a table that has a row for each block.

    Args:
        path: A text table, which may be compressed, or a pandas table. A list of paths is one log for each user.
        block_s: The length of a block in seconds. The first block begins at a log's earliest time.
        time: The column of times, which are numbers or in the form of ISO 8601. A column is given by its name, or by
            its number from 0 among all the file's columns.
        size: The column of sizes. With None, each row counts 1.
        user: The column of the users' ids. With None, the log is that of one user.
        time_unit: Of times that are numbers: "s", "ms", "us" or "ns".
        decimal: The decimal mark, "." or ",", for a table in which a comma or a point could mean two things.

    Returns:
        The data in each block, (blocks, users), unscaled. Users are in the sorted order of their ids, and logs that
        end early are filled up with zeros. The columns taken are logged to "relay_env.notes".

    Raises:
        ValueError: If the file cannot be read as asked, or its times span too many blocks. The message says why.

    Example:
        >>> from pathlib import Path
        >>> from relay_env import load_traffic
        >>> _ = Path("log.csv").write_text("t,to,bytes\\n0.0,b,100\\n0.004,a,40\\n0.012,b,60\\n")
        >>> load_traffic("log.csv", block_s=0.01, time="t", size="bytes", user="to").tolist()
        [[40.0, 100.0], [0.0, 60.0]]
    """
    options = LogOptions(block_s=block_s, time=time, size=size, user=user, time_unit=time_unit, decimal=decimal)
    traffic = read_recording(path, options.request(TRAFFIC))
    if traffic.columns:
        logging.getLogger("relay_env.notes").warning("The traffic was read from %s.", describe_columns(traffic.columns))
    return traffic.values.copy()


def describe_columns(names: Sequence[str]) -> str:
    """Name the columns that were taken."""
    return f"the column{'s' * (len(names) > 1)} {', '.join(names[:20])}{', ...' * (len(names) > 20)}"


def is_pandas(source: Any) -> bool:
    """Say whether this is a Series or a DataFrame, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.Series | pandas.DataFrame)


def is_list_of_paths(source: Any) -> bool:
    """Say whether this names a file for each owner."""
    return isinstance(source, list | tuple) and bool(source) and all(isinstance(s, str | os.PathLike) for s in source)


def _side_by_side(paths: Sequence[PathLike], request: Request) -> Recording:
    """Read one log for each user."""
    if request.log is None or request.log.user is not None:
        raise ValueError("A list of files is one traffic log for each user. So give time and block_s, and no user.")
    check_integer("The number of logs", len(paths), 1, MAX_USERS)
    logs: list[Recording] = []
    for path in paths:
        logs.append(read_recording(path, request))
        if len(logs[-1].values) * len(paths) > MAX_GAINS:
            raise ValueError(f"With {path}, the logs pass the limit of {MAX_GAINS:,} blocks in all. Raise block_s.")
    lengths = [len(log.values) for log in logs]
    if min(lengths) < _ALIKE_LENGTHS * max(lengths):
        InputWarning.issue(
            f"The logs have {min(lengths):,} to {max(lengths):,} blocks, and a user gets no data after its log ends. "
            "Cut them to one length."
        )
    values = np.hstack([np.pad(log.values, ((0, max(lengths) - len(log.values)), (0, 0))) for log in logs])
    return Recording(values, logs[0].columns, changes=[], cautions=[])


def read_recording(source: Any, request: Request) -> Recording:
    """Read a file or a pandas table whole, and give its warnings."""
    name = request.terms.option
    if is_list_of_paths(source):
        return _side_by_side(source, request)
    if is_pandas(source):
        from relay_env.arrivals.records.frames import read_frame
        from relay_env.arrivals.records.logs import read_logged_frame

        if request.log is not None and source.ndim == 1:
            source = source.to_frame()
        read = read_frame if request.log is None else read_logged_frame
        try:
            recording = _prepared(functools.partial(read, source, request), request)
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
    from relay_env.arrivals.records.logs import read_log
    from relay_env.arrivals.records.weather import read_text

    def read() -> Record:
        with unpacked(file.path) as path, open_variables(path) as variables:
            if variables is not None and request.log is not None:
                raise ValueError("a log must be a text table. Save it as CSV, or pass it as a pandas table.")
            if variables is not None:
                return read_array(variables, request)
            if path.stat().st_size > MAX_TEXT_BYTES:
                raise ValueError(f"it is larger than {MAX_TEXT_BYTES:,} bytes. Keep only the columns to be played.")
            with open_text(path) as text:
                lines = [line.rstrip("\r\n\x1a") for line in text]
        return read_text(lines, request) if request.log is None else read_log(lines, request)

    return _prepared(read, request)


def _prepared(read: Any, request: Request) -> Recording:
    from relay_env.arrivals.records.cleaning import clean
    from relay_env.arrivals.records.clock import check_steps, warn_if_a_log

    with collecting() as cautions:
        record = read()
        values, changes = clean(record, request) if request.log is None else (record.values, [])
        check_steps(record)
        if request.terms == TRAFFIC and request.log is None:
            warn_if_a_log(record._replace(values=values), request)
    values.flags.writeable = False
    return Recording(values, record.names if record.is_a_choice or len(record.names) > 1 else [], changes, cautions)
