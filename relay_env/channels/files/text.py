"""Text as spreadsheets write it: encodings, delimiters, decimal commas and complex numbers."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.support.cautions import caution

MAX_TEXT_BYTES = 2**30
DELIMITERS = ("\t", ";", "|", ",", " ")
HEAD_LINES = 200  # A header must be among a file's first lines.
_COMMENT = re.compile(r"\s*(?:[#%]|//)")
_SPREADSHEET_ERROR = re.compile(r"\s*#(?:[A-Z¡/0]+[!?]?(?:[,;\s]|$)|#+[,;\t])")  # As in #DIV/0! and #N/A.
_REAL = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_SPACED_COMPLEX = re.compile(rf"(?<!\S)(\(?) ?({_REAL}) ?([-+]) ?({_REAL})\*?([ij])(?: ?(\)))?(?!\S)", re.IGNORECASE)
_MISSING = re.compile(r"|#.*|n/?a|null|none|-+|\?", re.IGNORECASE)
_TOTAL = re.compile(r"\s*(?:(?:grand|sub)[ -]?)?(?:totals?|sum|mean|average)\b", re.IGNORECASE)
_THOUSANDS = re.compile(r"\s*-?[1-9]\d{0,2}[.,]\d{3}\s*")
_BARE = re.compile(r"\s*-?\d{2,3}\s*")
_MARK_NAMES = {".": "point", ",": "comma"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


Row = tuple[int, list[str]]  # A line number, from 1, and the cells.


def is_text(head: bytes) -> bool:
    """Tell from a file's first bytes. A few control characters are let through, as old editors leave them."""
    text = head.decode(_encoding(head), errors="replace")
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) <= 2 + len(text) / 50


def open_text(path: Path) -> io.TextIOWrapper:
    """Open a text file in the encoding that its first bytes show."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(f"it is larger than {MAX_TEXT_BYTES:,} bytes, the limit for text. Save it as .npz or HDF5.")
    with path.open("rb") as file:
        head = file.read(4096)
    return path.open(encoding=_encoding(head), errors="replace", newline="")


def _encoding(head: bytes) -> str:
    """Numbers are ASCII in UTF-8 and in every Windows code page, so a byte that is not UTF-8 can only spoil a title."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def is_comment(line: str) -> bool:
    """Say whether a line starts with #, % or //, and not with a spreadsheet's error value."""
    return _COMMENT.match(line) is not None and _SPREADSHEET_ERROR.match(line) is None


def delimiter_of(head: list[str], decimal: str | None = None) -> str:
    """Take it from the last of a file's first lines, which is no title, and from outside its quotes."""
    last = next((line.strip() for line in reversed(head) if any(map(str.isdigit, line))), "")
    marks = [mark for mark in DELIMITERS if mark != decimal or '"' in last]
    return next((mark for mark in marks if mark in re.sub(r'"[^"]*"', "", last)), ";" if decimal == "," else ",")


def read_rows(lines: Iterable[str], delimiter: str, lines_before: int = 0) -> Iterator[Row]:
    """Give the rows that are not blank. Headers and numbers alike are split here, and nowhere else."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield lines_before + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"row {lines_before + reader.line_num} cannot be split into cells: {error}.") from None


def join_complex(cells: list[str]) -> list[str]:
    """Put together the numbers such as 1.5 +2j that splitting at spaces has taken apart."""
    line = " ".join(cell.replace(" ", "\0") for cell in cells)
    if "j" not in line.lower() and "i" not in line.lower():
        return cells
    return [cell.replace("\0", " ") for cell in _SPACED_COMPLEX.sub(r"\1\2\3\4\5\6", line).split(" ")]


def is_number(cell: str) -> bool:
    """Say whether a cell can be read as a real or a complex number."""
    try:
        _parse([cell])
    except ValueError:
        return False
    return True


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for a number that was lost."""
    return _MISSING.fullmatch(cell.strip()) is not None


def is_total(cell: str) -> bool:
    """Say whether a cell is the label that a spreadsheet gives to a row of sums or means."""
    return _TOTAL.match(cell) is not None


def total_error(row: int) -> ValueError:
    """Give the error for a row that has such a label."""
    return ValueError(f"row {row} is labelled as a total or a mean of other rows. Remove it.")


def plain(name: str) -> str:
    """Reduce a column's name to what tells it from others."""
    return re.sub(r"[\s_\-\"'\ufeff#%]", "", name).lower()


class NumberReader:
    """Turns cells into numbers, and holds a file to one decimal mark: the other would separate thousands."""

    def __init__(self, decimal: str | None = None) -> None:
        self._decimal = decimal  # As the user gave it.
        self._first_row_with: dict[str, int] = {}
        self._surely_decimal = False
        self._has_bare_gain = False  # Such as 415, beside which 1,289 is likely to be in thousands.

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
                _check_cell(cell, row, what)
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
            doubt = f"row {row} has a {_MARK_NAMES[mark]} that could mark decimals or thousands."
            advice = "Set decimal to ',' for a decimal comma, or to '.' for a decimal point."
            if mark == delimiter:
                raise ValueError(f"{doubt} {advice}")
            if self._has_bare_gain and (mark == "," or delimiter == ";"):
                caution(f"{doubt} It is read as a decimal {_MARK_NAMES[mark]}. {advice}")


def _without_thousands(cell: str, row: int, decimal: str) -> str:
    other = "." if decimal == "," else ","
    if other in cell and not re.fullmatch(rf"\s*[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{decimal}\d*)?\s*", cell):
        raise ValueError(f"row {row} has {cell[:40]}, which does not fit decimal={decimal!r}.")
    return cell.replace(other, "")


def _parse(cells: Sequence[str]) -> NDArray[Any]:
    """Read many cells at once. They are tidied as one text, which is several times faster than one by one."""
    text = "\0".join(cells).replace(",", ".").replace("\N{MINUS SIGN}", "-").lower()
    if "_" in text:  # Python would read 1_0 as 10.
        raise ValueError
    try:
        return np.fromiter(map(float, _split(text, len(cells))), np.float64)
    except ValueError:
        text = re.sub(r"\s*([-+*])\s*", r"\1", text) if " " in text else text
        text = text.replace("*i", "i").replace("+-", "-").replace("i", "j").replace("jnf", "inf")
        if re.search(r"j(?<![\d.]j)", text):  # Python would read a bare j as 1j.
            raise
        return np.fromiter(map(complex, _split(text, len(cells))), np.complex128)


def _split(text: str, count: int) -> list[str]:
    return text.split("\0", count - 1)


def _check_cell(cell: str, row: int, what: str) -> None:
    if not cell.strip():
        raise ValueError(f"row {row} has no value for {what}.") from None
    if not is_number(cell):
        raise ValueError(f"row {row} has {cell[:40]!r} for {what}, which is not a number.") from None
