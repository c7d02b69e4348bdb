import numpy as np
import pytest
from hypothesis import given

from relay_env import Allocation, Channel, sum_rate
from relay_env.jit import kernel
from relay_env.jit.vector_math import log1p
from relay_env.link.rates import (
    RATE_MODELS,
    RateModel,
    best_snr,
    fill_hop,
    model_code,
    pair_costs,
    pair_rate,
    pair_snr,
    split_power,
)
from support import MODELS, channels, models, naive_rates, naive_sum_rate, rayleigh, seeds


@pytest.mark.parametrize(("model", "snr"), [("af", 12 / 9), ("af_approx", 12 / 8), ("df", 2)])
def test_one_pair_by_hand(model, snr):
    rate = sum_rate(Channel([[2]], [[3]]), Allocation([0], [0], [1], [2]), model)
    assert rate == pytest.approx(0.5 * np.log2(1 + snr))


@given(channels(), models, seeds)
def test_sum_rate_matches_a_loop(channel, model, seed):
    rng, size = np.random.default_rng(seed), channel.n_subchannels
    allocation = Allocation(rng.permutation(size), rng.integers(channel.n_relays, size=size), *rng.random((2, size)))
    assert sum_rate(channel, allocation, model) == pytest.approx(naive_sum_rate(channel, allocation, model), abs=1e-12)


def test_batch_axes_broadcast():
    channel, allocation = rayleigh(0, 2, 3, 2, 4), Allocation([3, 1, 0, 2], [0, 1, 1, 0], np.ones(4), np.ones(4))
    rates = sum_rate(channel, allocation)
    assert rates.shape == (2, 3)
    assert rates[1, 2] == pytest.approx(naive_sum_rate(channel[1, 2], allocation, "af"))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("a", "b", "power"), [(1, 9, 0.1), (30, 0.2, 5), (2, 2, 100)])
def test_split_and_costs_give_the_best_of_a_fine_grid(model, a, b, power):
    code, grid = model_code(model), np.linspace(0, power, 200_001)
    x, y = split_power(code, a, b, power)
    best = pair_rate(code, a * x, b * y)
    assert best == pytest.approx(naive_rates(a, b, grid, power - grid, model).max(), rel=1e-4)
    assert 0.5 * np.log2(1 + best_snr(*pair_costs(code, a**-0.5, b**-0.5), power)) == pytest.approx(best)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("other_snr", "level"), [(0.1, 30), (5, 3), (40, 8), (2, 0.5)])
def test_water_filling_one_hop_gives_the_best_of_a_fine_grid(model, other_snr, level):
    grid = np.linspace(0, 10, 100_001)
    values = 2 * np.log(2) * naive_rates(1, 1, grid, other_snr, model) - grid / level
    assert fill_hop(model_code(model), other_snr, level) == pytest.approx(grid[values.argmax()], abs=2e-4)


def test_a_kernel_uses_each_models_own_formulas():
    @kernel
    def apply(model):
        return pair_snr(model, 2.0, 6.0), pair_costs(model, 2.0, 6.0), split_power(model, 2.0, 6.0, 1.0)[0]

    for code, model in enumerate(RATE_MODELS):
        snr, costs, source_power = apply(code)
        source, relay = model.split(2.0, 6.0, 1.0)
        assert (snr, *costs) == pytest.approx((model.snr(2.0, 6.0), *model.costs(2.0, 6.0)))
        assert source_power == pytest.approx(source / (source + relay))


def test_a_model_cannot_borrow_another_models_formula():
    class OnlyAnSnr(RateModel):
        snr = staticmethod(min)

    with pytest.raises(TypeError, match=r"costs.*split"):
        OnlyAnSnr()


def test_the_vectorised_logarithm():
    @kernel
    def apply(values):
        return [log1p(value) for value in values]

    values = np.append(np.geomspace(1e-40, 1e80, 3001), 0.0)
    np.testing.assert_allclose(apply(values), np.log1p(values), rtol=1e-14)


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ([[1, np.nan]], "NaN"),
        ([[1, np.inf]], "infinite"),
        ([[1, -3]], "negative"),
        ([[1, 2, 3]], "same shape"),
        ([[1, 2j]], "complex"),
        ([[1, 2], [1]], "ragged"),
        ([["1", "2"]], "real numbers"),
    ],
)
def test_bad_gains_are_named(first, cause):
    with pytest.raises(ValueError, match=cause):
        Channel(first, [[1, 2]])


def test_a_channel_past_the_limit_is_refused_before_it_is_copied():
    huge = np.broadcast_to(1.0, (10**7, 8, 4096))
    with pytest.raises(ValueError, match="limit"):
        Channel(huge, huge)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (([0, 0], [0, 0], [1, 1], [1, 1]), "permutation"),
        (([0, 1], [0, 0.5], [1, 1], [1, 1]), "whole numbers"),
        (([0, 1], [0, 1], [1, 1], [1, 1]), "only relays 0 to 0"),
        (([0, 1], [0, 0], [1, -1], [1, 1]), "negative"),
        (([0], [0], [1], [1]), "1 subchannels"),
    ],
)
def test_bad_allocations_are_named(parts, cause):
    with pytest.raises(ValueError, match=cause):
        sum_rate(Channel([[1, 2]], [[1, 2]]), Allocation(*parts))
