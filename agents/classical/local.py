"""A decentralised baseline for the multi-agent environment."""

import numpy as np

from relay_env.agents.base import BuiltInAgent
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.decoding import write_powers
from relay_env.envs.spaces.layout import ActionParts
from relay_env.link.types import Singles
from relay_env.solvers.dispatch import solve_within

_LEAST_SNR = 1e-30  # Stands in for zero, which has no logarithm.
_BID_DECADES = 8  # A bid is tanh(log10(SNR) / this), which tells SNRs apart in float32 over the whole usual range.


class LocalAgent(BuiltInAgent):
    """One relay's policy, from its own two hops. The same agent serves every relay.

    It bids its gain for each subchannel, and asks for the powers that would be best if it were the only relay.
    """

    _depends_on = ("n_relays", "n_subchannels", "history", "model")

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._layout = scenario.layout.for_one_relay()

    def _act(self, rows: Singles) -> Singles:
        snr = self._read(rows).newest_snr
        alone = solve_within(snr, self._supply.mean_limits(len(rows)).pooled(), self._model).allocation
        bids = np.tanh(np.log10(snr + _LEAST_SNR) / _BID_DECADES).astype(np.float32)
        powers = write_powers(alone.source_power, alone.relay_power)
        even_spending = np.zeros((len(rows), self._layout.n_batteries), np.float32)
        return self._layout.join_actions(ActionParts(bids, powers, even_spending))
