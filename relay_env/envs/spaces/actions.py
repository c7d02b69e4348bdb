"""Actions: their space, their check, and the way between them and allocations under each kind of `controls`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_env.energy.budget import EpisodeBudget
from relay_env.energy.supply import Supply
from relay_env.envs.spaces import decoding
from relay_env.envs.spaces.layout import WEIGHT, ActionParts, Layout
from relay_env.envs.spaces.prices import prices_that_spend, read_prices, without_overshoot, write_prices
from relay_env.link.batches import AllocationBatch, SolutionBatch, new_allocations
from relay_env.link.limits import SOURCE_LIMIT, Limits, spend_in_full, usage_of
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers, Singles
from relay_env.solvers.dispatch import solve_powers_within, solve_within
from relay_env.solvers.given_powers import choose_best_pairs
from relay_env.solvers.priced_energy import solve_at_prices
from relay_env.support.checks import real_array


class Situation(NamedTuple):
    """What an action that leaves choices open is completed for. An observation holds all of it."""

    csi: Floats  # (B, 2, K, N): the newest, as gains
    level: Limits  # the most that may be spent
    blocks_left: int | Floats
    supply: Supply  # in the same unit of power as the rest
    model: int
    usual_price: float  # from `prices.usual_price`, for one unit of that power

    def limits_for(self, spending: Singles | None = None) -> Limits:
        """Give what spending entries spend, or with none, what the supply's usual pace does."""
        entries = np.empty(0, np.float32) if spending is None else spending
        return self.supply.limits_for(self.level, self.blocks_left, entries)


def action_space(layout: Layout) -> spaces.Space[Any]:
    """Make the action space."""
    if layout.controls == "one_relay":
        return spaces.Discrete(layout.n_relays)
    if layout.is_discrete:
        return spaces.MultiDiscrete(np.full(layout.n_subchannels, layout.n_relays))
    return spaces.Box(-1.0, 1.0, (layout.action_size,), np.float32)


def check_actions(layout: Any, action: Any, batch: tuple[int, ...]) -> NDArray[Any]:
    """Refuse actions that are not finite or not of the batch's shape, in either family's layout.

    Return them as rows.
    """
    size, shape = layout.action_size, batch + layout.action_shape
    array = action if type(action) is np.ndarray and action.dtype == np.float32 else real_array("action", action)
    if array.shape != shape:
        advice = " Flatten it with ravel()." if shape else " Take its number with item()."
        hint = advice if array.size == size and not batch else ""
        if layout.controls == "all" and array.ndim == len(shape) and array.shape[-1] < size:
            hint = " If it makes only some of the choices, such as prices or weights, set controls."
        raise ValueError(f"The action has shape {array.shape}, and must have shape {shape}.{hint}")
    rows = array.reshape(-1, size)
    kernel_ready = rows.dtype == np.float32 and rows.flags.carray
    if not (decoding.all_finite(rows) if kernel_ready else np.isfinite(rows).all()):
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        cause = "NaN" if np.isnan(array[tuple(index)]) else "infinite"
        raise ValueError(f"action{index or ''} is {cause}. Actions must be finite: has the policy diverged?")
    if not layout.is_discrete:
        return rows if kernel_ready else rows.astype(np.float64).clip(-1, 1).astype(np.float32, order="C")
    if ((rows != np.floor(rows)) | (rows < 0) | (rows >= layout.n_relays)).any():
        each = " for each n" if layout.action_shape else ""
        raise ValueError(
            f"With controls={layout.controls!r}, the action names a relay from 0 to {layout.n_relays - 1}{each}."
        )
    return rows.astype(np.int64)


def decode_actions(layout: Layout, actions: Singles, limits: Limits, allocation: AllocationBatch) -> None:
    """Write the allocations that spend `limits`, for checked actions that make every choice. No channel is read."""
    decoding.read_all(np.ascontiguousarray(layout.action_table(actions)), limits.power, limits.per_node, *allocation)


def complete_actions(layout: Layout, actions: NDArray[Any], situation: Situation) -> AllocationBatch:
    """Give the allocations for checked actions that leave choices open. Those are made for the CSI."""
    return _COMPLETIONS[layout.controls](layout, actions, situation)


def _add_powers(layout: Layout, actions: Singles, situation: Situation) -> AllocationBatch:
    chosen = new_allocations(len(actions), layout.n_subchannels)
    decoding.read_bids(layout.action_table(actions), layout.n_relays, chosen.pairing, chosen.relay)
    limits = situation.limits_for()
    allocation = solve_powers_within(situation.csi, chosen, limits, situation.model).allocation
    spend_in_full(allocation, limits)
    return allocation


def _add_pairing_and_powers(layout: Layout, relay: Integers, situation: Situation) -> AllocationBatch:
    allowed = situation.csi.copy()  # A relay that was not chosen for a subchannel hears nothing on it.
    allowed[:, FIRST_HOP] *= relay[:, None] == np.arange(layout.n_relays)[:, None]
    limits = situation.limits_for()
    allocation = solve_within(allowed, limits, situation.model).allocation
    allocation.relay[:] = relay
    spend_in_full(allocation, limits)
    return allocation


def _add_pairs(layout: Layout, actions: Singles, situation: Situation) -> AllocationBatch:
    allocation = new_allocations(len(actions), layout.n_subchannels)
    table = np.ascontiguousarray(layout.action_table(actions))
    decoding.read_powers(table, allocation.source_power, allocation.relay_power)
    allocation.relay[:] = 0  # No relay is chosen yet, so the powers are scaled as if one relay had all their limits.
    limits = as_one_relay = situation.limits_for(layout.spending_of(actions))
    if limits.per_node:
        source, relays = np.hsplit(limits.power, [SOURCE_LIMIT + 1])
        as_one_relay = Limits(np.column_stack((source, relays.sum(axis=1))), per_node=True)
    spend_in_full(allocation, as_one_relay)
    choose_best_pairs(situation.csi, allocation, situation.model, resplit=False)
    spend_in_full(allocation, limits)
    return allocation


def _allocate_at_prices(layout: Layout, actions: Singles, situation: Situation) -> AllocationBatch:
    prices = np.zeros(situation.level.power.shape)  # A limit that stores nothing has no later use.
    prices[:, situation.supply.stored] = read_prices(actions, situation.usual_price)
    return solve_at_prices(situation.csi, prices, situation.level, situation.model).allocation


def _serve_by_one_relay(layout: Layout, relay: Integers, situation: Situation) -> AllocationBatch:
    return through_one_relay(situation, relay.ravel()).allocation


def through_one_relay(situation: Situation, relay: Integers) -> SolutionBatch:
    """Solve each block through its `relay` (B,) alone.

    A relay that stores energy stands in for all K, so it spends K times its usual pace, or its level if that is less.
    """
    envs, n_relays = np.arange(len(relay)), situation.csi.shape[2]
    limits = situation.limits_for()
    if limits.per_node:
        own = envs, SOURCE_LIMIT + 1 + relay
        relay_limit = np.minimum(n_relays * limits.power[own], situation.level.power[own])
        limits = Limits(np.column_stack((limits.power[:, SOURCE_LIMIT], relay_limit)), per_node=True)
    gains = situation.csi[envs, :, relay][:, :, None].copy()
    in_order = new_allocations(len(relay), gains.shape[-1])  # With one relay, pairing by order of gain is optimal.
    by_gain = gains[:, :, 0].argsort(axis=-1, kind="stable")
    np.put_along_axis(in_order.pairing, by_gain[:, FIRST_HOP], by_gain[:, SECOND_HOP], axis=1)
    in_order.relay[:] = 0
    solutions = solve_powers_within(gains, in_order, limits, situation.model)
    spend_in_full(solutions.allocation, limits)
    solutions.allocation.relay[:] = relay[:, None]
    return solutions


def best_single_relay(situation: Situation, prices: Floats | None = None) -> Integers:
    """Give the actions (B, 1) of `controls="one_relay"` with the most rate, less any `prices` (B, L) on the power."""
    profits = []
    for relay in range(situation.csi.shape[2]):
        solutions = through_one_relay(situation, np.full(len(situation.csi), relay))
        payments = 0 if prices is None else prices * usage_of(solutions.allocation, situation.level).power
        profits.append(solutions.sum_rate - np.sum(payments, axis=-1))
    return np.asarray(np.argmax(profits, axis=0)[:, None])


_COMPLETIONS: dict[str, Callable[[Layout, Any, Situation], AllocationBatch]] = {
    "pairing_relay": _add_powers,
    "relay": _add_pairing_and_powers,
    "power": _add_pairs,
    "price": _allocate_at_prices,
    "one_relay": _serve_by_one_relay,
}


def encode_actions(
    layout: Layout, allocation: AllocationBatch, spending: Singles | None, situation: Callable[[], Situation]
) -> NDArray[Any]:
    """Give the actions for the choices that the agent makes. With no `spending` entries, it keeps the usual pace.

    Only a price depends on the `situation`, so it is asked for only then.
    """
    if layout.controls == "price":
        return _encode_as_prices(spending, situation())
    if layout.controls == "one_relay":
        return _busiest_relay(allocation.relay, allocation.source_power, layout.n_relays)
    if layout.is_discrete:
        return allocation.relay.copy()
    if spending is None:
        spending = np.zeros((len(allocation.relay), layout.n_spending), np.float32)
    bids = decoding.write_bids(allocation.pairing, allocation.relay, layout.n_relays)
    powers = decoding.write_powers(allocation.source_power, allocation.relay_power)
    return layout.join_actions(ActionParts(bids, powers, spending))


def keep_controlled(layout: Layout, parts: ActionParts[Singles], situation: Callable[[], Situation]) -> NDArray[Any]:
    """Give the actions that keep, of a choice of everything, the part that the agent controls."""
    if layout.controls == "price":
        return _encode_as_prices(parts.spending, situation())
    if layout.is_discrete:
        relay = np.asarray(parts.bids[:, FIRST_HOP].argmax(axis=1))
        return relay if layout.action_shape else _busiest_relay(relay, 1 + parts.powers[:, WEIGHT], layout.n_relays)
    return layout.join_actions(parts)


def _encode_as_prices(spending: Singles | None, situation: Situation) -> Singles:
    limits, stored = situation.limits_for(spending), situation.supply.stored
    prices = prices_that_spend(situation.csi, limits, situation.model)
    if isinstance(situation.supply, EpisodeBudget):  # One block could take the whole episode's energy.
        prices = without_overshoot(prices, situation.csi, limits, situation.level, situation.model)
    return write_prices(prices[:, stored], situation.usual_price)


def _busiest_relay(relay: Integers, weight: NDArray[Any], n_relays: int) -> Integers:
    """Give the relay (B, 1) whose pairs have the most `weight`. Both arguments have shape (B, N)."""
    load = ((relay[:, None] == np.arange(n_relays)[:, None]) * weight[:, None]).sum(axis=-1)
    return np.asarray(load.argmax(axis=1, keepdims=True))
