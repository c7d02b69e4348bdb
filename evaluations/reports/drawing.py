"""One look for every plot: legible in greyscale, with labels taken as plain text."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from relay_env.support.storage import writing

_MARKERS = "os^Dv<>PXhp*d"
_LINES = ("-", "--", "-.", ":")
_COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#6a3d9a")
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "legend.fontsize": 8.5,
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
        "markersize": 8 if index == 0 else 5,
        "linewidth": 1.2,
    }


def panels(count: int, width: float = 5.0, height: float = 3.6, margin: float = 0.0) -> tuple[Figure, list[Axes]]:
    """Make a figure of up to two columns of panels, with a `margin` in inches for a legend."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns + margin, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis without mathematical markup, which is switched off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def save(figure: Figure, stem: Path, *suffixes: str) -> None:
    """Write a figure in each format, atomically."""
    for suffix in suffixes:
        with writing(stem.with_name(stem.name + suffix)) as draft:
            figure.savefig(draft, dpi=140)
        figure.set_layout_engine("none")  # Laying it out takes longer than drawing it, and once is enough.
