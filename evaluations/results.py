"""Pickles from version 1.0 name this module, so it must not move. The class is defined in `benchmark.results`."""

from relay_env.evaluations.benchmark.results import Results

__all__ = ["Results"]
