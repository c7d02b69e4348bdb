"""Actions: their space, their check, and the way between them and allocations under each kind of `controls`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_env.batches import AllocationBatch, new_allocations
from relay_env.checks import real_array
from relay_env.envs import decoding
from relay_env.envs.layout import ActionParts, Layout
from relay_env.limits import SOURCE_LIMIT, Limits, spend_in_full
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.pairing import choose_best_pairs
from relay_env.types import FIRST_HOP, Floats, Integers, Singles


def action_space(layout: Layout) -> spaces.Space[Any]:
    """Make the action space."""
    if layout.is_discrete:
        return spaces.MultiDiscrete(np.full(layout.n_subchannels, layout.n_relays))
    return spaces.Box(-1.0, 1.0, (layout.action_size,), np.float32)


def check_actions(layout: Layout, action: Any, batch: tuple[int, ...]) -> NDArray[Any]:
    """Refuse actions that are not finite or not of shape (*batch, size). Return them as rows."""
    size = layout.action_size
    array = action if type(action) is np.ndarray and action.dtype == np.float32 else real_array("action", action)
    if array.shape != (*batch, size):
        hint = " Flatten it with ravel()." if array.size == size and not batch else ""
        raise ValueError(f"The action has shape {array.shape}, and must have shape {(*batch, size)}.{hint}")
    rows = array.reshape(-1, size)
    kernel_ready = rows.dtype == np.float32 and rows.flags.carray
    if not (decoding.all_finite(rows) if kernel_ready else np.isfinite(rows).all()):
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        cause = "NaN" if np.isnan(array[tuple(index)]) else "infinite"
        raise ValueError(f"action{index} is {cause}. Actions must be finite: has the policy diverged?")
    if not layout.is_discrete:
        return rows if kernel_ready else rows.astype(np.float64).clip(-1, 1).astype(np.float32, order="C")
    if ((rows != np.floor(rows)) | (rows < 0) | (rows >= layout.n_relays)).any():
        raise ValueError(f"With controls='relay', the action names a relay from 0 to {layout.n_relays - 1} for each n.")
    return rows.astype(np.int64)


def decode_actions(layout: Layout, actions: Singles, limits: Limits, allocation: AllocationBatch) -> None:
    """Write the allocations that spend `limits`, for checked actions that make every choice. No channel is read."""
    decoding.read_all(np.ascontiguousarray(layout.action_table(actions)), limits.power, limits.per_node, *allocation)


def complete_actions(layout: Layout, actions: NDArray[Any], limits: Limits, csi: Floats, model: int) -> AllocationBatch:
    """Give the allocations for actions that leave choices open. Those are made for `csi`, gains (B, 2, K, N)."""
    allocation = _COMPLETIONS[layout.controls](layout, actions, limits, csi, model)
    spend_in_full(allocation, limits)
    return allocation


def _add_powers(layout: Layout, actions: Singles, limits: Limits, csi: Floats, model: int) -> AllocationBatch:
    chosen = new_allocations(len(actions), layout.n_subchannels)
    decoding.read_bids(layout.action_table(actions), layout.n_relays, chosen.pairing, chosen.relay)
    return solve_within(csi, limits, model, fixed=chosen).allocation


def _add_pairing_and_powers(
    layout: Layout, relay: Integers, limits: Limits, csi: Floats, model: int
) -> AllocationBatch:
    allowed = csi.copy()  # A relay that was not chosen for a subchannel hears nothing on it.
    allowed[:, FIRST_HOP] *= relay[:, None] == np.arange(layout.n_relays)[:, None]
    allocation = solve_within(allowed, limits, model).allocation
    allocation.relay[:] = relay
    return allocation


def _add_pairs(layout: Layout, actions: Singles, limits: Limits, csi: Floats, model: int) -> AllocationBatch:
    allocation = new_allocations(len(actions), layout.n_subchannels)
    table = np.ascontiguousarray(layout.action_table(actions))
    decoding.read_powers(table, allocation.source_power, allocation.relay_power)
    allocation.relay[:] = 0  # No relay is chosen yet, so the powers are scaled as if one relay had all their limits.
    if limits.per_node:
        source, relays = np.hsplit(limits.power, [SOURCE_LIMIT + 1])
        limits = Limits(np.column_stack((source, relays.sum(axis=1))), per_node=True)
    spend_in_full(allocation, limits)
    choose_best_pairs(csi, allocation, model, False)
    return allocation


_COMPLETIONS: dict[str, Callable[[Layout, Any, Limits, Floats, int], AllocationBatch]] = {
    "pairing_relay": _add_powers,
    "relay": _add_pairing_and_powers,
    "power": _add_pairs,
}


def encode_actions(layout: Layout, allocation: AllocationBatch, spending: Singles | None = None) -> NDArray[Any]:
    """Give the actions for the choices that the agent makes. With no `spending` entries, energy is spent evenly."""
    if layout.is_discrete:
        return allocation.relay.copy()
    if spending is None:
        spending = np.zeros((len(allocation.relay), layout.n_spending), np.float32)
    bids = decoding.write_bids(allocation.pairing, allocation.relay, layout.n_relays)
    powers = decoding.write_powers(allocation.source_power, allocation.relay_power)
    return layout.join_actions(ActionParts(bids, powers, spending))


def keep_controlled(layout: Layout, parts: ActionParts[Singles]) -> NDArray[Any]:
    """Give the actions that keep, of a choice of everything, the part that the agent controls."""
    if layout.is_discrete:
        return np.asarray(parts.bids[:, FIRST_HOP].argmax(axis=1))
    return layout.join_actions(parts)
