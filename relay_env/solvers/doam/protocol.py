"""Pickles name this module, so it must not move. The class is defined in `solvers.paper.doam.protocol`."""

from relay_env.solvers.paper.doam.protocol import DoamRun

__all__ = ["DoamRun"]
