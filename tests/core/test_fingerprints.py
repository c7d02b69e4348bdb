"""A record is known again by its fingerprints."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env.envs.scenario.fingerprints import fingerprints_of, reused_traces
from relay_env.envs.scenario.presets import preset_scenario
from support import HARVEST, IDS, seeds


def on_harvest(rows):
    return preset_scenario(HARVEST, {"harvest": rows, "n_blocks": 5})


@settings(max_examples=20)
@given(seeds, st.integers(200, 9000), st.floats(0, 1), st.floats(1e-6, 1e6))
def test_a_seventh_of_a_harvest_is_known_in_any_unit_and_another_harvest_is_not(seed, n_rows, place, unit):
    hours = np.arange(n_rows)
    rows, other = np.random.default_rng(seed).random((2, n_rows)) * (hours % 24 < 16)
    known = fingerprints_of(on_harvest(rows))
    length = n_rows // 7
    start = round(place * (n_rows - length))
    assert reused_traces(known, on_harvest(unit * rows[start : start + length]))
    assert not reused_traces(known, on_harvest(other))


@pytest.mark.parametrize("reading", [{"normalize": True}, {"noise_power": 2.0}])
def test_a_trace_is_known_when_it_is_read_at_another_scale(reading, tmp_path):
    path = tmp_path / "trace.npy"
    np.save(path, np.random.default_rng(0).exponential(1, (2, 200, 2, 4)))
    plain, scaled = (
        preset_scenario(IDS[0], {"trace": path, "trace_options": {"axes": "hop,block,relay,subchannel", **each}})
        for each in ({}, reading)
    )
    assert reused_traces(fingerprints_of(plain), scaled) == ["trace"]


KINDS = {
    "on and off": lambda rng, n_rows: rng.integers(2, size=n_rows),
    "rarely on": lambda rng, n_rows: rng.random(n_rows) < 0.3,
    "bursts": lambda rng, n_rows: (rng.random(n_rows) < 0.25).cumsum() % 2,
    "counts": lambda rng, n_rows: rng.poisson(1, n_rows),
}


@pytest.mark.parametrize("n_rows", [100, 400, 3000])
@pytest.mark.parametrize("kind", KINDS)
def test_records_with_few_values_are_known_again_and_are_not_taken_for_each_other(kind, n_rows):
    rng = np.random.default_rng(0)
    records = [on_harvest(KINDS[kind](rng, n_rows).astype(float)) for _ in range(12)]
    for record in records:
        known = fingerprints_of(record)
        assert [each for each in records if reused_traces(known, each)] == [record]


def test_the_short_windows_that_version_1_2_stored_count_only_if_all_of_them_match(monkeypatch):
    records = [on_harvest(rows) for rows in np.random.default_rng(0).integers(2, size=(20, 100)).astype(float)]
    with monkeypatch.context() as patch:
        patch.setattr("relay_env.envs.scenario.fingerprints._is_rare", lambda chance: True)
        stored = [fingerprints_of(record) for record in records]
    assert {known["harvest"]["length"] for known in stored} == {10}
    found = np.array([[bool(reused_traces(known, record)) for record in records] for known in stored])
    assert not found[~np.eye(20, dtype=bool)].any()
    assert found.diagonal().mean() > 0.5
