"""The equivariant network as a stochastic policy, and a permutation-invariant critic. PPO and SAC share both."""

import dataclasses
import itertools
import math
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from relay_env.agents.learned.networks import equivariant
from relay_env.channels.feedback import MAX_HISTORY
from relay_env.envs.controls.base import ALL
from relay_env.envs.spaces.layout import SPLIT, WEIGHT, ActionParts, Layout
from relay_env.envs.spaces.observations import conditions_in
from relay_env.link.links import Links
from relay_env.objectives import Objective
from relay_env.support.checks import check_integer

FIRST_STD = ActionParts(bids=0.15, powers=0.1, spending=0.1)  # Before tanh. More noise scrambles the order of bids.
_EDGE = 1 - 1e-6  # Keeps atanh finite.
_VALUE_WIDTH, _ACTION_VALUE_WIDTH = 16, 32  # A state's value is nearly its mean SNR. An action's is harder to learn.
_ACTION_FEATURES = 5  # Those that `Critic._action_features` lists.
_HEAD_WIDTH = 32


def fit_to_spaces(
    observation_space: spaces.Space[Any],
    action_space: spaces.Space[Any],
    n_relays: int,
    n_subchannels: int,
    width: int,
    depth: int,
) -> tuple[equivariant.Architecture, Layout]:
    """Give the network and the layout for the spaces that Stable-Baselines3 hands to a policy."""
    for name, value in (("n_relays", n_relays), ("n_subchannels", n_subchannels), ("width", width)):
        check_integer(name, value, 1)
    check_integer("depth", depth, 0)
    known = conditions_in(observation_space)
    if known and (known["n_relays"], known["n_subchannels"]) != (n_relays, n_subchannels):
        raise ValueError(
            f"The environment has n_relays={known['n_relays']} and n_subchannels={known['n_subchannels']}, and the "
            f"policy has {n_relays} and {n_subchannels}. Give the environment's sizes in policy_kwargs."
        )
    if known and (known.get("mcs") is not None or known.get("objective", Objective.name) != Objective.name):
        raise ValueError(
            "This policy is for the sum of Shannon rates. Under mcs or another objective, use 'MlpPolicy'."
        )
    layout = find_layout(spaces.flatdim(observation_space), spaces.flatdim(action_space), n_relays, n_subchannels)
    if layout is None or not isinstance(action_space, spaces.Box):
        raise ValueError(
            f"The spaces do not fit n_relays={n_relays}, n_subchannels={n_subchannels} and controls='all'. "
            "Give the environment's n_relays and n_subchannels in policy_kwargs."
        )
    return equivariant.Architecture(layout.history, layout.stores_energy, width, depth, layout.harvests), layout


def find_layout(observation_size: int, action_size: int, n_relays: int, n_subchannels: int) -> Layout | None:
    """Find the layout with `controls="all"` that has these sizes, if there is one.

    Stable-Baselines3 tells a policy its spaces and nothing else. Per-node limits leave no mark on the sizes unless
    energy is stored.
    """
    links = Links(n_relays, n_subchannels)
    supplies = ((0, False), (1, False), (n_relays + 1, False), (1, True), (n_relays, True))
    for history, (n_batteries, harvests) in itertools.product(range(1, MAX_HISTORY + 1), supplies):
        layout = Layout(links=links, controls=ALL, history=history, n_batteries=n_batteries, harvests=harvests)
        if (layout.observation_size, layout.action_size) == (observation_size, action_size):
            return layout
    return None


class GaussianActor(nn.Module):
    """Adds Gaussian noise before tanh. The bids are drawn first, and the powers given the pairs that they make."""

    def __init__(self, architecture: equivariant.Architecture, layout: Layout) -> None:
        super().__init__()
        self.network = equivariant.EquivariantNetwork(architecture)
        self.layout = layout
        self.log_std = nn.Parameter(torch.tensor(FIRST_STD).log())  # One for each part, which keeps the symmetry.

    def sample(self, observations: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor]:
        """Give actions, and their log probabilities."""
        bids, spending, edge_features = self.network.propose(observations, self.layout)
        std = ActionParts(*(self.log_std.exp() * (not deterministic)))
        noisy_bids = bids + std.bids * torch.randn_like(bids)
        powers = self.network.set_powers(edge_features, noisy_bids.tanh())
        noisy_powers = powers + std.powers * torch.randn_like(powers)
        noisy_spending = spending + std.spending * torch.randn_like(spending)
        actions = self.join(ActionParts(noisy_bids, noisy_powers, noisy_spending)).tanh()
        return actions, self._log_prob_around(ActionParts(bids, powers, spending), actions)

    def log_prob(self, observations: Tensor, actions: Tensor) -> Tensor:
        """Give the log probabilities of actions that were drawn earlier."""
        bids, spending, edge_features = self.network.propose(observations, self.layout)
        powers = self.network.set_powers(edge_features, self.layout.split_actions(actions).bids)
        return self._log_prob_around(ActionParts(bids, powers, spending), actions)

    def log_std_like(self, parts: ActionParts[Tensor]) -> Tensor:
        """Give the log standard deviation of each entry of the actions that have these parts."""
        return self.join(ActionParts(*(each.expand_as(part) for each, part in zip(self.log_std, parts, strict=True))))

    def join(self, parts: ActionParts[Tensor]) -> Tensor:
        """Lay parts out as flat actions."""
        return self.layout.join_actions(parts, torch.cat)

    def _log_prob_around(self, means: ActionParts[Tensor], actions: Tensor) -> Tensor:
        inside = actions.clamp(-_EDGE, _EDGE)
        log_std = self.log_std_like(means)
        standardised = (inside.atanh() - self.join(means)) / log_std.exp()
        gaussian = -0.5 * standardised**2 - log_std - 0.5 * math.log(2 * math.pi)
        return (gaussian - torch.log1p(-(inside**2))).sum(dim=1)  # The second term is tanh's Jacobian.


class Critic(nn.Module):
    """The value of an observation, or with `of_actions` that of an action in it. Relabelling does not change it."""

    def __init__(self, architecture: equivariant.Architecture, layout: Layout, of_actions: bool = False) -> None:
        super().__init__()
        width = _ACTION_VALUE_WIDTH if of_actions else _VALUE_WIDTH
        self.layout = layout
        self.trunk = equivariant.Trunk(
            dataclasses.replace(architecture, width=width, depth=1), _ACTION_FEATURES * of_actions
        )
        self.value = nn.Sequential(nn.Linear(2 * width, _HEAD_WIDTH), nn.ReLU(), nn.Linear(_HEAD_WIDTH, 1))

    def forward(self, observations: Tensor, actions: Tensor | None = None) -> Tensor:
        """Give the values, (B, 1)."""
        tokens, _ = self.trunk(observations, self.layout, None if actions is None else self._action_features(actions))
        hop_means = tokens.mean(dim=(equivariant.RELAY_AXIS, equivariant.SUBCHANNEL_AXIS))
        return torch.as_tensor(self.value(hop_means.flatten(1)))

    def _action_features(self, actions: Tensor) -> Tensor:
        """Give each token the entries of the action that concern it."""
        bids, powers, spending = self.layout.split_actions(actions)
        if not self.layout.n_spending:
            spending = spending.new_zeros(len(actions), 1)
        on_first_hop = torch.tensor([1.0, 0.0], device=actions.device).reshape(2, 1, 1)  # Powers are indexed by n.
        features = (
            bids,
            bids - bids.amax(dim=equivariant.RELAY_AXIS, keepdim=True),
            on_first_hop * powers[:, WEIGHT, None, None],
            on_first_hop * powers[:, SPLIT, None, None],
            equivariant.by_link(spending, self.layout.n_relays),
        )
        return torch.stack([feature.expand_as(bids) for feature in features], dim=-1)
