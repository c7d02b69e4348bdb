"""What a benchmark's tables and notes say. `formats` lays them out."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from relay_env.arrivals.records.load import describe_columns
from relay_env.envs.scenario.presets import USERS_ID
from relay_env.evaluations.players.names import built_ins_of
from relay_env.evaluations.reports.titles import in_words
from relay_env.evaluations.scoring import GAP_MEANING
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.terminal import first_line

if TYPE_CHECKING:
    from relay_env.evaluations.benchmark.results import Results

Row = dict[str, str]  # The text of each cell, by its heading. The first is the row's name.
MARK = "†"  # Follows the name of an agent whose score may mislead.
GAP_MARK = "‡"  # Follows a share of a ceiling that has a notable gap.
MARK_NOTE = f"{MARK} This score may mislead. The table's notes say why."
PAIR_BY_PAIR = "pair_by_pair"  # In the column `controls`, for a policy behind that wrapper.
_RATE, _SHARE, _REWARD = "bit/s/Hz", "% of ceiling", "reward"


class Section(NamedTuple):
    """One table."""

    title: str
    rows: list[Row]

    @property
    def headings(self) -> list[str]:
        """Of its columns."""
        return list(self.rows[0])

    @property
    def cells(self) -> list[list[str]]:
        """Its rows, as lists."""
        return [list(row.values()) for row in self.rows]


def has_own_reward(settings: Mapping[str, Any]) -> bool:
    """Say whether a benchmark's wrapper pays something else than the environment does. Agents are then ranked by it."""
    wrapper = settings.get("wrapper")
    return wrapper is not None and not wrapper.get("keeps_rewards")


def method_note(results: "Results") -> str:
    """Say how the numbers were made."""
    episodes, seed = results.settings["episodes"], results.settings["seed"]
    played = f"{episodes} episodes (seeds {seed} to {seed + episodes - 1})"
    if episodes == 1:
        one = f"One episode (seed {seed}), the same for every agent. Intervals need two or more."
        return " ".join([one, *caveats(results)])
    note = f"Means over {played}, the same for every agent, with 95% intervals."
    if suite := results.settings.get("suite"):
        note = f"The suite {suite}, with relay-env {results.settings['versions'].get('relay-env')}. {note}"
    if any(
        {"trace_digest", "harvest_digest", "traffic_digest"} & set(scenario)
        for scenario in results.settings["scenarios"]
    ):
        note += " Episodes are windows of a trace and may overlap, so the intervals hold for that trace alone."
    if any(scenario.get("one_window") for scenario in results.settings["scenarios"]):
        note += " Where every episode is the same window there is no interval: lower n_blocks to get one."
    if any(scenario["options"].get("controls", "all") != "all" for scenario in results.settings["scenarios"]):
        note += " Under controls the environment makes some choices for every agent, so do not compare across controls."
        note += " It does so for oracle too, which need not then be best, and a ceiling's gap is that of full actions."
    if results.settings.get("runs"):
        note += " A row of several runs is their mean, and its intervals cover both the runs and the episodes."
    if results.settings.get("stored"):
        note += " Stored baselines were not played here: they are the package's own scores on the same seeds."
    return " ".join([note, *caveats(results)])


def caveats(results: "Results") -> list[str]:
    """Give the part of the method that a table cannot be read without."""
    lines = []
    controls = {cell.get("controls") for cell in results.settings["cells"]}
    if PAIR_BY_PAIR in controls:
        lines.append(
            "Behind PairByPair a policy chooses the pairs and the relays, and a solver sets the powers. The policy's "
            "time is that of a block's N choices, without the solver's."
        )
    if controls - {None, PAIR_BY_PAIR}:
        lines.append("A row with controls makes only those choices, and a solver makes the rest, outside its time.")
    if any(scenario["options"].get("user_weights") is not None for scenario in results.settings["scenarios"]):
        lines.append("Under user_weights, each figure in bit/s/Hz is the weighted sum of the users' rates.")
    if _averages_promised_rates(results):
        lines.append(
            "With late or inexact CSI, proportional-fair and m-lwdf go by the mean rate that the CSI promised each "
            "user. The user has received less than that."
        )
    if has_own_reward(results.settings):
        wrapper = results.settings["wrapper"]
        lines.append(
            f"The reward is what the wrapper {wrapper['name']} paid for a block, and so are the leads. The ceiling "
            "bounds the spectral efficiency and not that reward, and the built-in agents do not aim at it."
        )
    return lines


def _averages_promised_rates(results: "Results") -> bool:
    plays = {"proportional-fair", "m-lwdf"} & set(built_ins_of(results.settings).values())
    with_users = [each["options"] for each in results.settings["scenarios"] if each["env_id"] == USERS_ID]
    return bool(plays) and any(
        options.get("delay") or options.get("report_bits") or options.get("estimation_error_db") is not None
        for options in with_users
    )


def failures(results: "Results") -> list[str]:
    """Give a line for each failed cell, with what was raised and where."""
    return [f"{agent} failed in {scenario}: {first_line(error)}" for (scenario, agent), error in results.errors.items()]


def marks(results: "Results") -> list[str]:
    """Give a line for each warning, with the scenario and the agents that it is about."""
    agents: dict[tuple[str, str], list[str]] = {}
    for (scenario, agent), warning in results.warnings.items():
        agents.setdefault((scenario, warning), []).append(agent)
    return [f"{', '.join(names)} in {scenario}: {warning}" for (scenario, warning), names in agents.items()]


def loose_ceilings(results: "Results") -> list[str]:
    """Give a line for each scenario whose ceiling has a notable gap."""
    return [
        f"The ceiling of {scenario} has a gap of {gap:.2%} to the oracle. {GAP_MEANING}"
        for scenario, gap in results.ceiling_gaps.items()
        if gap > NOTABLE_GAP
    ]


def skewed_scenarios(results: "Results") -> list[str]:
    """Give a line on the scenarios whose intervals are widened, if there are any."""
    table = results.table
    names = list(dict.fromkeys(table["scenario"][table["skewed"] & table["optimality_ci"].notna()]))
    where = names[0] if len(names) == 1 else f"{len(names)} scenarios"
    line = (
        f"The episodes of {where} differ widely, so their returns are skewed. The intervals are widened for that, "
        "but with few episodes they may still cover less than 95%."
    )
    return [line] if names else []


def harvest_notes(results: "Results") -> list[str]:
    """Say which columns of a file were played, and that records of different strength were scaled alike."""
    lines = []
    means = {}
    for scenario in results.settings["scenarios"]:
        source = scenario["options"].get("harvest")
        source = source if isinstance(source, str) else "the table"
        if scenario.get("harvest_columns"):
            lines.append(f"The harvest is {describe_columns(scenario['harvest_columns'])} of {source}.")
        if scenario.get("staggered"):
            lines.append(
                "Each battery plays that one column from its own start, so they do not share one day and night. "
                "For one sun, list the column once for each battery."
            )
        if "harvest_mean" in scenario:
            where = "" if source == "the table" else f" in {source}"
            means[scenario["harvest_digest"]] = f"{scenario['harvest_mean']:.4g}{where}"
    if len(means) > 1:
        lines.append(
            "Each harvest is scaled to a mean of 1, so a sunny one earns no more than a cloudy one. Their own means "
            f"are {', '.join(list(means.values())[:8])}. To keep that difference, set harvest_rate in proportion."
        )
    return list(dict.fromkeys(lines))


def causal_lines(results: "Results") -> list[str]:
    """Give a line for each causal ceiling."""
    lines = []
    for row in results.causal_table.itertuples():
        share = _interval(100 * row.optimality, 100 * row.optimality_ci, 2)
        rate = _interval(row.spectral_efficiency, row.spectral_efficiency_ci, _digits(row.spectral_efficiency))
        if row.optimality >= 1:
            lines.append(
                f"The causal ceiling of {row.scenario} is the hindsight bound itself, {rate} bit/s/Hz. Here the charge "
                "for foresight does not lower that bound."
            )
            continue
        lines.append(
            f"The causal ceiling of {row.scenario} is {share}% of the hindsight bound, or {rate} bit/s/Hz. It bounds "
            "the mean of every causal policy, which does not know the later harvests, and not one episode."
        )
    return lines


def footnotes(results: "Results", with_left_out: bool = True) -> list[str]:
    """Give the lines below the tables: causal ceilings, what the marks mean, and who was left out."""
    return [
        *causal_lines(results),
        *(f"{MARK} {line}" for line in marks(results)),
        *(f"{GAP_MARK} {line}" for line in loose_ceilings(results)),
        *(
            f"{agent} is an untrained network, or no better than one: nothing was learned in its run."
            for agent in results.settings.get("untrained", [])
        ),
        *(
            f"{agent} has only two runs, so its intervals are very wide and unsteady. Report three or more."
            for agent in dict.fromkeys(results.table["agent"][results.table["n_runs"] == 2])
        ),
        *skewed_scenarios(results),
        *harvest_notes(results),
        *(results.settings.get("left_out", []) if with_left_out else []),
    ]


def with_gap(share: str, gap: float) -> str:
    """Add the mark to a share of a ceiling, if that has a notable gap."""
    return f"{share} {GAP_MARK}" if gap > NOTABLE_GAP else share


def marked(name: str, warning: object) -> str:
    """Add the mark to a name, if there is a warning."""
    return f"{name} {MARK}" if warning else name


def label(name: str, row: Any) -> str:
    """Give a name as a row of `Results.table` is shown: with any mark, and with what sets the row apart."""
    remarks = {
        "stored": row.stored,
        f"{row.n_runs} runs": row.n_runs > 1,
        "powers by a solver": row.controls == PAIR_BY_PAIR,
        f"controls={row.controls}": row.controls not in ("all", PAIR_BY_PAIR)
        and f"controls={row.controls}" not in row.scenario,
    }
    said = ", ".join(remark for remark, applies in remarks.items() if applies)
    return marked(f"{name} ({said})" if said else name, row.warning)


class _ScenarioTables:
    """The tables of one scenario. They show its ceiling, and its rewards, to four figures or more."""

    def __init__(self, results: "Results", table: pd.DataFrame) -> None:
        self._results = results
        self._rows = {row.agent: row for row in table.itertuples()}
        self.name = table["scenario"].iloc[0]
        self._gap = table["ceiling_gap"].iloc[0]
        self._is_wrapped = has_own_reward(results.settings)
        self._has_users = bool(table["fairness"].notna().any())
        (self.record,) = (each for each in results.settings["scenarios"] if each["name"] == self.name)
        self._has_queues = self.record["options"].get("traffic", "bursts") is not None
        self._unit = _REWARD if self._is_wrapped else _RATE
        self._rate_digits = _digits(table["ceiling"].iloc[0])
        self._paid_digits = _digits(table["reward"].abs().max()) if self._is_wrapped else self._rate_digits
        # A user's agents are set against each baseline where a table is likely to go into a paper.
        leads = results.differences
        users = ~leads["agent"].isin(list(built_ins_of(results.settings)))
        shows_leads = self._has_users or any(map(results.settings.get, ("suite", "wrapper")))
        self._leads = leads[(leads["scenario"] == self.name) & users & shows_leads]

    def sections(self) -> Iterator[Section]:
        """Give the main table, and the runs of each pooled row."""
        yield Section(self.name, [self._main_row(row) for row in self._rows.values()])
        runs = self._results.runs
        for agent, own in runs[runs["scenario"] == self.name].groupby("agent", sort=False):
            rows = [{"run": run.source, **self._scores(run)} for run in own.itertuples()]
            title = f"The runs of {marked(agent, self._rows[agent].warning)} in {self.name}"
            yield Section(title, [*rows, {"run": "interquartile mean", **self._interquartile(self._rows[agent])}])

    def leads(self) -> Iterator[Section]:
        """Give the leads of each of the user's agents."""
        for agent, leads in self._leads.groupby("agent", sort=False):
            rows = [
                {"baseline": self._label(each.baseline), **self._scores(self._rows[each.baseline]), **self._lead(each)}
                for each in leads.itertuples()
            ]
            yield Section(f"The lead of {self._label(agent)} over each baseline, paired, in {self.name}", rows)

    def against_the_best(self, title: str) -> Iterator[tuple[str, Row]]:
        """Give each of the user's agents by its label, with its row of the summary under this scenario's `title`."""
        measure, theirs = (_REWARD, "baseline's") if self._is_wrapped else (_SHARE, "baseline's %")
        for best in self._leads.drop_duplicates("agent").itertuples():
            own, baseline = self._rows[best.agent], self._rows[best.baseline]
            row = {
                "scenario": marked(f"{title}, against {best.baseline}", baseline.warning),
                measure: marked(self._scores(own)[measure], own.warning),
                theirs: self._scores(baseline)[measure],
            }
            yield label(best.agent, own._replace(warning="")), row | self._lead(best)

    def others_played(self) -> Iterator[tuple[str, str]]:
        """Give each agent that was played and has no summary, with its mean score."""
        for row in self._rows.values():
            if not row.stored and row.agent not in set(self._leads["agent"]):
                share = with_gap(f"{100 * row.optimality:.2f}", self._gap)
                score = f"{row.reward:.{self._paid_digits}f}" if self._is_wrapped else share
                yield label(row.agent, row._replace(warning="")), marked(score, row.warning)

    def _label(self, agent: str) -> str:
        return label(agent, self._rows[agent])

    def _main_row(self, row: Any) -> Row:
        comparison = {f"vs OAM ({self._unit})": _interval(row.vs_oam, row.vs_oam_ci, self._paid_digits + 1, "+")}
        service = {
            "% dropped": _interval(100 * row.dropped_share, 100 * row.dropped_share_ci, 1),
            "wait (blocks)": _interval(row.mean_delay, row.mean_delay_ci, 2),
            "fairness": _interval(row.fairness, row.fairness_ci, 3),
        }
        if not self._has_queues:
            service = {"fairness": service["fairness"]}
        return {
            "agent": self._label(row.agent),
            **self._scores(row),
            **(service if self._has_users else comparison),
            "ms per decision": _interval(1000 * row.seconds_per_decision, math.nan, 3),
        }

    def _scores(self, row: Any) -> Row:
        paid = {_REWARD: _interval(row.reward, row.reward_ci, self._paid_digits)} if self._is_wrapped else {}
        return paid | {
            _RATE: _interval(row.spectral_efficiency, row.spectral_efficiency_ci, self._rate_digits),
            _SHARE: with_gap(_interval(100 * row.optimality, 100 * row.optimality_ci, 2), self._gap),
        }

    def _interquartile(self, row: Any) -> Row:
        rate = row.iqm_optimality * row.ceiling
        share = {"optimality": row.iqm_optimality, "optimality_ci": row.iqm_optimality_ci}
        paid = {"reward": row.iqm, "reward_ci": row.iqm_ci}
        return self._scores(row._replace(spectral_efficiency=rate, spectral_efficiency_ci=math.nan, **share, **paid))

    def _lead(self, lead: Any) -> Row:
        return {
            f"lead ({self._unit})": _interval(lead.difference, lead.difference_ci, self._paid_digits + 1, "+"),
            "lead (% of baseline)": _interval(100 * lead.relative, 100 * lead.relative_ci, 2, "+"),
        }


def sections(results: "Results") -> list[Section]:
    """Give every table, with the summaries last."""
    tables = [section for each in _scenarios(results) for section in (*each.sections(), *each.leads())]
    return tables + summaries(results)


def summaries(results: "Results", for_a_paper: bool = False) -> list[Section]:
    """Set each of a user's agents against the best baseline, with a row for each scenario, by its ID or in words."""
    listed: dict[str, list[Row]] = {}
    for scenario in _scenarios(results):
        title = in_words(scenario.record) if for_a_paper else scenario.name
        for agent, row in scenario.against_the_best(title):
            listed.setdefault(agent, []).append(row)
    field = "" if results.settings.get("stored") else " of those played"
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
    key = [
        {"scenario": f"{number}  {each.name}", f"ceiling ({_RATE})": f"{ceilings[each.name]:#.4g}"}
        for number, each in scenarios.items()
    ]
    title = f"The {_REWARD if results.settings.get('wrapper') else _SHARE} in each. The report has the intervals."
    rows = [{"agent": agent, **own} for agent, own in scores.items()]
    return [Section("The scenarios", key), Section(title, rows), *summaries(results)]


def _scenarios(results: "Results") -> list[_ScenarioTables]:
    return [_ScenarioTables(results, table) for _, table in results.table.groupby("scenario", sort=False)]


def _digits(size: float) -> int:
    return 3 - min(math.floor(math.log10(size)), 0) if size > 0 else 3


def _interval(mean: float, half_width: float, digits: int, sign: str = "") -> str:
    if math.isnan(mean):
        return "n/a"
    return f"{mean:{sign}z.{digits}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{digits}f}")
