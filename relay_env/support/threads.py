"""Share a batch of blocks among threads. The kernels release the GIL, so the threads really run at once."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_CHUNKS_PER_THREAD = 8  # Blocks differ in cost, so a thread that ends early takes another chunk.


def on_threads(work: Callable[[slice], object], n_blocks: int, threads: int) -> None:
    """Call `work` on slices that cover the batch."""
    if threads == 1 or n_blocks < 2:
        work(slice(None))
        return
    stride = math.ceil(n_blocks / (threads * _CHUNKS_PER_THREAD))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, (slice(start, start + stride) for start in range(0, n_blocks, stride))))
