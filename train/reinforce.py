"""Practice: a policy gradient that scores many noisy actions on each block, where PPO scores one.

A simulator can replay a block, and scoring an action costs far less than the network's pass. The other actions on the
same block are an exact baseline. It learns from rewards alone and never calls a solver, with one exception: under an
energy budget, spending pays off only later, so the spending entries imitate the `paced` agent.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from relay_env.agents.classical.paced import PacedAgent
from relay_env.agents.learned.network import join
from relay_env.agents.learned.policies import size_of
from relay_env.envs.presets import combinations, preset_scenario
from relay_env.envs.simulation import Simulation
from relay_env.train.actor import NOISE, NoisyActor
from relay_env.train.settings import Settings

_TRIES = 16  # Noisy actions for the bids, and as many for the powers.
_LEARNING_RATE = 3e-3
_LAST_BID_NOISE, _POWER_NOISE = 0.03, 0.05
_EPISODE = 10  # Blocks between new relay positions, where the episode's length does not matter.


class _Drill:
    """One variant of the scenario."""

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        scenario = preset_scenario(settings.env_id, options)
        length = scenario.n_blocks if scenario.energy_budget else min(scenario.n_blocks, _EPISODE)
        plain = {**options, "ceiling": False, "reward": "spectral_efficiency", "n_blocks": length}
        self.simulation = Simulation(preset_scenario(settings.env_id, plain), settings.n_envs)
        self.size, self.teacher = size_of(scenario), PacedAgent(scenario) if scenario.energy_budget else None
        self.rngs = [np.random.default_rng(seed + i) for i in range(settings.n_envs)]

    def gradient(self, parts: list[Tensor], which: int, noise: float) -> Tensor:
        """Estimate the reward's gradient in one part of the action, from mirrored pairs of noisy tries."""
        half = torch.randn(_TRIES // 2, *parts[which].shape)
        offsets = torch.cat((half, -half))
        tries = [
            part + noise * offsets if i == which else part.expand(_TRIES, *part.shape) for i, part in enumerate(parts)
        ]
        earned = self.simulation.rehearse(join(*(part.flatten(0, 1) for part in tries)).tanh().numpy())
        advantage = torch.tensor((earned - earned.mean(axis=0)) / (earned.mean() or 1.0), dtype=torch.float32)
        return torch.einsum("sb,sb...->b...", advantage, offsets) / (noise * _TRIES)


class Practice:
    """Trains an actor's network in place, on each variant of the scenario in turn."""

    def __init__(self, actor: NoisyActor, settings: Settings, options: dict[str, Any], seed: int) -> None:
        self._actor, self._turn = actor, 0
        self._drills = [
            _Drill(settings, {**options, **variant}, seed + (1 + i) * settings.n_envs)
            for i, variant in enumerate(combinations(settings.vary))
        ]
        self.optimiser = torch.optim.Adam(actor.network.parameters(), betas=(0.9, 0.99), fused=True)

    def step(self, progress: float) -> None:
        """Learn from one block in each environment. The noise and the learning rate shrink as `progress` nears 1."""
        drill, network = self._drills[self._turn % len(self._drills)], self._actor.network
        simulation, self._turn = drill.simulation, self._turn + 1
        if simulation.block < 0 or simulation.ended:
            simulation.reset(drill.rngs)
        observations, bid_noise = simulation.observe(), NOISE[0] * (_LAST_BID_NOISE / NOISE[0]) ** progress
        bids, spending, ends = network.propose(torch.from_numpy(observations), drill.size)
        powers = network.set_powers(ends, bids.tanh())
        loss = torch.zeros(())
        for which, (part, noise) in enumerate(((bids, bid_noise), (powers, _POWER_NOISE))):
            with torch.no_grad():
                gradient = drill.gradient([bids, powers, spending], which, noise)
            saturation = (part.abs() - 2).relu().square().mean()  # Where tanh is flat, noise teaches nothing.
            loss = loss - (gradient * part).sum() / len(part) + 0.01 * saturation
        if drill.teacher is not None:
            taught = drill.teacher.predict(observations)[0][:, -spending.shape[1] :]
            loss = loss + (spending.tanh() - torch.from_numpy(taught)).square().mean()

        self.optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(0.05 + 30 * progress, 1) * (1 - progress)
        self.optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        self.optimiser.step()
        with torch.no_grad():
            self._actor.log_std[:2] = torch.tensor([bid_noise, _POWER_NOISE]).log()
            played = join(bids, powers, spending + 3 * NOISE[2] * torch.randn_like(spending)).tanh()
        simulation.play(*simulation.decode(played.numpy()))
