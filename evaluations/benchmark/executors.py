"""Where cells run: in this process, on local cores through joblib, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pickle import PicklingError

import joblib

from relay_env.evaluations.benchmark.cells import Cell, Outcome, play
from relay_env.extras import require

_CONNECT_SECONDS = 10


def run_here(cells: Sequence[Cell], on_episode: Callable[[], object]) -> Iterator[Outcome]:
    """Play the cells in turn."""
    return (play(cell, on_episode) for cell in cells)


def run_on_cores(cells: Sequence[Cell], jobs: int) -> Iterator[Outcome]:
    """Play the cells in worker processes. If one dies, those left run singly until a cell shows itself the cause."""
    pending = {cell.key: cell for cell in cells}
    singly = False
    while pending:
        batch = list(pending.values())[: 1 if singly else None]
        pool = joblib.Parallel(jobs, batch_size=1, max_nbytes=None, return_as="generator_unordered")
        try:
            for outcome in pool(joblib.delayed(play)(cell) for cell in batch):
                del pending[outcome.key]
                yield outcome
        except (BrokenExecutor, PicklingError) as error:
            if singly:
                del pending[batch[0].key]
                if isinstance(error, PicklingError):  # An agent that cannot travel plays here.
                    yield play(batch[0])
                else:
                    yield Outcome(batch[0].key, None, "The process that played this cell died.")
            singly = not singly and len(pending) == len(batch)


def run_on_cluster(cells: Sequence[Cell], scheduler: str) -> Iterator[Outcome]:
    """Play the cells on a Dask cluster, which itself moves a lost worker's cells to another."""
    require("cluster")
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        keys = {client.submit(play, cell, pure=False): cell.key for cell in cells}
        for future in as_completed(keys, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield Outcome(keys[future], None, "Every worker that played this cell died.")
            except Exception as error:
                yield Outcome(keys[future], None, f"The cluster could not play this cell: {error!r}")
