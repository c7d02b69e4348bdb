"""A record is known again by its fingerprints."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env.envs.scenario.fingerprints import doubt_about_reuse, fingerprints_of
from relay_env.families import any_scenario
from support import HARVEST, IDS, seeds


def on_harvest(rows):
    return any_scenario(HARVEST, {"harvest": rows, "n_blocks": 5})


@settings(max_examples=20)
@given(seeds, st.integers(200, 9000), st.floats(0, 1), st.floats(1e-6, 1e6))
def test_a_seventh_of_a_harvest_is_known_in_any_unit_and_another_harvest_is_not(seed, n_rows, place, unit):
    hours = np.arange(n_rows)
    rows, other = np.random.default_rng(seed).random((2, n_rows)) * (hours % 24 < 16)
    known = fingerprints_of(on_harvest(rows))
    length = n_rows // 7
    start = round(place * (n_rows - length))
    assert doubt_about_reuse(known, on_harvest(unit * rows[start : start + length]))
    assert not doubt_about_reuse(known, on_harvest(other))


@pytest.mark.parametrize("reading", [{"normalize": True}, {"noise_power": 2.0}])
def test_a_trace_is_known_when_it_is_read_at_another_scale(reading, tmp_path):
    path = tmp_path / "trace.npy"
    np.save(path, np.random.default_rng(0).exponential(1, (2, 200, 2, 4)))
    plain, scaled = (
        any_scenario(IDS[0], {"trace": path, "trace_options": {"axes": "hop,block,relay,subchannel", **each}})
        for each in ({}, reading)
    )
    assert "this very trace" in doubt_about_reuse(fingerprints_of(plain), scaled)
