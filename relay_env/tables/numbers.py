"""Read a cell as a number. It may have a decimal point or comma, marks between thousands, or an imaginary part."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.cautions import InputWarning

ONE_OR_TWO_COLUMNS = "Set decimal to ',' for one column with a decimal comma, or to '.' for two columns."
_REAL = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+|\d{1,3}([ '’\xa0\u202f]\d{3})+([.,]\d*)?)(e[-+]?\d+)?|[-+]?inf", re.I)
_SPACERS = re.compile(r"[ '’\xa0\u202f]")
_MISSING = re.compile(r"|#.*|n/?a|null|none|-+|\?", re.IGNORECASE)
_THOUSANDS = re.compile(r"\s*-?[1-9]\d{0,2}[.,]\d{3}\s*")
_BARE = re.compile(r"\s*-?\d{2,}\s*")  # Such as 415, beside which 1,289 is likely to be in thousands.
_MARK_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str) -> bool:
    """Say whether a cell can be read as a real or a complex number, with no marks between thousands."""
    try:
        _parse([cell])
    except ValueError:
        return False
    return True


def is_reading(cell: str) -> bool:
    """Say whether a cell is a real number, which may have marks between thousands. A date such as 9.5.2022 is not."""
    return _REAL.fullmatch(cell.strip()) is not None and not re.search(r"\d([.,])\d{1,2}\1\d", cell)


def is_missing(cell: str) -> bool:
    """Say whether a cell that is no number stands for one that was lost."""
    return _MISSING.fullmatch(cell.strip()) is not None


def is_gap(cell: str) -> bool:
    """Say whether a cell stands for a lost reading. NaN does too."""
    return is_missing(cell) or cell.strip().lower() in ("nan", "-nan", "missing", "<na>")


def read_readings(cells: Sequence[str], rows: Sequence[int], what: str, decimal: str | None) -> NDArray[Any]:
    """Read a whole column of real numbers. Without `decimal`, the first that can be read in only one way tells it."""
    for cell, row in zip(cells, rows, strict=True):
        if not is_reading(cell):
            raise ValueError(f"{_not_a_number(cell, row, what)} Empty it to make it a gap.")
    decimal = decimal or _decimal_mark(cells, rows)
    return NumberReader(decimal).read([_SPACERS.sub("", cell) for cell in cells], rows, what) if cells else np.empty(0)


class NumberReader:
    """Turns cells into numbers, and holds a file to one decimal mark: the other would separate thousands."""

    def __init__(self, decimal: str | None = None) -> None:
        self._decimal = decimal  # As the user gave it.
        self._first_row_with: dict[str, int] = {}
        self._surely_decimal = False
        self._has_bare_gain = False

    def read(self, cells: Sequence[str], rows: Sequence[int], what: str, are_gains: bool = False) -> NDArray[Any]:
        """Give real numbers, or complex ones if any cell is complex. `rows` are the cells' line numbers."""
        if self._decimal is not None:
            cells = [_without_thousands(cell, row, self._decimal) for cell, row in zip(cells, rows, strict=True)]
        joined = "".join(cells)
        for mark in ".,":
            if mark in joined and mark not in self._first_row_with:
                self._first_row_with[mark] = next(row for row, cell in zip(rows, cells, strict=True) if mark in cell)
        if self._first_row_with and not self._surely_decimal:
            marked = (cell for cell in cells if "," in cell or "." in cell)
            self._surely_decimal = not all(map(_THOUSANDS.fullmatch, marked))
        if are_gains and not (self._surely_decimal or self._has_bare_gain):
            self._has_bare_gain = any(map(_BARE.fullmatch, cells))
        try:
            values = _parse(cells)
        except ValueError:
            for cell, row in zip(cells, rows, strict=True):
                if not is_number(cell):
                    raise ValueError(_not_a_number(cell, row, what)) from None
            raise
        if len(self._first_row_with) == 2:
            point, comma = (self._first_row_with[mark] for mark in ".,")
            raise ValueError(f"row {point} has a decimal point and row {comma} a decimal comma. Use one of them.")
        return values

    def check_marks(self, delimiter: str) -> None:
        """Refuse or warn of a file in which every mark within a number could also separate thousands."""
        if self._decimal is not None or self._surely_decimal:
            return
        for mark, row in self._first_row_with.items():
            if mark == delimiter or (self._has_bare_gain and (mark == "," or delimiter == ";")):
                _report_unclear_mark(mark, row, refuses=mark == delimiter)


def _decimal_mark(cells: Sequence[str], rows: Sequence[int]) -> str:
    marked = [(row, cell) for row, cell in zip(rows, cells, strict=True) if "," in cell or "." in cell]
    for _, cell in marked:
        last = max(".,", key=cell.rfind)
        if not _is_grouped(cell, last):
            return last
        if cell.count(last) > 1:
            return _other(last)
    mark = "," if marked and "," in marked[0][1] else "."
    if marked and any(map(_BARE.fullmatch, cells)):  # Where every value has the mark, both readings differ by a factor.
        _report_unclear_mark(mark, marked[0][0], refuses=mark == ",")
    return mark


def _report_unclear_mark(mark: str, row: int, refuses: bool) -> None:
    fault = f"row {row} has a {_MARK_NAMES[mark]} that could mark decimals or thousands."
    advice = "Set decimal to ',' for a decimal comma, or to '.' for a decimal point."
    if refuses:
        raise ValueError(f"{fault} {advice}")
    InputWarning.issue(f"{fault} It is read as a decimal {_MARK_NAMES[mark]}. {advice}")


def _other(mark: str) -> str:
    return "." if mark == "," else ","


def _is_grouped(text: str, mark: str) -> bool:
    return re.fullmatch(rf"\s*[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+\s*", text) is not None


def _without_thousands(cell: str, row: int, decimal: str) -> str:
    whole, _, fraction = cell.partition(decimal)
    thousands = _other(decimal)
    if thousands in fraction or (thousands in whole and not _is_grouped(whole, thousands)):
        raise ValueError(
            f"row {row} has {cell[:40]}, which does not fit decimal={decimal!r}. If the other rows have a decimal "
            f"{_MARK_NAMES[decimal]}, give this row one too."
        )
    return cell.replace(thousands, "")


def _parse(cells: Sequence[str]) -> NDArray[Any]:
    """Read many cells at once. They are tidied as one text, which is several times faster than one by one."""
    text = "\0".join(cells).replace(",", ".").replace("\N{MINUS SIGN}", "-").lower()
    if "_" in text:  # Python would read 1_0 as 10.
        raise ValueError
    try:
        return np.fromiter(map(float, text.split("\0", len(cells) - 1)), np.float64)
    except ValueError:
        text = re.sub(r"\s*([-+*])\s*", r"\1", text) if " " in text else text
        text = text.replace("*i", "i").replace("+-", "-").replace("i", "j").replace("jnf", "inf")
        if re.search(r"j(?<![\d.]j)", text):  # Python would read a bare j as 1j.
            raise
        return np.fromiter(map(complex, text.split("\0", len(cells) - 1)), np.complex128)


def _not_a_number(cell: str, row: int, what: str) -> str:
    fault = f"{cell[:40]!r} for {what}, which is not a number" if cell.strip() else f"no value for {what}"
    return f"row {row} has {fault}."
