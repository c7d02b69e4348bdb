"""Text as spreadsheets write it: its encoding, its delimiter, and its cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

MAX_TEXT_BYTES = 2**30
DELIMITERS = ("\t", ";", "|", ",", " ")
HEAD_LINES = 200  # A header must be among a file's first lines.
_COMMENT = re.compile(r"\s*(?:[#%]|//)")
_SPREADSHEET_ERROR = re.compile(r"\s*#(?:[A-Z¡/0]+[!?]?(?:[,;\s]|$)|#+[,;\t])")  # As in #DIV/0! and #N/A.
_REAL = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_SPACED_COMPLEX = re.compile(rf"(?<!\S)(\(?) ?({_REAL}) ?([-+]) ?({_REAL})\*?([ij])(?: ?(\)))?(?!\S)", re.IGNORECASE)
_TOTAL = re.compile(r"\s*(?:(?:grand|sub)[ -]?)?(?:totals?|sum|mean|average)\b", re.IGNORECASE)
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


def delimiter_of(lines: Sequence[str], decimal: str | None = None) -> str | None:
    """Give the first delimiter that most of these lines have outside their quotes, or None for a single column.

    Only the later half of the lines with digits counts, since the first may be titles.
    """
    sample = [line.strip(" ") for line in lines if re.search(r"\d", line) and not is_comment(line)]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample[len(sample) // 2 :]]
    marks = [mark for mark in DELIMITERS if mark != decimal or any('"' in line for line in sample)]
    return next((mark for mark in marks if 2 * sum(mark in line for line in unquoted) > len(unquoted)), None)


def read_rows(lines: Iterable[str], delimiter: str, lines_before: int = 0, keeps_blank: bool = False) -> Iterator[Row]:
    """Give the rows, by default without the blank ones. Every reader splits its text here, and nowhere else."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if keeps_blank or "".join(cells).strip():
                yield lines_before + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"row {lines_before + reader.line_num} cannot be split into cells: {error}.") from None


def split_line(line: str, delimiter: str) -> list[str]:
    """Give one line's cells, without the spaces around them."""
    return [cell.strip() for _, cells in read_rows([line], delimiter, keeps_blank=True) for cell in cells]


def join_complex(cells: list[str]) -> list[str]:
    """Put together the numbers such as 1.5 +2j that splitting at spaces has taken apart."""
    line = " ".join(cell.replace(" ", "\0") for cell in cells)
    if "j" not in line.lower() and "i" not in line.lower():
        return cells
    return [cell.replace("\0", " ") for cell in _SPACED_COMPLEX.sub(r"\1\2\3\4\5\6", line).split(" ")]


def is_total(cell: str) -> bool:
    """Say whether a cell is the label that a spreadsheet gives to a row of sums or means."""
    return _TOTAL.match(cell) is not None


def total_error(row: int) -> ValueError:
    """Give the error for a row that has such a label."""
    return ValueError(f"row {row} is labelled as a total or a mean of other rows. Remove it.")


def plain(name: str) -> str:
    """Reduce a column's name to what tells it from others."""
    return re.sub(r"[\s_\-\"'\ufeff#%]", "", name).lower()
