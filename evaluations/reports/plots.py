"""The plots of a benchmark, drawn from its raw scores."""

import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from relay_env.evaluations.benchmark.results import Results, per_episode
from relay_env.evaluations.reports.drawing import line_style, panels, plain_log_axis
from relay_env.evaluations.reports.tables import GAP_MARK, MARK, label, marked, with_gap
from relay_env.link.types import share_of
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.option_text import format_value

MAX_PANELS = 12  # More would not fit a page.
_LEAST_SHORTFALL = 0.001  # In %. A logarithmic axis needs a floor, and this is just above the oracle's tolerance.
_SHARE = "Share of the ceiling (%)"
_CURVE_POINTS = 200
_AXIS_NAMES = {
    "n_relays": "Relays, K",
    "n_subchannels": "Subchannels, N",
    "snr_db": "SNR (dB)",
    "model": "Rate model",
    "n_blocks": "Episode length (blocks)",
    "power_limits": "Power limits",
    "battery": "Battery capacity (blocks of supply)",
    "harvest_duty": "Share of blocks with a harvest",
    "harvest_dwell": "Mean burst length (blocks)",
    "relay_centre": "Relay position (source-destination distances)",
    "relay_radius": "Radius of the relays' disc (source-destination distances)",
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
Styles = dict[str, dict[str, Any]]


def draw_all(results: Results) -> Iterator[tuple[str, str, Figure]]:
    """Give each plot's file name, caption and figure."""
    table = results.table
    if table.empty:
        return
    styles = {agent: line_style(index) for index, agent in enumerate(dict.fromkeys(results.scores["agent"]))}
    more = f" The first {MAX_PANELS} scenarios are shown." * (table["scenario"].nunique() > MAX_PANELS)
    for option in results.settings["scenarios"][0]["swept"]:
        yield f"sweep-{option}", f"Over {option}, with 95% intervals.", _curves(results, option, styles)
    yield "optimality", "Share of the ceiling, with 95% intervals." + more, _each_scenario(table, _bars, styles, False)
    if results.scores.empty:  # The other plots are of the agents that were played.
        return
    table = table[~table["stored"]]
    caption = (
        "How far a block falls short of its ceiling. The dot is the median block, the bar holds half of the blocks, "
        f"and the line nine in ten. Further left is better, and less than {_LEAST_SHORTFALL}% is drawn there."
    )
    if _is_sequential(results.scores):
        caption += " With batteries only a whole episode has a ceiling, so there the episodes take the blocks' place."
    yield "distribution", caption + more, _each_scenario(results.scores, _distribution, styles, False)
    caption = "Outage probability: the share of the blocks that earn less than a given rate. Lower is better."
    yield "outage", caption + more, _each_scenario(results.scores, _outage, styles, True)
    yield "time", "Quality against time per decision." + more, _each_scenario(table, _against_time, styles, True)


def _is_sequential(scores: pd.DataFrame) -> bool:
    return bool(scores["episode_ceiling"].notna().any())


def _short(name: str) -> str:
    return name if len(name) <= 28 else name[:13] + "…" + name[-14:]


def _title(axes: Axes, text: str) -> None:
    """Wrap a scenario's name, and cut a long one short. Its `controls` come first, so that they always show."""
    env_id, *words = text.split(" ")
    words.sort(key=lambda word: not word.startswith("controls="))
    axes.set_title(textwrap.fill(" ".join([env_id, *words]), 52, max_lines=3))


def _legend(figure: Figure, styles: Styles, marked_agents: set[str]) -> None:
    # Matplotlib would drop a label that starts with an underscore.
    labels = [" " + marked(_short(agent), agent in marked_agents) for agent in styles]
    figure.legend([Line2D([], [], **style) for style in styles.values()], labels, loc="outside right upper")


def _explain_marks(figure: Figure, frame: pd.DataFrame, shows_share: bool = True) -> None:
    notes = [f"{MARK} This score may mislead. The table's notes say why."] if _marked_agents(frame) else []
    if shows_share and (gap := frame["ceiling_gap"].max()) > NOTABLE_GAP:
        notes.append(f"{GAP_MARK} The oracle is up to {gap:.2%} below the ceiling, and the optimum lies between them.")
    if notes:
        figure.supxlabel("\n".join(notes), fontsize="medium", x=0.01, ha="left")


def _marked_agents(frame: pd.DataFrame) -> set[str]:
    """Name the agents with a marked row, in the table or in the scores."""
    return set(frame["agent"][frame["warning"] != "" if "warning" in frame else frame["marked"]])


def _each_scenario(
    frame: pd.DataFrame, draw: Callable[[Axes, Any, Styles], None], styles: Styles, legend: bool
) -> Figure:
    groups = list(frame.groupby("scenario", sort=False))[:MAX_PANELS]
    n_lines = max(len(styles), *(rows["agent"].nunique() for _, rows in groups))
    figure, axes = panels(len(groups), height=max(3.6, 0.24 * n_lines + 0.8), margin=2.0 if legend else 1.0)
    shows_share = draw is not _outage
    for each, (scenario, rows) in zip(axes, groups, strict=True):
        draw(each, rows, styles)
        _title(each, marked(scenario, legend and _marked_agents(rows)))  # One legend serves all panels.
        if shows_share:
            each.set_title(with_gap(each.get_title(), rows["ceiling_gap"].max()))
    shown = frame[frame["scenario"].isin([scenario for scenario, _ in groups])]
    if legend:
        _legend(figure, styles, _marked_agents(shown))
    _explain_marks(figure, shown, shows_share)
    return figure


def _bars(axes: Axes, table: pd.DataFrame, styles: Styles) -> None:
    places = np.arange(len(table))
    shares = 100 * table["optimality"]
    half_widths = 100 * table["optimality_ci"].fillna(0)
    colours = np.where(table["stored"], "#d0d0d0", "#8ab8d8")
    axes.barh(places, shares, xerr=half_widths, color=colours, error_kw={"capsize": 2, "linewidth": 1})
    for place, share in enumerate(shares):
        axes.text(113, place, f"{share:.2f}", ha="right", va="center")
    axes.axvline(100, color="black", linewidth=0.8)
    axes.set_yticks(places, [label(_short(row.agent), row) for row in table.itertuples()])
    axes.set(xlabel=_SHARE, xlim=(0, 114), ylim=(len(table) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)


def _distribution(axes: Axes, scores: pd.DataFrame, styles: Styles) -> None:
    shares = scores.set_index("agent")["optimality"]
    if _is_sequential(scores):
        episodes = pd.concat({agent: per_episode(blocks) for agent, blocks in scores.groupby("agent", sort=False)})
        shares = share_of(episodes["earned"], episodes["ceiling"])
    shortfall = (100 - 100 * shares).clip(lower=_LEAST_SHORTFALL)
    quantiles = shortfall.groupby(level=0, sort=False).quantile([0.05, 0.25, 0.5, 0.75, 0.95]).unstack()
    quantiles = quantiles.sort_values([0.5, 0.95], kind="stable")
    places, marked_agents = np.arange(len(quantiles)), _marked_agents(scores)
    axes.hlines(places, quantiles[0.05], quantiles[0.95], color="0.3", linewidth=1)
    axes.hlines(places, quantiles[0.25], quantiles[0.75], color="#8ab8d8", linewidth=8)
    axes.plot(quantiles[0.5], places, "o", color="black", markersize=4)
    axes.set_yticks(places, [marked(_short(agent), agent in marked_agents) for agent in quantiles.index])
    axes.set(xscale="log", xlim=(0.7 * _LEAST_SHORTFALL, 130), ylim=(len(places) - 0.4, -0.6))
    reference = "the episode's bound" if _is_sequential(scores) else "the block's ceiling"
    axes.set_xlabel(f"Shortfall from {reference} (%)")
    axes.grid(axis="y", visible=False)
    plain_log_axis(axes.xaxis)


def _outage(axes: Axes, scores: pd.DataFrame, styles: Styles) -> None:
    for agent, blocks in scores.groupby("agent", sort=False):
        rates = np.sort(blocks["spectral_efficiency"])
        counts = np.unique(np.geomspace(1, rates.size, _CURVE_POINTS).round().astype(int))
        axes.plot(rates[counts - 1], counts / rates.size, markevery=0.15, **styles[agent])
    axes.set(yscale="log", xlabel="Target rate (bit/s/Hz)", ylabel="Outage probability")
    axes.set_ylim(min(axes.get_ylim()[0], 0.09), 1.2)
    plain_log_axis(axes.yaxis)


def _against_time(axes: Axes, table: pd.DataFrame, styles: Styles) -> None:
    for row in table.itertuples():
        style = {**styles[row.agent], "linestyle": "none"}
        axes.errorbar(
            1000 * row.seconds_per_decision, 100 * row.optimality, 100 * np.nan_to_num(row.optimality_ci), **style
        )
    times = 1000 * table["seconds_per_decision"].clip(lower=1e-8)
    axes.set(xscale="log", xlim=(times.min() / 3.2, times.max() * 3.2), xlabel="Time per decision (ms)", ylabel=_SHARE)
    plain_log_axis(axes.xaxis)


def _curves(results: Results, option: str, styles: Styles) -> Figure:
    """Draw a row of two panels for each combination of the other swept options."""
    points = {}
    for scenario in results.settings["scenarios"]:
        shown = (name for name in scenario["options"] if name in (*scenario["swept"], "controls") and name != option)
        others = (f"{name}={format_value(scenario['options'][name])}" for name in shown)
        points[scenario["name"]] = (" ".join([scenario["env_id"], *others]), scenario["options"].get(option))
    values = [value for _, value in points.values()]
    numeric = all(type(value) in (int, float) for value in values)
    labels = list(dict.fromkeys(map(format_value, values)))
    place = {name: value if numeric else labels.index(format_value(value)) for name, (_, value) in points.items()}
    names = results.table["scenario"]
    table = results.table.assign(group=[points[name][0] for name in names], x=names.map(place))
    groups = list(table.groupby("group", sort=False))[: MAX_PANELS // 2]
    figure, axes = panels(2 * len(groups), margin=2.0)
    measures = (("spectral_efficiency", 1, "Spectral efficiency (bit/s/Hz)"), ("optimality", 100, _SHARE))
    for index, each in enumerate(axes):
        group, rows = groups[index // 2]
        column, scale, quantity = measures[index % 2]
        for agent, curve in rows.sort_values("x").groupby("agent"):
            half_width = scale * curve[f"{column}_ci"].fillna(0)
            each.errorbar(curve["x"], scale * curve[column], half_width, capsize=2, **styles[agent])
            for point in curve[curve["warning"] != ""].itertuples():
                position = (point.x, scale * getattr(point, column))
                each.annotate(MARK, position, xytext=(4, 3), textcoords="offset points", color=styles[agent]["color"])
        if column == "optimality":
            for x in rows["x"][rows["ceiling_gap"] > NOTABLE_GAP].unique():
                each.text(x, 0.02, GAP_MARK, transform=each.get_xaxis_transform(), ha="center", fontsize="x-large")
        each.set(xlabel=_AXIS_NAMES.get(option, option.replace("_", " ").capitalize()), ylabel=quantity)
        if not numeric:
            each.set_xticks(range(len(labels)), map(_short, labels))
        elif len(labels) <= 9:
            each.set_xticks(sorted(set(values)))
        _title(each, group)
    _legend(figure, styles, _marked_agents(table))
    _explain_marks(figure, table)
    return figure
