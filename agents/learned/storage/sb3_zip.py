"""Models in Stable-Baselines3's own .zip. That format holds pickles, so open only files that you trust.

`save_model` adds one member, in plain JSON, with the wrappers that the model was trained under. Stable-Baselines3
ignores it.
"""

import dataclasses
import inspect
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file

from relay_env.agents.adapters import accepts
from relay_env.agents.learned.sb3_agent import TrainedModel, settings_in
from relay_env.agents.learned.sb3_wrappers import Wrappers, wrappers_of
from relay_env.support.locks import new_file
from relay_env.support.storage import writing

FORMAT_VERSION = 1
_MEMBER = "relay-env-wrappers.json"


def save_model(model: BaseAlgorithm, path: str | Path) -> Path:
    """Save a model as its own `save` does, together with the wrappers that it was trained under.

    `load_agent` and `benchmark` then repeat `VecNormalize` with its statistics, `VecFrameStack` and `RescaleAction`.
    Of any other wrapper only the name is kept, and playing without that wrapper gives a warning.
    The algorithm's own `load` still opens the file.

    Args:
        model: Any Stable-Baselines3 model, with its training environment attached.
        path: A new file. ".zip" is added if it is missing.

    Returns:
        The file's path.

    Raises:
        ValueError: If the model has no environment, or the file exists.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from stable_baselines3.common.vec_env import VecNormalize
        >>> from relay_env.train import make_sb3_env, save_model
        >>> model = PPO("MlpPolicy", VecNormalize(make_sb3_env(n_envs=8)), n_steps=8, device="cpu").learn(64)
        >>> save_model(model, "normalised").name
        'normalised.zip'
    """
    env = model.get_env() if isinstance(model, BaseAlgorithm) else None
    if env is None:
        raise ValueError("save_model needs a model with its training environment, as from PPO.load(path, env=...).")
    path = Path(path)
    if path.suffix != ".zip":
        path = path.with_name(path.name + ".zip")
    record = {"format": "relay-env wrappers", "format_version": FORMAT_VERSION, **dataclasses.asdict(wrappers_of(env))}
    with new_file(path), writing(path) as draft:
        model.save(draft)
        with zipfile.ZipFile(draft, "a") as archive:
            archive.writestr(_MEMBER, json.dumps(record))
    return path


def load_zip(path: Path) -> TrainedModel:
    """Rebuild the policy alone, which works for every algorithm and leaves the global seeds as they are."""
    try:
        if not zipfile.is_zipfile(path):
            raise ValueError("it is not a zip archive")
        wrappers = _read_wrappers(path)
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        policy = _new_policy(data)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise ValueError(f"{path} is not a Stable-Baselines3 model that can be loaded here: {error!r:.200}") from None
    return TrainedModel(policy, wrappers, data.get("_last_obs"), settings_in(data))


def _new_policy(data: Mapping[str, Any]) -> Any:
    """Make an untrained policy in float32, which is what Stable-Baselines3 feeds it, whatever torch's default is."""
    arguments = [data["observation_space"], data["action_space"]]
    # A policy with no optimiser of its own, such as that of ARS, takes no schedule for the learning rate.
    constructors = (inspect.signature(kind.__init__) for kind in data["policy_class"].__mro__)
    if any("lr_schedule" in constructor.parameters for constructor in constructors) or not accepts(
        data["policy_class"], *arguments
    ):
        arguments.append(lambda _: 0.0)
    settings = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    with torch.random.fork_rng(devices=[]):
        return data["policy_class"](*arguments, **settings).float()


def _read_wrappers(path: Path) -> Wrappers | None:
    with zipfile.ZipFile(path) as archive:
        if _MEMBER not in archive.namelist():
            return None
        record = json.loads(archive.read(_MEMBER))
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(f"its wrappers have format version {record['format_version']}. Upgrade relay-env")
    return Wrappers(record["steps"], record["rescaled_actions"], record["conditions"], record.get("unrestored", []))
