"""Means with 95% intervals. The samples are episodes or training seeds: blocks of one episode share their geometry."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from relay_env.link.types import Floats, share_of

_SKEWED_VARIATION = 0.25  # Of the episodes' ceilings, as deviation over mean. Every preset lies well below it.
_SKEW_ALLOWANCE = 2.5  # In standard errors.
_RESAMPLES = 4999


def mean_interval(samples: Floats) -> tuple[float, float]:
    """Give the mean, and the half-width of Student's interval. One sample has none, which is NaN."""
    count = len(samples)
    if count < 2:
        return float(np.mean(samples)), math.nan
    standard_error = np.std(samples, ddof=1) / math.sqrt(count)
    return float(np.mean(samples)), float(stdtrit(count - 1, 0.975) * standard_error)


def ratio_interval(earned: Floats, ceilings: Floats) -> tuple[float, float]:
    """Give the ratio of two means, and the half-width of its interval by the delta method."""
    ratio = float(share_of(earned.mean(), ceilings.mean()))
    return ratio, mean_interval((earned - ratio * ceilings) / (ceilings.mean() or 1.0))[1]


def lesser_in_mean(one: Floats, other: Floats) -> Floats:
    """Give the samples with the lesser mean. If both means bound something, so does that mean.

    The lesser of each pair of samples would not do: its mean can lie below both.
    """
    return one if one.mean() < other.mean() else other


def is_skewed(ceilings: Floats) -> bool:
    """Say whether episodes differ so much that their returns, which cannot be negative, must have a long upper tail."""
    return _variation(ceilings) > _SKEWED_VARIATION


def widening_for_skew(earned: Floats, ceilings: Floats) -> float:
    """Give the factor on an interval over episodes, which is 1 unless they are skewed.

    A sample that lacks the rare good episodes has too low a mean, and too low a deviation with it. So the deviation is
    raised in proportion, to what it would be if the mean lay at the interval's upper end.
    """
    if not is_skewed(ceilings):
        return 1.0
    return 1 + _SKEW_ALLOWANCE * max(_variation(earned), _variation(ceilings)) / math.sqrt(len(ceilings))


def _variation(samples: Floats) -> float:
    return float(np.std(samples, ddof=1) / np.mean(samples)) if len(samples) > 1 and np.mean(samples) > 0 else 0.0


def interquartile_mean(samples: Floats, axis: int = -1) -> Floats:
    """Give the mean without the lowest and the highest quarter, each rounded down."""
    from scipy.stats import trim_mean  # It is slow to import, and only pooled runs need it.

    return np.asarray(trim_mean(samples, 0.25, axis=axis))


def pooled_interval(
    values: Floats, whole: Floats | None = None, widening: float = 1.0, centre: Callable[..., Floats] = np.mean
) -> tuple[float, float]:
    """Give the `centre` of the runs' means, and a half-width that covers both the runs and the episodes.

    `values` is (runs, episodes), and all runs played the same episodes. With `whole`, (episodes,), the result is a
    share of its mean. `widening` is a factor on the episodes' part.

    The runs' standard error is the bootstrap's. Its percentiles would cover far too little with a handful of runs, so
    it gets Student's factor, as the episodes' does. The two half-widths add in squares (Banerjee's rule).
    """
    by_episode = values.mean(axis=0)
    mean, over_episodes = mean_interval(by_episode) if whole is None else ratio_interval(by_episode, whole)
    n_runs = len(values)
    if n_runs == 1:
        return mean, widening * over_episodes
    if np.isnan(mean):
        return math.nan, math.nan
    from scipy.stats import bootstrap

    scores = values.mean(axis=1) if whole is None else share_of(values.mean(axis=1), np.full(n_runs, whole.mean()))
    resampled = bootstrap((scores,), centre, n_resamples=_RESAMPLES, method="percentile", random_state=0)
    standard_error = resampled.standard_error * math.sqrt(n_runs / (n_runs - 1))  # Resampling shrinks it so.
    over_runs = stdtrit(n_runs - 1, 0.975) * standard_error
    return float(centre(scores)), float(np.hypot(over_runs, widening * over_episodes))
