import html
import itertools
import os
import re
import shutil
import subprocess
import warnings

import pandas as pd
import pytest

from relay_env.evaluations import benchmark
from relay_env.evaluations.reports.plots import draw_all

NAMES = ["<script>document.title='run'</script>", "=1+1", r"_a $\frac{$ 100% & |b| \input{x}", "[1] *c* 策略"]
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    agents = {name: lambda _: [0] * 24 for name in NAMES} | {"<b>fails</b>": lambda _: 1 / 0}
    options = {"episodes": 2, "n_blocks": 2, "n_subchannels": 4, "sweep": {"model": ["af", "df"]}, "jobs": 1}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No installed font")
        return benchmark(agents, output=tmp_path_factory.mktemp("report"), **options).folder


def test_the_page_stands_alone_and_every_plot_is_also_a_pdf(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 2
    assert "<script" not in page
    assert "<b>" not in page
    assert {path.stem for path in folder.glob("*.pdf")} == {
        "distribution",
        "gap-model",
        "time-model",
        "optimality",
        "outage",
        "sweep-model",
        "time",
    }


def test_names_stay_text_in_csv_and_markdown(folder):
    for name in ("table.csv", "scores.csv"):
        assert set(pd.read_csv(folder / name)["agent"]) == {"oam", "'=1+1", *NAMES} - {"=1+1"}
    markdown = (folder / "table.md").read_text(encoding="utf-8")
    rows = [re.split(r"(?<!\\)\|", line) for line in markdown.splitlines() if line.startswith("|")]
    assert {len(row) for row in rows} == {7}
    assert set(NAMES) <= {html.unescape(re.sub(r"\\(.)", r"\1", row[1].strip())) for row in rows}
    assert "<" not in markdown


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_table_compiles(folder, tmp_path):
    table = (folder / "table.tex").read_text(encoding="utf-8").replace("策略", "")  # That would need a font.
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.skipif(not BROWSER, reason="needs Chromium or Chrome")
def test_a_browser_shows_the_names_and_draws_the_plots(folder, tmp_path):
    """The probe takes the place of the page's security policy, so that a script in a name would run too."""
    probe = "<script>onload = () => document.title += [...document.images].map(i => i.naturalWidth > 99)</script>"
    page = re.sub("<meta http-equiv.*", probe, (folder / "report.html").read_text(encoding="utf-8"))
    (tmp_path / "page.html").write_text(page, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --dump-dom" + " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    arguments = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(arguments, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert "<title>relay-env benchmarktrue,true</title>" in shown
    assert set(NAMES) <= {html.unescape(cell) for cell in re.findall("<tr><td>(.*?)</td>", shown)}


def test_a_sweep_names_its_values_in_words_and_owns_up_to_a_log_axis():
    sweep = {"doppler": [None, 0.1], "n_subchannels": [1, 2, 4, 16]}
    results = benchmark("eos", sweep=sweep, episodes=1, n_blocks=1, jobs=1)
    doppler, subchannels = (figure.axes[0] for _, _, figure in itertools.islice(draw_all(results), 0, 4, 3))
    assert [label.get_text() for label in doppler.get_xticklabels()] == ["none", "0.1"]
    assert (subchannels.get_xscale(), subchannels.get_xlabel()) == ("log", "Subchannels, N, log scale")
