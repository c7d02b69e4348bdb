"""The tables as text, Markdown, LaTeX, HTML and CSV. A user's names stay plain text in each."""

import html
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from relay_env.agents.catalogue import CATALOGUE
from relay_env.evaluations.benchmark.manifest import built_ins_of
from relay_env.evaluations.reports.labels import GAP_MARK, MARK, with_titles
from relay_env.evaluations.reports.notes import caveats, failures, footnotes, method_note
from relay_env.evaluations.reports.tables import overview, sections, summaries
from relay_env.support.terminal import printable

if TYPE_CHECKING:
    from relay_env.evaluations.benchmark.results import Results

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


def as_text(results: "Results", beside_report: bool = False) -> str:
    """Lay the tables out for a terminal. Beside a report, a suite gets only its `overview`."""
    is_brief = beside_report and results.settings["suite"]
    lines = []
    for section in overview(results) if is_brief else sections(results):
        shown = [[printable(cell) for cell in row] for row in (section.headings, *section.cells)]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines.append(section.title)
        for name, *numbers in shown:
            lines.append("   ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]).rstrip())
        lines.append("")
    return printable("\n".join([*lines, method_note(results), *footnotes(results), *failures(results)]))


def as_markdown(results: "Results") -> str:
    """Give a Markdown table for each scenario."""

    def plain(text: str) -> str:
        return re.sub(r"([\\`*_{}\[\]()#!|~$])", r"\\\1", html.escape(text, quote=False))

    lines = []
    for section in sections(results):
        alignment = "|:--|" + "--:|" * (len(section.headings) - 1)
        lines += [f"**{plain(section.title)}**", "", f"| {' | '.join(section.headings)} |", alignment]
        lines += [*(f"| {' | '.join(map(plain, row))} |" for row in section.cells), ""]
    notes = (f"\n{plain(line)}" for line in (*footnotes(results), *failures(results)))
    return "\n".join([*lines, method_note(results), *notes, ""])


def as_latex(results: "Results", summary: bool = False) -> str:
    """Give one `tabular`, which needs no package: of every table, or of the `summaries` alone."""

    def plain(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in text)

    def in_math(number: str) -> str:
        signs = {"±": r"\pm", GAP_MARK: r"^\ddagger", MARK: r"{}^\dagger"}
        return number if number == "n/a" else f"${number}$".translate(str.maketrans(signs))

    shown = summaries(results, for_a_paper=True) if summary else sections(results)
    width = max((len(section.headings) for section in shown), default=1)

    def line(cells: list[str]) -> str:
        return " & ".join(cells + [""] * (width - len(cells))) + r" \\"

    comment = " ".join(method_note(results).split())
    names = r"p{0.25\linewidth}" if summary else "l"
    lines = [f"% {comment}", rf"\begin{{tabular}}{{{names}{'r' * (width - 1)}}}"]
    headings = None
    for section in shown:
        lines += [r"\hline", rf"\multicolumn{{{width}}}{{l}}{{\textit{{{plain(section.title)}}}}} \\"]
        if section.headings != headings:
            headings = section.headings
            lines.append(line(list(map(plain, headings))))
        lines += [line([plain(name), *map(in_math, numbers)]) for name, *numbers in section.cells]
    episodes = results.settings["episodes"]
    method = [f"Means over {episodes} episodes, with 95% intervals."] * (episodes > 1)
    remarks = [*method, *caveats(results), *footnotes(results, with_left_out=not summary)]
    if summary:
        remarks = [with_titles(remark, results.settings["scenarios"]) for remark in remarks]
    notes = [rf"\multicolumn{{{width}}}{{p{{0.9\linewidth}}}}{{\footnotesize {plain(each)}}} \\" for each in remarks]
    return "\n".join([*lines, r"\hline", *notes, r"\end{tabular}", ""])


def as_html(results: "Results") -> str:
    """Give an HTML table for each scenario."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "\n".join(
        f"<table><caption>{html.escape(section.title)}</caption>{line('th', section.headings)}"
        + "".join(line("td", row) for row in section.cells)
        + "</table>"
        for section in sections(results)
    )


def as_notebook(results: "Results") -> str:
    """Give the HTML tables with the notes below them."""
    notes = (method_note(results), *footnotes(results), *failures(results))
    return as_html(results) + "".join(f"<p>{html.escape(line)}</p>" for line in notes)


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
