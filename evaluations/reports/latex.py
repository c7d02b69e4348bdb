"""Tables in LaTeX that fit one column of a two-column article, and that need no package.

Every width is a share of the line. So an interval stands below its mean in one column, and beside it in a table that
spans both. The widths are chosen for the narrowest usual column, from the widths of Computer Modern's characters.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from relay_env.evaluations.reports.labels import GAP_MARK, MARK
from relay_env.evaluations.reports.tables import Section

_COLUMN, _BOTH_COLUMNS = 229.0, 460.0  # In points, as in LaTeX's article class.
_GAP = 4.0  # In points, between two cells.
_MOST_STRETCH = 1.2  # Of a column of numbers, where there is room.
_LARGER, _SMALLER = 8, 7  # Sizes of type. The smaller is used only where the larger would not fit.
_EM = {_LARGER: 8.0, _SMALLER: 7.55}  # In points, as `_ems` counts. Smaller type is drawn relatively wider.
_PAGE_LINES = 44  # A page of the article class holds so many lines of the larger type, beside a caption.
_LONGEST_WORD = 8.0  # In ems. A longer word may be broken.
_NAME_WIDTH = 11.0  # In ems. Longer names take several lines, unless there is room to spare.
_NARROW = {".,:;'il": 0.3, " ()[]fjrst": 0.42, "0123456789aceo/": 0.535}  # In ems.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_ESCAPES = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*-`'"},
    **{chr(ord("α") + i): name if name == "o" else f"$\\{name}$" for i, name in enumerate(_GREEK.split())},
    **{"Δ": r"$\Delta$", "Λ": r"$\Lambda$", "Σ": r"$\Sigma$", "Ω": r"$\Omega$", "±": r"$\pm$", "−": "$-$"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    MARK: r"\dag{}",
    GAP_MARK: r"\ddag{}",
}
_BEGIN = r"""\noindent\begin{minipage}{\linewidth}%
\centering\fontsize{8}{9.5}\selectfont\setlength{\tabcolsep}{2pt}\def\arraystretch{1.12}%
\def\num{\leftskip 0pt plus 1fill\relax}\def\name{\rightskip 0pt plus 1fil\relax}%"""
_END = r"\end{minipage}%"
_BREAK = "\n\\continuetable\n"
_DEFINE_BREAK = r"""% This is too long for one page. In a table or table* environment, \continuetable begins another.
\makeatletter\gdef\continuetable{\par\medskip\def\one{table}\def\two{table*}\let\next\relax\ifvmode
\ifx\@currenvir\one\def\next{\end{table}\begin{table}}\fi
\ifx\@currenvir\two\def\next{\end{table*}\begin{table*}}\fi\fi\next}\makeatother"""


class _Piece(NamedTuple):
    """A part of the output that stays on one page."""

    text: str
    n_lines: float


def lay_out(sections: Sequence[Section], notes: Sequence[str], comment: str) -> str:
    """Give the tables with the notes below them, in one box if they fit on a page."""
    body = _pages(sections, notes, _COLUMN)
    if any(len(_narrow_enough(section, _COLUMN)) > 1 for section in sections):
        whole = _pages(sections, notes, _BOTH_COLUMNS)
        body = "\n".join(
            [rf"\ifdim\linewidth>{_BOTH_COLUMNS:g}pt", whole, r"\else % In one column, it is split.", body, r"\fi"]
        )
    head = [f"% {' '.join(comment.split())}"] + [_DEFINE_BREAK] * (_BREAK in body)
    return "\n".join([*head, body, ""])


def _pages(sections: Sequence[Section], notes: Sequence[str], line: float) -> str:
    """Set everything for a `line` that is at least so many points long."""
    pieces = [
        piece for section in sections for part in _narrow_enough(section, line) for piece in _tabulars(part, line)
    ]
    pieces += [_paragraph(note, line) for note in notes]
    pages: list[list[_Piece]] = [[]]
    for piece in pieces:
        if pages[-1] and sum(each.n_lines for each in (*pages[-1], piece)) > _PAGE_LINES:
            pages.append([])
        pages[-1].append(piece)
    return _BREAK.join("\n".join([_BEGIN, *(piece.text for piece in page), _END]) for page in pages)


def beyond_pdflatex(text: str) -> str:
    """Give the characters of a file that pdfLaTeX cannot set without a package for their script."""
    body = re.sub(r"^%.*", "", text, flags=re.MULTILINE)
    return "".join(each for each in dict.fromkeys(body) if each > "\u017f" and each not in "–—‘’“”…")


def _ems(text: str) -> float:
    """Give about the width of a text, and rather too much than too little."""

    def of(character: str) -> float:
        if character.isupper() or character in "mw%@&#±+-=<>" or not character.isascii():
            return 1.06 if character in "MW" or unicodedata.east_asian_width(character) == "W" else 0.84
        return next((width for kind, width in _NARROW.items() if character in kind), 0.6)

    return sum(map(of, text))


def _words(text: str) -> list[str]:
    """Split a text wherever a line may end: at its spaces, and within its long words. An interval stays whole."""
    words = []
    for word in re.findall(r"(?:± )?\S+(?: [†‡])* *", text):
        is_long = _ems(word) > _LONGEST_WORD and any(map(str.isalpha, word))
        words += re.findall(r"[^\W_]{1,8}[\W_]{0,2} *|.", word) if is_long else [word]
    return words


def _n_lines(text: str, width: float) -> int:
    """Count the lines that a text takes in a `width` in ems."""
    count, used = 1, 0.0
    for word in _words(text):
        if used and used + _ems(word.rstrip()) > width:
            count, used = count + 1, 0.0
        used += _ems(word)
    return count


def _plain(text: str) -> str:
    escaped = ["".join(_ESCAPES.get(character, character) for character in word) for word in _words(text)]
    return "".join(word if word.endswith(" ") else word + r"\allowbreak{}" for word in escaped[:-1]) + "".join(
        escaped[-1:]
    )


def _number(cell: str, is_bold: bool) -> str:
    """Set a mean with any interval and marks. A line may end before the interval."""
    marks = "".join({MARK: r"\dagger", GAP_MARK: r"\ddagger"}.get(character, "") for character in cell)
    mean, _, half_width = cell.strip(f" {MARK}{GAP_MARK}").partition(" ± ")
    if mean.startswith(("-", "+")):
        mean = rf"$\mathbf{{{mean}}}$" if is_bold else f"${mean}$"
    elif is_bold:
        mean = rf"\textbf{{{mean}}}"
    text = mean + rf" $\pm${half_width}" * bool(half_width)
    return rf"\num {text}" + f"$^{{{marks}}}$" * bool(marks) if cell else ""


def _paragraph(text: str, line: float, style: str = r"\raggedright") -> _Piece:
    return _Piece(rf"{{{style} {_plain(text)}\par}}", _n_lines(text, line / _EM[_LARGER]))


def _least_widths(section: Section) -> list[float]:
    """Give the width in ems of each column's widest word."""
    columns = zip(section.headings, *section.cells, strict=True)
    widths = [
        max(_ems(word.strip().replace("± ", "±")) for cell in column for word in _words(cell) or [""])
        for column in columns
    ]
    return [widths[0], *(width * (1.15 if section.bold else 1) for width in widths[1:])]


def _room(section: Section, size: int, line: float) -> float:
    """Give the ems that the columns may take together."""
    return (line - _GAP * (len(section.headings) - 1)) / _EM[size]


def _narrow_enough(section: Section, line: float) -> list[Section]:
    """Give a table whole if it fits the line, and otherwise in parts that each repeat the rows' names."""
    names, *others = section.headings
    for n_parts in range(1, len(others) + 1):
        step = math.ceil(len(others) / n_parts)
        groups = ([names, *others[start : start + step]] for start in range(0, len(others), step))
        parts = [section._replace(rows=[{key: row[key] for key in group} for row in section.rows]) for group in groups]
        if all(sum(_least_widths(part)) <= _room(part, _SMALLER, line) for part in parts):
            break
    return parts


def _choose_widths(section: Section, line: float) -> tuple[int, list[float]]:
    """Give the size of the type, and each column's width in ems. Intervals stand beside their means if all can."""
    least_name, *least = _least_widths(section)
    whole_name = max(_ems(row[0]) for row in (section.headings, *section.cells))
    _, *columns = zip(*section.cells, strict=True)
    whole = [max(width, 1.08 * max(map(_ems, cells))) for width, cells in zip(least, columns, strict=True)]
    for size, numbers in ((_LARGER, whole), (_SMALLER, whole), (_LARGER, least), (_SMALLER, least)):
        room = _room(section, size, line)
        if least_name + sum(numbers) <= room:
            break
    name = max(least_name, min(whole_name, _NAME_WIDTH, room - sum(numbers)))
    stretch = min((room - name) / sum(numbers), _MOST_STRETCH)
    return size, [min(whole_name, room - stretch * sum(numbers)), *(stretch * width for width in numbers)]


def _tabulars(section: Section, line: float) -> Iterator[_Piece]:
    """Give a table that fits the line, in as many pieces as it needs pages."""
    size, widths = _choose_widths(section, line)

    def set_row(texts: list[str], cells: list[str]) -> _Piece:
        first = r"\name " * (_n_lines(cells[0], widths[0]) > 1) + _plain(cells[0])
        return _Piece(" & ".join([first, *texts]) + r" \\", max(map(_n_lines, cells, widths)))

    headings = [re.sub(r"^\{-\}(?=\d)", "$-$", _plain(heading)) for heading in section.headings[1:]]
    head = set_row([rf"\num {heading}" for heading in headings], section.headings)
    rows = [
        set_row([_number(cell, section.is_bold(row, column)) for column, cell in enumerate(cells[1:], 1)], cells)
        for row, cells in enumerate(section.cells)
    ]
    title = _paragraph(section.title, line, r"\itshape")
    columns = "".join(rf"p{{{math.floor(1000 * width * _EM[size] / line) / 1000}\linewidth}}" for width in widths)
    font = rf"\fontsize{{{size}}}{{9}}\selectfont" * (size != _LARGER)
    begin = [
        title.text + r"\smallskip",
        rf"{{{font}\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\hline",
        head.text,
        r"\hline",
    ]
    while rows:
        taken: list[str] = []
        n_lines = title.n_lines + head.n_lines + 1.5
        while rows and (not taken or n_lines + rows[0].n_lines <= _PAGE_LINES):
            n_lines += rows[0].n_lines
            taken.append(rows.pop(0).text)
        yield _Piece("\n".join([*begin, *taken, r"\hline", r"\end{tabular}\par}\medskip"]), n_lines)
