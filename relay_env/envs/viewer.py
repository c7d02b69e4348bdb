"""Pictures of a block and of the episode so far, for one destination and for several users."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from relay_env.link.types import Allocation, Channel, Floats
from relay_env.link.user_types import UserAllocation, UserChannel
from relay_env.objectives import Objective

SIZE = (9.6, 6.4)
_MOST_MARKED, _MOST_IN_LEGEND = 64, 10  # More subchannels would blur into a band, and more relays repeat the colours.
_MOST_LABELLED = 32
_SWITCHED_OFF = 1e-3  # A pair with less than this share of the strongest one's power is drawn as off.
_HEADROOM = 1.35  # The legend goes above the curves.
_MARGINS: dict[str, Any] = {"left": 0.075, "right": 0.98, "top": 0.93, "bottom": 0.085, "hspace": 0.5, "wspace": 0.22}


def draw_block(
    figure: Figure, channel: Channel, allocation: Allocation | None, n_panels: int = 0, is_lost: Any = False
) -> list[Axes]:
    """Draw one block on an empty figure, and return `n_panels` empty panels below the powers: none, one or two.

    `is_lost` (N,) marks the pairs that missed the threshold of their scheme.
    """
    grid = figure.add_gridspec(6, 2, width_ratios=(3, 2), **_MARGINS)
    height = 6 // (1 + n_panels)
    powers, *panels = (figure.add_subplot(grid[row : row + height, 1]) for row in range(0, 6, height))
    n = np.arange(channel.n_subchannels)
    colours = colormaps["tab10"](np.arange(channel.n_relays) % _MOST_IN_LEGEND)
    marker = "." if n.size <= _MOST_MARKED else ""
    first, links, second = (figure.add_subplot(grid[row : row + 2, 0]) for row in (0, 2, 4))
    for axes, gains, name in ((first, channel.first_hop, "First"), (second, channel.second_hop, "Second")):
        gains_db = 10 * np.log10(np.where(gains > 0, gains, np.nan))
        for k in range(channel.n_relays):
            axes.plot(n, gains_db[k], color=colours[k], marker=marker, label=f"relay {k}")
        axes.set(ylabel=f"{name} hop gain (dB)", xlim=(-0.5, n.size - 0.5))
    if channel.n_relays <= _MOST_IN_LEGEND:
        first.legend(ncols=5, loc="lower left", bbox_to_anchor=(0, 0.98), frameon=False, fontsize="small")
    first.set_xticks([])
    links.set(xlim=first.get_xlim(), ylim=(0, 1), xticks=[], yticks=[], ylabel="Pairing\n(dotted: no power)")
    second.set_xlabel("Subchannel")
    powers.set(ylabel="Power", xlim=first.get_xlim(), title="Power of each pair, by first-hop subchannel")
    powers.title.set_fontsize("medium")
    if allocation is not None:
        x, y = allocation.source_power, allocation.relay_power
        tint = colours[allocation.relay]
        lines = [np.array([(start, 1), (end, 0)]) for start, end in zip(n, allocation.pairing, strict=True)]
        styles = ["-" if power > _SWITCHED_OFF * (x + y).max() else ":" for power in x + y]
        links.add_collection(LineCollection(lines, colors=tint, linestyles=styles))
        powers.bar(n, x, color="0.6", label="source")
        powers.bar(n, y, bottom=x, color=tint)
        powers.set_ylim(0, 1.2 * (x + y).max() or 1)
        _label_schemes(powers, allocation, is_lost)
        powers.legend(loc="upper right", ncols=3, frameon=False, fontsize="small")
    for each in (second, powers, *panels):
        each.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    return panels


def _label_schemes(axes: Axes, allocation: Allocation, is_lost: Any) -> None:
    """Write each pair's scheme above its power, and cross out the pairs that were lost."""
    if allocation.mcs is None:
        return
    tops = allocation.source_power + allocation.relay_power
    axes.set_ylim(0, _HEADROOM * tops.max() or 1)
    if tops.size <= _MOST_LABELLED:
        axes.set_ylabel("Power, with each pair's MCS")
        for n in np.flatnonzero(allocation.mcs):
            axes.text(float(n), tops[n], str(allocation.mcs[n]), ha="center", va="bottom", fontsize="x-small")
    if (lost := np.flatnonzero(is_lost)).size:
        axes.plot(lost, tops[lost] / 2, "kx", label="lost")


def _draw_rates(axes: Axes, earned: Floats, ceiling: Floats) -> None:
    if np.isfinite(ceiling).any():
        axes.plot(ceiling, "k_--", linewidth=0.8, markersize=9, zorder=3, label="ceiling")
    axes.plot(earned, ".-", color="tab:green", label="earned")
    axes.set_xlabel("Block")
    axes.set_ylim(0, _HEADROOM * np.nanmax([0, *earned, *ceiling]) or 1)


def _draw_return(axes: Axes, earned: Floats, episode_ceiling: float | None) -> None:
    so_far = np.cumsum([0, *earned])
    label = "so far"
    if episode_ceiling:
        axes.axhline(episode_ceiling, color="black", linestyle="--", linewidth=0.8, label="episode's bound")
        label += f": {so_far[-1] / episode_ceiling:.0%}"
    axes.plot(so_far, color="tab:green", marker="o", markersize=3, markevery=[-1], label=label)
    axes.set(ylim=(0, _HEADROOM * (episode_ceiling or so_far[-1]) or 1))


def _draw_levels(axes: Axes, levels: Mapping[str, Floats]) -> None:
    """Draw each battery over the blocks, a relay's in that relay's colour."""
    colours = itertools.cycle(colormaps["tab10"](range(_MOST_IN_LEGEND)))
    for owner, level in levels.items():
        colour = next(colours) if owner.startswith("relay") else "0.4"
        axes.plot(100 * level, color=colour, marker="o", markersize=3, markevery=[-1], label=owner)
    axes.set(xlabel="Block", ylabel="Battery (% full)", ylim=(-5, 105))
    if "source" in levels:  # The relays' colours are in the first panel's legend.
        axes.legend(handles=axes.lines[:1], loc="lower left", frameon=False, fontsize="small")


class Progress(NamedTuple):
    """The episode so far."""

    played: Sequence[tuple[float, float]]  # what each block paid, and its ceiling
    episode_ceiling: float | None
    is_sequential: bool  # If so, only the return has a bound worth drawing.
    objective: Objective


def draw_progress(axes: Axes, progress: Progress) -> None:
    """Draw each block's reward and ceiling so far, or else the return."""
    earned, ceiling = np.reshape(progress.played, (-1, 2)).T
    if progress.is_sequential:
        _draw_return(axes, earned, progress.episode_ceiling)
    else:
        _draw_rates(axes, earned, ceiling)
    quantity = "Return" if progress.is_sequential else progress.objective.quantity
    axes.set_ylabel(f"{quantity} ({progress.objective.unit})")
    axes.legend(loc="upper right", ncols=2, frameon=False, fontsize="small")


def draw_episode_so_far(
    figure: Figure,
    channel: Channel,
    allocation: Allocation | None,
    is_lost: Any,
    levels: Mapping[str, Floats],
    progress: Progress,
) -> None:
    """Draw a block, the progress, and any batteries' levels, by owner."""
    so_far, *batteries = draw_block(figure, channel, allocation, 2 if levels else 1, is_lost)
    draw_progress(so_far, progress)
    if batteries:
        _draw_levels(batteries[0], levels)


class Viewer:
    """Draws frames, to an array or to a window."""

    def __init__(self, window: bool, fps: float) -> None:
        self._window = window
        self._period = 1 / fps
        self._shown = 0.0  # When the last frame was.
        if window:
            from matplotlib import pyplot

            with pyplot.ion():
                self._figure = pyplot.figure(figsize=SIZE)
        else:
            self._figure = FigureCanvasAgg(Figure(figsize=SIZE, dpi=100)).figure

    def show(self, draw: Callable[..., None], *arguments: Any) -> Any:
        """Have `draw` fill an empty figure from the `arguments`, and show it or give its pixels."""
        self._figure.clear()
        draw(self._figure, *arguments)
        canvas: Any = self._figure.canvas
        canvas.draw()
        if not self._window:
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        canvas.flush_events()
        time.sleep(max(self._shown + self._period - time.monotonic(), 0.0))
        self._shown = time.monotonic()
        return None

    def close(self) -> None:
        """Close the window."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def draw_users(
    figure: Figure,
    channel: UserChannel,
    allocation: UserAllocation | None,
    is_lost: Any,
    backlog: Floats,
    progress: Progress,
) -> None:
    """Draw a block with several users, their queues and the progress, on an empty figure."""
    (gains, queues), (powers, so_far) = figure.subplots(
        2, 2, width_ratios=(3, 2), gridspec_kw=_MARGINS | {"hspace": 0.3}
    )
    n, colours = np.arange(channel.n_subchannels), colormaps["tab10"](np.arange(channel.n_users) % _MOST_IN_LEGEND)
    for user, gain in enumerate(channel.second_hop.max(axis=1)):
        gains.plot(n, 10 * np.log10(np.where(gain > 0, gain, np.nan)), color=colours[user], label=f"user {user}")
    gains.set(xlabel="Second-hop subchannel", ylabel="Gain from the best relay (dB)", xlim=(-0.5, n.size - 0.5))
    if channel.n_users <= _MOST_IN_LEGEND:
        gains.legend(ncols=5, loc="lower left", bbox_to_anchor=(0, 0.98), frameon=False, fontsize="x-small")
    powers.set(xlabel="First-hop subchannel, in the colour of its user", ylabel="Power", xlim=gains.get_xlim())
    if allocation is not None:
        x, y, tint = allocation.source_power, allocation.relay_power, colours[allocation.user]
        powers.bar(n, x, color=tint)
        powers.bar(n, y, bottom=x, color=tint, alpha=0.45)
        _label_schemes(powers, allocation, is_lost)
        if np.any(is_lost):
            powers.legend(loc="upper right", frameon=False, fontsize="small")
        powers.set_title("Solid: the source's power. Pale: the relay's.", fontsize="small")
    _draw_queues(queues, backlog)
    draw_progress(so_far, progress)
    so_far.set_xlabel("Block")
    for axes in (gains, queues, powers, so_far):
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


def _draw_queues(axes: Axes, backlog: Floats) -> None:
    n_users, deadline = backlog.shape
    axes.set(xlabel="User", ylabel="Backlog (bit/s/Hz)", xlim=(-0.6, n_users - 0.4))
    axes.set_title("Darker data is dropped sooner" if deadline else "Full buffers", fontsize="small")
    for shade, amounts, tops in zip(np.linspace(0.1, 0.8, deadline), backlog.T, backlog.cumsum(axis=1).T, strict=True):
        axes.bar(range(n_users), amounts, bottom=tops - amounts, color=str(shade))
    axes.set_ylim(0, 1.1 * backlog.sum(axis=1).max() or 1)
