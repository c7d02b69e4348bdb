"""A cell: one agent's episodes in one scenario. Its scores do not depend on the process that plays it."""

import contextlib
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relay_env.evaluations.entrants import Entrant
from relay_env.evaluations.plan import Setting

COLUMNS = ("seed", "block", "spectral_efficiency", "ceiling", "episode_ceiling", "seconds")


@dataclass(frozen=True)
class Cell:
    """All that a worker needs."""

    key: str
    setting: Setting
    entrant: Entrant
    seeds: range  # one for each episode
    isolate: bool


@dataclass(frozen=True)
class Outcome:
    """A cell's scores, with a row for each block, or its error."""

    key: str
    scores: pd.DataFrame | None
    error: str | None = None


def play(cell: Cell, on_episode: Callable[[], object] = lambda: None) -> Outcome:
    """Play a cell. Whatever the agent raises is kept, and fails this cell alone."""
    try:
        with _repeatable(cell.seeds.start):
            return Outcome(cell.key, pd.DataFrame(_blocks(cell, on_episode), columns=COLUMNS))
    except (Exception, SystemExit):
        return Outcome(cell.key, None, traceback.format_exc())


def _blocks(cell: Cell, on_episode: Callable[[], object]) -> Iterator[tuple[float, ...]]:
    env = cell.setting.make_env()
    env.reset(seed=cell.seeds.start)
    policy = cell.entrant.policy(env, cell.seeds.start, cell.isolate)
    for seed in cell.seeds:
        observation, state = env.reset(seed=seed)[0], None
        for block in range(env.scenario.n_blocks):
            episode_start, began = np.array([block == 0]), time.perf_counter()
            action, state = policy(observation, state, episode_start)
            seconds = time.perf_counter() - began
            observation, *_, info = env.step(action)
            yield (
                seed,
                block,
                info["spectral_efficiency"],
                info["ceiling"],
                info.get("episode_ceiling", np.nan),
                seconds,
            )
        on_episode()


@contextlib.contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Seed the global generators that a user's agent may draw from, keep torch to one thread, and then undo both."""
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
