"""The network that gives each user a weight. All users share its parameters, so it runs with any number of users.

Stored policies hold the order and the scaling of its features, which may not change.
"""

import math

import torch
from torch import Tensor

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.learned.networks.manager import BatteryManager
from relay_env.envs.controls.choices import read_weights
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.layout import Layout
from relay_env.link.links import UserLinks
from relay_env.link.types import Actions, Singles
from relay_env.traffic.schedulers import Schedule

_QUANTILES = (0.0, 0.25, 0.5)  # Of a user's subchannels in order of gain, from the strongest.
_HORIZONS = (1, 2, 3, 4, 6)  # A user sees its data that must go within so many blocks, and all of it.
_LEADS = (0.25, 0.5, 1.0, 2.0, 4.0, 16.0)  # Under fairness these take their place, in what a mean block delivers.
_N_FEATURES = 2 * len(_QUANTILES) + 3 + 2 * (len(_HORIZONS) + 1) + 3
_LEAST_SNR, _LARGEST_LOG_SNR = 1e-4, 15.0
_IDLE = -5.0  # The entry of a user with no data, before tanh: a weight of 5e-5.


class SchedulerNetwork(BatteryManager):
    """Gives each user's entry of an action, before tanh. It starts at zero, which is `max-rate`."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__(width, depth, _N_FEATURES)

    def entries(self, features: Tensor, layout: Layout) -> Tensor:
        """Give (B, U), for `features` from `describe_users`."""
        return torch.where(features[..., -1] > 0, self.heads(features)[:, 1:], _IDLE)


def describe_users(observations: Tensor, layout: Layout) -> Tensor:
    """Give the features (B, U, features) of observations (B, size). The last is positive if the user has data."""
    assert isinstance(layout.links, UserLinks)
    parts = layout.split_observations(observations)
    newest_snr = torch.expm1(math.log(10) * parts.csi[:, 0].clamp(max=_LARGEST_LOG_SNR)) + _LEAST_SNR
    first, second, direct = layout.links.split(newest_snr)
    ranks = [int(quantile * layout.n_subchannels) for quantile in _QUANTILES]
    a, b = (hop.amax(dim=-2).sort(descending=True).values for hop in (first[:, None], second))
    gain = a * b / (a + b)  # Of pairs in order of gain, (B, U, N).
    if layout.links.direct_link:
        gain = torch.maximum(gain + direct.mean(dim=-1, keepdim=True) / 2, direct.sort(descending=True).values)
    alone = torch.log2(1 + gain).mean(dim=-1, keepdim=True) / 2  # About the rate of a user that has the whole block.

    backlog = layout.data_unit * torch.expm1(math.log(10) * parts.backlog.clamp(max=_LARGEST_LOG_SNR))
    if layout.deadline:
        within = backlog.cumsum(dim=-1)[
            ..., [min(horizon, layout.deadline) - 1 for horizon in (*_HORIZONS, layout.deadline)]
        ]
        blocks_after = (parts.time_left * layout.n_blocks - 1)[..., None].expand_as(alone)
    elif layout.shows_received:
        within = _shortfalls(parts.received, parts.time_left, layout.n_blocks) * alone
        blocks_after = (parts.time_left * layout.n_blocks - 1)[..., None].expand_as(alone)
    else:
        within, blocks_after = alone.expand(-1, -1, len(_HORIZONS) + 1), torch.full_like(alone, math.inf)
    has_data = (within[..., -1:] > 0).float()
    log_gain = gain[..., ranks].log()
    rival = torch.where(has_data > 0, log_gain, -math.inf).amax(dim=1, keepdim=True)
    blocks_needed = within / alone
    features = (
        log_gain - 1.5,
        2 * (log_gain - rival).clamp(-2, 1),
        2 * alone - 2,
        (blocks_needed[..., -1:].sum(dim=1, keepdim=True) + 0.1).log().expand_as(alone),
        (4 * has_data.mean(dim=1, keepdim=True) - 2).expand_as(alone),
        2 * blocks_needed.clamp(max=16).sqrt() - 1,
        torch.tanh(6 * blocks_needed),
        *(2 * torch.exp(-blocks_after / horizon) for horizon in (1.0, 4.0)),
        2 * has_data - 1,
    )
    return torch.cat(features, dim=-1)


def _shortfalls(received: Tensor, time_left: Tensor, n_blocks: int) -> Tensor:
    """Give how far each user lags behind on several scales, (B, U, scales). Under fairness this is its backlog."""
    amounts = torch.expm1(math.log(10) * received)
    mean_block = amounts.sum(dim=1, keepdim=True) / ((1 - time_left) * n_blocks).clamp(min=1) + _LEAST_SNR
    lead = (amounts - amounts.amin(dim=1, keepdim=True)) / mean_block
    return torch.exp(-lead[..., None] / torch.tensor(_LEADS)).clamp(min=_LEAST_SNR)


class NetworkScheduler(BuiltInAgent):
    """A network sets the weights from the observation alone, and the solver makes the allocation."""

    _depends_on = ()

    def __init__(self, scenario: Scenario, network: SchedulerNetwork) -> None:
        super().__init__(scenario)
        self._network = network

    @torch.inference_mode()
    def _act(self, rows: Singles) -> Actions:
        features = describe_users(torch.tensor(rows), self._layout)
        weights = read_weights(self._network.entries(features, self._layout).tanh().numpy())
        seen = self._scenario.seen_by_scheduler(self._read(rows), restarted=None)
        schedule = Schedule(weights, lambda: seen.solve(weights).pairs)
        return self._layout.controls.from_schedule(self._layout, schedule, lambda: self._situation(self._read(rows)))
