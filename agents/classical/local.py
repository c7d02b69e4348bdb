"""A decentralised baseline for the multi-agent environment."""

import numpy as np

from relay_env.agents.base import ScenarioAgent
from relay_env.envs.decoding import write_powers
from relay_env.envs.observations import Observations
from relay_env.envs.scenario import Scenario
from relay_env.solvers.exact import solve_shared
from relay_env.types import Singles


class LocalAgent(ScenarioAgent):
    """One relay's policy, from its own two hops. The same agent serves every relay.

    It bids its gain for each subchannel, and asks for the powers that would be best if it were the only relay.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._observations = Observations(scenario, n_relays=1)

    def _act(self, rows: Singles) -> Singles:
        snr = self._observations.read(rows).snr[:, 0]
        powers = solve_shared(snr, np.full(len(rows), self._limits.sum()), self._model).powers
        bids = np.tanh(np.log10(snr + 1e-30) / 8)
        table = np.concatenate((bids, write_powers(powers)[:, :, None]), axis=2).reshape(len(rows), -1)
        return np.hstack((table, np.zeros((len(rows), self._actions.n_spending))), dtype=np.float32)
