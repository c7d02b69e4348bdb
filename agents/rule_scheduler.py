"""A user's scheduler, written as weights from the channel and the queues."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relay_env.envs.spaces.observations import check_observations
from relay_env.link.types import Allocation
from relay_env.multiuser.layout import write_weights
from relay_env.multiuser.scenario import UserScenario
from relay_env.multiuser.solver.batch import solve
from relay_env.multiuser.types import UserAllocation, UserChannel
from relay_env.support.checks import nonnegative_array

_HEAVIEST = 1e100  # Larger weights are scaled down, lest their weighted sum rate overflow.


class RuleScheduler:
    """Calls a rule as `from_rule` describes. `extras` are the optional arguments that it names."""

    def __init__(
        self, rule: Callable[..., Any], takes_power: bool, extras: Sequence[str], scenario: UserScenario
    ) -> None:
        self._rule, self._extras, self._scenario = rule, extras, scenario
        self._second = "power" if takes_power else "backlog"
        self._n_played = 0  # In this episode.

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """See `Agent`."""
        scenario, layout = self._scenario, self._scenario.layout
        if np.ndim(observation) != 1:
            raise ValueError("A rule plays one environment at a time.")
        (snr,), (backlog,), (blocks_left,) = layout.read(check_observations(layout, observation))
        first, second, direct = layout.links.split(snr * (scenario.n_subchannels / (scenario.power or 1.0)))
        channel = UserChannel(first, second, direct if scenario.direct_link else None)
        by_count = (
            blocks_left.item() == scenario.n_blocks if layout.deadline else self._n_played % scenario.n_blocks == 0
        )
        starts = bool(by_count if episode_start is None else np.any(episode_start))
        self._n_played = 1 if starts else self._n_played + 1
        known = {
            **dict.fromkeys(("power", "limit"), scenario.power),
            "backlog": backlog if layout.deadline else np.ones((scenario.n_users, 1)),
            "blocks_left": int(blocks_left.item()) if layout.deadline else 1,
            "episode_start": starts,
        }
        chosen = self._rule(channel, known[self._second], **{name: known[name] for name in self._extras})
        return chosen if isinstance(chosen, UserAllocation) else self._action_for(chosen, channel), state

    def _action_for(self, chosen: Any, channel: UserChannel) -> Any:
        scenario = self._scenario
        wanted = f"With several users a rule returns {scenario.n_users} weights or a UserAllocation"
        if isinstance(chosen, Allocation) or (isinstance(chosen, tuple) and any(map(np.ndim, chosen))):
            raise ValueError(f"{wanted}. For one destination, play the suite core-v2, or pick scenarios with --env.")
        weights = nonnegative_array("The rule's result", chosen)
        if weights.shape != (scenario.n_users,):
            raise ValueError(f"{wanted}, not an array of shape {weights.shape}.")
        if scenario.controls == "weights":
            return write_weights(weights[None]).ravel()
        if weights.max() > _HEAVIEST:
            weights = weights / weights.max()
        return solve(channel, scenario.power, weights, scenario.model).allocation
