"""The spending entry of an action, for a supply that stores energy.

With T blocks left, an entry e spends the share (1 + e) / (T − e·(T − 2)) of the energy left: none at −1, an even
share at 0 and all at 1. So an untrained policy, whose entries are near 0, starts from even spending.
"""

import numpy as np

from relay_env.types import Floats, Singles


def read_spending(entries: Singles, blocks_left: int) -> Floats:
    """Give the share of the energy left that each entry spends."""
    entry = entries.astype(np.float64).clip(-1, 1)
    share: Floats = (1 + entry) / np.maximum(blocks_left - entry * (blocks_left - 2), 1)
    return share.clip(0, 1)


def write_spending(share: Floats, blocks_left: int | Floats) -> Singles:
    """Give the entries that spend these shares of the energy left."""
    entry = (share * blocks_left - 1) / (1 + share * np.maximum(blocks_left - 2, 0))
    return entry.clip(-1, 1).astype(np.float32)
