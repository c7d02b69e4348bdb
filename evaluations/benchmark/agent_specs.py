"""The policies that enter a benchmark: built-in agents, stored policies, and users' own code."""

import contextlib
import copy
import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from relay_env.agents import load_agent, make_agent
from relay_env.agents.adapters import Adapter, Policy, accepts, as_policy, from_rule, per_relay
from relay_env.agents.base import ScenarioAgent
from relay_env.agents.catalogue import DESCRIPTIONS
from relay_env.agents.classical.local import LocalAgent
from relay_env.agents.classical.reference import OracleAgent
from relay_env.agents.learned.storage.policy_files import Training, training_of
from relay_env.envs.access import scenario_of
from relay_env.envs.scenario.records import digest
from relay_env.evaluations.benchmark.agent_names import check_stored, import_path, label_of_built_in, means_built_in
from relay_env.support.cautions import caution

_LONGEST_DESCRIPTION = 200
_imported: dict[str, str] = {}  # The digest of each module's file, when this process last imported it.


@dataclass(frozen=True)
class AgentSpec:
    """How to make a policy in any process, and its name in the results."""

    name: str
    kind: str  # "built-in", "stored", "imported" or "object"
    source: Any
    file_digest: str | None = None  # of an imported agent's module
    has_own_name: bool = False  # whether it is a built-in agent that the user gave no other label

    def policy(self, env: Any, seed: int, isolate: bool) -> Policy:
        """Make the policy. With `isolate`, a user's object is copied, so that no cell sees what another left in it."""
        if self.kind == "built-in":
            return as_policy(make_agent(self.source, env, seed=seed))
        if self.kind == "stored":
            return as_policy(load_agent(self.source, env))
        target = self.target()
        if isinstance(target, type):
            has_no_default = not accepts(target)
            wants_env = accepts(target, env) and (has_no_default or "env" in inspect.signature(target).parameters)
            return as_policy(target(env) if wants_env else target())
        if isinstance(target, OracleAgent):  # It can only act for the environment that it was made with.
            return as_policy(OracleAgent(env))
        with contextlib.suppress(Exception):  # What cannot be copied is shared.
            target = copy.deepcopy(target) if isolate else target
        if isinstance(target, Adapter):
            return as_policy(target(env))
        if isinstance(target, ScenarioAgent) and (doubt := target.doubt(scenario_of(env))):
            caution(doubt)
        return as_policy(target.agent_for(env) if _is_trained_model(target) else target)

    def identity(self) -> str:
        """Give a text that changes when the policy does, as far as that can be seen."""
        if self.kind == "built-in":
            return str(self.source)
        if self.kind == "stored":
            return _file_digest(self.source / "policy.npz" if self.source.is_dir() else self.source)
        target = self.target()
        if isinstance(target, Adapter):
            policies = target.wrapped.values() if isinstance(target.wrapped, Mapping) else target.wrapped
            return "".join(map(digest, policies if isinstance(target.wrapped, Mapping | list | tuple) else [policies]))
        return digest(target.predictor) + digest(target.wrappers) if _is_trained_model(target) else digest(target)

    def description(self) -> str:
        """Say in a line what the agent is. For a user's own code, that is the first line of its docstring."""
        if self.kind == "built-in":
            return DESCRIPTIONS[self.source]
        if self.kind == "stored":
            return f"The policy in {self.source.name}. {self._training().text}".strip()
        target = self.target()
        if _is_trained_model(target):
            return f"A Stable-Baselines3 model: {type(target.predictor).__name__}."
        code = target.wrapped if isinstance(target, Adapter) else target
        is_builtin = (
            type(code).__module__ in ("builtins", "functools")
            and not inspect.isroutine(code)
            and not inspect.isclass(code)
        )
        first_line = "" if is_builtin else (code.__doc__ or "").strip().partition("\n")[0]
        return first_line[:_LONGEST_DESCRIPTION] or "The user's own policy."

    def _training(self) -> Training:
        return training_of(self.source) if self.source.is_dir() else Training("", has_learned=True)

    def is_untrained(self) -> bool:
        """Say whether this is the policy of a run in which nothing was learned."""
        return self.kind == "stored" and not self._training().has_learned

    def target(self) -> Any:
        """Give a user's function, object or class, importing it if need be."""
        if self.kind != "imported":
            return self.source
        module, _, path = self.source.partition(":")
        try:
            target, file_digest = _import(module)
            for part in path.split("."):
                target = getattr(target, part)
        except SystemExit:
            raise ValueError(f'Importing {module} exits. Put its script under `if __name__ == "__main__":`.') from None
        except Exception as error:
            raise ValueError(f"Cannot import the agent {self.source}: {type(error).__name__}: {error}.") from None
        if self.file_digest not in (None, file_digest):
            raise ValueError(f"This process's {module} is not the one that the benchmark began with. Copy it here.")
        return _unwrapped(target)


def _unwrapped(agent: Any) -> Any:
    """Give the object behind a `predict` method of ours, adapt a rule, and take a model with its SB3 wrappers."""
    owner = getattr(agent, "__self__", None)
    if isinstance(owner, ScenarioAgent) and agent == owner.predict:
        return owner
    if isinstance(agent, LocalAgent):
        return per_relay(agent)
    if inspect.isfunction(agent) and not accepts(agent, None) and accepts(agent, None, None):  # rule(channel, power)
        return from_rule(agent)
    if "stable_baselines3" not in sys.modules:  # Then it is not theirs, and they may not be installed.
        return agent
    from relay_env.agents.learned.sb3_agent import from_live

    return from_live(agent) or agent


def _is_trained_model(target: Any) -> bool:
    module = sys.modules.get("relay_env.agents.learned.sb3_agent")
    return module is not None and isinstance(target, module.TrainedModel)


def _import(name: str) -> tuple[Any, str]:
    """Give a module as its file now stands, and the file's digest. A worker can outlive an edit."""
    module = importlib.import_module(name)
    file = getattr(module, "__file__", None)
    now = _file_digest(Path(file)) if file and Path(file).is_file() else ""
    if _imported.setdefault(name, now) != now:
        module = importlib.reload(module)
        _imported[name] = now
    return module, now


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def users_labels(specs: Iterable[AgentSpec]) -> list[str]:
    """Give the labels that are not a built-in agent's own."""
    return [spec.name for spec in specs if not spec.has_own_name]


def built_in_spec(name: str, taken: Collection[str]) -> AgentSpec:
    """Give a built-in agent, under a label that the user has not `taken`."""
    return AgentSpec(label_of_built_in(name, taken), "built-in", name, has_own_name=True)


def list_agent_specs(agents: Any) -> list[AgentSpec]:
    """Name and check what a user gave: one agent, a list of them, or a dict from names to them."""
    if isinstance(agents, Mapping):
        named = list(agents.items())
    else:
        named = [(None, agent) for agent in (agents if isinstance(agents, list | tuple) else [agents])]
    specs = [_spec(name, agent) for name, agent in named]
    taken = users_labels(specs)
    specs = [built_in_spec(spec.source, taken) if spec.has_own_name else spec for spec in specs]
    names = [spec.name for spec in specs]
    for spec in specs:
        if not isinstance(spec.name, str) or not spec.name.strip() or not spec.name.isprintable():
            raise ValueError(f"An agent's name must be printable text on one line, not {spec.name!r}.")
        if names.count(spec.name) > 1:
            raise ValueError(f"Two agents are named {spec.name!r}. Name them with a dict, or as NAME=AGENT.")
    return specs


def _spec(name: str | None, agent: Any) -> AgentSpec:
    if isinstance(agent, str) and means_built_in(agent):
        return AgentSpec(
            agent if name is None else name,
            "built-in",
            agent,
            has_own_name=name in (None, agent, label_of_built_in(agent, [agent])),
        )
    imported = import_path(agent) if isinstance(agent, str) else None
    if imported is not None:
        spec = AgentSpec(agent if name is None else name, "imported", imported)
        spec.target()
        _, file_digest = _import(imported.partition(":")[0])
        spec = replace(spec, file_digest=file_digest)
    elif isinstance(agent, str | os.PathLike):
        if isinstance(agent, str):
            check_stored(agent)
        path = Path(agent)
        return AgentSpec(str(path) if name is None else name, "stored", path.absolute())
    else:
        own_name = getattr(agent, "__name__", type(agent).__name__)
        spec = AgentSpec(own_name if name is None else name, "object", _unwrapped(agent))
    target = spec.target()
    if not _is_trained_model(target) and not callable(getattr(target, "predict", target)):
        raise ValueError(f"The agent {spec.name} must be a callable or have a predict method.")
    return spec
