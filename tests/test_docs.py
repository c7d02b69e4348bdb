"""Run every example in the README and the manual, page by page, in an empty folder."""

import dataclasses
import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path

import pytest

from relay_env.agents import AGENTS
from relay_env.envs.scenario import DEFAULTS
from relay_env.envs.single import RelayEnv
from relay_env.envs.vector import RelayVectorEnv
from relay_env.evaluations.benchmark import run
from relay_env.evaluations.benchmark.suites import SUITES
from support import ROOT, needs_train

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Commands run as written, but for their length.
SHORTER = {
    "benchmark": "--episodes 1 --jobs 1",
    "train": "--steps 64 --checkpoint-steps 64 --practice 0",
    "figures": "--draws 30",
}


@needs_train
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, command, monkeypatch):
    for name, suite in SUITES.items():
        brief = [(env_id, {**options, "n_blocks": 1}) for env_id, options in suite.scenarios]
        monkeypatch.setitem(SUITES, name, dataclasses.replace(suite, scenarios=brief, episodes=1))
    monkeypatch.setattr("relay_env.train.validation._BLOCKS", 8)
    monkeypatch.setattr(run, "write_report", lambda results: None)
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M):
        if named := re.match(r"# file: (\S+)\n", code):
            Path(named[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), {})
        elif language == "sh":
            for _, *words in map(shlex.split, code.splitlines()):
                if words[0] == "speed":  # It has a test of its own, which keeps the clock out.
                    monkeypatch.setattr("relay_env.evaluations.speed.measurements.measure", lambda large: [])
                fixed = {"--suite": "--jobs 1", "--resume": ""}.get(words[1] if words[1:] else "")
                status, printed = command(*words, *(SHORTER.get(words[0], "") if fixed is None else fixed).split())
                assert status == 0, printed
        elif not language:  # The two set-up commands, which CI runs.
            assert all((ROOT / line.split()[1]).is_file() for line in code.splitlines())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def public_objects():
    for part in ("", ".agents", ".train", ".evaluations", ".multiagent", ".differentiable"):
        module = importlib.import_module(f"relay_env{part}")
        yield from (getattr(module, name) for name in module.__all__ if callable(getattr(module, name)))
    yield from (RelayEnv, RelayVectorEnv)


@needs_train
def test_the_docstrings_examples_run(command, monkeypatch):
    monkeypatch.setattr("relay_env.train.validation._BLOCKS", 8)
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
    assert [name for name in (*DEFAULTS, *AGENTS) if f"`{name}`" not in manual] == []
