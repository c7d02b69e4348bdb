"""A policy network that is symmetric in subchannels and in relays, so one set of weights runs at any K and N.

Every (hop, relay, subchannel) is a token, and all tokens share their weights. The network first bids. It then looks
at the pairs that its own bids make, and sets their power. Its outputs pass through tanh to become actions.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from relay_env.envs.decoding import read_bids

_PAIR_WIDTH = 32
_HANDED_ON = 4  # Features that each token hands to its pair.


@dataclass(frozen=True)
class Architecture:
    """What a set of weights depends on."""

    history: int
    energy_budget: bool
    width: int
    depth: int


class Size(NamedTuple):
    """What a set of weights does not depend on."""

    n_relays: int
    n_subchannels: int
    n_limits: int


class Trunk(nn.Module):
    """Turns observations into tokens (B, 2, K, N, width), optionally with `extra` features for each token."""

    def __init__(self, architecture: Architecture, extra: int = 0) -> None:
        super().__init__()
        self.architecture, width, history = architecture, architecture.width, architecture.history
        self.forecast = _mlp(2 * history, 32, 32, 4) if history > 1 else None
        self.embed = nn.Linear(9 + 3 * (history > 1) + 2 * architecture.energy_budget + extra, width)
        self.layers = nn.ModuleList(_Exchange(width) for _ in range(architecture.depth))

    def forward(self, observations: Tensor, size: Size, extra: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the tokens, and each link's quality (B, 2, K, N): its log SNR, or a learned forecast of it."""
        shape = (len(observations), self.architecture.history, 2, size.n_relays, size.n_subchannels)
        levels, rest = observations.split_with_sizes([n := torch.Size(shape[1:]).numel(), observations.shape[1] - n], 1)
        snr = torch.expm1(levels.reshape(shape).clamp(max=12) * 2.302585)
        floor = 0.02 * snr.mean(dim=(1, 2, 3, 4), keepdim=True) + 1e-9
        quality, more = torch.log10(snr + floor)[:, 0], []
        if self.forecast is not None:
            mean = snr.mean(dim=(1, 4), keepdim=True) + floor
            relative = (snr / mean).permute(0, 2, 3, 4, 1)
            guess = self.forecast(torch.cat((relative.add(1e-6).sqrt() - 1, 0.5 * relative - 0.5), dim=-1))
            quality = 0.5 * (quality + torch.log10(mean[:, 0])) + guess[..., 0]
            more = list(guess[..., 1:].unbind(-1))
        if self.architecture.energy_budget:
            pace = torch.log((rest[:, :-1] + 1e-4) / (rest[:, -1:] + 1e-4)).clamp(-2, 2)
            source, relays = pace[:, :1].expand(-1, size.n_relays), pace[:, -size.n_relays :].expand(-1, size.n_relays)
            more += [2 * torch.stack((source, relays), dim=1)[..., None], rest[:, -1, None, None, None]]

        best = quality.amax(dim=2, keepdim=True)
        level = best.mean(dim=(1, 3), keepdim=True)
        order = quality.argsort(dim=-1, stable=True)
        rank = order.argsort(dim=-1)
        starts = torch.arange(0, quality.numel(), size.n_subchannels).reshape(*quality.shape[:-1], 1)
        peer = (order + starts).flip(1).gather(-1, rank).flatten()  # The other hop's token at the same rank.
        runner_up = quality.topk(min(2, size.n_relays), dim=2).values[:, :, -1:]
        lead = torch.where(quality >= best, quality - runner_up, quality - best)
        features = [
            3 * (quality - level),
            3 * (quality.flatten()[peer].reshape(quality.shape) - level),
            level.clamp(-2, 3) - 1,
            (2 * rank + 1) / size.n_subchannels - 1,
            (2 * best.argsort(dim=-1, stable=True).argsort(dim=-1) + 1) / size.n_subchannels - 1,
            3 * lead,
            torch.tanh(10 * lead),
            torch.tensor([-1.0, 1.0]).reshape(2, 1, 1),
            torch.tensor(2 / size.n_relays - 1),
            *more,
        ]
        tokens = torch.stack([feature.expand_as(quality) for feature in features], dim=-1)
        tokens = self.embed(tokens if extra is None else torch.cat((tokens, extra), dim=-1)).relu()
        for layer in self.layers:
            tokens = layer(tokens, peer)
        return tokens, quality


class _Exchange(nn.Module):
    """Each token hears from the relays on its subchannel, from its peer, and from its relay's two hops."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own, self.peer = nn.Linear(width, width, bias=False), nn.Linear(width, width, bias=False)
        self.relays, self.hops = nn.Linear(width, width, bias=False), nn.Linear(4 * width, width)
        self.out = nn.Linear(width, width, bias=False)

    def forward(self, tokens: Tensor, peer: Tensor) -> Tensor:
        rows = tokens.flatten(0, 3)
        mixed = torch.addmm(self.own(rows), rows.index_select(0, peer), self.peer.weight.T).view_as(tokens)
        link = tokens.mean(dim=3, keepdim=True)
        pooled = torch.cat((link, link.mean(dim=2, keepdim=True).expand_as(link)), dim=-1)
        mixed = (
            mixed + self.relays(tokens.mean(dim=2, keepdim=True)) + self.hops(torch.cat((pooled, pooled.flip(1)), -1))
        )
        return torch.addmm(rows, mixed.relu_().flatten(0, 3), self.out.weight.T).view_as(tokens)


class Proposal(NamedTuple):
    """The first half of a decision."""

    bids: Tensor  # (B, 2, K, N)
    spending: Tensor  # (B, limits), or (B, 0) without an energy budget
    ends: Tensor  # (B, 2, K, N, features): what each token hands to its pair


class SymmetricNetwork(nn.Module):
    """The actor."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture, self.trunk = architecture, Trunk(architecture)
        self.bid = nn.Linear(architecture.width, 1 + _HANDED_ON)
        self.spend = _mlp(3 * architecture.width, 32, 2) if architecture.energy_budget else None
        self.pair = nn.Linear(2 * (_HANDED_ON + 2 + architecture.energy_budget) + 1, _PAIR_WIDTH)
        self.own = nn.ModuleList(nn.Linear(_PAIR_WIDTH, _PAIR_WIDTH, bias=False) for _ in range(2))
        self.others = nn.ModuleList(nn.Linear(2 * _PAIR_WIDTH, _PAIR_WIDTH) for _ in range(2))
        self.power = nn.Linear(_PAIR_WIDTH, 2)
        with torch.no_grad():
            for head in (self.bid, self.power):
                head.weight.mul_(0.1)
                head.bias.zero_()

    def propose(self, observations: Tensor, size: Size) -> Proposal:
        """Bid for the subchannels, and say how much to spend."""
        tokens, quality = self.trunk(observations, size)
        level = quality.amax(dim=2, keepdim=True).mean(dim=(1, 3), keepdim=True)
        out = self.bid(tokens)
        ends = [out[..., 1:], 3 * (quality - level)[..., None], (level.clamp(-2, 3) - 1).expand_as(quality)[..., None]]
        spending = observations[:, :0]
        if self.spend is not None:
            relay = tokens.mean(dim=3).transpose(1, 2).flatten(2)
            shared = torch.cat((relay.mean(dim=1), tokens.amax(dim=2).mean(dim=(1, 2))), dim=-1)
            own = torch.cat((relay, shared[:, None, relay.shape[-1] :].expand(-1, size.n_relays, -1)), dim=-1)
            spending = torch.cat((self.spend(shared)[:, :1], self.spend(own)[..., 1]), dim=1)[:, : size.n_limits]
            ends.append(3 * spending.detach()[:, :1, None, None, None].expand(*quality.shape, 1))
        return Proposal(quality - level + out[..., 0], spending, torch.cat(ends, dim=-1))

    def set_powers(self, ends: Tensor, bids: Tensor) -> Tensor:
        """Give the weights and splits (S·B, 2, N) of the pairs made by `bids` (S·B, 2, K, N), taken after tanh."""
        count, _, n_relays, n = bids.shape
        pairing, relay = torch.from_numpy(
            read_bids(bids.detach().flatten(1).numpy(), n_relays, n, n_relays * n)
        ).unbind(1)
        start = (torch.arange(count)[:, None] % len(ends) * 2 * n_relays + relay) * n
        index = torch.stack((start + torch.arange(n), start + n_relays * n + pairing), dim=-1)
        member = (relay[:, None] == torch.arange(n_relays)[:, None]).float()  # (S·B, K, N)
        load = member.sum(dim=-1, keepdim=True)
        crowding = torch.log(load[..., 0].gather(1, relay) * (n_relays / n))[..., None]
        pairs = ends.flatten(0, 3).index_select(0, index.flatten()).reshape(count, n, -1)
        hidden = self.pair(torch.cat((pairs, crowding), dim=-1)).relu_()
        for own, others in zip(self.own, self.others, strict=True):
            sums = member @ hidden
            everyone = (sums.sum(dim=1, keepdim=True) / n).expand_as(sums)
            heard = others(torch.cat((sums / load.clamp(min=1), everyone), dim=-1))
            hidden = hidden + torch.baddbmm(own(hidden), member.transpose(1, 2), heard).relu_()
        return torch.transpose(self.power(hidden), 1, 2)

    def forward(self, observations: Tensor, size: Size) -> Tensor:
        """Give the actions, with no noise."""
        bids, spending, ends = self.propose(observations, size)
        return join(bids, self.set_powers(ends, bids.tanh()), spending).tanh()


def join(bids: Tensor, powers: Tensor, spending: Tensor) -> Tensor:
    """Lay the parts out as flat actions."""
    return torch.cat((torch.cat((bids, powers[:, :, None]), dim=2).flatten(1), spending), dim=1)


def separate(actions: Tensor, size: Size) -> tuple[Tensor, Tensor, Tensor]:
    """Undo `join`."""
    end = 2 * (size.n_relays + 1) * size.n_subchannels
    table = actions[:, :end].reshape(-1, 2, size.n_relays + 1, size.n_subchannels)
    return table[:, :, :-1], table[:, :, -1], actions[:, end:]


def _mlp(*widths: int) -> nn.Sequential:
    layers = [part for shape in pairwise(widths) for part in (nn.Linear(*shape), nn.ReLU())]
    return nn.Sequential(*layers[:-1])
