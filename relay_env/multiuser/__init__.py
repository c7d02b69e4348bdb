"""The public names for several users, who may have a direct link and traffic: `RelayOFDMUsers-v0` and its solver."""

from relay_env.channels.cells import load_channel
from relay_env.link.user_types import UserAllocation, UserChannel, UserSolution
from relay_env.solvers.users.public import solve

__all__ = ["UserAllocation", "UserChannel", "UserSolution", "load_channel", "solve"]
