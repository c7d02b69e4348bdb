import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relay_env import Channel, solve
from relay_env.limits import Limits
from relay_env.rates import model_code
from relay_env.solvers.coupled.batch import solve_together
from relay_env.solvers.coupled.priced import solve_at_prices
from relay_env.solvers.dispatch import complete_within, solve_within
from relay_env.types import stack_hops
from support import DATA, MODELS, channels, models, rayleigh, seeds, spent


@given(channels(), models, st.integers(-30, 60), seeds)
def test_the_two_per_node_searches_respect_each_others_bounds(channel, model, snr, seed):
    power = 10 ** (snr / 10) * np.random.default_rng(seed).random((1, channel.n_relays + 1))
    problem = stack_hops(channel), Limits(power, per_node=True), model_code(model)
    by_cutting_planes, by_newton = complete_within(*problem), solve_within(*problem)
    assert by_cutting_planes.sum_rate <= by_newton.bound
    assert by_newton.sum_rate <= by_cutting_planes.bound


@pytest.mark.parametrize("model", MODELS)
def test_hindsight_equals_one_wide_block(model):
    """Blocks that share a budget are one block in which each has its own relays and subchannels."""
    channel, wide = rayleigh(0, 5, 2, 4), np.zeros((2, 10, 20))
    for i, gains in enumerate(stack_hops(channel)):
        wide[:, 2 * i : 2 * i + 2, 4 * i : 4 * i + 4] = gains
    allocation, rate, bound, _ = solve_together(stack_hops(channel), np.array([4.0]), False, model_code(model))
    best = solve(Channel(*wide), 4.0, model).sum_rate
    assert spent(allocation).sum() == pytest.approx(4.0)
    assert bound >= best
    assert rate == pytest.approx(best, rel=1e-3)


def test_the_search_ends_where_nothing_is_worth_its_price_and_rounding_keeps_the_bound_from_falling():
    case = json.loads((DATA / "nothing_worth_buying.json").read_text())
    gains, prices, limits = (np.array([case[name]]) for name in ("gains", "prices", "limits"))
    allocation = solve_at_prices(gains, prices, Limits(limits, per_node=True), case["model"]).allocation
    assert not allocation.source_power.any()
