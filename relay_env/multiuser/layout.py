"""Observations and actions with several users: where each part lies, and what it means."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_env.channels.feedback import MAX_LOG_SNR, to_snr
from relay_env.envs.spaces import decoding
from relay_env.envs.spaces.layout import ActionParts, Layout
from relay_env.envs.spaces.observations import with_conditions
from relay_env.link.types import Floats, Singles
from relay_env.multiuser.solver.batch import solve_weighted
from relay_env.multiuser.types import Links, Pairs

CONTROLS = ("all", "weights")


class Seen(NamedTuple):
    """What B observations tell, on a linear scale. Power is in units of P/N, so one block's limit is N."""

    snr: Floats  # (B, links, N): the newest CSI
    backlog: Floats  # (B, U, D), in the unit of the reward; with full buffers D is 0
    blocks_left: Floats  # (B, 1), with the one to be played; with full buffers it has no column


@dataclass(frozen=True)
class UserLayout:
    """All that the meaning of each entry depends on.

    An observation is the CSI (history, links, N) as log10(1 + gain·P/N), and then under traffic the backlog (U, D) as
    log10(1 + data / `data_unit`), and the share of the blocks left. A full action is the paper's environment's, and
    then each user's bid for each first-hop subchannel, (U, N). Under `controls="weights"` an entry e stands for the
    weight (1 + e) / 2.
    """

    links: Links
    n_subchannels: int
    history: int
    direct_link: bool
    deadline: int  # 0 with full buffers
    n_blocks: int
    data_unit: float  # one user's mean arrival
    controls: str

    is_discrete = False

    @property
    def n_seen_links(self) -> int:
        """How many links the CSI has."""
        return self.links.total if self.direct_link else self.links.n_relayed

    @cached_property
    def _csi_size(self) -> int:
        return self.history * self.n_seen_links * self.n_subchannels

    @cached_property
    def observation_size(self) -> int:
        """The length of one observation."""
        return self._csi_size + self.links.n_users * self.deadline + (self.deadline > 0)

    @cached_property
    def _two_hops(self) -> Layout:
        return Layout(n_relays=self.links.n_relays, n_subchannels=self.n_subchannels, history=1, n_batteries=0)

    @property
    def has_powers(self) -> bool:
        """Whether the agent sets the powers."""
        return self.controls == "all"

    def action_table(self, actions: Singles) -> Singles:
        """Give the relays' bids and the powers of full actions, as `Layout.action_table` does."""
        return self._two_hops.action_table(actions[:, : self._two_hops.action_size])

    @cached_property
    def action_size(self) -> int:
        """The length of one action."""
        n_users = self.links.n_users
        return n_users if self.controls == "weights" else self._two_hops.action_size + n_users * self.n_subchannels

    @property
    def action_shape(self) -> tuple[int, ...]:
        """The shape of one action."""
        return (self.action_size,)

    def observation_space(self, conditions: dict[str, Any] | None = None) -> spaces.Space[Any]:
        """Make it, with the scenario's `conditions` kept in it."""
        high = np.full(self.observation_size, MAX_LOG_SNR, np.float32)
        high[-1] = 1.0 if self.deadline else MAX_LOG_SNR
        return with_conditions(spaces.Box(0 * high, high, dtype=np.float32), conditions)

    def action_space(self) -> spaces.Space[Any]:
        """Make it."""
        return spaces.Box(-1.0, 1.0, self.action_shape, np.float32)

    def observe(self, log_snr: Singles, backlog: Floats, block: int) -> Singles:
        """Give a block's observations (B, size). `log_snr` is the episodes' CSI, (B, blocks, links seen, N)."""
        csi = log_snr[:, block : block + self.history][:, ::-1]
        parts: list[Any] = [csi.reshape(len(csi), -1)]
        if self.deadline:
            log_backlog = np.log1p(backlog.reshape(len(csi), -1) / self.data_unit) / math.log(10)
            parts += [np.minimum(log_backlog, MAX_LOG_SNR), np.full((len(csi), 1), 1 - block / self.n_blocks)]
        return np.hstack(parts, dtype=np.float32)

    def split(self, rows: Any) -> tuple[Any, Any, Any]:
        """Give the newest CSI, the backlog and the time left, as they stand in an array or a tensor (B, size)."""
        count, end = len(rows), self._csi_size + self.links.n_users * self.deadline
        newest = rows[:, : self._csi_size // self.history].reshape(count, self.n_seen_links, self.n_subchannels)
        return newest, rows[:, self._csi_size : end].reshape(count, self.links.n_users, self.deadline), rows[:, end:]

    def read(self, rows: Singles) -> Seen:
        """Undo the observations' scaling."""
        newest, backlog, time_left = self.split(rows)
        blocks_left = np.maximum(np.rint(time_left.astype(float) * self.n_blocks), 1.0)
        return Seen(self.snr_of(newest), self.data_unit * to_snr(backlog), blocks_left)

    def snr_of(self, log_snr: Singles) -> Floats:
        """Give one block's CSI as SNRs, (B, links, N), with zeros for any direct links that are absent."""
        snr = np.zeros((len(log_snr), self.links.total, self.n_subchannels))
        snr[:, : self.n_seen_links] = to_snr(log_snr)
        return snr

    def decode_weights(self, actions: Singles, snr: Floats, power: float, model: int) -> Pairs:
        """Give the allocations with the most weighted sum rate on the CSI `snr`, for checked actions of weights."""
        gains = snr * (self.n_subchannels / (power or 1.0))
        return solve_weighted(gains, self.links, power, read_weights(actions), model).pairs

    def decode(self, actions: Singles, power: float) -> Pairs:
        """Give the allocations that spend `power`, for checked full actions. A subchannel's highest bid wins."""
        pairs, start = Pairs.new(len(actions), self.n_subchannels), self._two_hops.action_size
        table = np.ascontiguousarray(self.action_table(actions))
        decoding.read_all(table, np.full((len(actions), 1), power), False, *pairs[:-1])
        pairs.user[:] = actions[:, start:].clip(-1, 1).reshape(len(actions), -1, self.n_subchannels).argmax(axis=1)
        return pairs

    def encode(self, pairs: Pairs) -> Singles:
        """Give the full actions for allocations."""
        bids = decoding.write_bids(pairs.pairing, pairs.relay, self.links.n_relays)
        powers = decoding.write_powers(pairs.source_power, pairs.relay_power)
        two_hops = self._two_hops.join_actions(ActionParts(bids, powers, np.empty((len(bids), 0), np.float32)))
        wins = pairs.user[:, None] == np.arange(self.links.n_users)[:, None]
        return np.hstack((two_hops, np.where(wins, 1, -1).reshape(len(bids), -1)), dtype=np.float32)


def read_weights(actions: NDArray[Any]) -> Floats:
    """Give the weights that actions (B, U) stand for."""
    return np.asarray((1 + actions.astype(np.float64).clip(-1, 1)) / 2)


def write_weights(weights: Floats) -> Singles:
    """Give the actions for weights (B, U), of which only the ratios count."""
    heaviest = weights.max(axis=1, keepdims=True)
    return np.asarray(2 * (weights / np.where(heaviest > 0, heaviest, 1.0)) - 1, np.float32)
