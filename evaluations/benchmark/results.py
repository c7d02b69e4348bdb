"""A benchmark's raw scores, and the table that is worked out from them."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import itertools
import math
from collections import namedtuple
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relay_env.cautions import MisleadingScoreWarning
from relay_env.evaluations.benchmark.columns import INFO_COLUMNS, TABLE, Row, per_episode
from relay_env.evaluations.benchmark.manifest import (
    Manifest,
    StoredRow,
    built_ins_of,
    completed,
    has_own_reward,
    oracles_of,
)
from relay_env.evaluations.reports.formats import as_notebook, as_text
from relay_env.intervals import lesser_in_mean, pooled_interval
from relay_env.link.types import Floats, share_of
from relay_env.objectives import UTILITY
from relay_env.support.checks import check_number
from relay_env.support.option_text import format_value

_NEGLIGIBLE_DATA = 1e-5  # As a share of a block's mean arrivals. Rounding leaves less than this in a queue.
Key = tuple[str, str]  # A scenario's name, and an agent's.
_Episodes = namedtuple("_Episodes", "earned reward seconds ceiling service")  # Pickles of version 1.2 name this.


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
            option is a column too, and so is each number that a wrapper adds to the info. If its name is taken, it
            begins with "wrapper:". Under another objective than the sum rate, `utility` is what that paid.
        errors: The error of each cell that failed, by scenario and agent.
        folder: Where it is stored, if it is.
        warnings: Why a score may mislead, by scenario and agent. Those rows are marked wherever they are shown.
        ceiling_gaps: By scenario, the share of the ceiling that the oracle's own plans leave unearned. The optimum
            lies between the two. Above 0.1%, the shares are marked wherever they are shown.
        first_episodes: By scenario and agent, the first episode's blocks, with a column "KEY:OWNER" for each battery.
            A pooled row has its first run's. The agent None is the oracle's plan.
        causal_ceilings: By scenario, where it is stored or was asked for: what `causal_ceiling` gives for its episodes.
        warning_kinds: For each of `warnings`, its classes from `relay_env.cautions`.
        error_codes: For each of `errors`: "raised", "cannot-begin", "cannot-load", "worker-died", "cluster" or
            "not-played".
        oracle_seconds: By scenario, the mean time of a decision of `oracle` in each of the first five episodes. It is
            measured where that agent has no time in `table`.
        user_episodes: By scenario and agent, with several users: a row for each `run`, episode `seed` and `user`, with
            the info's `arrived`, `delivered`, `dropped` and `waited` as means for a block.
    """

    settings: Manifest
    scores: pd.DataFrame
    errors: dict[Key, str]
    folder: Path | None
    warnings: dict[Key, str] = field(default_factory=dict)
    ceiling_gaps: dict[str, float] = field(default_factory=dict)
    first_episodes: dict[tuple[str, str | None], pd.DataFrame] = field(default_factory=dict)
    causal_ceilings: dict[str, Floats] = field(default_factory=dict)
    warning_kinds: dict[Key, list[type[MisleadingScoreWarning]]] = field(default_factory=dict)
    error_codes: dict[Key, str] = field(default_factory=dict)
    oracle_seconds: dict[str, Floats] = field(default_factory=dict)
    user_episodes: dict[Key, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", completed(self.settings))
        if "run" not in self.scores:  # Before version 1.2 a row was one run, and was paid its spectral efficiency.
            paid = self.scores.get("reward", self.scores.get("spectral_efficiency"))
            object.__setattr__(self, "scores", self.scores.assign(run=0, reward=paid))

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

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

        Under another objective than the sum rate, `utility` is the mean of what that paid for a block. It ranks the
        rows, and `ceiling`, `optimality` and `vs_oam` are about it. `power_spent` is a share of P. Under `mcs`,
        `failed_share` is of the pairs that carried data.

        `reward` is the mean of what a step paid. Under a wrapper, that also ranks the rows and gives `vs_oam`.
        `n_runs` is above 1 in a pooled row, whose intervals cover the runs too. `iqm` and `iqm_optimality` are the
        interquartile means of its runs' `reward` and `optimality`.

        With several users `vs_oam` is NaN. There `dropped_share` is of the data that arrived, `mean_delay` is in blocks
        for the data delivered, and `fairness` is Jain's index of the amounts that an episode delivered to the users.
        `share_fairness` is Jain's index of the shares of their own data that were delivered, over the users that had
        any. Each swept option is a column too.

        `seconds_per_decision` is the mean time of a `predict` call. Where `doam` was played there are also its mean
        `rounds` and `bits` for a block, which are NaN in the other rows.
        """
        rows = {(scenario, agent): row for scenario, own in self._rows.items() for agent, row in own.items()}
        table = _tabulate(("scenario", "agent"), rows, TABLE).astype({"stored": bool})
        unused = (column for column in TABLE.values() if column.is_optional and table[column.name].isna().all())
        table = table.drop(columns=[name for column in unused for name in column.names])
        return with_swept_options(self._without_false_intervals(table), self.settings)

    @cached_property
    def users(self) -> pd.DataFrame:
        """A row for each scenario with several users, agent that was played, and `user`, who is counted from 0.

        `arrived` and `delivered` are means for a block in bit/s/Hz, and are not weighted. `dropped_share`,
        `mean_delay` and `warning` are as in `table`. The first two are NaN for a user that had no such data.
        """
        rows = []
        for key, episodes in self.user_episodes.items():
            for each in episodes.groupby("user").mean().itertuples():
                dropped_share = each.dropped / each.arrived if each.arrived else math.nan
                delay = each.waited / each.delivered if each.delivered else math.nan
                rows.append(
                    (*key, each.Index, each.arrived, each.delivered, dropped_share, delay, self.warnings.get(key, ""))
                )
        columns = ["scenario", "agent", "user", "arrived", "delivered", "dropped_share", "mean_delay", "warning"]
        return with_swept_options(pd.DataFrame(rows, columns=columns), self.settings)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run of each pooled row of `table`.

        `run` counts from 0, and `source` is the run's folder or name. `spectral_efficiency`, `optimality`, `reward`
        and `warning` are as in `table`, and each `_ci` covers the episodes alone.
        """
        rows = {}
        for scenario, own in self._rows.items():
            for agent, row in own.items():
                for run, source in enumerate(self.settings["runs"].get(agent, ())):
                    one_run = {name: values[[run]] for name, values in row.episodes.items()}
                    rows[scenario, agent, run, source] = replace(row, episodes=one_run)
        columns = ["spectral_efficiency", "optimality", "reward", "warning"] + [UTILITY] * (UTILITY in self.scores)
        return self._without_false_intervals(_tabulate(("scenario", "agent", "run", "source"), rows, columns))

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each scenario, agent that was played, and other row of the table, the best baseline first.

        `difference` is the agent's mean spectral efficiency less the baseline's, on the same episodes, and `relative`
        is that as a share of the baseline's. A column that ends in `_ci` is a 95% half-width. `warning` is empty unless
        either side may mislead, and `stored` is the baseline's. Under a wrapper or another objective, the leads are
        in what that pays. The oracle is no baseline. A user's agent also has a row for each of the user's other agents,
        after the baselines.
        """
        built_ins = built_ins_of(self.settings)
        leads = []
        for scenario, rows in self._rows.items():
            played = [agent for agent, row in rows.items() if not row.is_stored]
            baselines = [agent for agent in rows if built_ins.get(agent, "oracle") != "oracle"]
            rivals = [agent for agent in played if agent not in {*built_ins, *oracles_of(self.settings)}]
            for agent, baseline in itertools.product(played, baselines + rivals):
                if agent != baseline and (baseline in baselines or agent in rivals):
                    own, other = rows[agent], rows[baseline]
                    theirs = other.paid.mean(axis=0)
                    size = theirs * np.sign(theirs.mean())  # A wrapper may pay less than nothing.
                    relative = own.lead_over(other, size) if size.any() else (math.nan, math.nan)
                    numbers = (*own.lead_over(other), *relative)
                    leads.append((scenario, agent, baseline, *numbers, own.warning or other.warning, other.is_stored))
        columns = ["scenario", "agent", "baseline", "difference", "difference_ci", "relative", "relative_ci"]
        return self._without_false_intervals(pd.DataFrame(leads, columns=[*columns, "warning", "stored"]))

    @cached_property
    def causal_table(self) -> pd.DataFrame:
        """A row for each of `causal_ceilings`, with its `spectral_efficiency` and `optimality` as in `table`."""
        rows = {}
        for scenario, values in self.causal_ceilings.items():
            for row in list(self._rows[scenario].values())[:1]:  # Any agent's has the hindsight bounds.
                bounds = lesser_in_mean(values, row.ceiling)
                rows[(scenario,)] = Row({"earned": bounds[None], "ceiling": row.ceiling[None]})
        return _tabulate(("scenario",), rows, ("spectral_efficiency", "optimality"))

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
    def _rows(self) -> dict[str, dict[str, Row]]:
        """By scenario and agent, the best agent first."""
        scenarios = self.settings["scenarios"]
        controls = {}
        for cell in self.settings["cells"]:
            own = scenarios[cell["scenario"]]
            controls[own["name"], cell["agent"]] = cell["controls"] or own["options"].get("controls", "all")
        cells = self.scores.groupby(["scenario", "agent"], sort=False)
        played = {key: _played_episodes(blocks) for key, blocks in cells}
        for key, episodes in self.user_episodes.items():
            played[key]["share_fairness"] = _share_fairness(episodes)
        stored = {(row["scenario"], row["agent"]): _stored_episodes(row) for row in self.settings["stored"]}
        found: dict[str, dict[str, Row]] = {each["name"]: {} for each in scenarios}
        for (scenario, agent), episodes in (played | stored).items():
            found[scenario][agent] = Row(
                episodes,
                is_ranked_by_reward=has_own_reward(self.settings),
                warning=self.warnings.get((scenario, agent), ""),
                is_stored=(scenario, agent) in stored,
                controls=controls.get((scenario, agent), "all"),
                ceiling_gap=self.ceiling_gaps.get(scenario, math.nan),
            )
        oam = next((label for label, name in built_ins_of(self.settings).items() if name == "oam"), "")
        return {name: _ranked(rows, rows[oam].paid if oam in rows else math.nan) for name, rows in found.items()}

    def _without_false_intervals(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Drop the intervals where every episode is the same window of a trace."""
        repeated = [scenario["name"] for scenario in self.settings["scenarios"] if scenario.get("one_window")]
        frame.loc[frame["scenario"].isin(repeated), [name for name in frame if name.endswith("_ci")]] = math.nan
        return frame


def with_swept_options(frame: pd.DataFrame, settings: Manifest) -> pd.DataFrame:
    """Add a column for each swept option. A value that is not a number, a flag or None is shown as text."""
    scenarios = settings["scenarios"]
    for option in dict.fromkeys(name for scenario in scenarios for name in scenario["swept"]):
        values = {scenario["name"]: _as_cell(scenario["options"].get(option)) for scenario in scenarios}
        # A column that only repeats or follows from the option gives way to it.
        gives_way = option == "controls" or (option == "reward" and not has_own_reward(settings))
        frame[f"option_{option}" if option in frame and not gives_way else option] = frame["scenario"].map(values)
    return frame


def _played_episodes(blocks: pd.DataFrame) -> dict[str, Floats]:
    episodes = per_episode(blocks)
    kept = (name for name in episodes if name not in INFO_COLUMNS or episodes[name].notna().all())
    return {name: episodes[name].to_numpy().reshape(blocks["run"].nunique(), -1) for name in kept}


def _share_fairness(episodes: pd.DataFrame) -> Floats:
    """Give Jain's index of the users' delivered shares in each episode, (runs, episodes). With no data it is 1."""
    shares = (episodes["delivered"] / episodes["arrived"].where(episodes["arrived"] > 0)).rename("share")
    by_episode = [episodes["run"], episodes["seed"]]
    index = shares.groupby(by_episode).mean() ** 2 / (shares**2).groupby(by_episode).mean()
    return np.asarray(index.fillna(1.0).unstack())


def _stored_episodes(row: StoredRow) -> dict[str, Floats]:
    episodes = {name: np.array([values]) for name, values in row.items() if isinstance(values, list)}
    return episodes | {"reward": episodes["earned"], "seconds": episodes["earned"] * np.nan}


def _ranked(rows: Mapping[str, Row], paid_to_oam: Floats | float) -> dict[str, Row]:
    """Sort one scenario's rows. A share is rounded, so that agents within the oracle's tolerance keep their order."""

    def rank(agent: str) -> float:
        mean = rows[agent].paid.mean()
        return float(mean if rows[agent].is_ranked_by_reward else round(share_of(mean, rows[agent].ceiling.mean()), 5))

    return {agent: replace(rows[agent], paid_to_oam=paid_to_oam) for agent in sorted(rows, key=rank, reverse=True)}


def _tabulate(labels: Sequence[str], rows: Mapping[Any, Row], names: Iterable[str]) -> pd.DataFrame:
    """Give a frame with the columns of the table that have these `names`, after the `labels` that key the rows."""
    columns = [TABLE[name] for name in names]
    cells = [(*key, *(value for column in columns for value in column.cells(row))) for key, row in rows.items()]
    return pd.DataFrame(cells, columns=[*labels, *(name for column in columns for name in column.names)])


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
