"""Several users, a direct link, and traffic with deadlines: `RelayOFDMUsers-v0` and its solver.

It is a sibling of the paper's environment, whose oracle rests on one destination and equal weights.
"""

from relay_env.multiuser.solver.batch import solve
from relay_env.multiuser.types import UserAllocation, UserChannel, UserSolution

__all__ = ["UserAllocation", "UserChannel", "UserSolution", "solve"]
