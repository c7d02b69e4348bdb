"""Train several seeds of one method into one folder, each in a process of its own."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Mapping
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from relay_env.agents.learned.storage import seed_folders
from relay_env.envs.scenario.records import to_record
from relay_env.support.cautions import collecting
from relay_env.support.checks import check_integer
from relay_env.support.storage import fresh_folder, is_vacant
from relay_env.train.runs import loop
from relay_env.train.runs.run_folder import last_step, read_run
from relay_env.train.runs.settings import Settings

_REFRESH_SECONDS = 1


def begin_seeds(settings: Settings, n_seeds: int, folder: Path | None, jobs: int | None) -> Path:
    """Train into a vacant folder, or take up one that was begun with the same settings."""
    check_integer("seeds", n_seeds, 1, seed_folders.MAX_SEEDS)
    jobs = _n_jobs(jobs)
    stored, steps = to_record(vars(settings)), int(settings.steps)
    if folder is not None and not is_vacant(folder):
        earlier = seed_folders.read_seeds(folder) if seed_folders.holds_seeds(folder) else None
        if earlier is None or earlier["settings"] != stored or earlier["n_seeds"] > n_seeds:
            raise ValueError(f"{folder} is taken, and a run is never overwritten. Choose another output, or resume it.")
        steps = earlier["steps"]
    loop.rehearse(settings)  # So that bad settings leave no folder.
    folder = folder or fresh_folder(Path("runs"), "run")
    seed_folders.write_seeds(folder, int(n_seeds), stored, steps)
    return _train_all(settings, folder, steps, jobs)


def resume_seeds(folder: Path, steps: int | None, objects: Mapping[str, Any], jobs: int | None) -> Path:
    """Finish every run of a folder, and extend each to `steps` if that is given."""
    record = seed_folders.read_seeds(folder)
    settings = loop.settings_from(record["settings"], objects, folder / seed_folders.FILE)
    jobs = _n_jobs(jobs)
    if steps is not None:
        check_integer("steps", steps, record["steps"], 10**12)
        seed_folders.write_seeds(folder, record["n_seeds"], record["settings"], int(steps))
    return _train_all(settings, folder, steps or record["steps"], jobs)


def _n_jobs(jobs: int | None) -> int:
    if jobs is not None:
        check_integer("jobs", jobs, 1, 1024)
    return int(jobs or joblib.cpu_count())


def _train_all(settings: Settings, folder: Path, steps: int, jobs: int) -> Path:
    runs = seed_folders.run_folders(folder)
    pending = {seed: run for seed, run in runs.items() if last_step(run) < steps}
    tasks = [partial(_train_one, dataclasses.replace(settings, seed=seed), run, steps) for seed, run in pending.items()]
    if not tasks:
        logging.getLogger("relay_env").warning("%s has done its %d steps. Raise steps to go on.", folder, steps)
    if min(jobs, len(tasks)) <= 1:
        for task in tasks:
            task(tqdm)
        return folder
    pool = ProcessPoolExecutor(min(jobs, len(tasks)))
    try:
        with tqdm(desc=str(folder), total=len(runs) * steps, unit="step", disable=None) as bar:
            waiting = {pool.submit(task, partial(_UnseenBar, os.getpid())) for task in tasks}
            while waiting:
                ended, waiting = wait(waiting, _REFRESH_SECONDS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                bar.update(sum(min(last_step(run), steps) for run in runs.values()) - bar.n)
    except BrokenExecutor:
        raise OSError(
            f"A run's process died, perhaps out of memory. Carry on with relay-env train --resume {folder} --jobs 1"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
    return folder


def _train_one(settings: Settings, folder: Path, steps: int, bar: loop.ProgressBar) -> None:
    with collecting():  # The caller has been warned of the options once.
        if not (folder / "run.json").is_file():
            loop.begin(settings, folder, bar)
        if last_step(folder) < steps:
            total = max(steps, read_run(folder)["settings"].get("steps", 0))  # One run may have been extended alone.
            loop.carry_on(folder, total, settings.options, bar)


class _UnseenBar(contextlib.AbstractContextManager[Any]):
    """Stands in for a worker's `tqdm`. It ends the worker if the command was killed, lest it write beside a new one."""

    n = 0

    def __init__(self, parent: int, **_: Any) -> None:
        self._parent = parent

    def update(self, steps: int) -> None:
        if os.name == "posix" and os.getppid() != self._parent:
            os._exit(1)

    def set_postfix_str(self, text: str) -> None:
        """Show nothing."""

    def __exit__(self, *_: object) -> None:
        """Close nothing."""
