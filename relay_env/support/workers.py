"""Work on several cores: threads that share a batch, and processes that end with the command that started them."""

import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_CHUNKS_PER_THREAD = 8  # Blocks differ in cost, so a thread that ends early takes another chunk.
_SECONDS_BETWEEN_LOOKS = 0.5


def on_threads(work: Callable[[slice], object], n_blocks: int, threads: int) -> None:
    """Call `work` on slices that cover a batch. The kernels release the GIL, so the threads really run at once."""
    if threads == 1 or n_blocks < 2:
        work(slice(None))
        return
    stride = math.ceil(n_blocks / (threads * _CHUNKS_PER_THREAD))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, (slice(start, start + stride) for start in range(0, n_blocks, stride))))


def end_with_parent(parent: int) -> None:
    """Have this worker exit once the process with the ID `parent` has gone. It is a pool's initializer."""
    if os.name == "posix" and os.getpid() != parent:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    first_parent = os.getppid()  # It may be a server that forks the workers, and not `parent` itself.
    while os.getppid() == first_parent and _exists(parent):
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)  # This sends no signal.
    except OSError:
        return False
    return True
