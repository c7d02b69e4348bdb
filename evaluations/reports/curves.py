"""Curves over a swept option: the score, the shortfall from the ceiling, and the time for a decision."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relay_env.evaluations.benchmark.columns import has_queues
from relay_env.evaluations.benchmark.manifest import has_own_reward, objective_of
from relay_env.evaluations.benchmark.results import Results
from relay_env.evaluations.reports import drawing
from relay_env.evaluations.reports.labels import MARK, with_gap
from relay_env.evaluations.reports.sweeps import Sweep
from relay_env.evaluations.reports.tables import timed_rows
from relay_env.objectives import UTILITY, EnergyEfficiency

_LEAST_TICK_DISTANCE = 0.1  # As a share of the axis.
_MOST_TICKS = 9
_SHORTEST_BAR = 0.1  # A logarithmic axis cannot reach zero, so a time's error bar ends at this share of its mean.


class _Measure(NamedTuple):
    """What one panel shows."""

    quantity: str
    points: Callable[[pd.DataFrame], tuple[Any, Any]]  # From one agent's rows: their heights, and their error bars.
    is_logarithmic: bool = False
    is_of_the_ceiling: bool = False


def _mean(column: str) -> Callable[[pd.DataFrame], tuple[Any, Any]]:
    return lambda rows: (rows[column], rows[f"{column}_ci"].fillna(0))


def _drops(rows: pd.DataFrame) -> tuple[Any, Any]:
    shares = 100 * rows["dropped_share"]
    return shares, drawing.share_errors(shares.fillna(0), 100 * rows["dropped_share_ci"])


def _shares(rows: pd.DataFrame) -> tuple[Any, Any]:
    shares = 100 * rows["optimality"]
    return shares, drawing.share_errors(shares, 100 * rows["optimality_ci"])


def _shortfalls(rows: pd.DataFrame) -> tuple[Any, Any]:
    shares, (below, above) = _shares(rows)
    low, middle, high = np.maximum([100 - shares - above, 100 - shares, 100 - shares + below], drawing.LEAST_SHORTFALL)
    return middle, [middle - low, high - middle]


def times(rows: pd.DataFrame) -> tuple[Any, Any]:
    """Give the rows' times in milliseconds, and the error bars that a logarithmic axis can show."""
    means = 1000 * rows["seconds_per_decision"].clip(lower=1e-8)
    half_widths = 1000 * rows["seconds_per_decision_ci"].fillna(0)
    return means, np.array([np.minimum(half_widths, (1 - _SHORTEST_BAR) * means), half_widths])


def with_traffic(results: Results) -> list[str]:
    """Name the scenarios that have queues."""
    with_users = set(results.table["scenario"][results.table["fairness"].notna()])
    return [
        each["name"]
        for each in results.settings["scenarios"]
        if each["name"] in with_users and has_queues(each["options"])
    ]


def timed_names(results: Results) -> dict[str, str]:
    """Give the labels that differ beside a time, since a reader could take `oam` for the plain algorithm."""
    return {label: f"{label}, compiled" for label, name in results.settings["agents"].items() if name == "oam"}


_SHARE = _Measure(drawing.SHARE_AXIS, _shares, is_of_the_ceiling=True)
_SHORTFALL = _Measure("Shortfall from the ceiling (%)", _shortfalls, is_logarithmic=True, is_of_the_ceiling=True)
_TIME = _Measure(drawing.TIME_AXIS, times, is_logarithmic=True)


def sweep_figures(results: Results, sweep: Sweep, styles: drawing.Styles) -> Iterator[tuple[str, str, Figure]]:
    """Give the file name, the caption and the figure of each plot over one option."""
    table, over = results.table, f"against the option {sweep.option}, with 95% intervals."
    paid = _Measure(drawing.RATE_AXIS, _mean("spectral_efficiency"))
    objectives = {objective_of(results.settings, name) for name in table["scenario"]}
    if len(objectives) == 1:  # Unlike objectives have only the spectral efficiency in common.
        (objective,) = objectives
        paid = _Measure(f"{objective.quantity} ({objective.unit})", _mean(objective.key))
    if has_own_reward(results.settings):
        paid = _Measure(drawing.REWARD_AXIS, _mean("reward"))
    figure = _draw(sweep, table, (paid, _SHARE), styles)
    drawing.add_agents(figure, styles, table)
    drawing.explain_marks(figure, table)
    yield f"sweep-{sweep.option}", f"The score {over}", figure

    figure = _draw(sweep, table, (_SHORTFALL,), styles)
    drawing.add_agents(figure, styles, table)
    has_floor = (100 - 100 * table["optimality"] < drawing.LEAST_SHORTFALL).any()
    drawing.explain_marks(figure, table, others=[drawing.FLOOR_NOTE] if has_floor else [])
    yield f"gap-{sweep.option}", f"The shortfall from the ceiling {over} Lower is better.", figure

    if sweep.option == "circuit_power":
        caption = "Energy efficiency against spectral efficiency, as the circuits take more power."
        yield "trade-off", caption, _trade_off(sweep, table, styles)

    served = table[table["scenario"].isin(with_traffic(results))]
    if not served.empty:
        measures = _Measure("Data dropped (%)", _drops), _Measure("Mean wait (blocks)", _mean("mean_delay"))
        figure = _draw(sweep, served, measures, styles)
        drawing.add_agents(figure, styles, served)
        drawing.explain_marks(figure, served, shows_share=False)
        yield f"service-{sweep.option}", f"The data that was dropped, and the wait of the rest, {over}", figure

    timed = timed_rows(results)
    figure = _draw(sweep, timed, (_TIME,), styles)
    drawing.add_agents(figure, styles, timed, timed_names(results))
    drawing.explain_marks(figure, timed, shows_share=False)
    yield f"time-{sweep.option}", f"The time for a decision {over}", figure


def _draw(sweep: Sweep, table: pd.DataFrame, measures: tuple[_Measure, ...], styles: drawing.Styles) -> Figure:
    """Draw a panel for each measure, and for each combination of the other swept options."""
    groups = sweep.groups(table)[: drawing.MAX_PANELS // len(measures)]
    figure, panels = drawing.panels(len(groups) * len(measures), height=2.5)
    cases = ((title, rows, measure) for title, rows in groups for measure in measures)
    for axes, (title, rows, measure) in zip(panels, cases, strict=True):
        for agent, curve in rows.sort_values("x").groupby("agent"):
            heights, errors = measure.points(curve)
            axes.errorbar(curve["x"], heights, errors, capsize=1.5, elinewidth=0.7, **styles[agent])
            for point in np.column_stack((curve["x"], heights))[curve["warning"] != ""]:
                axes.annotate(MARK, point, xytext=(4, 3), textcoords="offset points", color=styles[agent]["color"])
        axes.set(xlabel=sweep.quantity, ylabel=measure.quantity)
        if measure.is_logarithmic:
            axes.set_yscale("log")
            drawing.plain_log_axis(axes.yaxis)
        _tick(axes, sweep, wants_log=measure.is_logarithmic and sweep.option == "n_subchannels")
        drawing.set_title(axes, title)
        if measure.is_of_the_ceiling:
            axes.set_title(with_gap(axes.get_title(), rows["ceiling_gap"].max()))
    return figure


def _trade_off(sweep: Sweep, table: pd.DataFrame, styles: drawing.Styles) -> Figure:
    """Draw each agent's efficiency against its spectral efficiency. The best agent's points name the swept values."""
    groups = sweep.groups(table)[: drawing.MAX_PANELS]
    figure, panels = drawing.panels(len(groups), height=2.7)
    for axes, (title, rows) in zip(panels, groups, strict=True):
        for agent, curve in rows.sort_values("x").groupby("agent"):
            errors = curve[f"{UTILITY}_ci"].fillna(0), curve["spectral_efficiency_ci"].fillna(0)
            axes.errorbar(curve["spectral_efficiency"], curve[UTILITY], *errors, elinewidth=0.7, **styles[agent])
        for row in rows[rows["agent"] == rows["agent"].iloc[0]].itertuples():
            point = row.spectral_efficiency, row.utility
            axes.annotate(sweep.ticks[row.x], point, xytext=(4, 4), textcoords="offset points", fontsize=7)
        axes.set(xlabel=drawing.RATE_AXIS, ylabel=f"{EnergyEfficiency.quantity} ({EnergyEfficiency.unit})")
        axes.margins(0.1)
        drawing.set_title(axes, title)
    drawing.add_agents(figure, styles, table)
    drawing.explain_marks(
        figure, table, shows_share=False, others=["The numbers are the circuits' power, as a share of P."]
    )
    return figure


def _tick(axes: Axes, sweep: Sweep, wants_log: bool) -> None:
    """Label each swept value. The axis is logarithmic if that is wanted, or if only that keeps the labels apart."""

    def are_apart(places: Any) -> bool:
        return len(places) <= _MOST_TICKS and bool((np.diff(places) >= _LEAST_TICK_DISTANCE * np.ptp(places)).all())

    places = np.array(list(sweep.ticks))
    is_log = sweep.is_numeric and places[0] > 0 and (wants_log or (not are_apart(places) and are_apart(np.log(places))))
    if is_log:
        axes.set(xscale="log", xlabel=f"{sweep.quantity}, log scale")
        drawing.plain_log_axis(axes.xaxis)
    if not sweep.is_numeric or are_apart(np.log(places) if is_log else places):
        axes.set_xticks(places, [drawing.short(text) for text in sweep.ticks.values()])
        axes.xaxis.minorticks_off()
