"""What agents did in one episode, beside the oracle's plan."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from relay_env.evaluations.benchmark.columns import earned_in, per_episode
from relay_env.evaluations.benchmark.manifest import built_ins_of, has_own_reward, objective_of
from relay_env.evaluations.benchmark.results import Results
from relay_env.evaluations.reports.drawing import COLUMN, MAX_PANELS, Styles, add_legend, add_notes, set_title, short
from relay_env.evaluations.reports.labels import GAP_MARK, MARK_NOTE, label, name_in_words, with_gap
from relay_env.link.types import share_of
from relay_env.solvers.bounds import NOTABLE_GAP

_MOST_AGENTS = 3  # In a report. More would hide each other.
_MOST_OWNERS = 8  # That get a panel each.
_OF_SCHEMES = {"margin_db": "Margin (dB)", "failed": "Pairs lost"}
_UNWRAPPED = "The return and its ceiling are the environment's own, and not what the wrapper paid."
_PLAN = {"color": "#8ab8d8", "linestyle": "-", "linewidth": 1.6}
_ARRIVALS: dict[str, Any] = {"color": "#f0d58c", "linewidth": 0}


class _Stores(NamedTuple):
    """How batteries or queues are drawn. The first three are keys of the info."""

    level: str
    inflow: str
    total: str  # what is drawn for all stores together
    names: tuple[str, str, str]  # of those three
    caption: str


_BATTERIES = _Stores(
    "battery_level",
    "harvested",
    "energy_spent",
    ("Level", "harvest", "Spending"),
    "each battery's level after a block and its harvest, the spending of all batteries, and the return so far. "
    "Energy is in blocks of a battery's share of the power.",
)
_QUEUES = _Stores(
    "backlog",
    "arrived",
    "dropped",
    ("Backlog", "arrivals", "Dropped"),
    "each user's backlog after a block, what all users drop, and the return so far, in bit/s/Hz.",
)
_ADAPTATION = "the mean margin between the SNR by the CSI and the threshold, the pairs that were lost, and the rates."
_RATES = "each block's rate, and the return so far."
Lines = Sequence[tuple[pd.DataFrame, Mapping[str, Any]]]  # Each episode, with its style.


def episode_figures(results: Results, styles: Styles) -> Iterator[tuple[str, str, Figure]]:
    """Give a file name, a caption and a figure of the user's agents and then the best.

    A scenario has one if it is sequential, or if some pair was lost.
    """
    built_ins = built_ins_of(results.settings)
    eventful = {name for (name, agent), each in results.first_episodes.items() if agent is None or _has_losses(each)}
    scenarios = [name for name in dict.fromkeys(results.table["scenario"]) if name in eventful]
    for number, scenario in enumerate(scenarios[:MAX_PANELS], 1):
        ranked = results.table["agent"][results.table["scenario"] == scenario]
        played = [each for each in ranked if (scenario, each) in results.first_episodes]
        agents = sorted((each for each in played if built_ins.get(each) != "oracle"), key=built_ins.__contains__)
        figure = draw_episode(results, scenario, {agent: styles[agent] for agent in agents[:_MOST_AGENTS]})
        shown = _ADAPTATION
        if (plan := results.first_episodes.get((scenario, None))) is not None:
            has_stores = any(":" in column for column in plan)
            shown = f"{_stores_of(plan).caption if has_stores else _RATES} The oracle's plan knows the whole episode."
        caption = f"{name_in_words(scenario)}. The first episode: {shown}"
        yield "episode" if len(scenarios) == 1 else f"episode-{number}", caption, figure


def _has_losses(episode: pd.DataFrame) -> bool:
    return "failed" in episode and bool(episode["failed"].any())


def _stores_of(episode: pd.DataFrame) -> _Stores:
    return _QUEUES if _QUEUES.level in episode else _BATTERIES


def draw_episode(results: Results, scenario: str, styles: Styles) -> Figure:
    """Draw a scenario's first episode, for the agents that have a style and for any plan of the oracle."""
    rows = {row.agent: row for row in results.table.itertuples() if row.scenario == scenario}
    episodes = {}  # By label.
    if (scenario, None) in results.first_episodes:
        episodes["oracle's plan"] = results.first_episodes[scenario, None], _PLAN
    for agent, style in styles.items():
        name = label(short(agent, 22) + ", first run" * (rows[agent].n_runs > 1), rows[agent]._replace(n_runs=1))
        episodes[name] = results.first_episodes[scenario, agent], style | {"linewidth": min(style["linewidth"], 1.3)}
    lines = list(episodes.values())
    first, _ = lines[0]
    kind = _stores_of(first)
    level_name, inflow_name, total_name = kind.names
    owners = [column.partition(":")[2] for column in first if column.startswith(f"{kind.level}:")]
    is_crowded = len(owners) > _MOST_OWNERS  # Then each episode has one panel, with a row for each user.
    n_panels = len(lines) if is_crowded else len(owners)
    of_schemes = _OF_SCHEMES if "margin_db" in first else {}
    heights = [1.5] * len(of_schemes) + [1] * n_panels
    figure = Figure(figsize=(COLUMN, 2.5 + 0.62 * sum(heights)), layout="constrained")
    *upper, flow, earned = figure.subplots(len(heights) + 2, sharex=True, height_ratios=[*heights, 1.2, 1.8])
    for axes, (column, quantity) in zip(upper, of_schemes.items(), strict=False):
        _draw_steps(axes, lines, column, quantity)
    stores = upper[len(of_schemes) :]
    if is_crowded:
        _draw_maps(stores, {name: episode for name, (episode, _) in episodes.items()}, kind, owners)
    for axes, owner in () if is_crowded else zip(stores, owners, strict=True):
        _draw_steps(axes, lines, f"{kind.level}:{owner}", f"{level_name},\n{owner}")
        arrivals = first[f"{kind.inflow}:{owner}"]
        axes.stairs(arrivals, fill=True, **_ARRIVALS)
    if owners:
        _draw_steps(flow, lines, kind.total, total_name)
    elif all("reward" in episode for episode, _ in lines):
        _draw_steps(flow, lines, "reward", "The wrapper's\nreward")
    else:
        _draw_steps(flow, lines, "spectral_efficiency", "Rate\n(bit/s/Hz)")
    blocks = results.scores[(results.scores["scenario"] == scenario)]
    ceiling = per_episode(blocks[blocks["agent"] == blocks["agent"].iloc[0]])["ceiling"].iloc[0] * len(first)
    gap = results.ceiling_gaps.get(scenario, 0.0)
    unit, entries = objective_of(results.settings, scenario).unit, list[tuple[Artist, str]]()
    for name, (episode, style) in episodes.items():
        so_far = np.cumsum([0, *earned_in(episode)])
        (curve,) = earned.plot(so_far, markevery=max(len(so_far) // 5, 1), **style)
        entries.append((curve, with_gap(f"{name}: {share_of(so_far[-1], ceiling):.1%}", gap)))
    entries.append((earned.axhline(ceiling, color="black", linestyle=":", linewidth=0.8), "ceiling"))
    if owners and not is_crowded and first[kind.inflow].any():
        entries.append((Patch(**_ARRIVALS), inflow_name))
    earned.set(xlabel="Block", ylabel=f"Return so far\n({unit})", xlim=(0, len(first)), ylim=(0, None))
    earned.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    set_title(figure.axes[0], f"{name_in_words(scenario)}, seed\N{NO-BREAK SPACE}{results.settings['seed']}")
    figure.align_ylabels()
    add_legend(figure, entries)
    notes = [MARK_NOTE] if any(rows[agent].warning for agent in styles) else []
    notes += [_UNWRAPPED] * has_own_reward(results.settings)
    add_notes(figure, notes + [f"{GAP_MARK} The oracle is {gap:.2%} below the ceiling."] * (gap > NOTABLE_GAP))
    return figure


def _draw_maps(panels: Sequence[Axes], episodes: Mapping[str, pd.DataFrame], kind: _Stores, owners: list[str]) -> None:
    levels = {name: each[[f"{kind.level}:{owner}" for owner in owners]].to_numpy().T for name, each in episodes.items()}
    most = max(each.max() for each in levels.values()) or 1.0
    for axes, (name, each) in zip(panels, levels.items(), strict=True):
        extent = (0, each.shape[1], len(each) - 0.5, -0.5)
        image = axes.imshow(each, "Greys", vmin=0, vmax=most, aspect="auto", interpolation="nearest", extent=extent)
        axes.set_ylabel("User")
        axes.grid(visible=False)
        axes.text(0.01, 0.95, name, transform=axes.transAxes, va="top", fontsize=7, backgroundcolor="#ffffffc0")
    panels[0].figure.colorbar(image, ax=panels, label=kind.names[0], pad=0.02)


def _draw_steps(axes: Axes, lines: Lines, column: str, quantity: str) -> None:
    for episode, style in lines:
        line = {key: style[key] for key in ("color", "linestyle", "linewidth")}
        axes.stairs(episode[column], baseline=None, zorder=2, **line)
    axes.set_ylabel(quantity)
