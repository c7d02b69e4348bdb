"""The block with several users, against solved cases, brute force and the paper's solver."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relay_env
from relay_env import Channel, NodePower
from relay_env.multiuser import UserAllocation, UserChannel, solve
from support import DATA, MODELS, brute_force, channels, models, naive_rates, naive_user_rates, seeds, spent

CASES = json.loads((DATA / "solved_user_cases.json").read_text())


def test_the_solved_cases():
    for case in CASES:
        channel = UserChannel(case["first_hop"], case["second_hop"], case["direct"])
        solution = solve(channel, case["power"], case["weights"], case["model"])
        assert solution.sum_rate == pytest.approx(case["optimum"], rel=1e-6)
        assert case["optimum"] <= solution.bound <= case["optimum"] * (1 + 1e-4)
        np.testing.assert_allclose(solution.rates, naive_user_rates(channel, solution.allocation, case["model"]))
        assert spent(solution.allocation) == pytest.approx(case["power"])


@pytest.mark.parametrize(("model", "source_power", "rate"), [("df", 5, 2.196159), ("af_approx", 6.1814, 1.953928)])
def test_one_pair_with_a_direct_link(model, source_power, rate):
    solution = solve(UserChannel([[4]], [[[3]]], [[1]]), 10, model=model)
    assert (solution.allocation.source_power.item(), solution.sum_rate) == pytest.approx((source_power, rate), rel=1e-5)


@given(st.tuples(*[st.sampled_from([0, 0.3, 1, 1, 2.5, 40])] * 3), st.sampled_from(["df", "af_approx"]))
def test_no_split_beats_the_closed_form(gains, model):
    a, b, d = gains
    channel = UserChannel([[a]], [[[b]]], [[d]])
    splits = (UserAllocation([0], [0], [x], [3 - x], [0]) for x in np.linspace(0, 3, 61))
    best = max(naive_user_rates(channel, split, model).item() for split in splits)
    solution = solve(channel, 3, model=model)
    assert best - 1e-12 <= solution.sum_rate <= solution.bound <= 1.02 * best


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("seed", "n_users", "power"), [(0, 1, 0.3), (1, 1, 10), (2, 2, 1)])
def test_equal_weights_with_no_direct_link_against_brute_force(seed, n_users, power, model):
    """These blocks are handed to the paper's solver, so that solver cannot be their check."""
    rng = np.random.default_rng(seed)
    channel = UserChannel(rng.exponential(8, (2, 2)), rng.exponential(8, (n_users, 2, 2)))
    best = brute_force(Channel(channel.first_hop, channel.second_hop.max(axis=0)), [power], model)
    solution = solve(channel, power, [3] * n_users, model)
    assert 3 * naive_user_rates(channel, solution.allocation, model).sum() == pytest.approx(3 * best, rel=1e-5)
    assert solution.sum_rate <= solution.bound == pytest.approx(3 * best, rel=1e-4)


@given(channels(), models, st.floats(-3, 3))
def test_a_user_with_no_weight_changes_nothing(channel, model, log_power):
    """That takes this search, and not the paper's."""
    second_hop = np.stack((channel.second_hop, 9 + channel.second_hop))
    ours = solve(UserChannel(channel.first_hop, second_hop), 10**log_power, [3, 0], model)
    papers = relay_env.solve(channel, 10**log_power, model)
    assert ours.bound >= 3 * papers.sum_rate and ours.sum_rate <= 3 * papers.bound
    assert ours.gap < 0.02 if model == "af" else ours.gap < 2e-4


@pytest.mark.parametrize("seed", range(6))
def test_af_with_weights_against_a_grid(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.exponential(4, (1, 2)), rng.exponential(4, (2, 1, 2))
    first, second = (first, second) if seed % 2 else (first[:, [0, 0]], second[..., [0, 0]])
    weights, power = rng.uniform(0.3, 2, 2), 10 ** rng.uniform(-1, 1)
    powers, shares = np.linspace(0, power, 201)[:, None], np.linspace(0, 1, 201)

    def rates(n, m, u):
        return weights[u] * naive_rates(first[0, n], second[u, 0, m], powers * shares, powers * (1 - shares), "af").max(
            1
        )

    best = max((rates(0, m, u) + rates(1, 1 - m, v)[::-1]).max() for m, u, v in itertools.product((0, 1), repeat=3))
    solution = solve(UserChannel(first, second), power, weights, "af")
    assert best <= solution.bound and solution.sum_rate == pytest.approx(best, rel=1e-3)


@given(seeds, st.sampled_from([0, 1e-30, 1e-12, 1e-3, 1, 1e30]), st.sampled_from(["df", "af_approx"]))
def test_a_batch_of_awkward_blocks_is_feasible_and_bounded(seed, power, model):
    rng = np.random.default_rng(seed)
    hops = [rng.choice([0, 1, 1, 2, 1e4], (4, *shape)) for shape in ((2, 5), (3, 2, 5), (3, 5))]
    channel, weights = UserChannel(*hops), rng.choice([0, 1, 1, 1e-9, 7], (4, 3))
    solution = solve(channel, power, weights, model)
    assert (spent(solution.allocation) <= power * (1 + 1e-12)).all()
    assert (solution.sum_rate <= solution.bound).all() and (solution.gap < 2e-3).all()
    assert solve(channel[2], power, weights[2], model).sum_rate == solution.sum_rate[2]
    assert solution.allocation[2].user.shape == (5,)


ONE = UserChannel([[4]], [[[3]]], [[1]])


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: solve(ONE, 1, model="af"), "'af' has no proved optimum with a direct link"),
        (lambda: solve(ONE, NodePower(1, 1)), "share one limit"),
        (lambda: solve(ONE, 1, [1, 2]), "weights has shape"),
        (lambda: solve(ONE, 1, [-1]), "negative"),
        (lambda: solve(Channel([[1]], [[1]]), 1), "Expected a UserChannel"),
        (lambda: UserChannel([[1]], [[1]]), "must have the shapes"),
        (lambda: UserChannel([[1]], [[[1]]], [[1, 2]]), "must have the shapes"),
        (lambda: UserChannel([[1]], np.ones((257, 1, 1))), "from 1 to 256"),
    ],
)
def test_bad_input_is_refused_by_name(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


@pytest.mark.parametrize("scale", [1e-300, 1e100, 1e306])
def test_only_the_ratios_of_the_weights_matter_at_any_scale(scale):
    rng = np.random.default_rng(0)
    channel = UserChannel(rng.exponential(8, (2, 4)), rng.exponential(8, (3, 2, 4)), rng.exponential(1, (3, 4)))
    plain, scaled = (solve(channel, 4, factor * np.array([1, 3, 2])) for factor in (1, scale))
    np.testing.assert_allclose(scaled.rates, plain.rates, rtol=1e-6)
    assert (scaled.sum_rate / scale, scaled.bound / scale) == pytest.approx((plain.sum_rate, plain.bound), rel=1e-5)
    with pytest.raises(ValueError, match="overflows"):
        solve(channel, 4, [1e308] * 3)
