"""The option `mcs`: the built-in table of modulations and codes, and users' own tables as rows or as a file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relay_env.link.mcs import McsTable
from relay_env.support.checks import check_number, from_torch
from relay_env.tables.numbers import NumberReader, is_number
from relay_env.tables.text import delimiter_of, is_comment, open_text, plain, read_rows

Mcs: TypeAlias = str | os.PathLike[str] | ArrayLike | McsTable | None
CQI = "cqi"
MOST_ROWS = 256
_MOST_BYTES = 2**16
_BITS, _THRESHOLD_DB = (1e-6, 64), (-100, 100)  # The least and the most.
_FORM = "Each row has two numbers: the bits a symbol, and then the threshold in dB."
_NAMES_OF_THRESHOLDS = ("snr", "sinr", "thresh", "db")
_NAMES_OF_ROW_NUMBERS = ("", "cqi", "mcs", "index", "row", "cqiindex", "mcsindex")
_UNNAMED_COLUMNS = ["0", "1"]  # The header that pandas gives to a bare array. No scheme has 0 bits.

# CQI table 1 of 3GPP TS 38.214: the modulation order, and the code rate times 1024. The thresholds in dB are not in the
# standard. They are those of the Vienna LTE simulator, for 10% block errors in white noise.
_CQI_ROWS = (
    (2, 78, -6.934),
    (2, 120, -5.147),
    (2, 193, -3.18),
    (2, 308, -1.254),
    (2, 449, 0.761),
    (2, 602, 2.70),
    (4, 378, 4.697),
    (4, 490, 6.528),
    (4, 616, 8.576),
    (6, 466, 10.37),
    (6, 567, 12.3),
    (6, 666, 14.18),
    (6, 772, 15.89),
    (6, 873, 17.82),
    (6, 948, 19.83),
)
CQI_TABLE = McsTable(tuple((order * rate / 1024, threshold) for order, rate, threshold in _CQI_ROWS))


def table_of(mcs: Any) -> McsTable | None:
    """Give the table that a value of `mcs` stands for, or None for Shannon rates. A bad one raises a ValueError."""
    if mcs is None or isinstance(mcs, McsTable):
        return mcs
    if isinstance(mcs, str) and mcs == CQI:
        return CQI_TABLE
    if isinstance(mcs, str | os.PathLike):
        if not Path(mcs).is_file():
            raise ValueError(f"mcs must be None, 'cqi', rows or a file, and there is no file {os.fspath(mcs)!r}.")
        try:
            return _checked(*_read(Path(mcs)))
        except (OSError, ValueError) as error:
            raise ValueError(f"{Path(mcs).name}: {error}") from None
    rows = from_torch(mcs)
    rows = np.asarray(rows).tolist() if hasattr(rows, "__array__") else rows
    if not isinstance(rows, list | tuple):
        raise ValueError(f"mcs must be None, 'cqi', a file or a list of rows, not {mcs!r:.60}. {_FORM}")
    return _checked(rows, range(1, len(rows) + 1))


def _checked(rows: Sequence[Any], numbers: Sequence[int]) -> McsTable:
    if not 1 <= len(rows) <= MOST_ROWS:
        raise ValueError(f"mcs must have from 1 to {MOST_ROWS} rows, not {len(rows)}. {_FORM}")
    for number, row in zip(numbers, rows, strict=True):
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != 2:
            raise ValueError(f"row {number} of mcs is {row!r:.60}. {_FORM}")
        try:
            check_number(f"the bits in row {number} of mcs", row[0], *_BITS)
            check_number(f"the threshold in row {number} of mcs", row[1], *_THRESHOLD_DB)
        except ValueError as error:
            raise ValueError(f"{error} {_FORM} Silence needs no row.") from None
    return McsTable(tuple((float(bits), float(threshold)) for bits, threshold in rows))


def _read(path: Path) -> tuple[list[tuple[float, float]], list[int]]:
    """Give a file's rows, and their line numbers. Titles and a header may come first."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"a table of schemes is a text file of at most {_MOST_BYTES:,} bytes. {_FORM}")
    with open_text(path) as file:
        lines = ["" if is_comment(line) else line for line in file]
    rows = list(read_rows(lines, delimiter_of(lines) or ","))
    while rows and (not any(map(is_number, rows[0][1])) or rows[0][1] == _UNNAMED_COLUMNS):
        number, (first, *others) = rows.pop(0)
        is_misplaced = plain(first) in _NAMES_OF_ROW_NUMBERS or any(
            name in plain(first) for name in _NAMES_OF_THRESHOLDS
        )
        if is_misplaced and any(others):
            raise ValueError(f"row {number} names the first column {first[:40]!r}. {_FORM}")
    for number, cells in rows:
        if len(cells) < 2 or any(cell.strip() for cell in cells[2:]):
            raise ValueError(f"row {number} has {len(cells)} cell(s). {_FORM}")
    numbers = [number for number, _ in rows]
    cells = [cell for _, row in rows for cell in row[:2]]
    if not cells:
        return [], []
    values = NumberReader(_decimal_mark(cells)).read(cells, np.repeat(numbers, 2).tolist(), "a scheme")
    return [(bits, threshold) for bits, threshold in values.reshape(-1, 2).tolist()], numbers


def _decimal_mark(cells: Sequence[str]) -> str:
    """No entry of a table reaches a thousand, so any comma within one is a decimal comma."""
    return "," if any("," in cell for cell in cells) else "."
