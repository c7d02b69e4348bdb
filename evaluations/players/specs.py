"""The policies that enter a benchmark: built-in agents, stored policies, and users' own code."""

import contextlib
import copy
import functools
import inspect
import os
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from relay_env.agents import load_agent, make_agent
from relay_env.agents.adapters import Adapter, Policy, accepts, as_policy, from_rule, per_relay
from relay_env.agents.base import BuiltInAgent
from relay_env.agents.catalogue import CATALOGUE
from relay_env.agents.classical.distributed import DoamAgent, LocalAgent
from relay_env.agents.classical.reference import OracleAgent
from relay_env.agents.learned.storage.policy_files import Training, controls_of, spaces_in, training_of
from relay_env.agents.learned.storage.run_records import holds_seeds, run_folders
from relay_env.agents.making import check_settings, load_model
from relay_env.envs.access import scenario_of
from relay_env.envs.scenario.records import digest
from relay_env.evaluations.players.names import (
    ALWAYS_BUILT_IN,
    BASELINES,
    built_in_named,
    check_stored,
    import_path,
    label_of_built_in,
    name_with_settings,
    with_settings,
)
from relay_env.evaluations.players.reach import reach_digest
from relay_env.support.cautions import issue_all
from relay_env.support.checks import check_choice
from relay_env.support.imports import Imported
from relay_env.support.storage import file_digest

_LONGEST_DESCRIPTION = 200


@dataclass(frozen=True)
class AgentSpec:
    """How to make a policy in any process, and its name in the results."""

    name: str
    kind: str  # "built-in", "stored", "imported" or "object"
    source: Any
    has_own_name: bool = False  # whether it is a built-in agent that the user gave no other label
    run: int = 0  # its place among the agents that are pooled under its name
    origin: str = ""  # how the user named it, which tells pooled agents apart
    settings: Mapping[str, Any] = field(default_factory=dict)  # a built-in agent's keywords for `make_agent`

    @property
    def is_oracle(self) -> bool:
        """Whether it is the built-in agent that reads the truth."""
        return self.kind == "built-in" and self.source == "oracle"

    @property
    def counts_bits(self) -> bool:
        """Whether it is DOAM, which reports its signalling."""
        return self.source == "doam" if self.kind == "built-in" else isinstance(self.source, DoamAgent)

    @property
    def stands_for_baselines(self) -> bool:
        """Whether it is no agent, but the word for all built-in ones that apply."""
        return self.kind == "built-in" and self.source == BASELINES

    def policy(self, env: Any, seed: int) -> Policy:
        """Make the policy."""
        return as_policy(self.make(env, seed, self.users_code()))

    def users_code(self, isolate: bool = False) -> Any:
        """Give a user's function, object or class, or None for our own agents and for stored ones.

        With `isolate` an object is copied, so that no cell sees what another left in it.
        """
        if self.kind in ("built-in", "stored"):
            return None
        target = self.target()
        if isolate and not isinstance(target, OracleAgent):
            with contextlib.suppress(Exception):  # What cannot be copied is shared.
                return copy.deepcopy(target)
        return target

    def make(self, env: Any, seed: int, code: Any) -> Any:
        """Make the agent for an environment. `code` is what `users_code` gave."""
        if env is not env.unwrapped and (model := self.model()) is not None:
            return model.agent_for(env, wrapped_as_in_training=True)
        if self.kind == "built-in":
            return make_agent(self.source, env, **{"seed": seed, **self.settings})
        if self.kind == "stored":
            return load_agent(self.source, env)
        if isinstance(code, type):
            has_no_default = not accepts(code)
            wants_env = accepts(code, env) and (has_no_default or "env" in inspect.signature(code).parameters)
            return code(env) if wants_env else code()
        if isinstance(code, OracleAgent):  # It can only act for the environment that it was made with.
            return OracleAgent(scenario_of(env), env)
        if isinstance(code, Adapter):
            return code(env)
        if isinstance(code, BuiltInAgent):
            issue_all(code.warnings_for(scenario_of(env)))
        return code.agent_for(env) if _is_trained_model(code) else code

    def fit(self, env: Any) -> int | None:
        """Say how well a Stable-Baselines3 model fits an environment, as `TrainedModel.fit` does. Others give None."""
        model = self.model()
        return None if model is None else int(model.fit(env))

    def is_tied_to(self, env: Any, wrapped: Any) -> bool:
        """Say whether it needs the spaces of an environment itself, and not those of the `wrapped` one."""
        if (own_fit := self.fit(env)) is not None:
            return own_fit > (self.fit(wrapped) or 0)
        if self.folder and spaces_in(self.folder):
            return False
        return self.kind in ("built-in", "stored") or isinstance(self.target(), Adapter | BuiltInAgent)

    def stated_controls(self) -> str | None:
        """Give the `controls` that a run was trained with, or that a user's code has as an attribute of that name."""
        if (model := self.model()) is not None:
            return (model.conditions or {}).get("controls")
        if self.kind == "stored":
            return controls_of(self.folder) if self.folder else None
        stated = None if self.kind == "built-in" else getattr(self.target(), "controls", None)
        return stated if isinstance(stated, str) else None

    @property
    def folder(self) -> Path | None:
        """The run folder, if it is one's policy."""
        if self.kind != "stored" or not (self.source.is_dir() or self.source.name in ("policy.npz", "policy.json")):
            return None
        return Path(self.source if self.source.is_dir() else self.source.parent)

    def model(self) -> Any:
        """Give the `TrainedModel`, if it is a Stable-Baselines3 model or its .zip."""
        if self.kind == "stored":
            return None if self.folder else load_model(self.source)
        return target if _is_trained_model(target := self.target()) else None

    def identity(self) -> str:
        """Give a text that changes when the policy does, as far as that can be seen."""
        if self.kind == "built-in":
            return self.origin if self.settings else str(self.source)
        if self.kind == "stored":
            return file_digest(self.folder / "policy.npz" if self.folder else self.source)
        target = self.target()
        if isinstance(target, Adapter):
            policies = target.wrapped.values() if isinstance(target.wrapped, Mapping) else target.wrapped
            return "".join(map(digest, policies if isinstance(target.wrapped, Mapping | list | tuple) else [policies]))
        return digest(target.predictor) + digest(target.wrappers) if _is_trained_model(target) else digest(target)

    def reach_digest(self) -> str | None:
        """Give a text that changes with all that a user's code reaches. Other agents have only their `identity`."""
        code = self.users_code()
        return None if code is None or isinstance(code, BuiltInAgent) or _is_trained_model(code) else reach_digest(code)

    def description(self) -> str:
        """Say in a line what the agent is. For a user's own code, that is the first line of its docstring."""
        if self.kind == "built-in":
            return CATALOGUE[self.source].description + f" It is {self.identity()}." * bool(self.settings)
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
        return training_of(self.folder) if self.folder else Training("", has_learned=True)

    def is_untrained(self) -> bool:
        """Say whether this is the policy of a run in which nothing was learned."""
        return self.kind == "stored" and not self._training().has_learned

    def target(self) -> Any:
        """Give a user's function, object or class, importing it if need be."""
        return _unwrapped(self.source.load()) if self.kind == "imported" else self.source


def _unwrapped(agent: Any) -> Any:
    """Give the object behind a `predict` method of ours, adapt a rule, and take a model with its SB3 wrappers."""
    owner = getattr(agent, "__self__", None)
    if isinstance(owner, BuiltInAgent) and agent == owner.predict:
        return owner
    if isinstance(agent, LocalAgent):
        return per_relay(agent)
    takes_two = inspect.isfunction(agent) and not accepts(agent, None) and accepts(agent, None, None)
    if takes_two and "action_masks" not in inspect.signature(agent).parameters:  # It is rule(channel, power).
        return from_rule(agent)
    if "stable_baselines3" not in sys.modules:  # Then it is not theirs, and they may not be installed.
        return agent
    from relay_env.agents.learned.sb3_agent import from_live

    return from_live(agent) or agent


def _is_trained_model(target: Any) -> bool:
    module = sys.modules.get("relay_env.agents.learned.sb3_agent")
    return module is not None and isinstance(target, module.TrainedModel)


def users_labels(specs: Iterable[AgentSpec]) -> list[str]:
    """Give the labels that are not a built-in agent's own."""
    return [spec.name for spec in specs if not spec.has_own_name]


def built_in_spec(name: str, taken: Collection[str]) -> AgentSpec:
    """Give a built-in agent, under a label that the user has not `taken`."""
    return AgentSpec(label_of_built_in(name, taken), "built-in", name, has_own_name=True)


def list_agent_specs(agents: Any) -> list[AgentSpec]:
    """Name and check what a user gave: one agent, a list of them, or a dict from names to them.

    A list in an agent's place, or a folder of seeds, gives several under one name, which are pooled.
    """
    if isinstance(agents, Mapping):
        named = list(agents.items())
    else:
        named = [(None, agent) for agent in (agents if isinstance(agents, list | tuple) else [agents])]
    specs = [spec for name, agent in named for spec in _pool(name, agent)]
    taken = users_labels(specs)
    specs = [built_in_spec(spec.source, taken) if spec.has_own_name else spec for spec in specs]
    names = [spec.name for spec in specs if spec.run == 0]
    for name in names:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"An agent's name must be printable text on one line, not {name!r}.")
        if names.count(name) > 1:
            raise ValueError(f"Two agents are named {name!r}. Name them with a dict, or as NAME=AGENT.")
    return specs


def _pool(name: str | None, agent: Any) -> list[AgentSpec]:
    """Give the agents of one row."""
    is_list = isinstance(agent, list | tuple)
    given = [_spec(None if is_list else name, each) for each in (agent if is_list else [agent])]
    if not given or (is_list and any(each.stands_for_baselines for each in given)):
        raise ValueError(f"The list of {name or 'a row'} must hold one or more runs of one method.")
    label = " + ".join(each.name for each in given) if name is None else name
    members = [run for each in given for run in _runs_in(each)]
    if not is_list and members[0] is given[0]:
        return given
    return [replace(each, name=label, run=run, has_own_name=False) for run, each in enumerate(members)]


def _runs_in(spec: AgentSpec) -> list[AgentSpec]:
    if spec.kind != "stored" or not holds_seeds(spec.source):
        return [spec]
    folders = run_folders(spec.source).values()
    for folder in folders:
        if not (folder / "policy.json").is_file():
            raise ValueError(f"{folder} has no policy yet. To finish it, run relay-env train --resume {spec.origin}")
    return [replace(spec, source=folder, origin=str(Path(spec.origin) / folder.name)) for folder in folders]


def _built_in_with_settings(agent: Any) -> tuple[str, dict[str, Any]] | None:
    """Give the name and the checked settings, if an agent is a text with settings or a partial call of `make_agent`."""
    found = with_settings(agent) if isinstance(agent, str) else None
    if isinstance(agent, functools.partial) and agent.func is make_agent:
        if len(agent.args) != 1:
            raise ValueError(
                'Give partial the name and the settings alone, as in partial(make_agent, "doam", lean=True).'
            )
        found = agent.args[0], agent.keywords
    if found is not None:
        name, settings = found
        check_choice("agent", name, CATALOGUE)
        check_settings(name, {key: value for key, value in settings.items() if key != "seed"})
    return found


def _spec(name: str | None, agent: Any) -> AgentSpec:
    if found := _built_in_with_settings(agent):
        own_name, settings = found
        if settings:
            origin = agent if isinstance(agent, str) else name_with_settings(own_name, settings)
            return AgentSpec(origin if name is None else name, "built-in", own_name, origin=origin, settings=settings)
        agent = f"{ALWAYS_BUILT_IN}{own_name}"
    if isinstance(agent, str) and (built_in := built_in_named(agent)):
        has_own_name = name in (None, agent, built_in, label_of_built_in(built_in, [built_in]))
        return AgentSpec(built_in if name is None else name, "built-in", built_in, has_own_name, origin=built_in)
    if isinstance(agent, str) and (path := import_path(agent)):
        kind, source, origin = "imported", Imported.find(path, "agent"), agent
        if isinstance(target := source.load(), functools.partial) and target.func is make_agent:
            return _spec(agent if name is None else name, target)
    elif isinstance(agent, str | os.PathLike):
        if isinstance(agent, str):
            check_stored(agent)
        origin = str(Path(agent))
        return AgentSpec(origin if name is None else name, "stored", Path(agent).absolute(), origin=origin)
    else:
        kind, source, origin = "object", _unwrapped(agent), getattr(agent, "__name__", type(agent).__name__)
    spec = AgentSpec(origin if name is None else name, kind, source, origin=origin)
    target = spec.target()
    if not _is_trained_model(target) and not callable(getattr(target, "predict", target)):
        raise ValueError(f"The agent {spec.name} must be a callable or have a predict method.")
    return spec
