import copy
import gc
import typing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env import Channel, draw_channels, simulate_doam, solve
from relay_env.link.rates import model_code
from relay_env.link.types import stack_hops
from relay_env.solvers.paper.doam.messages import Message
from relay_env.solvers.paper.doam.protocol import connect
from relay_env.solvers.paper.doam.settings import DoamSettings
from relay_env.solvers.paper.doam.source import LeanSource, Source
from support import MODELS, channels, models, naive_sum_rate, rayleigh, seeds, spent

AF = model_code("af")
BLOCK = draw_channels(1, 0)[0]


@given(channels(4, 8), models, st.integers(-25, 40), st.sampled_from([0, 0.001, 0.5]), st.booleans(), seeds)
def test_it_earns_what_oam_does(channel, model, snr, guard, lean, seed):
    power = 10 ** (snr / 10)
    found = simulate_doam(channel, power, model, guard_ms=guard, lean=lean, seed=seed).solution
    expected = solve(channel, power, model, "oam").sum_rate
    assert naive_sum_rate(channel, found.allocation, model) == pytest.approx(expected, rel=1e-6, abs=1e-15)


def test_collisions_cost_flags_and_time_but_no_rate():
    quiet, loud = (simulate_doam(BLOCK, 160, guard_ms=guard) for guard in (0, 0.05))
    assert quiet.collisions == 0
    assert loud.collisions > quiet.flags / 2
    assert loud.flags > 2 * quiet.flags
    assert loud.slot_time_ms > quiet.slot_time_ms == pytest.approx(30 * 2.0)
    assert loud.solution.sum_rate == pytest.approx(quiet.solution.sum_rate, rel=1e-12)


def test_the_seed_sets_the_back_off():
    first, again, other = (simulate_doam(BLOCK, 160, guard_ms=0.05, seed=seed).flags for seed in (1, 1, 2))
    assert first == again != other


def test_flags_and_bits_by_hand():
    run = simulate_doam(Channel([[9, 9], [1, 0]], [[9, 9], [1, 1]]), 100, "af_approx", lean=True, guard_ms=0)
    call, flag, grant, split, decision = 32, 3 + 32, 2 * (3 + 32), 2 * (1 + 64) + 32, 2 * (3 + 32)
    assert (run.flags, run.bits) == (4, call + 4 * flag + grant + split + decision)


@pytest.mark.parametrize("model", MODELS)
def test_the_lean_mode_sends_a_tenth_of_the_flags(model):
    full, lean = (simulate_doam(BLOCK, 160, model, lean=lean) for lean in (False, True))
    assert 10 * lean.flags <= full.flags
    assert lean.solution.sum_rate == pytest.approx(full.solution.sum_rate, rel=1e-9)
    assert (len(full.prices), len(lean.prices)) == (30, 1)


def test_under_af_the_lean_mode_keeps_a_relay_that_is_better_only_at_low_power():
    channel = Channel([[4.0], [1e4]], [[4.0], [0.9]])  # Relay 0 has the lower c, and relay 1 the lower q.
    chosen = [simulate_doam(channel, power, lean=True).solution.allocation.relay[0] for power in (0.1, 1000)]
    assert chosen == [1, 0]


@pytest.mark.parametrize("lean", [False, True])
def test_the_source_needs_nothing_but_the_messages(lean):
    """A source that is replayed a copy of the messages, with no relay in existence, decides the same."""
    _, air = connect(stack_hops(rayleigh(5, 3, 6))[0], AF, DoamSettings(lean=lean, guard_ms=0.05))
    transcript = []

    class Recorder:
        def send(self, message):
            transcript.append(copy.deepcopy((message, replies := air.send(message))))
            return replies

    class Replay:
        def send(self, message):
            asked, replies = transcript.pop(0)
            np.testing.assert_equal(vars(message), vars(asked))
            return replies

    kind = LeanSource if lean else Source
    live = kind(Recorder(), 3, 6, AF).allocate(0.3, DoamSettings())
    for message in (each for asked, replies in transcript for each in (asked, *replies)):
        assert type(message) in typing.get_args(Message)
        assert all(value is None or np.asarray(value).dtype.kind in "if" for value in vars(message).values())
    air = None
    replayed = kind(Replay(), 3, 6, AF).allocate(0.3, DoamSettings())
    assert not transcript
    np.testing.assert_equal(vars(replayed.allocation), vars(live.allocation))


def test_a_relay_holds_only_its_own_gains():
    gains = stack_hops(rayleigh(5, 3, 6))[0]
    source, air = connect(gains, AF, DoamSettings())
    source.allocate(6.0, DoamSettings())
    for k, relay in enumerate(air._relays):
        held = [value for value in vars(relay).values() if isinstance(value, np.ndarray)]
        numbers = np.concatenate([np.ravel(array if array.base is None else array.base) for array in held])
        assert np.isin(gains, numbers).any(axis=(0, 2)).tolist() == [j == k for j in range(3)]
        assert not any(each is air or each is source for each in gc.get_referents(vars(relay)))


@settings(max_examples=40)
@given(channels(), models, st.sampled_from([0.01, 0.3, 1.0]), st.sampled_from([None, 1, 4]), st.booleans(), seeds)
def test_with_losses_and_a_cap_it_is_feasible_and_any_bound_is_true(channel, model, loss, cap, lean, seed):
    run = simulate_doam(channel, 5.0, model, flag_loss=loss, max_rounds=cap, lean=lean, seed=seed)
    assert spent(run.solution.allocation) == pytest.approx(5.0)
    assert run.solution.sum_rate == pytest.approx(naive_sum_rate(channel, run.solution.allocation, model), abs=1e-12)
    assert run.solution.bound >= solve(channel, 5.0, model).sum_rate
    assert len(run.prices) == len(run.rates) <= (cap or 200)


def test_lost_flags_void_the_bound():
    run = simulate_doam(BLOCK, 160, flag_loss=0.2)
    assert run.solution.bound == np.inf
    assert run.lost_flags == pytest.approx(0.2 * run.flags, rel=0.15)


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="Did you mean 'guard_ms'"):
        simulate_doam(BLOCK, 1, guard=1)
    with pytest.raises(ValueError, match="one block"):
        simulate_doam(rayleigh(0, 3, 2, 4), 1)
    with pytest.raises(ValueError, match="timers"):
        simulate_doam(rayleigh(0, 8, 4096), 1)


@pytest.mark.parametrize("model", MODELS)
def test_with_a_tolerance_doam_proves_it_and_stops_early(model):
    blocks = draw_channels(6, 3, n_subchannels=8)
    for snr_db in (-10, 0, 10, 20):
        power = 8 * 10 ** (snr_db / 10)
        for channel, best, plain in zip(
            blocks, solve(blocks, power, model).sum_rate, solve(blocks, power, model, "oam").bound, strict=True
        ):
            if plain <= best * (1 + 1e-6):  # There is no duality gap.
                run = simulate_doam(channel, power, model, tolerance=1e-3)
                assert 0.999 * best <= naive_sum_rate(channel, run.solution.allocation, model) <= run.solution.bound
                assert run.solution.gap <= 1e-3 and spent(run.solution.allocation) <= power * (1 + 1e-12)
                assert len(run.prices) < (15 if snr_db < 10 else 7)


@given(channels(), models, st.floats(-20, 20), st.sampled_from([0.0, 1e-3, 0.3]), st.floats(-9, 3))
@settings(max_examples=25)
def test_no_first_price_or_tolerance_gives_a_false_bound_or_loses_more_than_it_says(
    channel, model, snr_db, tolerance, log_price
):
    power = channel.n_subchannels * 10 ** (snr_db / 10)
    run = simulate_doam(channel, power, model, tolerance=tolerance, first_price=10**log_price)
    best = solve(channel, power, model).sum_rate
    assert run.prices[0] == 10**log_price
    assert run.solution.bound >= best * (1 - 1e-9)
    assert spent(run.solution.allocation) <= power * (1 + 1e-12)
    assert run.solution.sum_rate >= (1 - tolerance - 1e-5) * solve(channel, power, model, "oam").sum_rate - 1e-12


def test_the_optimal_first_price_needs_one_round_and_a_lost_flag_proves_nothing():
    channel = draw_channels(1, 0)[0]
    price = solve(channel, 160).price
    assert len(simulate_doam(channel, 160, tolerance=1e-4, first_price=price).prices) == 1
    assert len(simulate_doam(channel, 160, tolerance=0.5, first_price=price, flag_loss=0.5).prices) >= 30
    assert simulate_doam(channel, 160, tolerance=1e-3).bits < simulate_doam(channel, 160).bits / 2
