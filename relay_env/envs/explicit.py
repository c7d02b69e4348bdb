"""A wrapper whose action spells out the allocation. Saved `EnvSpec`s name this module, so it must not move."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from relay_env.choices import chosen
from relay_env.envs.oracles.table import EXPLICIT_ACTIONS, check_combination
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.single import SingleEnv
from relay_env.link.batches import AllocationBatch
from relay_env.link.types import Allocation, Singles


class _AllocationSpace(spaces.Dict):
    """A Dict whose samples are feasible. Sampling its parts one by one would almost never give a permutation."""

    def __init__(
        self, parts: Mapping[str, spaces.Space[Any]], n_relays: int, safe_power: float, seed: Any = None
    ) -> None:
        super().__init__(dict(parts), seed=seed)
        self.n_relays = n_relays
        self.safe_power = safe_power  # For each link.

    def sample(self, mask: Any = None, probability: Any = None) -> dict[str, Any]:
        """Draw allocations that every block of an episode can afford."""
        rng = self.np_random
        shape: Any = self["pairing"].shape
        return {
            "pairing": rng.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1),
            "relay": rng.integers(self.n_relays, size=shape),
            "source_power": self.safe_power * rng.random(shape),
            "relay_power": self.safe_power * rng.random(shape),
        }


@batch_space.register(_AllocationSpace)
def _batch_allocation_space(space: _AllocationSpace, n: int = 1) -> _AllocationSpace:
    parts = {name: batch_space(part, n) for name, part in space.items()}
    return _AllocationSpace(parts, space.n_relays, space.safe_power, copy.deepcopy(space.np_random))


def _allocation_space(scenario: Scenario) -> _AllocationSpace:
    size = scenario.n_subchannels
    most = scenario.power * max(float(np.max(scenario.supply.capacity)) * scenario.supply.energy_unit, 1.0)
    parts: dict[str, spaces.Space[Any]] = {
        "pairing": spaces.MultiDiscrete(np.full(size, size)),
        "relay": spaces.MultiDiscrete(np.full(size, scenario.n_relays)),
        "source_power": spaces.Box(0.0, most, (size,), np.float64),
        "relay_power": spaces.Box(0.0, most, (size,), np.float64),
    }
    least_limit = scenario.power * float(scenario.supply.shares.min()) * scenario.supply.assured
    safe_power = least_limit / (2 * size)  # Even if that limit pays for all.
    return _AllocationSpace(parts, scenario.n_relays, safe_power)


class ExplicitActions(gymnasium.ActionWrapper[Singles, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Act with a dict of `pairing`, `relay`, `source_power` and `relay_power`, each of shape (N,).

    The allocation is played as given, even if it leaves power unspent. An infeasible one is refused with the reason,
    and the episode stays as it was.

    Args:
        env: One environment with `controls="all"`.

    Raises:
        ValueError: If it is another kind of environment.

    Example:
        >>> import gymnasium
        >>> from relay_env import ExplicitActions
        >>> env = ExplicitActions(gymnasium.make("relay_env:RelayOFDM-v0", n_subchannels=2))
        >>> _ = env.reset(seed=0)
        >>> action = {"pairing": [1, 0], "relay": [0, 1], "source_power": [5, 5], "relay_power": [5, 5]}
        >>> env.step(action)[1] > 0
        True
    """

    def __init__(self, env: gymnasium.Env[Singles, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.ActionWrapper.__init__(self, env)
        core = env.unwrapped
        if not isinstance(core, SingleEnv):
            raise ValueError("ExplicitActions wraps one relay-env environment.")
        check_combination([EXPLICIT_ACTIONS, *core.scenario.choices, chosen("controls", core.scenario.controls)])
        self.action_space = _allocation_space(core.scenario)

    def action(self, action: Any) -> Allocation:
        """Give the `Allocation` of a dict. Other keys than its four raise a ValueError, as its own checks do."""
        if isinstance(action, Allocation):
            return action
        keys = AllocationBatch._fields
        if not isinstance(action, Mapping) or set(action) != set(keys):
            found = f"the keys {', '.join(map(str, action))}" if isinstance(action, Mapping) else type(action).__name__
            raise ValueError(f"The action must be a dict with the keys {', '.join(keys)}, not {found}.")
        return Allocation(**action)
