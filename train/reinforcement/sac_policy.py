"""The equivariant policy for SAC."""

from typing import Any

from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from relay_env.agents.learned.networks.equivariant import Architecture
from relay_env.envs.spaces.layout import Layout
from relay_env.train.reinforcement.actor import Critic, GaussianActor, fit_to_spaces


class _Actor(GaussianActor):
    """A `GaussianActor` under the names that SAC calls."""

    set_training_mode = nn.Module.train

    def forward(self, observations: Tensor, deterministic: bool = False) -> Tensor:
        actions, _ = self.sample(observations.float(), deterministic)
        return actions

    def action_log_prob(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.sample(observations)


class _TwinCritics(nn.Module):
    set_training_mode = nn.Module.train

    def __init__(self, architecture: Architecture, layout: Layout) -> None:
        super().__init__()
        self.twins = nn.ModuleList(Critic(architecture, layout, of_actions=True) for _ in range(2))

    def forward(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return tuple(critic(observations, actions) for critic in self.twins)


class SymmetricSacPolicy(SACPolicy):
    """SAC's policy, with the equivariant actor and critics in place of its MLPs."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        n_relays: int,
        n_subchannels: int,
        width: int,
        depth: int,
        **kwargs: Any,
    ) -> None:
        self._fit = fit_to_spaces(observation_space, action_space, n_relays, n_subchannels, width, depth)
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Any:
        """Make the actor."""
        return _Actor(*self._fit)

    def make_critic(self, features_extractor: Any = None) -> Any:
        """Make a pair of critics."""
        return _TwinCritics(*self._fit)
