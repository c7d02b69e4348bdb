"""Compiling, its progress and Numba's disk cache, tried in fresh processes."""

import os
import shutil

import pytest

from relay_env import draw_channels, solve
from relay_env.jit import cache, kernel
from support import ROOT, python

SCRIPT = """
import numpy as np
from relay_env.solvers.bounds import is_dead
print(is_dead(np.ones((2, 1, 1))), sum(is_dead.stats.cache_hits.values()))"""

# One of each kind of compiled function.
PROBE = """
import numpy as np
from relay_env.jit import Deferred, allocator, kernel, leaf
from relay_env.link.rates import pair_snr
from relay_env.link.types import share_of

@allocator
def new(): return np.full(1, 2.0)
@leaf
def inner(model, first, second): return pair_snr(model, first, second[0])
def _later(value): return share_of(value, 0.5)
later = Deferred(_later, lambda: (1.0,))
@kernel
def outer(address, model, first): return later(address, inner(model, first, new()))
"""


def double(value):
    return 2 * value


def halve(value):
    return value / 2


@pytest.fixture
def run(tmp_path):
    shutil.copytree(ROOT / "relay_env", tmp_path / "relay_env")
    (tmp_path / "relay_env" / "__init__.py").write_text("")  # So that each process imports only what it needs.
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(script=SCRIPT, **variables):
        done = python("-c", script, cwd=tmp_path, env=environment | variables)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return run


def test_a_damaged_file_costs_one_compilation(run, tmp_path):
    assert run() == ["False", "0"]
    (path,) = (tmp_path / "cache").rglob("*.nbc")
    whole = path.read_bytes()
    code = whole.find(b"\x7fELF") + 64  # Within the machine code, where unpickling notices nothing.
    for damaged in (b"", whole[:100], whole[:code] + bytes(256) + whole[code + 256 :]):
        path.write_bytes(damaged)
        assert run() == ["False", "0"]
    assert run() == ["False", "1"]


def test_a_folder_that_cannot_be_written_is_read_and_the_notice_is_true(monkeypatch, tmp_path, caplog):
    shared, own = tmp_path / "shared", tmp_path / "own"
    monkeypatch.setattr(cache, "_folders", lambda: (shared, own))
    monkeypatch.setattr(cache, "writable_folder", lambda: shared)
    monkeypatch.setattr(cache, "_give_notice", cache._give_notice.__wrapped__)

    def compile_anew(function):
        caplog.clear()
        assert kernel(function)(2.0) == function(2.0)
        return caplog.text

    assert "Later runs reuse them" in compile_anew(double)
    assert all(path.stat().st_mode & 0o044 for path in shared.iterdir())
    monkeypatch.setattr(cache, "writable_folder", lambda: None)
    assert compile_anew(double) == ""
    assert "cannot keep them" in compile_anew(halve)
    monkeypatch.setattr(cache, "writable_folder", lambda: own)
    assert [bool(compile_anew(each)) for each in (halve, halve, double)] == [True, False, False]


def test_no_kernel_is_kept_inside_the_package(run, tmp_path):
    before = set((tmp_path / "relay_env").rglob("*"))
    assert run(f"import sys; sys.prefix = {str(tmp_path / 'venv')!r}{SCRIPT}", NUMBA_CACHE_DIR="") == ["False", "0"]
    assert set((tmp_path / "relay_env").rglob("*")) == before
    assert len(list((tmp_path / "venv" / "var" / "cache" / "relay-env").iterdir())) == 1


@pytest.mark.parametrize(
    "fault",
    [
        "import numba.core.registry; del numba.core.registry.CPUDispatcher",
        "import numba.core.compiler as c; original = c.compile_extra\n"
        "c.compile_extra = lambda *given, **named: original(*given, **named) if named else 1 / 0",
    ],
    ids=["gone", "failing"],
)
def test_without_numbas_private_names_plain_numba_gives_the_same_results_with_one_warning(run, tmp_path, fault):
    (tmp_path / "relay_env" / "probe.py").write_text(PROBE)
    script = """
import warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    from relay_env.probe import outer, later
    later.compile()
    print(*(outer(later.address, model, 3.0) for model in range(3)))
print(sum("plain numba.njit" in str(each.message) for each in caught), len(caught))"""
    *values, n_ours, n_warnings = run(fault + script)
    assert list(map(float, values)) == pytest.approx([2 * 6 / 6, 2 * 6 / 5, 2 * 2])
    assert n_ours == n_warnings == "1"


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_costs_one_compilation(run):
    assert run(f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)){SCRIPT}") == ["False", "0"]


def test_the_stamp_follows_constants_and_flags_into_other_files(run, tmp_path):
    script = """
from relay_env.jit import cache
from relay_env.solvers.shared_limit import search
print(cache.stamp(search.__name__))"""
    stamps = run(script)
    for name in ("solvers/bounds.py", "link/types.py", "jit/linking.py", "envs/viewer.py"):
        with (tmp_path / "relay_env" / name).open("a") as file:
            file.write("# changed\n")
        stamps += run(script)
    assert len(set(stamps)) == 4
    assert stamps[-1] == stamps[-2]


def test_a_terminal_sees_progress_until_the_cache_is_warm(run):
    script = """
import io, sys
from relay_env.jit import progress
progress._DELAY = 0
class Stream(io.StringIO):
    def isatty(self): return True
sys.stderr = Stream()
import numpy as np
from relay_env.solvers.bounds import is_dead
is_dead(np.ones((2, 1, 1)))
print("is compiling" in sys.stderr.getvalue(), " left" in sys.stderr.getvalue())"""
    assert run(script) == ["True", "True"]
    assert run(script) == ["False", "False"]


def test_a_block_gets_the_same_answer_before_and_after_branch_and_bound_is_loaded():
    script = """
from relay_env import draw_channels, solve
from relay_env.solvers.shared_limit.branching import close_gap
channel = draw_channels(30, 0)
before = solve(channel[0], 1e4).bound, close_gap.address
hard = solve(channel, 0.16).bound.sum()
print(before == (solve(channel[0], 1e4).bound, 0), close_gap.address > 0, hard.item().hex())"""
    hard = solve(draw_channels(30, 0), 0.16).bound.sum()
    assert python("-c", script).stdout.split() == ["True", "True", hard.item().hex()]


def test_the_solvers_run_as_plain_python_for_a_debugger():
    script = """
import numpy as np
from relay_env import Channel, NodePower, solve
np.seterr(all="ignore")
channel = Channel([[9, 2, 4], [1, 7, 3]], [[3, 8, 1], [6, 2, 5]])
print(*(f"{solve(channel, power).sum_rate:.5f}" for power in (30, 0.5, NodePower(15, [10, 5]))))"""
    plain, compiled = (python("-c", script, env={**os.environ, "NUMBA_DISABLE_JIT": flag}) for flag in "10")
    assert plain.stdout == compiled.stdout != "", plain.stderr


def test_after_relay_env_compile_no_run_needs_another_kernel():
    script = """
import gc, gymnasium, relay_env
from relay_env.cli import main
from relay_env.evaluations import benchmark
from relay_env.jit.linking import Kernel
def loaded():
    return {(each.__name__, types) for each in gc.get_objects() if type(each) is Kernel for types in each.signatures}
assert main(["compile"]) == 0
before = loaded()
small = {"episodes": 1, "n_blocks": 2, "jobs": 1}
benchmark(["oracle", "doam", "greedy"], "all", model="df", n_relays=3, snr_db=-20, report_bits=4, **small)
benchmark(["paced", "dp"], "RelayOFDMHarvest-v0", power_limits="shared", doppler=None, controls="price", **small)
for controls in ("all", "relay", "one_relay", "power", "price"):
    envs = gymnasium.make_vec("RelayOFDMHarvest-v0", 3, controls=controls, profile="EVA")
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
relay_env.solve(relay_env.draw_channels(3, n_subchannels=3), 1, method="esm", threads=2)
assert loaded() == before, loaded() - before"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


def test_relay_env_compile_refuses_when_nothing_would_be_kept():
    done = python("-m", "relay_env", "compile", env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2
    assert "NUMBA_CACHE_DIR" in done.stderr
