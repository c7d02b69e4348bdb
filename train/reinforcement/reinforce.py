"""Antithetic REINFORCE, which the settings call `practice`: many noisy actions on each block, where PPO has one.

A simulator can replay a block, and evaluating an action costs far less than the network's pass. With Gaussian noise ε
of standard deviation σ on the network's output μ, the score-function estimator (Williams, 1992) is

    ∇_μ E[r] ≈ Σ_s r(μ + σ·ε_s)·ε_s / (σ·S).

The draws come in mirrored pairs, ε and −ε, so the block's own luck cancels. It learns from rewards alone and never
calls a solver, with one exception: stored energy pays off only later, so the spending entries imitate `paced`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from relay_env.agents.base import Agent
from relay_env.agents.classical.paced import PacedAgent
from relay_env.agents.classical.pricing import HarvestPacedAgent
from relay_env.envs.scenario.presets import combinations, preset_scenario
from relay_env.envs.simulation import Simulation
from relay_env.envs.spaces.layout import ActionParts
from relay_env.train.descent import Descent
from relay_env.train.reinforcement.actor import FIRST_STD, GaussianActor
from relay_env.train.runs.settings import Settings

_SAMPLES = 16  # Noisy actions on each block for the bids, and as many for the powers.
_LEARNING_RATE = 3e-3  # At its peak. It then falls linearly to zero.
_LAST_BID_STD = 0.03  # The bids' noise shrinks to this, so that late training can tell close bids apart.
_POWER_STD = 0.05  # The rate is smooth in the powers, so one small value serves throughout.
_SPENDING_STD = 3 * FIRST_STD.spending  # While playing on, so that the batteries also reach levels far from the pace.
_FLAT_TANH, _SATURATION_PENALTY = 2, 0.01  # Beyond this input tanh is flat, and noise teaches nothing.
_TEACHER_SAMPLE = 8  # Blocks for each block to come. The teacher solves them at each reset, so short episodes get few.
_SHORT_EPISODE = 10  # Blocks between new relay positions, where the episode's length does not matter.


class _Variant:
    """One combination of the varied options, with its environments."""

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        scenario = preset_scenario(settings.env_id, options)
        length = scenario.n_blocks if scenario.is_sequential else min(scenario.n_blocks, _SHORT_EPISODE)
        plain = {**options, "ceiling": False, "reward": "spectral_efficiency", "n_blocks": length}
        self.simulation = Simulation(preset_scenario(settings.env_id, plain), settings.n_envs)
        self.layout = scenario.layout
        self.teacher: Agent | None = None
        if scenario.supply.harvests:
            self.teacher = HarvestPacedAgent(scenario)
        elif scenario.supply.stores_energy:
            self.teacher = PacedAgent(scenario, _TEACHER_SAMPLE * (length - 1))
        self.rngs = [np.random.default_rng(seed + i) for i in range(settings.n_envs)]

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


class AntitheticReinforce:
    """Trains an actor's network in place, on each variant of the scenario in turn."""

    def __init__(self, actor: GaussianActor, settings: Settings, options: dict[str, Any], seed: int) -> None:
        self._actor = actor
        self._n_steps = 0
        self._variants = [
            _Variant(settings, {**options, **varied}, seed + (1 + i) * settings.n_envs)
            for i, varied in enumerate(combinations(settings.vary))
        ]
        self.descend = Descent(actor.network, _LEARNING_RATE)

    def step(self, progress: float) -> None:
        """Learn from one block in each environment. The noise and the learning rate shrink as `progress` nears 1."""
        variant = self._variants[self._n_steps % len(self._variants)]
        self._n_steps += 1
        simulation = variant.simulation
        if simulation.block < 0 or simulation.ended:
            simulation.reset(variant.rngs)
        observations = simulation.observe()
        means = self._actor.network(torch.from_numpy(observations), variant.layout)
        stds = {"bids": FIRST_STD.bids * (_LAST_BID_STD / FIRST_STD.bids) ** progress, "powers": _POWER_STD}

        loss = torch.zeros(())
        for name, std in stds.items():
            mean = getattr(means, name)
            gain = (variant.gradient(means, name, std) * mean).sum() / len(mean)
            saturation = (mean.abs() - _FLAT_TANH).relu().square().mean()
            loss = loss - gain + _SATURATION_PENALTY * saturation
        if variant.teacher is not None:
            taught, _ = variant.teacher.predict(observations)
            loss = loss + (means.spending.tanh() - torch.from_numpy(variant.layout.spending_of(taught))).square().mean()
        self.descend(loss, progress)

        with torch.no_grad():
            for name, std in stds.items():  # PPO or SAC carries on with this noise.
                self._actor.log_std[ActionParts._fields.index(name)] = torch.tensor(std).log()
            noisy_spending = means.spending + _SPENDING_STD * torch.randn_like(means.spending)
            played = variant.actions(means._replace(spending=noisy_spending))
        simulation.play(simulation.decode(played))
