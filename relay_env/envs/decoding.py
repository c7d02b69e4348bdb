"""The parts of an action, and the allocations that they stand for. Nothing here reads a channel.

Each `read_` function has a `write_` function that undoes it. Actions are rows of a float32 array (B, size).
"""

import numpy as np

from relay_env.jit import formula, kernel, leaf
from relay_env.types import Floats, Integers, Singles

# Float32 is coarse near −1, and a pair may need a billionth of the power. So shares below the knee are stretched.
_KNEE = 0.125
_INDEX_BITS = 13  # Room for checks.MAX_SUBCHANNELS.
_INDEX_MASK = 2**_INDEX_BITS - 1


@formula
def _clip(entry: float) -> float:
    return min(max(float(entry), -1.0), 1.0)


@formula
def _key(entry: float, index: int) -> int:
    """Pack a clipped entry and its index into a positive integer that sorts by entry, then by lower index."""
    bits = np.int64(np.float32(_clip(entry) + 0.0).view(np.int32))
    return int((((bits ^ ((bits >> 31) & 0x7FFFFFFF)) + 2**31) << _INDEX_BITS) | (_INDEX_MASK - index))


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
    """Say whether no entry is NaN or infinite."""
    wrong = 0
    for i in range(actions.shape[0]):
        for j in range(actions.shape[1]):
            wrong += not abs(actions[i, j]) < np.inf
    return wrong == 0


@kernel
def read_bids(actions: Singles, n_relays: int, size: int, stride: int) -> Integers:
    """Give the picks (B, 2, N). The bids (K, N) for the first hop start at 0, and those for the second at `stride`.

    The highest bid wins n. In order of winning bid, each n takes the free m that its relay bids most for.
    """
    picks = np.empty((len(actions), 2, size), np.int64)
    winning, order, free = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    wishes = np.empty((n_relays, size), np.int64)
    for i in range(len(actions)):
        for n in range(size):
            winning[n], free[n] = 0, -1
        for k in range(n_relays):
            first, second = actions[i, k * size :], actions[i, stride + k * size :]
            for n in range(size):
                winning[n] = max(winning[n], _key(first[n], k))
                wishes[k, n] = _key(second[n], n)
        for n in range(size):
            picks[i, 1, n] = _INDEX_MASK - (winning[n] & _INDEX_MASK)
            winning[n] = (winning[n] | _INDEX_MASK) - n
        for n in range(size):
            ahead, own = 0, winning[n]
            for other in range(size):
                ahead += winning[other] > own
            order[ahead] = n
        for turn in range(size):
            n = order[turn]
            best, k = 0, picks[i, 1, n]
            for m in range(size):
                best = max(best, wishes[k, m] & free[m])
            m = _INDEX_MASK - (best & _INDEX_MASK)
            picks[i, 0, n], free[m] = m, 0
    return picks


def write_bids(picks: Integers, n_relays: int) -> Singles:
    """Give bids (B, 2, K, N) that serve the first-hop subchannels in order, each wanting its partner most."""
    size = picks.shape[-1]
    turn = (1.0 - np.arange(size) / size).astype(np.float32)
    first = np.where(picks[:, 1, None] == np.arange(n_relays)[:, None], turn, np.float32(-1))
    return np.stack((first, np.broadcast_to(turn[np.argsort(picks[:, 0])][:, None], first.shape)), axis=1)


@kernel
def read_powers(actions: Singles, size: int, weights_at: int, splits_at: int) -> Floats:
    """Give the powers (B, 2, N) up to a scale, from each pair's weight and the source's share of it."""
    powers = np.empty((len(actions), 2, size))
    for i in range(len(actions)):
        weights, splits = actions[i, weights_at:], actions[i, splits_at:]
        positive = 0
        for n in range(size):
            positive += weights[n] > -1.0
        for n in range(size):
            weight, split = _share(_clip(weights[n])) if positive else 1.0, _clip(splits[n])
            lesser = _share(-abs(split))
            powers[i, 0, n] = weight * (lesser if split < 0.0 else 1.0 - lesser)
            powers[i, 1, n] = weight * (1.0 - lesser if split < 0.0 else lesser)
    return powers


def write_powers(powers: Floats) -> Singles:
    """Give the weights and splits (B, 2, N)."""
    total = powers.sum(axis=1)
    most = total.max(axis=-1, keepdims=True)
    weight = np.divide(total, most, out=np.ones_like(total), where=most > 0)
    lesser = _entry_for(np.divide(powers.min(axis=1), total, out=np.full_like(total, 0.5), where=total > 0))
    return np.stack((_entry_for(weight), np.where(powers[:, 0] < powers[:, 1], lesser, -lesser)), axis=1)


@kernel
def usage_of(picks: Integers, powers: Floats, n_limits: int) -> Floats:
    """Give the power drawn from each limit, (B, limits)."""
    usage = np.zeros((len(powers), n_limits))
    for i in range(len(powers)):
        source = 0.0
        for n in range(powers.shape[2]):
            source += powers[i, 0, n]
            if n_limits > 1:
                usage[i, picks[i, 1, n] + 1] += powers[i, 1, n]
            else:
                source += powers[i, 1, n]
        usage[i, 0] = source
    return usage


@kernel
def spend_limits(picks: Integers, powers: Floats, limits: Floats) -> None:
    """Scale `powers` so that each of `limits` (B, limits) is spent in full, or not at all if nothing draws on it."""
    per_node, scale = limits.shape[1] > 1, usage_of(picks, powers, limits.shape[1])
    for i in range(len(powers)):
        for j in range(limits.shape[1]):
            scale[i, j] = limits[i, j] / scale[i, j] if scale[i, j] > 1e-200 else 0.0
        for n in range(powers.shape[2]):
            powers[i, 0, n] *= scale[i, 0]
            powers[i, 1, n] *= scale[i, picks[i, 1, n] + 1 if per_node else 0]


def read_spending(entries: Singles, blocks_left: int) -> Floats:
    """Give the share of the energy left to spend now: none at −1, an even share at 0 and all at 1."""
    entry = entries.astype(np.float64).clip(-1, 1)
    share: Floats = (1 + entry) / np.maximum(blocks_left - entry * (blocks_left - 2), 1)
    return share.clip(0, 1)


def write_spending(share: Floats, blocks_left: int | Floats) -> Singles:
    """Give the entries that spend these shares of the energy left."""
    early = (share * blocks_left - 1) / (1 + share * np.maximum(blocks_left - 2, 0))
    return early.clip(-1, 1).astype(np.float32)
