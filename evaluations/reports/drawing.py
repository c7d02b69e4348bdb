"""The style of every plot. It is legible in greyscale and at a journal's column width, and labels stay plain text."""

import contextlib
import functools
import math
import textwrap
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from relay_env.evaluations.reports.labels import GAP_MARK, MARK_NOTE, label
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.cautions import warn
from relay_env.support.storage import writing

Styles = dict[str, dict[str, Any]]  # The keywords of each agent's line.
COLUMN = 3.5  # A journal's column, in inches. A figure is one or two of these wide.
MAX_PANELS = 12  # More would not fit a page.
SHARE_AXIS, TIME_AXIS = "Share of the ceiling (%)", "Time per decision (ms)"
RATE_AXIS, REWARD_AXIS = "Spectral efficiency (bit/s/Hz)", "Mean reward of a block"
LEAST_SHORTFALL = 0.001  # In %. A logarithmic axis needs a floor, and this is just above the oracle's tolerance.
FLOOR_NOTE = f"A shortfall below {LEAST_SHORTFALL}% is drawn at that value."
_CHARACTERS_PER_INCH, _LINE_HEIGHT = 15.5, 0.16
_MARKERS = "os^Dv<>PXhp*d"
_LINES = ("-", "--", "-.", ":")
_COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#6a3d9a")
# A built-in agent's place here sets its look, so add only at the end. Agents that often meet are listed together.
_BUILT_INS = (
    *("oam", "oracle", "learned", "alternating", "greedy", "equal-power", "ordered", "best-relay", "eos", "random"),
    *("doam", "local", "hybrid", "paced", "lyapunov", "fixed-fraction", "constant", "dp", "reinforced", "wiener"),
    *("predictive", "max-rate", "deadline", "proportional-fair", "max-weight", "m-lwdf"),
)
_MUTED = (
    "#000000",
    "#332288",
    "#117733",
    "#44aa99",
    "#999933",
    "#6699cc",
    "#aa4499",
    "#997766",
    "#cc8899",
    "#999999",
    "#664411",
)
_BRIGHT = ("#e8000b", "#0050ff", "#ff7f00", "#00a818", "#d400d4")
_NAMED_MARKERS = "osD^vPXh<>p"  # Their number is prime, so that names give every pair of a marker and a colour.
_IN_FRONT = 4
_FILLINGS = ("full", "left", "top", "right")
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
def house_style(names: Iterable[str] = ()) -> Iterator[None]:
    """Draw and save within this. Fonts are found for the `names` that a user chose, or else there is a warning."""
    fonts, missing = _fonts_for("".join(names))
    if missing:
        warn(
            f"No installed font has the characters {missing[:20]}, so the plots show boxes in their place. Install a "
            "font for that script, such as one of the Noto fonts, or choose other names."
        )
    is_truetype = all(font.fname.lower().endswith((".ttf", ".ttc")) for font in fonts)  # Type 42 embeds only those.
    families = {"font.family": [*matplotlib.rcParams["font.family"], *(font.name for font in fonts)]}
    style = _STYLE | families | ({} if is_truetype else {"pdf.fonttype": 3})
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # It would come for each character of each plot.
        yield


@functools.lru_cache(maxsize=8)
def _fonts_for(text: str) -> tuple[list[font_manager.FontEntry], str]:
    """Give installed fonts for the characters that the usual font lacks, and the characters that none has."""

    def lacking(path: str, characters: str) -> str:
        font = font_manager.get_font(path)
        return "".join(each for each in dict.fromkeys(characters) if not font.get_char_index(ord(each)))

    fonts = []
    missing = lacking(font_manager.findfont(font_manager.FontProperties()), "".join(filter(str.isprintable, text)))
    for path in sorted(
        font_manager.findSystemFonts() if missing else (), key=lambda path: "regular" not in path.lower()
    ):
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # Matplotlib cannot read every font.
            if missing and (left := lacking(path, missing)) != missing:
                fonts.append(font_manager.ttfFontProperty(font_manager.get_font(path)))
                font_manager.fontManager.addfont(path)  # Its own list may be older than the font.
                missing = left
    return fonts, missing


def agent_styles(agents: Iterable[str], built_ins: Mapping[str, str]) -> Styles:
    """Give each agent a colour and a marker that depend on its name alone. A user's are bright, thick and filled.

    `built_ins` has the name of each built-in agent by its label. Where two agents happen to get the same marker, their
    dashes and fillings tell them apart.
    """
    styles: Styles = {}
    uses: Counter[tuple[bool, str]] = Counter()
    for agent in sorted(agents):
        is_users, name = agent not in built_ins, built_ins.get(agent, agent)
        if not is_users and name in _BUILT_INS:
            number = _BUILT_INS.index(name)
            styles[agent] = line_style(number) | {"color": _MUTED[number % len(_MUTED)], "linewidth": 0.9}
            continue
        number = zlib.crc32(name.encode(errors="replace"))
        colours = _BRIGHT if is_users else _MUTED[:-1]
        marker, colour = _NAMED_MARKERS[number % len(_NAMED_MARKERS)], colours[number % len(colours)]
        variant = (uses[is_users, marker] + (not is_users)) % len(_LINES)  # A built-in agent's is never the first.
        uses[is_users, marker] += 1
        weight = {"linewidth": 1.9, "zorder": _IN_FRONT} if is_users else {"linewidth": 0.9}
        lines = {"color": colour, "linestyle": _LINES[variant], **weight}
        styles[agent] = lines | {"marker": marker, "fillstyle": _FILLINGS[variant], "markersize": 5.5}
    return styles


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


def set_title(axes: Axes, title: str, width: int = 46) -> None:
    """Wrap a title, and cut a long one short."""
    axes.set_title(textwrap.fill(title, width, max_lines=3))


def share_errors(shares: Any, half_widths: Any) -> Any:
    """Give the lengths below and above, (2, n), of the error bars of shares in %. They stay within 0 and 100."""
    shares, half_widths = np.atleast_1d(shares, np.nan_to_num(half_widths))
    return np.minimum(half_widths, np.maximum([shares, 100 - shares], 0))


def add_agents(figure: Figure, styles: Styles, rows: pd.DataFrame, names: Mapping[str, str] = {}) -> None:
    """Add a legend of the agents in some rows of the table, the user's first. An agent with a marked row is marked."""
    labels = {
        row.agent: label(names.get(row.agent, short(row.agent)), row)
        for row in rows.sort_values("warning").itertuples()
    }
    agents = sorted(dict.fromkeys(rows["agent"]), key=lambda agent: styles[agent].get("zorder") != _IN_FRONT)
    add_legend(figure, [(Line2D([], [], **styles[agent]), labels[agent]) for agent in agents])


def explain_marks(figure: Figure, rows: pd.DataFrame, shows_share: bool = True, others: Sequence[str] = ()) -> None:
    """Say below the panels what the marks of these rows mean, after any `others` notes."""
    notes = [*others, MARK_NOTE] if (rows["warning"] != "").any() else [*others]
    if shows_share and (gap := rows["ceiling_gap"].max()) > NOTABLE_GAP:
        notes.append(f"{GAP_MARK} The oracle is up to {gap:.2%} below the ceiling, and the optimum lies between them.")
    add_notes(figure, notes)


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
