"""Means with 95% intervals. The samples are episodes or training seeds: blocks of one episode share their geometry."""

import math

import numpy as np
from scipy.special import stdtrit

from relay_env.link.types import Floats, share_of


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
