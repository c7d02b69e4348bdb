"""The problems behind partial actions and the budget's bound, against brute force."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relay_env import Channel, solve
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.rates import model_code
from relay_env.link.types import stack_hops
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.hindsight.search import solve_schedule
from relay_env.solvers.planners import Planner
from relay_env.solvers.priced_energy import solve_at_prices
from support import (
    DATA,
    MODELS,
    brute_force,
    channels,
    models,
    naive_rates,
    naive_sum_rate,
    rayleigh,
    seeds,
    spent_by_node,
)


def random_pairs(rng, channel):
    size = channel.n_subchannels
    no_power = np.zeros((1, size))
    return AllocationBatch(
        rng.permutation(size)[None], rng.integers(channel.n_relays, size=(1, size)), no_power, no_power
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("seed", "power"), list(enumerate([0.01, 0.1, 0.5, 3, 30])))
def test_the_best_powers_for_given_pairs_agree_with_brute_force(model, seed, power):
    rng, channel = np.random.default_rng(seed), rayleigh(seed, 2, 4)
    limits, pairs = power * rng.dirichlet([3] * 3), random_pairs(rng, channel)
    found = Planner(None, model_code(model)).best_powers(stack_hops(channel), pairs, Limits(limits[None], True))
    best = brute_force(channel, limits, model, pairs=pairs.block(0))
    assert naive_sum_rate(channel, found.allocation.block(0), model) == pytest.approx(best, rel=1e-5)
    assert found.bound >= best


@pytest.mark.parametrize("snr_db", [-25, -12, -6])
def test_given_pairs_on_flat_gains_get_power_on_the_best_number_of_them(snr_db):
    channel, limit, counts = Channel(*np.full((2, 1, 16), 4.0)), 8 * 10 ** (snr_db / 10), np.arange(1, 17)
    pairs = random_pairs(np.random.default_rng(0), channel)
    found = Planner(None, model_code("af")).best_powers(
        stack_hops(channel), pairs, Limits(np.full((1, 2), limit), True)
    )
    assert found.sum_rate == pytest.approx(max(counts * naive_rates(4, 4, limit / counts, limit / counts, "af")))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("seed", "power"), list(enumerate([0.05, 0.3, 1, 3, 30, 2, 0.5])))
def test_the_priced_block_agrees_with_brute_force(model, seed, power):
    rng, channel = np.random.default_rng(seed), rayleigh(seed, 2, 2)
    limits = power * rng.dirichlet([3] * 3)
    prices = rng.uniform(0, 1 / (1 + power), 3) * [seed % 2, 1, seed != 2]
    found = solve_at_prices(stack_hops(channel), prices[None], Limits(limits[None], True), model_code(model))
    allocation = found.allocation.block(0)
    profit = naive_sum_rate(channel, allocation, model) - prices @ spent_by_node(allocation, 2)
    assert profit == pytest.approx(brute_force(channel, limits, model, prices=prices), rel=1e-3, abs=1e-12)


@given(channels(), models, st.integers(-30, 60), seeds)
def test_partial_problems_keep_their_limits_and_stay_below_the_ceiling(channel, model, snr, seed):
    rng, count, gains = np.random.default_rng(seed), channel.n_relays + 1, stack_hops(channel)
    limits = Limits(10 ** (snr / 10) * rng.random((1, count)) * (rng.random(count) < 0.85), per_node=True)
    prices = rng.choice([0, 1e-9, 0.01, 1, 1e30, np.inf], (1, count), p=[0.3, 0.1, 0.3, 0.2, 0.05, 0.05])
    pairs, best = random_pairs(rng, channel), solve_within(gains, limits, model_code(model))
    held = Planner(None, model_code(model)).best_powers(gains, pairs, limits).allocation
    priced = solve_at_prices(gains, prices, limits, model_code(model)).allocation
    assert (held.pairing == pairs.pairing).all() and (held.relay == pairs.relay).all()
    for allocation in (held.block(0), priced.block(0)):
        assert (spent_by_node(allocation, channel.n_relays) <= limits.power * (1 + 1e-12)).all()
        assert naive_sum_rate(channel, allocation, model) <= best.bound + 1e-15

    def profit(allocation):
        usage = spent_by_node(allocation, channel.n_relays)
        return naive_sum_rate(channel, allocation, model) - usage[usage > 0] @ prices[0, usage > 0]

    assert profit(priced.block(0)) >= max(0.99 * profit(best.allocation.block(0)), 0) - 1e-15


@pytest.mark.parametrize("model", MODELS)
def test_hindsight_on_a_budget_equals_one_wide_block(model):
    """Blocks that share a budget are one block in which each has its own relays and subchannels."""
    gains, wide = stack_hops(rayleigh(0, 5, 2, 4)), np.zeros((2, 10, 20))
    for i, block in enumerate(gains):
        wide[:, 2 * i : 2 * i + 2, 4 * i : 4 * i + 4] = block
    arrivals = np.array([[5.0], [0], [0], [0], [0]])
    schedule = solve_schedule(gains, np.array([0.8]), False, model_code(model), arrivals, capacity=np.array([5.0]))
    best = solve(Channel(*wide), 4.0, model).sum_rate
    plan = schedule.make_plan()
    assert plan.spending.sum() == pytest.approx(5, rel=1e-3)
    assert schedule.bound >= best
    planned = solve_within(gains, Limits(0.8 * plan.spending, False), model_code(model)).sum_rate.sum()
    assert planned == pytest.approx(plan.earned) == pytest.approx(best, rel=1e-3)


def test_nothing_is_bought_where_nothing_is_worth_its_price():
    case = json.loads((DATA / "nothing_worth_buying.json").read_text())
    gains, prices, limits = (np.array([case[name]]) for name in ("gains", "prices", "limits"))
    allocation = solve_at_prices(gains, prices, Limits(limits, per_node=True), case["model"]).allocation
    assert not allocation.source_power.any()
