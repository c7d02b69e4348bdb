"""Trained policies as agents. This module needs torch."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from relay_env.agents.base import ScenarioAgent, UnsuitedError
from relay_env.agents.learned.network import Architecture, Size, SymmetricNetwork
from relay_env.agents.learned.policy_files import read_policy
from relay_env.checks import check_choice, check_integer
from relay_env.envs import decoding
from relay_env.envs.actions import Actions
from relay_env.envs.observations import Observations
from relay_env.envs.scenario import Scenario
from relay_env.types import Singles

Arrays = Mapping[str, NDArray[Any]]


def size_of(scenario: Scenario) -> Size:
    """Give the sizes that the symmetric network is run at."""
    return Size(scenario.n_relays, scenario.n_subchannels, scenario.shares.size)


def layout_of(scenario: Scenario) -> dict[str, Any]:
    """Give the options that fix the meaning of each entry of an observation and of an action."""
    names = ("n_relays", "n_subchannels", "history", "energy_budget", "controls")
    return {**{name: getattr(scenario, name) for name in names}, "action_size": Actions(scenario).size}


class SymmetricAgent(ScenarioAgent):
    """Acts with a `SymmetricNetwork`. Under `controls`, it keeps the part of its choice that is asked for."""

    def __init__(self, scenario: Scenario, network: SymmetricNetwork) -> None:
        super().__init__(scenario)
        trained = dataclasses.asdict(network.architecture)
        _check_fit({name: trained[name] for name in ("history", "energy_budget")}, scenario)
        self._network, self._size = network, size_of(scenario)

    def _act(self, rows: Singles) -> NDArray[Any]:
        with torch.inference_mode():
            actions: Singles = self._network(torch.tensor(rows), self._size).numpy()
        if self._actions.blind:
            return actions
        n_relays, n, _ = self._size
        stride = (n_relays + 1) * n
        picks = decoding.read_bids(actions, n_relays, n, stride)
        powers = decoding.read_powers(actions, n, stride - n, 2 * stride - n)
        return self._actions.encode(picks, powers, actions[:, 2 * stride :])


class MlpAgent(ScenarioAgent):
    """Acts as Stable-Baselines3's stock MLP does without noise: tanh layers under PPO, and ReLU layers under SAC."""

    def __init__(self, scenario: Scenario, algorithm: str, arrays: Arrays) -> None:
        super().__init__(scenario)
        self._layers = [(arrays[f"{i}.weight"], arrays[f"{i}.bias"]) for i in range(len(arrays) // 2)]
        self._sac, self._choices = algorithm == "sac", scenario.n_relays if scenario.controls == "relay" else 0

    def _act(self, rows: Singles) -> NDArray[Any]:
        for index, (weight, bias) in enumerate(self._layers):
            if index:
                rows = np.maximum(rows, 0) if self._sac else np.tanh(rows)
            rows = rows @ weight.T + bias
        if self._choices:
            return np.asarray(rows.reshape(len(rows), self._actions.size, self._choices).argmax(axis=-1))
        rows = rows.reshape(len(rows), self._actions.size)
        return np.tanh(rows) if self._sac else rows.clip(-1, 1)


def build_agent(scenario: Scenario, network: Mapping[str, Any], arrays: Arrays) -> ScenarioAgent:
    """Make an agent from a policy's description and arrays."""
    check_choice("kind of network", network["kind"], ("symmetric", "mlp"))
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("some weights are not finite")
    if network["kind"] == "mlp":
        _check_fit(network["layout"], scenario)
        return MlpAgent(scenario, network["algorithm"], arrays)
    architecture = Architecture(**network["architecture"])
    for name, most in (("history", 64), ("width", 1024), ("depth", 16)):
        check_integer(name, getattr(architecture, name), 1, most)
    with torch.random.fork_rng(devices=[]):  # The initial weights must not use up the caller's random numbers.
        module = SymmetricNetwork(architecture)
    module.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
    return SymmetricAgent(scenario, module)


def load_policy(folder: Path, scenario: Scenario) -> ScenarioAgent:
    """Make an agent from a folder with policy.json and policy.npz."""
    description, arrays = read_policy(folder)
    try:
        agent = build_agent(scenario, description["network"], arrays)
        if isinstance(agent, MlpAgent):
            agent.predict(np.zeros(Observations(scenario).size))
    except UnsuitedError as error:
        raise UnsuitedError(f"The policy in {folder} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"The policy in {folder} is damaged ({str(error)[:200]}). Restore it from a copy.") from None
    return agent


def _check_fit(trained: Mapping[str, Any], scenario: Scenario) -> None:
    layout = layout_of(scenario)
    for name, value in trained.items():
        if (actual := layout[name]) != value:
            raise UnsuitedError(
                f"does not fit: it was trained with {name}={value!r}, and this scenario has {name}={actual!r}. "
                "Change the option, or train a policy for this scenario with `relay-env train`."
            )
