"""Logs with a row for each packet or frame, which are added up in blocks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relay_env.arrivals.records.frames import to_numbers
from relay_env.arrivals.records.options import SECONDS_IN, Log, Record, Request
from relay_env.arrivals.records.plain_tables import Table
from relay_env.cautions import InputWarning
from relay_env.link.types import Floats, Integers
from relay_env.link.user_types import MAX_USERS
from relay_env.support.checks import MAX_GAINS
from relay_env.tables.text import plain

_MOST_BACKWARD_STEPS = 0.25  # As a share. Where more of a column's steps go backwards, it may hold no times.
_ROUNDINGS = 4  # A time that is within so many rounding errors of a block's start belongs to that block.
_COARSE = 0.1  # As a share of a block. Times that are rounded more coarsely give a warning.


def read_log(lines: list[str], request: Request) -> Record:
    """Read a log in text."""
    assert request.log is not None
    table = Table(lines, request.decimal)
    names = [heading[0] if heading else "" for heading in table.headings()]
    places = _places(names, request.log)
    frame, rows = table.body(set(places.values()), fills_gaps=False)
    return _add_up({role: frame[place] for role, place in places.items()}, rows, _named(names, places), request)


def read_logged_frame(frame: pd.DataFrame, request: Request) -> Record:
    """Read a log that is a pandas table."""
    assert request.log is not None
    names = list(map(str, frame.columns))
    places = _places(names, request.log)
    columns = {role: frame.iloc[:, place].reset_index(drop=True) for role, place in places.items()}
    return _add_up(columns, np.arange(len(frame)), _named(names, places), request)


def _places(names: Sequence[str], log: Log) -> dict[str, int]:
    """Find the columns of the time, and of any size and user."""
    listing = ", ".join(f"{place} {name[:40]}".strip() for place, name in enumerate(names[:40]))
    places = {}
    for role, wanted in (("time", log.time), ("size", log.size), ("user", log.user)):
        if isinstance(wanted, str):
            exact = [place for place, name in enumerate(names) if name == wanted]
            found = exact or [place for place, name in enumerate(names) if name and plain(name) == plain(wanted)]
        elif wanted is not None:
            found = [int(wanted)] * (0 <= wanted < len(names))
        else:
            continue
        if len(found) != 1:
            fault = "several columns" if found else "no column"
            raise ValueError(f"it has {fault} {wanted!r} for the {role}. Give a name or a number of these: {listing}.")
        (places[role],) = found
    if len(set(places.values())) < len(places):
        raise ValueError(f"time, size and user must be different columns. It has these: {listing}.")
    return places


def _named(names: Sequence[str], places: dict[str, int]) -> dict[str, str]:
    return {role: names[place] or f"number {place}" for role, place in places.items()}


def _add_up(columns: dict[str, pd.Series], rows: Integers, names: dict[str, str], request: Request) -> Record:
    log = request.log
    assert log is not None
    if not len(rows):
        raise ValueError("it is empty.")
    times, unit = _read_times(columns["time"], rows, names["time"], request)
    sizes = (
        to_numbers(columns["size"], rows, names["size"], request.decimal) if "size" in columns else np.ones(len(rows))
    )
    _refuse(~(np.isfinite(sizes) & (sizes >= 0)), rows, "no size, or a negative one")
    users, ids = (
        _read_users(columns["user"], rows, names["user"]) if "user" in columns else (np.zeros(len(rows), int), [])
    )
    with np.errstate(over="ignore"):
        resolution = _resolution(columns["time"], times)
        slack = max(_ROUNDINGS * np.spacing(abs(times).max()), resolution)
        places = (times - times.min() + slack) * (unit / log.block_s)
    n_users = max(len(ids), 1)
    if not (places.max() + 1) * n_users <= MAX_GAINS:
        raise ValueError(
            f"its times span {np.ptp(times) * unit:g} s, which makes {places.max() + 1:.3g} blocks for each of "
            f"{n_users} user(s). The limit is {MAX_GAINS:,} in all. Check time_unit, or raise block_s."
        )
    if resolution * unit > _COARSE * log.block_s:
        InputWarning.issue(
            f"its column {names['time']} holds times only to {resolution * unit:.2g} s, so rows may be played in the "
            "wrong block. Store the times as float64, or raise block_s."
        )
    blocks = places.astype(np.int64)
    is_known = users >= 0
    n_blocks = int(blocks.max()) + 1
    totals = np.bincount((blocks * n_users + users)[is_known], sizes[is_known], n_blocks * n_users)
    taken = [f"{name} as the {role}" for role, name in names.items()]
    if ids:
        taken[-1] += f" ({', '.join(ids[:8])}{', ...' * (len(ids) > 8)}, in this order)"
    return Record(totals.reshape(n_blocks, n_users).astype(float), taken, np.arange(n_blocks), is_a_choice=True)


def _resolution(cells: pd.Series, times: Floats) -> float:
    """Give the step between neighbouring numbers of the column's type, at the latest time. A table may hold float32."""
    kind = getattr(cells.dtype, "numpy_dtype", cells.dtype) if cells.dtype.kind == "f" else np.dtype(float)
    return float(np.spacing(abs(times).max().astype(kind)))


def _read_times(cells: pd.Series, rows: Integers, name: str, request: Request) -> tuple[Floats, float]:
    """Give the times, and their unit in seconds. They are numbers, or dates and times in the form of ISO 8601."""
    assert request.log is not None
    unit = SECONDS_IN[request.log.time_unit]
    if cells.dtype.kind in "Mm" or cells.head(1).astype(str).str.match(r"\s*\d{4}-\d\d-\d\d").all():
        moments = (
            cells if cells.dtype.kind in "Mm" else pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
        )
        times, unit = (moments - moments.min()).dt.total_seconds().to_numpy(), 1.0
    else:
        numbers = pd.to_numeric(cells, errors="coerce")  # This is far quicker, where the numbers are plain.
        is_plain = request.decimal != "," and numbers.notna().all()
        times = numbers.to_numpy(float) if is_plain else to_numbers(cells, rows, name, request.decimal)
    _refuse(~np.isfinite(times), rows, "no time that can be read")
    if len(times) > 1 and np.mean(np.diff(times) < 0) > _MOST_BACKWARD_STEPS:
        InputWarning.issue(
            f"its column {name} often runs backwards, and is taken as the time all the same. If it holds the gaps "
            "between rows, add them up first. If it does hold times, sort the rows by them."
        )
    return times, unit


def _read_users(cells: pd.Series, rows: Integers, name: str) -> tuple[Integers, list[str]]:
    """Give each row's user, or -1 if it has none, and the users' ids. Those are sorted as numbers if all are."""
    codes, distinct = pd.factorize(cells)
    texts = pd.Series([str(each).strip() for each in distinct], dtype=object)
    ids = texts[texts != ""].drop_duplicates()
    if not 0 < len(ids) <= MAX_USERS:
        raise ValueError(f"its column {name} names {len(ids):,} users, and there must be 1 to {MAX_USERS}. Check user.")
    numbers = pd.to_numeric(ids, errors="coerce")
    in_order = ids[(numbers if numbers.notna().all() else ids).sort_values(kind="stable").index].tolist()
    users = np.append(pd.Index(in_order).get_indexer(texts), -1)[codes]
    if (is_unknown := users < 0).any():
        InputWarning.issue(
            f"{is_unknown.sum():,} row(s) have no {name}, the first of them row {rows[is_unknown.argmax()]}, and are "
            "left out. Remove them, or give each a user."
        )
    return users, in_order


def _refuse(is_wrong: np.ndarray, rows: Integers, fault: str) -> None:
    if is_wrong.any():
        raise ValueError(f"row {rows[is_wrong.argmax()]} has {fault}. Mend that row, or remove it.")
