"""The equivariant policy for PPO and A2C. Users' .zip files name this module, so it must not move."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution, SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from relay_env.support.cautions import warn
from relay_env.train.reinforcement.actor import Critic, GaussianActor, fit_to_spaces

MLP_SETTINGS = ("net_arch", "activation_fn", "ortho_init", "features_extractor_class", "features_extractor_kwargs")


def check_settings(policy: str, settings: dict[str, Any]) -> None:
    """Warn of the settings that only an MLP has, and refuse another kind of noise."""
    unused = [name for name in MLP_SETTINGS if name in settings]
    if unused:
        warn(f"{policy} has no MLP, so it ignores {' and '.join(unused)}. Set its width and depth instead.")
    if settings.get("use_sde"):
        raise ValueError(f"{policy} has its own Gaussian noise, so it needs use_sde=False.")


class SymmetricPolicy(ActorCriticPolicy):
    """A permutation-equivariant policy for `PPO`: it treats all subchannels alike, and all relays alike.

    Pass the class itself to the algorithm, with the last four arguments in `policy_kwargs`.

    Args:
        observation_space: From the algorithm.
        action_space: From the algorithm. The environment must have `controls="all"`.
        lr_schedule: From the algorithm.
        n_relays: The environment's K.
        n_subchannels: The environment's N.
        width: The number of features of each (hop, relay, subchannel).
        depth: The number of message-passing layers.
        **kwargs: `log_std_init`, the optimiser's settings and the rest of Stable-Baselines3's `ActorCriticPolicy`.
            Those that shape its MLP, such as `net_arch`, have no effect, and give a warning.

    Raises:
        ValueError: If K and N are not the environment's. In use, if `VecNormalize` has normalised the observations.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from relay_env.train import SymmetricPolicy, make_sb3_env
        >>> envs = make_sb3_env(n_envs=8, n_relays=3, n_subchannels=4)
        >>> sizes = {"n_relays": 3, "n_subchannels": 4}
        >>> model = PPO(SymmetricPolicy, envs, n_steps=8, gamma=0, policy_kwargs=sizes).learn(64)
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
        self._first_log_std = kwargs.get("log_std_init")
        check_settings(type(self).__name__, kwargs)
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        architecture, layout = fit_to_spaces(self.observation_space, self.action_space, **self._own)
        self.actor = GaussianActor(architecture, layout)
        if self._first_log_std is not None:
            torch.nn.init.constant_(self.actor.log_std, self._first_log_std)
        self.critic = Critic(architecture, layout)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()
        kept = {name: value for name, value in inherited.items() if name not in MLP_SETTINGS}
        return {**kept, **self._own, "log_std_init": self._first_log_std}

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Give actions (B, size), values (B, 1) and log probabilities (B,), for observations (B, size)."""
        actions, log_prob = self.actor.sample(obs, deterministic)
        return actions, self.critic(obs), log_prob

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Give values (B, 1), log probabilities (B,) and None: a squashed Gaussian has no closed-form entropy."""
        return self.critic(obs), self.actor.log_prob(obs, actions), None

    def get_distribution(self, obs: Any) -> Distribution:
        """Give the distribution of actions, with the powers taken for the pairs that the noiseless bids make."""
        means = self.actor.network(obs, self.actor.layout)
        distribution = SquashedDiagGaussianDistribution(spaces.flatdim(self.action_space))
        return distribution.proba_distribution(self.actor.join(means), self.actor.log_std_like(means))

    def predict_values(self, obs: Any) -> Tensor:
        """Give the values (B, 1) of observations (B, size)."""
        return torch.as_tensor(self.critic(obs))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.actor.sample(observation.float(), deterministic)[0]
