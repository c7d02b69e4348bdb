"""Numba's disk cache, tried in fresh processes on a copy of the package."""

import os
import shutil

import pytest

from support import ROOT, python

SCRIPT = """
import numpy as np
from relay_env.solvers.bounds import is_dead
print(is_dead(np.ones((2, 1, 1))), sum(is_dead.stats.cache_hits.values()))"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(ROOT / "relay_env", tmp_path / "relay_env", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(script=SCRIPT):
        done = python("-c", script, cwd=tmp_path, env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return run


def test_an_empty_or_cut_file_costs_one_compilation(run, tmp_path):
    assert run() == ["False", "0"]
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = (tmp_path / "cache").rglob(pattern)
        path.write_bytes(path.read_bytes()[:kept])
        assert run() == ["False", "0"]
    assert run() == ["False", "1"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_costs_one_compilation(run):
    assert run(f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)){SCRIPT}") == ["False", "0"]


def test_the_stamp_follows_constants_and_flags_into_other_files(run, tmp_path):
    script = "import relay_env.jit.cache as cache; print(cache.stamp('relay_env.solvers.oracle.shared_budget'))"
    stamps = run(script)
    for name in ("solvers/bounds.py", "types.py", "jit/linking.py", "envs/viewer.py"):
        with (tmp_path / "relay_env" / name).open("a") as file:
            file.write("# changed\n")
        stamps += run(script)
    assert len(set(stamps)) == 4
    assert stamps[-1] == stamps[-2]
