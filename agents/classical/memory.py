"""What an agent remembers of the episodes that it is playing."""

import numpy as np
from numpy.typing import NDArray

from relay_env.types import Floats


class EpisodeClock:
    """Tells from the time left where a new episode has begun, so that an agent needs no `episode_start`."""

    def __init__(self) -> None:
        self._blocks_left = np.zeros((0, 1))  # At the last call.

    def restarted(self, blocks_left: Floats) -> NDArray[np.bool_]:
        """Give (B,): true where the time has not moved on, and everywhere in a batch of another size."""
        before = self._blocks_left if self._blocks_left.shape == blocks_left.shape else np.zeros_like(blocks_left)
        self._blocks_left = blocks_left
        return (blocks_left >= before).ravel()


class EpisodeMean:
    """The mean of some numbers over the blocks so far, in each of B episodes."""

    def __init__(self) -> None:
        self._total: Floats = np.zeros((0, 0))
        self.count: Floats = np.zeros((0, 1))  # (B, 1): how many blocks have been added

    def add(self, values: Floats, restarted: NDArray[np.bool_]) -> Floats:
        """Add one block's `values` (B, n), and give the means."""
        if restarted.all():
            self._total, self.count = np.zeros(values.shape), np.zeros((len(values), 1))
        self._total[restarted] = self.count[restarted] = 0.0
        self._total += values
        self.count += 1
        return self._total / self.count
