"""Train the `MarginNetwork` from rewards alone, by antithetic REINFORCE.

The agent first plays whole episodes, so that its forecast and its outer loop are as they will be in use. Each of those
blocks is then sent again several times, on the same pairs, with opposite noises on the network's outputs. A pair's
reward is what it delivered, less a charge for the power that it took from the others. That reward is credited to the
pair's own two gains. The learner never sees a true gain, but only whether each pair arrived.

The outer loop would undo a shift of all the outputs, and the two would then chase each other without end. So the mean of
the gradient is taken from the network, and moves the loop's target instead.
"""

import dataclasses
import os
from typing import Any, NamedTuple

import numpy as np
import torch

from relay_env.agents.learned.margins import MarginAgent, MarginNetwork, Proposal
from relay_env.envs.controls.choices import MARGIN
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.links import Links
from relay_env.link.mcs import CodedPairs
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Numbers
from relay_env.solvers.planners import TablePlanner
from relay_env.train.learner import Learner
from relay_env.train.runs.settings import Settings

_SAMPLES = int(os.environ.get("SAMPLES", 4))  # Pairs of opposite noises for each block.
_BATCH = int(os.environ.get("BATCH", 128))  # Blocks in an update.
_EPOCHS = int(os.environ.get("EPOCHS", 1))
_FIRST_NOISE, _LAST_NOISE = 0.6, float(os.environ.get("NOISE", 0.3))  # In forecast errors.
_CHARGE = float(os.environ.get("CHARGE", 0.85))  # What power is worth, as a share of its Shannon value at high SNR.
_TARGET_RATE, _LONGEST_TARGET_STEP = 4.0, 0.2  # For the target's logarithm, after each batch of episodes.
_USUAL_GAINS = 64  # In a block. Larger blocks are played in fewer episodes.


class _Played(NamedTuple):
    """Blocks as their pairs met them. Each array has the axes (blocks, 2, 1, N), as if one relay had paired in order."""

    proposal: Proposal
    channel: Floats  # the true gains, on which the environment's own test of a threshold is run

    def select(self, blocks: Numbers) -> "_Played":
        """Give some of the blocks."""
        return _Played(Proposal._make(field[blocks] for field in self.proposal), self.channel[blocks])


class MarginLearner(Learner):
    """Each step plays a batch of episodes, and learns from their blocks in a random order."""

    part = "margins"
    own_share = 0.7
    controls = MARGIN.name

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        super().__init__(MarginNetwork(settings.width, settings.depth), settings, options, seed)

    def step(self, progress: float, steps_left: int) -> int:
        scenario = self._draw_scenario()
        n_envs = self._settings.n_envs * _USUAL_GAINS // scenario.layout.action_size
        played = self._play(scenario, max(min(n_envs, -(-steps_left // scenario.n_blocks)), 1))
        count = min(len(played.channel), steps_left)
        planner: Any = dataclasses.replace(scenario.planner, links=Links(1, scenario.n_subchannels))
        order = np.concatenate([self._rng.permutation(count) for _ in range(_EPOCHS)])
        pushes = [
            self._learn(
                played.select(order[start : start + _BATCH]), planner, progress + start / _EPOCHS / self._settings.steps
            )
            for start in range(0, order.size, _BATCH)
        ]
        if scenario is self._own_scenario:
            change = np.clip(_TARGET_RATE * np.mean(pushes), -_LONGEST_TARGET_STEP, _LONGEST_TARGET_STEP)
            self.network.target.mul_(np.exp(change)).clamp_(0.01, 0.5)
        return count

    def _play(self, scenario: Scenario, n_envs: int) -> _Played:
        """Play episodes with no noise."""
        simulation, agent = self._begin(scenario, n_envs), MarginAgent(scenario, self.network)
        unit, blocks = scenario.power / scenario.n_subchannels, []
        while simulation.running:
            actions, _ = agent.predict(simulation.observe(), episode_start=np.array([simulation.block == 0]))
            pairs = simulation.decode(actions)
            blocks.append([_of_pairs(each, pairs) for each in (*agent.proposal, simulation.next_gains * unit)])
            simulation.play(pairs)
        *proposal, channel = map(np.concatenate, zip(*blocks, strict=True))
        return _Played(Proposal(*proposal), channel)

    def _learn(self, played: _Played, planner: TablePlanner, progress: float) -> float:
        """Make one update. Return the mean gradient, which is positive if every amplitude should be raised."""
        shift = self.network(torch.from_numpy(played.proposal.features))
        deviation = _FIRST_NOISE + (_LAST_NOISE - _FIRST_NOISE) * progress
        noise = self._rng.standard_normal((_SAMPLES, *shift.shape))
        raised, lowered = (
            _rewards(planner, played, played.proposal.gains(shift.detach().numpy() + sign * deviation * noise))
            for sign in (1, -1)
        )
        gradient = ((raised - lowered)[:, :, None, None] * noise).mean(axis=0) / (2 * deviation)
        push = float(gradient.mean())
        self.descend(-(shift * torch.from_numpy(gradient - push).float()).mean(), progress)
        return push


def _of_pairs(values: Numbers, pairs: CodedPairs) -> Numbers:
    """Look up values (B, 2, K, N, ...) for each pair's two gains, as (B, 2, 1, N, ...). Axes of one are broadcast."""
    count, size = pairs.relay.shape
    subchannels = np.empty((count, 2, size), np.int64)
    subchannels[:, FIRST_HOP], subchannels[:, SECOND_HOP] = np.arange(size), pairs.pairing
    places = np.arange(count)[:, None, None], np.arange(2)[:, None], pairs.relay[:, None], subchannels
    picked = values[tuple(place % length for place, length in zip(places, values.shape, strict=False))]
    return np.asarray(picked[:, :, None])


def _rewards(planner: TablePlanner, played: _Played, gains: Floats) -> Floats:
    """Send each block with the plans for S sets of `gains` (S, blocks, 2, 1, N). Give each pair's reward."""
    n_samples, count, _, _, size = gains.shape
    shape = n_samples, count, size
    pairs = CodedPairs.new(n_samples * count, size)
    pairs = planner.loaded(gains.reshape(-1, 2, 1, size), pairs, np.full(n_samples * count, float(size)))
    delivered = planner.table.rates[pairs.mcs] * planner.arrives(played.channel, pairs)
    slopes = RATE_PER_NAT * (1 - 4.0**-planner.table.rates)  # Of a Shannon rate, in the logarithm of the power.
    price = _CHARGE * slopes[pairs.mcs].reshape(shape).mean(axis=(0, 2), keepdims=True)
    return np.asarray(delivered.reshape(shape) - price * (pairs.source_power + pairs.relay_power).reshape(shape))
