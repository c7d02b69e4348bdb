"""Define the observation space, check an observation, and read the gains back from it."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from relay_env.channels.feedback import MAX_LOG_SNR, to_snr
from relay_env.envs.spaces.layout import Layout
from relay_env.link.types import Flags, Floats, Singles
from relay_env.support.checks import real_array

_CONDITIONS = "relay_env_conditions"  # The attribute's name in users' .zip files.


class Observed(NamedTuple):
    """B observations, on a linear scale. Power is in units of P/N, so one block's budget is N."""

    snr: Floats  # the CSI as gain·P/N, with the newest block first: (B, history, 2, K, N) or (B, history, links, N)
    energy_left: Floats  # (B, batteries): as a share of each battery's capacity
    arrival: Floats  # (B, batteries): likewise; empty unless the supply harvests
    backlog: Floats  # (B, U, deadline): in the unit of the reward
    received: Floats  # (B, U): by each user in the episode so far, likewise; empty unless the objective is fairness
    blocks_left: Floats  # (B, 1): with the one to be played; empty unless the task is sequential
    outcomes: Singles  # (B, 3, N): as in `ObservationParts`; empty under Shannon rates
    episode_start: Flags | None = None  # (B,): true where one has just begun, if the caller has said

    @property
    def newest_snr(self) -> Floats:
        """The newest CSI, in the layout that the solvers take."""
        return np.ascontiguousarray(self.snr[:, 0])


def observation_space(layout: Layout, conditions: dict[str, Any] | None = None) -> spaces.Space[Any]:
    """Make the observation space. The CSI and amounts of data are logarithms, and every other part is a share.

    The scenario's `conditions` are kept in it. Stable-Baselines3 hands the space to a policy and saves it with a model,
    so that is how both come to know their scenario.
    """
    high = np.ones((1, layout.observation_size), np.float32)
    parts = layout.split_observations(high)
    parts.csi[:] = parts.backlog[:] = parts.received[:] = MAX_LOG_SNR
    return with_conditions(spaces.Box(np.zeros(high.size, np.float32), high.ravel(), dtype=np.float32), conditions)


def with_conditions(space: spaces.Space[Any], conditions: dict[str, Any] | None) -> spaces.Space[Any]:
    """Have a space keep a scenario's conditions."""
    setattr(space, _CONDITIONS, conditions)
    return space


def conditions_in(space: spaces.Space[Any]) -> dict[str, Any] | None:
    """Give the conditions that a space keeps. It has none if a wrapper made it, or version 1.0 did."""
    return getattr(space, _CONDITIONS, None)


def check_observations(layout: Layout, observation: Any) -> Singles:
    """Refuse what cannot be one observation or a batch of them. Return it as rows."""
    array = real_array("observation", observation)
    size = layout.observation_size
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise ValueError(
            f"The observation has shape {array.shape}, and this scenario's observations have shape ({size},)."
        )
    if not (array.min() >= 0 and array.max() <= MAX_LOG_SNR):
        raise ValueError("The observation is NaN or out of range. Pass it as the environment gave it, unnormalised.")
    return array.reshape(-1, size).astype(np.float32, copy=False)


def read_observations(layout: Layout, rows: Singles) -> Observed:
    """Undo the observations' scaling."""
    parts = layout.split_observations(rows)
    return Observed(
        snr=layout.links.gains_from_csi(to_snr(parts.csi)),
        energy_left=parts.energy_left.astype(float),
        arrival=parts.arrival.astype(float),
        backlog=layout.data_unit * to_snr(parts.backlog) if layout.deadline else parts.backlog.astype(float),
        received=to_snr(parts.received),
        blocks_left=np.maximum(np.rint(parts.time_left.astype(float) * layout.n_blocks), 1.0),
        outcomes=parts.outcomes,
    )


def write_data(layout: Layout, data: Floats) -> Floats:
    """Give the entries of the observations that show a backlog (B, U, deadline), or what was received, (B, U)."""
    return np.minimum(np.log1p(data.reshape(len(data), -1) / layout.data_unit) / math.log(10), MAX_LOG_SNR)
