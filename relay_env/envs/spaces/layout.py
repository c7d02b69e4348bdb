"""Where each part of an observation and of an action lies in its flat vector. No other module knows an offset.

Both are handled in batches, as rows of an array. The methods take NumPy arrays and torch tensors alike.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from relay_env.channels.feedback import MAX_HISTORY
from relay_env.link.types import Floats, Singles

CONTROLS = ("all", "pairing_relay", "relay", "power", "price", "one_relay")
WEIGHT, SPLIT = range(2)  # The second axis of `ActionParts.powers`.
POWER_ROW = -1  # Of `Layout.action_table`. The rows before it are bids.
Array = TypeVar("Array", bound=Any)


class ObservationParts(NamedTuple, Generic[Array]):
    """The parts of B observations, in their order. One that the scenario does not have has no columns."""

    csi: Array  # (B, history, 2, K, N): the log SNR, log10(1 + estimated gain·P/N), with the newest block first
    energy_left: Array  # (B, batteries): as a share of each battery's capacity
    arrival: Array  # (B, batteries): this block's harvest, which the level includes, likewise and at most 1
    time_left: Array  # (B, 1): the share of the episode's blocks, with the one to be played


class ActionParts(NamedTuple, Generic[Array]):
    """The parts of B continuous actions. One that the agent does not control is empty."""

    bids: Array  # (B, 2, K, N): each relay's bid for each subchannel of each hop
    powers: Array  # (B, 2, N): each pair's WEIGHT in the total power, and its SPLIT between source and relay
    spending: Array  # (B, batteries): how much of the stored energy to spend


@dataclass(frozen=True, kw_only=True)
class Layout:
    """All that the meaning of each entry depends on.

    An action is a table (2, rows, N), flattened, and then any spending entries. The table has K rows of bids if the
    agent chooses the pairs, and then one row of powers if it sets those. Under `controls="price"` there is no table,
    and each battery's entry is its price. Under `"relay"` an action is N whole numbers, and under `"one_relay"` one.
    """

    n_relays: int
    n_subchannels: int
    history: int
    n_batteries: int
    harvests: bool = False
    controls: str = "all"

    @cached_property
    def stores_energy(self) -> bool:
        """Whether there are batteries, and so an end of the episode to plan for."""
        return self.n_batteries > 0

    @cached_property
    def observation_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each of `ObservationParts`, for one observation."""
        return {
            "csi": (self.history, 2, self.n_relays, self.n_subchannels),
            "energy_left": (self.n_batteries,),
            "arrival": (self.n_batteries if self.harvests else 0,),
            "time_left": (1 if self.stores_energy else 0,),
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
        if not others:
            return csi.copy()
        return np.hstack([csi, *(others[name] for name in self.observation_shapes if name in others)], dtype=np.float32)

    @cached_property
    def has_bids(self) -> bool:
        """Whether the agent chooses the pairing and the relays by bidding."""
        return self.controls in ("all", "pairing_relay")

    @cached_property
    def has_powers(self) -> bool:
        """Whether the agent sets the powers."""
        return self.controls in ("all", "power")

    @cached_property
    def is_discrete(self) -> bool:
        """Whether an action names relays, and has none of `ActionParts`."""
        return self.controls in ("relay", "one_relay")

    @cached_property
    def n_spending(self) -> int:
        """The number of spending entries."""
        return self.n_batteries if self.has_powers else 0

    @cached_property
    def action_size(self) -> int:
        """The number of entries in one action."""
        sizes = {"relay": self.n_subchannels, "one_relay": 1, "price": self.n_batteries}
        return sizes.get(self.controls, self._table_size + self.n_spending)

    @cached_property
    def action_shape(self) -> tuple[int, ...]:
        """The shape of one action outside the package. Within it, actions are always rows."""
        return () if self.controls == "one_relay" else (self.action_size,)

    def action_table(self, actions: Array) -> Array:
        """Give the bids and the powers of continuous actions (B, size) as one table, (B, 2, rows, N)."""
        entries = actions[:, : self._table_size] if self.n_spending else actions
        table: Array = entries.reshape(-1, 2, self._n_rows, self.n_subchannels)
        return table

    def spending_of(self, actions: Array) -> Array:
        """Give the spending entries of actions (B, size)."""
        entries: Array = actions[:, self.action_size - self.n_spending :]
        return entries

    def split_actions(self, actions: Array) -> ActionParts[Array]:
        """Give the parts of continuous actions (B, size)."""
        table = self.action_table(actions)
        powers = table[:, :, self._n_bid_rows :].reshape(len(actions), 2, self.has_powers * self.n_subchannels)
        return ActionParts(table[:, :, : self._n_bid_rows], powers, self.spending_of(actions))

    def join_actions(self, parts: ActionParts[Array], concatenate: Callable[..., Any] = np.concatenate) -> Array:
        """Undo `split_actions`, leaving out what the agent does not control. Tensors need torch's `concatenate`."""
        rows = [parts.bids] * self.has_bids + [parts.powers[:, :, None]] * self.has_powers
        table = concatenate(rows, 2).reshape(len(parts.spending), self._table_size)
        actions: Array = concatenate((table, parts.spending[:, : self.n_spending]), 1)
        return actions

    def with_all_controls(self) -> "Layout":
        """Give the layout of the same scenario for an agent that makes every choice."""
        return dataclasses.replace(self, controls="all")

    def for_one_relay(self) -> "Layout":
        """Give the layout of a relay in the multi-agent environment: its own links, and the batteries that it sees."""
        return dataclasses.replace(self, n_relays=1, n_batteries=1 if self.harvests else self.n_batteries)

    @cached_property
    def _n_bid_rows(self) -> int:
        return self.n_relays if self.has_bids else 0

    @cached_property
    def _n_rows(self) -> int:
        return self._n_bid_rows + self.has_powers

    @cached_property
    def _table_size(self) -> int:
        return 2 * self._n_rows * self.n_subchannels


def find_layout(observation_size: int, action_size: int, n_relays: int, n_subchannels: int) -> Layout | None:
    """Find the layout with `controls="all"` that has these sizes, if there is one.

    This is for Stable-Baselines3, which tells a policy its spaces and nothing else. Everywhere else, use
    `Scenario.layout`. Per-node limits leave no mark on the sizes unless energy is stored.
    """
    supplies = ((0, False), (1, False), (n_relays + 1, False), (1, True), (n_relays, True))
    for history, (n_batteries, harvests) in itertools.product(range(1, MAX_HISTORY + 1), supplies):
        layout = Layout(
            n_relays=n_relays, n_subchannels=n_subchannels, history=history, n_batteries=n_batteries, harvests=harvests
        )
        if (layout.observation_size, layout.action_size) == (observation_size, action_size):
            return layout
    return None
