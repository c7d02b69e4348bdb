"""A scenario's observations: their space, and what they tell an agent."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from relay_env.channels.feedback import MAX_LEVEL, to_snr
from relay_env.checks import real_array
from relay_env.envs.scenario import Scenario
from relay_env.types import Floats, Singles


class Seen(NamedTuple):
    """A batch of observations, unpacked. Power is in units of P/N, so a block's budget is N."""

    snr: Floats  # (B, history, 2, K, N): reported gain times P/N, the newest first
    energy_left: Floats  # (B, limits): as shares of what the episode began with; empty without a budget
    blocks_left: Floats  # (B, 1): with this one; empty without a budget


class Observations:
    """An observation is log10(1 + gain·P/N) for reports of shape (history, 2, K, N), flattened.

    Under an energy budget, the share of each limit's energy that is left follows, and then the share of blocks left.
    """

    def __init__(self, scenario: Scenario, n_relays: int | None = None) -> None:
        self._shape = (scenario.history, 2, n_relays or scenario.n_relays, scenario.n_subchannels)
        self._n_blocks, self.n_levels = scenario.n_blocks, math.prod(self._shape)
        self.size = self.n_levels + (scenario.shares.size + 1) * bool(scenario.energy_budget)

    def space(self) -> spaces.Space[Any]:
        """Make the observation space."""
        high = np.where(np.arange(self.size) < self.n_levels, MAX_LEVEL, 1.0).astype(np.float32)
        return spaces.Box(np.zeros_like(high), high, dtype=np.float32)

    def check(self, observation: Any) -> Singles:
        """Refuse what cannot be one observation or a batch of them. Return it as rows."""
        array = real_array("observation", observation)
        if array.ndim not in (1, 2) or array.shape[-1] != self.size:
            raise ValueError(f"The observation has shape {array.shape}, and this scenario's have shape ({self.size},).")
        if not (array.min() >= 0 and array.max() <= MAX_LEVEL):
            raise ValueError(
                "The observation is NaN or out of range. Pass it as the environment gave it, unnormalised."
            )
        return array.reshape(-1, self.size).astype(np.float32, copy=False)

    def read(self, rows: Singles) -> Seen:
        """Unpack a batch."""
        snr, rest = to_snr(rows[:, : self.n_levels]).reshape(-1, *self._shape), rows[:, self.n_levels :].astype(float)
        return Seen(snr, rest[:, :-1], np.maximum(np.rint(rest[:, -1:] * self._n_blocks), 1.0))
