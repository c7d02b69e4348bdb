"""The agents `doam` and `local`, in which each relay knows only its own gains."""

import dataclasses

import numpy as np

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.heuristics import RuleAgent, by_method
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.decoding import write_powers
from relay_env.envs.spaces.layout import ActionParts
from relay_env.link.batches import AllocationBatch
from relay_env.link.types import Floats, Singles, Solution
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.paper.doam.protocol import connect
from relay_env.solvers.paper.doam.settings import DoamSettings

_OWN_STREAM = 3  # The channels have the seed's own stream, and other agents have streams 1 and 2.
_LEAST_SNR = 1e-30  # Stands in for zero, which has no logarithm.
_BID_DECADES = 8  # A bid is tanh(log10(SNR) / this), which tells SNRs apart in float32 over the whole usual range.


class DoamAgent(RuleAgent):
    """Negotiates each block over simulated messages. Its `report` has the mean rounds and bits of the last call."""

    def __init__(self, scenario: Scenario, settings: DoamSettings, seed: int) -> None:
        super().__init__(scenario, self._negotiate_each)
        unit = scenario.supply.mean_power / scenario.n_subchannels  # A rule counts power in this unit.
        if settings.first_price is not None and unit > 0:
            settings = dataclasses.replace(settings, first_price=np.clip(settings.first_price * unit, 1e-100, 1e100))
        self._settings = settings
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_OWN_STREAM,)))
        self._costs: list[tuple[int, int]] = []

    def _negotiate_each(self, gains: Floats, model: int) -> AllocationBatch:
        self._costs = []
        allocation = by_method(gains, model, self._negotiate)
        rounds, bits = np.mean(self._costs, axis=0).tolist()
        self.report = {"rounds": rounds, "bits": bits}
        return allocation

    def _negotiate(self, gains: Floats, budget: float, model: int) -> Solution:
        settings = self._settings
        if settings.flag_loss:  # Otherwise every block would lose the same flags.
            settings = dataclasses.replace(settings, seed=int(self._rng.integers(2**63)))
        source, air = connect(gains, model, settings)
        solution = source.allocate(budget, settings)
        self._costs.append((1 if settings.lean else len(source.rounds), air.bits))
        return solution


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
