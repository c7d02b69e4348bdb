"""Convert an action's bids and power entries to an allocation, and back. Nothing here reads a channel.

Each `read_` function has a `write_` function that undoes it. A `table` is a float32 array from `Layout.action_table`.
Entries outside [−1, 1] count as clipped.
"""

import numpy as np

from relay_env.envs.spaces.layout import POWER_ROW, SPLIT, WEIGHT
from relay_env.jit import formula, kernel, leaf
from relay_env.link.limits import scale_each
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers, Singles
from relay_env.support.checks import MAX_SUBCHANNELS

# Float32 is coarse near −1, and a pair may need a billionth of the power. So shares below the knee are stretched.
_KNEE = 0.125
# Bids are compared as integers with an index in their low bits, so that one maximum finds the winner and breaks ties.
_INDEX_MASK = MAX_SUBCHANNELS - 1
_INDEX_BITS = _INDEX_MASK.bit_length()
_FREE, _TAKEN = -1, 0  # Masks for a key: all bits, and none.


@formula
def _clip(entry: float) -> float:
    return min(max(float(entry), -1.0), 1.0)


@formula
def _key(entry: float, index: int) -> int:
    """Pack a clipped entry and its index into a positive integer that sorts by entry, then by lower index."""
    bits = np.int64(np.float32(_clip(entry) + 0.0).view(np.int32))  # Adding zero turns −0 into 0.
    ordered = bits ^ ((bits >> 31) & 0x7FFFFFFF)  # A negative float's bits count the wrong way.
    return int(((ordered + 2**31) << _INDEX_BITS) | (_INDEX_MASK - index))


@formula
def _index_in(key: int) -> int:
    return _INDEX_MASK - (key & _INDEX_MASK)


@formula
def _share(entry: float) -> float:
    """Map [−1, 1] to [0, 1]: linearly above the knee, and as a fourth power below it."""
    t = 0.5 + 0.5 * entry
    return t * min(t * (1.0 / _KNEE), 1.0) ** 3


def _entry_for(share: Floats) -> Singles:
    """Undo `_share`, rounding up: a small share that falls short can cost far more than one in excess."""
    exact = 2.0 * np.where(share < _KNEE, _KNEE * (share / _KNEE) ** 0.25, share) - 1.0
    entry = exact.astype(np.float32)
    return np.where(entry < exact, np.nextafter(entry, np.float32(1)), entry)


@leaf
def all_finite(actions: Singles) -> bool:
    """Say whether no entry of actions (B, size) is NaN or infinite."""
    n_wrong = 0
    for i in range(actions.shape[0]):
        for j in range(actions.shape[1]):
            n_wrong += not abs(actions[i, j]) < np.inf
    return n_wrong == 0


@kernel
def read_bids(table: Singles, n_relays: int, pairing: Integers, relay: Integers) -> None:
    """Write the pairing and the relays, each (B, N).

    The highest first-hop bid wins n. In order of winning bid, each n takes the free m that its relay bids most for.
    """
    size = table.shape[-1]
    winning = np.empty(size, np.int64)
    order = np.empty(size, np.int64)
    free = np.empty(size, np.int64)
    second_hop_keys = np.empty((n_relays, size), np.int64)
    for i in range(len(table)):
        for n in range(size):
            winning[n] = 0
            free[n] = _FREE
        for k in range(n_relays):
            first_hop_bids, second_hop_bids = table[i, FIRST_HOP, k], table[i, SECOND_HOP, k]
            for n in range(size):
                winning[n] = max(winning[n], _key(first_hop_bids[n], k))
                second_hop_keys[k, n] = _key(second_hop_bids[n], n)
        for n in range(size):
            relay[i, n] = _index_in(winning[n])
            winning[n] = (winning[n] | _INDEX_MASK) - n  # From here on, ties go to the lower subchannel.
        for n in range(size):  # Counting the higher bids vectorises, and so beats a sort at these sizes.
            own = winning[n]
            n_ahead = 0
            for other in range(size):
                n_ahead += winning[other] > own
            order[n_ahead] = n
        for turn in range(size):
            n = order[turn]
            k = relay[i, n]
            best = 0
            for m in range(size):
                best = max(best, second_hop_keys[k, m] & free[m])
            m = _index_in(best)
            pairing[i, n] = m
            free[m] = _TAKEN


def write_bids(pairing: Integers, relay: Integers, n_relays: int) -> Singles:
    """Give bids (B, 2, K, N) that serve the first-hop subchannels in order, each wanting its partner most."""
    size = pairing.shape[-1]
    falling = (1.0 - np.arange(size) / size).astype(np.float32)
    bids = np.empty((len(pairing), 2, n_relays, size), np.float32)
    bids[:, FIRST_HOP] = np.where(relay[:, None] == np.arange(n_relays)[:, None], falling, -1)
    bids[:, SECOND_HOP] = falling[np.argsort(pairing)][:, None]
    return bids


@leaf
def read_powers(table: Singles, source_power: Floats, relay_power: Floats) -> None:
    """Write the powers (B, N) up to a scale, from each pair's weight and the source's share of it.

    If no weight is above −1, all count as equal.
    """
    size = table.shape[-1]
    for i in range(len(table)):
        weights, splits = table[i, WEIGHT, POWER_ROW], table[i, SPLIT, POWER_ROW]
        n_positive = 0
        for n in range(size):
            n_positive += weights[n] > -1.0
        for n in range(size):
            weight = _share(_clip(weights[n])) if n_positive else 1.0
            split = _clip(splits[n])
            lesser = _share(-abs(split))  # The smaller of the two shares, which keeps its precision.
            source_power[i, n] = weight * (lesser if split < 0.0 else 1.0 - lesser)
            relay_power[i, n] = weight * (1.0 - lesser if split < 0.0 else lesser)


def write_powers(source_power: Floats, relay_power: Floats) -> Singles:
    """Give the weights and splits (B, 2, N) of powers (B, N)."""
    total = source_power + relay_power
    most = total.max(axis=-1, keepdims=True)
    weight = np.divide(total, most, out=np.ones_like(total), where=most > 0)
    lesser = np.divide(np.minimum(source_power, relay_power), total, out=np.full_like(total, 0.5), where=total > 0)
    lesser_entry = _entry_for(lesser)
    powers = np.empty((len(total), 2, total.shape[-1]), np.float32)
    powers[:, WEIGHT] = _entry_for(weight)
    powers[:, SPLIT] = np.where(source_power < relay_power, lesser_entry, -lesser_entry)
    return powers


@kernel
def read_all(
    table: Singles,
    limits: Floats,
    per_node: bool,
    pairing: Integers,
    relay: Integers,
    source_power: Floats,
    relay_power: Floats,
) -> None:
    """Read the bids and the powers, and spend `limits` (B, L). A step is short, so it pays to do that in one call."""
    n_relays = table.shape[2] - 1
    read_bids(table, n_relays, pairing, relay)
    read_powers(table, source_power, relay_power)
    scale_each(relay, source_power, relay_power, limits, per_node, np.empty(limits.shape[1]))
