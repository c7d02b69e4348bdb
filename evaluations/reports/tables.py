"""The result table as text, Markdown, LaTeX, HTML and CSV. A user's names stay plain text in each."""

import html
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from relay_env.agents.catalogue import DESCRIPTIONS
from relay_env.evaluations.benchmark.agent_names import built_ins_of
from relay_env.evaluations.scoring import GAP_MEANING
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.terminal import printable

if TYPE_CHECKING:
    from relay_env.evaluations.benchmark.results import Results

Row = tuple[str, ...]
Section = tuple[str, Row, list[Row]]  # One table: its title, headings and rows.
MARK = "†"  # Follows the name of an agent whose score may mislead.
GAP_MARK = "‡"  # Follows a share of a ceiling that has a notable gap.
HEADINGS = ("agent", "bit/s/Hz", "% of ceiling", "vs OAM (bit/s/Hz)", "ms per decision")
_DIFFERENCE_HEADINGS = ("baseline", "bit/s/Hz", "% of ceiling", "lead (bit/s/Hz)", "lead (% of baseline)")
_SUMMARY_HEADINGS = ("scenario", "% of ceiling", "baseline's %", *_DIFFERENCE_HEADINGS[3:])
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*-`'"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    MARK: r"\dag{}",
    GAP_MARK: r"\ddag{}",
}


def method_note(results: "Results") -> str:
    """Say how the numbers were made."""
    episodes, seed = results.settings["episodes"], results.settings["seed"]
    played = f"{episodes} episodes (seeds {seed} to {seed + episodes - 1})"
    if episodes == 1:
        return f"One episode (seed {seed}), the same for every agent. Intervals need two or more."
    note = f"Means over {played}, the same for every agent, with 95% intervals."
    if suite := results.settings.get("suite"):
        note = f"The suite {suite}, with relay-env {results.settings['versions'].get('relay-env')}. {note}"
    if any({"trace_digest", "harvest_digest"} & set(scenario) for scenario in results.settings["scenarios"]):
        note += " Episodes are windows of a trace and may overlap, so the intervals hold for that trace alone."
    if any(scenario.get("one_window") for scenario in results.settings["scenarios"]):
        note += " Where every episode is the same window there is no interval: lower n_blocks to get one."
    if any(scenario["options"].get("controls", "all") != "all" for scenario in results.settings["scenarios"]):
        note += " Under controls the environment makes some choices for every agent, so do not compare across controls."
    if results.settings.get("stored"):
        note += " Rows marked as stored were not played here: they are the package's own scores on the same seeds."
    return note


def failures(results: "Results") -> list[str]:
    """Give a line for each failed cell, with what was raised and where."""
    return [
        f"{agent} failed in {scenario}: {error.partition(chr(10))[0]}"
        for (scenario, agent), error in results.errors.items()
    ]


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


def footnotes(results: "Results") -> list[str]:
    """Give the lines that explain the marks, and those that say who was left out."""
    return [
        *(f"{MARK} {line}" for line in marks(results)),
        *(f"{GAP_MARK} {line}" for line in loose_ceilings(results)),
        *(
            f"{agent} is an untrained network, or no better than one: nothing was learned in its run."
            for agent in results.settings.get("untrained", [])
        ),
        *results.settings.get("left_out", []),
    ]


def with_gap(share: str, gap: float) -> str:
    """Add the mark to a share of a ceiling, if that has a notable gap."""
    return f"{share} {GAP_MARK}" if gap > NOTABLE_GAP else share


def marked(name: str, warning: object) -> str:
    """Add the mark to a name, if there is a warning."""
    return f"{name} {MARK}" if warning else name


def label(name: str, row: Any) -> str:
    """Give a name as a row of `Results.table` is shown: with any mark, and saying if the row is stored."""
    return marked(f"{name} (stored)" if row.stored else name, row.warning)


def _sections(results: "Results") -> Iterator[Section]:
    """Give each table. Against stored baselines, a user's agent gets one of its leads, and at the end a summary."""
    for scenario, table in results.table.groupby("scenario", sort=False):
        digits = _digits(table)
        rows = _rows(table)
        yield scenario, HEADINGS, list(rows.values())
        for agent, leads in _own_leads(results, table).groupby("agent", sort=False):
            title = f"The lead of {rows[agent][0]} over each baseline, paired, in {scenario}"
            listed = [(*rows[each.baseline][:3], *_lead(each, digits)) for each in leads.itertuples()]
            yield title, _DIFFERENCE_HEADINGS, listed
    yield from summaries(results)


def summaries(results: "Results") -> list[Section]:
    """Set each of a user's agents against the best baseline, with a row for each scenario that has stored ones."""
    listed: dict[str, list[Row]] = {}
    for scenario, table in results.table.groupby("scenario", sort=False):
        rows = _rows(table)
        for best in _own_leads(results, table).drop_duplicates("agent").itertuples():
            name = marked(f"{scenario}, against {best.baseline}", best.warning)
            shares = (rows[agent][HEADINGS.index("% of ceiling")] for agent in (best.agent, best.baseline))
            listed.setdefault(best.agent, []).append((name, *shares, *_lead(best, _digits(table))))
    return [(f"{agent} against the best baseline, paired", _SUMMARY_HEADINGS, rows) for agent, rows in listed.items()]


def _digits(table: pd.DataFrame) -> int:
    """Give the decimals that show one scenario's ceiling to four figures or more."""
    ceiling = table["ceiling"].iloc[0]
    return 3 - min(math.floor(math.log10(ceiling)), 0) if ceiling > 0 else 3


def _rows(table: pd.DataFrame) -> dict[str, Row]:
    """Give one scenario's rows under `HEADINGS`, by agent."""
    digits = _digits(table)
    return {
        row.agent: (
            label(row.agent, row),
            _interval(row.spectral_efficiency, row.spectral_efficiency_ci, digits),
            with_gap(_interval(100 * row.optimality, 100 * row.optimality_ci, 2), row.ceiling_gap),
            _interval(row.vs_oam, row.vs_oam_ci, digits + 1, "+"),
            _interval(1000 * row.seconds_per_decision, math.nan, 3),
        )
        for row in table.itertuples()
    }


def _own_leads(results: "Results", table: pd.DataFrame) -> pd.DataFrame:
    """Give the differences of a user's agents in one scenario, or none if it has no stored baselines."""
    differences = results.differences
    here = differences["scenario"].isin(table.loc[table["stored"], "scenario"])
    return differences[here & ~differences["agent"].isin(list(built_ins_of(results.settings)))]


def _lead(difference: Any, digits: int) -> Row:
    absolute = _interval(difference.difference, difference.difference_ci, digits + 1, "+")
    return absolute, _interval(100 * difference.relative, 100 * difference.relative_ci, 2, "+")


def _interval(mean: float, half_width: float, digits: int, sign: str = "") -> str:
    if math.isnan(mean):
        return "n/a"
    return f"{mean:{sign}z.{digits}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{digits}f}")


def as_text(results: "Results") -> str:
    """Lay the table out for a terminal."""
    lines = []
    for scenario, headings, rows in _sections(results):
        shown = [[printable(cell) for cell in row] for row in (headings, *rows)]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines.append(scenario)
        for name, *numbers in shown:
            lines.append("   ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]))
        lines.append("")
    return printable("\n".join([*lines, method_note(results), *footnotes(results), *failures(results)]))


def as_markdown(results: "Results") -> str:
    """Give a Markdown table for each scenario."""

    def plain(text: str) -> str:
        return re.sub(r"([\\`*_{}\[\]()#!|~$])", r"\\\1", html.escape(text, quote=False))

    lines = []
    for scenario, headings, rows in _sections(results):
        lines += [f"**{plain(scenario)}**", "", f"| {' | '.join(headings)} |", "|:--|--:|--:|--:|--:|"]
        lines += [*(f"| {' | '.join(map(plain, row))} |" for row in rows), ""]
    notes = (f"\n{plain(line)}" for line in (*footnotes(results), *failures(results)))
    return "\n".join([*lines, method_note(results), *notes, ""])


def as_latex(results: "Results", summary: bool = False) -> str:
    """Give one `tabular`, which needs no package: of every table, or of the `summaries` alone."""

    def plain(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in text)

    def in_math(number: str) -> str:
        return number if number == "n/a" else f"${number}$".replace("±", r"\pm").replace(GAP_MARK, r"^\ddagger")

    lines = [f"% {method_note(results)}", r"\begin{tabular}{lrrrr}"]
    if not summary:
        lines += [r"\hline", " & ".join(map(plain, HEADINGS)) + r" \\"]
    for scenario, headings, rows in summaries(results) if summary else _sections(results):
        lines += [r"\hline", rf"\multicolumn{{5}}{{l}}{{\textit{{{plain(scenario)}}}}} \\"]
        if headings != HEADINGS:
            lines.append(" & ".join(map(plain, headings)) + r" \\")
        lines += [" & ".join([plain(name), *map(in_math, numbers)]) + r" \\" for name, *numbers in rows]
    notes = [
        rf"\multicolumn{{5}}{{p{{0.9\linewidth}}}}{{\footnotesize {plain(line)}}} \\" for line in footnotes(results)
    ]
    return "\n".join([*lines, r"\hline", *notes, r"\end{tabular}", ""])


def as_html(results: "Results") -> str:
    """Give an HTML table for each scenario."""

    def line(tag: str, cells: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "\n".join(
        f"<table><caption>{html.escape(scenario)}</caption>{line('th', headings)}"
        + "".join(line("td", row) for row in rows)
        + "</table>"
        for scenario, headings, rows in _sections(results)
    )


def as_notebook(results: "Results") -> str:
    """Give the HTML tables with the notes below them."""
    notes = (method_note(results), *footnotes(results), *failures(results))
    return as_html(results) + "".join(f"<p>{html.escape(line)}</p>" for line in notes)


def agent_list(results: "Results") -> str:
    """Say in HTML what each agent is. Results of format version 1 know that only of the built-in ones."""
    known = {label: DESCRIPTIONS.get(name, name) for label, name in built_ins_of(results.settings).items()}
    known |= results.settings.get("descriptions", {})
    return "\n".join(
        f"<dt>{html.escape(name)}</dt><dd>{html.escape(str(known.get(name, 'A policy of the user.')))}</dd>"
        for name in dict.fromkeys(results.table["agent"])
    )


def as_csv(frame: pd.DataFrame) -> str:
    """Give CSV in which no text opens as a formula: one that could gets a leading apostrophe."""
    texts = {}
    for name in (name for name in frame if frame[name].dtype.kind not in "biuf"):
        risky = (each for each in frame[name].unique() if isinstance(each, str) and re.match(r"\s*[=+\-@]", each))
        texts[name] = frame[name].replace({each: f"'{each}" for each in risky})
    return str(frame.assign(**texts).to_csv(index=False, lineterminator="\n"))
