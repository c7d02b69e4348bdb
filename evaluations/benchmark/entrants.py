"""Decide which agents play each scenario and with which `controls`, and explain why any agent is left out."""

import contextlib
from collections.abc import Sequence
from typing import Any

from relay_env.agents.adapters import Policy
from relay_env.agents.base import UnsuitedError
from relay_env.agents.catalogue import baselines_for, reference_for
from relay_env.agents.learned.storage.shipped import SHIPPED_AGENTS, outside_shipped_training, shipped_weights
from relay_env.envs.controls.base import ALL
from relay_env.envs.controls.choices import CONTROLS
from relay_env.envs.scenario.definition import Scenario
from relay_env.evaluations.benchmark.cells import Cell
from relay_env.evaluations.benchmark.manifest import StoredRow
from relay_env.evaluations.benchmark.plan import Setting
from relay_env.evaluations.benchmark.runner import EpisodeRunner, WrapperMisfitError, WrapperSpec
from relay_env.evaluations.players.names import BASELINES
from relay_env.evaluations.players.specs import AgentSpec, built_in_spec, users_labels
from relay_env.support.extras import install_hint, is_installed


def list_cells(
    settings: Sequence[Setting],
    specs: Sequence[AgentSpec],
    seeds: range,
    stored: Sequence[StoredRow],
    wrapper: WrapperSpec | None,
) -> tuple[list[Cell], list[str]]:
    """Give a cell for each scenario and agent that plays it, and the notes on who is left out.

    An agent that can play no scenario is refused.
    Trying each of our agents also compiles what it needs, before any worker starts or any clock runs.
    """
    cells: list[Cell] = []
    refusals: dict[tuple[str, int], UnsuitedError] = {}
    suited: set[tuple[str, int]] = set()
    compiled: set[tuple[str, str]] = set()
    beneath: dict[str, None] = {}
    altered: dict[str, None] = {}
    shut_out: dict[str, dict[str, None]] = {}  # The agents, by the reason.
    omitted = []
    for setting in settings:
        env = setting.make_env()
        reference = built_in_spec(reference_for(env.scenario), users_labels(specs))
        omitted += [(setting.name, *each) for each in _unnamed_shipped(specs, env.scenario).items()]
        has_reference = any((row["scenario"], row["agent"]) == (setting.name, reference.name) for row in stored)
        for spec in _players(specs if has_reference else (*specs, reference), env.scenario):
            controls = _own_controls(spec, setting, env, wrapper)
            is_pair_by_pair = False
            try:
                runner = EpisodeRunner(setting.make_env(controls) if controls else env, wrapper, spec)
                is_pair_by_pair = runner.is_pair_by_pair
                policy = spec.policy(runner.env, seed=0) if spec.kind in ("built-in", "stored") else None
                suited.add((spec.name, spec.run))
                if runner.plays_beneath:
                    beneath[spec.name] = None
                if runner.has_actions_changed and spec.kind == "built-in":
                    altered[spec.name] = None
                if policy and (setting.env_id, spec.name) not in compiled:
                    compiled.add((setting.env_id, spec.name))
                    _try_a_block(runner, policy)
            except UnsuitedError as error:
                if isinstance(error, WrapperMisfitError) and spec.kind == "built-in":
                    shut_out.setdefault(str(error), {})[spec.name] = None
                    continue
                refusals[spec.name, spec.run] = error
                if spec.kind == "built-in":
                    continue
            key = f"{len(cells):04}"
            cells.append(Cell(key, setting, spec, seeds, len(settings) > 1, controls, wrapper, is_pair_by_pair))
    for run in sorted(refusals.keys() - suited):
        raise refusals[run]
    notes = [f"Left out: {', '.join(names)}. {reason}" for reason, names in shut_out.items()]
    if shut_out and not cells:
        raise ValueError(" ".join(["No agent can play under this wrapper.", *notes]))
    if beneath and wrapper is not None:
        pay = "" if wrapper.keeps_rewards else ", but they earn the wrapper's reward"
        notes.append(
            f"Beneath the wrapper: {', '.join(beneath)}. These agents get the unwrapped observation and give the "
            f"unwrapped action{pay}."
        )
    if altered:
        notes.append(
            f"The wrapper keeps the action space, so it changes the actions of {', '.join(altered)} too. For their "
            "usual scores, play them without the wrapper."
        )
    _check_pools(cells)
    return cells, _omissions(omitted) + notes


def _try_a_block(runner: EpisodeRunner, policy: Policy) -> None:
    try:
        runner.step(policy(runner.begin(seed=0), None, None)[0])
    except Exception:
        if not runner.is_wrapped:  # A wrapper's fault is left to the cell, which says where in the user's code it lies.
            raise


def _players(specs: Sequence[AgentSpec], scenario: Scenario) -> list[AgentSpec]:
    """Give each agent once, with the baselines that apply in place of "baselines"."""
    players: dict[tuple[str, int], AgentSpec] = {}
    for spec in specs:
        baselines = (built_in_spec(name, users_labels(specs)) for name in baselines_for(scenario))
        players |= {(each.name, each.run): each for each in (baselines if spec.stands_for_baselines else [spec])}
    return list(players.values())


def _own_controls(spec: AgentSpec, setting: Setting, env: Any, wrapper: WrapperSpec | None) -> str | None:
    """Give the `controls` that an agent needs, unless they are the default or the user has set the scenario's.

    A Stable-Baselines3 model seldom states any, and then gets the only ones whose spaces it fits.
    """
    others = [controls for controls in env.scenario.possible_controls if controls != ALL.name]
    if "controls" in setting.options:
        return None
    if (stated := spec.stated_controls()) is not None or spec.fit(env) is None:
        return stated if stated in others else None

    def fits(controls: str) -> bool:
        with contextlib.suppress(ValueError):  # The wrapper may be for other controls.
            return bool(spec.fit(EpisodeRunner(setting.make_env(controls), wrapper, spec).env))
        return False

    fitting = [] if fits(ALL.name) else [name for name in others if CONTROLS[name].is_told_by_its_space and fits(name)]
    return fitting[0] if len(fitting) == 1 else None


def _check_pools(cells: Sequence[Cell]) -> None:
    first: dict[tuple[str, str], Cell] = {}
    for cell in cells:
        other = first.setdefault((cell.setting.name, cell.agent.name), cell)
        if other.controls != cell.controls:
            raise ValueError(
                f"{cell.agent.name} pools {other.agent.origin}, which has controls={other.controls or 'all'}, with "
                f"{cell.agent.origin}, which has controls={cell.controls or 'all'}. Give each of them a row of its "
                "own."
            )


def _unnamed_shipped(specs: Sequence[AgentSpec], scenario: Scenario) -> dict[str, str]:
    """Give the shipped agents that only "baselines" asks for, each with how its training differed, if it did."""
    names = [spec.source for spec in specs if spec.kind == "built-in"]
    unnamed = [name for name in SHIPPED_AGENTS if BASELINES in names and name not in names]
    return {name: outside_shipped_training(name, scenario) for name in unnamed if shipped_weights(name, scenario)}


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
