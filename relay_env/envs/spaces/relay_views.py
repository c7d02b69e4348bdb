"""Split the link's observation into one for each relay, and join the relays' actions into one for the link."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env.choices import chosen
from relay_env.envs.oracles.table import RELAY_AGENTS, check_combination
from relay_env.envs.spaces.layout import ActionParts, Layout
from relay_env.link.types import FIRST_HOP, Singles
from relay_env.support.checks import real_array


class RelayViews:
    """For one environment with `controls="all"`."""

    def __init__(self, layout: Layout) -> None:
        check_combination([RELAY_AGENTS, *layout.links.choices, chosen("controls", layout.controls.name)])
        self.names = [f"relay_{k}" for k in range(layout.n_relays)]
        self.layout = layout.for_one_relay()
        self._whole = layout
        self._own_batteries = self.layout.n_batteries < layout.n_batteries

    def share_out(self, observation: Singles) -> dict[str, Singles]:
        """Give each relay's observation, by its name."""
        parts = self._whole.split_observations(observation[None])
        observations = {}
        for k, name in enumerate(self.names):
            seen = slice(k, k + 1) if self._own_batteries else slice(None)
            others = {
                "energy_left": parts.energy_left[:, seen],
                "arrival": parts.arrival[:, seen],
                "time_left": parts.time_left,
            }
            observations[name] = self.layout.join_observations(parts.csi[..., k, :].reshape(1, -1), others).ravel()
        return observations

    def join(self, actions: Mapping[str, Any]) -> Singles:
        """Make the link's action from the relays'."""
        if not isinstance(actions, Mapping) or set(actions) != set(self.names):
            raise ValueError(f"step needs a dict with one action for each of {', '.join(self.names)}.")
        size = self.layout.action_size
        rows = [real_array(f"{name}'s action", actions[name]) for name in self.names]
        for name, row in zip(self.names, rows, strict=True):
            if row.shape != (size,) or not np.isfinite(row).all():
                raise ValueError(f"{name}'s action must have shape ({size},), and no NaN or infinite entry.")
        each = self.layout.split_actions(np.array(rows, float).clip(-1, 1).astype(np.float32))
        bids = each.bids.swapaxes(0, 2)  # The relays' axis moves from the batch's place to its own.
        winner = bids[:, FIRST_HOP].argmax(axis=1, keepdims=True)
        powers = np.take_along_axis(each.powers, winner, axis=0)
        spending = each.spending.T if self._own_batteries else each.spending.mean(axis=0, keepdims=True)
        return self._whole.join_actions(ActionParts(bids, powers, spending)).ravel()
