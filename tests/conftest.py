import gc
import hashlib
import os
import pickle
import sys
import time
from pathlib import Path

import pytest
from hypothesis import settings

# Two test processes share the cores. A deadline would time compilation.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # The tests start many processes, and each would compile our source.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent / "startup")])
)
gc.set_threshold(50_000)  # With torch and Numba loaded, the default spends a tenth of the time on collecting.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # What has been imported stays to the end, so no collection needs to look through it.


@pytest.fixture(scope="session", autouse=True)
def _share_out_the_compiling(tmp_path_factory):
    """Have two test processes each compile half of the kernels. Otherwise both would compile them all."""
    import numpy as np

    from relay_env.cli.compiling import _play
    from relay_env.solvers.node_limits.batch import solve_with_costs
    from relay_env.solvers.shared_limit.branching import close_gap

    worker = os.environ.get("PYTEST_XDIST_WORKER")
    done = tmp_path_factory.getbasetemp().parent / "compiled"
    if worker == "gw0":
        solve_with_costs(np.ones((1, 2, 1, 1)), np.ones((1, 2)), np.ones((1, 2)), model=0)
        done.touch()
    elif worker == "gw1":
        for env_id in ("RelayOFDM-v0", "RelayOFDMDelayed-v0", "RelayOFDMBudget-v0"):
            _play(env_id, {})
        close_gap.compile()
        for env_id in ("RelayOFDMUsers-v0", "RelayOFDMAdaptive-v0"):
            if not done.exists():  # These fill the time until the other process is ready.
                _play(env_id, {})
        deadline = time.monotonic() + 60
        while not done.exists() and time.monotonic() < deadline:
            time.sleep(0.1)


@pytest.fixture(scope="session", autouse=True)
def _bound_each_episode_once():
    """Many tests play several agents on one seed, and each environment would work out the same hindsight bound."""
    from relay_env.energy import supply
    from relay_env.envs.oracles import users

    def remembered(find_bound):
        known = {}

        def remembering(*arguments):
            key = hashlib.sha256(pickle.dumps(arguments)).digest()
            if key not in known:
                known[key] = find_bound(*arguments)
            return known[key]

        return remembering

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(supply, "solve_schedule", remembered(supply.solve_schedule))
        patch.setattr(users, "Hindsight", remembered(users.Hindsight))
        yield


@pytest.fixture(scope="session", autouse=True)
def _seed_no_graphics_cards():
    """To seed a kind of device that is not in use, torch formats the whole call stack. Under pytest that is slow."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("torch.cuda", "torch.xpu", "torch.mtia"):
            if name in sys.modules:
                patch.setattr(sys.modules[name], "manual_seed_all", lambda seed: None, raising=False)
        yield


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

    monkeypatch.setattr(run, "write_files", lambda results, folder: None)


@pytest.fixture
def small_plots(monkeypatch):
    """Draw each plot of a report once, as a coarse PNG, and write no PDF. Embedding fonts takes most of the time."""

    def save(figure, stem, *suffixes):
        figure.savefig(f"{stem}.png", dpi=50)
        figure.set_layout_engine("none")

    monkeypatch.setattr("relay_env.evaluations.reports.drawing.save", save)


@pytest.fixture
def no_plots(monkeypatch):
    """Leave the plots out of a report, and a run's learning curve blank."""
    from matplotlib.figure import Figure

    from relay_env.support.extras import is_installed

    if is_installed("stable_baselines3"):
        monkeypatch.setattr("relay_env.train.runs.curve._draw", lambda *shown: Figure(figsize=(1, 1)))
    monkeypatch.setattr("relay_env.evaluations.reports.plots.draw_all", lambda results: [])
