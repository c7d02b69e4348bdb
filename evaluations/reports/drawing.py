"""One look for every plot: legible in greyscale and at a journal's column width, with labels taken as plain text."""

import contextlib
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from relay_env.support.storage import writing

Styles = dict[str, dict[str, Any]]  # Each agent's `line_style`.
COLUMN = 3.5  # A journal's column, in inches. A figure is one or two of these wide.
MAX_PANELS = 12  # More would not fit a page.
SHARE_AXIS = "Share of the ceiling (%)"
_CHARACTERS_PER_INCH, _LINE_HEIGHT = 15.5, 0.16
_MARKERS = "os^Dv<>PXhp*d"
_LINES = ("-", "--", "-.", ":")
_COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#6a3d9a")
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Draw and save within this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        yield


def line_style(index: int) -> dict[str, Any]:
    """Give series `index` its own marker, dashes and colour. Hollow markers stay visible where curves coincide."""
    return {
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index % len(_LINES)],
        "color": _COLOURS[index % len(_COLOURS)],
        "markerfacecolor": "none",
        "markersize": 7 if index == 0 else 4.5,
        "linewidth": 1.2,
    }


def panels(count: int, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """Make a figure of up to two columns of panels. Their `height` is in inches."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(COLUMN * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def short(name: str, most: int = 28) -> str:
    """Cut the middle out of a long name."""
    return name if len(name) <= most else name[: (most - 1) // 2] + "…" + name[-(most // 2) :]


def set_title(axes: Axes, scenario: str, width: int = 42) -> None:
    """Wrap a scenario's name, and cut a long one short. Its `controls` come first, so that they always show."""
    env_id, *words = scenario.split(" ")
    words.sort(key=lambda word: not word.startswith("controls="))
    axes.set_title(textwrap.fill(" ".join([env_id, *words]), width, max_lines=3))


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Put a legend above the panels, in as many columns as fit, and make the figure higher by as much."""
    longest = max(len(label) for _, label in entries)
    columns = max(min(int(figure.get_figwidth() * _CHARACTERS_PER_INCH / (longest + 6)), len(entries)), 1)
    labels = [f" {label}" for _, label in entries]  # Matplotlib would drop one that starts with an underscore.
    figure.legend([mark for mark, _ in entries], labels, loc="outside upper center", ncols=columns, handletextpad=0.3)
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * math.ceil(len(entries) / columns))


def add_notes(figure: Figure, notes: Sequence[str]) -> None:
    """Put any notes below the panels, and make the figure higher by as much."""
    lines = [line for note in notes for line in textwrap.wrap(note, int(figure.get_figwidth() * _CHARACTERS_PER_INCH))]
    if lines:
        figure.supxlabel("\n".join(lines), fontsize=7.5, x=0.01, ha="left")
        figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * len(lines))


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis, once its limits are set, at several ticks and without mathematical markup."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low) if low > 0 else math.inf
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 1.8 else (1, 3) if decades < 3 else (1,), numticks=9))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def save(figure: Figure, stem: Path, *suffixes: str) -> None:
    """Write a figure in each format, atomically."""
    for suffix in suffixes:
        with writing(stem.with_name(stem.name + suffix)) as draft:
            figure.savefig(draft, dpi=220)
        figure.set_layout_engine("none")  # Laying it out takes longer than drawing it, and once is enough.
