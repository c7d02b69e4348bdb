"""A benchmark's raw scores, and the table that is worked out from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from relay_env.evaluations.benchmark.cells import COLUMNS, Outcome
from relay_env.evaluations.benchmark.store import read_manifest, read_outcome
from relay_env.evaluations.reports.tables import as_text
from relay_env.evaluations.statistics import mean_interval, ratio_interval
from relay_env.types import share_of

_MEASURES = ("spectral_efficiency", "optimality", "vs_oam")
_PER_EPISODE = ("earned", "ceiling", "seconds")  # The columns of `_episodes`.


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a benchmark measured, as `benchmark` and `load_results` return it. Printing it gives the table.

    Attributes:
        settings: The scenarios, seeds, agents and package versions, as in results.json.
        scores: A row for each scenario, agent, episode seed and block. Rates are in bit/s/Hz per subchannel.
            `marked` is true where there is a warning.
        errors: The error of each cell that failed, by scenario and agent.
        folder: Where it is stored, if it is.
        warnings: Why a score may mislead, by scenario and agent. Those rows are marked wherever they are shown.
    """

    settings: dict[str, Any]
    scores: pd.DataFrame
    errors: dict[tuple[str, str], str]
    folder: Path | None
    warnings: dict[tuple[str, str], str] = field(default_factory=dict)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each scenario and agent, the best first.

        `spectral_efficiency`, `ceiling` and the paired difference `vs_oam` are means in bit/s/Hz per subchannel.
        `optimality` is the share of the ceiling, from 0 to 1. A column that ends in `_ci` is a 95% half-width.
        `warning` is empty unless the row may mislead.
        """
        rows = []
        for scenario, played in self.scores.groupby("scenario", sort=False):
            episodes = {agent: _episodes(blocks) for agent, blocks in played.groupby("agent", sort=False)}
            oam_earned = episodes["oam"]["earned"].to_numpy() if "oam" in episodes else math.nan
            for agent in sorted(episodes, key=lambda name: -_rounded_share(episodes[name])):
                earned, ceiling, seconds = (episodes[agent][name].to_numpy() for name in _PER_EPISODE)
                efficiency = mean_interval(earned)
                optimality = ratio_interval(earned, ceiling)
                vs_oam = mean_interval(earned - oam_earned)
                rows.append((scenario, agent, *efficiency, *optimality, *vs_oam, ceiling.mean(), seconds.mean()))
        names = (name + suffix for name in _MEASURES for suffix in ("", "_ci"))
        table = pd.DataFrame(rows, columns=["scenario", "agent", *names, "ceiling", "seconds_per_decision"])
        repeated = [scenario["name"] for scenario in self.settings["scenarios"] if scenario.get("one_window")]
        table.loc[table["scenario"].isin(repeated), [f"{name}_ci" for name in _MEASURES]] = math.nan
        table["warning"] = [self.warnings.get(row, "") for row in zip(table["scenario"], table["agent"], strict=True)]
        return table

    def __repr__(self) -> str:
        return as_text(self)


def _episodes(blocks: pd.DataFrame) -> pd.DataFrame:
    """Average over each episode. Where energy is stored the ceiling is the hindsight bound."""
    by_seed = blocks.groupby("seed")
    ceiling = (by_seed["episode_ceiling"].max() / by_seed.size()).fillna(by_seed["ceiling"].mean())
    earned, seconds = (by_seed[name].mean() for name in ("spectral_efficiency", "seconds"))
    return pd.DataFrame({"earned": earned, "ceiling": ceiling, "seconds": seconds})


def _rounded_share(episodes: pd.DataFrame) -> float:
    """Rank by this, so that agents within the oracle's tolerance of each other keep their order."""
    return round(float(share_of(episodes["earned"].mean(), episodes["ceiling"].mean())), 5)


def gather(manifest: dict[str, Any], outcomes: Mapping[str, Outcome], folder: Path | None) -> Results:
    """Put the cells together, in the manifest's order."""
    frames = []
    errors = {}
    warnings = {}
    for cell in manifest["cells"]:
        outcome = outcomes[cell["key"]]
        scenario = manifest["scenarios"][cell["scenario"]]["name"]
        if outcome.scores is None:
            errors[scenario, cell["agent"]] = outcome.error or ""
        else:
            optimality = share_of(outcome.scores["spectral_efficiency"], outcome.scores["ceiling"])
            labels = {"scenario": scenario, "agent": cell["agent"], "marked": bool(outcome.cautions)}
            frames.append(outcome.scores.assign(optimality=optimality, **labels))
            if outcome.cautions:
                warnings[scenario, cell["agent"]] = " ".join(outcome.cautions)
    columns = ["scenario", "agent", *COLUMNS, "optimality", "marked"]
    scores = pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)
    return Results(manifest, scores, errors, folder, warnings)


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
