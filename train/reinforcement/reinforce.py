"""Antithetic REINFORCE, which tries many noisy actions on each block. The setting `practice` is its share of a run.

A simulator can replay a block, and evaluating an action costs far less than the network's pass. With Gaussian noise ε
of standard deviation σ on the network's output μ, the score-function estimator (Williams, 1992) is

    ∇_μ E[r] ≈ Σ_s r(μ + σ·ε_s)·ε_s / (σ·S).

The draws come in mirrored pairs, ε and −ε, so the block's own luck cancels. It learns the bids and the powers from
rewards alone, and never calls a solver. Stored energy pays off only later, so it cannot learn what to spend: the
symmetric policy imitates `paced` there, and the battery policy leaves it to PPO.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from relay_env.agents.base import Agent
from relay_env.agents.classical.paced import PacedAgent
from relay_env.agents.classical.pricing import HarvestPacedAgent
from relay_env.envs.scenario.presets import combinations, preset_scenario
from relay_env.envs.simulation import Simulation
from relay_env.envs.spaces.layout import ActionParts
from relay_env.link.types import Singles
from relay_env.train.descent import Descent
from relay_env.train.reinforcement.actor import FIRST_STD, GaussianActor

if TYPE_CHECKING:
    from relay_env.train.runs.settings import Settings

_SAMPLES = 16  # Noisy actions on each block for the bids, and as many for the powers.
_LEARNING_RATE = 3e-3  # At its peak. It then falls linearly to zero.
_LAST_BID_STD = 0.03  # The bids' noise shrinks to this, so that late training can tell close bids apart.
_POWER_STD = 0.05  # The rate is smooth in the powers, so one small value serves throughout.
_SPENDING_STD = 3 * FIRST_STD.spending  # While playing on, so that the batteries also reach levels far from the pace.
_FLAT_TANH, _SATURATION_PENALTY = 2, 0.01  # Beyond this input tanh is flat, and noise teaches nothing.
_TEACHER_SAMPLE = 8  # Blocks for each block to come. The teacher solves them at each reset, so short episodes get few.
_SHORT_EPISODE = 10  # Blocks between new relay positions, where the episode's length does not matter.


class Variant:
    """One combination of the varied options, with its environments."""

    def __init__(self, settings: "Settings", options: dict[str, Any], seed: int) -> None:
        scenario = preset_scenario(settings.env_id, options)
        length = scenario.n_blocks if scenario.is_sequential else min(scenario.n_blocks, _SHORT_EPISODE)
        plain = {**options, "ceiling": False, "reward": "spectral_efficiency", "n_blocks": length}
        self.simulation = Simulation(preset_scenario(settings.env_id, plain), settings.n_envs)
        self.layout = scenario.layout
        self.scenario = scenario
        self.rngs = [np.random.default_rng(seed + i) for i in range(settings.n_envs)]

    @cached_property
    def teacher(self) -> Agent:
        """The agent `paced`."""
        if self.scenario.supply.harvests:
            return HarvestPacedAgent(self.scenario)
        return PacedAgent(self.scenario, _TEACHER_SAMPLE * (self.scenario.n_blocks - 1))

    def actions(self, parts: ActionParts[Tensor]) -> Any:
        """Give the environments' actions for the network's outputs."""
        return self.layout.join_actions(parts, torch.cat).tanh().numpy()

    @torch.no_grad()
    def gradient(self, means: ActionParts[Tensor], name: str, std: float) -> Tensor:
        """Estimate the gradient of the relative reward in the part of the action with this name."""
        mean = getattr(means, name)
        half = torch.randn(_SAMPLES // 2, *mean.shape)
        noise = torch.cat((half, -half))
        copies = ActionParts(*(part.expand(_SAMPLES, *part.shape) for part in means))
        samples = copies._replace(**{name: mean + std * noise})
        earned = self.simulation.evaluate_actions(self.actions(ActionParts(*(part.flatten(0, 1) for part in samples))))
        # Subtracting each block's mean changes nothing but the rounding, since the noise sums to zero.
        advantage = torch.tensor((earned - earned.mean(axis=0)) / (earned.mean() or 1.0), dtype=torch.float32)
        return torch.einsum("sb,sb...->b...", advantage, noise) / (std * _SAMPLES)


class Attempt(NamedTuple):
    """What a policy makes of a batch of observations, before tanh."""

    means: ActionParts[Tensor]
    played_spending: Tensor
    loss: Tensor  # of any other lesson


class AntitheticReinforce(ABC):
    """Trains a network's bids and powers in place, on each variant of the scenario in turn."""

    def __init__(self, network: torch.nn.Module, settings: "Settings", options: dict[str, Any], seed: int) -> None:
        self._n_steps = 0
        self._variants = [
            Variant(settings, {**options, **varied}, seed + (1 + i) * settings.n_envs)
            for i, varied in enumerate(combinations(settings.vary))
        ]
        own_rate = settings.learning_rate if settings.practice == 1 else None  # Otherwise it is the algorithm's.
        self.descend = Descent(network, own_rate or _LEARNING_RATE)

    @abstractmethod
    def _attempt(self, variant: Variant, observations: Singles, stds: dict[str, float]) -> Attempt:
        """Run the network. `stds` is the noise that will be put on its bids and its powers."""

    def step(self, progress: float) -> None:
        """Learn from one block in each environment. The noise and the learning rate shrink as `progress` nears 1."""
        variant = self._variants[self._n_steps % len(self._variants)]
        self._n_steps += 1
        simulation = variant.simulation
        if simulation.block < 0 or simulation.ended:
            simulation.reset(variant.rngs)
        stds = {"bids": FIRST_STD.bids * (_LAST_BID_STD / FIRST_STD.bids) ** progress, "powers": _POWER_STD}
        means, played_spending, loss = self._attempt(variant, simulation.observe(), stds)
        for name, std in stds.items():
            mean = getattr(means, name)
            gain = (variant.gradient(means, name, std) * mean).sum() / len(mean)
            saturation = (mean.abs() - _FLAT_TANH).relu().square().mean()
            loss = loss - gain + _SATURATION_PENALTY * saturation
        self.descend(loss, progress)
        with torch.no_grad():
            played = variant.actions(means._replace(spending=played_spending))
        simulation.play(simulation.decode(played))


class ActorReinforce(AntitheticReinforce):
    """Antithetic REINFORCE for the symmetric policy, whose spending imitates `paced`."""

    def __init__(self, actor: GaussianActor, settings: "Settings", options: dict[str, Any], seed: int) -> None:
        super().__init__(actor.network, settings, options, seed)
        self._actor = actor

    def _attempt(self, variant: Variant, observations: Singles, stds: dict[str, float]) -> Attempt:
        means = self._actor.network(torch.from_numpy(observations), variant.layout)
        loss = torch.zeros(())
        if variant.layout.stores_energy:
            taught, _ = variant.teacher.predict(observations)
            loss = (means.spending.tanh() - torch.from_numpy(variant.layout.spending_of(taught))).square().mean()
        with torch.no_grad():
            for name, std in stds.items():  # PPO or SAC carries on with this noise.
                self._actor.log_std[ActionParts._fields.index(name)] = torch.tensor(std).log()
            return Attempt(means, means.spending + _SPENDING_STD * torch.randn_like(means.spending), loss)
