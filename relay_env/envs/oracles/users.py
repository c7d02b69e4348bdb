"""The oracles for several users: with full buffers, for fairness, and under traffic.

Under traffic the plan is the hindsight bound's own. That comes from a search, which can fall short when more users have
data than there are subchannels. So each classical rule is played on the episode too, and the oracle keeps whichever
delivers most.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relay_env.cautions import InputWarning
from relay_env.envs.controls.base import ALL, Controls
from relay_env.envs.oracles.one_destination import Oracle, per_subchannel
from relay_env.envs.spaces.observations import read_observations
from relay_env.link.limits import Limits
from relay_env.link.types import Actions, Floats
from relay_env.solvers.users.batch import Solved
from relay_env.solvers.users.fairness import PLAN_NODES, FairHindsight
from relay_env.solvers.users.hindsight import Hindsight
from relay_env.traffic.schedulers import SCHEDULERS, Schedule, SchedulingRule

if TYPE_CHECKING:
    from relay_env.envs.simulation import Simulation

_NO_ROOM = 1e-6  # No rule can gain more than rounding on a plan that is within this share of the bound.
_ROUNDING = 1e-12  # A share by which the sum of what is delivered may pass the sum of the backlog.


class WeightedOracle(Oracle):
    """With full buffers, the best block is that with the most sum rate under the users' weights."""

    def block_ceiling(self, simulation: "Simulation", limits: Limits) -> Floats:
        return _solve(simulation, simulation.next_gains).bound / simulation.layout.n_subchannels

    def actions(self, simulation: "Simulation") -> Actions:
        weights = np.tile(simulation.scenario.demand.weights, (simulation.n_envs, 1))
        schedule = Schedule(weights, lambda: _solve(simulation, simulation.next_gains).pairs)
        return simulation.layout.controls.from_schedule(simulation.layout, schedule, simulation.situation)

    def planned_return(self, simulation: "Simulation") -> Floats:
        weights = simulation.scenario.demand.weights
        rates = [(_solve(simulation, gains).rates * weights).sum() for gains in simulation.episodes()]
        return per_subchannel(simulation, rates)


class FairOracle(Oracle):
    """The oracle for fairness between users with full buffers. Only its episodes have a ceiling."""

    def __init__(self) -> None:
        self._solved: list[FairHindsight] = []

    def episode_ceiling(self, simulation: "Simulation") -> Floats:
        return per_subchannel(simulation, [each.bound for each in self._hindsight(simulation)])

    def actions(self, simulation: "Simulation") -> Actions:
        scenario = simulation.scenario
        weights = np.array([each.weights[simulation.block] for each in self._hindsight(simulation)])
        solve = partial(scenario.planner.best_weighted, simulation.next_gains, scenario.power, weights, PLAN_NODES)
        schedule = Schedule(weights, lambda: solve().pairs)
        return simulation.layout.controls.from_schedule(simulation.layout, schedule, simulation.situation)

    def planned_return(self, simulation: "Simulation") -> Floats:
        return per_subchannel(simulation, [each.earned for each in self._hindsight(simulation)])

    def _hindsight(self, simulation: "Simulation") -> list[FairHindsight]:
        if not self._solved:
            scenario = simulation.scenario
            objective: Any = scenario.aim
            self._solved = [
                FairHindsight(each, scenario.planner, scenario.power, objective) for each in simulation.episodes()
            ]
            if unserved := sorted({int(user) for each in self._solved for user in each.unserved}):
                InputWarning.issue(
                    f"No block of an episode can reach user {', '.join(map(str, unserved))}, so under "
                    f"objective={objective.name!r} its ceiling and every policy's return are 0. Leave such users out."
                )
        return self._solved


class _Played(NamedTuple):
    """What a policy did in B episodes."""

    actions: Actions  # (B, T, size)
    delivered: Floats  # (B,): the return


class QueueOracle(Oracle):
    """The oracle under traffic."""

    def __init__(self) -> None:
        self._solved: list[Hindsight] = []
        self._plans: dict[str, _Played] = {}  # By the name of the controls.

    def block_ceiling(self, simulation: "Simulation", limits: Limits) -> Floats:
        """A block delivers no more than its backlog, nor than the best rates of the users that have a backlog."""
        queued = simulation.queues.backlog.sum(axis=2)
        priorities = simulation.scenario.demand.weights
        bound = _solve(simulation, simulation.next_gains, priorities * (queued > 0)).bound
        most = (queued * priorities).sum(axis=1) * (1 + _ROUNDING)
        return np.asarray(np.minimum(bound / simulation.layout.n_subchannels, most))

    def episode_ceiling(self, simulation: "Simulation") -> Floats:
        return per_subchannel(simulation, [each.bound for each in self._hindsight(simulation)])

    def actions(self, simulation: "Simulation") -> Actions:
        return np.array(self._plan(simulation, simulation.layout.controls).actions[:, simulation.block])

    def planned_return(self, simulation: "Simulation") -> Floats:
        return self._plan(simulation, ALL).delivered.copy()

    def _hindsight(self, simulation: "Simulation") -> list[Hindsight]:
        if not self._solved:
            scenario, arrivals = simulation.scenario, simulation.queues.arrivals[:, :-1]
            traffic: Any = scenario.demand
            link = scenario.planner, scenario.power
            self._solved = [
                Hindsight(
                    gains.copy(), *link, scenario.n_subchannels * own_arrivals, traffic.deadlines, traffic.weights
                )
                for gains, own_arrivals in zip(simulation.episodes(), arrivals, strict=True)
            ]
        return self._solved

    def _plan(self, simulation: "Simulation", controls: Controls) -> _Played:
        if controls.name not in self._plans:
            best = _replay(simulation, controls, self._follow_hindsight)
            bounds = self.episode_ceiling(simulation)
            for make_rule in SCHEDULERS.values():
                has_room = best.delivered < (1 - _NO_ROOM) * bounds
                if has_room.any():
                    rival = _replay(simulation, controls, partial(_follow_rule, make_rule()))
                    is_better = has_room & (rival.delivered > best.delivered)
                    best.actions[is_better] = rival.actions[is_better]
                    best.delivered[is_better] = rival.delivered[is_better]
            self._plans[controls.name] = best
        return self._plans[controls.name]

    def _follow_hindsight(self, replay: "Simulation") -> Schedule:
        plans = [each.plan for each in self._hindsight(replay)]
        blocks = [plan.pairs[replay.block] for plan in plans]
        pairs = blocks[0]._make(map(np.concatenate, zip(*blocks, strict=True)))
        return Schedule(np.array([plan.weights[replay.block] for plan in plans]), lambda: pairs)


def _solve(simulation: "Simulation", gains: Floats, weights: Floats | None = None) -> Solved:
    """Solve blocks of true `gains` for `weights`, which by default are the users' weights in the reward."""
    scenario = simulation.scenario
    if weights is None:
        weights = np.tile(scenario.demand.weights, (len(gains), 1))
    solved: Solved = scenario.optimiser.best_weighted(gains, scenario.power, weights)
    return solved


def _follow_rule(rule: SchedulingRule, replay: "Simulation") -> Schedule:
    observed = read_observations(replay.layout, replay.observe())
    return rule(replay.scenario.seen_by_scheduler(observed, np.full(replay.n_envs, replay.block == 0)))


def _replay(simulation: "Simulation", controls: Controls, policy: Callable[["Simulation"], Schedule]) -> _Played:
    replay = simulation.from_the_start(controls)
    actions = []
    delivered = np.zeros(replay.n_envs)
    while replay.running:
        actions.append(controls.from_schedule(replay.layout, policy(replay), replay.situation))
        delivered += replay.play(replay.decode(actions[-1]))[0]
    return _Played(np.stack(actions, axis=1), delivered)
