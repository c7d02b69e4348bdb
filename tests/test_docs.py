"""Run every example in the README and the manual, page by page, in an empty folder."""

import dataclasses
import doctest
import importlib
import inspect
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from relay_env.agents import AGENTS
from relay_env.envs.scenario.definition import DEFAULTS, USER_DEFAULTS
from relay_env.evaluations.benchmark.suites import SUITES
from support import DATA, HARVEST, IDS, ROOT, USERS, make, needs_train, rayleigh

MANUAL = Path(os.environ.get("RELAY_ENV_MANUAL", ROOT))  # scripts/test-released-docs.sh gives that of a release.
PAGES = [*sorted(MANUAL.glob("*.md")), *sorted((MANUAL / "docs").glob("*.md"))]
PAGES_TO_RUN = [page for page in PAGES if page.name != "recipes.md"]  # test_recipes.py runs that one, briefly.
# Commands run as written, but for their length.
SHORTER = {
    "benchmark": "--episodes 1 --jobs 1",
    "train": "--steps 64 --checkpoint-steps 64 --jobs 1",
    "episode": "",
}
# These commands are slow, and tests of their own run them whole.
TESTED_ELSEWHERE = {
    "speed": "relay_env.evaluations.speed.measurements.measure",
    "figures": "relay_env.evaluations.paper.figures.make_figures",
}
# No extra installs these. scripts/test-libraries.sh does.
OTHER_LIBRARIES = ("sb3_contrib", "tianshou", "torchrl", "minari", "supersuit")


def examples(page):
    """Give each fenced block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def to_shorten(words):
    """Give the flags that make a command brief."""
    if "--suite" in words:
        return "--jobs 1"
    if "--resume" in words or words[0] not in SHORTER:
        return ""
    return SHORTER[words[0]] + " --set n_blocks=4" * ("n_blocks" not in " ".join(words))


def imports(code, library):
    return re.search(rf"^(from|import) {library}\b", code, re.M) is not None


@needs_train
@pytest.mark.filterwarnings(r"ignore:.*which had n_blocks=(4|100) \(here [14]\)\.$")  # Episodes are cut short.
@pytest.mark.filterwarnings("ignore:The ceiling of RelayOFDM(Users|Harvest|Budget)-v0")
@pytest.mark.parametrize("page", PAGES_TO_RUN, ids=lambda page: page.name)
def test_the_examples_run(page, command, monkeypatch, no_report, no_plots):
    for name, suite in SUITES.items():
        brief = [(env_id, {**options, "n_blocks": 1}) for env_id, options in suite.scenarios]
        monkeypatch.setitem(SUITES, name, dataclasses.replace(suite, scenarios=brief, episodes=1))
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    for tuning in ("_best_entry", "_best_built_in_entry"):
        monkeypatch.setattr(f"relay_env.agents.classical.constant.{tuning}", lambda scenario: 0.0)
    if "cell.npy" in page.read_text(encoding="utf-8"):  # In place of the reader's own files.
        np.save("cell.npy", 1e-4 * np.random.default_rng(0).normal(size=(5, 1, 3, 1, 20, 4)) + 0j)
        shutil.copy(DATA / "traffic_files" / "capture_export.csv", "capture.csv")
    if "weather.csv" in page.read_text(encoding="utf-8"):  # In place of the download.
        pvlib = pytest.importorskip("pvlib")
        shutil.copy(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", "weather.csv")
    for language, code in examples(page):
        if any(imports(code, library) for library in OTHER_LIBRARIES):
            continue
        if named := re.match(r"# file: (\S+)\n", code):
            Path(named[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), {})
        elif language == "sh":
            for _, *words in map(shlex.split, code.splitlines()):
                if words[0] in TESTED_ELSEWHERE:
                    monkeypatch.setattr(TESTED_ELSEWHERE[words[0]], lambda *given, **named: [])
                status, printed = command(*words, *to_shorten(words).split())
                assert status == 0, printed
        elif not language:  # The two set-up commands, which CI runs.
            assert all((ROOT / line.split()[1]).is_file() for line in code.splitlines())


@pytest.mark.filterwarnings("ignore", "error::relay_env.support.cautions.MisleadingScoreWarning")
@pytest.mark.parametrize("library", OTHER_LIBRARIES)
def test_the_examples_for_other_libraries_run(library, command, monkeypatch, tmp_path):
    pytest.importorskip(library)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    (code,) = (code for _, code in examples(ROOT / "docs" / "libraries.md") if imports(code, library))
    exec(compile(code, library, "exec"), {})


def test_the_tutorials_table_is_what_the_benchmark_prints(command, monkeypatch, no_report):
    blocks = examples(ROOT / "docs" / "tutorial.md")
    Path("shown.py").write_text(next(code for _, code in blocks if code.startswith("# file:")))
    (shown,) = (code for language, code in blocks if language == "text")

    def rows_of(text):
        return sorted(line.split()[:-3] for line in text.splitlines() if "±" in line)  # The last column is a time.

    names = [name.replace("mine", "mine=shown:strongest_first") for name, *_ in rows_of(shown) if name != "oracle"]
    monkeypatch.delitem(sys.modules, "shown", raising=False)
    assert rows_of(command("benchmark", "--agents", *names)[1]) == rows_of(shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_files_that_the_contributors_guide_names_exist():
    guide = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    named = re.findall(r"`(\w[\w/]*/[\w.-]*)`", guide.partition("## How to add")[2])
    assert len(named) > 20
    assert [path for path in named if not (ROOT / path).exists()] == []


def public_objects():
    for part in ("", ".agents", ".train", ".evaluations", ".multiagent", ".multiuser", ".differentiable"):
        module = importlib.import_module(f"relay_env{part}")
        yield from (getattr(module, name) for name in module.__all__ if callable(getattr(module, name)))


@needs_train
def test_the_docstrings_examples_run(command, monkeypatch, no_plots):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    runner = doctest.DocTestRunner()
    for each in public_objects():
        for examples in doctest.DocTestFinder().find(each, globs={}):
            assert runner.run(examples).failed == 0, examples.name
    assert runner.tries > 80


@needs_train
def test_each_public_function_documents_its_arguments_result_errors_and_use():
    for function in filter(inspect.isfunction, public_objects()):
        wanted = [f"{name}:" for name in (*inspect.signature(function).parameters, "Returns", "Raises", "Example")]
        assert [entry for entry in wanted if entry not in function.__doc__] == [], function.__name__


def test_every_option_and_agent_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in (*DEFAULTS, *USER_DEFAULTS, *AGENTS) if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (HARVEST, {"energy_budget": True}),
        *((env_id, {"reward": "regret"}) for env_id in (IDS[2], HARVEST, USERS)),
        (IDS[0], {"reward": "optimality", "ceiling": False}),
        (IDS[0], {"controls": "price"}),
        (IDS[0], {"profile": "EPA", "n_taps": 2}),
        (IDS[0], {"trace": rayleigh(0, 2, 2, 2), "shadowing_db": 3}),
        (USERS, {"trace": rayleigh(0, 2, 2, 2)}),
        (USERS, {"controls": "relay"}),
        (USERS, {"model": "af"}),
    ],
)
def test_options_that_the_manual_says_do_not_combine_are_refused_by_name(env_id, options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        make(env_id, **options)
