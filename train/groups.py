"""A baseline from copies of the same episode. Users' .zip files name this module, so it must not move.

A return depends far more on the luck of the channels and harvests than on one action. That luck does not depend on the
actions, so G environments can play the same episode with different action noise. The others' mean advantage at a block
is then a baseline for each copy: it holds the luck, and is independent of that copy's own action, so the policy
gradient keeps its mean. This is an input-dependent baseline (Mao et al., arXiv:1807.02264).
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from relay_env.support.cautions import warn
from relay_env.support.checks import check_integer


def check_groups(n_envs: int, group_size: int) -> None:
    """Refuse a group size that does not divide the number of environments."""
    check_integer("group_size", group_size, 1)
    if n_envs % group_size:
        raise ValueError(f"group_size={group_size} does not divide n_envs={n_envs}. Make n_envs a multiple of it.")


class GroupRolloutBuffer(RolloutBuffer):
    """Stable-Baselines3's rollout buffer, with each advantage less the mean of the others in its group.

    Pass the class as `rollout_buffer_class`, with `rollout_buffer_kwargs={"group_size": G}`, and make the environments
    with the same `group_size`.

    Args:
        *args: From the algorithm.
        group_size: How many neighbouring environments play the same episodes. With 1 this is the plain buffer.
        **kwargs: From the algorithm.

    Raises:
        ValueError: When learning begins, if `group_size` does not divide the number of environments.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from relay_env.train import GroupRolloutBuffer, make_sb3_env
        >>> envs = make_sb3_env("RelayOFDMHarvest-v0", n_envs=8, group_size=4, controls="price", ceiling=False)
        >>> groups = {"rollout_buffer_class": GroupRolloutBuffer, "rollout_buffer_kwargs": {"group_size": 4}}
        >>> model = PPO("MlpPolicy", envs, n_steps=8, device="cpu", **groups).learn(64)
    """

    def __init__(self, *args: Any, group_size: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check_integer("group_size", group_size, 1)
        self.group_size = int(group_size)
        self._has_warned = False

    def add(self, *args: Any, **kwargs: Any) -> None:
        """Store a step. Only learning needs whole groups, so a model can be loaded to play on any environments."""
        check_groups(self.n_envs, self.group_size)
        super().add(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray[Any, Any]) -> None:
        """Work out the advantages as usual, and then take each group's luck out of them."""
        super().compute_returns_and_advantage(last_values, dones)
        size = self.group_size
        if size == 1:
            return
        self._check_in_step()
        groups = self.advantages.reshape(self.buffer_size, -1, size)
        centred = (groups - groups.mean(axis=-1, keepdims=True)).reshape(self.advantages.shape)
        self.advantages = centred * np.float32(size / (size - 1))  # That is each one less the mean of the others.

    def _check_in_step(self) -> None:
        """Warn if the copies begin an episode with different observations."""
        first = self.observations[self.episode_starts.all(axis=1)]
        groups = first.reshape(len(first), self.n_envs // self.group_size, self.group_size, *self.obs_shape)
        if not self._has_warned and (groups != groups[:, :, :1]).any():
            self._has_warned = True
            warn(
                f"Groups of {self.group_size} environments do not play the same episodes, so their baseline only adds "
                f"noise. Make them with make_sb3_env(..., group_size={self.group_size})."
            )
