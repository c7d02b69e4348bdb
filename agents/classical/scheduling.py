"""The agents that schedule several users. The classical rules are in `relay_env.traffic.schedulers`."""

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.memory import EpisodeClock
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.types import Actions, Singles
from relay_env.traffic.schedulers import SchedulingRule


class ClassicalScheduler(BuiltInAgent):
    """Plays a scheduling rule."""

    def __init__(self, scenario: Scenario, rule: SchedulingRule) -> None:
        super().__init__(scenario)
        self._rule = rule
        self._clock = EpisodeClock(scenario.n_blocks)

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        seen = self._scenario.seen_by_scheduler(observed, self._clock.restarted(observed))
        return self._layout.controls.from_schedule(self._layout, self._rule(seen), lambda: self._situation(observed))
