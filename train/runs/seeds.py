"""Train several seeds of one method into one folder, each in a process of its own."""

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

from relay_env.agents.learned.storage import run_records
from relay_env.support.cautions import collecting
from relay_env.support.checks import check_integer
from relay_env.support.locks import locked_folder
from relay_env.support.storage import fresh_folder, is_vacant
from relay_env.support.workers import end_with_parent
from relay_env.train.runs import loop
from relay_env.train.runs.input_files import origins_of
from relay_env.train.runs.settings import Settings

_REFRESH_SECONDS = 1


def begin_seeds(settings: Settings, n_seeds: int, folder: Path | None, jobs: int | None) -> Path:
    """Train into a vacant folder, or take up one that was begun with the same settings."""
    check_integer("seeds", n_seeds, 1, run_records.MAX_SEEDS)
    jobs = _n_jobs(jobs)
    loop.rehearse(settings)  # So that bad settings leave no folder.
    stored, steps = settings.record, int(settings.steps)
    folder = folder or fresh_folder(Path("runs"), "run")
    with locked_folder(folder):
        if not is_vacant(folder):
            earlier = run_records.read_seeds(folder) if run_records.holds_seeds(folder) else None
            if earlier is None or earlier["settings"] != stored or earlier["n_seeds"] > n_seeds:
                raise ValueError(loop.taken(folder))
            steps = earlier["steps"]
        run_records.write_seeds(folder, int(n_seeds), stored, steps, origins_of(settings.options))
        return _train_all(settings, folder, steps, jobs)


def resume_seeds(folder: Path, steps: int | None, objects: Mapping[str, Any], jobs: int | None) -> Path:
    """Finish every run of a folder, and extend each to `steps` if that is given."""
    with locked_folder(folder):
        record = run_records.read_seeds(folder)
        settings = loop.settings_from(record, objects, folder / run_records.SEEDS_FILE)
        jobs = _n_jobs(jobs)
        if steps is not None:
            check_integer("steps", steps, record["steps"], 10**12)
            run_records.write_seeds(folder, record["n_seeds"], record["settings"], int(steps), record.get("files", {}))
        return _train_all(settings, folder, steps or record["steps"], jobs)


def _n_jobs(jobs: int | None) -> int:
    if jobs is not None:
        check_integer("jobs", jobs, 1, 1024)
    return int(jobs or joblib.cpu_count())


def _train_all(settings: Settings, folder: Path, steps: int, jobs: int) -> Path:
    runs = run_records.run_folders(folder)
    pending = {seed: run for seed, run in runs.items() if run_records.last_step(run) < steps}
    tasks = [partial(_train_one, dataclasses.replace(settings, seed=seed), run, steps) for seed, run in pending.items()]
    if not tasks:
        logging.getLogger("relay_env").warning("%s has done its %d steps. Raise steps to go on.", folder, steps)
    if min(jobs, len(tasks)) <= 1:
        for task in tasks:
            task(tqdm)
        return folder
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), initializer=end_with_parent, initargs=(os.getpid(),))
    try:
        with tqdm(desc=str(folder), total=len(runs) * steps, unit="step", disable=None) as bar:
            waiting = {pool.submit(task, _unseen_bar) for task in tasks}
            while waiting:
                ended, waiting = wait(waiting, _REFRESH_SECONDS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                bar.update(sum(min(run_records.last_step(run), steps) for run in runs.values()) - bar.n)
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
        if run_records.last_step(folder) < steps:
            own_steps = run_records.read_run(folder)["settings"].get("steps", 0)  # It may have been extended alone.
            loop.carry_on(folder, max(steps, own_steps), settings.options, bar)


def _unseen_bar(**settings: Any) -> Any:
    """Stand in for a worker's `tqdm`, since the command shows one bar for all."""
    return tqdm(**settings | {"disable": True})
