"""The plots of a benchmark, drawn from its raw scores."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from relay_env.evaluations.benchmark.columns import per_episode
from relay_env.evaluations.benchmark.manifest import has_own_reward
from relay_env.evaluations.benchmark.results import Results, outage_rates
from relay_env.evaluations.reports import drawing
from relay_env.evaluations.reports.episodes import episode_figures
from relay_env.evaluations.reports.labels import GAP_MARK, MARK, MARK_NOTE, label, marked, with_gap
from relay_env.evaluations.reports.learning import learning_figure
from relay_env.link.types import share_of
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.option_text import format_value

_LEAST_SHORTFALL = 0.001  # In %. A logarithmic axis needs a floor, and this is just above the oracle's tolerance.
_RATE_AXIS, _REWARD_AXIS = "Spectral efficiency (bit/s/Hz)", "Mean reward of a block"
_LONGEST_ROW_LABEL = 24
_LEAST_TICK_DISTANCE = 0.1  # As a share of the axis.
_CAUSAL: dict[str, Any] = {"color": "#d55e00", "linestyle": "--", "linewidth": 1}
_ERROR_BARS = {"capsize": 2, "linewidth": 1}
_QUANTILE_MARKS: dict[str, dict[str, Any]] = {
    "median": {"marker": "o", "linestyle": "none", "color": "black", "markersize": 4},
    "middle 50%": {"color": "#8ab8d8", "linewidth": 7},
    "middle 90%": {"color": "0.3", "linewidth": 1},
}
_CURVE_POINTS = 200
_AXIS_NAMES = {
    "n_users": "Users, U",
    "load": "Offered load (bit/s/Hz)",
    "deadline": "Deadline (blocks)",
    "n_relays": "Relays, K",
    "n_subchannels": "Subchannels, N",
    "snr_db": "SNR (dB)",
    "model": "Rate model",
    "n_blocks": "Episode length (blocks)",
    "power_limits": "Power limits",
    "battery": "Battery capacity (blocks of supply)",
    "harvest_rate": "Harvest rate (× the nominal supply)",
    "battery_start": "First battery level (share of the capacity)",
    "harvest_duty": "Share of blocks with a harvest",
    "harvest_dwell": "Mean burst length (blocks)",
    "relay_centre": "Relay position (link lengths)",
    "relay_radius": "Radius of the relays' disc (link lengths)",
    "path_loss_exponent": "Path loss exponent",
    "shadowing_db": "Shadowing (dB)",
    "profile": "Power delay profile",
    "n_taps": "Taps",
    "tap_decay": "Decay from tap to tap (ln of the power ratio)",
    "tap_spacing_ns": "Tap spacing (ns)",
    "delay_spread_ns": "RMS delay spread (ns)",
    "subchannel_spacing_hz": "Subchannel spacing (Hz)",
    "doppler": "Doppler (cycles a block)",
    "delay": "CSI delay (blocks)",
    "history": "CSI history (blocks)",
    "estimation_error_db": "Estimation error (dB)",
    "report_bits": "CSI resolution (bits a gain)",
    "report_range_db": "CSI range (dB)",
    "trace_start": "First block of the trace",
}


def draw_all(results: Results) -> Iterator[tuple[str, str, Figure]]:
    """Give each plot's file name, caption and figure."""
    table = results.table
    if table.empty:
        return
    styles = {agent: drawing.line_style(index) for index, agent in enumerate(dict.fromkeys(results.scores["agent"]))}
    more = f" The first {drawing.MAX_PANELS} scenarios are shown." * (table["scenario"].nunique() > drawing.MAX_PANELS)
    for option in results.settings["scenarios"][0]["swept"]:
        yield f"sweep-{option}", f"Over {option}, with 95% intervals.", _curves(results, option, styles)
    if has_own_reward(results.settings):
        caption = "What the wrapper paid, with 95% intervals."
        yield "reward", caption + more, _each_scenario(results, table, _rewards, styles)
    caption = "Share of the ceiling, with 95% intervals."
    yield "optimality", caption + more, _each_scenario(results, table, _shares, styles)
    if results.scores.empty:  # The other plots are of the agents that were played.
        return
    table = table[~table["stored"]]
    yield from learning_figure(results, styles)
    yield from episode_figures(results, styles)
    caption = (
        "How far the blocks fall short of their ceilings. "
        f"Further left is better, and less than {_LEAST_SHORTFALL}% is drawn there."
    )
    if _is_sequential(results.scores):
        caption += " With batteries only a whole episode has a ceiling, so there the episodes take the blocks' place."
    yield "distribution", caption + more, _each_scenario(results, table, _distribution, styles)
    target = "reward from the wrapper" if has_own_reward(results.settings) else "rate"
    caption = f"Outage probability: the share of the blocks that earn less than a given {target}. Lower is better."
    if table["dropped_share"].notna().any():
        caption += " Under traffic, only the blocks with data to send count, and sending all of it is no outage."
    yield "outage", caption + more, _each_scenario(results, table, _outage, styles)
    yield "time", "Quality against time per decision." + more, _each_scenario(results, table, _against_time, styles)


def _is_sequential(scores: pd.DataFrame) -> bool:
    return bool(scores["episode_ceiling"].notna().any())


def _legend(figure: Figure, styles: drawing.Styles, labels: Mapping[str, str]) -> None:
    drawing.add_legend(
        figure, [(Line2D([], [], **style), labels[agent]) for agent, style in styles.items() if agent in labels]
    )


def _labels(table: pd.DataFrame) -> dict[str, str]:
    """Label each agent as its rows are, and with the mark if any of them has one."""
    return {row.agent: label(drawing.short(row.agent), row) for row in table.sort_values("warning").itertuples()}


def _explain_marks(figure: Figure, table: pd.DataFrame, shows_share: bool = True) -> None:
    notes = [MARK_NOTE] if (table["warning"] != "").any() else []
    if shows_share and (gap := table["ceiling_gap"].max()) > NOTABLE_GAP:
        notes.append(f"{GAP_MARK} The oracle is up to {gap:.2%} below the ceiling, and the optimum lies between them.")
    drawing.add_notes(figure, notes)


class _Panel(NamedTuple):
    """What one scenario's panel is drawn from."""

    table: pd.DataFrame
    scores: pd.DataFrame
    styles: drawing.Styles
    is_wrapped: bool


def _each_scenario(
    results: Results, table: pd.DataFrame, draw: Callable[[Axes, _Panel], None], styles: drawing.Styles
) -> Figure:
    groups = list(table.groupby("scenario", sort=False))[: drawing.MAX_PANELS]
    has_legend, shows_share = draw in (_outage, _against_time), draw in (_shares, _distribution, _against_time)
    n_lines = max(len(rows) for _, rows in groups)
    figure, axes = drawing.panels(len(groups), height=2.7 if has_legend else max(1.6, 0.21 * n_lines + 0.9))
    for each, (scenario, rows) in zip(axes, groups, strict=True):
        scores = results.scores[results.scores["scenario"] == scenario]
        draw(each, _Panel(rows, scores, styles, has_own_reward(results.settings)))
        is_marked = has_legend and (rows["warning"] != "").any()  # One legend serves all panels.
        drawing.set_title(each, marked(scenario, is_marked), width=42 if has_legend else 32)
        if shows_share:
            each.set_title(with_gap(each.get_title(), rows["ceiling_gap"].max()))
    shown = pd.concat(rows for _, rows in groups)
    if has_legend:
        _legend(figure, styles, _labels(shown))
    causal = results.causal_table.set_index("scenario")["optimality"]
    if draw is _shares and shown["scenario"].isin(causal.index).any():
        for each, (scenario, _) in zip(axes, groups, strict=True):
            each.axvline(100 * causal.get(scenario, np.nan), **_CAUSAL)
        drawing.add_legend(figure, [(Line2D([], [], **_CAUSAL), "causal ceiling, on the mean")])
    if draw is _distribution:
        drawing.add_legend(figure, [(Line2D([], [], **style), meaning) for meaning, style in _QUANTILE_MARKS.items()])
    _explain_marks(figure, shown, shows_share)
    return figure


def _name_rows(axes: Axes, labels: Iterable[str]) -> None:
    """Label a panel that has a row for each agent. A long remark goes on a line of its own."""
    names = [each.replace(" (", "\n(") if len(each) > _LONGEST_ROW_LABEL else each for each in labels]
    axes.set_yticks(range(len(names)), names, linespacing=1.05, fontsize=7.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)


def _bars(axes: Axes, table: pd.DataFrame, values: pd.Series, half_widths: pd.Series, texts: Iterable[str]) -> None:
    colours = np.where(table["stored"], "#d0d0d0", "#8ab8d8")
    axes.barh(range(len(table)), values, xerr=half_widths.fillna(0), color=colours, error_kw=_ERROR_BARS)
    _name_rows(axes, (label(drawing.short(row.agent, 22), row) for row in table.itertuples()))
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(range(len(table)), list(texts), fontsize=7.5)
    numbers.tick_params(length=0)


def _shares(axes: Axes, panel: _Panel) -> None:
    shares = 100 * panel.table["optimality"]
    _bars(axes, panel.table, shares, 100 * panel.table["optimality_ci"], shares.map("{:.2f}".format))
    axes.axvline(100, color="black", linewidth=0.8)
    axes.set(xlabel=drawing.SHARE_AXIS, xlim=(0, 104), xticks=range(0, 101, 25))


def _rewards(axes: Axes, panel: _Panel) -> None:
    table = panel.table
    _bars(axes, table, table["reward"], table["reward_ci"], table["reward"].map("{:#.4g}".format))
    axes.set_xlabel(_REWARD_AXIS)


def _distribution(axes: Axes, panel: _Panel) -> None:
    scores = panel.scores
    shares = scores.set_index("agent")["optimality"]
    if _is_sequential(scores):
        episodes = pd.concat({agent: per_episode(blocks) for agent, blocks in scores.groupby("agent", sort=False)})
        shares = share_of(episodes["earned"], episodes["ceiling"])
    shortfall = (100 - 100 * shares).clip(lower=_LEAST_SHORTFALL)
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


def _against_time(axes: Axes, panel: _Panel) -> None:
    table, styles = panel.table, panel.styles
    for row in table.itertuples():
        style = {**styles[row.agent], "linestyle": "none"}
        axes.errorbar(
            1000 * row.seconds_per_decision, 100 * row.optimality, 100 * np.nan_to_num(row.optimality_ci), **style
        )
    times = 1000 * table["seconds_per_decision"].clip(lower=1e-8)
    axes.set(
        xscale="log",
        xlim=(times.min() / 3.2, times.max() * 3.2),
        xlabel="Time per decision (ms)",
        ylabel=drawing.SHARE_AXIS,
    )
    drawing.plain_log_axis(axes.xaxis)


def _tick_each(axes: Axes, values: list[float]) -> None:
    """Label each swept value, on a logarithmic axis if only that keeps the labels apart."""

    def are_apart(places: Any) -> bool:
        return bool((np.diff(places) >= _LEAST_TICK_DISTANCE * np.ptp(places)).all())

    if not are_apart(values):
        if values[0] <= 0 or not are_apart(np.log(values)):
            return
        axes.set(xscale="log", xlabel=f"{axes.get_xlabel()}, log scale")
        axes.xaxis.minorticks_off()
    axes.set_xticks(values, [f"{value:g}" for value in values])


def _curves(results: Results, option: str, styles: drawing.Styles) -> Figure:
    """Draw a row of two panels for each combination of the other swept options."""
    points: dict[str, tuple[str, Any]] = {}
    for scenario in results.settings["scenarios"]:
        others = (f"{name}={format_value(value)}" for name, value in scenario["options"].items() if name != option)
        points[scenario["name"]] = (" ".join([scenario["env_id"], *others]), scenario["options"].get(option))
    values = [value for _, value in points.values()]
    numeric = all(type(value) in (int, float) for value in values)
    labels = list(dict.fromkeys(map(format_value, values)))
    place = {name: value if numeric else labels.index(format_value(value)) for name, (_, value) in points.items()}
    in_words = {"null": "full buffers" if option == "traffic" else "none", "true": "yes", "false": "no"}
    names = results.table["scenario"]
    table = results.table.assign(group=[points[name][0] for name in names], x=names.map(place))
    groups = list(table.groupby("group", sort=False))[: drawing.MAX_PANELS // 2]
    figure, axes = drawing.panels(2 * len(groups))
    paid = ("reward", 1, _REWARD_AXIS) if has_own_reward(results.settings) else ("spectral_efficiency", 1, _RATE_AXIS)
    measures = (paid, ("optimality", 100, drawing.SHARE_AXIS))
    for index, each in enumerate(axes):
        group, rows = groups[index // 2]
        column, scale, quantity = measures[index % 2]
        for agent, curve in rows.sort_values("x").groupby("agent"):
            half_width = scale * curve[f"{column}_ci"].fillna(0)
            each.errorbar(curve["x"], scale * curve[column], half_width, capsize=2, **styles[agent])
            for point in curve[curve["warning"] != ""].itertuples():
                position = (point.x, scale * getattr(point, column))
                each.annotate(MARK, position, xytext=(4, 3), textcoords="offset points", color=styles[agent]["color"])
        each.set(xlabel=_AXIS_NAMES.get(option, option.replace("_", " ").capitalize()), ylabel=quantity)
        if not numeric:
            each.set_xticks(range(len(labels)), [drawing.short(in_words.get(text, text)) for text in labels])
        elif len(labels) <= 9:
            _tick_each(each, sorted(set(values)))
        drawing.set_title(each, group)
        if column == "optimality":
            each.set_title(with_gap(each.get_title(), rows["ceiling_gap"].max()))
    _legend(figure, styles, _labels(table))
    _explain_marks(figure, table)
    return figure
