"""A network that gives one number for each battery: its price for `hybrid`, or its spending for `learned`.

Each relay is a token, described by its battery and by a summary of its two hops. Tokens exchange their mean and their
maximum. A relay's own battery reads its token, and the source's or the link's reads them all. The output corrects a
plain rule, the pace at which the battery's energy would last.

Stored policies hold the modules' attribute names, and the order and scaling of the features. None of those may change.
"""

from typing import Any

import numpy as np
import torch
from scipy.special import j0
from torch import Tensor, nn

from relay_env.agents.classical.outlook import Outlook, PriceLevel
from relay_env.agents.learned.networks.equivariant import N_KNOWN_MODELS
from relay_env.energy.supply import ratio
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.rates import model_code, pair_costs
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats

_QUANTILES = np.array([0.0, 0.125, 0.25, 0.5])  # Of a relay's pairs in order of gain, from the strongest.
_FEATURES = 26 + 3 * _QUANTILES.size + N_KNOWN_MODELS  # Those that `describe` lists.
_LEAST_PACE, _LEAST_GAIN = 0.02, 1e-3  # Added before a logarithm: in blocks, and as a share of the mean gain.
_WINDOW = 1.5  # In capacities: the blocks over which the plain rule spreads the energy.


class BatteryManager(nn.Module):
    """Its outputs start at zero, which is the plain rule."""

    def __init__(self, width: int, depth: int, n_features: int = _FEATURES) -> None:
        super().__init__()
        self.width, self.depth = width, depth
        self.embed = nn.Linear(n_features, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))
        self.others = nn.ModuleList(nn.Linear(2 * width, width, bias=False) for _ in range(depth))
        self.out = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(depth))
        self.relay = nn.Linear(width, 1)
        self.link = nn.Linear(2 * width, 1)
        for head in (self.relay, self.link):
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)

    def heads(self, features: Tensor) -> Tensor:
        """Give a number for the source or the link, and then one for each relay: (B, 1 + K)."""
        tokens = nn.functional.silu(self.embed(features))
        for own, others, out in zip(self.own, self.others, self.out, strict=True):
            tokens = tokens + out(nn.functional.silu(own(tokens) + others(_pooled(tokens))))
        return torch.cat((self.link(_pooled(tokens)), self.relay(tokens)), dim=1)[..., 0]

    def forward(self, features: Tensor, scenario: Scenario) -> Tensor:
        """Give (B, batteries), for `features` (B, K, features) from `describe`."""
        return of_batteries(self.heads(features), scenario.supply.per_node, scenario.supply.n_batteries)

    @torch.inference_mode()
    def decide(self, features: Tensor, scenario: Scenario) -> Floats:
        """Give the outputs as an array."""
        return np.asarray(self(features, scenario).numpy(), np.float64).clip(-10, 10)


def of_batteries(heads: Tensor, per_node: bool, n_batteries: int) -> Tensor:
    """Keep those of `BatteryManager.heads` whose owners have a battery."""
    return heads[:, -n_batteries:] if per_node else heads[:, :1]


def _pooled(tokens: Tensor) -> Tensor:
    return torch.cat((tokens.mean(dim=1, keepdim=True), tokens.amax(dim=1, keepdim=True)), dim=-1)


def plain_pace(outlook: Outlook) -> Floats:
    """Give what each battery could spend in each block of a window, in blocks of its share."""
    window = np.minimum(np.maximum(_WINDOW * outlook.capacity, 1.0), outlook.blocks_left)
    return np.asarray((outlook.level + outlook.expected_arrivals(window - 1)) / window)


def plain_price_factor(outlook: Outlook, prices: PriceLevel) -> Floats:
    """Give the multiple of the usual price that buys the plain pace. Energy is worth nothing after the last block."""
    return np.asarray((plain_pace(outlook) + _LEAST_PACE) ** -prices.elasticity * (outlook.blocks_left > 1))


def spending_from(outputs: Floats, outlook: Outlook) -> Floats:
    """Give what each battery spends, in blocks of its share: the plain pace times (1 + output)², within its level."""
    spent = np.minimum(plain_pace(outlook) * np.maximum(1 + outputs, 0.0) ** 2, outlook.level)
    return np.where(outlook.blocks_left > 1, spent, outlook.level)


def describe(scenario: Scenario, outlook: Outlook, prices: PriceLevel | None = None) -> Tensor:
    """Give the features (B, K, features). Without `prices`, nothing in them comes from a solver."""
    count, _, n_relays, size = outlook.gains.shape
    model, doppler = model_code(scenario.model), scenario.fading.doppler
    hop_means = np.maximum(outlook.mean_gain.mean(axis=2, keepdims=True), np.finfo(np.float32).tiny)  # (B, 2, 1)
    usual = _strength(hop_means, model)
    ranks = size - 1 - (_QUANTILES * size).astype(int)
    now, before = (
        np.sort(gains, axis=-1)[..., ranks] + _LEAST_GAIN * hop_means[..., None]
        for gains in (outlook.gains, outlook.previous_gains)
    )
    strength = _strength(now, model) - usual[..., None]  # (B, K, quantiles)
    trend = _strength(now, model) - _strength(before, model)
    second_hop = np.log(now[:, SECOND_HOP] / hop_means[:, SECOND_HOP, :, None])
    relative_mean = np.log(outlook.mean_gain / hop_means + _LEAST_GAIN)

    def of_relays(by_battery: Floats) -> Floats:  # A shared battery is the last as well as the first.
        return by_battery[:, -n_relays:]

    log_pace, fill = np.log(plain_pace(outlook) + _LEAST_PACE), outlook.level / outlook.capacity
    features: list[Any] = [
        *np.moveaxis(np.concatenate((strength, trend, second_hop), axis=-1).clip(-4, 4), -1, 0),
        2 * relative_mean[:, FIRST_HOP],
        2 * relative_mean[:, SECOND_HOP],
        usual.clip(-6, 6) / 2,
        np.log(hop_means[:, FIRST_HOP] / hop_means[:, SECOND_HOP]).clip(-8, 8) / 3,
        3 * of_relays(fill) - 1,
        np.log(of_relays(outlook.level) + 0.1).clip(max=6) / 2,
        np.log(outlook.capacity - of_relays(outlook.level) + 0.5).clip(max=6) / 2,
        np.log1p(of_relays(outlook.arrival)).clip(max=4),
        np.tanh(of_relays(outlook.level + outlook.expected_arrivals(np.ones(1))) / 2 - outlook.capacity / 2),
        of_relays(log_pace).clip(max=4),
        log_pace[:, :1].clip(max=4) * (not scenario.supply.harvests),
        of_relays(outlook.mean_arrival).clip(max=3),
        of_relays(outlook.persistence),
        np.log(np.minimum(outlook.capacity, 100.0) / 10),
        np.log(outlook.blocks_left).clip(max=5) / 2 - 1,
        2 / outlook.blocks_left,
        np.exp(-outlook.blocks_left / 10),
        outlook.n_seen**-0.5,
        *(0.0 if doppler is None else j0(2 * np.pi * doppler * lag) ** 2 for lag in (1, 4)),
        2.0 * scenario.supply.per_node - 1,
        np.log(n_relays / 3),
        np.log(size / 16) / 2,
        1 / n_relays,
        0.0 if prices is None else 2 * prices.elasticity - 1,
        0.0 if prices is None else 3 * np.log(ratio(prices.now, prices.usual) + _LEAST_GAIN).clip(-2, 2),
        *(float(model == code) for code in range(N_KNOWN_MODELS)),
    ]
    table = np.empty((len(features), count, n_relays), np.float32)
    for row, feature in zip(table, features, strict=True):
        row[:] = feature
    return torch.from_numpy(np.moveaxis(table, 0, -1).copy())


def _strength(gains: Floats, model: int) -> Floats:
    """Give the logarithm of the end-to-end gain at high SNR, for gains with the hops on their second axis."""
    cost, _ = pair_costs(model, gains[:, FIRST_HOP] ** -0.5, gains[:, SECOND_HOP] ** -0.5)
    return np.asarray(-np.log(cost))
