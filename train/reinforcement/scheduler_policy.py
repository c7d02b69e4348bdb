"""The policy that `relay-env train` uses for several users: `BatteryPolicy` with users in the place of relays."""

from typing import Any

from gymnasium import spaces

from relay_env.agents.learned.scheduler import SchedulerNetwork, describe_users
from relay_env.multiuser.layout import UserLayout
from relay_env.train.battery_policy import BatteryPolicy


class SchedulerPolicy(BatteryPolicy):
    """One small network weighs every user."""

    _layout: UserLayout
    _network = SchedulerNetwork
    _describe = staticmethod(describe_users)

    def __init__(self, *arguments: Any, layout: UserLayout, **settings: Any) -> None:
        self._layout = layout
        super().__init__(*arguments, **settings)

    def _view_of(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> UserLayout:
        return self._layout
