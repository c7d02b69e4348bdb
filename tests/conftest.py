import os

import pytest
from hypothesis import settings

# Two test processes share the cores. A deadline would time compilation.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `relay-env` in an empty folder, and give its status and all that it printed."""
    from relay_env.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*arguments):
        status = main(list(map(str, arguments)))
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def no_report(monkeypatch):
    """Leave out a benchmark's tables and plots, which take longer than a short benchmark does."""
    from relay_env.evaluations.benchmark import run

    monkeypatch.setattr(run, "write_report", lambda results: None)
