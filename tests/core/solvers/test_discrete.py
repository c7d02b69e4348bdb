"""The oracle for discrete rates, against brute force, the solved cases and HiGHS."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from brute_force import CQI, blocks, every_plan, snr_of
from relay_env import Channel, NodePower, draw_channels, multiuser, solve
from relay_env.evaluations.speed.discrete import by_highs
from relay_env.multiuser import UserChannel
from relay_env.solvers.numerics import simplex
from relay_env.solvers.numerics.knapsack import new_knapsack, solve_knapsack

CASES = json.loads((Path(__file__).parents[2] / "data" / "solved_mcs_cases.json").read_text())


def replayed(channel, allocation, weights, model, table):
    n, k, u = np.arange(channel.n_subchannels), allocation.relay, allocation.user
    x, y = allocation.source_power, allocation.relay_power
    direct = 0 if channel.direct is None else channel.direct[u, n] * x
    snr = snr_of(model, channel.first_hop[k, n] * x, channel.second_hop[u, k, allocation.pairing] * y, direct)
    bits, threshold = np.array([(0, -np.inf), *table])[allocation.mcs].T
    assert (snr >= 10 ** (threshold / 10)).all()
    assert sorted(allocation.pairing) == list(n)
    return (np.array(weights)[u] * bits / 2).sum()


def test_the_least_powers_are_those_worked_by_hand():
    for model, power in (("df", 5.833333), ("af_approx", 11.606836), ("af", 11.888634)):
        block = Channel([[4]], [[3]])
        assert solve(block, power + 1e-6, model, mcs=[(2, 10)]).sum_rate == 1
        assert solve(block, power - 1e-6, model, mcs=[(2, 10)]).bound == 0


def test_the_solved_cases():
    assert len(CASES) == 54
    for case in CASES:
        channel = UserChannel(case["first_hop"], case["second_hop"], case["direct"])
        found = multiuser.solve(channel, case["power"], case["weights"], case["model"], mcs="cqi")
        assert case["optimum"] <= found.bound <= 1.001 * case["optimum"]
        assert found.sum_rate >= 0.999 * case["optimum"]
        assert replayed(channel, found.allocation, case["weights"], case["model"], CQI) == pytest.approx(found.sum_rate)
        if channel.n_users == 1:
            alone = solve(Channel(case["first_hop"], case["second_hop"][0]), case["power"], case["model"], mcs="cqi")
            assert case["weights"][0] * alone.sum_rate == pytest.approx(found.sum_rate)


@settings(max_examples=250)
@given(blocks(), st.floats(0, 1), st.sampled_from([-1e-3, -1e-7, 0, 1e-7, 1e-3, 0.1]))
def test_brute_force_never_beats_the_bound_even_next_to_a_step(block, place, nudge):
    channel, weights, model, table = block
    values, powers = every_plan(*block)
    order = np.argsort(powers)
    steps = np.unique(powers[order][np.diff(np.maximum.accumulate(values[order]), prepend=-1) > 0])
    steps = steps[np.isfinite(steps)]
    power = steps[int(place * (len(steps) - 1))] * (1 + nudge)
    found = multiuser.solve(channel, power, weights, model, mcs=table)
    optimum = values[powers <= power].max()
    assert found.bound >= optimum
    assert replayed(channel, found.allocation, weights, model, table) == pytest.approx(found.sum_rate)
    assert (found.allocation.source_power + found.allocation.relay_power).sum() <= power * (1 + 1e-14)
    assert found.sum_rate >= 0.999 * values[powers <= power * (1 - 2e-5)].max()
    assert found.bound <= 1.003 * values[powers <= power * (1 + 1e-5)].max()


def test_a_power_just_short_of_a_scheme_does_not_buy_it():
    needed = 2 * 10 ** (CQI[1][1] / 10)
    short, enough = (solve(Channel([[1]], [[1]]), needed * each, "df", mcs="cqi") for each in (1 - 1e-9, 1 + 1e-9))
    assert (short.allocation.mcs.item(), enough.allocation.mcs.item()) == (1, 2)
    assert short.bound == pytest.approx(CQI[0][0] / 2)


def test_highs_finds_nothing_above_the_bound():
    channel = draw_channels(6, 3, n_subchannels=8)
    for i, power in enumerate([0.3, 1, 3, 8, 30, 80]):
        found, general = solve(channel[i], power, mcs="cqi"), by_highs(channel[i], power, seconds=np.inf)
        assert 0.999 * general <= found.sum_rate <= 1.001 * general
        assert general <= found.bound


@pytest.mark.parametrize("model", ["af", "df"])
def test_the_gap_is_small_at_any_snr_and_a_search_cut_short_is_still_right(model):
    channel = draw_channels(30, 1)
    for power in (0.16, 1.6, 16, 160, 1600):
        found, hasty = solve(channel, power, model, mcs="cqi"), solve(channel, power, model, mcs="cqi", max_nodes=1)
        assert found.gap.mean() < 1e-3
        assert (hasty.bound >= found.sum_rate).all() and (found.bound >= hasty.sum_rate).all()
    assert np.array_equal(solve(channel, 16, mcs="cqi", threads=2).bound, solve(channel, 16, mcs="cqi").bound)


def test_ties_go_to_the_lowest_row_relay_and_subchannel():
    table = [(1, 3), (2, 6), (2, 6), (1.5, 7), (0.5, 3)]
    flat = Channel(np.ones((2, 3)), np.ones((2, 3)))
    found = solve(flat, 12.5, "df", mcs=table).allocation  # Row 1 takes a power of 3.99, and row 2 of 7.96.
    assert found.mcs.tolist() == [2, 1, 0] and not found.relay.any()


def test_oam_is_rounded_down_and_keeps_the_proved_bound():
    channel = draw_channels(10, 0)
    best, rounded = solve(channel, 16, mcs="cqi"), solve(channel, 16, method="oam", mcs="cqi")
    assert np.array_equal(best.bound, rounded.bound)
    assert 0.84 < rounded.sum_rate.sum() / best.sum_rate.sum() < 0.92


def test_what_has_no_ceiling_or_no_room_is_refused():
    with pytest.raises(ValueError, match="only under one shared limit"):
        solve(Channel([[1]], [[1]]), NodePower(1, 1), mcs="cqi")
    with pytest.raises(ValueError, match="at most 33,554,432"):
        solve(Channel(np.ones((1, 2048)), np.ones((1, 2048))), 1, mcs="cqi")
    assert solve(draw_channels(2)[:0], 1, mcs="cqi").allocation.mcs.shape == (0, 16)


@pytest.mark.parametrize("width", [2, 300])
def test_the_knapsack_is_exact_with_room_and_a_bound_without(width):
    rng = np.random.default_rng(0)
    for _ in range(60):
        problem = new_knapsack(5, 3, width)
        problem.cost[:] = rng.random((5, 3)).round(1) - 0.2
        problem.value[:], problem.n_items[:] = problem.cost + 0.3 * rng.random((5, 3)), 3
        values, costs = (sum(np.ix_(*each)) for each in (problem.value, problem.cost))
        optimum = values[costs <= 1.55].max(initial=0)
        bound, is_found = solve_knapsack(problem, 1.55, 2 * rng.random(), 0.0)
        assert bound >= optimum - 1e-12
        if is_found:
            assert costs[tuple(problem.taken)] <= 1.55
        if width > 2:
            assert values[tuple(problem.taken)] * is_found == pytest.approx(optimum) == bound


def test_the_simplex_method_agrees_with_scipy():
    rng = np.random.default_rng(0)
    for _ in range(20):
        programme = simplex.new_programme(4, 9)
        programme.entry[8:], programme.gain[8:] = rng.normal(size=(9, 4)), rng.random(9)
        programme.entry[8:, 0], programme.limit[:] = 1, [1, *rng.normal(size=3)]
        simplex.restart(programme, 4, 50.0)
        expected = linprog(-programme.gain, A_eq=programme.entry.T, b_eq=programme.limit)
        assert simplex.optimise(programme, 4, 17) == pytest.approx(-expected.fun)
        assert programme.dual @ programme.limit == pytest.approx(-expected.fun)
