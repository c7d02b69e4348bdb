"""The wrapper that asks for one pair at a time, against a plain twin, the oracle and the libraries' checkers."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env import Allocation, Channel, NodePower, PairByPair, solve
from relay_env.link.types import stack_hops
from support import IDS, USERS, brute_force, make, models, naive_rates, needs_train, rayleigh, seeds

SMALL = {"n_relays": 2, "n_subchannels": 3, "n_blocks": 3}


@given(seeds, st.sampled_from(IDS), models, st.sampled_from(["all", "pairing_relay"]))
@settings(max_examples=30)
def test_random_choices_are_shown_paid_and_played_as_a_plain_twin_says(seed, env_id, model, controls):
    options = {**SMALL, "model": model, "ceiling": False}
    env, twin = (
        PairByPair(make(env_id, controls=controls, **options)),
        make(env_id, controls="pairing_relay", **options),
    )
    rng = np.random.default_rng(seed)
    (shown, info), (observation, _) = env.reset(seed=seed), twin.reset(seed=seed)
    n_csi = 12 * twin.unwrapped.scenario.history
    for _ in range(3):
        csi = observation[:n_csi].reshape(-1, 2, 2, 3)
        first, second = 10 ** csi[0].astype(float) - 1
        waiting, free = sorted(range(3), key=lambda n: -first[:, n].max()), [True] * 3
        pairing, relay, paid = [0] * 3, [0] * 3, []
        while waiting:
            n = waiting[0]
            rates = naive_rates(first[:, [n]], second, 0.5, 0.5, model) * free
            to_come = np.pad(csi[:, 0][..., waiting], [(0, 0), (0, 0), (0, 3 - len(waiting))])
            changed = np.stack((to_come, csi[:, 1] * free), axis=1)
            parts = rates, free, changed, observation[n_csi:], [len(waiting) / 3]
            np.testing.assert_allclose(shown, np.concatenate([np.ravel(part) for part in parts]), rtol=1e-4, atol=1e-5)
            assert (info["subchannel"], env.action_masks().tolist()) == (n, free * 2) and shown in env.observation_space
            k, m = rng.integers(2), rng.integers(3)
            shown, reward, terminated, truncated, info = env.step(3 * k + m)
            m = m if free[m] else free.index(True)
            pairing[n], relay[n], free[m], waiting = m, k, False, waiting[1:]
            paid.append(reward)
            assert not waiting or (reward == pytest.approx(rates[k, m] / 3) and not (terminated or truncated))
        with pytest.warns(UserWarning, match="encode keeps only"):
            bids = twin.unwrapped.encode(Allocation(pairing, relay, [1e9] * 3, [1e9] * 3))
        observation, expected, *ends, _ = twin.step(bids)
        assert sum(paid) == pytest.approx(info["spectral_efficiency"], abs=1e-12)
        assert sum(paid) == pytest.approx(expected, rel=1e-3, abs=1e-6) and [terminated, truncated] == ends


@pytest.mark.parametrize("env_id", [IDS[0], IDS[3]])
@pytest.mark.parametrize("options", [{}, {"model": "df", "snr_db": -10}, {"snr_db": -15, "n_relays": 3}], ids=str)
def test_the_oracles_pairs_are_never_masked_and_earn_the_ceiling(env_id, options):
    env = PairByPair(make(env_id, n_subchannels=6, **options))
    core, (_, info) = env.unwrapped, env.reset(seed=1)
    for _ in range(8):
        limits = core.power if env_id == IDS[0] else NodePower(core.limits[0], core.limits[1:])
        best = solve(core.channel, limits, core.scenario.model)
        for _ in range(6):
            n = info["subchannel"]
            choice = 6 * best.allocation.relay[n] + best.allocation.pairing[n]
            assert env.action_masks()[choice]
            *_, info = env.step(choice)
        assert info["optimality"] >= 1 - best.gap - 1e-5 > 0.998


def test_the_powers_are_the_best_for_the_chosen_pairs():
    env = PairByPair(make(trace=rayleigh(0, 1, 2, 2), snr_db=0, reward="regret"))
    _, info = env.reset(seed=0)
    channel, rewards = env.unwrapped.channel, []
    for _ in range(2):
        _, reward, *_, info = env.step([3, 0][info["subchannel"]])
        rewards.append(reward)
    best = brute_force(channel, [2], "af", pairs=Allocation([1, 0], [1, 0], [0, 0], [0, 0])) / 2
    assert info["spectral_efficiency"] == pytest.approx(best, rel=1e-5)
    assert sum(rewards) == pytest.approx(best - info["ceiling"], abs=1e-5)


def test_nothing_of_the_true_block_leaks():
    """Two traces part at block 2. Under a delay of 1, only the last reward of that block may differ."""
    first, second = stack_hops(rayleigh(0, 4, 2, 3)), stack_hops(rayleigh(1, 4, 2, 3))
    second[:2] = first[:2]
    envs = [PairByPair(make(trace=Channel(gains[:, 0], gains[:, 1]), delay=1)) for gains in (first, second)]
    np.testing.assert_equal(*(env.reset(seed=0) for env in envs))
    for step in range(8):
        np.testing.assert_equal(*(env.step(step % 6) for env in envs))
    assert len({env.step(0)[1] for env in envs}) == 2


@pytest.mark.parametrize("options", [{"snr_db": -np.inf}, {"trace": Channel(*np.zeros((2, 2, 1, 3)))}, {"snr_db": 150}])
def test_extremes_stay_finite_and_within_the_space(options):
    env = PairByPair(make(n_subchannels=3, **options))
    env.reset(seed=0)
    for _ in range(3):
        shown, reward, *_ = env.step(0)
        assert shown in env.observation_space and np.isfinite(reward)


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_passes_and_a_spec_or_a_copy_carries_on(env_id):
    env = PairByPair(make(env_id, **SMALL))
    check_env(env, skip_render_check=True)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    for each in (env, again):
        each.reset(seed=3)
        each.step(4)
    twins = env, again, copy.deepcopy(env)
    assert len({tuple(each.step(choice)[1] for choice in (4, 1, 0)) for each in twins}) == 1


def test_a_bad_step_is_refused_and_changes_nothing():
    env = PairByPair(make(n_subchannels=2, n_blocks=1))
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    for wrong in (-1, 4, 1.5, np.zeros(2, int), "1", None):
        with pytest.raises(ValueError, match="whole number from 0 to 3"):
            env.step(wrong)
    assert [env.step(choice)[3] for choice in (np.array([1]), np.int8(2))] == [False, True]
    with pytest.raises(ResetNeeded):
        env.step(0)


@pytest.mark.parametrize(
    ("make_env", "cause"),
    [
        (lambda: make(USERS), "one destination"),
        (lambda: gymnasium.make_vec(IDS[0], 2), "wrapper_class=PairByPair"),
        (lambda: make(controls="power"), "chooses no pairs"),
        (lambda: gymnasium.wrappers.NormalizeObservation(make()), "beneath any wrapper"),
    ],
)
def test_what_it_cannot_wrap_is_refused_by_cause(make_env, cause):
    with pytest.raises(ValueError, match=cause):
        PairByPair(make_env())


@needs_train
@pytest.mark.parametrize("env_id", IDS)
def test_stable_baselines_checker_passes(env_id):
    from stable_baselines3.common.env_checker import check_env

    check_env(PairByPair(make(env_id, **SMALL)))
