"""The power limits of one block, and the nodes that each limit applies to.

There are L limits. A shared limit is the paper's total power constraint: L = 1, and every node draws on it. Under
per-node limits L = K + 1: the source draws on the first, and relay k on limit k + 1.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_env.jit import formula, leaf
from relay_env.link.batches import AllocationBatch
from relay_env.link.types import Floats, Integers

SOURCE_LIMIT = 0
PER_NODE = True  # The value of `per_node`, for calls that pass it by position.
LEAST_USAGE = 1e-200  # Below this a limit counts as unused, since scaling up to it could overflow.


class Limits(NamedTuple):
    """The most that each of B blocks may spend."""

    power: Floats  # (B, L)
    per_node: bool

    def pooled(self) -> "Limits":
        """Give the shared limit that is the sum of these. It allows all that these allow, and more."""
        return Limits(self.power.sum(axis=1, keepdims=True), per_node=False)


@formula
def limit_of_relay(relay: int, per_node: bool) -> int:
    """Give the limit that a relay draws on."""
    return relay + 1 if per_node else SOURCE_LIMIT


def limits_of_relays(n_relays: int, per_node: bool) -> Integers:
    """Give the limit that each relay draws on, (K,)."""
    return np.array([limit_of_relay(relay, per_node) for relay in range(n_relays)])


def owner_of(limit: int | np.integer, per_node: bool) -> str:
    """Name who draws on a limit, as the subject of a message."""
    if not per_node:
        return "The allocation"
    return "The source" if limit == SOURCE_LIMIT else f"Relay {limit - 1}"


@formula
def add_up_usage(relay: Integers, source_power: Floats, relay_power: Floats, per_node: bool, usage: Floats) -> None:
    """Write to `usage` (L,) how much a row of pairs draws from each limit."""
    for limit in range(usage.size):
        usage[limit] = 0.0
    total = 0.0  # Of the source's limit. A local sum is faster than one in the array.
    for n in range(relay.size):
        total += source_power[n]
        if per_node:
            usage[limit_of_relay(relay[n], per_node)] += relay_power[n]
        else:
            total += relay_power[n]
    usage[SOURCE_LIMIT] = total


@leaf
def scale_to_limits(
    relay: Integers, source_power: Floats, relay_power: Floats, per_node: bool, limits: Floats, scale: Floats
) -> None:
    """Scale the powers of a row of pairs, so that each of `limits` (L,) is spent in full if anything draws on it.

    `scale` (L,) is scratch space.
    """
    add_up_usage(relay, source_power, relay_power, per_node, scale)
    for limit in range(limits.size):
        usage = scale[limit]
        scale[limit] = limits[limit] / usage if usage > LEAST_USAGE else 0.0
    for n in range(relay.size):
        source_power[n] *= scale[SOURCE_LIMIT]
        relay_power[n] *= scale[limit_of_relay(relay[n], per_node)]


def usage_of(allocation: Any, like: Limits) -> Limits:
    """Give the power that each block draws from each limit. `like` only tells which limits there are."""
    usage = np.empty((len(allocation.relay), like.power.shape[1]))
    _add_up_each(AllocationBatch._make(allocation[: len(AllocationBatch._fields)]), like.per_node, usage)
    return Limits(usage, like.per_node)


def spend_in_full(allocation: Any, limits: Limits) -> None:
    """Apply `scale_to_limits` to each block of a batch of any kind, in place."""
    scale = np.empty(limits.power.shape[1])
    scale_each(allocation.relay, allocation.source_power, allocation.relay_power, limits.power, limits.per_node, scale)


@leaf
def _add_up_each(allocation: AllocationBatch, per_node: bool, usage: Floats) -> None:
    for i in range(len(usage)):
        add_up_usage(allocation.relay[i], allocation.source_power[i], allocation.relay_power[i], per_node, usage[i])


@leaf
def scale_each(
    relay: Integers, source_power: Floats, relay_power: Floats, limits: Floats, per_node: bool, scale: Floats
) -> None:
    """Do `spend_in_full` within a kernel. `limits` has shape (B, L), and `scale` (L,) is scratch space."""
    for i in range(len(limits)):
        scale_to_limits(relay[i], source_power[i], relay_power[i], per_node, limits[i], scale)
