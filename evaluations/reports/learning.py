"""The learning curves of a benchmark's runs, together, with a panel for each scenario that they were trained on."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from relay_env.evaluations.benchmark.manifest import Curve
from relay_env.evaluations.benchmark.results import Results
from relay_env.evaluations.reports import drawing
from relay_env.evaluations.reports.labels import label, name_in_words
from relay_env.intervals import mean_interval

_CAPTION = (
    "Learning curves, on each run's held-out episodes, which are not the table's. A line is the mean of a row's runs, "
    "and its band the 95% interval over those runs. The grey lines are baselines on the same episodes."
)
_BANDS = "A band is the 95% interval over the runs."
_OTHER_EPISODES = "These runs held out different episodes, so compare them by the table."
_BASELINE_DASHES = ("--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))


def learning_figure(results: Results, styles: drawing.Styles) -> Iterator[tuple[str, str, Figure]]:
    """Give the figure's file name, its caption and itself, if any agent is a run."""
    rows = {row.agent: row._replace(warning="", scenario="") for row in results.table.itertuples()}
    by_scenario: dict[str, dict[str, list[Curve]]] = {}
    for agent, curves in results.settings["curves"].items():
        for curve in curves if agent in styles else ():
            by_scenario.setdefault(curve["scenario"], {}).setdefault(agent, []).append(curve)
    shown = list(by_scenario.items())[: drawing.MAX_PANELS]
    if not shown:
        return
    figure, axes = drawing.panels(len(shown))
    entries: dict[str, Artist] = {}
    baselines: dict[str, Artist] = {}
    notes = set()
    for each, (scenario, agents) in zip(axes, shown, strict=True):
        for agent, curves in agents.items():
            entries[label(drawing.short(agent), rows[agent])] = _draw_runs(each, curves, styles[agent])
            if len(curves) > 1:
                notes.add(_BANDS)
        everyone = [curve for curves in agents.values() for curve in curves]
        most = max(curve["episodes"] for curve in everyone)
        if any(curve["episodes"] != most for curve in everyone):
            notes.add(_OTHER_EPISODES)
        for name, share in _baselines([curve for curve in everyone if curve["episodes"] == most]).items():
            dashes = _BASELINE_DASHES[[*baselines, name].index(name) % len(_BASELINE_DASHES)]
            baselines[name] = each.axhline(100 * share, color="0.4", linestyle=dashes, linewidth=1)
        drawing.set_title(each, f"Trained on: {name_in_words(scenario)}")
        each.set(xlabel="Training steps", ylabel=drawing.SHARE_AXIS)
        each.xaxis.set_major_formatter(EngFormatter(sep=""))
    drawing.add_legend(figure, [(mark, name) for name, mark in (entries | baselines).items()])
    drawing.add_notes(figure, sorted(notes))
    yield "learning", _CAPTION, figure


def _draw_runs(axes: Axes, curves: Sequence[Curve], style: dict[str, object]) -> Line2D:
    """Draw the mean and its band, as far as every run got."""
    steps = np.array(min(curves, key=lambda curve: curve["steps"][-1])["steps"])
    shares = 100 * np.array([np.interp(steps, curve["steps"], curve["shares"]) for curve in curves])
    mean, half_width = np.transpose([mean_interval(runs) for runs in shares.T])
    if len(curves) > 1:
        low, high = (mean - half_width).clip(0), (mean + half_width).clip(max=100)
        axes.fill_between(steps, low, high, color=style["color"], alpha=0.18, linewidth=0)
    (line,) = axes.plot(steps, mean, **style | {"linestyle": "-", "markersize": 4.5}, markevery=max(len(steps) // 6, 1))  # type: ignore[arg-type]
    return line


def _baselines(curves: Sequence[Curve]) -> dict[str, float]:
    """Give each baseline's share. What `oam` earns depends on the controls that it played with, so they are named."""
    return {
        f"oam (controls={curve['controls']})" if name == "oam" and curve["controls"] != "all" else name: share
        for curve in curves
        for name, share in curve["baselines"].items()
    }
