"""The benchmark: every agent on the same channels, in one scenario or over a grid of them."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import contextlib
import dataclasses
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import gymnasium
import joblib
from tqdm import tqdm

from relay_env.agents.catalogue import CATALOGUE
from relay_env.envs.oracles.causal import why_no_causal_ceiling
from relay_env.envs.scenario.options import AnyOptions, check_keywords
from relay_env.envs.scenario.presets import DEFAULT_ID
from relay_env.evaluations.benchmark import executors, store
from relay_env.evaluations.benchmark.cells import Cell, Outcome
from relay_env.evaluations.benchmark.entrants import list_cells
from relay_env.evaluations.benchmark.gathering import gather, load_results
from relay_env.evaluations.benchmark.manifest import Manifest, completed
from relay_env.evaluations.benchmark.plan import EVERY_PRESET, Setting, list_settings, suite_settings
from relay_env.evaluations.benchmark.results import Results
from relay_env.evaluations.benchmark.runner import WrapperSpec
from relay_env.evaluations.benchmark.suites import SUITES, stored_causal, stored_rows
from relay_env.evaluations.players.curves import curve_of
from relay_env.evaluations.players.names import BASELINES, label_of_built_in
from relay_env.evaluations.players.pools import check_pools
from relay_env.evaluations.players.reach import reach_digest
from relay_env.evaluations.players.specs import AgentSpec, list_agent_specs, users_labels
from relay_env.evaluations.reports.labels import PAIR_BY_PAIR
from relay_env.evaluations.reports.notes import failures, harvest_notes, loose_ceilings, marks, skewed_scenarios
from relay_env.evaluations.reports.page import write_files
from relay_env.solvers.paper.doam.messages import bits_with_a_decision
from relay_env.support.cautions import collecting, issue_all, warn
from relay_env.support.checks import check_flag, check_integer
from relay_env.support.locks import locked_folder
from relay_env.support.storage import package_versions

EPISODES = 10
MAX_SEED = 2**59  # Training and validation draw their channels from seeds far above this.
_MAX_ROWS = 10**8  # Of scores for one agent, which are held in memory.
Reach = dict[str, list[str]]  # For each piece of the user's code, the digests that it has had.


class _Default(str):
    """A default that can be told from the same text when a user gives it."""


_UNNAMED_ID = _Default(DEFAULT_ID)


def benchmark(
    agents: Any = BASELINES,
    env_id: str | Sequence[str] = _UNNAMED_ID,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    suite: str | None = None,
    output: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    wrapper: Callable[[gymnasium.Env[Any, Any]], gymnasium.Env[Any, Any]] | str | None = None,
    causal_ceiling: bool = False,
    **options: Unpack[AnyOptions],
) -> Results:
    """Score agents against the ceiling and against OAM, which is always in the table.

    With several users `max-rate` has that row, and the column `vs_oam` is NaN.

    Args:
        agents: One, a list, or a dict by name. Each is a built-in agent's name, "baselines" for all that apply, a
            built-in agent with settings, as "doam(max_rounds=3)" or a `functools.partial` of `make_agent`, a
            callable from observation to action, an object with `predict`, a class of either, the result of `from_rule`
            or `per_relay`, "module:name", a run folder, or a Stable-Baselines3 model or .zip. One that raises fails its
            own cell: see `Results.errors`. A list in an agent's place, or a folder from `train(seeds=...)`, is pooled
            into one row. A policy plays with its own `controls`, unless the options set them.
        env_id: An ID, a list of them, or "all", which leaves out a preset that the options or an agent do not fit.
        episodes: For each scenario and agent.
        seed: Episode i is reset with `seed + i`.
        sweep: Lists of option values. Every combination is a scenario.
        suite: A named set of scenarios and seeds, "core-v1" to "core-v4", in place of the options, episodes, seed and
            sweep. A given `env_id` picks among its scenarios. From "core-v2" on, every baseline that is not played gets
            a row from its stored scores, OAM too.
        output: A folder for the scores and the report. One that holds the same benchmark is resumed.
        jobs: Worker processes. By default a sweep uses every core, and one scenario runs in this process.
        scheduler: The address of a Dask scheduler, to run there.
        wrapper: A class or function that wraps an environment, or its "module:name". Every cell plays behind it. The
            column `reward` and the paired leads are then what it pays, and no stored scores are used. A wrapper may
            take several steps for a block, and an agent that takes `action_masks` gets the wrapper's. `PairByPair`
            changes no reward, so the built-in agents and their stored scores stay as they are.
        causal_ceiling: Also work out that bound, for each scenario with a built-in harvest. A suite has it stored.
        **options: Those of the environment, laid over each ID's own.

    Returns:
        The scores of every block, and the table of means with their intervals. A score that may mislead gives a
        Python warning, and its row is marked: see `Results.warnings`.

    Raises:
        ValueError: If a setting, an option or an agent is not valid, or `output` holds something else or is in use.

    Example:
        >>> from relay_env.evaluations import benchmark
        >>> results = benchmark(["greedy", "eos"], episodes=2, n_blocks=5, snr_db=0)
        >>> results.table["agent"].tolist()
        ['oam', 'greedy', 'eos']
    """
    check_keywords(benchmark, options)
    if suite is not None and (options or sweep or (episodes, seed) != (EPISODES, 0)):
        raise ValueError(
            "A suite fixes its scenarios, episodes and seeds. Drop those settings, or drop the suite. If your agent "
            "makes only some of the choices, give it an attribute such as controls = 'margin'."
        )
    check_seeds(episodes, seed)
    check_flag("causal_ceiling", causal_ceiling)
    if jobs is not None:
        check_integer("jobs", jobs, 1, 1024)
    home = Path.cwd()
    with contextlib.chdir(home), collecting():  # The cells meet the same cautions again, and mark their rows then.
        if suite is None:
            settings, notes = list_settings(DEFAULT_ID if env_id is _UNNAMED_ID else env_id, dict(options), sweep or {})
        else:
            settings, notes = suite_settings(suite, EVERY_PRESET if env_id is _UNNAMED_ID else env_id), []
            episodes, seed = SUITES[suite].episodes, SUITES[suite].seed
        specs, pool_marks, pool_notes = check_pools(list_agent_specs(agents))
        wrapping = None if wrapper is None else WrapperSpec.of(wrapper)
        reach = partial(_reach, settings, specs, wrapping)
        first_reach = {} if output is None else reach()
        wrapping = wrapping and wrapping.tried_on(settings[0].make_env())
        cells, manifest = _plan(settings, specs, range(seed, seed + episodes), suite, wrapping)
        cells = _with_causal_ceilings(cells, manifest) if causal_ceiling else cells
        agents_folder = Path.cwd()  # Importing a user's module may have changed it.
    manifest["left_out"] = notes + pool_notes + manifest["left_out"]
    manifest["pool_marks"] = pool_marks
    manifest["reach"] = first_reach
    if env_id == EVERY_PRESET:
        manifest["where_they_fit"] = [spec.name for spec in specs]
    _log(manifest["left_out"])
    jobs = int(jobs or (joblib.cpu_count() if len(settings) > 1 else 1))
    manifest["jobs"] = 0 if scheduler else min(jobs, len(cells))
    play = partial(_play, cells, jobs=jobs, scheduler=scheduler)

    if output is None:
        with contextlib.chdir(agents_folder):
            outcomes = {outcome.key: outcome for outcome in play({})}
        for outcome in outcomes.values():
            store.note_worker(manifest, outcome)
        results = gather(manifest, outcomes, None)
    else:
        with locked_folder(Path(output)):
            manifest = store.claim(Path(output), manifest)
            with contextlib.chdir(agents_folder):
                _play_into(home / output, manifest, cells, play, reach)
            results = load_results(output)
            write_files(results, Path(output))
    _log(
        [
            *results.settings["left_out"][len(manifest["left_out"]) :],
            *skewed_scenarios(results),
            *harvest_notes(results),
            *failures(results),
        ]
    )
    for line in executors.other_versions(results.settings):
        warn(line)
    issue_all([*marks(results), *loose_ceilings(results)])
    return results


def _reach(settings: Sequence[Setting], specs: Sequence[AgentSpec], wrapper: WrapperSpec | None) -> Reach:
    """Give the digest of all that each piece of the user's code now reaches."""
    digests: dict[str, str] = defaultdict(str)
    for spec in specs:
        digests[store.reach_of_agent(spec.name)] += spec.reach_digest() or ""
    if wrapper is not None:
        digests["code of the wrapper"] = wrapper.reach_digest()
    models = {(option, id(model)): model for setting in settings for option, model in setting.models.items()}
    for (option, _), model in models.items():
        digests[f"code of the {option}"] += reach_digest(model)
    return {name: [digest] for name, digest in digests.items() if digest}


def _play_into(
    folder: Path,
    manifest: Manifest,
    cells: Sequence[Cell],
    play: Callable[[Mapping[str, Callable[[], Outcome]]], Iterator[Outcome]],
    reach: Callable[[], Reach],
) -> None:
    """Play the cells that a folder lacks, and store each as it ends."""
    done = {
        cell.key: partial(store.read_outcome, folder, cell.key, len(cell.seeds), cell.setting.n_blocks)
        for cell in cells
        if store.is_scored(folder, cell.key)
    }
    if any(cell.key in done and cell.agent.kind in ("imported", "object") for cell in cells):
        logging.getLogger("relay_env").warning(
            "%d of %d cells are taken from %s, and are not played again. If your agent reads a file that has changed "
            "since, choose another output folder.",
            len(done),
            len(cells),
            folder.name,
        )
    try:
        for outcome in play(done):
            if store.note_worker(manifest, outcome):
                store.write_manifest(folder, manifest)
            store.write_outcome(folder, outcome)
    finally:  # Playing may have filled a cache or a counter of the user's. With those, it is still the same code.
        with contextlib.suppress(OSError, ValueError):
            if changed := {name: now for name, now in reach().items() if now[0] not in manifest["reach"][name]}:
                manifest["reach"] |= {name: manifest["reach"][name] + now for name, now in changed.items()}
                store.write_manifest(folder, manifest)


def check_seeds(episodes: int, seed: int) -> None:
    """Refuse episodes that are too many, or that could be among those of training."""
    check_integer("episodes", episodes, 1, 10**6)
    check_integer("seed", seed, 0, MAX_SEED)


def _with_causal_ceilings(cells: list[Cell], manifest: Manifest) -> list[Cell]:
    """Have each leading cell work out its scenario's causal ceiling, and note where there is none."""
    leaders = [cell for cell in cells if cell.leads]
    reasons = [(cell, why_no_causal_ceiling(cell.setting.make_env().scenario)) for cell in leaders]
    refusals = {cell.key: f"{cell.setting.name} has no causal ceiling. {reason}" for cell, reason in reasons if reason}
    if len(refusals) == len(leaders):
        raise ValueError(next(iter(refusals.values())))
    manifest["left_out"] += [] if manifest["suite"] else refusals.values()
    manifest["causal_ceiling"] = True
    return [dataclasses.replace(cell, bounds_causal=cell.leads and cell.key not in refusals) for cell in cells]


def _log(notes: Sequence[str]) -> None:
    for line in notes:
        logging.getLogger("relay_env.notes").warning("%s", line)


def _plan(
    settings: list[Setting], specs: list[AgentSpec], seeds: range, suite: str | None, wrapper: WrapperSpec | None
) -> tuple[list[Cell], Manifest]:
    """Give the cells to play, and the content of results.json."""
    if len(seeds) * sum(setting.n_blocks for setting in settings) > _MAX_ROWS:
        raise ValueError(f"Each agent would play more than {_MAX_ROWS:,} blocks. Lower episodes or n_blocks.")
    has_stored_scores = wrapper is None or wrapper.is_pair_by_pair_alone
    stored = [
        {**row, "agent": label_of_built_in(row["agent"], users_labels(specs))}
        for row in stored_rows(suite if has_stored_scores else None, [setting.name for setting in settings], seeds)
    ]
    cells, notes = list_cells(settings, specs, seeds, stored, wrapper)
    places = {setting.name: place for place, setting in enumerate(settings)}
    entries = []
    pools: dict[str, dict[int, AgentSpec]] = {}
    for cell in cells:
        entry = {"key": cell.key, "scenario": places[cell.setting.name], "agent": cell.agent.name}
        controls = PAIR_BY_PAIR if cell.is_pair_by_pair else cell.controls
        entries.append({**entry, "n_blocks": cell.setting.n_blocks, "run": cell.agent.run, "controls": controls})
        pools.setdefault(cell.agent.name, {})[cell.agent.run] = cell.agent
    leaders = _leaders(cells)
    cells = [dataclasses.replace(cell, leads=cell is leaders[cell.setting.name]) for cell in cells]
    played = {(cell.setting.name, cell.agent.name) for cell in cells}
    record = {
        "suite": suite,
        "episodes": len(seeds),
        "seed": seeds.start,
        "wrapper": wrapper and wrapper.record(),
        "scenarios": [setting.record for setting in settings],
        **_describe({name: list(pool.values()) for name, pool in pools.items()}),
        "left_out": notes,
        "versions": package_versions(),
        "cells": entries,
        "fixed_bits": {cell.setting.name: _fixed_bits(cell.setting) for cell in cells if cell.agent.counts_bits},
        "stored": [row for row in stored if (row["scenario"], row["agent"]) not in played],
        "stored_causal": stored_causal(suite, [setting.name for setting in settings], seeds),
    }
    return cells, completed(record)


def _fixed_bits(setting: Setting) -> dict[str, int]:
    """Give the bits for a block of each agent whose signalling does not depend on the channel."""
    scenario = setting.make_env().scenario
    return {
        name: bits_with_a_decision(entry.numbers_per_link, scenario.n_relays, scenario.n_subchannels)
        for name, entry in CATALOGUE.items()
        if entry.numbers_per_link
    }


def _describe(pools: Mapping[str, Sequence[AgentSpec]]) -> dict[str, Any]:
    """Give what results.json says of the agents of each row."""
    curves = {name: [curve_of(spec.folder) for spec in pool if spec.folder] for name, pool in pools.items()}
    return {
        "agents": {name: " ".join(spec.identity() for spec in pool) for name, pool in pools.items()},
        "descriptions": {
            name: pool[0].description() if len(pool) == 1 else f"{len(pool)} runs. The first: {pool[0].description()}"
            for name, pool in pools.items()
        },
        "runs": {name: [spec.origin for spec in pool] for name, pool in pools.items() if len(pool) > 1},
        "untrained": [
            name if len(pool) == 1 else spec.origin
            for name, pool in pools.items()
            for spec in pool
            if spec.is_untrained()
        ],
        "curves": {name: found for name, found in curves.items() if found and all(found)},
    }


def _play(
    cells: Sequence[Cell], done: Mapping[str, Callable[[], Outcome]], jobs: int, scheduler: str | None
) -> Iterator[Outcome]:
    """Play the cells that are not `done`, and give their outcomes as they come, with a progress bar on a terminal.

    A hindsight bound is worked out once for each episode: one cell of its scenario leads, and the others follow.
    """
    leaders = {cell.setting.name: cell for cell in cells if cell.leads}
    pending = [cell for cell in cells if cell.key not in done]
    followers = [cell for cell in pending if cell.setting.is_sequential and not cell.leads]
    following = {cell.key for cell in followers}
    awaited = {leaders[cell.setting.name].key for cell in followers}
    ceilings = {key: _episode_ceilings(done[key]()) for key in awaited & done.keys()}
    each = len(cells[0].seeds) if cells else 0
    with tqdm(total=len(cells) * each, initial=len(done) * each, unit="episode", disable=None, leave=False) as bar:
        for outcome in _run([cell for cell in pending if cell.key not in following], jobs, scheduler, bar):
            if outcome.key in awaited:
                ceilings[outcome.key] = _episode_ceilings(outcome)
            yield outcome
        informed = [
            dataclasses.replace(cell, episode_ceilings=ceilings[leaders[cell.setting.name].key]) for cell in followers
        ]
        yield from _run(informed, jobs, scheduler, bar)


def _leaders(cells: Sequence[Cell]) -> dict[str, Cell]:
    """Give a cell for each scenario: the oracle's, which needs the plans anyway, or else one of ours."""
    ours = [cell for cell in cells if cell.agent.kind == "built-in"]
    oracles = [cell for cell in ours if cell.agent.is_oracle]
    return {cell.setting.name: cell for cell in (*cells, *ours, *oracles)}  # The last of each scenario stays.


def _episode_ceilings(outcome: Outcome) -> tuple[float, ...] | None:
    return None if outcome.scores is None else tuple(outcome.scores["episode_ceiling"].dropna())


def _run(cells: Sequence[Cell], jobs: int, scheduler: str | None, bar: Any) -> Iterator[Outcome]:
    if not cells:
        return
    if scheduler is not None:
        outcomes = executors.run_on_cluster(cells, scheduler)
    else:
        outcomes = executors.run_on_cores(cells, jobs) if jobs > 1 else executors.run_here(cells, bar.update)
    first = bar.n
    for count, outcome in enumerate(outcomes, 1):
        bar.update(first + count * len(cells[0].seeds) - bar.n)
        yield outcome
