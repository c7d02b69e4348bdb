"""Policies that are put together from networks which each have one job.

    part          job                                    `hybrid`                `learned`
    forecaster    the gains, from late or noisy CSI      yes                     yes
    pricer        a price for each battery               yes
    spender       what each battery spends                                       yes
    allocator     pairing, relays and powers             the oracle does it      yes

Where there is no forecaster, the forecast is `wiener`'s. The parts that learn from rewards are in `reinforced`,
`scheduler` and `margins`.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.outlook import Lookout, Outlook, PriceLevel
from relay_env.agents.classical.pricing import PricingAgent
from relay_env.agents.classical.wiener import Correction, GainTracker, WienerAgent
from relay_env.agents.learned.margins import MarginAgent, MarginNetwork
from relay_env.agents.learned.networks.allocator import Allocator
from relay_env.agents.learned.networks.batteries import BatteryNetwork
from relay_env.agents.learned.networks.forecaster import Forecaster
from relay_env.agents.learned.networks.manager import BatteryManager, describe, plain_price_factor, spending_from
from relay_env.agents.learned.reinforced import Bidder, PricePolicyAgent, SpendPolicyAgent
from relay_env.agents.learned.scheduler import NetworkScheduler, SchedulerNetwork
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.limits import spend_in_full, usage_of
from relay_env.link.types import Actions, Floats, Singles

NETWORKS: dict[str, type[nn.Module]] = {
    "forecaster": Forecaster,
    "pricer": BatteryManager,
    "spender": BatteryManager,
    "allocator": Allocator,
    "price_policy": BatteryNetwork,
    "spend_policy": BatteryNetwork,
    "bidder": Bidder,
    "scheduler": SchedulerNetwork,
    "margins": MarginNetwork,
}
Parts = Mapping[str, Any]  # The networks, by the names above.


def new_part(name: str, width: int, depth: int) -> nn.Module:
    """Make a network in float32, whatever torch's default is, without using up the caller's random numbers."""
    with torch.random.fork_rng(devices=[]):
        return NETWORKS[name](width, depth).float()


def assemble(scenario: Scenario, parts: Parts) -> BuiltInAgent:
    """Make the agent that has these parts."""
    if "scheduler" in parts:
        return NetworkScheduler(scenario, parts["scheduler"])
    if "margins" in parts:
        return MarginAgent(scenario, parts["margins"])
    if "price_policy" in parts:
        return PricePolicyAgent(scenario, parts["price_policy"])
    if "spend_policy" in parts:
        return SpendPolicyAgent(scenario, parts["spend_policy"], parts["bidder"])
    correction = partial(parts["forecaster"].correct, scenario) if "forecaster" in parts else None
    if "allocator" in parts:
        return NetworkAgent(scenario, parts, correction)
    if "pricer" in parts:
        return NetworkPricingAgent(scenario, parts["pricer"], correction)
    return WienerAgent(scenario, correction)


class NetworkPricingAgent(PricingAgent):
    """A network sets the prices, and the oracle makes the allocation."""

    def __init__(self, scenario: Scenario, pricer: BatteryManager, correction: Correction | None = None) -> None:
        super().__init__(scenario, correction)
        self._pricer = pricer

    def price_factors(self, outlook: Outlook, prices: PriceLevel) -> Floats:
        outputs = self._pricer.decide(describe(self._scenario, outlook, prices), self._scenario)
        return plain_price_factor(outlook, prices) * np.exp(outputs)


class NetworkAgent(BuiltInAgent):
    """Networks make every choice, with no solver behind them."""

    def __init__(self, scenario: Scenario, parts: Parts, correction: Correction | None) -> None:
        super().__init__(scenario)
        self._parts = parts
        self._forecast = GainTracker(scenario, correction)
        self._lookout = Lookout(self._supply, self._model)

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        gains = self._forecast(observed)
        limits = self._supply.mean_limits(len(rows))
        if "spender" in self._parts:
            outlook = self._lookout.see(observed, gains)
            outputs = self._parts["spender"].decide(describe(self._scenario, outlook), self._scenario)
            limits.power[:, self._supply.stored] *= spending_from(outputs, outlook)
        allocation = self._parts["allocator"].allocate(gains, limits, self._model)
        spend_in_full(allocation, limits)
        return self._encode(observed, allocation, usage_of(allocation, limits))
