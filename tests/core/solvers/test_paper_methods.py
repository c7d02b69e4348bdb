import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relay_env import Channel, solve
from relay_env.link.rates import model_code
from relay_env.link.types import stack_hops
from relay_env.solvers.paper.compiled_oam import compiled_oam
from relay_env.solvers.paper.oam import oam, peak
from support import CASES, MODELS, channels, models, naive_rates, naive_sum_rate, rayleigh, spent


@pytest.mark.parametrize("model", MODELS)
def test_a_pair_at_a_price_against_a_grid(model):
    a, b, price = np.array([3.0]), np.array([11.0]), 0.2
    x, y = np.meshgrid(*2 * [np.linspace(0, 3, 1501)])
    value, _ = peak(a, b, price, model_code(model))
    assert value[0] == pytest.approx((naive_rates(a, b, x, y, model) - price * (x + y)).max(), abs=3e-4)


def test_oam_on_the_solved_cases():
    with_gap = 0
    for case in CASES:
        channel = Channel(case["first_hop"], case["second_hop"])
        found = solve(channel, case["power"], case["model"], "oam")
        assert spent(found.allocation) == pytest.approx(case["power"])
        assert naive_sum_rate(channel, found.allocation, case["model"]) == pytest.approx(found.sum_rate, abs=1e-12)
        assert found.sum_rate == pytest.approx(case["optimum"], rel=2e-6)
        assert found.bound >= case["optimum"]
        with_gap += found.gap > 1e-5
    assert with_gap > 5


@given(channels(most_subchannels=12), models, st.integers(-60, 60))
def test_the_compiled_oam_earns_what_the_plain_one_does(channel, model, snr):
    (gains,), power = stack_hops(channel), 10 ** (snr / 10)
    compiled, plain = (method(gains, power, model_code(model)) for method in (compiled_oam, oam))
    assert compiled.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6, abs=0)
    assert naive_sum_rate(channel, compiled.allocation, model) == pytest.approx(plain.sum_rate, abs=1e-9)


def test_esm_on_the_small_solved_cases_with_their_duality_gaps():
    with_gap = 0
    for case in CASES:
        channel = Channel(case["first_hop"], case["second_hop"])
        if channel.n_subchannels <= 5 and channel.n_relays <= 3:
            found = solve(channel, case["power"], case["model"], "esm")
            assert found.sum_rate == pytest.approx(case["optimum"], rel=2e-6)
            with_gap += solve(channel, case["power"], case["model"], "oam").gap > 1e-5
    assert with_gap > 2


@given(channels(3, 4), models, st.integers(-30, 40))
def test_esm_equals_the_oracle(channel, model, snr):
    listed, proved = (solve(channel, 10 ** (snr / 10), model, method) for method in ("esm", "oracle"))
    assert naive_sum_rate(channel, listed.allocation, model) == pytest.approx(proved.sum_rate, rel=2e-6, abs=1e-15)
    assert listed.sum_rate <= proved.bound


@pytest.mark.parametrize("shape", [(1, 7), (2, 6)])
def test_esm_reaches_the_papers_sizes(shape):
    channel = rayleigh(0, *shape)
    assert solve(channel, 60, method="esm").sum_rate == pytest.approx(solve(channel, 60).sum_rate, rel=2e-6)
