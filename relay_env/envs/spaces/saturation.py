"""Detect an actor whose outputs are stuck at -1 or 1, so that one hop of every pair has no power."""

from collections.abc import Callable
from typing import Any

import numpy as np

from relay_env.cautions import ActionWarning
from relay_env.envs.spaces import decoding
from relay_env.envs.spaces.layout import Layout
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Allocation, Floats
from relay_env.support.checks import real_array

_STARVED_SHARE = 1e-3  # The hops that get less have at most this share of the power between them.
_NOTHING = 0.01  # A reward counts as nothing below this share of what the weakest link would carry at equal power.
_SOMETHING = 0.02  # In bit/s/Hz. A higher reward needs no closer look.
_FEWEST_BLOCKS = 10  # Of an episode that is cut short. Fewer say too little about the policy.
_ADVICE = (
    "An episode paid next to nothing, because the action's splits gave each pair's power to one hop and left the other "
    "without. The actor has probably saturated at -1 or 1, as TD3 and DDPG do with their default settings. To cure it, "
    "set gamma=0, normalise the observations and penalise the actor's weights, as the manual's page "
    "'Recipes' does. Or let a solver set the powers, with controls='pairing_relay' or the wrapper PairByPair."
)


class SaturationWatch:
    """Warns once, if every block of an episode pays nothing because of its splits.

    It looks at an episode only until the first block that pays, so a sound policy's steps take no longer.
    """

    def __init__(self, layout: Layout, power: float) -> None:
        self.is_looking = False
        self._layout = layout
        self._power = power
        self._may_warn = layout.controls.has_powers
        self._suspects = np.zeros(0, bool)  # For each episode, whether all of its blocks so far were starved.
        self._n_blocks = 0

    def begin(self, n_envs: int) -> None:
        """Watch new episodes. The last ones may have been cut short."""
        if self.is_looking and self._n_blocks >= _FEWEST_BLOCKS:
            self._warn()
        self.is_looking = self._may_warn
        self._suspects = np.ones(n_envs, bool)
        self._n_blocks = 0

    def excuse_empty_hops(self, limits: Floats) -> None:
        """Stop watching the episodes in which a hop begins with no power to spend, whatever the splits are.

        `limits` (B, L) are the usual pace in the first block: one total, or the source's and each relay's.
        """
        relays = limits[:, 1:].sum(axis=1) if limits.shape[1] > 1 else limits[:, 0]
        self._suspects &= np.minimum(limits[:, 0], relays) > _STARVED_SHARE * self._power

    def look(self, actions: Any, efficiency: Floats, true_gains: Callable[[], Floats], is_last: bool) -> None:
        """Take in a block: its actions, what they earned, (B,), and a way to get its gains, (B, ..., N)."""
        if isinstance(actions, Allocation) or min(efficiency.tolist()) > _SOMETHING:
            self.is_looking = False
            return
        self._suspects &= self._are_starved(actions)
        if self._suspects.any():
            self._suspects &= efficiency < _NOTHING * self._rate_of_weakest_link(true_gains())
        self.is_looking = bool(self._suspects.any())
        self._n_blocks += 1
        if self.is_looking and is_last:
            self._warn()

    def _are_starved(self, actions: Any) -> Any:
        rows = real_array("action", actions).reshape(len(self._suspects), -1).clip(-1, 1)
        table = np.array(self._layout.action_table(rows), np.float32, order="C")
        source_power, relay_power = np.empty((2, len(table), table.shape[-1]))
        decoding.read_powers(table, source_power, relay_power)
        lesser = np.minimum(source_power, relay_power).sum(axis=1)
        return lesser <= _STARVED_SHARE * (source_power + relay_power).sum(axis=1)

    def _rate_of_weakest_link(self, gains: Floats) -> Floats:
        """Links with no gain at all are left out. If there is no other link, the rate is 0."""
        means = gains.mean(axis=-1).reshape(len(gains), -1)
        weakest = np.where(means > 0, means, means.max(axis=1, keepdims=True)).min(axis=1)
        return np.asarray(RATE_PER_NAT * np.log1p(weakest * self._power / gains.shape[-1]))

    def _warn(self) -> None:
        self.is_looking = self._may_warn = False
        ActionWarning.issue(_ADVICE)
