"""Pickles from version 1.2 name this module, so it must not move. The classes are defined in `link.user_types`."""

from relay_env.link.user_types import UserAllocation, UserChannel, UserSolution

__all__ = ["UserAllocation", "UserChannel", "UserSolution"]
