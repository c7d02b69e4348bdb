"""Seed whatever a user's agent may draw from, so that its scores depend on the benchmark's seed alone."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from relay_env.evaluations.players.reach import reachable

_LEAST_ENTROPY = 2**96  # NumPy takes 128 bits from the system where it is given no seed. Users' seeds are shorter.
_OWN_STREAM = 2  # The channels have the seed's own stream, and the agent `random` has stream 1.


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, keep torch to one thread, and then undo both."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng(devices=[]))
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.manual_seed(seed)
            torch.set_num_threads(1)
        yield


@contextlib.contextmanager
def seeded_generators(seed: int, *holders: Any) -> Iterator[None]:
    """Seed each Gymnasium space and NumPy generator with no seed that the `holders` reach, and then undo that."""
    found = (each.np_random if isinstance(each, spaces.Space) else each for each in reachable(*holders))
    generators = dict.fromkeys(each.bit_generator for each in found if isinstance(each, np.random.Generator))
    with contextlib.ExitStack() as stack:
        for index, generator in enumerate(filter(_has_no_seed, generators)):
            stack.callback(setattr, generator, "state", generator.state)
            generator.state = type(generator)(np.random.SeedSequence(seed, spawn_key=(_OWN_STREAM, index))).state
        yield


def _has_no_seed(generator: np.random.BitGenerator) -> bool:
    entropy = getattr(generator.seed_seq, "entropy", None)
    return isinstance(entropy, int) and entropy >= _LEAST_ENTROPY
