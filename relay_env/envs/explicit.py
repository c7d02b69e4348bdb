"""A wrapper whose action spells out the allocation."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from relay_env.envs.single import RelayEnv
from relay_env.types import Allocation, Singles

_KEYS = ("pairing", "relay", "source_power", "relay_power")


class _AllocationSpace(spaces.Dict):
    """A Dict whose samples are feasible. Sampling its parts one by one would almost never give a permutation."""

    def __init__(self, core: RelayEnv) -> None:
        self._n_relays, self._n = core.scenario.n_relays, core.scenario.n_subchannels
        self._safe = core.power * float(core.scenario.shares.min()) / (2 * self._n)
        most = core.power * (core.scenario.n_blocks if core.scenario.energy_budget else 1)
        indices = [spaces.MultiDiscrete(np.full(self._n, count)) for count in (self._n, self._n_relays)]
        powers = [spaces.Box(0.0, most, (self._n,), np.float64) for _ in range(2)]
        super().__init__(dict(zip(_KEYS, (*indices, *powers), strict=True)))

    def sample(self, mask: Any = None, probability: Any = None) -> dict[str, Any]:
        """Draw an allocation that keeps within every limit."""
        rng, size = self.np_random, self._n
        parts = (rng.permutation(size), rng.integers(self._n_relays, size=size), *self._safe * rng.random((2, size)))
        return dict(zip(_KEYS, parts, strict=True))


class ExplicitActions(gymnasium.ActionWrapper[Singles, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Act with a dict of `pairing`, `relay`, `source_power` and `relay_power`, each of shape (N,).

    The allocation is played as given, even if it leaves power unspent. An infeasible one is refused with the reason,
    and the episode stays as it was.
    """

    def __init__(self, env: gymnasium.Env[Singles, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.ActionWrapper.__init__(self, env)
        core = env.unwrapped
        if not isinstance(core, RelayEnv) or core.scenario.controls != "all":
            raise ValueError("ExplicitActions wraps one relay-env environment with controls='all'.")
        self.action_space = _AllocationSpace(core)

    def action(self, action: Any) -> Allocation:
        """Check the dict's keys. The allocation and the environment check the rest."""
        if isinstance(action, Allocation):
            return action
        if not isinstance(action, Mapping) or set(action) != set(_KEYS):
            found = f"the keys {', '.join(map(str, action))}" if isinstance(action, Mapping) else type(action).__name__
            raise ValueError(f"The action must be a dict with the keys {', '.join(_KEYS)}, not {found}.")
        return Allocation(**action)
