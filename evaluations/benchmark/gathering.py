"""Put a benchmark's cells together as its results, with the marks and notes that no single cell can know of."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from relay_env.agents.catalogue import same_policy_as
from relay_env.evaluations.benchmark.agent_names import built_ins_of
from relay_env.evaluations.benchmark.cells import COLUMNS, Outcome
from relay_env.evaluations.benchmark.results import Results, per_episode, with_swept_options
from relay_env.evaluations.benchmark.store import read_manifest, read_outcome
from relay_env.link.types import share_of

Played = dict[tuple[str, str], Outcome]  # By scenario and agent.


def gather(manifest: dict[str, Any], outcomes: Mapping[str, Outcome], folder: Path | None) -> Results:
    """Put the cells together, in the manifest's order."""
    names = [scenario["name"] for scenario in manifest["scenarios"]]
    played = {(names[cell["scenario"]], cell["agent"]): outcomes[cell["key"]] for cell in manifest["cells"]}
    played, notes = _without_misfits(played, manifest.get("where_they_fit", []))
    twins = _twins(manifest, played)
    frames = []
    errors = {}
    warnings = {}
    gaps = {}
    for (scenario, agent), outcome in played.items():
        if outcome.scores is None:
            errors[scenario, agent] = outcome.error or ""
            continue
        cautions = [*outcome.cautions, *twins.get((scenario, agent), ())]
        optimality = share_of(outcome.scores["spectral_efficiency"], outcome.scores["ceiling"])
        frames.append(
            outcome.scores.assign(optimality=optimality, scenario=scenario, agent=agent, marked=bool(cautions))
        )
        if cautions:
            warnings[scenario, agent] = " ".join(cautions)
        if outcome.planned is not None:
            ceiling = per_episode(outcome.scores)["ceiling"].mean()
            gaps[scenario] = max(1.0 - float(share_of(outcome.planned, ceiling)), 0.0)
    columns = ["scenario", "agent", *COLUMNS, "optimality", "marked"]
    scores = pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)
    scores["ceiling_gap"] = scores["scenario"].map(gaps).astype(float)
    settings = {**manifest, "left_out": manifest["left_out"] + notes}
    return Results(settings, with_swept_options(scores, manifest), errors, folder, warnings, gaps)


def _without_misfits(played: Played, asked_for: list[str]) -> tuple[Played, list[str]]:
    """Leave out the cells in which one of these agents cannot begin, though it plays another scenario. Note each.

    A scenario that none of them fits is left out whole.
    """
    able = {agent for (_, agent), outcome in played.items() if outcome.scores is not None and agent in asked_for}
    misfits = {key: outcome for key, outcome in played.items() if key[1] in able and outcome.failed_at_once}
    scenarios = {scenario for scenario, _ in misfits}
    empty = {scenario for scenario in scenarios if all((scenario, agent) in misfits for agent in asked_for)}
    kept = {key: outcome for key, outcome in played.items() if key not in misfits and key[0] not in empty}
    notes = [
        f"{scenario} is left out for {agent}, which cannot play its first block: {outcome.error_summary}"
        for (scenario, agent), outcome in misfits.items()
    ]
    return kept, notes


def _twins(manifest: Mapping[str, Any], played: Played) -> dict[tuple[str, str], list[str]]:
    """Give a caution for each built-in agent that `controls` makes the same policy as another row."""
    controls = {scenario["name"]: scenario["options"].get("controls", "all") for scenario in manifest["scenarios"]}
    labels = {name: label for label, name in built_ins_of(manifest).items()}
    cautions = {}
    for scenario, agent in played:
        twin = labels.get(same_policy_as(manifest["agents"][agent], controls[scenario]) or "")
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
    rows = {cell["key"]: cell["n_blocks"] * manifest["episodes"] for cell in manifest["cells"]}
    return gather(manifest, {key: read_outcome(folder, key, count) for key, count in rows.items()}, folder)
