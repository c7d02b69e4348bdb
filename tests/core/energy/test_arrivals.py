"""The harvests against their laws."""

import numpy as np
import pytest

from support import HARVEST, make

ENERGY = np.random.default_rng(0).exponential(5, (6, 2)).round(2)


def draw(n_blocks, seed=0, **options):
    supply = make(HARVEST, n_blocks=n_blocks, n_subchannels=1, **options).unwrapped.scenario.supply
    return supply.source.draw(np.random.default_rng(seed), n_blocks, supply.n_batteries)


@pytest.mark.parametrize(
    ("options", "duty", "dwell"),
    [
        ({}, 0.25, 8),
        ({"harvest_duty": 0.5, "harvest_dwell": 1}, 0.5, 1),
        ({"harvest": "bernoulli", "harvest_duty": 0.1}, 0.1, 1 / 0.9),
    ],
)
def test_a_chain_has_its_duty_its_dwell_and_a_mean_of_one(options, duty, dwell):
    arrivals = draw(100_000, **options)
    on = arrivals > 0
    assert set(np.unique(arrivals)) == {0, 1 / duty}
    assert arrivals.mean() == pytest.approx(1, rel=0.03)
    assert on.sum() / (on[1:] & ~on[:-1]).sum() == pytest.approx(dwell, rel=0.03)
    assert dwell == 1 or abs(np.corrcoef(on.T)[0, 1]) < 0.04
    assert (draw(1, n_relays=256, **options) > 0).mean() == pytest.approx(duty, abs=0.08)


def test_a_trace_is_scaled_by_one_factor_and_one_column_serves_each_battery_from_its_own_start():
    np.testing.assert_allclose(draw(6, harvest=ENERGY, n_relays=2), ENERGY / ENERGY.mean())
    np.testing.assert_allclose(draw(6, harvest=ENERGY[:, 0].tolist())[:, 3], ENERGY[:, 0] / ENERGY[:, 0].mean())
    ramp = np.arange(1001)
    windows = draw(5, harvest=ramp) * 500
    np.testing.assert_allclose(np.diff(windows, axis=0), 1)
    assert len(set(windows[0])) == 4
    together = draw(5, harvest=np.column_stack((ramp, ramp)), n_relays=2)
    np.testing.assert_array_equal(*together.T)
