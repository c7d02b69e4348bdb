"""Which agents play each scenario, under which `controls`, and who is left out."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from relay_env.agents.adapters import Policy
from relay_env.agents.base import UnsuitedError
from relay_env.agents.learned.storage.shipped import SHIPPED_AGENTS
from relay_env.evaluations.benchmark.plan import Setting
from relay_env.evaluations.benchmark.stage import Stage, WrapperMisfitError, WrapperSpec
from relay_env.evaluations.benchmark.stored import StoredRow
from relay_env.evaluations.benchmark.task import Task
from relay_env.evaluations.players.names import BASELINES
from relay_env.evaluations.players.specs import AgentSpec, built_in_spec, users_labels
from relay_env.support.extras import install_hint, is_installed


class Role(NamedTuple):
    """One agent in one scenario."""

    scenario: int  # its place among the settings
    agent: AgentSpec
    controls: str | None  # the agent's own, where they are not the scenario's
    is_pair_by_pair: bool = False  # whether it plays behind `PairByPair`


def cast(
    settings: Sequence[Setting], specs: Sequence[AgentSpec], stored: Sequence[StoredRow], wrapper: WrapperSpec | None
) -> tuple[list[Role], list[str]]:
    """Pair each scenario with the agents that play it, and give the notes on that. Refuse one that can play none.

    Trying each of ours also compiles what it needs, before any worker starts or any clock runs.
    """
    roles = []
    refusals: dict[tuple[str, int], UnsuitedError] = {}
    suited: set[tuple[str, int]] = set()
    compiled: set[tuple[str, str]] = set()
    beneath: dict[str, None] = {}
    altered: dict[str, None] = {}
    shut_out: dict[str, dict[str, None]] = {}  # The agents, by the reason.
    omitted = []
    for index, setting in enumerate(settings):
        task = setting.make_task()
        reference = built_in_spec(task.reference, users_labels(specs))
        omitted += [(setting.name, *each) for each in _unnamed_shipped(specs, task).items()]
        has_reference = any((row["scenario"], row["agent"]) == (setting.name, reference.name) for row in stored)
        for spec in _players(specs if has_reference else (*specs, reference), task):
            controls = _own_controls(spec, setting, task, wrapper)
            is_pair_by_pair = False
            try:
                stage = Stage(setting.make_task(controls) if controls else task, wrapper, spec)
                is_pair_by_pair = stage.is_pair_by_pair
                policy = spec.policy(stage.env, seed=0) if spec.kind in ("built-in", "stored") else None
                suited.add((spec.name, spec.run))
                if stage.plays_beneath:
                    beneath[spec.name] = None
                if stage.has_actions_changed and spec.kind == "built-in":
                    altered[spec.name] = None
                if policy and (setting.env_id, spec.name) not in compiled:
                    compiled.add((setting.env_id, spec.name))
                    _try_a_block(stage, policy)
            except UnsuitedError as error:
                if isinstance(error, WrapperMisfitError) and spec.kind == "built-in":
                    shut_out.setdefault(str(error), {})[spec.name] = None
                    continue
                refusals[spec.name, spec.run] = error
                if spec.kind == "built-in":
                    continue
            roles.append(Role(index, spec, controls, is_pair_by_pair))
    for key in sorted(refusals.keys() - suited):
        raise refusals[key]
    notes = [f"Left out: {', '.join(names)}. {reason}" for reason, names in shut_out.items()]
    if shut_out and not roles:
        raise ValueError(" ".join(["No agent can play under this wrapper.", *notes]))
    if beneath and wrapper is not None:
        pay = "" if wrapper.keeps_rewards else ", but they earn the wrapper's reward"
        notes.append(
            f"Beneath the wrapper: {', '.join(beneath)}. These agents see and choose what they would without it{pay}."
        )
    if altered:
        notes.append(
            f"The wrapper keeps the action space, so it changes the actions of {', '.join(altered)} too. For their "
            "usual scores, play them without the wrapper."
        )
    _check_pools(roles)
    return roles, _omissions(omitted) + notes


def _try_a_block(stage: Stage, policy: Policy) -> None:
    try:
        stage.step(policy(stage.begin(seed=0), None, None)[0])
    except Exception:
        if not stage.is_wrapped:  # A wrapper's fault is left to the cell, which says where in the user's code it lies.
            raise


def _players(specs: Sequence[AgentSpec], task: Task) -> list[AgentSpec]:
    """Give each agent once, with the baselines that apply in place of "baselines"."""
    players: dict[tuple[str, int], AgentSpec] = {}
    for spec in specs:
        baselines = (built_in_spec(name, users_labels(specs)) for name in task.baselines())
        players |= {(each.name, each.run): each for each in (baselines if spec.stands_for_baselines else [spec])}
    return list(players.values())


def _own_controls(spec: AgentSpec, setting: Setting, task: Task, wrapper: WrapperSpec | None) -> str | None:
    """Give the `controls` that an agent needs, unless they are the default or the user has set the scenario's.

    A Stable-Baselines3 model states none, and gets the only ones whose spaces it fits.
    """
    others = [controls for controls in task.controls_choices if controls != "all"]
    if "controls" in setting.options:
        return None
    if (stated := spec.stated_controls()) is not None or spec.fit(task.env) is None:
        return stated if stated in others else None

    def fits(controls: str) -> bool:
        with contextlib.suppress(ValueError):  # The wrapper may be for other controls.
            return bool(spec.fit(Stage(setting.make_task(controls), wrapper, spec).env))
        return False

    fitting = [] if fits("all") else list(filter(fits, others))
    return fitting[0] if len(fitting) == 1 else None


def _check_pools(roles: Sequence[Role]) -> None:
    first: dict[tuple[int, str], Role] = {}
    for role in roles:
        other = first.setdefault((role.scenario, role.agent.name), role)
        if other.controls != role.controls:
            raise ValueError(
                f"{role.agent.name} pools {other.agent.origin}, which has controls={other.controls or 'all'}, with "
                f"{role.agent.origin}, which has controls={role.controls or 'all'}. Give them a row each."
            )


def _unnamed_shipped(specs: Sequence[AgentSpec], task: Task) -> dict[str, str]:
    """Give the shipped agents that only "baselines" asks for, as `Task.shipped_agents` does."""
    names = [spec.source for spec in specs if spec.kind == "built-in"]
    if BASELINES not in names:
        return {}
    return {name: differences for name, differences in task.shipped_agents().items() if name not in names}


def _omissions(shipped: Sequence[tuple[str, str, str]]) -> list[str]:
    """Say where "baselines" leaves a shipped policy out, for want of torch or of training there."""
    if not is_installed("torch"):
        missing = [name for name in SHIPPED_AGENTS if any(agent == name for _, agent, _ in shipped)]
        return [f"With torch, {' and '.join(missing)} would play too. {install_hint('train')}"] if missing else []
    return [
        f"{agent} is left out of {name}. It was trained with {differences}. Name it in the agents to play it anyway."
        for name, agent, differences in shipped
        if differences
    ]
