"""The conditions of a scenario, which are the options that affect what a good policy is. They are plain JSON.

A policy keeps the conditions that it was trained under, so that it can tell when it plays outside them.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.fingerprints import fingerprints_of
from relay_env.envs.scenario.records import to_record
from relay_env.support.option_text import format_value
from relay_env.tables.mcs import CQI, CQI_TABLE

ConditionRange = dict[str, list[Any]]  # The values that each option took. An empty list means that they are unknown.
# These change what is reported, which part of a choice is asked for, or which blocks are played.
_IRRELEVANT = ("ceiling", "reward", "controls", "trace_start", "trace_options", "harvest_options", "traffic_options")


def conditions_of(scenario: Scenario) -> dict[str, Any]:
    """Give each condition by its option's name. Any trace counts as the same, since testing takes another."""
    plain: dict[str, Any] = {scenario.arrivals.terms.option: scenario.arrivals.condition}
    if scenario.trace is not None:
        plain["trace"] = "a trace"
    if scenario.mcs_table is not None:
        plain["mcs"] = CQI if scenario.mcs_table == CQI_TABLE else scenario.mcs_table.rows
    if scenario.channel_model is not None:
        plain["channel_model"] = type(scenario.channel_model).__qualname__
    if isinstance(scenario.battery, tuple) and len(set(scenario.battery)) == 1:
        plain["battery"] = scenario.battery[0]
    names = (name for name in scenario.defaults if name not in _IRRELEVANT)
    return {name: to_record(plain.get(name, getattr(scenario, name))) for name in names}


def conditions_for_spaces(scenario: Scenario) -> dict[str, Any]:
    """Give what an observation space keeps: the conditions, any traces' fingerprints, and `controls` if needed."""
    fingerprints = fingerprints_of(scenario)
    controls = {} if scenario.layout.controls.is_told_by_its_space else {"controls": scenario.controls}
    return conditions_of(scenario) | controls | ({"fingerprints": fingerprints} if fingerprints else {})


def range_of(scenarios: Iterable[Scenario]) -> ConditionRange:
    """Give the distinct values of each condition."""
    found: ConditionRange = {}
    for scenario in scenarios:
        for name, value in conditions_of(scenario).items():
            if value not in found.setdefault(name, []):
                found[name].append(value)
    return found


def departures(scenario: Scenario, covered: Mapping[str, Sequence[Any]], names: Iterable[str] | None = None) -> str:
    """Say how a scenario lies outside a range, in the conditions `names` or in all. The text is empty if it lies
    within.

    A number lies within if it is between the least and the greatest. A range that was stored before an option existed
    covers that option's default. An episode's length matters only in a sequential task.
    """
    actual = conditions_of(scenario)
    clauses = []
    for name in actual if names is None else names:
        values = covered.get(name, [to_record(scenario.defaults[name])])
        numbers = [value for value in values if _is_number(value)]
        between = _is_number(actual[name]) and numbers and min(numbers) <= actual[name] <= max(numbers)
        matters = name != "n_blocks" or scenario.is_sequential
        if matters and values and actual[name] not in values and not between:
            shown = [_show(value) for value in values if not _is_number(value)]
            if numbers:
                shown.append(" to ".join(dict.fromkeys(_show(end) for end in (min(numbers), max(numbers)))))
            clauses.append(f"{name}={' or '.join(shown)} (here {_show(actual[name])})")
    return ", ".join(clauses)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _show(value: Any) -> str:
    if _is_number(value):
        return f"{value:g}"
    return str(value) if value is None or isinstance(value, bool) else format_value(value)
