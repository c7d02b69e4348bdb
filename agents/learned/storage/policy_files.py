"""Read a stored policy. Its arrays are in policy.npz and its description in policy.json, so loading runs no code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relay_env.agents.learned.storage.training_range import range_from_command
from relay_env.channels.files.formats import open_variables
from relay_env.channels.files.variables import NUMBERS, read_numbers
from relay_env.choices import Choice
from relay_env.support.storage import read_record, write_record, writing

FORMAT_VERSION = 3
_PARTS_OF_VERSION_3 = {"price_policy", "spend_policy", "margins"}  # Other policies for one destination are version 2.
_MAX_NUMBERS = 2**27


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write an .npz atomically."""
    with writing(path) as draft:
        np.savez(draft, **arrays)  # type: ignore[arg-type]


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Read an .npz of numbers, with no unpickling."""
    try:
        with open_variables(path) as variables:
            if variables is None:
                raise ValueError("it is not an .npz file, or its start is damaged. Restore it from a copy.")
            if sum(np.prod(each.shape, dtype=float) for each in variables.values()) > _MAX_NUMBERS:
                raise ValueError(f"it holds more than {_MAX_NUMBERS:,} numbers.")
            if any(each.kind != NUMBERS for each in variables.values()):
                raise ValueError("it holds something other than numbers.")
            return {name: read_numbers(variable) for name, variable in variables.items()}
    except (ValueError, OSError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from None


def write_policy(folder: Path, description: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Store a policy. Its network's description never changes within a folder, so a kill between the two is safe."""
    write_arrays(folder / "policy.npz", arrays)
    network = description["network"]
    is_new = links_of(network) == Choice.SEVERAL_USERS or _PARTS_OF_VERSION_3 & set(network.get("parts", ()))
    write_record(folder / "policy.json", "policy", FORMAT_VERSION if is_new else 2, description)


def links_of(network: Mapping[str, Any]) -> Choice:
    """Tell from the keys of the `network` entry of policy.json which links the policy is for."""
    has_users = "scheduler" in network.get("parts", ()) or "n_users" in network.get("layout", ())
    return Choice.SEVERAL_USERS if has_users else Choice.ONE_DESTINATION


def read_description(folder: Path) -> dict[str, Any]:
    """Read policy.json. `trained_on` is a `ConditionRange`, or None if it is unknown."""
    path = folder / "policy.json"
    description = read_record(path, "policy", FORMAT_VERSION, {"network": dict})
    if "trained_on" not in description:  # Format version 1.
        description["trained_on"] = range_from_command(description.get("command"))
    trained_on = description["trained_on"] or {}
    if not isinstance(trained_on, dict) or not all(isinstance(values, list) for values in trained_on.values()):
        raise ValueError(f"{path} is damaged: 'trained_on' must list values for each option. Restore it from a copy.")
    return description


class Training(NamedTuple):
    """What a stored policy says of its own training."""

    text: str  # a sentence on its method, or nothing if it records none
    has_learned: bool  # whether it did better on the held-out channels than the untrained network


def training_of(folder: Path) -> Training:
    """Read how a policy was trained."""
    description = read_description(folder)
    scores = description.get("validation", {})
    is_no_better = "untrained" in scores and scores["spectral_efficiency"] <= scores["untrained"]
    if description.get("step") == 0 or is_no_better:
        return Training("Nothing was learned in its run: it does no better than the untrained network.", False)
    return Training(f"It was trained by {description['method']}." if "method" in description else "", True)


def controls_of(folder: Path) -> str | None:
    """Give the `controls` whose actions a policy learned. Give None for one that chooses everything, and plays any."""
    network = read_description(folder)["network"]
    layout, parts = network.get("layout"), network.get("parts")
    for part, controls in {"price_policy": "price", "scheduler": "weights"}.items():
        if isinstance(parts, dict) and part in parts:
            return str(network.get("controls", controls))
    return str(layout.get("controls")) if isinstance(layout, dict) else None


def spaces_in(folder: Path) -> Any:
    """Give the wrapper's spaces that a policy was trained on, or None if it takes the environment's own."""
    return read_description(folder)["network"].get("spaces")


def read_policy(folder: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Read a policy's description and arrays."""
    return read_description(folder), read_arrays(folder / "policy.npz")
