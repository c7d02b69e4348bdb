"""The plots of a benchmark, drawn from its raw scores."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter

from relay_env.evaluations.benchmark.columns import per_episode
from relay_env.evaluations.benchmark.manifest import built_ins_of, has_own_reward
from relay_env.evaluations.benchmark.results import Results, outage_rates
from relay_env.evaluations.reports import drawing
from relay_env.evaluations.reports.curves import sweep_figures, timed_names, times, with_traffic
from relay_env.evaluations.reports.episodes import episode_figures
from relay_env.evaluations.reports.labels import label, marked, name_in_words, with_gap
from relay_env.evaluations.reports.learning import learning_figure
from relay_env.evaluations.reports.sweeps import sweeps_of
from relay_env.evaluations.reports.tables import timed_rows
from relay_env.link.types import share_of

_LONGEST_ROW_LABEL = 24
_CAUSAL: dict[str, Any] = {"color": "#d55e00", "linestyle": "--", "linewidth": 1}
_ERROR_BARS = {"capsize": 2, "linewidth": 1}
_QUANTILE_MARKS: dict[str, dict[str, Any]] = {
    "median": {"marker": "o", "linestyle": "none", "color": "black", "markersize": 4},
    "middle 50%": {"color": "#8ab8d8", "linewidth": 7},
    "middle 90%": {"color": "0.3", "linewidth": 1},
}
_CURVE_POINTS = 200


def styles_of(results: Results) -> drawing.Styles:
    """Give the look of each agent of a benchmark, with the oracle, whose time is drawn even if it has no row."""
    agents = {*results.table["agent"], *timed_rows(results)["agent"]}
    only_timed = dict.fromkeys(agents - set(results.table["agent"]), "oracle")
    return drawing.agent_styles(agents, built_ins_of(results.settings) | only_timed)


def draw_all(results: Results) -> Iterator[tuple[str, str, Figure]]:
    """Give each plot's file name, caption and figure.

    Where a wrapper pays another reward, each label and caption says that the ceiling is not that reward's.
    """
    for name, caption, figure in _every_plot(results):
        if not has_own_reward(results.settings):
            yield name, caption, figure
            continue
        for text in figure.findobj(Text):
            text.set_text(_unwrapped(text.get_text()))
        yield name, _unwrapped(caption), figure


def _unwrapped(text: str) -> str:
    return re.sub(r"\b(the|their) (ceilings?)\b", r"\1 unwrapped \2", text)


def _every_plot(results: Results) -> Iterator[tuple[str, str, Figure]]:
    table = results.table
    if table.empty:
        return
    styles = styles_of(results)
    more = f" The first {drawing.MAX_PANELS} scenarios are shown." * (table["scenario"].nunique() > drawing.MAX_PANELS)
    for sweep in sweeps_of(results):
        yield from sweep_figures(results, sweep, styles)
    if has_own_reward(results.settings):
        caption = "What the wrapper paid, with 95% intervals."
        yield "reward", caption + more, _each_scenario(results, table, _rewards, styles)
    caption = "Share of the ceiling, with 95% intervals."
    yield "optimality", caption + more, _each_scenario(results, table, _shares, styles)
    if results.scores.empty:  # The other plots are of the agents that were played.
        return
    if "bits" in table:
        caption = "Share of the ceiling against signalling. The point of oam is that of feeding back the gains."
        yield "signalling", caption + more, _each_scenario(results, _with_bits(results), _against_bits, styles)
    table = table[~table["stored"]]
    if not (served := table[table["scenario"].isin(results.users["scenario"])]).empty:
        caption = (
            "The distribution of the data that a user loses, over all users and episodes. With full buffers it shows "
            "a user's rate."
        )
        yield "users", caption + more, _each_scenario(results, served, _users, styles)
    yield from learning_figure(results, styles)
    yield from episode_figures(results, styles)
    caption = "How far the blocks fall short of their ceilings. Further left is better."
    if _is_sequential(results.scores):
        caption += (
            " In a sequential task only a whole episode has a ceiling, so there the episodes take the blocks' place."
        )
    yield "distribution", caption + more, _each_scenario(results, table, _distribution, styles)
    target = "reward from the wrapper" if has_own_reward(results.settings) else "rate"
    caption = f"Outage probability: the share of the blocks that earn less than a given {target}. Lower is better."
    if table["dropped_share"].notna().any():
        caption += " Under traffic, only the blocks with data to send count, and sending all of it is no outage."
    yield "outage", caption + more, _each_scenario(results, table, _outage, styles)
    caption = "Quality against time per decision."
    yield "time", caption + more, _each_scenario(results, timed_rows(results), _against_time, styles)


def _with_bits(results: Results) -> pd.DataFrame:
    """Give the rows whose signalling is known: those of DOAM, and of the agents for which it is fixed."""
    fixed_bits, names = results.settings["fixed_bits"], built_ins_of(results.settings) | results.settings["agents"]
    table = results.table
    fixed = [fixed_bits.get(row.scenario, {}).get(names[row.agent], np.nan) for row in table.itertuples()]
    return table.assign(bits=np.where(table["bits"].isna(), fixed, table["bits"])).dropna(subset="bits")


def _is_sequential(scores: pd.DataFrame) -> bool:
    return bool(scores["episode_ceiling"].notna().any())


class _Panel(NamedTuple):
    """What one scenario's panel is drawn from."""

    table: pd.DataFrame
    scores: pd.DataFrame
    styles: drawing.Styles
    is_wrapped: bool
    users: dict[str, pd.DataFrame]  # by agent, as in `Results.user_episodes`
    has_traffic: bool


def _each_scenario(
    results: Results, table: pd.DataFrame, draw: Callable[[Axes, _Panel], None], styles: drawing.Styles
) -> Figure:
    groups = list(table.groupby("scenario", sort=False))[: drawing.MAX_PANELS]
    has_legend = draw in (_outage, _against_time, _against_bits, _users)
    shows_share = draw not in (_outage, _rewards, _users)
    n_lines = max(len(rows) for _, rows in groups)
    figure, axes = drawing.panels(len(groups), height=2.7 if has_legend else max(1.6, 0.21 * n_lines + 0.9))
    for each, (scenario, rows) in zip(axes, groups, strict=True):
        scores = results.scores[results.scores["scenario"] == scenario]
        users = {agent: own for (name, agent), own in results.user_episodes.items() if name == scenario}
        draw(
            each,
            _Panel(rows, scores, styles, has_own_reward(results.settings), users, scenario in with_traffic(results)),
        )
        is_marked = has_legend and (rows["warning"] != "").any()  # One legend serves all panels.
        drawing.set_title(each, marked(name_in_words(scenario), is_marked), width=46 if has_legend else 32)
        if shows_share:
            each.set_title(with_gap(each.get_title(), rows["ceiling_gap"].max()))
    shown = pd.concat(rows for _, rows in groups)
    if has_legend:
        drawing.add_agents(figure, styles, shown, timed_names(results) if draw is _against_time else {})
    causal = results.causal_table.set_index("scenario")["optimality"]
    if draw is _shares and shown["scenario"].isin(causal.index).any():
        for each, (scenario, _) in zip(axes, groups, strict=True):
            each.axvline(100 * causal.get(scenario, np.nan), **_CAUSAL)
        drawing.add_legend(figure, [(Line2D([], [], **_CAUSAL), "causal ceiling, on the mean")])
    notes = []
    if draw is _distribution:
        drawing.add_legend(figure, [(Line2D([], [], **style), meaning) for meaning, style in _QUANTILE_MARKS.items()])
        notes.append(drawing.FLOOR_NOTE)
    drawing.explain_marks(figure, shown, shows_share, others=notes)
    return figure


def _name_rows(axes: Axes, labels: Iterable[str]) -> None:
    """Label a panel that has a row for each agent. A long remark goes on a line of its own."""
    names = [each.replace(" (", "\n(") if len(each) > _LONGEST_ROW_LABEL else each for each in labels]
    axes.set_yticks(range(len(names)), names, linespacing=1.05, fontsize=7.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)


def _bars(axes: Axes, table: pd.DataFrame, values: pd.Series, errors: Any, texts: Iterable[str]) -> None:
    colours = np.where(table["stored"], "#d0d0d0", "#8ab8d8")
    axes.barh(range(len(table)), values, xerr=errors, color=colours, error_kw=_ERROR_BARS)
    _name_rows(axes, (label(drawing.short(row.agent, 22), row) for row in table.itertuples()))
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(range(len(table)), list(texts), fontsize=7.5)
    numbers.tick_params(length=0)


def _shares(axes: Axes, panel: _Panel) -> None:
    shares = 100 * panel.table["optimality"]
    errors = drawing.share_errors(shares, 100 * panel.table["optimality_ci"])
    _bars(axes, panel.table, shares, errors, shares.map("{:.2f}".format))
    axes.axvline(100, color="black", linewidth=0.8)
    axes.set(xlabel=drawing.SHARE_AXIS, xlim=(0, 104), xticks=range(0, 101, 25))


def _rewards(axes: Axes, panel: _Panel) -> None:
    table = panel.table
    _bars(axes, table, table["reward"], table["reward_ci"].fillna(0), table["reward"].map("{:#.4g}".format))
    axes.set_xlabel(drawing.REWARD_AXIS)


def _distribution(axes: Axes, panel: _Panel) -> None:
    scores = panel.scores
    shares = scores.set_index("agent")["optimality"]
    if _is_sequential(scores):
        episodes = pd.concat({agent: per_episode(blocks) for agent, blocks in scores.groupby("agent", sort=False)})
        shares = share_of(episodes["earned"], episodes["ceiling"])
    shortfall = (100 - 100 * shares).clip(lower=drawing.LEAST_SHORTFALL)
    quantiles = shortfall.groupby(level=0, sort=False).quantile([0.05, 0.25, 0.5, 0.75, 0.95]).unstack()
    quantiles = quantiles.sort_values([0.5, 0.95], kind="stable")
    places = np.arange(len(quantiles))
    median, half, most = _QUANTILE_MARKS.values()
    axes.hlines(places, quantiles[0.05], quantiles[0.95], **most)
    axes.hlines(places, quantiles[0.25], quantiles[0.75], **half)
    axes.plot(quantiles[0.5], places, **median)
    rows = {row.agent: row for row in panel.table.itertuples()}
    _name_rows(axes, (label(drawing.short(agent, 22), rows[agent]) for agent in quantiles.index))
    axes.set(xscale="log", xlim=(min(0.7 * quantiles[0.05].min(), 3), 130))
    axes.set_xlabel("An episode's shortfall (%)" if _is_sequential(scores) else "A block's shortfall (%)")
    drawing.plain_log_axis(axes.xaxis)
    axes.tick_params(axis="x", labelsize=7)


def _outage(axes: Axes, panel: _Panel) -> None:
    for agent, blocks in panel.scores.groupby("agent", sort=False):
        rates = np.sort(outage_rates(blocks, panel.is_wrapped).dropna())
        if n_finite := np.isfinite(rates).sum():
            counts = np.unique(np.geomspace(1, n_finite, _CURVE_POINTS).round().astype(int))
            axes.plot(rates[counts - 1], counts / rates.size, markevery=0.15, **panel.styles[agent])
    if not axes.lines:
        axes.set_ylim(0.09, 1.2)
        axes.text(0.5, 0.5, "No block left data unsent.", transform=axes.transAxes, ha="center")
    target = "Target reward of a block" if panel.is_wrapped else "Target rate (bit/s/Hz)"
    axes.set(yscale="log", xlabel=target, ylabel="Outage probability")
    axes.set_ylim(min(axes.get_ylim()[0], 0.09), 1.2)
    drawing.plain_log_axis(axes.yaxis)


def _users(axes: Axes, panel: _Panel) -> None:
    for agent, own in panel.users.items():
        values = np.sort((100 * own["dropped"] / own["arrived"] if panel.has_traffic else own["delivered"]).dropna())
        counts = np.unique(np.linspace(1, len(values), min(len(values), _CURVE_POINTS)).round().astype(int))
        axes.plot(
            values[counts - 1], counts / len(values), drawstyle="steps-post", markevery=0.2, **panel.styles[agent]
        )
    quantity = (
        "A user's dropped data in an episode (%)" if panel.has_traffic else "A user's rate in an episode (bit/s/Hz)"
    )
    axes.set(xlabel=quantity, ylabel="Cumulative distribution", ylim=(0, 1.03))


def _against_time(axes: Axes, panel: _Panel) -> None:
    means, errors = times(panel.table)
    _points(axes, panel.table, panel.styles, means, errors)
    axes.set(xlabel=drawing.TIME_AXIS, xlim=(means.min() / 3.2, means.max() * 3.2))
    drawing.plain_log_axis(axes.xaxis)


def _against_bits(axes: Axes, panel: _Panel) -> None:
    table = panel.table
    _points(axes, table, panel.styles, table["bits"], None)
    axes.set(xlabel="Signalling for one block (bits)", xlim=(table["bits"].min() / 2, table["bits"].max() * 2))
    drawing.plain_log_axis(axes.xaxis)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _points(axes: Axes, table: pd.DataFrame, styles: drawing.Styles, costs: pd.Series, errors: Any) -> None:
    """Draw each row's share of the ceiling against its cost."""
    for place, row in enumerate(table.itertuples()):
        share = 100 * row.optimality
        bars = drawing.share_errors(share, 100 * row.optimality_ci), None if errors is None else errors[:, [place]]
        style: dict[str, Any] = styles[row.agent] | {"linestyle": "none", "elinewidth": 0.7}
        axes.errorbar(costs.iloc[place], share, *bars, **style)
    axes.set(xscale="log", ylabel=drawing.SHARE_AXIS)
