"""Train the `MarginNetwork` from rewards alone, by antithetic REINFORCE.

The agent first plays whole episodes, so that its forecast and its outer loop are as they will be in use. Each of those
blocks is then sent again several times, on the same pairs, with opposite noises on the network's outputs. A pair's
reward is what it delivered, less a charge for the power that it took from the others. That reward is credited to the
pair's own two gains. The learner never sees a true gain, but only whether each pair arrived.
"""

import dataclasses
import math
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

_SAMPLES = 4  # Pairs of opposite noises for each block.
_BATCH = 128  # Blocks in an update.
_FIRST_NOISE, _LAST_NOISE = 0.35, 0.2  # In forecast errors. With more, it learns to guard against its own noise.
_CHARGE = 0.87  # What power is worth, as a share of a Shannon rate's slope. Some of what it buys is lost.
_TARGET = 0.045  # Of the outer loop in training and after it. A better forecast calls for fewer failures.
# A pair that is sure to be silent or to be lost tells nothing, so a penalty keeps the outputs from drifting out there.
_WIDEST_SHIFT, _RESTRAINT = 3.0, 0.02
_USUAL_GAINS = 64  # In a block. Larger blocks are played in fewer episodes.


class _Played(NamedTuple):
    """Blocks as their pairs met them. Each array is (blocks, 2, 1, N), as if one relay had paired in order."""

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
        played = self._play(scenario, max(min(n_envs, math.ceil(steps_left / scenario.n_blocks)), 1))
        planner: Any = dataclasses.replace(scenario.planner, links=Links(1, scenario.n_subchannels))
        order = self._rng.permutation(len(played.channel))[:steps_left]
        for start in range(0, order.size, _BATCH):
            self._learn(played.select(order[start : start + _BATCH]), planner, progress + start / self._settings.steps)
        return order.size

    def _play(self, scenario: Scenario, n_envs: int) -> _Played:
        """Play episodes with no noise. The next ones begin at the margin at which these ended."""
        simulation, agent = self._begin(scenario, n_envs), MarginAgent(scenario, self.network)
        unit, blocks = scenario.power / scenario.n_subchannels, []
        while simulation.running:
            actions, _ = agent.predict(simulation.observe(), episode_start=np.array([simulation.block == 0]))
            pairs = simulation.decode(actions)
            proposal = agent.proposal._replace(mean=agent.proposal.mean * 10 ** (-agent.margin_db / 10))
            blocks.append([_of_pairs(each, pairs) for each in (*proposal, simulation.next_gains * unit)])
            simulation.play(pairs)
        if scenario is self._own_scenario:
            self.network.start_db.fill_(float(np.mean(agent.margin_db)))
            self.network.target.fill_(_TARGET)
        *fields, channel = map(np.concatenate, zip(*blocks, strict=True))
        return _Played(Proposal(*fields), channel)

    def _learn(self, played: _Played, planner: TablePlanner, progress: float) -> None:
        shift = self.network(torch.from_numpy(played.proposal.features))
        deviation = _FIRST_NOISE + (_LAST_NOISE - _FIRST_NOISE) * progress
        noise = self._rng.standard_normal((_SAMPLES, *shift.shape))
        both_sides = shift.detach().numpy() + deviation * np.concatenate((noise, -noise))
        raised, lowered = np.split(_rewards(planner, played, played.proposal.gains(both_sides)), 2)
        gradient = ((raised - lowered)[:, :, None, None] * noise).mean(axis=0) / (2 * deviation)
        excess = (shift.abs() - _WIDEST_SHIFT).clamp(min=0)
        self.descend((_RESTRAINT * excess**2 - shift * torch.from_numpy(gradient).float()).mean(), progress)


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
    pairs = CodedPairs.new(n_samples * count, size)
    pairs = planner.loaded(gains.reshape(-1, 2, 1, size), pairs, np.full(n_samples * count, float(size)))
    delivered = planner.table.rates[pairs.mcs] * planner.arrives(played.channel, pairs)
    slopes = RATE_PER_NAT * (1 - 4.0**-planner.table.rates)  # Of a Shannon rate, in the logarithm of the power.
    charge = _CHARGE * slopes[pairs.mcs].mean() * (pairs.source_power + pairs.relay_power)
    return np.asarray((delivered - charge).reshape(n_samples, count, size))
