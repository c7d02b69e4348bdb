"""Find the header of a table, and the delimiter of the rows below it."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from relay_env.tables.text import DELIMITERS, is_comment, join_complex, plain, read_rows

_MAX_COLUMNS = 20_000
_WORD = re.compile(r"[^\W\d_eijEIJ]")  # A letter that no number has.
_COMMENT_MARK = re.compile(r"^\s*(?:[#%]+|//)\s*")


@dataclass(frozen=True)
class Header:
    """A row of names."""

    row: int  # the line on which it ends, from 1
    delimiter: str
    names: list[str]  # as written
    first_cells: list[str] | None = None  # the first row of data, if it is as wide

    @property
    def plain_names(self) -> list[str]:
        """The names without case, spaces and punctuation."""
        return [plain(name) for name in self.names]


def candidates(head: list[str]) -> Iterator[Header]:
    """Give each way to read one of a file's first lines as a header. `numpy.savetxt` writes it as a comment."""
    for index, line in enumerate(head):
        if not _WORD.search(line):
            continue
        for start in dict.fromkeys((_COMMENT_MARK.sub("", line), line)):
            for delimiter in DELIMITERS:
                row, names = _first_row([start, *head[index + 1 :]], delimiter, index)
                if 0 < len(names) <= _MAX_COLUMNS:
                    yield Header(row, delimiter, names)


def find_header(head: list[str], has_the_columns: Callable[[list[str]], bool]) -> Header | None:
    """Give the first header whose plain names pass the test, split so that it fits the row below it if any way does."""
    found = [header for header in candidates(head) if has_the_columns(header.plain_names)]
    header_rows = {header.row for header in found}
    if not found:
        return None
    below = (row for row in range(found[0].row + 1, len(head) + 1) if row not in header_rows)
    first_row = next((row for row in below if _holds_data(head[row - 1])), len(head) + 1)
    last_header = max(row for row in header_rows if row < first_row)  # A comment above it may name the columns too.
    ways = [header for header in found if header.row == last_header]
    ways.sort(key=lambda header: "\n" in "".join(header.names))  # A title's stray quote can swallow some names.
    fitting = (_fitted(header, head, first_row) for header in ways)
    return next((header for header in fitting if header is not None), ways[0])


def _fitted(header: Header, head: list[str], first_row: int) -> Header | None:
    """Give the header as wide as the first row of data, or None if it is not."""
    lines = head[first_row - 1 :]
    delimiter = header.delimiter
    if len(_first_row(lines, delimiter)[1]) == 1:  # `numpy.savetxt` does not put its own delimiter in the header.
        delimiter = next((mark for mark in DELIMITERS if len(_first_row(lines, mark)[1]) > 1), delimiter)
    cells = _first_row(lines, delimiter)[1]
    if delimiter == " " and len(cells) > len(header.names):
        cells = join_complex(cells)
    if len(cells) == len(header.names) or (cells[len(header.names) :] == [""]):
        return replace(header, delimiter=delimiter, first_cells=cells)
    unnamed_index = delimiter == " " and head[header.row - 1].startswith(" ")  # As pandas writes it between spaces.
    if unnamed_index and len(cells) == len(header.names) + 1 and cells[0].isdigit():
        return replace(header, names=["", *header.names], first_cells=cells)
    return None


def _holds_data(line: str) -> bool:
    return any(character.isdigit() for character in line) and not is_comment(line)


def _first_row(lines: list[str], delimiter: str, lines_before: int = 0) -> tuple[int, list[str]]:
    with contextlib.suppress(ValueError):  # A title need not be fit to split.
        return next(read_rows(lines, delimiter, lines_before), (0, []))
    return 0, []
