"""Check and convert the allocations that users pass to `step`, `encode` and `score`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relay_env.cautions import ActionWarning
from relay_env.envs.simulation import Simulation
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits, owner_of, spend_in_full, usage_of
from relay_env.link.mcs import CodedPairs
from relay_env.link.types import Actions, Allocation, Floats

OVERSPEND = 1e-6  # As a share of one block's limit, it is forgiven and scaled away: powers may have been float32.
_HALF_PRECISION_OVERSPEND = {"bfloat16": 2**-6, "float16": 2**-9}  # Twice each type's machine epsilon.
# `encode` warns if a larger share of the power than this would be played otherwise. The environment's own choices are
# optimal to 1e-6 in rate, which leaves the powers a wider margin.
_SAME_POWERS, _SAME_COMPLETION = 1e-3, 1e-2


def as_allocation(given: Any) -> Allocation:
    """Take an `Allocation`, or its arrays in order or by name. They may be torch's tensors."""
    if isinstance(given, Allocation):
        return given
    pairing, relay, source_power, relay_power = _arrays_of(given)
    return Allocation(
        pairing, relay, source_power, relay_power, given.get("mcs") if isinstance(given, Mapping) else None
    )


def overspend_of(given: Any) -> float:
    """Give the share by which an allocation, in a form that `as_allocation` takes, may pass a limit by rounding."""
    if isinstance(given, Allocation):
        return OVERSPEND
    types = [str(getattr(array, "dtype", "")).removeprefix("torch.") for array in _arrays_of(given)]
    return max(_HALF_PRECISION_OVERSPEND.get(name, OVERSPEND) for name in types)


def _arrays_of(given: Any) -> Sequence[Any]:
    names = AllocationBatch._fields
    if isinstance(given, Mapping) and all(name in given for name in names):
        given = [given[name] for name in names]
    if not isinstance(given, list | tuple) or len(given) != len(names):
        hint = " Take its .allocation." if hasattr(given, "allocation") else ""
        raise ValueError(f"Expected an Allocation, or its arrays {', '.join(names)}, not {type(given).__name__}.{hint}")
    return given


def keep_within(allocations: Any, limits: Limits, forgiven: Floats) -> None:
    """Refuse allocations that pass a limit by more than is `forgiven`, and scale any smaller excess away."""
    usage = usage_of(allocations, limits).power
    for block, limit in np.argwhere(usage > limits.power + forgiven)[:1]:
        where = f" in block {block}" if len(usage) > 1 else ""
        raise ValueError(
            f"{owner_of(limit, limits.per_node)} spends a power of {usage[block, limit]:.7g}{where}, "
            f"and its budget is {limits.power[block, limit]:.7g}."
        )
    spend_in_full(allocations, Limits(np.minimum(usage, limits.power), limits.per_node))


def encode_with_caution(simulation: Simulation, allocation: Allocation, batch: tuple[int, ...]) -> Actions:
    """Give the actions in their public shape, and caution if they would be played as another allocation."""
    given = simulation.planner.as_batch(allocation, batch)
    actions = simulation.encode(given)
    controls = simulation.layout.controls
    if controls.is_whole:
        played = simulation.decode(actions)
        if _difference(given, played) > _SAME_POWERS:
            ActionWarning.issue(
                "encode was given an allocation that leaves power unspent or passes a limit, and its action will "
                "be played with the powers scaled to the limits. To play an Allocation as it is, pass it to step."
            )
        elif isinstance(given, CodedPairs) and (given.mcs != played.mcs).any():
            ActionWarning.issue(
                "encode was given a scheme that no margin from -20 to 20 dB picks, and its action will be played "
                "with the nearest scheme that a margin can pick. To play an Allocation as it is, pass it to step."
            )
    elif simulation.running and _difference(given, simulation.decode(actions)) > _SAME_COMPLETION:
        ActionWarning.issue(
            f"encode keeps only the choices that controls={controls.name!r} leaves to the agent, and step "
            "will play another allocation than the one given. To play it as it is, use controls='all'."
        )
    return actions.reshape(batch + simulation.layout.action_shape)[()]


def _difference(one: Any, other: Any) -> float:
    """Give the share of two allocations' power that they use differently, in the block where it is largest."""
    total = one.source_power + one.relay_power + other.source_power + other.relay_power
    moved = abs(one.source_power - other.source_power) + abs(one.relay_power - other.relay_power)
    same_pair = (one.pairing == other.pairing) & (one.relay == other.relay)
    whole = total.sum(axis=1)
    if isinstance(one, CodedPairs):
        whole[~one.mcs.any(axis=1)] = np.inf  # A silent block is the same at any power.
    return float((np.where(same_pair, moved, total).sum(axis=1) / np.where(whole > 0, whole, 1.0)).max())
