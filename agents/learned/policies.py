"""Trained policies as agents, and how policy.json describes their networks."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from relay_env.agents.base import BuiltInAgent, ScenarioAgent, UnsuitedError
from relay_env.agents.learned.modular import NETWORKS, Parts, assemble, new_part
from relay_env.agents.learned.networks.equivariant import Architecture, EquivariantNetwork
from relay_env.agents.learned.storage.policy_files import is_for_users, read_policy
from relay_env.agents.learned.storage.shipped import applies, outside_shipped_training, shipped_weights
from relay_env.agents.learned.storage.training_range import doubt_about_policy, doubt_from, whole_harvest_of
from relay_env.channels.feedback import MAX_HISTORY
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.actions import keep_controlled
from relay_env.envs.spaces.layout import ActionParts, Layout
from relay_env.families import AnyScenario
from relay_env.link.types import Singles
from relay_env.multiuser.layout import UserLayout
from relay_env.multiuser.scenario import UserScenario
from relay_env.support.cautions import caution
from relay_env.support.checks import check_choice, check_integer

Arrays = Mapping[str, NDArray[Any]]
MAX_WIDTH, MAX_DEPTH = 1024, 16  # A damaged description must not take all the memory.


class EquivariantAgent(ScenarioAgent):
    """Acts with an `EquivariantNetwork`. Under `controls`, it keeps the part of its choice that is asked for."""

    _depends_on = ()  # It reads only the observation, so its training alone says which scenarios it suits.

    def __init__(self, scenario: Scenario, network: EquivariantNetwork) -> None:
        super().__init__(scenario)
        self._network = network
        self._whole_layout = scenario.layout.with_all_controls()

    def _act(self, rows: Singles) -> NDArray[Any]:
        with torch.inference_mode():
            parts = self._network(torch.tensor(rows), self._whole_layout)
        squashed = ActionParts(*(part.tanh().numpy() for part in parts))
        return keep_controlled(self._layout, squashed, lambda: self._situation(self._read(rows)))


class MlpAgent(BuiltInAgent):
    """Acts as Stable-Baselines3's stock MLP does without noise: tanh layers under PPO, and ReLU layers under SAC."""

    _depends_on = ()

    def __init__(self, scenario: AnyScenario, algorithm: str, arrays: Arrays) -> None:
        super().__init__(scenario)
        self._layers = [(arrays[f"{i}.weight"], arrays[f"{i}.bias"]) for i in range(len(arrays) // 2)]
        self._is_sac = algorithm == "sac"

    def _act(self, rows: Singles) -> NDArray[Any]:
        values = rows
        for index, (weight, bias) in enumerate(self._layers):
            if index:
                values = np.maximum(values, 0) if self._is_sac else np.tanh(values)
            values = values @ weight.T + bias
        shape = (len(rows), self._layout.action_size)
        if self._layout.is_discrete:
            return np.asarray(values.reshape(*shape, self._layout.n_relays).argmax(axis=-1))
        values = values.reshape(shape)
        return np.tanh(values) if self._is_sac else values.clip(-1, 1)


def describe_equivariant(architecture: Architecture) -> dict[str, Any]:
    """Give the `network` entry of policy.json for an `EquivariantNetwork`."""
    stored = {
        "history": architecture.history,
        **_describe_supply(architecture),
        "width": architecture.width,
        "depth": architecture.depth,
    }
    return {"kind": "symmetric", "architecture": stored}


def describe_mlp(algorithm: str, layout: Layout | UserLayout) -> dict[str, Any]:
    """Give the `network` entry of policy.json for an MLP, which runs at one layout only."""
    return {"kind": "mlp", "algorithm": algorithm, "layout": _describe_layout(layout)}


def export_modular(parts: Parts, layout: Layout | UserLayout) -> tuple[dict[str, Any], Arrays]:
    """Give the `network` entry of policy.json, and the arrays, for the networks of `modular`."""
    sizes = {name: {"width": part.width, "depth": part.depth} for name, part in parts.items()}
    arrays = {
        f"{name}/{key}": value.numpy().copy()
        for name, part in parts.items()
        for key, value in part.state_dict().items()
    }
    supply = {} if isinstance(layout, UserLayout) else _describe_supply(layout)
    return {"kind": "modular", "parts": sizes, "supply": supply}, arrays


def _build_parts(network: Mapping[str, Any], arrays: Arrays) -> dict[str, torch.nn.Module]:
    parts = {}
    for name, sizes in network["parts"].items():
        check_choice("part", name, NETWORKS)
        check_integer("width", sizes["width"], 1, MAX_WIDTH)
        check_integer("depth", sizes["depth"], 1, MAX_DEPTH)
        parts[name] = new_part(name, sizes["width"], sizes["depth"])
        own = {key.removeprefix(f"{name}/"): array for key, array in arrays.items() if key.startswith(f"{name}/")}
        parts[name].load_state_dict({key: torch.tensor(array) for key, array in own.items()})
    return parts


def _describe_supply(sizes: Architecture | Layout) -> dict[str, bool]:
    """The keys are named after the options."""
    return {"energy_budget": sizes.stores_energy and not sizes.harvests, "harvest": sizes.harvests}


def _describe_layout(layout: Layout | UserLayout) -> dict[str, Any]:
    if isinstance(layout, UserLayout):
        sizes = ("n_subchannels", "history", "direct_link", "deadline", "controls")
        return layout.links._asdict() | {name: getattr(layout, name) for name in sizes}
    return {
        "n_relays": layout.n_relays,
        "n_subchannels": layout.n_subchannels,
        "history": layout.history,
        **_describe_supply(layout),
        "controls": layout.controls,
        "action_size": layout.action_size,
    }


def build_agent(scenario: AnyScenario, network: Mapping[str, Any], arrays: Arrays) -> BuiltInAgent:
    """Make an agent from a policy's description and arrays."""
    check_choice("kind of network", network["kind"], ("symmetric", "mlp", "modular"))
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("some weights are not finite")
    if is_for_users(network) != isinstance(scenario, UserScenario):
        trained = "several users" if is_for_users(network) else "one destination"
        raise UnsuitedError(f"does not fit: it was trained for {trained}. Choose the environment of its training.")
    if network["kind"] == "modular":
        if set(network["parts"]) != {"forecaster"}:  # That alone fits any supply.
            _check_fit(network["supply"], scenario.layout)
        return assemble(scenario, _build_parts(network, arrays))
    if network["kind"] == "mlp":
        _check_fit(
            network["layout"] if is_for_users(network) else {"harvest": False, **network["layout"]}, scenario.layout
        )
        return MlpAgent(scenario, network["algorithm"], arrays)
    assert isinstance(scenario, Scenario)
    stored = {"harvest": False, **network["architecture"]}
    for name, most in (("history", MAX_HISTORY), ("width", MAX_WIDTH), ("depth", MAX_DEPTH)):
        check_integer(name, stored[name], 1, most)
    stores_energy = stored["energy_budget"] or stored["harvest"]
    architecture = Architecture(stored["history"], stores_energy, stored["width"], stored["depth"], stored["harvest"])
    with torch.random.fork_rng(devices=[]):  # The initial weights must not use up the caller's random numbers.
        module = EquivariantNetwork(architecture).float()
    module.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
    _check_fit({name: stored[name] for name in ("history", "harvest", "energy_budget")}, scenario.layout)
    return EquivariantAgent(scenario, module)


def load_policy(folder: Path, scenario: AnyScenario) -> BuiltInAgent:
    """Make an agent from a folder with policy.json and policy.npz. Caution if it was not trained on this scenario."""
    description, arrays = read_policy(folder)
    with _blaming(folder):
        agent = build_agent(scenario, description["network"], arrays)
        if isinstance(agent, MlpAgent):  # Only a trial shows that its arrays fit together.
            agent.predict(np.zeros(scenario.layout.observation_size))
    agent.training_doubt = partial(doubt_about_policy, description, whole_harvest_of(folder))
    return _with_caution(agent, scenario)


def load_parts(folder: Path) -> dict[str, torch.nn.Module]:
    """Read the networks of a modular policy."""
    description, arrays = read_policy(folder)
    with _blaming(folder):
        return _build_parts(description["network"], arrays)


def load_shipped(name: str, scenario: AnyScenario) -> BuiltInAgent:
    """Put a shipped agent together for a scenario. Caution if its weights were not trained there."""
    parts = {key: part for each in shipped_weights(name, scenario) for key, part in load_parts(each.folder).items()}
    agent = assemble(scenario, parts)
    agent.training_doubt = partial(_doubt_about_shipped, name)
    return _with_caution(agent, scenario)


def _doubt_about_shipped(name: str, scenario: AnyScenario) -> str:
    return doubt_from(outside_shipped_training(name, scenario)) if applies(name, scenario) else ""


def _with_caution(agent: BuiltInAgent, scenario: AnyScenario) -> BuiltInAgent:
    if doubt := agent.doubt(scenario):
        caution(doubt)
    return agent


@contextlib.contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    try:
        yield
    except UnsuitedError as error:
        raise UnsuitedError(f"The policy in {folder} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"The policy in {folder} is damaged ({str(error)[:200]}). Restore it from a copy.") from None


def _check_fit(trained: Mapping[str, Any], layout: Layout | UserLayout) -> None:
    actual = _describe_layout(layout)
    for name, value in trained.items():
        if actual[name] != value:
            raise UnsuitedError(
                f"does not fit: it was trained with {_as_option(name, value)}, and this scenario has "
                f"{_as_option(name, actual[name])}. "
                "Change the option, or train a policy for this scenario with `relay-env train`."
            )


def _as_option(name: str, value: Any) -> str:
    """Put an entry of a stored layout as a user would set it."""
    if name == "harvest":
        return "a harvest, such as harvest='bursts'" if value else "harvest=None"
    return f"actions of {value} entries" if name == "action_size" else f"{name}={value!r}"
