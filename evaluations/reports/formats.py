"""The tables as text, Markdown, LaTeX, HTML and CSV. A user's names stay plain text in each."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from relay_env.agents.catalogue import CATALOGUE
from relay_env.evaluations.benchmark.manifest import built_ins_of
from relay_env.evaluations.reports import latex
from relay_env.evaluations.reports.labels import with_titles
from relay_env.evaluations.reports.notes import caveats, column_notes, failures, footnotes, method_note
from relay_env.evaluations.reports.tables import Section, overview, sections
from relay_env.support.terminal import printable

if TYPE_CHECKING:
    from relay_env.evaluations.benchmark.results import Results


def as_text(results: "Results", beside_report: bool = False) -> str:
    """Lay the tables out for a terminal. Beside a report, a suite gets only its `overview`."""
    is_brief = beside_report and results.settings["suite"]
    shown = overview(results) if is_brief else sections(results)
    lines = []
    for section in shown:
        rows = [[printable(cell) for cell in row] for row in (section.headings, *section.cells)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(section.title)
        for name, *numbers in rows:
            lines.append("   ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]).rstrip())
        lines.append("")
    notes = (method_note(results), *column_notes(results, shown), *footnotes(results), *failures(results))
    return printable("\n".join([*lines, *notes]))


def as_markdown(results: "Results") -> str:
    """Give a Markdown table for each scenario."""

    def plain(text: str) -> str:
        return re.sub(r"([\\`*_{}\[\]()#!|~$])", r"\\\1", html.escape(text, quote=False))

    shown = sections(results)
    lines = []
    for section in shown:
        alignment = "|:--|" + "--:|" * (len(section.headings) - 1)
        lines += [f"**{plain(section.title)}**", "", f"| {' | '.join(section.headings)} |", alignment]
        lines += [*(f"| {' | '.join(map(plain, row))} |" for row in section.cells), ""]
    notes = (f"\n{plain(line)}" for line in (*column_notes(results, shown), *footnotes(results), *failures(results)))
    return "\n".join([*lines, method_note(results), *notes, ""])


def as_latex(results: "Results", shown: Sequence[Section]) -> str:
    """Give some tables for a paper, with the notes that they cannot be read without."""
    episodes = results.settings["episodes"]
    method = [f"Means over {episodes} episodes, with 95% intervals."] * (episodes > 1)
    remarks = [*method, *caveats(results), *column_notes(results, shown), *footnotes(results, with_left_out=False)]
    in_words = [with_titles(remark, results.settings["scenarios"]) for remark in remarks]
    return latex.lay_out(shown, in_words, comment=" ".join([method_note(results), *results.settings["left_out"]]))


def as_html(results: "Results", shown: Sequence[Section]) -> str:
    """Give some tables as HTML, with the notes on their columns."""
    parts = []
    for section in shown:
        headings = "".join(f"<th>{html.escape(heading)}</th>" for heading in section.headings)
        parts.append(f"<table><caption>{html.escape(section.title)}</caption><tr>{headings}</tr>")
        for row, cells in enumerate(section.cells):
            tags = ('<td class="best">' if section.is_bold(row, column) else "<td>" for column in range(len(cells)))
            parts.append(
                f"<tr>{''.join(f'{tag}{html.escape(cell)}</td>' for tag, cell in zip(tags, cells, strict=True))}</tr>"
            )
        parts.append("</table>")
    return "\n".join([*parts, as_paragraphs(column_notes(results, shown))])


def as_paragraphs(lines: Iterable[str]) -> str:
    """Give each line as a paragraph of HTML."""
    return "\n".join(f"<p>{html.escape(line)}</p>" for line in lines)


def as_notebook(results: "Results") -> str:
    """Give the HTML tables with the notes below them."""
    notes = (method_note(results), *footnotes(results), *failures(results))
    return as_html(results, sections(results)) + as_paragraphs(notes)


def agent_list(results: "Results") -> str:
    """Say in HTML what each agent is. Results of format version 1 know that only of the built-in ones."""
    built_ins = built_ins_of(results.settings)
    known = {label: CATALOGUE[name].description for label, name in built_ins.items() if name in CATALOGUE}
    known |= results.settings["descriptions"]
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
