"""Cells as numbers, with either decimal mark and with marks between thousands."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from relay_env.channels.files.text import is_missing
from relay_env.link.types import Floats, Integers
from relay_env.support.cautions import caution

_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+|\d{1,3}([ '’\xa0\u202f]\d{3})+([.,]\d*)?)(e[-+]?\d+)?|[-+]?inf", re.I)
_SPACERS = re.compile(r"[ '’\xa0\u202f]")
_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str) -> bool:
    """Say whether a cell is written as a number. A date such as 9.5.2022 is not."""
    return _NUMBER.fullmatch(cell.strip()) is not None and not re.search(r"\d([.,])\d{1,2}\1\d", cell)


def is_gap(cell: str) -> bool:
    """Say whether a cell stands for a lost value."""
    return is_missing(cell) or cell.strip().lower() in ("nan", "-nan", "missing", "<na>")


def roughly(cells: Iterable[object]) -> Floats:
    """Read cells well enough to tell a clock from a measurement, and leave out any that resists."""
    texts = pd.Series([str(cell).replace(",", ".") for cell in cells], dtype=object)
    values = np.asarray(pd.to_numeric(texts, errors="coerce"), np.float64)
    return values[np.isfinite(values)]


def to_numbers(cells: pd.Series, rows: Integers, name: str, decimal: str | None) -> Floats:
    """Read a column, with NaN for each gap. `rows` and `name` are for messages. By default the cells tell `decimal`."""
    if cells.dtype.kind in "fiu":
        return np.asarray(cells.to_numpy(np.float64, na_value=np.nan))
    codes, distinct = pd.factorize(cells.astype(object).where(cells.notna(), ""))
    texts = [str(cell).strip() for cell in distinct]
    first_rows = rows[np.unique(codes, return_index=True)[1]]
    known = {text: int(row) for text, row in zip(texts, first_rows, strict=True) if not is_gap(text)}
    for text, row in known.items():
        if not is_number(text):
            raise ValueError(
                f"row {row} has {text[:40]!r} for {name}, which is not a number. Empty it to make it a gap."
            )
    decimal = decimal or _decimal_mark(known)
    thousands = "." if decimal == "," else ","
    numbers = {text: _read(text, decimal, thousands, row) for text, row in known.items()}
    return np.asarray(np.array([numbers.get(text, np.nan) for text in texts])[codes])


def _read(text: str, decimal: str, thousands: str, row: int) -> float:
    if thousands not in text or _is_grouped(text.partition(decimal)[0], thousands):
        with contextlib.suppress(ValueError):
            return float(_SPACERS.sub("", text).replace(thousands, "").replace(decimal, ".").replace("−", "-"))
    raise ValueError(f"row {row} has {text[:40]}, and other rows have a decimal {_NAMES[decimal]}. Use one mark.")


def _is_grouped(text: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", text) is not None


def _decimal_mark(rows_by_text: dict[str, int]) -> str:
    """Tell it from the first number that can be read in only one way."""
    for text in rows_by_text:
        last = max(".,", key=text.rfind)
        if last in text and not _is_grouped(text, last):
            return last
        if text.count(last) > 1:
            return "." if last == "," else ","
    marked = next((text for text in rows_by_text if "," in text or "." in text), "")
    mark = "," if "," in marked else "."
    # Where every value has the mark, the two readings differ by one factor. A bare 415 beside 1,289 is another matter.
    if marked and any(len(text) > 1 and text.isdigit() for text in rows_by_text):
        doubt = f"row {rows_by_text[marked]} has {marked}, whose {_NAMES[mark]} could mark decimals or thousands."
        if mark == ",":
            raise ValueError(f"{doubt} Set decimal to ',' for a decimal comma, or to '.' for a decimal point.")
        caution(f"{doubt} It is read as a decimal point. Set decimal to '.' if that is right, and otherwise to ','.")
    return mark
