"""A benchmark's raw scores, and the table that is worked out from them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from relay_env.evaluations.benchmark.agent_names import built_ins_of
from relay_env.evaluations.reports.tables import as_notebook, as_text
from relay_env.link.types import share_of
from relay_env.support.checks import check_number
from relay_env.support.option_text import format_value
from relay_env.support.statistics import mean_interval, ratio_interval

_MEASURES = ("spectral_efficiency", "optimality", "vs_oam")
_PER_EPISODE = ("earned", "ceiling", "seconds")  # The columns of `per_episode`.


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a benchmark measured, as `benchmark` and `load_results` return it. Printing it gives the table.

    Attributes:
        settings: The scenarios, seeds, agents and package versions, as in results.json.
        scores: A row for each scenario, agent, episode seed and block. Rates are in bit/s/Hz per subchannel.
            `marked` is true where there is a warning, and `ceiling_gap` is as in `table`. Each swept option is a
            column too.
        errors: The error of each cell that failed, by scenario and agent.
        folder: Where it is stored, if it is.
        warnings: Why a score may mislead, by scenario and agent. Those rows are marked wherever they are shown.
        ceiling_gaps: By scenario, the share of the ceiling that the oracle's own plans leave unearned. The optimum
            lies between the two. Above 0.1%, the shares are marked wherever they are shown.
    """

    settings: dict[str, Any]
    scores: pd.DataFrame
    errors: dict[tuple[str, str], str]
    folder: Path | None
    warnings: dict[tuple[str, str], str] = field(default_factory=dict)
    ceiling_gaps: dict[str, float] = field(default_factory=dict)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each scenario and agent, the best first.

        `spectral_efficiency`, `ceiling` and the paired difference `vs_oam` are means in bit/s/Hz per subchannel.
        `optimality` is the share of the ceiling, from 0 to 1. A column that ends in `_ci` is a 95% half-width.
        `warning` is empty unless the row may mislead. `stored` is true for a row that comes from a suite's stored
        scores, and was not played: it has no time, and no rows in `scores`. `ceiling_gap` is the scenario's entry
        of `ceiling_gaps`, or NaN if none was measured. Each swept option is a column too.
        """
        stored = {(row["scenario"], row["agent"]) for row in self.settings.get("stored", ())}
        oam = next((label for label, name in built_ins_of(self.settings).items() if name == "oam"), "")
        rows = []
        for scenario, episodes in self._episodes.items():
            oam_earned = episodes[oam]["earned"].to_numpy() if oam in episodes else math.nan
            for agent, each in episodes.items():
                earned, ceiling, seconds = (each[name].to_numpy() for name in _PER_EPISODE)
                efficiency = mean_interval(earned)
                optimality = ratio_interval(earned, ceiling)
                vs_oam = mean_interval(earned - oam_earned)
                rows.append((scenario, agent, *efficiency, *optimality, *vs_oam, ceiling.mean(), seconds.mean()))
        names = (name + suffix for name in _MEASURES for suffix in ("", "_ci"))
        table = pd.DataFrame(rows, columns=["scenario", "agent", *names, "ceiling", "seconds_per_decision"])
        keys = list(zip(table["scenario"], table["agent"], strict=True))
        table["warning"] = [self.warnings.get(key, "") for key in keys]
        table["stored"] = [key in stored for key in keys]
        table["ceiling_gap"] = [self.ceiling_gaps.get(scenario, math.nan) for scenario, _ in keys]
        return with_swept_options(self._without_false_intervals(table), self.settings)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each scenario, agent that was played, and other baseline in the table, the best baseline first.

        `difference` is the agent's mean spectral efficiency less the baseline's, on the same episodes, and `relative`
        is that as a share of the baseline's. A column that ends in `_ci` is a 95% half-width. `warning` is empty unless
        either side may mislead, and `stored` is the baseline's. The oracle is no baseline.
        """
        labels = [label for label, name in built_ins_of(self.settings).items() if name != "oracle"]
        rows = []
        for scenario, table in self.table.groupby("scenario", sort=False):
            earned = {agent: each["earned"].to_numpy() for agent, each in self._episodes[scenario].items()}
            baselines = [row for row in table.itertuples() if row.agent in labels]
            for own, other in itertools.product(table[~table["stored"]].itertuples(), baselines):
                if own.agent != other.agent:
                    ours, theirs = earned[own.agent], earned[other.agent]
                    ratio, half_width = ratio_interval(ours, theirs) if theirs.any() else (math.nan, math.nan)
                    numbers = (*mean_interval(ours - theirs), ratio - 1, half_width)
                    rows.append(
                        (scenario, own.agent, other.agent, *numbers, own.warning or other.warning, other.stored)
                    )
        names = (name + suffix for name in ("difference", "relative") for suffix in ("", "_ci"))
        columns = ["scenario", "agent", "baseline", *names, "warning", "stored"]
        return self._without_false_intervals(pd.DataFrame(rows, columns=columns))

    def outage(self, rate: float) -> pd.DataFrame:
        """Give the outage probability: the share of the blocks that earn less than a given rate.

        Args:
            rate: In bit/s/Hz per subchannel.

        Returns:
            A row for each scenario and agent that was played: `outage`, its 95% half-width over episodes `outage_ci`,
            `warning` as in `table`, and any swept options. Few outages make the half-width too small, and none make
            it NaN.

        Raises:
            ValueError: If the rate is negative or not a number.

        Example:
            >>> from relay_env.evaluations import benchmark
            >>> benchmark("eos", episodes=2, n_blocks=5).outage(rate=100)["outage"].tolist()
            [1.0, 1.0]
        """
        check_number("rate", rate, 0, math.inf)
        rows = []
        for key, blocks in self.scores.groupby(["scenario", "agent"], sort=False):
            episodes = (blocks["spectral_efficiency"] < rate).groupby(blocks["seed"]).mean()
            outage, half_width = mean_interval(episodes.to_numpy())
            rows.append((*key, outage, half_width if 0 < outage < 1 else math.nan, self.warnings.get(key, "")))
        frame = pd.DataFrame(rows, columns=["scenario", "agent", "outage", "outage_ci", "warning"])
        return with_swept_options(self._without_false_intervals(frame), self.settings)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_notebook(self)

    @cached_property
    def _episodes(self) -> dict[str, dict[str, pd.DataFrame]]:
        """Each episode's means, by scenario and agent, the best agent first."""
        found: dict[str, dict[str, pd.DataFrame]] = {each["name"]: {} for each in self.settings["scenarios"]}
        for (scenario, agent), blocks in self.scores.groupby(["scenario", "agent"], sort=False):
            found[scenario][agent] = per_episode(blocks)
        for row in self.settings.get("stored", ()):
            episodes = pd.DataFrame({"earned": row["earned"], "ceiling": row["ceiling"], "seconds": math.nan})
            found[row["scenario"]][row["agent"]] = episodes
        return {
            name: dict(sorted(each.items(), key=lambda item: -_rounded_share(item[1]))) for name, each in found.items()
        }

    def _without_false_intervals(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Drop the intervals where every episode is the same window of a trace."""
        repeated = [scenario["name"] for scenario in self.settings["scenarios"] if scenario.get("one_window")]
        frame.loc[frame["scenario"].isin(repeated), [name for name in frame if name.endswith("_ci")]] = math.nan
        return frame


def with_swept_options(frame: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """Add a column for each swept option. A value that is not a number, a flag or None is shown as text."""
    scenarios = settings["scenarios"]
    for option in dict.fromkeys(name for scenario in scenarios for name in scenario["swept"]):
        values = {scenario["name"]: _as_cell(scenario["options"].get(option)) for scenario in scenarios}
        frame[f"option_{option}" if option in frame else option] = frame["scenario"].map(values)
    return frame


def _as_cell(recorded: Any) -> Any:
    if isinstance(recorded, dict) and set(recorded) == {"number"}:
        return float(recorded["number"])
    return format_value(recorded) if isinstance(recorded, list | dict) else recorded


def per_episode(blocks: pd.DataFrame) -> pd.DataFrame:
    """Average over each episode. Where energy is stored the ceiling is the hindsight bound."""
    by_seed = blocks.groupby("seed")
    ceiling = (by_seed["episode_ceiling"].max() / by_seed.size()).fillna(by_seed["ceiling"].mean())
    earned, seconds = (by_seed[name].mean() for name in ("spectral_efficiency", "seconds"))
    return pd.DataFrame({"earned": earned, "ceiling": ceiling, "seconds": seconds})


def _rounded_share(episodes: pd.DataFrame) -> float:
    """Rank by this, so that agents within the oracle's tolerance of each other keep their order."""
    return round(float(share_of(episodes["earned"].mean(), episodes["ceiling"].mean())), 5)
