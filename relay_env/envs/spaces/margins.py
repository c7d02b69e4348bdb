"""Margins in dB, as entries of an action: an entry e stands for 20·sinh(3e) / sinh(3), which is finest near 0."""

import math

import numpy as np

from relay_env.link.mcs import McsTable
from relay_env.link.types import Floats, Integers, Singles

WIDEST_DB = 20.0
_BEND = 3.0
_SCALE_DB = WIDEST_DB / math.sinh(_BEND)
_BEYOND_THE_ENDS = 2.0  # A factor on the lowest or the highest threshold, in place of the next one.


def read_margins(entries: Singles) -> Floats:
    """Give the factors by which the margins that entries stand for lower an SNR."""
    rising = np.exp(_BEND * entries.clip(-1, 1), dtype=np.float64)
    return np.asarray(np.exp((1 / rising - rising) * (_SCALE_DB * math.log(10) / 20)))


def write_margins(margins_db: Floats) -> Singles:
    """Give the entries for margins in dB, or for the nearest that an entry can hold."""
    return np.asarray(np.arcsinh(np.clip(margins_db, -WIDEST_DB, WIDEST_DB) / _SCALE_DB) / _BEND, np.float32)


def margins_for(table: McsTable, snr: Floats, schemes: Integers) -> Floats:
    """Give the margins in dB under which pairs with these SNRs get these schemes. Where none is needed, it is 0.

    No margin picks a row that another row beats, so such a row stands for the best one with a threshold as low.
    """
    thresholds = table.steps.snr
    edges = np.concatenate(([thresholds[0] / _BEYOND_THE_ENDS], thresholds, [thresholds[-1] * _BEYOND_THE_ENDS]))
    step = thresholds.searchsorted(table.thresholds[schemes], side="right")
    middle = np.sqrt(edges[step] * edges[step + 1])
    is_needed = (thresholds.searchsorted(snr, side="right") != step) & (snr > 0)
    return np.asarray(10 * np.log10(np.where(is_needed, snr / middle, 1.0)))
