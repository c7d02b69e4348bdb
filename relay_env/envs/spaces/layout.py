"""Where each part of an observation and of an action lies in its flat vector. No other module knows an offset.

Both are handled in batches, as rows of an array. The methods take NumPy arrays and torch tensors alike.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from relay_env.link.links import Links
from relay_env.link.types import Floats, Singles

if TYPE_CHECKING:
    from relay_env.envs.controls.base import Controls

WEIGHT, SPLIT = range(2)  # The second axis of `ActionParts.powers`.
SCHEME, ACK, NACK = range(3)  # The second axis of `ObservationParts.outcomes`.
POWER_ROW = -1  # Of `Layout.action_table`. The rows before it are bids.
Array = TypeVar("Array", bound=Any)


class ObservationParts(NamedTuple, Generic[Array]):
    """The parts of B observations, in their order. One that the scenario does not have has no columns."""

    csi: Array  # (B, history, *csi_shape): the log SNR, log10(1 + estimated gain·P/N), with the newest block first
    energy_left: Array  # (B, batteries): as a share of each battery's capacity
    arrival: Array  # (B, batteries): this block's harvest, which the level includes, likewise and at most 1
    backlog: Array  # (B, U, deadline): log10(1 + data / `data_unit`), with the most urgent data first
    received: Array  # (B, U): log10(1 + what each user has received in the episode, in the unit of the reward)
    time_left: Array  # (B, 1): the share of the episode's blocks, with the one to be played
    outcomes: Array  # (B, 3, N): each pair's SCHEME in the last block, as a share of the table's rows, its ACK and NACK


class ActionParts(NamedTuple, Generic[Array]):
    """The parts of B continuous actions, before any users' bids. One that the agent does not control is empty."""

    bids: Array  # (B, 2, K, N): each relay's bid for each subchannel of each hop
    powers: Array  # (B, 2, N): each pair's WEIGHT in the total power, and its SPLIT between source and relay
    spending: Array  # (B, batteries): how much of the stored energy to spend


@dataclass(frozen=True, kw_only=True)
class Layout:
    """All that the meaning of each entry depends on.

    An action is a table (2, rows, N), flattened. There follow any spending entries, any users' bids for the first-hop
    subchannels, (U, N), and any margins, (N,). The table has K rows of bids if the agent chooses the pairs, and then
    one row of powers if it sets those.

    `controls` that have no such table give their action a shape of their own.
    """

    links: Links
    controls: "Controls"
    history: int = 1
    n_blocks: int = 1
    n_batteries: int = 0
    harvests: bool = False
    deadline: int = 0  # full buffers have none
    data_unit: float = 1.0  # one user's mean arrival
    has_schemes: bool = False  # whether the rates are discrete
    saves_power: bool = False  # whether an action says how much of the block's limit to spend
    shows_received: bool = False  # whether the objective depends on what each user has received

    @cached_property
    def n_relays(self) -> int:
        """The number of relays, K."""
        return self.links.n_relays

    @cached_property
    def n_subchannels(self) -> int:
        """The number of subchannels, N."""
        return self.links.n_subchannels

    @cached_property
    def stores_energy(self) -> bool:
        """Whether there are batteries."""
        return self.n_batteries > 0

    @cached_property
    def observation_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each of `ObservationParts`, for one observation."""
        return {
            "csi": (self.history, *self.links.csi_shape),
            "energy_left": (self.n_batteries,),
            "arrival": (self.n_batteries if self.harvests else 0,),
            "backlog": (self.links.n_users, self.deadline),
            "received": (self.links.n_users if self.shows_received else 0,),
            "time_left": (1 if self.stores_energy or self.deadline or self.shows_received else 0,),
            "outcomes": (3, self.n_subchannels if self.has_schemes else 0),
        }

    @cached_property
    def observation_size(self) -> int:
        """The length of one observation."""
        return sum(map(math.prod, self.observation_shapes.values()))

    def split_observations(self, rows: Array) -> ObservationParts[Array]:
        """Give the parts of observations (B, size)."""
        parts = {}
        start = 0
        for name, shape in self.observation_shapes.items():
            end = start + math.prod(shape)
            parts[name] = rows[:, start:end].reshape(len(rows), *shape)
            start = end
        return ObservationParts(**parts)

    def join_observations(self, csi: Singles, others: Mapping[str, Floats | Singles]) -> Singles:
        """Give new rows (B, size), from the flat CSI and from the other parts that the scenario has, by name."""
        return np.hstack([csi, *(others[name] for name in self.observation_shapes if name in others)], dtype=np.float32)

    @cached_property
    def n_spending(self) -> int:
        """The number of spending entries."""
        return self.n_batteries + self.saves_power if self.controls.has_powers else 0

    @cached_property
    def n_user_bids(self) -> int:
        """The number of entries in which the users bid for subchannels."""
        return self.links.n_users * self.n_subchannels if self.controls.has_bids else 0

    @cached_property
    def n_margins(self) -> int:
        """The number of entries that hold a pair's margin."""
        return self.n_subchannels if self.has_schemes and self.controls.is_whole else 0

    @cached_property
    def table_size(self) -> int:
        """The number of entries in the table of bids and powers."""
        return 2 * self._n_rows * self.n_subchannels

    @cached_property
    def action_shape(self) -> tuple[int, ...]:
        """The shape of one action outside the package. Within it, actions are always rows."""
        return self.controls.action_shape(self)

    @cached_property
    def action_size(self) -> int:
        """The number of entries in one action."""
        return math.prod(self.action_shape)

    def action_table(self, actions: Array) -> Array:
        """Give the bids and the powers of continuous actions (B, size) as one table, (B, 2, rows, N)."""
        entries = actions if self.table_size == self.action_size else actions[:, : self.table_size]
        table: Array = entries.reshape(-1, 2, self._n_rows, self.n_subchannels)
        return table

    def spending_of(self, actions: Array) -> Array:
        """Give the spending entries of actions (B, size)."""
        entries: Array = actions[:, self.table_size : self.table_size + self.n_spending]
        return entries

    def user_bids_of(self, actions: Singles) -> Singles:
        """Give the users' bids in actions (B, size), as (B, U, N)."""
        start = self.table_size + self.n_spending
        return actions[:, start : start + self.n_user_bids].reshape(len(actions), -1, self.n_subchannels)

    def margins_of(self, actions: Singles) -> Singles:
        """View the margins' entries in actions (B, size)."""
        return actions[:, self.action_size - self.n_margins :]

    def split_actions(self, actions: Array) -> ActionParts[Array]:
        """Give the parts of continuous actions (B, size)."""
        table = self.action_table(actions)
        powers = table[:, :, self._n_bid_rows :].reshape(len(actions), 2, self.controls.has_powers * self.n_subchannels)
        return ActionParts(table[:, :, : self._n_bid_rows], powers, self.spending_of(actions))

    def join_actions(
        self, parts: ActionParts[Array], concatenate: Callable[..., Any] = np.concatenate, user_bids: Any = None
    ) -> Array:
        """Undo `split_actions`, leaving out what the agent does not control. Tensors need torch's `concatenate`.

        Any margins are 0. If the parts lack the entry that saves power, it spends the whole limit.
        """
        rows = [parts.bids] * self.controls.has_bids + [parts.powers[:, :, None]] * self.controls.has_powers
        pieces = [
            concatenate(rows, 2).reshape(len(parts.spending), self.table_size),
            parts.spending[:, : self.n_spending],
        ]
        if parts.spending.shape[1] < self.n_spending:
            pieces.append(1 + 0 * parts.powers[:, WEIGHT, :1])
        if self.n_user_bids:
            pieces.append(user_bids.reshape(len(user_bids), self.n_user_bids))
        if self.n_margins:
            pieces.append(0 * abs(parts.powers[:, WEIGHT]))
        actions: Array = concatenate(pieces, 1)
        return actions

    def for_one_relay(self) -> "Layout":
        """Give the layout of a relay in the multi-agent environment: its own links, and the batteries that it sees."""
        n_batteries = 1 if self.harvests else self.n_batteries
        return dataclasses.replace(self, links=Links(1, self.n_subchannels), n_batteries=n_batteries, has_schemes=False)

    @cached_property
    def _n_bid_rows(self) -> int:
        return self.n_relays if self.controls.has_bids else 0

    @cached_property
    def _n_rows(self) -> int:
        return self._n_bid_rows + self.controls.has_powers
