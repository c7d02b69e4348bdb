"""A network and its optimisers as plain arrays, so that a checkpoint holds no pickle."""

from collections.abc import Mapping
from typing import Any

import torch
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Optimisers = Mapping[str, torch.optim.Optimizer]  # By the names that stored checkpoints have.


def weights_of(module: torch.nn.Module) -> Arrays:
    """Copy a module's weights."""
    return {name: value.numpy().copy() for name, value in module.state_dict().items()}


def export_state(module: torch.nn.Module, optimisers: Optimisers) -> Arrays:
    """Give every weight and every optimiser's moments."""
    state = {f"policy/{name}": array for name, array in weights_of(module).items()}
    for name, optimiser in optimisers.items():
        for index, moments in optimiser.state_dict()["state"].items():
            state |= {f"{name}/{index}/{key}": value.numpy().copy() for key, value in moments.items()}
    return state


def import_state(module: torch.nn.Module, optimisers: Optimisers, state: Mapping[str, NDArray[Any]]) -> None:
    """Undo `export_state`."""

    def under(prefix: str) -> dict[str, torch.Tensor]:
        return {key.removeprefix(prefix): torch.tensor(array) for key, array in state.items() if key.startswith(prefix)}

    module.load_state_dict(under("policy/"))
    for name, optimiser in optimisers.items():
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in under(f"{name}/").items():
            index, moment = key.split("/")
            moments.setdefault(int(index), {})[moment] = value
        optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
