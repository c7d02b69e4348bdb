"""A cell: one agent's episodes in one scenario. Its scores do not depend on the process that plays it."""

import contextlib
import itertools
import random
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import relay_env.agents
from relay_env.agents.adapters import Policy
from relay_env.evaluations.benchmark.agent_specs import AgentSpec
from relay_env.evaluations.benchmark.plan import Setting
from relay_env.evaluations.benchmark.task import Task
from relay_env.jit.progress import clock_without_compiling
from relay_env.support.cautions import caution, collecting

COLUMNS = ("seed", "block", "spectral_efficiency", "ceiling", "episode_ceiling", "seconds")
_OUR_FOLDERS = tuple(str(Path(package.__file__ or "").parent) for package in (relay_env, relay_env.agents))
_ONE_AT_A_TIME = threading.RLock()  # The threads of a Dask worker share the global generators.
_AT_ONCE = "No block was scored."


@dataclass(frozen=True)
class Cell:
    """All that a worker needs."""

    key: str
    setting: Setting
    agent: AgentSpec
    seeds: range  # one for each episode
    isolate: bool
    leads: bool = False  # whether it works out the gap of the scenario's ceiling, and any hindsight bounds
    episode_ceilings: tuple[float, ...] | None = None  # one for each seed, if another cell has worked them out


@dataclass(frozen=True)
class Outcome:
    """A cell's scores, with a row for each block, or its error."""

    key: str
    scores: pd.DataFrame | None
    error: str | None = None
    cautions: tuple[str, ...] = ()  # why the scores may mislead
    planned: float | None = None  # from a cell that leads: the mean spectral efficiency of the oracle's plans
    worker_versions: dict[str, str] | None = None  # those of the packages on a cluster's worker

    @property
    def error_summary(self) -> str:
        """The error in one line."""
        return (self.error or "").partition("\n")[0]

    @property
    def failed_at_once(self) -> bool:
        """Whether it failed before any block was scored."""
        return (self.error or "").endswith(_AT_ONCE)


def play(cell: Cell, on_episode: Callable[[], object] = lambda: None) -> Outcome:
    """Play a cell. Whatever the agent raises is kept, and fails this cell alone."""
    rows: list[tuple[float, ...]] = []
    try:
        with _ONE_AT_A_TIME, collecting() as cautions:
            planned = _play_episodes(cell, rows, on_episode)
        mean_planned = planned / len(rows) if cell.leads else None
        return Outcome(cell.key, pd.DataFrame(rows, columns=COLUMNS), cautions=tuple(cautions), planned=mean_planned)
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = frame.filename.startswith(_OUR_FOLDERS)
        place = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
        summary = " ".join(f"{type(error).__name__}: {error}".split())
        return Outcome(cell.key, None, f"{summary}{place}\n\n{traceback.format_exc()}{'' if rows else _AT_ONCE}")


def _play_episodes(cell: Cell, rows: list[tuple[float, ...]], on_episode: Callable[[], object]) -> float:
    """Add a row for each block as it is played. For a cell that leads, return all that the oracle's plans earn."""
    task = cell.setting.make_task()
    task.begin(cell.seeds.start)
    cell.agent.target()  # Importing an agent, or making it, may load torch, which must then be seeded too.
    planned = 0.0
    with task.watching() as revealed:
        with _repeatable(cell.seeds.start):
            policy = cell.agent.policy(task.env, cell.seeds.start, cell.isolate)
        with _repeatable(cell.seeds.start), clock_without_compiling() as clock:
            for seed, ceiling in zip(cell.seeds, cell.episode_ceilings or itertools.repeat(None), strict=False):
                rows += _episode(task, policy, seed, ceiling, clock)
                planned += task.planned_return() if cell.leads else 0.0
                on_episode()
    if cell.agent.kind != "built-in":  # Of those only the oracle looks, as its name says.
        for message in sorted(revealed):  # They come only now, since the agent may read from threads of its own.
            caution(message)
    return planned


def _episode(
    task: Task, policy: Policy, seed: int, episode_ceiling: float | None, clock: Callable[[], float]
) -> Iterator[tuple[float, ...]]:
    """Give a row of `COLUMNS` for each block."""
    observation = task.begin(seed, episode_ceiling)
    state = None
    for block in range(task.n_blocks):
        episode_start = np.array([block == 0])
        began = clock()
        action, state = policy(observation, state, episode_start)
        seconds = clock() - began
        observation, *_, info = task.env.step(action)
        yield seed, block, info["spectral_efficiency"], info["ceiling"], info.get("episode_ceiling", np.nan), seconds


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
