"""The interface that every value of `controls` has, and the default value, in which the agent makes every choice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from relay_env.energy.supply import Supply
from relay_env.envs.spaces import decoding
from relay_env.envs.spaces.layout import ActionParts, Layout
from relay_env.envs.spaces.margins import margins_for, read_margins, write_margins
from relay_env.link.limits import Limits, usage_of
from relay_env.link.mcs import CodedPairs
from relay_env.link.types import Actions, Floats, Singles
from relay_env.solvers.priced_energy import solve_at_prices
from relay_env.support.checks import real_array
from relay_env.traffic.schedulers import Schedule


class Situation(NamedTuple):
    """What an action that leaves choices open is completed for. An observation holds all of it."""

    csi: Floats  # the newest, as gains in the solvers' layout
    level: Limits  # the most that may be spent
    blocks_left: int | Floats
    supply: Supply  # in the same unit of power as the rest
    planner: Any  # a `Planner`, or under discrete rates a `TablePlanner`
    optimiser: Any  # the same, or what stands in for it under another objective
    usual_price: float  # from `prices.usual_price`, for one unit of that power
    backlog: Floats  # (B, U, deadline); it is empty with full buffers

    @property
    def model(self) -> int:
        """The rate model's code."""
        return int(self.planner.model)

    def limits_for(self, spending: Singles | None = None) -> Limits:
        """Give what spending entries spend, or with none, what the supply's usual pace does."""
        entries = np.empty(0, np.float32) if spending is None else spending
        return self.supply.limits_for(self.level, self.blocks_left, entries)

    def for_all_limits(self, battery_prices: Floats) -> Floats:
        """Give a price for each limit, (B, L), from those of the batteries. Power that is not stored is free."""
        prices = np.zeros(self.level.power.shape)
        prices[:, self.supply.stored] = battery_prices
        return prices


GetSituation = Callable[[], Situation]  # Most controls need no situation to write an action, so it is made on demand.


@dataclass(frozen=True)  # So that a copy of an environment has equal controls.
class Controls:
    """The agent makes every choice. A subclass leaves some choices to the environment, and makes those in `complete`.

    Agents decide in their own terms, such as an allocation or prices. Each `from_` method gives the actions that come
    nearest to such a decision, so that any agent plays under any controls.
    """

    name = "all"
    chooses = "everything"  # What the agent chooses, as the title of a figure says it.
    is_whole = True  # Whether an action makes every choice, so that no channel is needed to read it.
    has_bids = True  # Whether the agent chooses the pairing, the relays and any users by bidding.
    has_powers = True
    is_discrete = False  # Whether each entry names a relay.
    is_scale_free = True  # Whether an action means the same at any SNR.
    is_told_by_its_space = True  # Whether a model that fits its action space can be taken to be for these controls.
    refused_with: ClassVar[tuple[str, ...]] = ()  # The choices that it cannot be combined with, for this reason:
    reason = ""

    def action_shape(self, layout: Layout) -> tuple[int, ...]:
        """Give the shape of one action."""
        return (layout.table_size + layout.n_spending + layout.n_user_bids + layout.n_margins,)

    def action_space(self, layout: Layout) -> spaces.Space[Any]:
        """Make the space of one action."""
        return spaces.Box(-1.0, 1.0, layout.action_shape, np.float32)

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        """Give the allocations for checked actions. The choices that the actions leave open are made for the CSI."""
        allocations = layout.links.new_allocations(len(actions))
        read_whole_actions(layout, actions, situation.limits_for(layout.spending_of(actions)), allocations)
        if not layout.n_margins:
            return allocations
        return situation.planner.rounded_down(situation.csi, allocations, read_margins(layout.margins_of(actions)))

    def from_allocations(
        self, layout: Layout, allocations: Any, spending: Singles | None = None, situation: GetSituation | None = None
    ) -> Actions:
        """Give the actions that play allocations. With no `spending` entries, they keep the usual pace.

        With a `situation` to work them out from, the actions also have the margins that pick any schemes, and the
        entry that saves any power.
        """
        if layout.saves_power and situation is not None:
            now = situation()
            spending = now.supply.spending_for(now.level, now.blocks_left, usage_of(allocations, now.level))
        if spending is None:
            spending = np.zeros((len(allocations.relay), layout.n_batteries), np.float32)
        bids = decoding.write_bids(allocations.pairing, allocations.relay, layout.n_relays)
        powers = decoding.write_powers(allocations.source_power, allocations.relay_power)
        user_bids = None
        if layout.n_user_bids:
            wins = allocations.user[:, None] == np.arange(layout.links.n_users)[:, None]
            user_bids = np.where(wins, np.float32(1), np.float32(-1))
        actions = layout.join_actions(ActionParts(bids, powers, spending), user_bids=user_bids)
        if layout.n_margins and isinstance(allocations, CodedPairs) and situation is not None:
            now = situation()
            snr = now.planner.snr_of(now.csi, self.complete(layout, actions, now))
            layout.margins_of(actions)[:] = write_margins(margins_for(now.planner.table, snr, allocations.mcs))
        return actions

    def from_parts(self, layout: Layout, parts: ActionParts[Singles], situation: GetSituation) -> Actions:
        """Give the actions that keep what the agent controls of the parts of a full action."""
        return layout.join_actions(parts)

    def from_prices(self, layout: Layout, battery_prices: Floats, situation: Situation) -> Actions:
        """Give the actions that make the best allocations at `battery_prices`, (B, batteries)."""
        prices, level = situation.for_all_limits(battery_prices), situation.level
        allocations = solve_at_prices(situation.csi, prices, level, situation.model).allocation
        spending = situation.supply.spending_for(level, situation.blocks_left, usage_of(allocations, level))
        return self.from_allocations(layout, allocations, spending)

    def from_forecast(self, layout: Layout, gains: Floats, situation: Situation) -> Actions:
        """Give the actions that play the quick plan for some `gains`, under discrete rates."""
        return self.from_allocations(layout, situation.planner.quick(gains, situation.level), None, lambda: situation)

    def from_schedule(self, layout: Layout, schedule: Schedule, situation: GetSituation | None = None) -> Actions:
        """Give the actions that play a scheduler's choice."""
        return self.from_allocations(layout, schedule.allocate(), situation=situation)

    def for_the_oracle(self, planned: Callable[[], Actions], now: GetSituation, truth: Callable[[], Floats]) -> Actions:
        """Give the oracle's actions: the `planned` ones, unless better ones can be found from the true gains."""
        return planned()


ALL = Controls()


def read_whole_actions(layout: Layout, actions: Singles, limits: Limits, allocations: Any) -> None:
    """Write the allocations that spend `limits`, for checked actions that make every choice. No channel is read."""
    table = np.ascontiguousarray(layout.action_table(actions))
    if layout.n_user_bids:
        *allocations, user = allocations
        user[:] = layout.user_bids_of(actions).clip(-1, 1).argmax(axis=1)
    decoding.read_all(table, limits.power, limits.per_node, *allocations)


def check_actions(layout: Layout, action: Any, batch: tuple[int, ...]) -> Actions:
    """Refuse actions that are not finite or not of the batch's shape. Return them as rows."""
    size, shape = layout.action_size, batch + layout.action_shape
    array = action if type(action) is np.ndarray and action.dtype == np.float32 else real_array("action", action)
    if array.shape != shape:
        advice = " Flatten it with ravel()." if shape else " Take its number with item()."
        hint = advice if array.size == size and not batch else ""
        if layout.controls.is_whole and array.ndim == len(shape) and array.shape[-1] < size:
            hint = (
                " If it makes only some of the choices, such as prices or margins, set controls. In a benchmark, "
                "give your function or class an attribute such as controls = 'margin'."
            )
        raise ValueError(f"The action has shape {array.shape}, and must have shape {shape}.{hint}")
    rows = array.reshape(-1, size)
    kernel_ready = rows.dtype == np.float32 and rows.flags.carray
    if not (decoding.all_finite(rows) if kernel_ready else np.isfinite(rows).all()):
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        cause = "NaN" if np.isnan(array[tuple(index)]) else "infinite"
        raise ValueError(f"action{index or ''} is {cause}. Actions must be finite: has the policy diverged?")
    if not layout.controls.is_discrete:
        return rows if kernel_ready else rows.astype(np.float64).clip(-1, 1).astype(np.float32, order="C")
    if ((rows != np.floor(rows)) | (rows < 0) | (rows >= layout.n_relays)).any():
        each = " for each n" if layout.action_shape else ""
        raise ValueError(
            f"With controls={layout.controls.name!r}, the action names a relay from 0 to {layout.n_relays - 1}{each}."
        )
    return rows.astype(np.int64)
