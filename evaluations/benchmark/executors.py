"""Where cells run: in this process, on local cores through joblib, or on a Dask cluster."""

import contextlib
import dataclasses
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import cloudpickle
import joblib

from relay_env.evaluations.benchmark.cells import Cell, Failure, Outcome, play
from relay_env.evaluations.benchmark.manifest import Manifest
from relay_env.support.extras import require
from relay_env.support.storage import package_versions
from relay_env.support.workers import end_with_parent

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 2  # Between looks at whether a cluster has workers.


def run_here(cells: Sequence[Cell], on_episode: Callable[[], object]) -> Iterator[Outcome]:
    """Play the cells in turn."""
    return (play(cell, on_episode) for cell in cells)


def run_on_cores(cells: Sequence[Cell], jobs: int) -> Iterator[Outcome]:
    """Play the cells in worker processes. If one dies, those left run singly until a cell shows itself the cause."""
    pending, staying = _pack(cells)
    # joblib replaces a worker whose memory has grown, as importing torch makes it. That does no harm. But it warns
    # from its own thread, and where warnings are errors, that thread dies and the sweep hangs.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)
    singly = False
    while pending:
        batch = list(pending)[: 1 if singly else None]
        pool = joblib.Parallel(
            jobs,
            batch_size=1,
            max_nbytes=None,
            return_as="generator_unordered",
            initializer=end_with_parent,
            initargs=(os.getpid(),),
        )
        try:
            for outcome in pool(joblib.delayed(_play_packed)(key, pending[key], sys.path) for key in batch):
                del pending[outcome.key]
                if outcome.failure is Failure.CANNOT_LOAD:
                    staying += [cell for cell in cells if cell.key == outcome.key]
                else:
                    yield outcome
        except BrokenExecutor:
            if singly:
                (key,) = batch
                del pending[key]
                yield Outcome(key, None, "The process that played this cell died.", Failure.WORKER_DIED)
            singly = not singly and len(pending) == len(batch)
    yield from map(play, staying)


def run_on_cluster(cells: Sequence[Cell], scheduler: str) -> Iterator[Outcome]:
    """Play the cells on a Dask cluster, which itself moves a lost worker's cells to another."""
    require("cluster")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    travelling, staying = _pack(cells)
    try:
        for worker, versions in client.run(package_versions, on_error="return").items():
            _check_package(versions, f"The worker {worker}")
        suspects = []
        for outcome in _play_on(client, travelling):
            if outcome.failure is Failure.WORKER_DIED and len(travelling) > 1:
                suspects.append(outcome.key)
            else:
                yield outcome
        for key in suspects:  # Dask blames every cell that a dying worker held. Alone, only the cause dies again.
            yield from _play_on(client, {key: travelling[key]})
    except Exception as error:
        if not isinstance(error, CancelledError | OSError) and client.status == "running":
            raise
        raise ConnectionError(
            f"The Dask scheduler at {scheduler} was lost. Start it again, and repeat the benchmark with the same "
            "output folder, which keeps the cells that have ended."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            client.close()
    yield from map(play, staying)


def _check_package(theirs: Any, worker: str) -> None:
    """Refuse a worker that has another version of relay-env."""
    if not isinstance(theirs, dict):
        raise ValueError(f"{worker} cannot run this version of relay-env ({theirs!r}). Install the same one there.")
    ours = package_versions().get("relay-env")
    if ours and _release("relay-env", theirs.get("relay-env", ours)) != _release("relay-env", ours):
        raise ValueError(
            f"{worker} has relay-env {theirs['relay-env']}, and this process has {ours}, so their scores could differ. "
            "Install the same version on every worker."
        )


def other_versions(manifest: Manifest) -> list[str]:
    """Give a line for each package of which a worker had another version. A worker need not have the extras."""
    lines = [
        f"A worker had {name} {theirs[name]}, where this process had {ours}. So the last digits of a score may depend "
        "on where it was played. To rule that out, install the same versions on every worker."
        for theirs in manifest["worker_versions"]
        for name, ours in manifest["versions"].items()
        if _release(name, theirs.get(name, ours)) != _release(name, ours)
    ]
    return list(dict.fromkeys(lines))


def _release(package: str, version: str) -> str:
    """Drop what does not bear on a score: Python's patch level, and a build's tag, such as +cpu."""
    return version.rpartition(".")[0] if package == "python" else version.partition("+")[0]


def _play_on(client: Any, packed_cells: dict[str, bytes]) -> Iterator[Outcome]:
    """Submit cells, and give their outcomes as they end. Say so whenever there is no worker to play them."""
    from distributed import KilledWorker, wait

    # As bytes, a cell passes through the scheduler unopened, so only the workers need to import its agent.
    keys = {client.submit(_play_on_worker, key, cell, pure=False): key for key, cell in packed_cells.items()}
    had_workers = True
    while keys:
        with contextlib.suppress(TimeoutError), client.as_current():
            wait(list(keys), timeout=_PATIENCE_SECONDS, return_when="FIRST_COMPLETED")
        ended = [future for future in keys if future.done()]
        has_workers = bool(ended or client.nthreads())
        if had_workers and not has_workers:
            logging.getLogger("relay_env").warning(
                "The Dask scheduler has no workers, so the benchmark waits. Start one with `dask worker %s`.",
                client.scheduler.address,
            )
        had_workers = has_workers
        for future in ended:
            key = keys.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(key, None, "Every worker that played this cell died.", Failure.WORKER_DIED)
            except CancelledError:
                raise
            except Exception as error:
                outcome = Outcome(key, None, f"The cluster could not play this cell: {error!r}", Failure.CLUSTER)
            if outcome.worker_versions is not None:  # A worker may have joined since the start.
                _check_package(outcome.worker_versions, "A worker")
            future.release()  # Otherwise Dask plays it again whenever the worker that holds its result is lost.
            yield outcome


def _pack(cells: Sequence[Cell]) -> tuple[dict[str, bytes], list[Cell]]:
    """Give the cells as bytes, by key, and those whose agent cannot be pickled, which must play in this process."""
    packed = {}
    staying = []
    for cell in cells:
        try:
            packed[cell.key] = cloudpickle.dumps(cell)
        except Exception:  # Pickling can raise anything.
            staying.append(cell)
    return packed, staying


def _play_on_worker(key: str, packed: bytes) -> Outcome:
    return dataclasses.replace(_play_packed(key, packed), worker_versions=package_versions())


def _play_packed(key: str, packed: bytes, import_path: Sequence[str] = ()) -> Outcome:
    """Play a cell in a worker. A local one may have been started before the caller's `import_path` was set."""
    if import_path:
        sys.path[:] = import_path
    try:
        cell = cloudpickle.loads(packed)
    except Exception as error:
        text = f"The worker cannot load this agent: {error!r}. Install the agent's module on every worker."
        return Outcome(key, None, text, Failure.CANNOT_LOAD)
    return play(cell)
