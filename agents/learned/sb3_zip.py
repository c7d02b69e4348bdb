"""Models saved by Stable-Baselines3's own `save`. That format holds pickles, so open only files that you trust."""

import zipfile
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.save_util import load_from_zip_file

from relay_env.agents.base import Agent, UnsuitedError
from relay_env.envs.actions import action_space
from relay_env.envs.observations import observation_space
from relay_env.envs.scenario import Scenario


def load_zip(path: Path, scenario: Scenario) -> Agent:
    """Rebuild the policy alone, which works for every algorithm and leaves the global seeds as they are."""
    try:
        if not zipfile.is_zipfile(path):
            raise ValueError("it is not a zip archive")
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        extra = {"use_sde": True} if data.get("use_sde") else {}
        with torch.random.fork_rng(devices=[]):
            policy = data["policy_class"](
                data["observation_space"], data["action_space"], lambda _: 0.0, **{**data["policy_kwargs"], **extra}
            )
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise ValueError(f"{path} is not a Stable-Baselines3 model that can be loaded here: {error!r:.200}") from None
    for what, trained, actual in (
        ("observations", policy.observation_space, observation_space(scenario.layout)),
        ("actions", policy.action_space, action_space(scenario.layout)),
    ):
        if trained.shape != actual.shape or not np.array_equal(getattr(trained, "nvec", 0), getattr(actual, "nvec", 0)):
            raise UnsuitedError(
                f"The model in {path.name} does not fit: its {what} have shape {trained.shape}, and this scenario's "
                f"have {actual.shape}. Set n_relays, n_subchannels, history and controls as in its training."
            )
    return policy  # type: ignore[no-any-return]
