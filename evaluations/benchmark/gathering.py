"""Combine a benchmark's cells into its results, and add the marks and notes that come from comparing cells."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from relay_env.agents.catalogue import CATALOGUE
from relay_env.cautions import RepeatedRowWarning
from relay_env.energy.supply import ENERGY_KEYS
from relay_env.envs.scenario.presets import PRESETS
from relay_env.evaluations.benchmark.cells import Failure, Outcome
from relay_env.evaluations.benchmark.columns import COLUMNS, INFO_COLUMNS, OF_WRAPPER, earned_in, per_episode
from relay_env.evaluations.benchmark.manifest import Manifest, built_ins_of
from relay_env.evaluations.benchmark.results import Results, with_swept_options
from relay_env.evaluations.benchmark.store import read_manifest, read_outcome
from relay_env.evaluations.players.names import BASELINES
from relay_env.intervals import lesser_in_mean
from relay_env.link.types import share_of
from relay_env.support.terminal import first_line

Played = dict[tuple[str, str], Outcome]  # By scenario and agent.
# Under "all", these first presets keep their reference row even if no named agent plays them. Later presets do not.
_ALWAYS_IN_ALL = tuple(PRESETS)[:5]


def gather(manifest: Manifest, outcomes: Mapping[str, Outcome], folder: Path | None) -> Results:
    """Put the cells together, in the manifest's order."""
    scenarios = {scenario["name"]: scenario for scenario in manifest["scenarios"]}
    pools: dict[tuple[str, str], list[Outcome]] = {}
    for cell in manifest["cells"]:
        row = manifest["scenarios"][cell["scenario"]]["name"], cell["agent"]
        pools.setdefault(row, []).append(outcomes[cell["key"]])
    played = {row: _pooled(pool, manifest["runs"].get(row[1])) for row, pool in pools.items()}
    optional = [name for name, scenario in scenarios.items() if scenario["env_id"] not in _ALWAYS_IN_ALL]
    played, notes = _without_misfits(played, manifest["where_they_fit"], optional)
    twins = _twins(manifest, played)
    frames = []
    marks = {}
    gaps = {}
    oracle_seconds = {}
    users = {}
    causal = {name: np.array(values) for name, values in manifest["stored_causal"].items()}
    first_episodes: dict[tuple[str, str | None], pd.DataFrame] = {}
    for (scenario, agent), outcome in played.items():
        if outcome.scores is None:
            continue
        repeats = (*twins.get((scenario, agent), ()), *manifest["pool_marks"].get(agent, ()))
        cautions = [*outcome.cautions, *map(RepeatedRowWarning, repeats)]
        blocks = _with_reward(outcome.scores, scenarios[scenario]["options"].get("reward"))
        frames.append(blocks.assign(scenario=scenario, agent=agent, marked=bool(cautions)))
        if cautions:
            marks[scenario, agent] = cautions
        if outcome.planned is not None:
            ceiling = per_episode(blocks)["ceiling"].mean()
            gaps[scenario] = max(1.0 - float(share_of(outcome.planned, ceiling)), 0.0)
        if outcome.users is not None:
            users[scenario, agent] = outcome.users
        if outcome.oracle_times is not None:
            oracle_seconds[scenario] = outcome.oracle_times["seconds"].to_numpy()
        if outcome.causal is not None:
            hindsight = per_episode(blocks[blocks["run"] == 0])["ceiling"].to_numpy()
            causal[scenario] = lesser_in_mean(outcome.causal["causal_ceiling"].to_numpy(), hindsight)
        episodes = {(scenario, agent): outcome.first_episode, (scenario, None): outcome.oracles_episode}
        first_episodes |= {key: frame for key, frame in episodes.items() if frame is not None}
    scores = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    columns = ["scenario", "agent", *COLUMNS, "optimality", "marked", "ceiling_gap", "run", "reward", *ENERGY_KEYS]
    columns += [name for name in INFO_COLUMNS if name in scores and name not in columns]
    taken = {*columns, *INFO_COLUMNS, *(name for scenario in scenarios.values() for name in scenario["swept"])}
    added = {name: name.removeprefix(OF_WRAPPER) for name in scores if name.startswith(OF_WRAPPER)}
    scores = scores.reindex(columns=[*columns, *added])
    scores = scores.rename(columns={name: key for name, key in added.items() if key not in taken})
    scores["ceiling_gap"] = scores["scenario"].map(gaps).astype(float)
    failed = {row: outcome for row, outcome in played.items() if outcome.scores is None}
    return Results(
        settings={**manifest, "left_out": manifest["left_out"] + notes},
        scores=with_swept_options(scores, manifest),
        errors={row: outcome.error for row, outcome in failed.items()},
        error_codes={row: str(outcome.failure) for row, outcome in failed.items()},
        folder=folder,
        warnings={row: " ".join(map(str, cautions)) for row, cautions in marks.items()},
        warning_kinds={row: list(dict.fromkeys(map(type, cautions))) for row, cautions in marks.items()},
        ceiling_gaps=gaps,
        first_episodes=first_episodes,
        causal_ceilings=causal,
        oracle_seconds=oracle_seconds,
        user_episodes=users,
    )


def _pooled(runs: list[Outcome], origins: list[str] | None) -> Outcome:
    """Make one outcome of a row's runs. If one failed, so does the row: the rest would be a choice of the best."""
    for index, run in enumerate(runs):
        if run.scores is None:
            return run if origins is None else replace(run, error=f"{origins[index]}: {run.error}")
    leader = next((run for run in runs if run.planned is not None), runs[0])
    cautions = {str(caution): caution for run in runs for caution in run.cautions}
    return replace(
        leader,
        scores=_by_run([run.scores for run in runs]),
        users=_by_run([run.users for run in runs]),
        cautions=(*cautions.values(), *map(RepeatedRowWarning, _alike(runs, origins or []))),
        first_episode=runs[0].first_episode,
    )


def _by_run(frames: list[pd.DataFrame | None]) -> pd.DataFrame | None:
    """Put the runs' frames below each other, with a column `run`, if each run has one."""
    if any(frame is None for frame in frames):
        return None
    return pd.concat(frames, keys=range(len(frames)), names=["run"]).reset_index("run").reset_index(drop=True)


def _alike(runs: list[Outcome], origins: list[str]) -> list[str]:
    """Give a caution if two runs of a row earned the same in every block."""
    first: dict[bytes, int] = {}
    for place, run in enumerate(runs):
        assert run.scores is not None
        earned = run.scores["spectral_efficiency"].to_numpy()
        if (twin := first.setdefault(earned.tobytes(), place)) != place:
            return [
                f"{origins[twin]} and {origins[place]} earn the same in every block, so they seem to be one run. "
                "If they are, this row has fewer runs than it says."
            ]
    return []


def _with_reward(blocks: pd.DataFrame, kind: str | None) -> pd.DataFrame:
    """Add each block's share of its ceiling, and what the environment paid if no wrapper did."""
    earned, ceiling = earned_in(blocks), blocks["ceiling"]
    optimality = share_of(earned, ceiling)
    paid = {"optimality": optimality, "regret": earned - ceiling}.get(kind or "", earned)
    return blocks.assign(optimality=optimality, reward=blocks.get("reward", paid))


def _without_misfits(played: Played, asked_for: list[str], optional: list[str]) -> tuple[Played, list[str]]:
    """Leave out the cells in which one of these agents cannot begin, though it plays another scenario. Note each.

    A scenario that no such agent fits is left out whole. So is an `optional` one that no such agent plays.
    """
    able = {agent for (_, agent), outcome in played.items() if outcome.scores is not None and agent in asked_for}
    misfits = {key: each for key, each in played.items() if key[1] in able and each.failure is Failure.CANNOT_BEGIN}
    fitting = {scenario for scenario, agent in played.keys() - misfits.keys() if agent in asked_for}
    empty = {scenario for scenario, _ in misfits if all((scenario, agent) in misfits for agent in asked_for)}
    names_agents = asked_for and BASELINES not in asked_for
    unplayed = [name for name in optional if names_agents and name not in fitting | empty]
    empty.update(unplayed)
    kept = {key: outcome for key, outcome in played.items() if key not in misfits and key[0] not in empty}
    notes = [
        f"{scenario} is left out for {agent}, which cannot play its first block: {first_line(outcome.error)}"
        for (scenario, agent), outcome in misfits.items()
    ]
    return kept, notes + [f"{name} is left out, since none of the agents applies to it." for name in unplayed]


def _twins(manifest: Manifest, played: Played) -> dict[tuple[str, str], list[str]]:
    """Give a caution for each built-in agent that `controls` makes the same policy as another row."""
    controls = {scenario["name"]: scenario["options"].get("controls", "all") for scenario in manifest["scenarios"]}
    labels = {name: label for label, name in built_ins_of(manifest).items()}
    cautions = {}
    for scenario, agent in played:
        entry = CATALOGUE.get(manifest["agents"][agent])
        twin = labels.get(entry.same_as.get(controls[scenario], "")) if entry else None
        if (scenario, twin) in played:
            cautions[scenario, agent] = [
                f"Under controls={controls[scenario]} this is the same policy as {twin}: the environment makes the "
                "choices in which they differ."
            ]
    return cautions


def load_results(folder: str | Path) -> Results:
    """Open a stored benchmark, finished or not.

    Args:
        folder: The benchmark's `output`.

    Returns:
        Its results. A cell that has not been played is among the `errors`.

    Raises:
        ValueError: If the folder holds no results, damaged ones, or those of a later format.

    Example:
        >>> from relay_env.evaluations import benchmark, load_results
        >>> _ = benchmark("eos", episodes=2, n_blocks=5, output="results/stored")
        >>> len(load_results("results/stored").scores)
        20
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    lengths = {cell["key"]: cell["n_blocks"] for cell in manifest["cells"]}
    outcomes = {key: read_outcome(folder, key, manifest["episodes"], n_blocks) for key, n_blocks in lengths.items()}
    return gather(manifest, outcomes, folder)
