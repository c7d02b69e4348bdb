"""A permutation-equivariant policy network: relabelling the subchannels or the relays only relabels its choice.

Every (hop, relay, subchannel) is a token. All tokens share their weights and exchange messages through means, so one
set of weights runs at any K and N. The network first bids. It then looks at the pairs that its own bids make, and sets
their power. Its outputs pass through tanh to become actions.

Stored policies and users' .zip files hold the modules' attribute names, and the order and scaling of the features.
None of those may change.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from relay_env.envs.spaces.decoding import read_bids
from relay_env.envs.spaces.layout import ActionParts, Layout, ObservationParts
from relay_env.link.limits import SOURCE_LIMIT

HOP_AXIS, RELAY_AXIS, SUBCHANNEL_AXIS = 1, 2, 3  # Of tokens, (B, 2, K, N, width).

N_KNOWN_MODELS = 3  # The rate models that stored networks have an input for. A later one leaves all of those at zero.
_SMALL_WIDTH = 32  # Of the forecaster, the spending head and the pairs' layers, which `width` does not scale.
_PAIR_LAYERS = 2
_LINK_FEATURES = 9  # Those that `_link_features` lists.
_FORECAST_FEATURES = 3  # What the forecaster tells a token, beside the forecast itself.
_ENERGY_FEATURES = 2  # The pace of spending, and the time left.
_HARVEST_FEATURES = 2  # Beside those two, which are then the level and the time left: see `_harvest_features`.
_EDGE_FEATURES = 4  # Learned features that each token hands to the pair that it becomes an end of.

# These bring each feature to a spread of about one, where the first weights expect it.
_PER_DECADE = 3  # A difference in log SNR between links is about a third of a decade.
_USUAL_LOG_SNR, _LOWEST_LOG_SNR, _HIGHEST_LOG_SNR = 1, -2, 3  # Beyond this range the best policy stops changing.
_SHARP_LEAD = 10  # Makes a soft sign of the lead over the other relays.
_PACE_SCALE, _MOST_PACE = 2, 2
_LEVEL_SCALE, _LAST_SHARE = 3, 0.1  # The end of an episode matters in about its last tenth.
_SPENDING_SCALE = 3
_QUIET_HEAD = 0.1  # The output layers start small, so the first policy bids its gains and spreads power evenly.

_LN10 = 2.302585
_LARGEST_LOG_SNR = 12  # Keeps the sums of SNRs finite in float32.
_FLOOR_SHARE = 0.02  # Of the mean SNR, added before a logarithm: deep fades are all equally useless.
_LEAST_SNR, _LEAST_RATIO, _LEAST_SHARE = 1e-9, 1e-6, 1e-4  # Guards against the logarithm or the root of zero.


@dataclass(frozen=True)
class Architecture:
    """What a set of weights depends on. It does not depend on K, N or the number of limits."""

    history: int
    stores_energy: bool
    width: int
    depth: int
    harvests: bool = False


class Trunk(nn.Module):
    """Turns observations into tokens (B, 2, K, N, width), optionally with `n_extra` more features for each token."""

    def __init__(self, architecture: Architecture, n_extra: int = 0) -> None:
        super().__init__()
        history = architecture.history
        self.architecture = architecture
        self.forecast = _mlp(2 * history, _SMALL_WIDTH, _SMALL_WIDTH, 1 + _FORECAST_FEATURES) if history > 1 else None
        n_features = _LINK_FEATURES + _FORECAST_FEATURES * (history > 1) + _ENERGY_FEATURES * architecture.stores_energy
        n_features += _HARVEST_FEATURES * architecture.harvests
        self.embed = nn.Linear(n_features + n_extra, architecture.width)
        self.layers = nn.ModuleList(_MessagePassing(architecture.width) for _ in range(architecture.depth))

    def forward(self, observations: Tensor, layout: Layout, extra: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the tokens, and each link's quality (B, 2, K, N): its log SNR, or a learned forecast of it."""
        check_not_normalised(observations)
        parts = layout.split_observations(observations)
        quality, forecast_features = self._quality(parts.csi)
        energy_features = []
        if self.architecture.stores_energy:
            describe = _harvest_features if self.architecture.harvests else _energy_features
            energy_features = describe(parts, layout.n_relays)
        rank, peer = _ranks_and_peers(quality)
        features = [*_link_features(quality, rank, peer), *forecast_features, *energy_features]
        tokens = torch.stack([feature.expand_as(quality) for feature in features], dim=-1)
        if extra is not None:
            tokens = torch.cat((tokens, extra), dim=-1)
        tokens = self.embed(tokens).relu()
        for layer in self.layers:
            tokens = layer(tokens, peer)
        return tokens, quality

    def _quality(self, csi: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Give each link's quality from the CSI (B, history, 2, K, N), and any features from the forecaster."""
        snr = torch.expm1(csi.clamp(max=_LARGEST_LOG_SNR) * _LN10)
        floor = _FLOOR_SHARE * snr.mean(dim=(1, 2, 3, 4), keepdim=True) + _LEAST_SNR
        newest = torch.log10(snr + floor)[:, 0]
        if self.forecast is None:
            return newest, []
        link_mean = snr.mean(dim=(1, 4), keepdim=True) + floor
        power = (snr / link_mean).movedim(1, -1)
        amplitude = power.add(_LEAST_RATIO).sqrt()
        correction, *features = self.forecast(torch.cat((amplitude - 1, 0.5 * power - 0.5), dim=-1)).unbind(-1)
        return 0.5 * (newest + torch.log10(link_mean.squeeze(1))) + correction, features


def check_not_normalised(observations: Tensor) -> None:
    """Refuse observations that a wrapper has shifted."""
    if not observations.is_meta and observations.min() < 0:
        raise ValueError(
            "This policy reads observations as log SNRs, which are never negative, and these have been normalised. "
            "Under VecNormalize set norm_obs=False: the policy scales its own features."
        )


def _block_quality(quality: Tensor) -> Tensor:
    """Give the mean over the block of each subchannel's best quality, (B, 1, 1, 1)."""
    return quality.amax(dim=RELAY_AXIS, keepdim=True).mean(dim=(HOP_AXIS, SUBCHANNEL_AXIS), keepdim=True)


def _snr_regime(block_quality: Tensor) -> Tensor:
    return block_quality.clamp(_LOWEST_LOG_SNR, _HIGHEST_LOG_SNR) - _USUAL_LOG_SNR


def _ranks_and_peers(quality: Tensor) -> tuple[Tensor, Tensor]:
    """Give each token's rank within its link, and the flat index of its peer: the other hop's token of that rank.

    With one relay, pairing peers is optimal.
    """
    order = quality.argsort(dim=-1, stable=True)
    rank = order.argsort(dim=-1)
    link_start = torch.arange(0, quality.numel(), quality.shape[-1], device=quality.device)
    link_start = link_start.reshape(*quality.shape[:-1], 1)
    return rank, (order + link_start).flip(HOP_AXIS).gather(-1, rank).flatten()


def _link_features(quality: Tensor, rank: Tensor, peer: Tensor) -> list[Tensor]:
    """Give the features that every token has. Each broadcasts to (B, 2, K, N)."""
    _, _, n_relays, size = quality.shape
    best = quality.amax(dim=RELAY_AXIS, keepdim=True)
    block_quality = _block_quality(quality)
    subchannel_rank = best.argsort(dim=-1, stable=True).argsort(dim=-1)
    runner_up = quality.topk(min(2, n_relays), dim=RELAY_AXIS).values[:, :, -1:]
    lead = torch.where(quality >= best, quality - runner_up, quality - best)  # Over the best other relay.
    hop_sign = quality.new_tensor([-1.0, 1.0]).reshape(2, 1, 1)
    return [
        _PER_DECADE * (quality - block_quality),
        _PER_DECADE * (quality.flatten()[peer].reshape(quality.shape) - block_quality),
        _snr_regime(block_quality),
        (2 * rank + 1).to(quality.dtype) / size - 1,
        (2 * subchannel_rank + 1).to(quality.dtype) / size - 1,
        _PER_DECADE * lead,
        torch.tanh(_SHARP_LEAD * lead),
        hop_sign,
        quality.new_tensor(2 / n_relays - 1),
    ]


def _energy_features(parts: ObservationParts[Tensor], n_relays: int) -> list[Tensor]:
    """Give the pace of each token's battery, which is 0 where it has kept level with the time, and the time left."""
    pace = torch.log((parts.energy_left + _LEAST_SHARE) / (parts.time_left + _LEAST_SHARE))
    return [_PACE_SCALE * by_link(pace.clamp(-_MOST_PACE, _MOST_PACE), n_relays), parts.time_left[..., None, None]]


def _harvest_features(parts: ObservationParts[Tensor], n_relays: int) -> list[Tensor]:
    """Give both hops of a relay its battery's level, the root of that, and its arrival, and all the end's nearness."""
    level, arrival = (part[:, None, :, None] for part in (parts.energy_left, parts.arrival))
    nearness = torch.exp(-parts.time_left / _LAST_SHARE)[..., None, None]
    return [_LEVEL_SCALE * (level - 0.5), _LEVEL_SCALE * (level.sqrt() - 0.5), _LEVEL_SCALE * arrival, nearness]


def by_link(by_limit: Tensor, n_relays: int) -> Tensor:
    """Give each link, (B, 2, K, 1), the entry of `by_limit` (B, L) for the limit that its sender draws on."""
    source = by_limit[:, SOURCE_LIMIT, None].expand(-1, n_relays)
    relays = by_limit[:, -n_relays:].expand(-1, n_relays)  # A shared limit is the last as well as the first.
    return torch.stack((source, relays), dim=HOP_AXIS)[..., None]


class _MessagePassing(nn.Module):
    """A residual layer. A token gets messages from its peer, the relays on its subchannel, and whole links."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width, bias=False)
        self.peer = nn.Linear(width, width, bias=False)
        self.relays = nn.Linear(width, width, bias=False)
        self.hops = nn.Linear(4 * width, width)
        self.out = nn.Linear(width, width, bias=False)

    def forward(self, tokens: Tensor, peer: Tensor) -> Tensor:
        rows = tokens.flatten(0, SUBCHANNEL_AXIS)
        mixed = torch.addmm(self.own(rows), rows.index_select(0, peer), self.peer.weight.T).view_as(tokens)
        link_mean = tokens.mean(dim=SUBCHANNEL_AXIS, keepdim=True)
        hop_mean = link_mean.mean(dim=RELAY_AXIS, keepdim=True).expand_as(link_mean)
        own_hop = torch.cat((link_mean, hop_mean), dim=-1)
        from_relays = self.relays(tokens.mean(dim=RELAY_AXIS, keepdim=True))
        from_links = self.hops(torch.cat((own_hop, own_hop.flip(HOP_AXIS)), dim=-1))
        hidden = (mixed + from_relays + from_links).relu_().flatten(0, SUBCHANNEL_AXIS)
        return torch.addmm(rows, hidden, self.out.weight.T).view_as(tokens)


class Proposal(NamedTuple):
    """The first half of a decision, before tanh."""

    bids: Tensor  # (B, 2, K, N)
    spending: Tensor  # (B, batteries)
    edge_features: Tensor  # (B, 2, K, N, features): what each token hands to its pair


class EquivariantNetwork(nn.Module):
    """The actor. Its methods take the `Layout` to run at, which must have every control."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.trunk = Trunk(architecture)
        self.bid = nn.Linear(architecture.width, 1 + _EDGE_FEATURES)
        self.spend = _mlp(3 * architecture.width, _SMALL_WIDTH, 2) if architecture.stores_energy else None
        per_end = _EDGE_FEATURES + 2 + architecture.stores_energy  # With the quality, the SNR regime and the spending.
        self.pair = nn.Linear(2 * per_end + 1, _SMALL_WIDTH)
        self.own = nn.ModuleList(nn.Linear(_SMALL_WIDTH, _SMALL_WIDTH, bias=False) for _ in range(_PAIR_LAYERS))
        self.others = nn.ModuleList(nn.Linear(2 * _SMALL_WIDTH, _SMALL_WIDTH) for _ in range(_PAIR_LAYERS))
        self.power = nn.Linear(_SMALL_WIDTH, 2)
        with torch.no_grad():
            for head in (self.bid, self.power):
                head.weight.mul_(_QUIET_HEAD)
                head.bias.zero_()

    def propose(self, observations: Tensor, layout: Layout) -> Proposal:
        """Bid for the subchannels, and say how much to spend."""
        tokens, quality = self.trunk(observations, layout)
        block_quality = _block_quality(quality)
        relative_quality = quality - block_quality
        bid_correction, learned_features = self.bid(tokens).split([1, _EDGE_FEATURES], dim=-1)
        features = [_PER_DECADE * relative_quality, _snr_regime(block_quality)]
        spending = observations[:, :0]
        if self.spend is not None:
            spending = _spending(self.spend, tokens)
            if self.architecture.harvests:  # The relays have the batteries, or one between them.
                spending = spending[:, 1:] if layout.n_batteries > 1 else spending[:, 1:].mean(dim=1, keepdim=True)
                features.append(_SPENDING_SCALE * spending.detach()[:, None, :, None])
            else:
                spending = spending[:, : layout.n_batteries]
                features.append(_SPENDING_SCALE * spending.detach()[:, SOURCE_LIMIT, None, None, None])
        edge_features = torch.cat(
            (learned_features, *(each.expand_as(quality)[..., None] for each in features)), dim=-1
        )
        return Proposal(relative_quality + bid_correction.squeeze(-1), spending, edge_features)

    def set_powers(self, edge_features: Tensor, bids: Tensor) -> Tensor:
        """Give the weights and splits (B, 2, N) of the pairs that are made by `bids` (B, 2, K, N), taken after tanh."""
        count, _, n_relays, size = bids.shape
        pairing, relay = _pairs_made_by(bids)
        blocks, relays, subchannels = (torch.arange(length, device=bids.device) for length in (count, n_relays, size))
        first_link = (blocks[:, None] * 2 * n_relays + relay) * size  # As flat indices of tokens.
        second_link = first_link + n_relays * size
        ends = torch.stack((first_link + subchannels, second_link + pairing), dim=-1)
        pairs = edge_features.flatten(0, SUBCHANNEL_AXIS).index_select(0, ends.flatten()).reshape(count, size, -1)

        forwards = (relay[:, None] == relays[:, None]).float()  # (B, K, N): relay k forwards pair n
        load = forwards.sum(dim=-1, keepdim=True)
        crowding = torch.log(load.squeeze(-1).gather(1, relay) * (n_relays / size))[..., None]
        hidden = self.pair(torch.cat((pairs, crowding), dim=-1)).relu_()
        for own, others in zip(self.own, self.others, strict=True):
            relay_sums = forwards @ hidden
            block_mean = (relay_sums.sum(dim=1, keepdim=True) / size).expand_as(relay_sums)
            messages = others(torch.cat((relay_sums / load.clamp(min=1), block_mean), dim=-1))
            hidden = hidden + torch.baddbmm(own(hidden), forwards.transpose(1, 2), messages).relu_()
        return torch.transpose(self.power(hidden), 1, 2)

    def forward(self, observations: Tensor, layout: Layout) -> ActionParts[Tensor]:
        """Give the parts of the actions, with no noise and before tanh."""
        bids, spending, edge_features = self.propose(observations, layout)
        return ActionParts(bids, self.set_powers(edge_features, bids.tanh()), spending)


def _spending(head: nn.Module, tokens: Tensor) -> Tensor:
    """Give a spending entry for the source, or for the shared limit, and then one for each relay: (B, K + 1)."""
    each_relay = tokens.mean(dim=SUBCHANNEL_AXIS).transpose(HOP_AXIS, RELAY_AXIS).flatten(2)  # (B, K, 2·width)
    best_links = tokens.amax(dim=RELAY_AXIS).mean(dim=(1, 2))
    source, _ = head(torch.cat((each_relay.mean(dim=1), best_links), dim=-1)).unbind(-1)
    beside_each = best_links[:, None].expand(-1, each_relay.shape[1], -1)
    _, relays = head(torch.cat((each_relay, beside_each), dim=-1)).unbind(-1)
    return torch.cat((source[:, None], relays), dim=1)


def _pairs_made_by(bids: Tensor) -> tuple[Tensor, Tensor]:
    """Give the pairing and the relays, each (B, N), by the environment's own rule, which runs on the CPU."""
    count, _, n_relays, size = bids.shape
    pairing, relay = np.zeros((2, count, size), np.int64)
    if not bids.is_meta:  # That device has shapes, and no values.
        read_bids(bids.detach().cpu().contiguous().numpy(), n_relays, pairing, relay)
    return torch.from_numpy(pairing).to(bids.device), torch.from_numpy(relay).to(bids.device)


def _mlp(*widths: int) -> nn.Sequential:
    layers = [part for shape in pairwise(widths) for part in (nn.Linear(*shape), nn.ReLU())]
    return nn.Sequential(*layers[:-1])
