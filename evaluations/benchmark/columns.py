"""The columns of a benchmark's scores and of its table. To add a column, add one entry here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relay_env.energy.supply import ENERGY_KEYS
from relay_env.intervals import interquartile_mean, is_skewed, pooled_interval, widening_for_skew
from relay_env.link.mcs import PAIR_KEYS
from relay_env.link.types import Floats
from relay_env.objectives import UTILITY
from relay_env.traffic.demand import DATA_KEYS

COLUMNS = ("seed", "block", "spectral_efficiency", "ceiling", "episode_ceiling", "seconds")  # Of every cell's scores.
# The keys of an info, or of an agent's report, that the scores keep too. They are summed over any batteries or users.
# Each has its summary of an episode.
INFO_COLUMNS = {**dict.fromkeys((*ENERGY_KEYS, *DATA_KEYS, *PAIR_KEYS), "mean"), "fairness": "last"}
INFO_COLUMNS |= dict.fromkeys(("rounds", "bits", UTILITY, "power_spent"), "mean")
OF_WRAPPER = "wrapper:"  # In a cell's scores, this comes before the key of a number that a wrapper added to the info.
USER_COLUMNS = ("seed", "user", "arrived", "delivered", "dropped", "waited")  # The data are means for a block.
Estimate = tuple[float, float]  # A value, and the half-width of its 95% interval.


@dataclass(frozen=True)
class Row:
    """What one row of the table is worked out from."""

    episodes: Mapping[str, Floats]  # each of `per_episode`'s columns that it has, as (runs, episodes)
    is_ranked_by_reward: bool = False
    warning: str = ""
    is_stored: bool = False
    controls: str = "all"
    ceiling_gap: float = math.nan
    paid_to_oam: Floats | float = math.nan

    @property
    def ceiling(self) -> Floats:
        """Each episode's ceiling, which all runs share."""
        return np.asarray(self.episodes["ceiling"][0])

    @property
    def paid(self) -> Floats:
        """What agents are compared on, (runs, episodes)."""
        return self.episodes["reward" if self.is_ranked_by_reward else "earned"]

    def interval(self, values: Floats, whole: Floats | None = None, centre: Callable[..., Any] = np.mean) -> Estimate:
        """Estimate the centre of some `values` of this row, (runs, episodes), or its share of a `whole`."""
        widening = widening_for_skew(self.episodes["earned"].mean(axis=0), self.ceiling)
        return pooled_interval(values, whole, widening, centre)

    def lead_over(self, other: "Row", whole: Floats | None = None) -> Estimate:
        """Estimate the paired lead over another row, or its share of a `whole`. The interval covers both rows' runs."""
        lead, half_width = self.interval(self.paid - other.paid.mean(axis=0), whole)
        if len(other.paid) == 1:
            return lead, half_width
        _, over_theirs = self.interval(self.paid.mean(axis=0) - other.paid, whole)
        return lead, over_theirs if len(self.paid) == 1 else math.hypot(half_width, over_theirs)

    def mean(self, key: str, centre: Callable[..., Any] = np.mean) -> Estimate:
        """Estimate the centre of one of the `episodes`' columns."""
        return self.interval(self.episodes[key], centre=centre)

    def ratio(self, part: str, whole: str) -> Estimate:
        """Estimate the ratio of two of those columns' means. If the whole is 0, there is none."""
        total = self.episodes[whole].mean(axis=0)
        return self.interval(self.episodes[part], total) if total.any() else (math.nan, math.nan)


class Printed(NamedTuple):
    """How the printed tables show a column that they do not lay out themselves. They leave it out where it is NaN."""

    heading: str
    digits: int
    factor: float = 1
    applies: Callable[[Mapping[str, Any]], bool] = lambda options: True  # from the options that the user set


class Column(NamedTuple):
    """A column of the table. One that has an interval is followed by NAME_ci, and its `value` is an `Estimate`."""

    name: str
    value: Callable[[Row], Any]
    has_interval: bool = True
    needs: tuple[str, ...] = ()  # those of `INFO_COLUMNS` without which it is NaN
    printed: Printed | None = None
    is_optional: bool = False  # whether the table has it only if some row has a value

    @property
    def names(self) -> list[str]:
        """Its name, and that of any half-width."""
        return [self.name, f"{self.name}_ci"] if self.has_interval else [self.name]

    def cells(self, row: Row) -> list[Any]:
        """Give its value in a row, and any half-width."""
        if not row.episodes.keys() >= set(self.needs):
            return [math.nan] * len(self.names)
        return [*self.value(row)] if self.has_interval else [self.value(row)]


def has_queues(options: Mapping[str, Any]) -> bool:
    """Say whether a scenario with several users has traffic, from the options that the user set."""
    return options.get("traffic", "the preset's") is not None


def _reported(name: str, digits: int) -> Column:
    """Make the column of something that only some agents report."""
    return Column(name, lambda row: row.episodes[name].mean(), False, (name,), Printed(name, digits), is_optional=True)


_TABLE = (
    Column("spectral_efficiency", lambda row: row.mean("rate" if "rate" in row.episodes else "earned")),
    Column("optimality", lambda row: row.interval(row.episodes["earned"], row.ceiling)),
    Column("vs_oam", lambda row: row.interval(row.paid - row.paid_to_oam)),
    Column("ceiling", lambda row: row.ceiling.mean(), has_interval=False),
    Column("seconds_per_decision", lambda row: row.episodes["seconds"].mean(), has_interval=False),
    Column("warning", lambda row: row.warning, has_interval=False),
    Column("stored", lambda row: row.is_stored, has_interval=False),
    Column("ceiling_gap", lambda row: row.ceiling_gap, has_interval=False),
    Column("reward", lambda row: row.mean("reward")),
    Column("iqm", lambda row: row.mean("reward", interquartile_mean)),
    Column("iqm_optimality", lambda row: row.interval(row.episodes["earned"], row.ceiling, interquartile_mean)),
    Column("n_runs", lambda row: len(row.paid), has_interval=False),
    Column("controls", lambda row: row.controls, has_interval=False),
    Column("skewed", lambda row: is_skewed(row.ceiling), has_interval=False),
    Column(
        "dropped_share",
        lambda row: row.ratio("dropped", "arrived"),
        needs=("arrived", "dropped"),
        printed=Printed("% dropped", digits=1, factor=100, applies=has_queues),
    ),
    Column(
        "mean_delay",
        lambda row: row.ratio("waited", "delivered"),
        needs=("delivered", "waited"),
        printed=Printed("wait (blocks)", digits=2, applies=has_queues),
    ),
    Column("fairness", lambda row: row.mean("fairness"), needs=("fairness",), printed=Printed("fairness", digits=3)),
    Column("seconds_per_decision_ci", lambda row: pooled_interval(row.episodes["seconds"])[1], has_interval=False),
    Column(
        "share_fairness",
        lambda row: row.mean("share_fairness"),
        needs=("share_fairness",),
        printed=Printed("fairness of shares", digits=3, applies=has_queues),
        is_optional=True,
    ),
    Column(
        "failed_share",
        lambda row: row.ratio("failed", "sent"),
        needs=PAIR_KEYS,
        printed=Printed("% failed", digits=1, factor=100),
        is_optional=True,
    ),
    Column(UTILITY, lambda row: row.mean(UTILITY), needs=(UTILITY,), is_optional=True),
    Column(
        "power_spent",
        lambda row: row.mean("power_spent"),
        needs=("power_spent",),
        printed=Printed("% of P spent", digits=1, factor=100),
        is_optional=True,
    ),
    _reported("rounds", digits=1),
    _reported("bits", digits=0),
)
TABLE = {column.name: column for column in _TABLE}


def earned_in(blocks: pd.DataFrame) -> pd.Series:
    """Give what the objective paid in each block. The ceilings bound this."""
    return blocks[UTILITY].fillna(blocks["spectral_efficiency"]) if UTILITY in blocks else blocks["spectral_efficiency"]


def per_episode(blocks: pd.DataFrame) -> pd.DataFrame:
    """Sum up each episode of each run. In a sequential task the ceiling is the hindsight bound."""
    blocks = blocks.assign(reward=pd.to_numeric(blocks["reward"], errors="coerce"))  # It may hold the swept option.
    episodes = blocks.assign(earned=earned_in(blocks)).groupby(["run", "seed"])
    ceiling = (episodes["episode_ceiling"].max() / episodes.size()).fillna(episodes["ceiling"].mean())
    means = episodes[["earned", "reward", "seconds"]].mean()
    if UTILITY in blocks:
        means["rate"] = episodes["spectral_efficiency"].mean()
    others = {name: episodes[name].agg(summary) for name, summary in INFO_COLUMNS.items() if name in blocks}
    return means.assign(ceiling=ceiling, **others)
