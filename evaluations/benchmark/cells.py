"""Play one agent in one scenario, which is called a cell. The scores are the same in whichever process plays it."""

import contextlib
import dataclasses
import itertools
import math
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import relay_env.agents
from relay_env.agents.adapters import Policy, as_policy
from relay_env.agents.base import BuiltInAgent
from relay_env.cautions import InformationLeakWarning, MisleadingScoreWarning, UnrepeatableWarning
from relay_env.envs.oracles.causal import causal_term
from relay_env.evaluations.benchmark.columns import COLUMNS, INFO_COLUMNS, OF_WRAPPER, USER_COLUMNS
from relay_env.evaluations.benchmark.leaks import watching
from relay_env.evaluations.benchmark.plan import Setting
from relay_env.evaluations.benchmark.runner import EpisodeRunner, WrapperSpec
from relay_env.evaluations.players.seeding import seeded_generators, seeded_globals
from relay_env.evaluations.players.specs import AgentSpec, built_in_spec
from relay_env.evaluations.speed.timing import processor_name
from relay_env.jit.progress import clock_without_compiling
from relay_env.link.mcs import PAIR_KEYS
from relay_env.objectives import UTILITY
from relay_env.support.cautions import collecting

TIMED_EPISODES = 5  # The oracle is timed on so many, where it has no row.
_MOST_BATTERIES = 6  # Of the first episode, so many are kept one by one.
_OUR_FOLDERS = tuple(str(Path(package.__file__ or "").parent) for package in (relay_env, relay_env.agents))
_ONE_AT_A_TIME = threading.RLock()  # The threads of a Dask worker share the global generators.
NO_BLOCK_SCORED = "No block was scored."
_UNREPEATABLE = (
    "The wrapper paid differently when one episode was played twice, so the agents may not meet the same episodes. "
    "Clear its state in reset, and draw its random numbers from self.np_random."
)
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
    is_pair_by_pair: bool = False  # whether the agent plays behind `PairByPair`
    leads: bool = False  # whether it works out the gap of the scenario's ceiling, and any hindsight bounds
    bounds_causal: bool = False  # whether it works out the causal ceiling too
    episode_ceilings: tuple[float, ...] | None = None  # one for each seed, if another cell has worked them out


class Failure(StrEnum):
    """Why a cell has no scores. These are the values of `Results.error_codes`."""

    RAISED = "raised"  # The agent, the wrapper or the environment raised an exception, after a block had been scored.
    CANNOT_BEGIN = "cannot-begin"  # One of them raised an exception before any block was scored.
    CANNOT_LOAD = "cannot-load"  # A worker could not import the agent.
    WORKER_DIED = "worker-died"
    CLUSTER = "cluster"  # The cluster failed in another way.
    NOT_PLAYED = "not-played"  # The benchmark was stopped first.


@dataclass(frozen=True)
class Outcome:
    """A cell's scores, with a row for each block, or its error."""

    key: str
    scores: pd.DataFrame | None
    error: str = ""
    failure: Failure | None = None
    cautions: tuple[MisleadingScoreWarning, ...] = ()
    planned: float | None = None  # from a cell that leads: the mean that the oracle's plans earn in a block
    first_episode: pd.DataFrame | None = None  # as `episode_frame` gives it
    oracles_episode: pd.DataFrame | None = None  # likewise the oracle's plan, from a cell that leads a sequential task
    causal: pd.DataFrame | None = None  # the `causal_ceiling` of each episode, if it was asked for
    oracle_times: pd.DataFrame | None = None  # from a cell that leads: its mean `seconds` in each timed episode
    users: pd.DataFrame | None = None  # with several users: each one's `USER_COLUMNS` in each episode
    processor: str = ""  # that of the machine that has just played it
    worker_versions: dict[str, str] | None = None  # those of the packages on a cluster's worker


def play(cell: Cell, on_episode: Callable[[], object] = lambda: None) -> Outcome:
    """Play a cell. Whatever the agent raises is kept, and fails this cell alone."""
    rows: list[Row] = []
    try:
        with _ONE_AT_A_TIME, contextlib.chdir(Path.cwd()), collecting() as cautions:  # An agent may leave the folder.
            outcome = _play_episodes(cell, rows, on_episode)
        return dataclasses.replace(outcome, cautions=tuple(cautions), processor=processor_name())
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = frame.filename.startswith(_OUR_FOLDERS)
        place = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
        summary = " ".join(f"{type(error).__name__}: {error}".split())
        text = f"{summary}{place}\n\n{traceback.format_exc()}{'' if rows else NO_BLOCK_SCORED}"
        return Outcome(cell.key, None, text, Failure.RAISED if rows else Failure.CANNOT_BEGIN)


def _play_episodes(cell: Cell, rows: list[Row], on_episode: Callable[[], object]) -> Outcome:
    """Add a row for each block as it is played."""
    env = cell.setting.make_env(cell.controls)
    env.reset(seed=cell.seeds.start)
    cell.agent.target()  # Importing an agent, or making it, may load torch, which must then be seeded too.
    first_seed = cell.seeds.start
    with seeded_globals(first_seed):
        timed = _play_the_oracle(cell.setting, cell.seeds[: _n_for_the_oracle(cell)])
    # Those episodes need not be solved again, unless a user's model could draw them differently.
    solved = _OraclesPlay() if cell.setting.models else timed
    ceilings = itertools.chain(cell.episode_ceilings or solved.ceilings, itertools.repeat(None))
    planned, first_episode, causal, users = solved.planned, None, [], []
    if cell.wrapper and not cell.wrapper.is_repeatable:
        UnrepeatableWarning.issue(_UNREPEATABLE)
    with seeded_globals(first_seed):
        runner = EpisodeRunner(env, cell.wrapper, cell.agent)
    with watching(runner.simulation) as revealed:
        with seeded_globals(first_seed):
            code = cell.agent.users_code(cell.isolate)
            with seeded_generators(first_seed, code, runner.env.action_space):
                agent = cell.agent.make(runner.env, first_seed, code)
        policy = as_policy(agent, runner.masks)
        with (
            seeded_globals(first_seed),
            seeded_generators(first_seed, code, runner.env.action_space, agent),
            clock_without_compiling() as clock,
        ):
            for index, (seed, ceiling) in enumerate(zip(cell.seeds, ceilings, strict=False)):
                rows += _episode(runner, policy, seed, ceiling, clock, revealed, agent)
                users += _means_by_user(runner, seed)
                if cell.bounds_causal:
                    causal.append(causal_term(runner.simulation))
                if first_episode is None:
                    paid = {"reward": [row["reward"] for row in rows]} if cell.wrapper else {}
                    first_episode = episode_frame(runner).assign(**paid)
                if cell.leads and index >= len(solved.ceilings):
                    planned += runner.simulation.planned_return().item()
                on_episode()
    if cell.agent.kind != "built-in":  # Of those only the oracle looks, as its name says.
        for message in sorted(revealed):  # They come only now, since the agent may read from threads of its own.
            InformationLeakWarning.issue(message)
    scores = pd.DataFrame(rows).drop(columns=[] if cell.wrapper else ["reward"])
    by_user = pd.DataFrame(users, columns=USER_COLUMNS) if users else None
    outcome = Outcome(cell.key, scores, first_episode=first_episode, users=by_user)
    if not cell.leads:
        return outcome
    return dataclasses.replace(
        outcome,
        planned=planned / len(rows),
        oracles_episode=timed.first_episode if cell.setting.is_sequential else None,
        oracle_times=None if cell.agent.is_oracle else pd.DataFrame({"seconds": timed.seconds}),
        causal=pd.DataFrame({"causal_ceiling": causal}) if causal else None,
    )


def _episode(
    runner: EpisodeRunner,
    policy: Policy,
    seed: int,
    episode_ceiling: float | None,
    clock: Callable[[], float],
    revealed: set[str],
    agent: Any,
) -> Iterator[Row]:
    """Give a row for each block. What the wrapper reads of the truth is not held against the agent."""
    with _excusing(revealed, runner.is_wrapped):
        observation = runner.begin(seed, episode_ceiling)
    state, block = None, 0
    episode_start = np.array([True])
    seconds = paid = 0.0  # Where a block takes several steps, these add up over them.
    while block < runner.n_blocks:
        began = clock()
        action, state = policy(observation, state, episode_start)
        seconds += clock() - began
        episode_start = np.array([False])
        with _excusing(revealed, runner.is_wrapped):
            observation, reward = runner.step(action)
        if not math.isfinite(reward):
            raise ValueError(f"The wrapper paid {reward} in block {block} of the episode with seed {seed}.")
        paid += reward
        played = runner.infos[block:]  # Where one step lasts several blocks, they share its costs and its reward.
        report = agent.report if isinstance(agent, BuiltInAgent) else {}
        added = {OF_WRAPPER + key: number for key, number in runner.added.items()}
        for info in played:
            shares = {name: cost / len(played) for name, cost in report.items()}
            yield _row(seed, block, info | shares, seconds / len(played), paid / len(played)) | added
            block += 1
        if played:
            seconds = paid = 0.0


def _row(seed: int, block: int, info: dict[str, Any], seconds: float, reward: float) -> Row:
    ceilings = info.get("ceiling", np.nan), info.get("episode_ceiling", np.nan)
    measured = seed, block, info["spectral_efficiency"], *ceilings, seconds
    totals = {key: np.sum(info[key]) for key in INFO_COLUMNS if key in info}
    return {**dict(zip(COLUMNS, measured, strict=True)), "reward": reward, **totals}


@contextlib.contextmanager
def _excusing(revealed: set[str], is_excused: bool) -> Iterator[None]:
    before = set(revealed)
    yield
    if is_excused:
        revealed &= before


def _means_by_user(runner: EpisodeRunner, seed: int) -> list[tuple[Any, ...]]:
    """Give a row of `USER_COLUMNS` for each user in the episode just played."""
    means = (
        np.mean([info[key] for info in runner.infos], axis=0) for key in USER_COLUMNS[2:] if key in runner.infos[0]
    )
    return [(seed, user, *values) for user, values in enumerate(zip(*means, strict=True))]


def episode_frame(runner: EpisodeRunner) -> pd.DataFrame:
    """Give the episode just played, with a row for each block.

    Beside `spectral_efficiency` it has the totals over the batteries or users, and "KEY:OWNER" for each user and for
    the first batteries. Under discrete rates it has the pairs' counts and their mean `margin_db`.
    """
    columns = {"spectral_efficiency": np.array([info["spectral_efficiency"] for info in runner.infos])}
    for key in filter(runner.infos[0].__contains__, (*PAIR_KEYS, UTILITY)):
        columns[key] = np.array([info[key] for info in runner.infos])
    if runner.margins_db:
        columns["margin_db"] = np.array(runner.margins_db)
    scenario = runner.simulation.scenario
    owners = [*scenario.supply.owners[:_MOST_BATTERIES], *scenario.demand.owners]
    for key in (key for key in INFO_COLUMNS if np.ndim(runner.infos[0].get(key, 0))):
        values = np.array([info[key] for info in runner.infos])
        columns[key] = values.sum(axis=1)
        columns |= {f"{key}:{owner}": values[:, i] for i, owner in enumerate(owners)}
    return pd.DataFrame(columns)


@dataclass
class _OraclesPlay:
    """What the oracle did in some episodes, with every choice its own."""

    seconds: list[float] = field(default_factory=list)  # in each episode, its mean time for a block
    ceilings: list[float | None] = field(default_factory=list)  # each episode's own, if it has one
    planned: float = 0.0  # the sum of its plans' returns
    first_episode: pd.DataFrame | None = None


def _n_for_the_oracle(cell: Cell) -> int:
    """Give the episodes that a cell has the oracle play: some to time it, or one for the figure of its plan."""
    if not cell.leads:
        return 0
    return int(cell.setting.is_sequential) if cell.agent.is_oracle else TIMED_EPISODES


def _play_the_oracle(setting: Setting, seeds: range) -> _OraclesPlay:
    played = _OraclesPlay()
    if not seeds:
        return played
    oracle = built_in_spec("oracle", taken=())
    runner = EpisodeRunner(setting.make_env(controls="all"), None, oracle)
    policy = oracle.policy(runner.env, seeds.start)
    with clock_without_compiling() as clock:
        for seed in seeds:
            rows = _episode(runner, policy, seed, None, clock, set(), oracle)
            played.seconds.append(float(np.mean([row["seconds"] for row in rows])))
            played.ceilings.append(runner.infos[-1].get("episode_ceiling"))
            played.planned += runner.simulation.planned_return().item()
            if played.first_episode is None:
                played.first_episode = episode_frame(runner)
    return played
