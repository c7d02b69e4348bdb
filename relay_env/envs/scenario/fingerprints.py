"""Tell whether a trace shares a stretch with one that a policy was trained on, without keeping that one.

A fingerprint is a weighted sum over a window of rows, divided by their plain sum, so that a change of unit does not
hide it. A policy keeps a few, from all over its training trace.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env.link.types import Floats

Fingerprints = dict[str, Any]  # By the option: the window's `length`, and the `sums`.
_N_WINDOWS = 32
_SHORTEST, _LONGEST = 4, 100  # A window is a tenth of the trace, within these.
_TOLERANCE = 1e-13  # Rescaling rounds a fingerprint by less. They lie between -1 and 1.
_LEAST_CHANGES = 6  # A duller window, such as a night, could be in any trace.


def fingerprints_of(scenario: Any) -> Fingerprints:
    """Give those of a scenario's traces."""
    found = {}
    for option, series in series_of(scenario).items():
        length = min(max(len(series) // 10, _SHORTEST), _LONGEST, len(series))
        changes = np.concatenate(([0], np.cumsum(np.diff(series) != 0)))
        lively = np.flatnonzero(
            changes[length - 1 :] - changes[: len(series) - length + 1] >= min(_LEAST_CHANGES, length - 1)
        )
        if lively.size and length > 1:
            picked = lively[np.unique(np.linspace(0, lively.size - 1, _N_WINDOWS).round().astype(int))]
            found[option] = {"length": length, "sums": _sums(series, length)[picked].tolist()}
    return found


def doubt_about_reuse(trained_on: Mapping[str, Any] | None, scenario: Any) -> str:
    """Say that a scenario replays what a policy was trained on. The text is empty if it does not."""
    for option, series in series_of(scenario).items() if trained_on else ():
        known = (trained_on or {}).get(option)
        if known and known["length"] <= len(series):
            sums = _sums(series, known["length"])
            if any((abs(sums - each) <= _TOLERANCE).any() for each in known["sums"]):
                return reuse_of(option)
    return ""


def reuse_of(option: str) -> str:
    """Give the caution for a policy that is scored on the record that `option` had in its training."""
    return (
        f"The policy was trained on this very {option}, or on a part. "
        f"Train with split='train' in {option}_options, and score with split='test'."
    )


@functools.singledispatch
def series_of(scenario: Any) -> dict[str, Floats]:
    """Give a number for each row of each trace of a `Scenario`. That with several users registers its own."""
    series = {}
    if scenario.replayed is not None:
        series["trace"] = scenario.replayed.first_hop.sum(axis=(-2, -1)).reshape(-1)
    if (harvest := scenario.energy.harvest_trace) is not None:
        series["harvest"] = harvest.reshape(len(harvest), -1).sum(axis=1)
    return series


def _sums(series: Floats, length: int) -> Floats:
    weights = np.cos(np.arange(length) ** 2)  # They follow no pattern that a trace might have.
    weighted, plain = (np.correlate(series, each / length) for each in (weights, np.ones(length)))
    return np.divide(weighted, plain, out=np.full_like(plain, np.inf), where=plain > 0)
