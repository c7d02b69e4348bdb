"""The report: one self-contained page, with its tables and figures also as files for a paper."""

import base64
import html
import io
import json
import re
from importlib import resources
from pathlib import Path
from string import Template

from relay_env.evaluations.benchmark.gathering import load_results
from relay_env.evaluations.benchmark.results import Results
from relay_env.evaluations.reports import formats, notes, tables
from relay_env.support.locks import locked_folder
from relay_env.support.storage import write_text


def write_report(results: Results | str | Path, output: str | Path | None = None) -> Path:
    """Write report.html, the table as .csv, .md and .tex, scores.csv and the plots.

    Where they apply, it also writes differences.csv, runs.csv and causal_ceiling.csv. Under a suite or a wrapper, or
    with several users, summary.tex sets each of a user's agents against the best baseline.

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
    from relay_env.evaluations.reports import drawing, plots  # A benchmark's workers need not wait for matplotlib.

    optional = {"differences": results.differences, "runs": results.runs, "causal_ceiling": results.causal_table}
    for name, frame in {"scores": results.scores, "table": results.table, **optional}.items():
        if name not in optional or not frame.empty:
            write_text(folder / f"{name}.csv", formats.as_csv(frame))
    write_text(folder / "table.md", formats.as_markdown(results))
    write_text(folder / "table.tex", formats.as_latex(results))
    if tables.summaries(results):
        write_text(folder / "summary.tex", formats.as_latex(results, summary=True))
    figures = []
    with drawing.house_style():
        for name, caption, figure in plots.draw_all(results):
            drawing.save(figure, folder / re.sub(r"[^\w-]", "_", name), ".png", ".pdf")
            svg = io.BytesIO()
            figure.savefig(svg, format="svg")
            source = base64.b64encode(svg.getvalue()).decode()
            text = html.escape(caption)
            image = f'<img alt="{text}" src="data:image/svg+xml;base64,{source}">'
            figures.append(f"<figure>{image}<figcaption>{text}</figcaption></figure>")
    errors = (
        f'<details><summary class="failed">{html.escape(line)}</summary><pre>{html.escape(error)}</pre></details>'
        for line, error in zip(notes.failures(results), results.errors.values(), strict=True)
    )
    settings = {name: value for name, value in results.settings.items() if name not in ("cells", "stored", "curves")}
    page = Template(resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        note=notes.method_note(results),
        errors="\n".join(errors),
        tables=formats.as_html(results),
        footnotes="\n".join(f"<p>{html.escape(line)}</p>" for line in notes.footnotes(results)),
        agents=formats.agent_list(results),
        figures="\n".join(figures),
        settings=html.escape(json.dumps(settings, indent=1, ensure_ascii=False)),
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"
