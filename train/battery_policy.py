"""The policies for batteries and for users. Users' .zip files name this module, so it must not move."""

from typing import Any, ClassVar

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution, SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from relay_env.agents.learned.networks.batteries import BatteryNetwork, BatteryView, describe_relays
from relay_env.agents.learned.networks.equivariant import check_not_normalised
from relay_env.agents.learned.scheduler import SchedulerNetwork, describe_users
from relay_env.envs.controls.choices import PRICE, WEIGHTS
from relay_env.envs.spaces.layout import Layout
from relay_env.envs.spaces.observations import conditions_in
from relay_env.link.links import Links, UserLinks
from relay_env.objectives import OBJECTIVES, Objective
from relay_env.support.checks import check_integer
from relay_env.traffic.demand import TrafficOptions
from relay_env.train.ppo_policy import MLP_SETTINGS, check_settings


class BatteryPolicy(ActorCriticPolicy):
    """A policy for `controls="price"` that treats all relays alike: one small network prices every battery.

    Pass the class itself to the algorithm. It takes K and N from the environment, and its weights fit any others. An
    action is tanh of a Gaussian, with one standard deviation for all batteries.

    Args:
        observation_space: From the algorithm. It must be the environment's own, with no frames stacked.
        action_space: From the algorithm.
        lr_schedule: From the algorithm.
        width: The number of features of each relay.
        depth: The number of layers in which the relays exchange their mean and their maximum.
        log_std_init: The logarithm of the first standard deviation.
        **kwargs: The optimiser's settings and the rest of Stable-Baselines3's `ActorCriticPolicy`. Those that shape its
            MLP, such as `net_arch`, have no effect, and give a warning.

    Raises:
        ValueError: If an action is not one number for each battery. In use, if the observations are normalised.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from relay_env.train import BatteryPolicy, make_sb3_env
        >>> envs = make_sb3_env("RelayOFDMHarvest-v0", n_envs=8, controls="price", ceiling=False)
        >>> model = PPO(BatteryPolicy, envs, n_steps=8).learn(64)
    """

    _network: ClassVar[Any] = BatteryNetwork
    _describe: ClassVar[Any] = staticmethod(describe_relays)

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        depth: int = 2,
        log_std_init: float = -1.0,
        **kwargs: Any,
    ) -> None:
        check_integer("width", width, 1)
        check_integer("depth", depth, 1)
        check_settings(type(self).__name__, kwargs)
        self._sizes = {"width": width, "depth": depth}
        self._view = self._view_of(observation_space, action_space)
        super().__init__(observation_space, action_space, lr_schedule, log_std_init=log_std_init, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = self._network(**self._sizes)
        self.critic = self._network(**self._sizes)
        self.log_std = torch.nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()
        return {name: value for name, value in inherited.items() if name not in MLP_SETTINGS} | self._sizes

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Give actions (B, batteries), values (B, 1) and log probabilities (B,), for observations (B, size)."""
        features = self._features(obs)
        distribution = self._distribution(features)
        actions = distribution.get_actions(deterministic)
        return actions, self._values(features), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Give values (B, 1), log probabilities (B,) and None: a squashed Gaussian has no closed-form entropy."""
        features = self._features(obs)
        return self._values(features), self._distribution(features).log_prob(actions), None

    def get_distribution(self, obs: Any) -> Distribution:
        """Give the distribution of actions for observations (B, size)."""
        return self._distribution(self._features(obs))

    def predict_values(self, obs: Any) -> Tensor:
        """Give the values (B, 1) of observations (B, size)."""
        return self._values(self._features(obs))

    def _features(self, observations: Tensor) -> Tensor:
        check_not_normalised(observations)
        return self._describe(observations.float(), self._view)  # type: ignore[no-any-return]

    def _distribution(self, features: Tensor) -> Distribution:
        distribution = SquashedDiagGaussianDistribution(spaces.flatdim(self.action_space))
        return distribution.proba_distribution(self.actor.entries(features, self._view), self.log_std)

    def _values(self, features: Tensor) -> Tensor:
        return torch.sum(self.critic.heads(features), dim=1, keepdim=True)

    def _view_of(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> Any:
        return _battery_view(observation_space, action_space)


def _battery_view(observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> BatteryView:
    known = conditions_in(observation_space) or {}
    if "harvest" in known and isinstance(action_space, spaces.Box):
        links = Links(known["n_relays"], known["n_subchannels"])
        supply: dict[str, Any] = {"n_batteries": spaces.flatdim(action_space), "harvests": known["harvest"] is not None}
        layout = Layout(links=links, controls=PRICE, history=known["history"], n_blocks=known["n_blocks"], **supply)
        if layout.observation_size == spaces.flatdim(observation_space):
            return BatteryView(layout, per_node=known["power_limits"] != "shared")
    raise ValueError(
        "BatteryPolicy needs the environment's own observations, and an action for each battery. Set controls='price' "
        "in a scenario with harvest or energy_budget, and drop any wrapper that changes the spaces."
    )


class SchedulerPolicy(BatteryPolicy):
    """A policy for several users that treats them all alike: one small network weighs every user.

    Pass the class itself to the algorithm, with `controls="scheduler"` or `"weights"`. Its arguments are those of
    `BatteryPolicy`, and its weights fit any number of users. Two things are built in: its inputs are estimates of each
    user's rate and urgency, and it gives a user with no data almost no weight. So untrained, it plays `max-rate`.

    Raises:
        ValueError: If an action is not one number for each user. In use, if the observations are normalised.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from relay_env.train import SchedulerPolicy, make_sb3_env
        >>> envs = make_sb3_env("RelayOFDMUsers-v0", n_envs=8, controls="scheduler", ceiling=False)
        >>> model = PPO(SchedulerPolicy, envs, n_steps=8).learn(64)
    """

    _network = SchedulerNetwork
    _describe = staticmethod(describe_users)

    def _view_of(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> Layout:
        known = conditions_in(observation_space) or {}
        if action_space.shape == (known.get("n_users"),):
            links = UserLinks(known["n_relays"], known["n_subchannels"], known["n_users"], known["direct_link"])
            traffic = TrafficOptions(
                traffic=known["traffic"] and "bursts", load=known["load"], deadline=known["deadline"]
            )
            demand = traffic.make_demand(links.n_users, known["n_blocks"])
            others: dict[str, Any] = {"deadline": demand.deadline, "data_unit": demand.data_unit}
            others["has_schemes"] = known.get("mcs") is not None
            others["shows_received"] = OBJECTIVES[known.get("objective", Objective.name)].is_sequential
            layout = Layout(
                links=links, controls=WEIGHTS, history=known["history"], n_blocks=known["n_blocks"], **others
            )
            if layout.observation_size == spaces.flatdim(observation_space):
                return layout
        raise ValueError(
            "SchedulerPolicy needs the environment's own observations, and an action for each user. Set "
            "controls='scheduler' in RelayOFDMUsers-v0, and drop any wrapper that changes the spaces."
        )
