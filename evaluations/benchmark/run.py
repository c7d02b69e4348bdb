"""The benchmark: every agent on the same channels, in one scenario or over a grid of them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import joblib
from tqdm import tqdm

from relay_env.checks import check_integer
from relay_env.envs.options import Options
from relay_env.envs.presets import DEFAULT_ID, check_keywords
from relay_env.evaluations.benchmark import executors, store
from relay_env.evaluations.benchmark.agent_specs import BASELINES, list_agent_specs
from relay_env.evaluations.benchmark.cells import Cell, Outcome
from relay_env.evaluations.benchmark.plan import list_cells, list_settings, suite_settings
from relay_env.evaluations.benchmark.results import Results, gather, load_results
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.evaluations.reports.page import write_report
from relay_env.evaluations.reports.tables import failures
from relay_env.storage import package_versions

EPISODES = 10
MAX_SEED = 2**59  # Training and validation draw their channels from seeds far above this.
_MAX_ROWS = 10**8  # Of scores for one agent, which are held in memory.


def benchmark(
    agents: Any = BASELINES,
    env_id: str | Sequence[str] = DEFAULT_ID,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    suite: str | None = None,
    output: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Results:
    """Score agents against the ceiling and against OAM, which always plays.

    Args:
        agents: One, a list, or a dict by name. Each is a built-in agent's name, "baselines" for all that apply, a
            callable from observation to action, an object with `predict`, a class of either, "module:name", a run
            folder, or a Stable-Baselines3 .zip. One that raises fails its own cell: see `Results.errors`.
        env_id: An ID, a list of them, or "all".
        episodes: For each scenario and agent.
        seed: Episode i is reset with `seed + i`.
        sweep: Lists of option values. Every combination is a scenario.
        suite: A named set of scenarios and seeds, "core-v1", in place of all the above but `agents`.
        output: A folder for the scores and the report. One that holds the same benchmark is resumed.
        jobs: Worker processes. By default a sweep uses every core, and one scenario runs in this process.
        scheduler: The address of a Dask scheduler, to run there.
        **options: Those of the environment, laid over each ID's own.

    Returns:
        The scores of every block, and the table of means with their intervals.

    Raises:
        ValueError: If a setting, an option or an agent is not valid, or `output` holds something else.

    Example:
        >>> from relay_env.evaluations import benchmark
        >>> results = benchmark(["greedy", "eos"], episodes=2, n_blocks=5, snr_db=0)
        >>> results.table["agent"].tolist()
        ['oam', 'greedy', 'eos']
    """
    check_keywords(benchmark, options)
    if suite is None:
        settings = list_settings(env_id, dict(options), sweep or {})
    elif options or sweep or (env_id, episodes, seed) != (DEFAULT_ID, EPISODES, 0):
        raise ValueError("A suite fixes its scenarios, episodes and seeds. Drop those settings, or drop the suite.")
    else:
        settings = suite_settings(suite)
        episodes, seed = SUITES[suite].episodes, SUITES[suite].seed
    check_integer("episodes", episodes, 1, 10**6)
    check_integer("seed", seed, 0, MAX_SEED)
    is_sweep = len(settings) > 1
    if jobs is None:
        jobs = joblib.cpu_count() if is_sweep else 1
    check_integer("jobs", jobs, 1, 1024)

    seeds = range(seed, seed + episodes)
    lengths = [setting.make_env().scenario.n_blocks for setting in settings]
    if episodes * sum(lengths) > _MAX_ROWS:
        raise ValueError(f"Each agent would play more than {_MAX_ROWS:,} blocks. Lower episodes or n_blocks.")
    pairs = list_cells(settings, list_agent_specs(agents))
    cells = [Cell(f"{i:04}", settings[s], spec, seeds, isolate=is_sweep) for i, (s, spec) in enumerate(pairs)]
    manifest = {
        "suite": suite,
        "episodes": len(seeds),
        "seed": seeds.start,
        "scenarios": [setting.record for setting in settings],
        "agents": {name: spec.identity() for name, spec in {each.name: each for _, each in pairs}.items()},
        "versions": package_versions(),
        "cells": [
            {"key": cell.key, "scenario": s, "agent": cell.agent.name, "n_blocks": lengths[s]}
            for cell, (s, _) in zip(cells, pairs, strict=True)
        ],
    }
    if output is None:
        results = gather(manifest, {outcome.key: outcome for outcome in _play(cells, 0, jobs, scheduler)}, None)
    else:
        folder = Path(output)
        store.claim(folder, manifest)
        pending = [cell for cell in cells if not store.is_scored(folder, cell.key)]
        for outcome in _play(pending, len(cells) - len(pending), jobs, scheduler):
            store.write_outcome(folder, outcome)
        results = load_results(folder)
        write_report(results)
    for line in failures(results):
        logging.getLogger("relay_env.failures").warning("%s", line)
    return results


def _play(cells: Sequence[Cell], done: int, jobs: int, scheduler: str | None) -> Iterator[Outcome]:
    """Give the outcomes as they come, with a progress bar on a terminal."""
    if not cells:
        return
    each = len(cells[0].seeds)
    with tqdm(total=(done + len(cells)) * each, initial=done * each, unit="episode", disable=None, leave=False) as bar:
        on_episode: Callable[[], object] = bar.update
        if scheduler is not None:
            outcomes = executors.run_on_cluster(cells, scheduler)
        else:
            outcomes = executors.run_on_cores(cells, jobs) if jobs > 1 else executors.run_here(cells, on_episode)
        for count, outcome in enumerate(outcomes, done + 1):
            bar.update(count * each - bar.n)
            yield outcome
