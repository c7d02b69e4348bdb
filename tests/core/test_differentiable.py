import itertools

import numpy as np
import pytest
from hypothesis import given

from relay_env import Allocation, Channel
from support import MODELS, channels, models, naive_rates, naive_sum_rate, rayleigh, seeds

torch = pytest.importorskip("torch")

from relay_env.differentiable import sum_rate  # noqa: E402


@given(channels(), models, seeds)
def test_indices_and_their_one_hot_weights_give_the_plain_rate(channel, model, seed):
    rng, (n_relays, size) = np.random.default_rng(seed), channel.first_hop.shape
    pairing, relay = rng.permutation(size), rng.integers(n_relays, size=size)
    powers = rng.exponential(1, (2, size)) * (rng.random((2, size)) < 0.8)
    expected = naive_sum_rate(channel, Allocation(pairing, relay, *powers), model)
    for choices in itertools.product((pairing, np.eye(size)[pairing]), (relay, np.eye(n_relays, dtype=int)[relay])):
        assert sum_rate(channel, *choices, *torch.tensor(powers), model).item() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_weights_give_the_mean_over_the_choices_and_gradients_are_the_numerical_ones(model):
    channel, rng = rayleigh(0, 3, 2, 3), np.random.default_rng(0)
    pairing, relay, x, y = (
        torch.tensor(rng.random(shape), requires_grad=True) for shape in [(3, 3, 3), (3, 3, 2), (3, 3), (3, 3)]
    )
    a, b = channel.first_hop, channel.second_hop
    expected = sum(
        pairing[1, n, m].item()
        * relay[1, n, k].item()
        * naive_rates(a[1, k, n], b[1, k, m], x[1, n].item(), y[1, n].item(), model)
        for n, m, k in np.ndindex(3, 3, 2)
    )
    assert sum_rate(channel, pairing, relay, x, y, model)[1].item() == pytest.approx(expected)
    assert torch.autograd.gradcheck(lambda *given: sum_rate(channel, *given, model), (pairing, relay, x, y))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gradients_are_finite_at_zero_power_and_zero_gain(model, dtype):
    corners = torch.tensor(list(itertools.product([0, 1e-25, 2.0], repeat=4)), dtype=dtype, requires_grad=True)
    a, b, x, y = corners.T
    rate = sum_rate((a[None], b[None]), range(81), [0] * 81, x, y, model)
    rate.backward()
    assert rate.dtype == dtype
    assert corners.grad.isfinite().all()


def test_it_stays_on_the_powers_device_and_names_what_does_not_fit():
    channel, power = rayleigh(0, 4, 2, 4), torch.ones(4, 4)
    found = sum_rate(channel, np.tile(range(4), (4, 1)), torch.ones(4, 4, 2, device="meta"), *[power.to("meta")] * 2)
    assert (found.device.type, found.shape) == ("meta", (4,))
    for arguments, cause in [
        ((channel, [0, 1, 2, 4], [0] * 4, power, power), "pairing must hold indices from 0 to 3"),
        ((channel, range(4), torch.ones(4, 4, 3), power, power), r"weights of shape \(..., 4, 2\)"),
        ((channel, range(4), [0] * 4, power[:3], power), "do not broadcast"),
        ((Channel([[1]], [[1]]), [0], [0], power, power), "powers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            sum_rate(*arguments)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("place", range(4))
def test_a_nan_in_a_gain_or_a_power_reaches_the_rate_and_its_gradient(model, place):
    a, b, x, y = inputs = [torch.ones(shape) for shape in ((1, 2), (1, 2), 2, 2)]
    inputs[place].view(-1)[0] = torch.nan
    rate = sum_rate((a, b), [0, 1], [0, 0], x.requires_grad_(), y.requires_grad_(), model)
    rate.backward()
    assert rate.isnan() and (x.grad + y.grad).isnan().any()
