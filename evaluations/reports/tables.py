"""The headings and cells of a benchmark's tables. The module `formats` writes them as text, LaTeX or HTML."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from relay_env.evaluations.benchmark.columns import TABLE, has_queues
from relay_env.evaluations.benchmark.manifest import built_ins_of, has_own_reward, objective_of, oracles_of
from relay_env.evaluations.players.names import label_of_built_in
from relay_env.evaluations.reports.labels import digits_for, in_words, label, marked, with_gap, with_interval
from relay_env.intervals import mean_interval
from relay_env.objectives import UTILITY

if TYPE_CHECKING:
    from relay_env.evaluations.benchmark.results import Results

Row = dict[str, str]  # The text of each cell, by its heading. The first is the row's name.
_RATE, _SHARE, _REWARD = "bit/s/Hz", "% of ceiling", "reward"
_OWN_SHARE = "% of unwrapped ceiling"  # Where a wrapper pays another reward, which that ceiling does not bound.
TIME = "ms per decision"


class Section(NamedTuple):
    """One table."""

    title: str
    rows: list[Row]
    bold: frozenset[tuple[str, str]] = frozenset()  # The best results, each by its row's name and its heading.

    @property
    def headings(self) -> list[str]:
        """The heading of each column."""
        return list(self.rows[0])

    @property
    def cells(self) -> list[list[str]]:
        """The text of each cell, row by row."""
        return [list(row.values()) for row in self.rows]

    def is_bold(self, row: int, column: int) -> bool:
        """Say whether a cell is among the best results."""
        return (next(iter(self.rows[row].values())), self.headings[column]) in self.bold


class _ScenarioTables:
    """The tables of one scenario. They show its ceiling, and its rewards, to four figures or more."""

    def __init__(self, results: "Results", table: pd.DataFrame, times: pd.DataFrame, for_a_paper: bool) -> None:
        self._results = results
        self._rows = {row.agent: row for row in table.itertuples()}
        self.name = table["scenario"].iloc[0]
        self._gap = table["ceiling_gap"].iloc[0]
        self._is_wrapped = has_own_reward(results.settings)
        self._has_oam = bool(table["vs_oam"].notna().any())
        (self.record,) = (each for each in results.settings["scenarios"] if each["name"] == self.name)
        self.title = in_words(self.record) if for_a_paper else self.name
        self._times = {row.agent: row for row in times[times["scenario"] == self.name].itertuples()}
        self._other_columns = {
            name: column.printed
            for name, column in TABLE.items()
            if column.printed and column.printed.applies(self.record["options"])
            if name in table and table[name].notna().any()
        }
        self.objective = objective_of(results.settings, self.name)
        self._unit = _REWARD if self._is_wrapped else self.objective.unit
        self._share = _OWN_SHARE if self._is_wrapped else _SHARE
        self._rate_digits = digits_for(table["ceiling"].iloc[0])
        self._paid_digits = digits_for(table["reward"].abs().max()) if self._is_wrapped else self._rate_digits
        # A user's agents are set against each baseline where a table is likely to go into a paper.
        leads = results.differences
        users = ~leads["agent"].isin(list(built_ins_of(results.settings)))
        shows_leads = not self._has_oam or any(map(results.settings.get, ("suite", "wrapper")))
        is_rival = ~leads["baseline"].isin(list(built_ins_of(results.settings)))
        self._leads = leads[(leads["scenario"] == self.name) & users & (is_rival | shows_leads)]
        self._over_baselines = leads[(leads["scenario"] == self.name) & users & ~is_rival & shows_leads]

    def sections(self) -> Iterator[Section]:
        """Give the main table, and the runs of each pooled row."""
        main = [self._main_row(row) for row in self._rows.values()]
        for agent in self._times.keys() - self._rows.keys():
            main.append(dict.fromkeys(main[0], "") | {"agent": f"{agent} (time only)", TIME: self._time(agent)})
        yield Section(self.title, _without_empty_columns(main))
        runs = self._results.runs
        for agent, own in runs[runs["scenario"] == self.name].groupby("agent", sort=False):
            rows = [{"run": run.source, **self._scores(run)} for run in own.itertuples()]
            title = f"The runs of {marked(agent, self._rows[agent].warning)} in {self.title}"
            yield Section(title, [*rows, {"run": "interquartile mean", **self._interquartile(self._rows[agent])}])

    def users(self) -> Iterator[Section]:
        """Give each user's service, where a user is the same in every episode and so has a result of its own."""
        options, users = self.record["options"], self._results.users
        is_fixed = any(options.get(name) is not None for name in ("trace", "user_positions", "user_weights"))
        is_fixed |= any(isinstance(options.get(name), list) for name in ("load", "deadline"))
        for agent, own in users[users["scenario"] == self.name].groupby("agent", sort=False) if is_fixed else ():
            rows = [
                {
                    "user": str(row.user),
                    "arrived": with_interval(row.arrived, math.nan, self._rate_digits),
                    "delivered": with_interval(row.delivered, math.nan, self._rate_digits),
                    "% dropped": with_interval(100 * row.dropped_share, math.nan, 1),
                    "wait (blocks)": with_interval(row.mean_delay, math.nan, 2),
                }
                for row in own.itertuples()
            ]
            rows = rows if has_queues(options) else [{key: row[key] for key in ("user", "delivered")} for row in rows]
            yield Section(f"The users of {self._label(agent)} in {self.title}, in {_RATE}", rows)

    def leads(self) -> Iterator[Section]:
        """Give the leads of each of the user's agents."""
        for agent, leads in self._leads.groupby("agent", sort=False):
            rows = [
                {"baseline": self._label(each.baseline), **self._scores(self._rows[each.baseline]), **self._lead(each)}
                for each in leads.itertuples()
            ]
            n_baselines = (self._over_baselines["agent"] == agent).sum()
            if n_baselines == len(leads):
                others = "each baseline"
            elif n_baselines == 0:
                others = "your other agents"
            else:
                others = "each other agent"
            yield Section(f"The lead of {self._label(agent)} over {others}, paired, in {self.title}", rows)

    def against_the_best(self) -> Iterator[tuple[str, Row]]:
        """Give each of the user's agents by its label, with its row of the summary."""
        measure, theirs = (_REWARD, "baseline's") if self._is_wrapped else (_SHARE, "baseline's %")
        for best in self._over_baselines.drop_duplicates("agent").itertuples():
            own, baseline = self._rows[best.agent], self._rows[best.baseline]
            row = {
                "scenario": marked(f"{self.title}, against {best.baseline}", baseline.warning),
                measure: marked(self._scores(own)[measure], own.warning),
                theirs: self._scores(baseline)[measure],
            }
            yield label(best.agent, own._replace(warning="")), row | self._lead(best)

    def others_played(self) -> Iterator[tuple[str, str]]:
        """Give each agent that was played and has no summary, with its mean score."""
        for row in self._rows.values():
            if not row.stored and row.agent not in set(self._over_baselines["agent"]):
                share = with_gap(f"{100 * row.optimality:.2f}", self._gap)
                score = f"{row.reward:.{self._paid_digits}f}" if self._is_wrapped else share
                yield label(row.agent, row._replace(warning="")), marked(score, row.warning)

    def _label(self, agent: str) -> str:
        return label(agent, self._rows[agent])

    def _main_row(self, row: Any) -> Row:
        cells = {"agent": self._label(row.agent), **self._scores(row)}
        if self._has_oam and len(self._rows) > 1:
            cells[f"vs OAM ({self._unit})"] = with_interval(row.vs_oam, row.vs_oam_ci, self._paid_digits + 1, "+")
        for name, (heading, digits, factor, _) in self._other_columns.items():
            half_width = getattr(row, f"{name}_ci", math.nan)
            cells[heading] = with_interval(factor * getattr(row, name), factor * half_width, digits)
        return cells | {TIME: self._time(row.agent) if row.agent in self._times else ""}

    def _time(self, agent: str) -> str:
        row = self._times[agent]
        return with_interval(1000 * row.seconds_per_decision, 1000 * row.seconds_per_decision_ci, 3)

    def _scores(self, row: Any) -> Row:
        paid = {_REWARD: with_interval(row.reward, row.reward_ci, self._paid_digits)} if self._is_wrapped else {}
        share = {self._share: with_gap(with_interval(100 * row.optimality, 100 * row.optimality_ci, 2), self._gap)}
        rate = {_RATE: with_interval(row.spectral_efficiency, row.spectral_efficiency_ci, self._rate_digits)}
        if self.objective.key != UTILITY:
            return paid | rate | share
        return (
            paid | {self.objective.unit: with_interval(row.utility, row.utility_ci, self._rate_digits)} | share | rate
        )

    def _interquartile(self, row: Any) -> Row:
        rate = row.iqm_optimality * row.ceiling
        share = {"optimality": row.iqm_optimality, "optimality_ci": row.iqm_optimality_ci}
        paid = {"reward": row.iqm, "reward_ci": row.iqm_ci}
        earned = {"spectral_efficiency": math.nan, "spectral_efficiency_ci": math.nan}
        earned |= {self.objective.key: rate, f"{self.objective.key}_ci": math.nan}
        return self._scores(row._replace(**earned, **share, **paid))

    def _lead(self, lead: Any) -> Row:
        return {
            f"lead ({self._unit})": with_interval(lead.difference, lead.difference_ci, self._paid_digits + 1, "+"),
            "lead (% of baseline)": with_interval(100 * lead.relative, 100 * lead.relative_ci, 2, "+"),
        }


def timed_rows(results: "Results") -> pd.DataFrame:
    """Give the rows of the table that have a time, and one for the oracle in each scenario in which it has none."""
    table = results.table[~results.table["stored"]]
    has_own_time = table["scenario"][table["agent"].isin(oracles_of(results.settings))]
    name = label_of_built_in("oracle", results.settings["agents"].keys() - built_ins_of(results.settings).keys())
    added = []
    for scenario, seconds in results.oracle_seconds.items():
        if scenario not in set(has_own_time):
            gap = results.ceiling_gaps.get(scenario, math.nan)
            mean, half_width = mean_interval(seconds)
            names = {
                "scenario": scenario,
                "agent": name,
                "warning": "",
                "stored": False,
                "n_runs": 1,
                "controls": "all",
            }
            times = {"seconds_per_decision": mean, "seconds_per_decision_ci": half_width}
            added.append(names | times | {"optimality": 1 - gap, "ceiling_gap": gap})
    return pd.concat([table, pd.DataFrame(added)], ignore_index=True) if added else table


def sections(results: "Results", for_a_paper: bool = False) -> list[Section]:
    """Give every table, with the summaries last. For a paper, the scenarios are named in words."""
    tables = [
        section
        for each in _scenarios(results, for_a_paper)
        for section in (*each.sections(), *each.leads(), *each.users())
    ]
    return tables + summaries(results, for_a_paper)


def summaries(results: "Results", for_a_paper: bool = False) -> list[Section]:
    """Set each of a user's agents against the best baseline, with a row for each scenario, by its ID or in words."""
    listed: dict[str, list[Row]] = {}
    for scenario in _scenarios(results, for_a_paper):
        for agent, row in scenario.against_the_best():
            listed.setdefault(agent, []).append(row)
    field = "" if results.settings["stored"] else " of those played"
    return [Section(f"{agent} against the best baseline{field}, paired", rows) for agent, rows in listed.items()]


def overview(results: "Results") -> list[Section]:
    """Give the summaries. Before them comes a lone scenario's own table, or one of the other agents played."""
    scenarios = {str(number): each for number, each in enumerate(_scenarios(results), 1)}
    if len(scenarios) == 1:
        return [*scenarios["1"].sections(), *summaries(results)]
    scores: dict[str, Row] = {}
    for number, scenario in scenarios.items():
        for agent, score in scenario.others_played():
            scores.setdefault(agent, dict.fromkeys(scenarios, ""))[number] = score
    if not scores:
        return summaries(results)
    ceilings = results.table.groupby("scenario")["ceiling"].first()
    heading = "unwrapped " * has_own_reward(results.settings) + f"ceiling ({_RATE})"  # A suite has only the sum rate.
    key = [
        {"scenario": f"{number}  {each.name}", heading: f"{ceilings[each.name]:#.4g}"}
        for number, each in scenarios.items()
    ]
    title = f"The {_REWARD if has_own_reward(results.settings) else _SHARE} in each. The report has the intervals."
    rows = [{"agent": agent, **own} for agent, own in scores.items()]
    return [Section("The scenarios", key), Section(title, _without_empty_columns(rows)), *summaries(results)]


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    return [{heading: row[heading] for heading in headings} for row in rows]


def _scenarios(results: "Results", for_a_paper: bool = False) -> list[_ScenarioTables]:
    times, by_scenario = timed_rows(results), results.table.groupby("scenario", sort=False)
    return [_ScenarioTables(results, table, times, for_a_paper) for _, table in by_scenario]
