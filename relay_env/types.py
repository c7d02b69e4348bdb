"""Pickles of these classes may name this module, so it must not move. They are defined in `link.types`."""

from relay_env.link.types import Allocation, Channel, NodePower, Solution

__all__ = ["Allocation", "Channel", "NodePower", "Solution"]
