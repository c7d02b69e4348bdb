"""What an agent remembers of the episodes that it is playing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relay_env.envs.spaces.observations import Observed
from relay_env.link.types import Floats, Integers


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


class CsiRecord(NamedTuple):
    """The CSI that B episodes have shown so far, as SNRs."""

    snr: Floats  # (B, depth, 2, K, N): the newest blocks, the newest first; those not yet seen are zero
    mean: Floats  # (B, 2, K, 1): each link's, over all that was seen
    n_seen: Integers  # (B,)

    def seen(self, depth: int) -> NDArray[np.bool_]:
        """Give (B, depth, 1, 1, 1): which of the newest blocks have been seen."""
        return (np.arange(depth) < self.n_seen[:, None]).reshape(-1, depth, 1, 1, 1)


class CsiMemory:
    """Gathers the observations' CSI, and forgets it where a new episode begins.

    It goes by `episode_start`, by the time left, and by whether an observation's older blocks are those last seen. With
    none of those to go by, it counts `n_blocks` steps.
    """

    def __init__(self, depth: int, n_blocks: int) -> None:
        self._depth = depth
        self._n_blocks = n_blocks
        self._clock = EpisodeClock()
        self._record = CsiRecord(np.zeros(0), np.zeros(0), np.zeros(0, np.int64))

    def add(self, observed: Observed) -> tuple[CsiRecord, NDArray[np.bool_]]:
        """Take in one observation of each episode. Give the record, and which episodes are new."""
        history = observed.snr.shape[1]
        restarted = self._restarted(observed)
        snr = np.zeros((len(restarted), max(self._depth, history), *observed.snr.shape[2:]))
        mean = observed.snr.mean(axis=(1, 4))[..., None]
        n_seen = np.full(len(restarted), history)
        going_on, before = ~restarted, self._record
        if going_on.any():
            snr[going_on, 1:] = before.snr[going_on, :-1]
            n_seen[going_on] = before.n_seen[going_on] + 1
            change = observed.snr[:, 0].mean(axis=-1, keepdims=True) - before.mean
            mean[going_on] = (before.mean + change / n_seen.reshape(-1, 1, 1, 1))[going_on]
        snr[:, :history] = observed.snr
        self._record = CsiRecord(snr, mean, n_seen)
        return self._record, restarted

    def _restarted(self, observed: Observed) -> NDArray[np.bool_]:
        count, history = observed.snr.shape[:2]
        restarted = self._clock.restarted(observed.blocks_left) if observed.blocks_left.size else np.zeros(count, bool)
        if len(self._record.snr) != count:
            return np.ones(count, bool)
        restarted |= (observed.snr[:, 1:] != self._record.snr[:, : history - 1]).any(axis=(1, 2, 3, 4))
        if observed.episode_start is not None:
            return np.asarray(restarted | observed.episode_start)
        return np.asarray(restarted | (self._record.n_seen - history + 1 >= self._n_blocks))
