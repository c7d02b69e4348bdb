"""The network that reinforcement learning trains for the batteries. It reads one observation, and nothing else.

It is `BatteryManager` on other features, so it treats all relays alike and runs at any K and N. Stored policies hold
the order and the scaling of those features, which may not change.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from relay_env.agents.learned.networks.manager import BatteryManager, of_batteries
from relay_env.envs.spaces.layout import Layout

_QUANTILES = (0.0, 0.125, 0.25, 0.5)  # Of a link's subchannels in order of gain, from the strongest.
_HORIZONS = (1.0, 3.0, 10.0)  # In blocks. The end of the episode is seen as e^(−blocks left / horizon) for each.
_N_FEATURES = 3 * len(_QUANTILES) + 3 + 8 + 1 + len(_HORIZONS)  # Of the channel, the batteries and the time.
_LEAST_SNR = 1e-6  # Added before a logarithm.
_LEAST_SHARE = 0.01  # Likewise, to a level or to the time left.
_LARGEST_LOG_SNR = 30.0  # Keeps the SNR within float32.
_USUAL_LOG_SNR = 1.0  # The natural logarithm of the SNR that the features are centred on.


class BatteryView(NamedTuple):
    """What it takes to read a scenario's observations."""

    layout: Layout
    per_node: bool


class BatteryNetwork(BatteryManager):
    """Gives each battery's entry of an action, before tanh. It starts at zero."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__(width, depth, _N_FEATURES)

    def entries(self, features: Tensor, view: BatteryView) -> Tensor:
        """Give (B, batteries), for `features` from `describe_relays`."""
        return of_batteries(self.heads(features), view.per_node, view.layout.n_batteries)


def describe_relays(observations: Tensor, view: BatteryView) -> Tensor:
    """Give the features (B, K, features) of observations (B, size)."""
    layout = view.layout
    parts = layout.split_observations(observations)
    ranks = [int(quantile * layout.n_subchannels) for quantile in _QUANTILES]
    newest = parts.csi[:, 0].clamp(max=_LARGEST_LOG_SNR)
    strongest = newest.topk(ranks[-1] + 1, dim=-1).values[..., ranks]
    first, second = (torch.expm1(math.log(10) * strongest) + _LEAST_SNR).unbind(dim=1)  # Each is (B, K, quantiles).
    paired = 4 / (first.rsqrt() + second.rsqrt()).square()  # Pairs in order of gain. With equal hops it is their SNR.
    log_snr = torch.cat((first, second, paired), dim=-1).log() - _USUAL_LOG_SNR
    best_pair = paired[..., 0].log()

    def of_relays(by_battery: Tensor) -> Tensor:  # A shared battery is the last as well as the first.
        return by_battery[:, -layout.n_relays :]

    level = of_relays(parts.energy_left)
    arrival = of_relays(parts.arrival) if layout.harvests else torch.zeros_like(level)
    log_pace = torch.log((parts.energy_left + _LEAST_SHARE) / (parts.time_left + _LEAST_SHARE)).clamp(-3, 3)
    blocks_after = parts.time_left * view.layout.n_blocks - 1
    others = [
        *(3 * newest.mean(dim=-1) - 1.5).unbind(dim=1),
        2 * (best_pair - best_pair.amax(dim=1, keepdim=True)).clamp(min=-2),
        4 * level - 2,
        4 * level.sqrt() - 2,
        torch.log(level + _LEAST_SHARE) / 2 + 1,
        4 * (level + arrival - 1).clamp(min=0),  # What the same arrival again would make overflow.
        2 * torch.sign(arrival) - 1,
        2 * arrival,
        of_relays(log_pace) / 2,
        log_pace[:, :1] * (not layout.harvests),  # Under a budget, the source has a battery too.
        2 * parts.time_left - 1,
        *(2 * torch.exp(-blocks_after / horizon) for horizon in _HORIZONS),
    ]
    return torch.cat((log_snr, torch.stack([each.expand_as(best_pair) for each in others], dim=-1)), dim=-1)
