"""The report: one self-contained page, with its tables and figures also as files for a paper."""

import base64
import html
import io
import json
import logging
from importlib import resources
from pathlib import Path
from string import Template

from relay_env.evaluations.benchmark.gathering import load_results
from relay_env.evaluations.benchmark.results import Results
from relay_env.evaluations.reports import formats, notes, tables
from relay_env.evaluations.reports.latex import beyond_pdflatex
from relay_env.evaluations.reports.sweeps import agents_by_values, sweeps_of
from relay_env.support.locks import locked_folder
from relay_env.support.storage import write_text

_SIZES = ("n_relays", "n_subchannels", "n_users")


def write_report(results: Results | str | Path, output: str | Path | None = None) -> Path:
    """Write report.html, the table as .csv, .md and .tex, scores.csv and the plots.

    Where they apply, it also writes differences.csv, runs.csv, users.csv and causal_ceiling.csv. Under a suite or a
    wrapper, or with several users, summary.tex sets each of a user's agents against the best baseline. A sweep gets
    sweep-OPTION.tex, with a row for each agent and a column for each value.

    Args:
        results: From `benchmark`, or a benchmark's folder.
        output: The folder to write to. By default it is the benchmark's own.

    Returns:
        The path of report.html.

    Raises:
        ValueError: If the results cannot be loaded, were never stored and have no `output`, or the folder is in use.

    Example:
        >>> from relay_env.evaluations import benchmark, write_report
        >>> write_report(benchmark("eos", episodes=2, n_blocks=5), "results/page").name
        'report.html'
    """
    results = results if isinstance(results, Results) else load_results(results)
    folder = results.folder if output is None else Path(output)
    if folder is None:
        raise ValueError("These results were never saved, so the report needs an output folder.")
    with locked_folder(folder):
        return write_files(results, folder)


def write_files(results: Results, folder: Path) -> Path:
    """Write the report into a folder that the caller has locked, and give the page's path."""
    optional = {"differences": results.differences, "runs": results.runs, "causal_ceiling": results.causal_table}
    optional["users"] = results.users
    for name, frame in {"scores": results.scores, "table": results.table, **optional}.items():
        if name not in optional or not frame.empty:
            write_text(folder / f"{name}.csv", formats.as_csv(frame))
    write_text(folder / "table.md", formats.as_markdown(results))
    by_values = {f"sweep-{sweep.option}": agents_by_values(results, sweep) for sweep in sweeps_of(results)}
    for_a_paper = {"table": tables.sections(results, for_a_paper=True), **by_values}
    if summaries := tables.summaries(results, for_a_paper=True):
        for_a_paper["summary"] = summaries
    texts = {name: formats.as_latex(results, shown) for name, shown in for_a_paper.items()}
    for name, text in texts.items():
        write_text(folder / f"{name}.tex", text)
    figures, others = _save_plots(results, folder)

    # The page leads with the briefest tables that there are, and folds the others away.
    every = tables.sections(results)
    is_lone = len(results.settings["scenarios"]) == 1
    brief = [] if is_lone else next(iter(by_values.values()), summaries)
    folded = f"<details><summary>Each scenario's table</summary>{formats.as_html(results, every)}</details>"
    errors = (
        f'<details><summary class="failed">{html.escape(line)}</summary><pre>{html.escape(error)}</pre></details>'
        for line, error in zip(notes.failures(results), results.errors.values(), strict=True)
    )
    settings = {name: value for name, value in results.settings.items() if name not in ("cells", "stored", "curves")}
    page = Template(resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        headline=html.escape(notes.headline(results)),
        errors="\n".join(errors),
        tables=formats.as_html(results, brief or every),
        notes=formats.as_paragraphs([notes.method_note(results), *notes.footnotes(results)]),
        figures="\n".join(figures),
        others=formats.as_paragraphs([f"The folder also has these plots: {', '.join(others)}."] * bool(others)),
        folded=folded if brief else "",
        agents=formats.agent_list(results),
        settings=html.escape(json.dumps(settings, indent=1, ensure_ascii=False)),
    )
    write_text(folder / "report.html", page)
    if characters := beyond_pdflatex("".join(texts.values())):
        logging.getLogger("relay_env").warning(
            "pdfLaTeX cannot set the characters %s of the .tex files. Use XeLaTeX or LuaLaTeX with a font for them.",
            characters[:20],
        )
    return folder / "report.html"


def _save_plots(results: Results, folder: Path) -> tuple[list[str], list[str]]:
    """Write every plot. Give the HTML of those that add to the tables, and the names of the other files."""
    from relay_env.evaluations.reports import drawing, plots  # A benchmark's workers need not wait for matplotlib.

    figures, others = [], []
    with drawing.house_style([*results.table["agent"].unique(), *results.table["scenario"].unique()]):
        for name, caption, figure in plots.draw_all(results):
            drawing.save(figure, folder / name, ".png", ".pdf")
            if not _adds_to_the_tables(results, name):
                others.append(f"{name}.pdf")
                continue
            svg = io.BytesIO()
            figure.savefig(svg, format="svg")
            source = base64.b64encode(svg.getvalue()).decode()
            text = html.escape(caption)
            image = f'<img alt="{text}" src="data:image/svg+xml;base64,{source}">'
            figures.append(f"<figure>{image}<figcaption>{text}</figcaption></figure>")
    return figures, others


def _adds_to_the_tables(results: Results, plot: str) -> bool:
    """Say whether the page shows a plot. Bars repeat a table, and a sweep's curves replace a panel for each point."""
    kind, _, option = plot.partition("-")
    if kind == "time" and option:  # Other options hardly bear on the time.
        return option in _SIZES
    if results.settings["scenarios"][0]["swept"]:
        return kind in ("sweep", "trade", "gap", "service", "learning", "signalling")
    if kind in ("optimality", "reward"):  # They set many rows side by side, where the page leads with a summary.
        return len(results.settings["scenarios"]) > 1
    return kind != "outage"
