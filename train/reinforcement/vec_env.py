"""Adapt the batched environment to Stable-Baselines3's `VecEnv`."""

import secrets
from collections import ChainMap
from typing import Any, Unpack

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from relay_env.envs.scenario.options import AnyOptions
from relay_env.envs.scenario.presets import DEFAULT_ID, TRAINING_SEED, plain_id, preset_scenario
from relay_env.envs.vector import LockstepEnv
from relay_env.link.types import Singles
from relay_env.train.groups import check_groups

_OF_THE_BATCH = ("render_mode", "max_episode_steps")  # Keywords that are no options of the scenario.


def make_sb3_env(
    env_id: str = DEFAULT_ID,
    n_envs: int = 64,
    seed: int | None = None,
    *,
    group_size: int = 1,
    **options: Unpack[AnyOptions],
) -> VecEnv:
    """Make a batch of environments for Stable-Baselines3 that steps in one call.

    Args:
        env_id: The preset that the options are laid over.
        n_envs: How many environments.
        seed: Environment i is seeded `seed + i // group_size` at the next reset.
            An algorithm that is given a `seed` of its own puts that in its place, so give a seed far from the
            benchmark's to the algorithm, as in `PPO(seed=10**9)`.
        group_size: Each run of this many environments plays the same episodes, for `GroupRolloutBuffer`.
        **options: Those of the environment.

    Returns:
        A `VecEnv`, wrapped in `VecMonitor`.

    Raises:
        ValueError: If the ID or an option is not valid, or `group_size` does not divide `n_envs`.

    Example:
        >>> from relay_env.train import make_sb3_env
        >>> make_sb3_env("RelayOFDM-v0", n_envs=8, snr_db=0).reset().shape
        (8, 64)
    """
    if options.get("render_mode") is not None:
        raise ValueError(
            "make_sb3_env's batch does not render. To record pictures, use Stable-Baselines3's own "
            f"make_vec_env({'relay_env:' + plain_id(env_id)!r}, n_envs), which does."
        )
    scenario = preset_scenario(env_id, {name: value for name, value in options.items() if name not in _OF_THE_BATCH})
    batch_settings: dict[str, Any] = {name: value for name, value in options.items() if name in _OF_THE_BATCH}
    env = _Adapter(LockstepEnv(scenario, n_envs, **batch_settings), group_size)
    if seed is not None:
        env.seed(seed)
    return VecMonitor(env)


class _Adapter(VecEnv):
    """Resets in the same step, and hands out a dict of infos for each environment."""

    def __init__(self, batch: LockstepEnv[Any], group_size: int) -> None:
        check_groups(batch.num_envs, group_size)
        self._group_size = group_size
        self._has_begun = False
        self._batch = batch
        self.envs = [batch]  # As in DummyVecEnv: what runs in this process.
        self.scenario = batch.scenario
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)

    def reset(self) -> Singles:
        seeds = [self._seeds[i // self._group_size] for i in range(self.num_envs)]
        if seeds[0] is None and not self._has_begun:  # Equal seeds keep a group in step through all later resets.
            first = secrets.randbits(62) + TRAINING_SEED
            seeds = [first + i // self._group_size for i in range(self.num_envs)]
        self._has_begun = True
        observations, _ = self._batch.reset(seed=seeds, options=dict(ChainMap(*self._options)))
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, arrays = self._batch.step(self._actions)
        columns = {key: value.tolist() for key, value in arrays.items() if not key.startswith("_")}
        columns["TimeLimit.truncated"] = (truncated & ~terminated).tolist()
        if truncated.any():
            columns["terminal_observation"] = list(observations)
            observations, _ = self._batch.reset()
        infos = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        name = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
        return [getattr(self._batch, name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise ValueError("The environments are one batch, whose options are fixed. Make a new one to change them.")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise ValueError("The environments are one batch, with no methods of their own. Use SB3's make_vec_env.")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
