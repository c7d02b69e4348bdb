"""The standard formats of weather data, which `pvlib.iotools` reads."""

import contextlib
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from relay_env.arrivals.records import plain_tables
from relay_env.arrivals.records.columns import Column, UnclearColumnError
from relay_env.arrivals.records.frames import read_frame
from relay_env.arrivals.records.options import Record, Request
from relay_env.support.extras import MissingExtraError, install_hint, is_installed
from relay_env.tables.text import delimiter_of, split_line

_HEAD_LINES = 40
_SAMPLE_LINES = 400  # The delimiter is told from these.


class Format(NamedTuple):
    """One standard format."""

    name: str
    above_data: str  # a pattern, in any letter case, for the file's lines down to the last above its data
    read: Callable[[Any, Path], Any]  # takes `pvlib.iotools`, and gives a DataFrame
    names_its_columns: bool = True  # if so, it is a plain table too
    delimiter: str | None = None  # if not, that which pvlib expects


def _read_pvgis_series(iotools: Any, path: Path, kind: str) -> Any:
    frame, _ = iotools.read_pvgis_hourly(path, pvgis_format=kind, map_variables=False)
    parts = ["Gb(i)", "Gd(i)", "Gr(i)"]  # Of the light on the panel.
    return frame.assign(**{"G(i)": frame[parts].sum(axis=1, skipna=False)}) if set(parts) <= set(frame) else frame


def _read_pvgis_year(iotools: Any, path: Path, kind: str) -> Any:
    return iotools.read_pvgis_tmy(path, pvgis_format=kind, map_variables=False)[0]


_FORMATS = (
    Format("EPW", r"\W*location\W.*(\n.*){6}\n\W*data periods", lambda io, path: io.read_epw(path)[0], False, ","),
    Format("SURFRAD", r".*\n.*\d\W+m\W+version\W+\d", lambda io, path: io.read_surfrad(path)[0], False, " "),
    Format("TMY2", r" ?\d{5} .* [ns] +\d+ +\d+ [ew] ", lambda io, path: io.read_tmy2(path)[0], False),
    Format("PVGIS", r'(?s)\s*\{.*"months_selected"', lambda io, path: _read_pvgis_year(io, path, "json"), False),
    Format("PVGIS", r'(?s)\s*\{\s*"inputs"', lambda io, path: _read_pvgis_series(io, path, "json"), False),
    Format("PVGIS", r"(.*\n)*time\(utc\)\W.*g\(h\)", lambda io, path: _read_pvgis_year(io, path, "csv")),
    Format("PVGIS", r"(.*\n)*time\W.*\bgb?\(i\)", lambda io, path: _read_pvgis_series(io, path, "csv")),
    Format(
        "TMY3",
        r"(.*\n)+\W*date \(mm/dd/yyyy\)\W+time \(hh:mm\)",
        lambda io, path: io.read_tmy3(path, map_variables=False)[0],
    ),
    Format(
        "NSRDB",
        r"\W*source\W+location id.*\n.*\n\W*year\W",
        lambda io, path: io.read_nsrdb_psm4(path, map_variables=False)[0],
    ),
    Format("MIDC", r"\W*date \(mm/dd/yyyy\)\W+[a-z]st\b", lambda io, path: io.read_midc(path)),
    Format("MIDC", r".*\byear\W+doy\W+[a-z]st\b", lambda io, path: io.read_midc(path, raw_data=True)),
)


def read_text(lines: list[str], request: Request) -> Record:
    """Read a file in a standard format, whose default column is the sunlight, or else a plain table."""
    head = "\n".join(line[:4000] for line in lines[:_HEAD_LINES])
    known, match = next(
        ((each, found) for each in _FORMATS if (found := re.match(each.above_data, head, re.I))), (None, None)
    )
    if known is None or match is None:
        return plain_tables.read_table(lines, request)
    if not is_installed("pvlib"):
        return _read_without_pvlib(known, lines, request)
    try:
        frame = _read_with_pvlib(known, lines)
    except Exception as error:  # A spreadsheet may have saved it in another form, or its header may be unusual.
        if known.names_its_columns:
            return plain_tables.read_table(lines, request, is_weather=True)
        raise ValueError(f"it begins as {known.name} does, but pvlib cannot read it: {error!r:.200}.") from None
    return read_frame(frame, request, is_weather=True, first_row=1 if "{" in match[0][:9] else match[0].count("\n") + 2)


def _read_without_pvlib(known: Format, lines: list[str], request: Request) -> Record:
    if known.names_its_columns:
        with contextlib.suppress(UnclearColumnError):
            record = plain_tables.read_table(lines, request)
            if request.column is not None or len({Column(0, (name,)).quantity for name in record.names}) == 1:
                return record
    raise MissingExtraError(f"A {known.name} file needs pvlib, from the solar extra. {install_hint('solar')}")


def _read_with_pvlib(known: Format, lines: list[str]) -> Any:
    """Give pvlib a local copy in ASCII. It would fetch a name that begins with http, and knows few encodings."""
    from pvlib import iotools

    if known.delimiter:
        lines = _with_usual_delimiter(lines, known.delimiter)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder) / "weather"
        path.write_text("\n".join([*lines, ""]), encoding="ascii", errors="replace", newline="")
        frame = known.read(iotools, path)
    if frame.shape[1] < 2:
        raise ValueError("its cells are not separated as usual")
    return frame


def _with_usual_delimiter(lines: list[str], usual: str) -> list[str]:
    found = delimiter_of(lines[:_SAMPLE_LINES]) or "\t"
    if found == usual and '"' not in lines[0]:
        return lines
    return [usual.join(cell.replace(",", ".") for cell in split_line(line, found)) for line in lines]
