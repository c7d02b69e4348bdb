"""Policies whose batteries are managed by a `BatteryNetwork`, which learns from rewards alone.

part            job
price_policy    a price for each battery, at which the oracle makes the allocation
spend_policy    what each battery spends
bidder          the pairing, the relays and the powers, for that spending
"""

import numpy as np
import torch
from torch import Tensor

from relay_env.agents.base import BuiltInAgent, agents_supply
from relay_env.agents.classical.pricing import PriceTaker
from relay_env.agents.learned.networks.batteries import BatteryNetwork, BatteryView, describe_relays
from relay_env.agents.learned.networks.equivariant import Architecture, EquivariantNetwork, by_link
from relay_env.energy.supply import ratio
from relay_env.envs.controls.base import ALL
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.layout import ActionParts, Layout
from relay_env.envs.spaces.observations import read_observations
from relay_env.link.types import Actions, Singles


class Bidder(EquivariantNetwork):
    """The symmetric policy for one block. It sees a node that spends twice its share as one with twice the gains."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__(Architecture(history=1, stores_energy=False, width=width, depth=depth, harvests=False))
        self.width, self.depth = width, depth

    def allocate(self, observations: Singles, spending: Singles, scenario: Scenario) -> ActionParts[Tensor]:
        """Give the bids and the powers, before tanh, for observations (B, size) and `spending` entries."""
        supply = agents_supply(scenario)
        observed = read_observations(scenario.layout, observations)
        spent = supply.limits_for(supply.level_at(observed.energy_left), observed.blocks_left, spending)
        multiple = torch.from_numpy(ratio(spent.power, supply.mean_limits(len(observations)).power))
        snr = torch.from_numpy(observed.newest_snr) * by_link(multiple, scenario.n_relays)
        one_block = Layout(links=scenario.links, controls=ALL)
        return self.forward((snr.log1p() / np.log(10)).float().flatten(1), one_block)

    @torch.inference_mode()
    def act(self, observations: Singles, spending: Singles, scenario: Scenario) -> ActionParts[Singles]:
        """Give the parts of whole actions."""
        bids, powers, _ = self.allocate(observations, spending, scenario)
        return ActionParts(bids.tanh().numpy(), powers.tanh().numpy(), spending)


@torch.inference_mode()
def _entries(network: BatteryNetwork, rows: Singles, scenario: Scenario) -> Singles:
    view = BatteryView(scenario.layout, scenario.supply.per_node)
    return network.entries(describe_relays(torch.tensor(rows), view), view).tanh().numpy()


class PricePolicyAgent(PriceTaker):
    """A network sets the prices from the observation alone, and the oracle makes the allocation."""

    _depends_on = ()

    def __init__(self, scenario: Scenario, network: BatteryNetwork) -> None:
        super().__init__(scenario)
        self._network = network

    def _act(self, rows: Singles) -> Actions:
        return self._act_on_entries(_entries(self._network, rows, self._scenario), rows)


class SpendPolicyAgent(BuiltInAgent):
    """One network chooses what to spend, and another allocates it. No solver runs behind them."""

    _depends_on = ()

    def __init__(self, scenario: Scenario, network: BatteryNetwork, bidder: Bidder) -> None:
        super().__init__(scenario)
        self._network = network
        self._bidder = bidder

    def _act(self, rows: Singles) -> Actions:
        parts = self._bidder.act(rows, _entries(self._network, rows, self._scenario), self._scenario)
        return self._layout.controls.from_parts(self._layout, parts, lambda: self._situation(self._read(rows)))
