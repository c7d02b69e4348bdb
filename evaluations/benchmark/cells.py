"""A cell: one agent's episodes in one scenario. Its scores do not depend on the process that plays it."""

import contextlib
import dataclasses
import itertools
import math
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import relay_env.agents
from relay_env.agents.adapters import Policy, as_policy
from relay_env.evaluations.benchmark.plan import Setting
from relay_env.evaluations.benchmark.stage import Stage, WrapperSpec
from relay_env.evaluations.benchmark.task import TRACKED
from relay_env.evaluations.players.seeding import seeded_generators, seeded_globals
from relay_env.evaluations.players.specs import AgentSpec, built_in_spec
from relay_env.jit.progress import clock_without_compiling
from relay_env.support.cautions import caution, collecting

COLUMNS = ("seed", "block", "spectral_efficiency", "ceiling", "episode_ceiling", "seconds")
OPTIONAL_COLUMNS = ("reward", *TRACKED, "fairness")  # The first is there under a wrapper. `TRACKED` are summed.
MOST_STORES = 6  # Of the first episode, so many batteries or queues are kept one by one.
_OUR_FOLDERS = tuple(str(Path(package.__file__ or "").parent) for package in (relay_env, relay_env.agents))
_ONE_AT_A_TIME = threading.RLock()  # The threads of a Dask worker share the global generators.
_AT_ONCE = "No block was scored."
Row = dict[str, float]


@dataclass(frozen=True)
class Cell:
    """All that a worker needs."""

    key: str
    setting: Setting
    agent: AgentSpec
    seeds: range  # one for each episode
    isolate: bool
    controls: str | None = None  # the agent's own, where they are not the scenario's
    wrapper: WrapperSpec | None = None
    leads: bool = False  # whether it works out the gap of the scenario's ceiling, and any hindsight bounds
    bounds_causal: bool = False  # whether it works out the causal ceiling too
    episode_ceilings: tuple[float, ...] | None = None  # one for each seed, if another cell has worked them out


@dataclass(frozen=True)
class Outcome:
    """A cell's scores, with a row for each block, or its error."""

    key: str
    scores: pd.DataFrame | None
    error: str | None = None
    cautions: tuple[str, ...] = ()  # why the scores may mislead
    planned: float | None = None  # from a cell that leads: the mean spectral efficiency of the oracle's plans
    first_episode: pd.DataFrame | None = None  # as `episode_frame` gives it
    oracles_episode: pd.DataFrame | None = None  # likewise the oracle's plan, from a cell that leads a sequential task
    causal: pd.DataFrame | None = None  # the `causal_ceiling` of each episode, if it was asked for
    worker_versions: dict[str, str] | None = None  # those of the packages on a cluster's worker

    @property
    def failed_at_once(self) -> bool:
        """Whether it failed before any block was scored."""
        return (self.error or "").endswith(_AT_ONCE)


def play(cell: Cell, on_episode: Callable[[], object] = lambda: None) -> Outcome:
    """Play a cell. Whatever the agent raises is kept, and fails this cell alone."""
    rows: list[Row] = []
    try:
        with _ONE_AT_A_TIME, contextlib.chdir(Path.cwd()), collecting() as cautions:  # An agent may leave the folder.
            outcome = _play_episodes(cell, rows, on_episode)
        return dataclasses.replace(outcome, cautions=tuple(cautions))
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = frame.filename.startswith(_OUR_FOLDERS)
        place = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
        summary = " ".join(f"{type(error).__name__}: {error}".split())
        return Outcome(cell.key, None, f"{summary}{place}\n\n{traceback.format_exc()}{'' if rows else _AT_ONCE}")


def _play_episodes(cell: Cell, rows: list[Row], on_episode: Callable[[], object]) -> Outcome:
    """Add a row for each block as it is played."""
    task = cell.setting.make_task(cell.controls)
    task.begin(cell.seeds.start)
    cell.agent.target()  # Importing an agent, or making it, may load torch, which must then be seeded too.
    planned, first_episode, causal = 0.0, None, []
    if cell.wrapper and cell.wrapper.doubt:
        caution(cell.wrapper.doubt)
    first_seed = cell.seeds.start
    with seeded_globals(first_seed):
        stage = Stage(task, cell.wrapper, cell.agent)
    with task.watching() as revealed:
        with seeded_globals(first_seed):
            code = cell.agent.users_code(cell.isolate)
            with seeded_generators(first_seed, code, stage.env.action_space):
                agent = cell.agent.make(stage.env, first_seed, code)
        policy = as_policy(agent, stage.masks)
        with (
            seeded_globals(first_seed),
            seeded_generators(first_seed, code, stage.env.action_space, agent),
            clock_without_compiling() as clock,
        ):
            for seed, ceiling in zip(cell.seeds, cell.episode_ceilings or itertools.repeat(None), strict=False):
                rows += _episode(stage, policy, seed, ceiling, clock, revealed)
                if cell.bounds_causal:
                    causal.append(task.causal_ceiling())
                first_episode = episode_frame(stage) if first_episode is None else first_episode
                planned += task.planned_return() if cell.leads else 0.0
                on_episode()
    if cell.agent.kind != "built-in":  # Of those only the oracle looks, as its name says.
        for message in sorted(revealed):  # They come only now, since the agent may read from threads of its own.
            caution(message)
    scores = pd.DataFrame(rows).drop(columns=[] if cell.wrapper else ["reward"])
    outcome = Outcome(cell.key, scores, first_episode=first_episode)
    if not cell.leads:
        return outcome
    plan = _oracles_episode(cell.setting, cell.seeds.start) if task.is_sequential else None
    causal_frame = pd.DataFrame({"causal_ceiling": causal}) if causal else None
    return dataclasses.replace(outcome, planned=planned / len(rows), oracles_episode=plan, causal=causal_frame)


def _episode(
    stage: Stage,
    policy: Policy,
    seed: int,
    episode_ceiling: float | None,
    clock: Callable[[], float],
    revealed: set[str],
) -> Iterator[Row]:
    """Give a row for each block. What the wrapper reads of the truth is not held against the agent."""
    with _excusing(revealed, stage.is_wrapped):
        observation = stage.begin(seed, episode_ceiling)
    state, block = None, 0
    episode_start = np.array([True])
    seconds = paid = 0.0  # Where a block takes several steps, these add up over them.
    while block < stage.task.n_blocks:
        began = clock()
        action, state = policy(observation, state, episode_start)
        seconds += clock() - began
        episode_start = np.array([False])
        with _excusing(revealed, stage.is_wrapped):
            observation, reward = stage.step(action)
        if not math.isfinite(reward):
            raise ValueError(f"The wrapper paid {reward} in block {block} of the episode with seed {seed}.")
        paid += reward
        played = stage.infos[block:]  # Where one step lasts several blocks, they share its time and its reward.
        for info in played:
            yield _row(seed, block, info, seconds / len(played), paid / len(played))
            block += 1
        if played:
            seconds = paid = 0.0


def _row(seed: int, block: int, info: dict[str, Any], seconds: float, reward: float) -> Row:
    measured = seed, block, info["spectral_efficiency"], info["ceiling"], info.get("episode_ceiling", np.nan), seconds
    totals = {key: np.sum(info[key]) for key in (*TRACKED, "fairness") if key in info}
    return {**dict(zip(COLUMNS, measured, strict=True)), "reward": reward, **totals}


@contextlib.contextmanager
def _excusing(revealed: set[str], is_excused: bool) -> Iterator[None]:
    before = set(revealed)
    yield
    if is_excused:
        revealed &= before


def episode_frame(stage: Stage) -> pd.DataFrame:
    """Give the episode just played, with a row for each block.

    Beside `spectral_efficiency` it has each tracked total, and "KEY:OWNER" for each of the first stores.
    """
    columns = {"spectral_efficiency": np.array([info["spectral_efficiency"] for info in stage.infos])}
    for key in (key for key in TRACKED if key in stage.infos[0]):
        values = np.array([info[key] for info in stage.infos])
        columns[key] = values.sum(axis=1)
        columns |= {f"{key}:{owner}": values[:, i] for i, owner in enumerate(stage.task.stores[:MOST_STORES])}
    return pd.DataFrame(columns)


def _oracles_episode(setting: Setting, seed: int) -> pd.DataFrame:
    """Play the oracle's plan, with every choice its own."""
    oracle = built_in_spec("oracle", taken=())
    stage = Stage(setting.make_task(controls="all"), None, oracle)
    policy = oracle.policy(stage.env, seed)
    observation = stage.begin(seed)
    for _ in range(stage.task.n_blocks):
        observation, _ = stage.step(policy(observation, None, None)[0])
    return episode_frame(stage)
