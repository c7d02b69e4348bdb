"""The symmetric policy for PPO and A2C."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution, SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from relay_env.agents.learned.network import join
from relay_env.train.actor import Critic, NoisyActor, fit_to_spaces


class SymmetricPolicy(ActorCriticPolicy):
    """A policy for `PPO` that treats all subchannels alike and all relays alike.

    Give the environment's `n_relays` and `n_subchannels` in `policy_kwargs`, and optionally `width` and `depth`.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        n_relays: int = 2,
        n_subchannels: int = 16,
        width: int = 32,
        depth: int = 2,
        **kwargs: Any,
    ) -> None:
        self._own = {"n_relays": n_relays, "n_subchannels": n_subchannels, "width": width, "depth": depth}
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        fit = fit_to_spaces(self.observation_space, self.action_space, *self._own.values())
        self.actor, self.critic = NoisyActor(*fit), Critic(*fit)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), **self._own}

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Give actions, values and log probabilities."""
        actions, log_prob = self.actor.draw(obs, deterministic)
        return actions, self.critic(obs), log_prob

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Give values and log probabilities. A squashed Gaussian has no closed-form entropy."""
        return self.critic(obs), self.actor.judge(obs, actions), None

    def get_distribution(self, obs: Any) -> Distribution:
        """Give the distribution of actions, with the powers taken for the pairs that the noiseless bids make."""
        bids, spending, ends = self.actor.network.propose(obs, self.actor.size)
        means = (bids, self.actor.network.set_powers(ends, bids.tanh()), spending)
        distribution = SquashedDiagGaussianDistribution(spaces.flatdim(self.action_space))
        return distribution.proba_distribution(join(*means), self.actor.spread(means))

    def predict_values(self, obs: Any) -> Tensor:
        """Give values."""
        return torch.as_tensor(self.critic(obs))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.actor.draw(observation.float(), deterministic)[0]
