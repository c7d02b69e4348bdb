"""Agents that play a trained network, and the description of each network in policy.json."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from relay_env.agents.base import BuiltInAgent, UnsuitedError
from relay_env.agents.learned.modular import NETWORKS, Parts, assemble, new_part
from relay_env.agents.learned.networks.equivariant import Architecture, EquivariantNetwork
from relay_env.agents.learned.storage.policy_files import links_of, read_policy
from relay_env.agents.learned.storage.shipped import outside_shipped_training, shipped_weights
from relay_env.agents.learned.storage.training_range import as_warnings, policy_warnings, whole_harvest_of
from relay_env.agents.learned.wrapped import actions_in
from relay_env.channels.feedback import MAX_HISTORY
from relay_env.envs.controls.base import ALL
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.records import to_record
from relay_env.envs.spaces.layout import ActionParts, Layout
from relay_env.link.types import Actions, Numbers, Singles
from relay_env.support.cautions import MisleadingScoreWarning, issue_all
from relay_env.support.checks import check_choice, check_integer

Arrays = Mapping[str, Numbers]
_SIZES = ("n_relays", "n_users", "n_subchannels", "history", "direct_link", "deadline", "controls")
_LATER_OPTIONS = {"mcs": False, "objective": "sum_rate"}  # A stored layout leaves these values out.
MAX_WIDTH, MAX_DEPTH = 1024, 16  # A damaged description must not take all the memory.


class EquivariantAgent(BuiltInAgent):
    """Acts with an `EquivariantNetwork`. Under `controls`, it keeps the part of its choice that is asked for."""

    _depends_on = ()  # It reads only the observation, so its training alone says which scenarios it suits.

    def __init__(self, scenario: Scenario, network: EquivariantNetwork) -> None:
        super().__init__(scenario)
        self._network = network
        self._whole_layout = dataclasses.replace(scenario.layout, controls=ALL)

    def _act(self, rows: Singles) -> Actions:
        with torch.inference_mode():
            parts = self._network(torch.tensor(rows), self._whole_layout)
        squashed = ActionParts(*(part.tanh().numpy() for part in parts))
        return self._layout.controls.from_parts(self._layout, squashed, lambda: self._situation(self._read(rows)))


class MlpAgent(BuiltInAgent):
    """Acts as Stable-Baselines3's stock MLP does without noise: tanh layers under PPO, and ReLU layers under SAC."""

    _depends_on = ()

    def __init__(self, scenario: Scenario, algorithm: str, arrays: Arrays) -> None:
        super().__init__(scenario)
        self._layers = [(arrays[f"{i}.weight"], arrays[f"{i}.bias"]) for i in range(len(arrays) // 2)]
        self._is_sac = algorithm == "sac"

    def _outputs(self, rows: Singles) -> Numbers:
        values = rows
        for index, (weight, bias) in enumerate(self._layers):
            if index:
                values = np.maximum(values, 0) if self._is_sac else np.tanh(values)
            values = values @ weight.T + bias
        return values

    def _act(self, rows: Singles) -> Actions:
        values = self._outputs(rows)
        shape = (len(rows), self._layout.action_size)
        if self._layout.controls.is_discrete:
            return np.asarray(values.reshape(*shape, self._layout.n_relays).argmax(axis=-1))
        values = values.reshape(shape)
        return np.tanh(values) if self._is_sac else values.clip(-1, 1)


class WrappedMlpAgent(MlpAgent):
    """Such an MLP, for the `spaces` of the wrapper that it was trained behind."""

    def __init__(self, scenario: Scenario, algorithm: str, arrays: Arrays, spaces: Mapping[str, Any]) -> None:
        super().__init__(scenario, algorithm, arrays)
        self.spaces = spaces

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Actions, Any]:
        rows, shape = np.asarray(observation, np.float32), tuple(self.spaces["observations"])
        if shape not in (rows.shape, rows.shape[1:]):
            raise ValueError(f"The observation has shape {rows.shape}, and this policy's wrapper gave it {shape}.")
        actions = actions_in(self.spaces, self._outputs(rows.reshape(-1, math.prod(shape))), self._is_sac)
        return actions[0] if rows.shape == shape else actions, state


def describe_equivariant(architecture: Architecture) -> dict[str, Any]:
    """Give the `network` entry of policy.json for an `EquivariantNetwork`."""
    stored = {
        "history": architecture.history,
        **_describe_supply(architecture),
        "width": architecture.width,
        "depth": architecture.depth,
    }
    return {"kind": "symmetric", "architecture": stored}


def describe_mlp(algorithm: str, scenario: Scenario) -> dict[str, Any]:
    """Give the `network` entry of policy.json for an MLP, which runs at one layout only."""
    return {"kind": "mlp", "algorithm": algorithm, "layout": _describe_layout(scenario)}


def export_modular(parts: Parts, layout: Layout) -> tuple[dict[str, Any], Arrays]:
    """Give the `network` entry of policy.json, and the arrays, for the networks of `modular`."""
    sizes = {name: {"width": part.width, "depth": part.depth} for name, part in parts.items()}
    arrays = {
        f"{name}/{key}": value.numpy().copy()
        for name, part in parts.items()
        for key, value in part.state_dict().items()
    }
    return {"kind": "modular", "parts": sizes, "supply": _describe_supply(layout)}, arrays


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


def _describe_layout(scenario: Scenario) -> dict[str, Any]:
    layout = scenario.layout
    sizes = {name: getattr(scenario, name) for name in _SIZES if name in scenario.defaults}
    if "deadline" in sizes:
        sizes["deadline"] = layout.deadline  # It is 0 with full buffers.
    supply = _describe_supply(layout) | {"action_size": layout.action_size} if "harvest" in scenario.defaults else {}
    later = {"mcs": layout.has_schemes, "objective": scenario.objective}
    return dict(
        to_record(sizes | supply | {name: value for name, value in later.items() if value != _LATER_OPTIONS[name]})
    )


def build_agent(scenario: Scenario, network: Mapping[str, Any], arrays: Arrays) -> BuiltInAgent:
    """Make an agent from a policy's description and arrays."""
    check_choice("kind of network", network["kind"], ("symmetric", "mlp", "modular"))
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("some weights are not finite")
    if links_of(network) not in scenario.choices:
        raise UnsuitedError(f"does not fit: it was trained for {links_of(network)}. Choose such an environment.")
    if network["kind"] == "modular":
        if set(network["parts"]) != {"forecaster"}:  # That alone fits any supply.
            _check_fit(network["supply"], scenario)
        if "margins" in network["parts"]:
            _check_fit({"mcs": True}, scenario)
        return assemble(scenario, _build_parts(network, arrays))
    if network["kind"] == "mlp":
        _check_fit({"harvest": False, **_LATER_OPTIONS, **network["layout"]}, scenario)  # Version 1 knew no harvest.
        if "spaces" in network:
            return WrappedMlpAgent(scenario, network["algorithm"], arrays, network["spaces"])
        return MlpAgent(scenario, network["algorithm"], arrays)
    stored = {"harvest": False, **network["architecture"]}
    for name, most in (("history", MAX_HISTORY), ("width", MAX_WIDTH), ("depth", MAX_DEPTH)):
        check_integer(name, stored[name], 1, most)
    stores_energy = stored["energy_budget"] or stored["harvest"]
    architecture = Architecture(stored["history"], stores_energy, stored["width"], stored["depth"], stored["harvest"])
    with torch.random.fork_rng(devices=[]):  # The initial weights must not use up the caller's random numbers.
        module = EquivariantNetwork(architecture).float()
    module.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
    _check_fit({name: stored[name] for name in ("history", "harvest", "energy_budget")}, scenario)
    return EquivariantAgent(scenario, module)


def load_policy(folder: Path, scenario: Scenario) -> BuiltInAgent:
    """Make an agent from a folder with policy.json and policy.npz. Caution if it was not trained on this scenario."""
    description, arrays = read_policy(folder)
    with _blaming(folder):
        agent = build_agent(scenario, description["network"], arrays)
        if isinstance(agent, MlpAgent):  # Only a trial shows that its arrays fit together.
            agent.predict(np.zeros(getattr(agent, "spaces", {}).get("observations", scenario.layout.observation_size)))
    agent.training_warnings = partial(policy_warnings, description, whole_harvest_of(folder))
    return _with_warnings(agent, scenario)


def load_parts(folder: Path) -> dict[str, torch.nn.Module]:
    """Read the networks of a modular policy."""
    description, arrays = read_policy(folder)
    with _blaming(folder):
        return _build_parts(description["network"], arrays)


def load_shipped(name: str, scenario: Scenario) -> BuiltInAgent:
    """Put a shipped agent together for a scenario. Caution if its weights were not trained there."""
    parts = {key: part for each in shipped_weights(name, scenario) for key, part in load_parts(each.folder).items()}
    agent = assemble(scenario, parts)
    agent.training_warnings = partial(_shipped_warnings, name)
    return _with_warnings(agent, scenario)


def _shipped_warnings(name: str, scenario: Scenario) -> list[MisleadingScoreWarning]:
    return as_warnings(outside_shipped_training(name, scenario))


def _with_warnings(agent: BuiltInAgent, scenario: Scenario) -> BuiltInAgent:
    issue_all(agent.warnings_for(scenario))
    return agent


@contextlib.contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    try:
        yield
    except UnsuitedError as error:
        raise UnsuitedError(f"The policy in {folder} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"The policy in {folder} is damaged ({str(error)[:200]}). Restore it from a copy.") from None


def _check_fit(trained: Mapping[str, Any], scenario: Scenario) -> None:
    actual = _LATER_OPTIONS | _describe_supply(scenario.layout) | _describe_layout(scenario)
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
    if name == "mcs":
        return "discrete rates, such as mcs='cqi'" if value else "mcs=None"
    return f"actions of {value} entries" if name == "action_size" else f"{name}={value!r}"
