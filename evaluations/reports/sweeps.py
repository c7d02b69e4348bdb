"""Arrange a benchmark's rows along one swept option, for the curves and the table of a paper."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from relay_env.evaluations.benchmark.manifest import has_own_reward, oracles_of
from relay_env.evaluations.reports.labels import (
    QUANTITIES,
    digits_for,
    in_words,
    label,
    marked,
    value_in_words,
    with_gap,
    with_interval,
)
from relay_env.evaluations.reports.tables import Section
from relay_env.support.option_text import format_value

if TYPE_CHECKING:
    from relay_env.evaluations.benchmark.results import Results


class Sweep(NamedTuple):
    """One swept option."""

    option: str
    is_numeric: bool
    ticks: dict[float, str]  # Each value in words, by its place on an axis. A number's place is that number.
    places: dict[str, float]  # By scenario.
    titles: dict[str, str]  # By scenario: all but this option, in words. Scenarios with one title make one curve.

    @property
    def quantity(self) -> str:
        """The option's name in words, with its unit."""
        return QUANTITIES.get(self.option, self.option.replace("_", " ").capitalize())

    def groups(self, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        """Give each title with its rows, which get their place as the column `x`."""
        placed = rows.assign(x=rows["scenario"].map(self.places))
        return [(str(title), own) for title, own in placed.groupby(rows["scenario"].map(self.titles), sort=False)]


def sweeps_of(results: "Results") -> Iterator[Sweep]:
    """Give each option that a benchmark swept."""
    scenarios = results.settings["scenarios"]
    for option in scenarios[0]["swept"] if len(results.table) else ():
        values = {each["name"]: each["options"].get(option) for each in scenarios}
        is_numeric = all(type(value) in (int, float) for value in values.values())
        distinct = list(dict.fromkeys(map(format_value, values.values())))
        places: dict[str, Any] = (
            values if is_numeric else {n: distinct.index(format_value(v)) for n, v in values.items()}
        )
        ticks = {places[name]: value_in_words(option, value) for name, value in values.items()}
        titles = {each["name"]: in_words(each, without=option) for each in scenarios}
        yield Sweep(option, is_numeric, dict(sorted(ticks.items())), places, titles)


def agents_by_values(results: "Results", sweep: Sweep) -> list[Section]:
    """Give tables with a row for each agent, the best first, and a column for each value of the option."""
    is_wrapped = has_own_reward(results.settings)
    measure, factor = ("reward", 1) if is_wrapped else ("optimality", 100)
    oracles = oracles_of(results.settings)
    sections = []
    for title, table in sweep.groups(results.table):
        digits = digits_for(table["reward"].abs().max()) if is_wrapped else 2
        table = table.assign(shown=[float(f"{factor * mean:.{digits}f}") for mean in table[measure]])
        best = table[~table["agent"].isin(oracles)].groupby("x")["shown"].max()
        rows, bold = [], set()
        for agent in (
            table.groupby("agent", sort=False)[measure].mean().sort_values(ascending=False, kind="stable").index
        ):
            own = list(table[table["agent"] == agent].itertuples())
            name = label(agent, own[0]._replace(warning=""))
            rows.append({sweep.quantity: name, **dict.fromkeys(sweep.ticks.values(), "")})
            for row in own:
                text = with_interval(row.shown, factor * getattr(row, f"{measure}_ci"), digits)
                text = text if is_wrapped else with_gap(text, row.ceiling_gap)
                rows[-1][sweep.ticks[row.x]] = marked(text, row.warning)
                if agent not in oracles and row.shown == best[row.x]:
                    bold.add((name, sweep.ticks[row.x]))
        what = "Mean reward of a block" if is_wrapped else "Share of the ceiling (%)"
        sections.append(Section(f"{what}. {title}", rows, frozenset(bold)))
    return sections
