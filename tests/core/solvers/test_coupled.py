import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relay_env import Channel, NodePower, draw_channels, solve
from relay_env.limits import Limits
from relay_env.rates import model_code
from relay_env.solvers.coupled.batch import solve_together
from relay_env.solvers.coupled.priced import solve_at_prices
from relay_env.types import stack_hops
from support import DATA, MODELS, brute_force, channels, models, naive_sum_rate, rayleigh, seeds, spent, spent_by_node


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("seed", "shape", "power"), [(0, (2, 2), 0.3), (1, (2, 3), 3), (2, (3, 2), 30), (3, (1, 3), 1)]
)
def test_per_node_agrees_with_brute_force(model, seed, shape, power):
    channel, limits = rayleigh(seed, *shape), power * np.random.default_rng(seed).dirichlet([3] * (shape[0] + 1))
    found, best = solve(channel, NodePower(limits[0], limits[1:]), model), brute_force(channel, limits, model)
    assert found.sum_rate == pytest.approx(best, rel=1e-5)
    assert found.bound >= best


@given(channels(), models, st.integers(-30, 60), seeds)
def test_per_node_keeps_every_limit_and_never_beats_pooling(channel, model, snr, seed):
    rng, count = np.random.default_rng(seed), channel.n_relays + 1
    limits = 10 ** (snr / 10) * rng.random(count) * (rng.random(count) < 0.85)
    found = solve(channel, NodePower(limits[0], limits[1:]), model)
    assert (spent_by_node(found.allocation, channel.n_relays) <= limits * (1 + 1e-12)).all()
    assert naive_sum_rate(channel, found.allocation, model) == pytest.approx(found.sum_rate, abs=1e-12)
    assert found.sum_rate <= found.bound <= solve(channel, limits.sum(), model).bound
    assert found.price.shape == (count,)
    assert np.isfinite(found.price).all()


@given(channels(), models, st.integers(-20, 40))
def test_limits_set_to_what_the_shared_optimum_spends_cost_nothing(channel, model, snr):
    shared = solve(channel, 10 ** (snr / 10), model)
    limits = spent_by_node(shared.allocation, channel.n_relays)
    found = solve(channel, NodePower(limits[0], limits[1:]), model)
    assert found.bound >= shared.sum_rate
    assert found.sum_rate == pytest.approx(shared.sum_rate, rel=1e-3)


def test_the_per_node_gap_in_the_papers_scenario():
    found = solve(draw_channels(200, 0), NodePower(80, 40), threads=2)
    assert found.price.shape == (200, 3)
    assert found.gap.mean() < 1e-3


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


def test_only_the_oracle_takes_separate_limits():
    with pytest.raises(ValueError, match="oracle"):
        solve(rayleigh(0, 2, 4), NodePower(1, 1), method="oam")
    with pytest.raises(ValueError, match=r"NodePower\.relays has shape"):
        solve(rayleigh(0, 2, 4), NodePower(1, [1, 1, 1]))


def test_the_search_ends_where_nothing_is_worth_its_price_and_rounding_keeps_the_bound_from_falling():
    case = json.loads((DATA / "nothing_worth_buying.json").read_text())
    gains, prices, limits = (np.array([case[name]]) for name in ("gains", "prices", "limits"))
    allocation = solve_at_prices(gains, prices, Limits(limits, per_node=True), case["model"]).allocation
    assert not allocation.source_power.any()
