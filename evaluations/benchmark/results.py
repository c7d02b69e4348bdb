"""A benchmark's raw scores, and the table that is worked out from them."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relay_env.evaluations.benchmark.stored import SERVICE, StoredRow
from relay_env.evaluations.players.names import built_ins_of
from relay_env.evaluations.reports.formats import as_notebook, as_text
from relay_env.evaluations.reports.labels import has_own_reward
from relay_env.link.types import Floats, share_of
from relay_env.support.checks import check_number
from relay_env.support.option_text import format_value
from relay_env.support.statistics import (
    interquartile_mean,
    is_skewed,
    lesser_in_mean,
    pooled_interval,
    widening_for_skew,
)

_MEASURES = ("spectral_efficiency", "optimality", "vs_oam")
_SERVICE_MEASURES = ("dropped_share", "mean_delay", "fairness")
_NEGLIGIBLE_DATA = 1e-5  # As a share of a block's mean arrivals. Rounding leaves less than this in a queue.
_PAY_AND_POOL = ("reward", "iqm", "iqm_optimality")


class _Episodes(NamedTuple):
    """One row's means in each episode. The first three are (runs, episodes)."""

    earned: Floats
    reward: Floats
    seconds: Floats
    ceiling: Floats  # (episodes,)
    service: dict[str, Floats]  # with several users, each of `SERVICE`, (runs, episodes)

    @classmethod
    def of(cls, blocks: pd.DataFrame) -> _Episodes:
        runs = [per_episode(run) for _, run in blocks.groupby("run")]
        earned, reward, seconds = (np.array([run[name] for run in runs]) for name in ("earned", "reward", "seconds"))
        service = {name: np.array([run[name] for run in runs]) for name in SERVICE if runs[0][name].notna().all()}
        return cls(earned, reward, seconds, runs[0]["ceiling"].to_numpy(), service)

    @classmethod
    def stored(cls, row: StoredRow) -> _Episodes:
        earned = np.array([row["earned"]])
        service = {name: np.array([row[name]]) for name in SERVICE if name in row}
        return cls(earned, earned, earned * np.nan, np.array(row["ceiling"]), service)

    def quality_of_service(self) -> tuple[float, ...]:
        """Give each of `_SERVICE_MEASURES` with its half-width, or NaN where there is one destination."""
        if not self.service:
            return (math.nan,) * 2 * len(_SERVICE_MEASURES)

        def per_unit(part: str, whole: str) -> tuple[float, float]:
            total = self.service[whole].mean(axis=0)
            return self.interval(self.service[part], total) if total.any() else (math.nan, math.nan)

        return (
            *per_unit("dropped", "arrived"),
            *per_unit("waited", "delivered"),
            *self.interval(self.service["fairness"]),
        )

    def interval(
        self, values: Floats, whole: Floats | None = None, centre: Callable[..., Floats] = np.mean
    ) -> tuple[float, float]:
        """Give the centre of some `values` of this row, or its share of a `whole`, with the half-width."""
        return pooled_interval(values, whole, widening_for_skew(self.earned.mean(axis=0), self.ceiling), centre)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a benchmark measured, as `benchmark` and `load_results` return it. Printing it gives the table.

    Attributes:
        settings: The scenarios, seeds, agents and package versions, as in results.json.
        scores: A row for each scenario, agent, episode seed and block. Rates are in bit/s/Hz per subchannel.
            `marked` is true where there is a warning, and `ceiling_gap` and `reward` are as in `table`. `run` counts a
            pooled row's runs from 0. `energy_spent`, `battery_level`, `overflow` and `harvested` are the info's, summed
            over the batteries, and NaN where no energy is stored. With several users there are also the info's
            `arrived`, `delivered`, `dropped`, `backlog` and `waited`, summed over them, and `fairness`. Each swept
            option is a column too.
        errors: The error of each cell that failed, by scenario and agent.
        folder: Where it is stored, if it is.
        warnings: Why a score may mislead, by scenario and agent. Those rows are marked wherever they are shown.
        ceiling_gaps: By scenario, the share of the ceiling that the oracle's own plans leave unearned. The optimum
            lies between the two. Above 0.1%, the shares are marked wherever they are shown.
        first_episodes: By scenario and agent, the first episode's blocks, with a column "KEY:OWNER" for each battery.
            A pooled row has its first run's. The agent None is the oracle's plan.
        causal_ceilings: By scenario, where it is stored or was asked for: what `causal_ceiling` gives for its episodes.
    """

    settings: dict[str, Any]
    scores: pd.DataFrame
    errors: dict[tuple[str, str], str]
    folder: Path | None
    warnings: dict[tuple[str, str], str] = field(default_factory=dict)
    ceiling_gaps: dict[str, float] = field(default_factory=dict)
    first_episodes: dict[tuple[str, str | None], pd.DataFrame] = field(default_factory=dict)
    causal_ceilings: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if "run" not in self.scores:  # Before version 1.2 a row was one run, and was paid its spectral efficiency.
            paid = self.scores.get("reward", self.scores.get("spectral_efficiency"))
            object.__setattr__(self, "scores", self.scores.assign(run=0, reward=paid))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier version lacks some fields, and has that version's tables."""
        Results.__init__(self, **{each.name: state[each.name] for each in fields(self) if each.name in state})

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each scenario and agent, the best first.

        `spectral_efficiency`, `ceiling` and the paired difference `vs_oam` are means in bit/s/Hz per subchannel.
        `optimality` is the share of the ceiling, from 0 to 1. A column that ends in `_ci` is a 95% half-width.
        `warning` is empty unless the row may mislead. `stored` is true for a row that comes from a suite's stored
        scores, and was not played: it has no time, and no rows in `scores`. `ceiling_gap` is the scenario's entry
        of `ceiling_gaps`, or NaN if none was measured. `controls` are those that the row played with, or
        "pair_by_pair" behind that wrapper. `skewed` is
        true where the episodes differ so much that the intervals are widened.

        `reward` is the mean of what a step paid. Under a wrapper, that also ranks the rows and gives `vs_oam`.
        `n_runs` is above 1 in a pooled row, whose intervals cover the runs too. `iqm` and `iqm_optimality` are the
        interquartile means of its runs' `reward` and `optimality`.

        With several users `vs_oam` is NaN. There `dropped_share` is of the data that arrived, `mean_delay` is in blocks
        for the data delivered, and `fairness` is Jain's index of an episode's deliveries. Each swept option is a column
        too.
        """
        stored = {(row["scenario"], row["agent"]) for row in self.settings.get("stored", ())}
        oam = next((label for label, name in built_ins_of(self.settings).items() if name == "oam"), "")
        rows = []
        for scenario, episodes in self._episodes.items():
            reference = self._paid(episodes[oam]) if oam in episodes else math.nan
            for agent, each in episodes.items():
                numbers = (
                    *each.interval(each.earned),
                    *each.interval(each.earned, each.ceiling),
                    *each.interval(self._paid(each) - reference),
                    each.ceiling.mean(),
                    each.seconds.mean(),
                )
                notes = self.warnings.get((scenario, agent), ""), (scenario, agent) in stored
                pool = (
                    *each.interval(each.reward),
                    *each.interval(each.reward, centre=interquartile_mean),
                    *each.interval(each.earned, each.ceiling, interquartile_mean),
                    len(each.earned),
                    self._controls.get((scenario, agent), "all"),
                    is_skewed(each.ceiling),
                    *each.quality_of_service(),
                )
                rows.append((scenario, agent, *numbers, *notes, self.ceiling_gaps.get(scenario, math.nan), *pool))
        columns = ["scenario", "agent", *_with_intervals(_MEASURES), "ceiling", "seconds_per_decision", "warning"]
        columns += ["stored", "ceiling_gap", *_with_intervals(_PAY_AND_POOL), "n_runs", "controls", "skewed"]
        columns += _with_intervals(_SERVICE_MEASURES)
        table = pd.DataFrame(rows, columns=columns).astype({"stored": bool})
        return with_swept_options(self._without_false_intervals(table), self.settings)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run of each pooled row of `table`.

        `run` counts from 0, and `source` is the run's folder or name. `spectral_efficiency`, `optimality`, `reward`
        and `warning` are as in `table`, and each `_ci` covers the episodes alone.
        """
        rows = []
        for scenario, episodes in self._episodes.items():
            for agent, each in episodes.items():
                for run, source in enumerate(self.settings.get("runs", {}).get(agent, ())):
                    earned, reward = each.earned[[run]], each.reward[[run]]
                    numbers = (*each.interval(earned), *each.interval(earned, each.ceiling), *each.interval(reward))
                    rows.append((scenario, agent, run, source, *numbers, self.warnings.get((scenario, agent), "")))
        measures = _with_intervals(("spectral_efficiency", "optimality", "reward"))
        columns = ["scenario", "agent", "run", "source", *measures, "warning"]
        return self._without_false_intervals(pd.DataFrame(rows, columns=columns))

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each scenario, agent that was played, and other baseline in the table, the best baseline first.

        `difference` is the agent's mean spectral efficiency less the baseline's, on the same episodes, and `relative`
        is that as a share of the baseline's. A column that ends in `_ci` is a 95% half-width. `warning` is empty unless
        either side may mislead, and `stored` is the baseline's. Under a wrapper the leads are in what that
        pays. The oracle is no baseline.
        """
        labels = [label for label, name in built_ins_of(self.settings).items() if name != "oracle"]
        rows = []
        for scenario, table in self.table.groupby("scenario", sort=False):
            episodes = self._episodes[scenario]
            baselines = [row for row in table.itertuples() if row.agent in labels]
            for own, other in itertools.product(table[~table["stored"]].itertuples(), baselines):
                if own.agent != other.agent:
                    each = episodes[own.agent]
                    (theirs,) = self._paid(episodes[other.agent])
                    lead = self._paid(each) - theirs
                    size = theirs * np.sign(theirs.mean())  # A wrapper may pay less than nothing.
                    numbers = (*each.interval(lead), *(each.interval(lead, size) if size.any() else [math.nan] * 2))
                    rows.append(
                        (scenario, own.agent, other.agent, *numbers, own.warning or other.warning, other.stored)
                    )
        columns = ["scenario", "agent", "baseline", *_with_intervals(("difference", "relative")), "warning", "stored"]
        return self._without_false_intervals(pd.DataFrame(rows, columns=columns))

    @cached_property
    def causal_table(self) -> pd.DataFrame:
        """A row for each of `causal_ceilings`, with its `spectral_efficiency` and `optimality` as in `table`."""
        rows = []
        for scenario, values in self.causal_ceilings.items():
            for row in list(self._episodes[scenario].values())[:1]:  # Any agent's has the hindsight bounds.
                bound = row._replace(earned=lesser_in_mean(values, row.ceiling)[None])
                rows.append((scenario, *bound.interval(bound.earned), *bound.interval(bound.earned, bound.ceiling)))
        return pd.DataFrame(rows, columns=["scenario", *_with_intervals(("spectral_efficiency", "optimality"))])

    def outage(self, rate: float) -> pd.DataFrame:
        """Give the outage probability: the share of the blocks that earn less than a given rate.

        Under a wrapper, a block earns what the wrapper paid. Under traffic only the blocks with data to send count, and
        a block that delivers all of its data is no outage.

        Args:
            rate: In bit/s/Hz per subchannel, or under a wrapper in the unit of its reward.

        Returns:
            A row for each scenario and agent that was played: `outage`, its 95% half-width over episodes `outage_ci`,
            `warning` as in `table`, and any swept options. Few outages make the half-width too small, and none make
            it NaN.

        Raises:
            ValueError: If the rate is not a number, or is negative where there is no wrapper.

        Example:
            >>> from relay_env.evaluations import benchmark
            >>> benchmark("eos", episodes=2, n_blocks=5).outage(rate=100)["outage"].tolist()
            [1.0, 1.0]
        """
        is_wrapped = has_own_reward(self.settings)
        check_number("rate", rate, -math.inf if is_wrapped else 0, math.inf)
        rows = []
        for key, blocks in self.scores.groupby(["scenario", "agent"], sort=False):
            rates = outage_rates(blocks, is_wrapped)
            outages, counted = (
                flags.groupby([blocks["run"], blocks["seed"]]).sum().unstack().to_numpy(float)
                for flags in (rates < rate, rates.notna())
            )
            outage, half_width = pooled_interval(outages, counted.mean(axis=0)) if counted.any() else (0.0, math.nan)
            rows.append((*key, outage, half_width if 0 < outage < 1 else math.nan, self.warnings.get(key, "")))
        frame = pd.DataFrame(rows, columns=["scenario", "agent", "outage", "outage_ci", "warning"])
        return with_swept_options(self._without_false_intervals(frame), self.settings)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_notebook(self)

    @cached_property
    def _episodes(self) -> dict[str, dict[str, _Episodes]]:
        """By scenario and agent, the best agent first."""
        found: dict[str, dict[str, _Episodes]] = {each["name"]: {} for each in self.settings["scenarios"]}
        for (scenario, agent), blocks in self.scores.groupby(["scenario", "agent"], sort=False):
            found[scenario][agent] = _Episodes.of(blocks)
        for row in self.settings.get("stored", ()):
            found[row["scenario"]][row["agent"]] = _Episodes.stored(row)
        return {name: dict(sorted(each.items(), key=lambda item: -self._rank(item[1]))) for name, each in found.items()}

    def _paid(self, episodes: _Episodes) -> Floats:
        """Give what agents are compared on."""
        return episodes.reward if has_own_reward(self.settings) else episodes.earned

    def _rank(self, episodes: _Episodes) -> float:
        """Round a share, so that agents within the oracle's tolerance of each other keep their order."""
        if has_own_reward(self.settings):
            return float(episodes.reward.mean())
        return round(float(share_of(episodes.earned.mean(), episodes.ceiling.mean())), 5)

    @cached_property
    def _controls(self) -> dict[tuple[str, str], str]:
        """By scenario and agent, for the rows that were played."""
        controls = {}
        for cell in self.settings["cells"]:
            scenario = self.settings["scenarios"][cell["scenario"]]
            usual = scenario["options"].get("controls", "all")
            controls[scenario["name"], cell["agent"]] = cell.get("controls") or usual
        return controls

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
        # A column that only repeats or follows from the option gives way to it.
        gives_way = option == "controls" or (option == "reward" and not has_own_reward(settings))
        frame[f"option_{option}" if option in frame and not gives_way else option] = frame["scenario"].map(values)
    return frame


def _with_intervals(names: tuple[str, ...]) -> list[str]:
    return [name + suffix for name in names for suffix in ("", "_ci")]


def _as_cell(recorded: Any) -> Any:
    if isinstance(recorded, dict) and set(recorded) == {"number"}:
        return float(recorded["number"])
    return format_value(recorded) if isinstance(recorded, list | dict) else recorded


def outage_rates(blocks: pd.DataFrame, is_wrapped: bool) -> pd.Series:
    """Give each of one row's blocks the rate above which it is an outage.

    That is NaN for a block with no data to send, and infinite for a block that delivered all of its data.
    """
    rates = blocks["reward" if is_wrapped else "spectral_efficiency"]
    if "backlog" not in blocks or blocks["backlog"].isna().all() or blocks["episode_ceiling"].isna().all():
        return rates
    crumb = _NEGLIGIBLE_DATA * blocks["arrived"].mean()
    unsent = blocks["backlog"] + blocks["dropped"]
    if not is_wrapped:
        rates = rates.where(unsent > crumb, math.inf)
    return rates.where(unsent + blocks["delivered"] > crumb)


def per_episode(blocks: pd.DataFrame) -> pd.DataFrame:
    """Average over each episode of each run. In a sequential task the ceiling is the hindsight bound."""
    blocks = blocks.assign(reward=pd.to_numeric(blocks["reward"], errors="coerce"))  # It may hold the swept option.
    episodes = blocks.groupby(["run", "seed"])
    ceiling = (episodes["episode_ceiling"].max() / episodes.size()).fillna(episodes["ceiling"].mean())
    earned, reward, seconds = (episodes[name].mean() for name in ("spectral_efficiency", "reward", "seconds"))
    service = {name: episodes[name].mean() if name in blocks else np.nan for name in SERVICE}
    if "fairness" in blocks:  # It is of the episode so far.
        service["fairness"] = episodes["fairness"].last()
    return pd.DataFrame({"earned": earned, "reward": reward, "ceiling": ceiling, "seconds": seconds, **service})
