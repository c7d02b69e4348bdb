"""A network that makes a block's allocation from its gains, at any K and N, for any rate model and limits.

Within one relay it is optimal to pair the two hops' subchannels in order of gain. So all that is left to choose is each
subchannel's relay, on both hops, and the powers. Every (hop, relay, subchannel) is a token. Each layer guesses the
relays, and each token then attends to the one that it would be paired with under that guess. The first hop is settled
before the last layers, which fit the second hop to it. A second, smaller network then sets the pairs' powers.

Stored policies hold the modules' attribute names, and the order and scaling of the features. None of those may change.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from relay_env.agents.learned.networks.equivariant import HOP_AXIS, N_KNOWN_MODELS, RELAY_AXIS, SUBCHANNEL_AXIS
from relay_env.envs.spaces.decoding import read_bids
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import SOURCE_LIMIT, Limits
from relay_env.link.rates import best_snr, pair_costs, split_power
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers

_TOKEN_FEATURES = 7 + N_KNOWN_MODELS  # Those that `_describe_links` lists, and the rate model.
_GUESS_FEATURES, _INTEGRALS = 6, 4  # What `_Layer` works out from a guess, and how many sums it runs along a link.
_PAIR_FEATURES, _PAIR_WIDTH, _PAIR_LAYERS = 7 + N_KNOWN_MODELS, 32, 3
_SECOND_HOP_LAYERS = 2
_FLOOR = 1e-3  # Of the block's usual SNR, added before a logarithm: deep fades are all equally useless.
_LEAST_SNR, _MOST_SNR = 1e-20, 1e20  # Within float32.
_REGIME = (-5.0, 7.0)  # Beyond this range of the usual ln SNR, the best allocation stops changing.
_FIRST_SHARPNESS = 4.0  # An untrained network picks the relay with the best gain, about this firmly.


class Links(NamedTuple):
    """B blocks as the network sees them."""

    snr: Floats  # (B, 2, K, N): at an even share of the sender's limit, if each relay had N / K subchannels
    model: int
    per_node: bool
    share: Floats  # (B, K): each relay's limit over the relays' mean


def links_of(gains: Floats, limits: Limits, model: int) -> Links:
    """Scale `gains` (B, 2, K, N) by their limits."""
    count, _, n_relays, size = gains.shape
    source = relays = limits.power / 2
    if limits.per_node:
        source, relays = np.hsplit(limits.power * ([1] + [n_relays] * n_relays), [SOURCE_LIMIT + 1])
    relays = np.broadcast_to(relays, (count, n_relays))
    snr = np.stack((gains[:, FIRST_HOP] * source[..., None], gains[:, SECOND_HOP] * relays[..., None]), axis=1) / size
    share = relays / np.maximum(relays.mean(axis=1, keepdims=True), _LEAST_SNR)
    return Links(snr.clip(_LEAST_SNR, _MOST_SNR), model, limits.per_node, share)


class _Order(NamedTuple):
    """Each link's subchannels from the strongest down. All have the shape (B, 2, K, N)."""

    quality: Tensor  # ln SNR less the block's usual one, by subchannel
    by_rank: Tensor  # the subchannel of each rank
    rank: Tensor  # the rank of each subchannel
    step: Tensor  # by rank: the fall in quality to the next
    first_token: Tensor  # (B, 2, K, 1): the flat index of the other hop's first token


class Guess(NamedTuple):
    """The state of a decision between its stages."""

    tokens: Tensor
    logits: list[Tensor]  # (B, 2, K, N), after each layer so far: a softmax over K gives each subchannel's relay
    order: _Order
    regime: Tensor  # (B, 1, 1, 1): the block's usual ln SNR, scaled


class _Layer(nn.Module):
    """A residual layer. A token hears from its would-be partner, the relays on its subchannel, and whole links."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width + _INTEGRALS, bias=False)
        self.partner = nn.Linear(width, width, bias=False)
        self.relays = nn.Linear(width, width, bias=False)
        self.links = nn.Linear(4 * width, width)
        self.guess = nn.Linear(_GUESS_FEATURES + _INTEGRALS, width, bias=False)
        self.out = nn.Linear(width, width, bias=False)
        self.logit = nn.Linear(width, 1, bias=False)
        nn.init.zeros_(self.logit.weight)

    def forward(self, tokens: Tensor, chance: Tensor, order: _Order) -> tuple[Tensor, Tensor]:
        """Give the new tokens and the change in the logits. `chance` is that of each subchannel going to each relay."""
        size = chance.shape[-1]
        ranked = chance.gather(-1, order.by_rank)
        count = ranked.cumsum(dim=-1)
        place = (count - ranked).gather(-1, order.rank) + 0.5  # Where it would stand among its relay's subchannels.
        other_count = count.flip(HOP_AXIS)
        partner_rank = torch.searchsorted(other_count.detach(), place.detach()).clamp(max=size - 1)
        partner = (order.by_rank.flip(HOP_AXIS).gather(-1, partner_rank) + order.first_token).flatten()
        load, other_load = count[..., -1:], other_count[..., -1:]

        rows = tokens.flatten(0, SUBCHANNEL_AXIS)
        own, slopes = self.own(rows).split([rows.shape[1], _INTEGRALS], dim=1)
        # A subchannel's dual variable is an integral along its link's gains, from the weakest up.
        slopes = slopes.view(*chance.shape, -1).gather(SUBCHANNEL_AXIS, _for_each(order.by_rank, _INTEGRALS))
        above = (slopes * order.step[..., None]).cumsum(dim=SUBCHANNEL_AXIS)
        integrals = (above[..., -1:, :] - above).gather(SUBCHANNEL_AXIS, _for_each(order.rank, _INTEGRALS))
        surplus = (load - other_load).expand_as(chance)
        features = (
            2 * chance - 1,
            order.quality.flatten()[partner].view_as(chance),
            torch.tanh(surplus / 2),
            4 * surplus / size,
            torch.tanh(other_load - place),
            4 * place / size - 1,
        )
        guess = torch.cat((torch.stack(features, dim=-1), integrals), dim=-1).flatten(0, SUBCHANNEL_AXIS)
        mixed = torch.addmm(own, rows.index_select(0, partner), self.partner.weight.T)
        mixed = torch.addmm(mixed, guess, self.guess.weight.T).view_as(tokens)

        weighted = tokens * chance[..., None]
        link_sum = weighted.sum(dim=SUBCHANNEL_AXIS, keepdim=True)
        hop_mean = link_sum.sum(dim=RELAY_AXIS, keepdim=True) / size
        own_hop = torch.cat((link_sum / (load[..., None] + 1), hop_mean.expand_as(link_sum)), dim=-1)
        from_links = self.links(torch.cat((own_hop, own_hop.flip(HOP_AXIS)), dim=-1))
        from_relays = self.relays(weighted.sum(dim=RELAY_AXIS, keepdim=True))
        hidden = (mixed + from_relays + from_links).relu_().flatten(0, SUBCHANNEL_AXIS)
        rows = torch.addmm(rows, hidden, self.out.weight.T)
        return rows.view_as(tokens), self.logit(rows).view_as(chance)


class Allocator(nn.Module):
    """Its stages are methods, since training asks the oracle between them."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        self.width, self.depth = width, depth
        self.embed = nn.Linear(_TOKEN_FEATURES, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(depth))
        self.second_hop_layers = nn.ModuleList(_Layer(width) for _ in range(_SECOND_HOP_LAYERS))
        self.pair = nn.Linear(_PAIR_FEATURES, _PAIR_WIDTH)
        self.pair_own = nn.ModuleList(nn.Linear(_PAIR_WIDTH, _PAIR_WIDTH, bias=False) for _ in range(_PAIR_LAYERS))
        self.pair_others = nn.ModuleList(nn.Linear(3 * _PAIR_WIDTH, _PAIR_WIDTH) for _ in range(_PAIR_LAYERS))
        self.power = nn.Linear(_PAIR_WIDTH, 2)
        nn.init.zeros_(self.power.weight)

    def guess_relays(self, links: Links) -> Guess:
        """Run the layers that see both hops as open."""
        features, order, regime = _describe_links(links)
        tokens = self.embed(features).relu()
        logits = [_FIRST_SHARPNESS * order.quality]
        for layer in self.layers:
            tokens, change = layer(tokens, logits[-1].softmax(dim=RELAY_AXIS), order)
            logits.append(logits[-1] + change)
        return Guess(tokens, logits, order, regime)

    def fit_second_hop(self, guess: Guess, relay: Tensor) -> list[Tensor]:
        """Give the second hop's logits (B, K, N) after each further layer, for the first hop's `relay` (B, N)."""
        tokens, logits = guess.tokens, [guess.logits[-1][:, SECOND_HOP]]
        settled = nn.functional.one_hot(relay, tokens.shape[RELAY_AXIS]).transpose(1, 2).float()
        for layer in self.second_hop_layers:
            tokens, change = layer(tokens, torch.stack((settled, logits[-1].softmax(dim=1)), HOP_AXIS), guess.order)
            logits.append(logits[-1] + change[:, SECOND_HOP])
        return logits[1:]

    def set_powers(self, links: Links, pairing: Integers, relay: Integers) -> tuple[Tensor, Tensor]:
        """Give the source's and the relays' powers (B, N), in the unit of `links.snr`. They spend the limits."""
        _, _, n_relays, size = links.snr.shape
        a, b = paired_snr(links, pairing, relay)
        forwards = torch.from_numpy(relay[:, None] == np.arange(n_relays)[:, None]).float()  # (B, K, N)
        hidden = self.pair(_describe_pairs(links, a, b, relay, forwards.sum(dim=-1))).relu()
        for own, others in zip(self.pair_own, self.pair_others, strict=True):
            relay_sums = forwards @ hidden
            by_block = torch.cat((hidden.mean(dim=1), hidden.amax(dim=1)), dim=-1)[:, None].expand(-1, n_relays, -1)
            messages = others(torch.cat((relay_sums * (n_relays / size), by_block), dim=-1))
            hidden = hidden + torch.baddbmm(own(hidden), forwards.transpose(1, 2), messages).relu()
        raw_weight, tilt = self.power(hidden).double().unbind(dim=-1)
        weight = nn.functional.softplus(1 + raw_weight, beta=4) + _LEAST_SNR
        power = 2 * size * weight / weight.sum(dim=1, keepdim=True)
        source_part, _ = split_power(links.model, a, b, power.detach().numpy())
        source_share = torch.from_numpy(source_part) / power.detach()
        source, relays = power * source_share, power * (1 - source_share)
        if not links.per_node:
            return source, relays
        source, relays = source * (1 + tilt.tanh()) + _LEAST_SNR, relays + _LEAST_SNR
        relay_totals = (forwards.double() @ relays[..., None])[..., 0].gather(1, torch.from_numpy(relay))
        return size * source / source.sum(dim=1, keepdim=True), (size / n_relays) * relays / relay_totals

    @torch.inference_mode()
    def allocate(self, gains: Floats, limits: Limits, model: int) -> AllocationBatch:
        """Give the allocation for `gains` (B, 2, K, N). Only the proportions of each node's powers count."""
        links = links_of(gains, limits, model)
        guess = self.guess_relays(links)
        first_relay = guess.logits[-1][:, FIRST_HOP].argmax(dim=1)
        pairing, relay = pair_in_order(guess, first_relay, self.fit_second_hop(guess, first_relay)[-1].argmax(dim=1))
        source, relays = self.set_powers(links, pairing, relay)
        return AllocationBatch(pairing, relay, source.numpy(), relays.numpy())


def pair_in_order(guess: Guess, first_relay: Tensor, second_relay: Tensor) -> tuple[Integers, Integers]:
    """Pair each relay's subchannels in order of gain, through the environment's own rule for bids.

    Where a relay has more subchannels on the first hop than on the second, its weakest go last and take what is left.
    """
    order = guess.order
    count, _, n_relays, size = order.rank.shape
    member = nn.functional.one_hot(torch.stack((first_relay, second_relay), HOP_AXIS), n_relays).transpose(2, 3)
    place = member.gather(-1, order.by_rank).cumsum(dim=-1).gather(-1, order.rank)
    matched = member * (place <= member.sum(dim=-1, keepdim=True).flip(HOP_AXIS))
    bids = (matched - (order.rank + 0.5) / size).float()
    bids[:, FIRST_HOP][member[:, FIRST_HOP] == 0] = -1.0
    pairing, relay = np.zeros((2, count, size), np.int64)
    read_bids(bids.contiguous().numpy(), n_relays, pairing, relay)
    return pairing, relay


def paired_snr(links: Links, pairing: Integers, relay: Integers) -> tuple[Floats, Floats]:
    """Give each pair's two entries of `links.snr`, (B, N)."""
    blocks = np.arange(len(relay))[:, None]
    return links.snr[blocks, FIRST_HOP, relay, np.arange(relay.shape[1])], links.snr[blocks, SECOND_HOP, relay, pairing]


def _for_each(index: Tensor, width: int) -> Tensor:
    return index[..., None].expand(*index.shape, width)


def _with_model(features: list[Tensor], like: Tensor, model: int) -> Tensor:
    one_hot = (like.new_tensor(float(model == code)) for code in range(N_KNOWN_MODELS))
    return torch.stack([feature.expand_as(like) for feature in (*features, *one_hot)], dim=-1)


def _describe_links(links: Links) -> tuple[Tensor, _Order, Tensor]:
    snr = torch.from_numpy(links.snr).float()
    _, _, n_relays, size = snr.shape
    hop_means = snr.amax(dim=RELAY_AXIS, keepdim=True).mean(dim=SUBCHANNEL_AXIS, keepdim=True)
    usual = hop_means.log().mean(dim=HOP_AXIS, keepdim=True)
    quality = torch.log(snr + _FLOOR * hop_means) - usual
    ranked, by_rank = quality.sort(dim=-1, descending=True, stable=True)
    rank = by_rank.argsort(dim=-1)
    step = ranked - torch.cat((ranked[..., 1:], ranked[..., -1:]), dim=-1)
    first_token = torch.arange(0, snr.numel(), size).view(*snr.shape[:-1], 1).flip(HOP_AXIS)
    regime = usual.clamp(*_REGIME) / 3
    features = [
        quality,
        quality - quality.amax(dim=RELAY_AXIS, keepdim=True),
        ranked[..., :1].flip(HOP_AXIS),
        regime,
        snr.new_tensor([-1.0, 1.0]).view(2, 1, 1) * links.per_node,  # Under one limit the two hops are alike.
        torch.from_numpy(links.share).float().sqrt()[:, None, :, None] - 1,
        snr.new_tensor(2 / n_relays - 1),
    ]
    return _with_model(features, quality, links.model), _Order(quality, by_rank, rank, step, first_token), regime


def _describe_pairs(links: Links, a: Floats, b: Floats, relay: Integers, load: Tensor) -> Tensor:
    _, _, n_relays, size = links.snr.shape
    c, q = pair_costs(links.model, a**-0.5, b**-0.5)
    strength = torch.from_numpy(-np.log(c)).float()
    best = strength.amax(dim=1, keepdim=True)
    even_snr = torch.from_numpy(best_snr(c, q, 2.0)).float()
    features = [
        (strength - best).clamp(min=-4) + 1,
        torch.exp(strength - best),
        best.clamp(*_REGIME) / 3,
        torch.tanh(torch.from_numpy(np.log(a / b)).float() / 4),
        even_snr / (1 + even_snr),
        torch.log(load.gather(1, torch.from_numpy(relay)) * (n_relays / size)) * links.per_node,
        strength.new_tensor(np.log(size / 16)),
    ]
    return _with_model(features, strength, links.model)
