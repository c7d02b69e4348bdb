"""Train the networks that manage batteries. Each step plays a batch of whole episodes, and then learns from its blocks.

The pricer solves the problem's Euler equation by temporal differences. At the optimum, a battery's price is the
expected worth of one more unit of energy left in it. That unit is worth nothing if it overflows. If a later block
empties the battery, it is worth that block's Lagrange multiplier. Until then it is worth the later prices. So every
block labels every battery's price, where a policy gradient would get one noisy return from the whole episode.

The spender imitates what the best agent spends: the shipped pricer under a harvest, and `paced` under a budget.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from relay_env.agents.base import agents_supply
from relay_env.agents.classical.heuristics import eos
from relay_env.agents.classical.outlook import Lookout, Outlook
from relay_env.agents.classical.paced import PacedAgent
from relay_env.agents.classical.wiener import GainTracker
from relay_env.agents.learned.networks.manager import BatteryManager, describe, plain_pace, plain_price_factor
from relay_env.agents.learned.policies import load_parts
from relay_env.agents.learned.storage.shipped import ALLOCATOR, shipped_weights
from relay_env.energy.supply import ratio
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.observations import read_observations
from relay_env.link.limits import Limits, spend_in_full, usage_of
from relay_env.link.rates import model_code
from relay_env.link.types import Floats
from relay_env.solvers.priced_energy import solve_at_prices
from relay_env.train.learner import Learner
from relay_env.train.runs.settings import Settings

_USUAL_PAIRS, _LEAST_ENVS = 4 * 16**2, 2  # A batch of blocks with more than these K·N² pairs has fewer episodes.
_MINIBATCHES = 4
_BUDGET_EPOCHS = 8  # `paced` is a smooth teacher, and an error of a few percent in its threshold already shows.
# The λ of TD(λ), by whether energy is harvested. Such a battery soon fills or empties, and a budget does not.
_TRACE_DECAY = {True: 0.8, False: 0.97}
_LEAST_LEVEL = 0.1  # In blocks. An emptier battery's multiplier is taken at this level, where it is well defined.
_BINDING = 1.01  # A multiplier above this many times the price shows that the level binds.
_MOST_FACTOR = 20.0  # A label is cut to this multiple of the plain price.
_SMALL_ERROR = 0.05  # Beyond this the spender's loss is absolute, so that it picks a relay where the teacher would.


class _Block(NamedTuple):
    """One block of B episodes, as it was played. A pricer gives the last three as well."""

    outlook: Outlook
    spent: Floats  # (B, batteries), in blocks of each one's share
    price_level: Any = None  # a `PriceLevel`
    prices: Any = None  # (B, L)
    overflowed: Any = None  # (B, batteries): 1 where this block's arrival did


class _BatteryLearner(Learner):
    own_share = 0.4
    peak_rate = 2e-3

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        super().__init__(BatteryManager(settings.width, settings.depth), settings, options, seed)
        self._pricer: Any = self.network
        self._epochs = 1

    def step(self, progress: float, steps_left: int) -> int:
        scenario = self._draw_scenario()
        n_pairs = max(scenario.n_relays * scenario.n_subchannels**2, _USUAL_PAIRS)
        n_envs = max(self._settings.n_envs * _USUAL_PAIRS // n_pairs, _LEAST_ENVS)
        blocks = list(self._play(scenario, min(n_envs, math.ceil(steps_left / scenario.n_blocks))))
        examples = self._examples(scenario, blocks)
        n_examples = len(examples[0])
        minibatches = (rows for _ in range(self._epochs) for rows in torch.randperm(n_examples).chunk(_MINIBATCHES))
        for rows in minibatches:
            features, *labels = (each[rows] for each in examples)
            self.descend(self._loss(self.network(features, scenario), *labels), progress)
        return n_examples

    @abstractmethod
    def _examples(self, scenario: Scenario, blocks: list[_Block]) -> list[Tensor]:
        """Give the features, and then the other arguments of `_loss`, each with a row for each block."""

    @abstractmethod
    def _loss(self, outputs: Tensor, label: Tensor, other: Tensor) -> Tensor:
        """Give the mean loss."""

    def _play(self, scenario: Scenario, n_envs: int) -> Iterator[_Block]:
        """Play as `hybrid` does. Power is in the agents' unit, P/N."""
        simulation, model, supply = self._begin(scenario, n_envs), model_code(scenario.model), agents_supply(scenario)
        forecast, lookout = GainTracker(scenario), Lookout(supply, model)
        for _ in range(scenario.n_blocks):
            observed = read_observations(scenario.layout, simulation.observe())
            outlook = lookout.see(observed, forecast(observed))
            price_level = lookout.probe(outlook)
            outputs = self._pricer.decide(describe(scenario, outlook, price_level), scenario)
            level = supply.level_at(observed.energy_left)
            prices = np.zeros_like(level.power)
            prices[:, supply.stored] = price_level.usual * plain_price_factor(outlook, price_level) * np.exp(outputs)
            allocation = solve_at_prices(outlook.gains, prices, level, model).allocation
            spent = ratio(usage_of(allocation, level).power, supply.power * supply.shares)[:, supply.stored]
            for power in (allocation.source_power, allocation.relay_power):
                power *= scenario.power / supply.power
            _, info = simulation.play(allocation)
            yield _Block(outlook, spent, price_level, prices, np.sign(info.get("overflow", 0 * spent)))


class PriceLearner(_BatteryLearner):
    """Learns from the episodes that its own prices make."""

    part = "pricer"

    def _examples(self, scenario: Scenario, blocks: list[_Block]) -> list[Tensor]:
        supply, model = agents_supply(scenario), model_code(scenario.model)
        worth_kept = np.zeros_like(blocks[0].spent)
        features, labels, weights = [], [], []
        for outlook, _, price_level, prices, overflowed in reversed(blocks):
            plain_price = price_level.usual * plain_price_factor(outlook, price_level)
            features.append(describe(scenario, outlook, price_level))
            labels.append(ratio(worth_kept, plain_price).clip(0, _MOST_FACTOR))
            weights.append(np.sign(plain_price))

            level: Limits = supply.level_at(np.maximum(outlook.level, _LEAST_LEVEL) / supply.capacity)
            multiplier = solve_at_prices(outlook.gains, prices, level, model).price[:, supply.stored]
            price = prices[:, supply.stored]
            decay = _TRACE_DECAY[supply.harvests]
            carried = (1 - decay) * price + decay * worth_kept
            worth_kept = np.where(multiplier > _BINDING * price, multiplier, carried) * (1 - overflowed)
        return [torch.cat(features), _stacked(labels), _stacked(weights)]

    def _loss(self, outputs: Tensor, label: Tensor, other: Tensor) -> Tensor:
        """Poisson's deviance, which is least where exp(output) is the label's mean."""
        return (other * (outputs.clamp(max=10).exp() - label * outputs)).mean()


class SpendLearner(_BatteryLearner):
    """Learns from its teacher's episodes. Its policy plays in front of a copy of the shipped allocator."""

    part = "spender"

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        super().__init__(settings, options, seed)
        self.frozen_parts = load_parts(ALLOCATOR.folder)
        if self._own_scenario.supply.harvests:
            self._pricer = load_parts(shipped_weights("hybrid", self._own_scenario)[-1].folder)["pricer"]
        else:
            self._epochs = _BUDGET_EPOCHS

    def _play(self, scenario: Scenario, n_envs: int) -> Iterator[_Block]:
        return (super()._play if scenario.supply.harvests else self._play_paced)(scenario, n_envs)

    def _play_paced(self, scenario: Scenario, n_envs: int) -> Iterator[_Block]:
        """Only the levels matter, so each block plays any allocation that spends what `paced` would."""
        simulation, supply = self._begin(scenario, n_envs), agents_supply(scenario)
        forecast, lookout = GainTracker(scenario), Lookout(supply, model_code(scenario.model))
        teacher = PacedAgent(scenario, n_sample_blocks=scenario.n_blocks - 1)  # It solves those at every reset.
        for _ in range(scenario.n_blocks):
            observed = read_observations(scenario.layout, simulation.observe())
            outlook = lookout.see(observed, forecast(observed))
            share = teacher.share_to_spend(observed, outlook.gains)
            allocation = eos(outlook.gains, model=0)
            allocation.relay[:] = np.arange(scenario.n_subchannels) % scenario.n_relays
            spend_in_full(allocation, Limits(share * simulation.available.power, supply.per_node))
            simulation.play(allocation)
            yield _Block(outlook, share * outlook.level)

    def _examples(self, scenario: Scenario, blocks: list[_Block]) -> list[Tensor]:
        features = torch.cat([describe(scenario, block.outlook) for block in blocks])
        paces = [plain_pace(block.outlook) for block in blocks]
        spent = [ratio(block.spent, pace) for block, pace in zip(blocks, paces, strict=True)]
        most = [ratio(block.outlook.level, pace) for block, pace in zip(blocks, paces, strict=True)]
        return [features, _stacked(spent).sqrt(), _stacked(most).sqrt()]

    def _loss(self, outputs: Tensor, label: Tensor, other: Tensor) -> Tensor:
        """An output beyond nothing or everything is right where the teacher spent nothing, or everything."""
        root = 1 + outputs
        root = torch.where(label <= 0, root.clamp(min=0), root)
        root = torch.where(label >= other / _BINDING, torch.minimum(root, label), root)
        return torch.nn.functional.smooth_l1_loss(root, label, beta=_SMALL_ERROR)


def _stacked(arrays: list[Floats]) -> Tensor:
    return torch.from_numpy(np.concatenate(arrays)).float()
