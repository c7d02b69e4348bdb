"""What the agents for harvesting share, and the simplest of them."""

from typing import Any, ClassVar

from numpy.typing import NDArray

from relay_env.agents.base import ScenarioAgent, UnsuitedError
from relay_env.agents.classical.predictive import Forecast
from relay_env.energy.arrivals import OnOffChain
from relay_env.energy.harvesting import Harvesting
from relay_env.envs.conditions import CONDITIONS
from relay_env.envs.scenario import Scenario
from relay_env.solvers.dispatch import solve_within
from relay_env.types import Singles


class HarvestAgent(ScenarioAgent):
    """An agent for batteries that are recharged. It plans on `predictive`'s forecast of the gains.

    It knows the law of a built-in harvest. It never looks at a trace or a user's model, which hold the episode's own.
    """

    name: ClassVar[str]
    _depends_on = CONDITIONS

    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario.supply, Harvesting):
            raise UnsuitedError(f"{self.name} manages batteries that are recharged, so it needs a harvest.")
        super().__init__(scenario)
        self._forecast = Forecast(scenario)
        self._capacity = scenario.supply.capacity
        self._chain = scenario.supply.source if isinstance(scenario.supply.source, OnOffChain) else None

    @property
    def _mean_arrival(self) -> float:
        """The mean of what fits in an empty battery, in blocks of its share."""
        if self._chain is None:
            return min(1.0, self._capacity)
        return min(1.0, self._chain.duty * self._capacity)


class FixedFractionAgent(HarvestAgent):
    """Spends the same fraction of each battery in every block: the mean arrival over the capacity.

    Shaviv and Özgür (arXiv:1511.00353) show this to be within a constant gap of the best policy for one link.
    """

    name = "fixed-fraction"

    def _act(self, rows: Singles) -> NDArray[Any]:
        observed = self._read(rows)
        limits = self._supply.level_at(observed.energy_left)
        limits.power[:, self._supply.stored] *= self._mean_arrival / self._capacity
        allocation = solve_within(self._forecast(observed), limits, self._model).allocation
        return self._encode(observed, allocation, limits)
