"""Tell whether a trace overlaps the trace that a policy was trained on, without storing the training trace.

A fingerprint is a weighted sum over a window of rows, divided by their plain sum, so that a change of unit does not
hide it. A policy keeps a few, from all over its training trace.

In a trace with few distinct values, such as on and off, a short window would recur by chance. So the windows are longer
there, and a match counts only if chance cannot explain it.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env.envs.scenario.definition import Scenario
from relay_env.link.types import Floats, Integers

Fingerprints = dict[str, Any]  # By the option: the window's `length`, and the `sums`.
_N_WINDOWS = 32
_SHORTEST, _LONGEST = 4, 100  # A window is a tenth of the trace, within these.
_TOLERANCE = 1e-13  # Rescaling rounds a fingerprint by less. They lie between -1 and 1.
_LEAST_CHANGES = 6  # A duller window, such as a night, could be in any trace.
_FALSE_ALARMS = 1e-3  # The chance that an independent trace is taken for the same.
_CHANCE_OF_A_NEW_VALUE = 1e-3  # That another trace has, at a given row, a value that this one has only once.
_OVERLAP = 3  # About so many of the windows hold any one row.


def fingerprints_of(scenario: Scenario) -> Fingerprints:
    """Give the fingerprints of a scenario's traces."""
    found = {}
    for option, series in series_of(scenario).items():
        length = min(max(len(series) // 10, _SHORTEST), _LONGEST, len(series))
        lively = _lively_windows(series, length)
        while 1 < length < len(series) and not (
            lively.size and _is_rare(np.median(_log_chances(series, length)[lively]))
        ):
            length = min(2 * length, len(series))
            lively = _lively_windows(series, length)
        if lively.size and length > 1:
            picked = lively[np.unique(np.linspace(0, lively.size - 1, _N_WINDOWS).round().astype(int))]
            found[option] = {"length": length, "sums": _sums(series, length)[picked].tolist()}
    return found


def reused_traces(trained_on: Mapping[str, Any] | None, scenario: Scenario) -> list[str]:
    """Name the options whose traces replay a stretch that a policy with these fingerprints was trained on."""
    reused = []
    for option, series in series_of(scenario).items() if trained_on else ():
        known = (trained_on or {}).get(option)
        if known and known["length"] <= len(series) and _shares_a_window(series, known["length"], known["sums"]):
            reused.append(option)
    return reused


def _shares_a_window(series: Floats, length: int, fingerprints: list[float]) -> bool:
    """Say whether a series has these fingerprints, beyond what chance would explain."""
    sums = _sums(series, length)
    matches = [np.flatnonzero(abs(sums - each) <= _TOLERANCE) for each in set(fingerprints)]
    log_chances = _log_chances(series, length)[[match[0] for match in matches if match.size]]
    if any(map(_is_rare, log_chances)):
        return True
    # Stored windows may be too short to count one by one. They overlap, so together they count for less than their sum.
    return len(log_chances) == len(matches) and log_chances.sum() / _OVERLAP < math.log(_FALSE_ALARMS)


def _is_rare(log_chance: float) -> bool:
    return bool(log_chance + math.log(_N_WINDOWS) < math.log(_FALSE_ALARMS))


def _log_chances(series: Floats, length: int) -> Floats:
    """Give for each window the logarithm of the chance that another series of the same kind has it somewhere.

    Such a series repeats its last value as often as this one does, and otherwise takes another of this one's values.
    """
    _, codes, counts = np.unique(series, return_inverse=True, return_counts=True)
    shares = np.where(counts > 1, counts / len(series), min(1 / len(series), _CHANCE_OF_A_NEW_VALUE))[codes]
    repeats = np.diff(series) == 0
    chances = np.where(
        repeats, repeats.mean(), (1 - repeats.mean()) * shares[1:] / np.maximum(1 - shares[:-1], shares[1:])
    )
    totals = np.concatenate(([0.0], np.log(chances).cumsum()))
    n_windows = len(series) - length + 1
    return np.asarray(np.minimum(totals[length - 1 :] - totals[:n_windows] + math.log(n_windows), 0.0))


def _lively_windows(series: Floats, length: int) -> Integers:
    changes = np.concatenate(([0], np.cumsum(np.diff(series) != 0)))
    within = changes[length - 1 :] - changes[: len(series) - length + 1]
    return np.flatnonzero(within >= min(_LEAST_CHANGES, length - 1))


def series_of(scenario: Scenario) -> dict[str, Floats]:
    """Give a number for each row of each trace. Stored fingerprints depend on the order of these sums."""
    series = {}
    if scenario.replayed is not None:
        series["trace"] = scenario.replayed.first_hop.sum(axis=(-2, -1)).reshape(-1)
    if (rows := scenario.arrivals.trace) is not None:
        series[scenario.arrivals.terms.option] = rows.reshape(len(rows), -1).sum(axis=1)
    return series


def _sums(series: Floats, length: int) -> Floats:
    weights = np.cos(np.arange(length) ** 2)  # They follow no pattern that a trace might have.
    weighted, plain = (np.correlate(series, each / length) for each in (weights, np.ones(length)))
    return np.divide(weighted, plain, out=np.full_like(plain, np.inf), where=plain > 0)
