import importlib
import logging
import os
import subprocess
import sys
import threading
import time
import types

import pandas as pd
import pytest

from relay_env.evaluations import benchmark, load_results
from relay_env.evaluations.benchmark import executors, run
from support import needs_train

SWEEP = {"episodes": 2, "n_blocks": 3, "n_subchannels": 4, "sweep": {"snr_db": [0, 5, 10]}}
POLICIES = """
import os, pathlib, time
import numpy as np

HERE = pathlib.Path(__file__).parent

def noisy(observation):
    try:
        (HERE / "kill one worker").unlink()
        os._exit(1)
    except FileNotFoundError:
        pass
    while (HERE / "hang").exists():
        time.sleep(0.05)
    return np.random.uniform(-1, 1, 24)

def counted(observation):
    with (HERE / "calls").open("a") as file:
        file.write(".")
    return np.zeros(96)

def fatal(observation):
    time.sleep(0.5)  # The results before it reach the client.
    os._exit(1)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder on the path of this process and its children, with a user's module in it."""
    folder = tmp_path_factory.mktemp("user")
    (folder / "sweep_policies.py").write_text(POLICIES)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]))
        patch.setattr(run, "write_files", lambda results, folder: None)
        importlib.invalidate_caches()
        yield folder


AGENTS = ["random", "sweep_policies:noisy"]


@pytest.fixture(scope="module")
def serial(home):
    return benchmark(AGENTS, jobs=1, **SWEEP)


def assert_same_scores(results, expected):
    assert not results.errors
    pd.testing.assert_frame_equal(*(r.scores.drop(columns="seconds") for r in (results, expected)), check_exact=True)


def test_two_processes_give_the_serial_scores_though_one_is_killed(home, serial, tmp_path):
    (home / "kill one worker").touch()
    assert_same_scores(benchmark(AGENTS, jobs=2, output=tmp_path, **SWEEP), serial)
    assert not (home / "kill one worker").exists()


@needs_train
def test_workers_play_a_modules_current_code_with_torch_seeded(home):
    options = {**SWEEP, "sweep": {"snr_db": [0, 5]}}
    for scale in ("1", "-0.5"):
        (home / "edited_policy.py").write_text(f"import torch\ndef act(_): return {scale} * torch.rand(24).numpy()")
        importlib.invalidate_caches()
        here, there = (benchmark("edited_policy:act", jobs=jobs, **options) for jobs in (1, 2))
        assert_same_scores(there, here)
        assert (sys.modules["edited_policy"].act(None).sum() > 0) == (scale == "1")


def test_an_agent_that_a_worker_cannot_import_or_be_sent_plays_in_this_process(monkeypatch):
    module = types.ModuleType("only_in_this_process")
    exec("def act(_): return [0] * 96", vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    lock = threading.Lock()
    results = benchmark([module.act, lambda _: [lock.locked() + 0] * 96], jobs=2, episodes=1, n_blocks=1)
    assert len(results.table) == 3


def test_an_agent_that_always_kills_its_worker_fails_alone(home):
    results = benchmark("sweep_policies:fatal", jobs=2, episodes=1, n_blocks=1)
    assert [agent for _, agent in results.errors] == ["sweep_policies:fatal"]
    assert results.table["agent"].tolist() == ["oam"]


@pytest.fixture(scope="module")
def cluster(home):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    config = pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0})
    with config, distributed.LocalCluster(n_workers=0, threads_per_worker=1, processes=True, **loopback) as cluster:
        yield cluster


def test_dask_says_that_it_has_no_workers_and_plays_once_one_comes(cluster, serial, caplog, monkeypatch):
    def start_a_worker(record):
        cluster.scale(1)
        return True

    monkeypatch.setattr(logging.getLogger("relay_env"), "filters", [start_a_worker])
    assert_same_scores(benchmark(AGENTS, scheduler=cluster.scheduler_address, **SWEEP), serial)
    assert caplog.text.count(
        f"no workers, so the benchmark waits. Start one with `dask worker {cluster.scheduler_address}`"
    )


def test_dask_records_its_workers_versions_warns_of_others_and_refuses_another_relay_env(
    cluster, monkeypatch, tmp_path
):
    cluster.scale(1)
    small = {"scheduler": cluster.scheduler_address, "episodes": 1, "n_blocks": 1}
    benchmark("eos", output=tmp_path, **small)
    settings = load_results(tmp_path).settings
    assert settings["worker_versions"] == [settings["versions"]]
    with cluster.get_client() as client:
        client.run(
            exec, "import platform; platform.real, platform.python_version = platform.python_version, '3.99.0'.strip"
        )
        try:
            with pytest.warns(UserWarning, match=r"had python 3\.99\.0, where this process had"):
                assert len(benchmark("eos", **small).table) == 2
        finally:
            client.run(exec, "import platform; platform.python_version = platform.real")
        client.run(exec, "from importlib import metadata as m; m.real, m.version = m.version, lambda name: '0.9'")
        try:
            with pytest.raises(ValueError, match=r"has relay-env 0\.9, and this process has"):
                benchmark("eos", **small)
        finally:
            client.run(exec, "from importlib import metadata as m; m.version = m.real")


@pytest.mark.filterwarnings("ignore")
def test_a_lost_scheduler_is_an_error_that_says_how_to_go_on(command, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 1)
    monkeypatch.setattr(executors, "_PATIENCE_SECONDS", 0.1)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, processes=True, **loopback) as doomed:
        monkeypatch.setattr(logging.getLogger("relay_env"), "filters", [lambda record: doomed.close()])
        status, printed = command("benchmark", "--agents", "eos", "--scheduler", doomed.scheduler_address)
    assert status == 2
    assert "was lost. Start it again" in printed


def test_dask_gives_the_serial_scores_though_a_worker_is_killed(home, cluster, serial):
    cluster.scale(1)
    (home / "kill one worker").touch()
    assert_same_scores(benchmark(AGENTS, scheduler=cluster.scheduler_address, **SWEEP), serial)
    assert not (home / "kill one worker").exists()


def test_dask_plays_no_cell_twice_and_blames_none_for_its_neighbours_crash(home, cluster):
    """One worker holds every finished result, and the cells that wait behind the fatal one, when it dies."""
    cluster.scale(1)
    lock = threading.Lock()
    agents = {f"counted {i}": "sweep_policies:counted" for i in range(4)}
    agents |= {"fatal": "sweep_policies:fatal", "unpicklable": lambda _: [lock.locked() + 0] * 96, "eos": "eos"}
    results = benchmark(agents, scheduler=cluster.scheduler_address, episodes=1, n_blocks=1)
    assert [agent for _, agent in results.errors] == ["fatal"]
    assert (home / "calls").read_text() == "...."


def test_a_killed_sweep_resumes_and_keeps_its_finished_cells(home, serial, tmp_path):
    (home / "hang").touch()
    script = f"from relay_env.evaluations import benchmark; benchmark({AGENTS}, jobs=1, output='.', **{SWEEP})"
    process, first = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path), tmp_path / "cells" / "0000.csv"
    while process.poll() is None and not first.exists():
        time.sleep(0.02)
    process.kill()
    process.wait()
    (home / "hang").unlink()
    kept = first.read_bytes()
    assert len(load_results(tmp_path).errors) == 8
    assert_same_scores(benchmark(AGENTS, jobs=1, output=tmp_path, **SWEEP), serial)
    assert first.read_bytes() == kept


def test_other_settings_and_other_files_are_never_mixed_in(home, tmp_path):
    def constant(level):
        return lambda observation: [level] * 24

    mine, changed = constant(0), constant(1)
    same = {"agents": {"mine": mine}, "output": tmp_path / "out", "jobs": 1, **SWEEP}
    benchmark(**same)
    benchmark(**dict(reversed(same.items())))
    for change, cause in (
        ({"seed": 1}, "seed"),
        ({"model": "df"}, "scenarios"),
        ({"agents": "eos"}, "agents"),
        ({"agents": {"mine": changed}}, "code or weights of mine"),
        ({"output": tmp_path}, "taken by something else"),
    ):
        with pytest.raises(ValueError, match=cause):
            benchmark(**same | change)
    cell = tmp_path / "out" / "cells" / "0000.csv"
    cell.write_text("".join(cell.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(ValueError, match=r"0000\.csv is damaged"):
        load_results(tmp_path / "out")
