"""The textbook policy for a battery that is recharged, and the check that the other agents for one share."""

from typing import Any

from numpy.typing import NDArray

from relay_env.agents.base import ScenarioAgent, UnsuitedError
from relay_env.agents.classical.outlook import mean_arrival_of
from relay_env.agents.classical.wiener import GainTracker
from relay_env.envs.scenario.conditions import CONDITIONS
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.types import Singles
from relay_env.solvers.dispatch import solve_within


def check_harvests(name: str, scenario: Scenario) -> None:
    """Refuse a scenario with no harvest, for the agent of this name."""
    if not scenario.supply.harvests:
        raise UnsuitedError(f"{name} manages batteries that are recharged, so it needs a harvest.")


class FixedFractionAgent(ScenarioAgent):
    """Spends the same fraction of each battery in every block: the mean arrival over the capacity.

    See Shaviv and Özgür (arXiv:1511.00353). It makes the best allocation of that energy, for `wiener`'s forecast.
    """

    _depends_on = CONDITIONS

    def __init__(self, scenario: Scenario) -> None:
        check_harvests("fixed-fraction", scenario)
        super().__init__(scenario)
        self._forecast = GainTracker(scenario)

    def _act(self, rows: Singles) -> NDArray[Any]:
        observed = self._read(rows)
        limits = self._supply.level_at(observed.energy_left)
        limits.power[:, self._supply.stored] *= mean_arrival_of(self._supply) / self._supply.capacity
        allocation = solve_within(self._forecast(observed), limits, self._model).allocation
        return self._encode(observed, allocation, limits)
