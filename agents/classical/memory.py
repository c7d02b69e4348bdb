"""What an agent remembers of the episodes that it is playing."""

from typing import Any, NamedTuple

import numpy as np

from relay_env.envs.spaces.observations import Observed
from relay_env.link.types import Flags, Floats, Integers


class EpisodeClock:
    """Tells an agent where a new episode has begun. Every agent with a memory goes by this.

    In a sequential task, the observation shows the time left. Otherwise the clock goes by the caller's
    `episode_start`, and if the caller gives none, it counts `n_blocks` steps.
    """

    def __init__(self, n_blocks: int) -> None:
        self._n_blocks = n_blocks
        self._n_played = np.zeros(0, int)  # In each episode.
        self._blocks_left = np.zeros((0, 1))  # At the last call.

    def restarted(self, observed: Observed, also: Any = False) -> Flags:
        """Take in one block, and give (B,) flags. They are true where `also` is, and in a batch of another size."""
        if len(self._n_played) != len(observed.snr):
            restarted = np.ones(len(observed.snr), bool)
            self._n_played = np.zeros(len(restarted), int)
        elif observed.blocks_left.size:
            restarted = ((observed.blocks_left == self._n_blocks) | (observed.blocks_left > self._blocks_left)).ravel()
        elif observed.episode_start is not None:
            restarted = np.broadcast_to(observed.episode_start, self._n_played.shape)
        else:
            restarted = self._n_played >= self._n_blocks
        restarted = restarted | also
        self._n_played = np.where(restarted, 1, self._n_played + 1)
        self._blocks_left = observed.blocks_left
        return np.asarray(restarted)


class EpisodeMean:
    """The mean of some numbers over the blocks so far, in each of B episodes."""

    def __init__(self) -> None:
        self._total: Floats = np.zeros((0, 0))
        self.count: Floats = np.zeros((0, 1))  # (B, 1): how many blocks have been added

    def add(self, values: Floats, restarted: Flags) -> Floats:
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

    def seen(self, depth: int) -> Flags:
        """Give (B, depth, 1, 1, 1): which of the newest blocks have been seen."""
        return (np.arange(depth) < self.n_seen[:, None]).reshape(-1, depth, 1, 1, 1)


class CsiMemory:
    """Gathers the observations' CSI, and forgets it where a new episode begins.

    It also forgets where an observation's older blocks are not those that it saw last.
    """

    def __init__(self, depth: int, n_blocks: int) -> None:
        self._depth = depth
        self._clock = EpisodeClock(n_blocks)
        self._record = CsiRecord(np.zeros(0), np.zeros(0), np.zeros(0, np.int64))

    def add(self, observed: Observed) -> tuple[CsiRecord, Flags]:
        """Take in one observation of each episode. Give the record, and which episodes are new."""
        history = observed.snr.shape[1]
        has_jumped: Any = False
        if len(self._record.snr) == len(observed.snr):
            has_jumped = (observed.snr[:, 1:] != self._record.snr[:, : history - 1]).any(axis=(1, 2, 3, 4))
        restarted = self._clock.restarted(observed, also=has_jumped)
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
