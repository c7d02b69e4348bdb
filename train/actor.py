"""The symmetric network as a stochastic policy, and a symmetric critic. PPO and SAC share both."""

import math
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from relay_env.agents.learned.network import Architecture, Size, SymmetricNetwork, Trunk, join, separate

NOISE = (0.15, 0.1, 0.1)  # The first standard deviations of bids, powers and spending, before tanh.
_EDGE = 1 - 1e-6


def fit_to_spaces(
    observation_space: spaces.Space[Any], action_space: spaces.Space[Any], n_relays: int, n: int, width: int, depth: int
) -> tuple[Architecture, Size]:
    """Work out the history and the budget from the lengths of observations and actions."""
    n_spending = spaces.flatdim(action_space) - 2 * (n_relays + 1) * n
    history, spare = divmod(spaces.flatdim(observation_space) - n_spending - (n_spending > 0), 2 * n_relays * n)
    if not isinstance(action_space, spaces.Box) or n_spending not in (0, 1, n_relays + 1) or spare or history < 1:
        raise ValueError(
            f"The spaces do not fit n_relays={n_relays}, n_subchannels={n} and controls='all'. "
            "Give the environment's n_relays and n_subchannels in policy_kwargs."
        )
    return Architecture(history, n_spending > 0, width, depth), Size(n_relays, n, max(n_spending, 1))


class NoisyActor(nn.Module):
    """Adds Gaussian noise before tanh. The bids are drawn first, and the powers given the pairs that they make."""

    def __init__(self, architecture: Architecture, size: Size) -> None:
        super().__init__()
        self.network, self.size = SymmetricNetwork(architecture), size
        self.log_std = nn.Parameter(torch.tensor(NOISE).log())  # One for each part, which keeps the symmetry.

    def draw(self, observations: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor]:
        """Give actions, and their log probabilities."""
        bids, spending, ends = self.network.propose(observations, self.size)
        std = self.log_std.exp() * (not deterministic)
        drawn = bids + std[0] * torch.randn_like(bids)
        powers = self.network.set_powers(ends, drawn.tanh())
        noisy = (part + std[i] * torch.randn_like(part) for i, part in ((1, powers), (2, spending)))
        actions = join(drawn, *noisy).tanh()
        return actions, self._log_prob(actions, (bids, powers, spending))

    def judge(self, observations: Tensor, actions: Tensor) -> Tensor:
        """Give the log probabilities of actions that were drawn earlier."""
        bids, spending, ends = self.network.propose(observations, self.size)
        return self._log_prob(actions, (bids, self.network.set_powers(ends, separate(actions, self.size)[0]), spending))

    def spread(self, like: tuple[Tensor, ...]) -> Tensor:
        """Give the log standard deviation of each entry of an action, from its three parts."""
        return join(*(self.log_std[i].expand_as(part) for i, part in enumerate(like)))

    def _log_prob(self, actions: Tensor, means: tuple[Tensor, Tensor, Tensor]) -> Tensor:
        inside, log_std = actions.clamp(-_EDGE, _EDGE), self.spread(means)
        gaussian = -0.5 * ((inside.atanh() - join(*means)) / log_std.exp()) ** 2 - log_std - 0.5 * math.log(2 * math.pi)
        return (gaussian - torch.log1p(-(inside**2))).sum(dim=1)


class Critic(nn.Module):
    """The value of an observation, or with `of_actions` that of an action in it. Relabelling does not change it."""

    def __init__(self, architecture: Architecture, size: Size, of_actions: bool = False) -> None:
        super().__init__()
        width = 32 if of_actions else 16
        self.trunk = Trunk(Architecture(architecture.history, architecture.energy_budget, width, 1), 5 * of_actions)
        self.size, self.value = size, nn.Sequential(nn.Linear(2 * width, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, observations: Tensor, actions: Tensor | None = None) -> Tensor:
        """Give the values, (B, 1)."""
        extra = None
        if actions is not None:
            bids, powers, spending = separate(actions, self.size)
            spent = spending.new_zeros(len(bids), 1) if not spending.shape[1] else spending
            payers = torch.stack(
                [part.expand(-1, bids.shape[2]) for part in (spent[:, :1], spent[:, -bids.shape[2] :])], 1
            )
            first_hop = torch.tensor([1.0, 0.0]).reshape(2, 1, 1)  # Powers are indexed by the first hop alone.
            lead = bids - bids.amax(dim=2, keepdim=True)
            parts = (bids, lead, *(first_hop * powers[:, i, None, None] for i in range(2)), payers[..., None])
            extra = torch.stack([part.expand_as(bids) for part in parts], dim=-1)
        return torch.as_tensor(self.value(self.trunk(observations, self.size, extra)[0].mean(dim=(2, 3)).flatten(1)))
