"""The bounds on energy efficiency and on fairness, against brute force."""

import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brute_force import GAINS, blocks, every_plan
from relay_env import Channel, allocate_power, draw_channels, multiuser, solve
from relay_env.agents import make_agent
from relay_env.cautions import InputWarning
from relay_env.envs.scenario.presets import preset_scenario
from relay_env.link.limits import Limits
from relay_env.link.types import stack_hops
from relay_env.multiuser import UserChannel
from support import IDS, MODELS, USERS, make, naive_rates, play

EFFICIENCY = {"objective": "energy_efficiency"}


def first_step(channel, power, **options):
    """Give what the oracle earns in one block, and the ceiling."""
    size = channel.n_subchannels
    of_users = {"traffic": None} if isinstance(channel, UserChannel) else {}
    env = make(USERS if of_users else IDS[0], trace=channel, snr_db=10 * np.log10(power / size), **of_users, **options)
    (info,) = play(env, make_agent("oracle", env))
    return info["utility"], info["ceiling"]


def on_a_grid(channel, power, model, circuit):
    """Try every pairing and relay of two subchannels, with their powers on a grid and the best split of each."""
    totals, splits = np.append(0, np.geomspace(1e-4, 1, 200)), np.linspace(0, 1, 101)[:, None]
    spent, best = totals[:, None] + totals, 0.0
    for pairing, relays in itertools.product(((0, 1), (1, 0)), itertools.product(range(channel.n_relays), repeat=2)):
        hops = ((channel.first_hop[k, n], channel.second_hop[k, pairing[n]]) for n, k in enumerate(relays))
        one, other = (
            naive_rates(a, b, splits * totals * power, (1 - splits) * totals * power, model).max(axis=0)
            for a, b in hops
        )
        best = max(best, ((one[:, None] + other) / 2 / (spent + circuit))[spent <= 1].max())
    return best


@pytest.mark.filterwarnings("ignore::relay_env.cautions.InputWarning")
@settings(max_examples=40)
@given(
    st.lists(GAINS, min_size=8, max_size=8),
    st.booleans(),
    st.sampled_from(MODELS),
    st.floats(-2, 2),
    st.sampled_from([1e-3, 0.25, 4]),
)
def test_no_allocation_on_a_grid_is_more_efficient_than_the_bound(gains, is_flat, model, log_power, circuit):
    hops = np.reshape(gains, (2, 2, 2))
    channel = Channel(*(hops[..., :1].repeat(2, axis=-1) if is_flat else hops))
    earned, ceiling = first_step(channel, 10**log_power, model=model, circuit_power=circuit, **EFFICIENCY)
    found = on_a_grid(channel, 10**log_power, model, circuit)
    assert max(found, earned) <= ceiling
    assert earned >= 0.998 * found and earned >= 0.99 * ceiling


def test_the_best_power_may_lie_below_a_limit_that_binds():
    channel, power, circuit = Channel([[8, 8]], [[8, 8]]), 0.546, 0.0018
    earned, ceiling = first_step(channel, power, circuit_power=circuit, **EFFICIENCY)
    at_full_power = solve(channel, power).bound / 2 / (1 + circuit)
    assert earned / at_full_power == pytest.approx(1.021, abs=0.001)
    assert on_a_grid(channel, power, "af", circuit) <= ceiling <= 1.003 * earned


@pytest.mark.filterwarnings("ignore::relay_env.cautions.InputWarning")
@settings(max_examples=80)
@given(blocks(), st.floats(-1, 2), st.sampled_from([1e-3, 0.25, 4]))
def test_no_plan_with_schemes_is_more_efficient_than_the_bound(block, log_power, circuit):
    channel, weights, model, table = block
    weights = weights if any(weights) else [1] * len(weights)
    values, powers = every_plan(channel, weights, model, table)
    shares = powers / 10**log_power
    efficiencies = values / channel.n_subchannels / (shares + circuit)
    options = {"model": model, "mcs": table, "circuit_power": circuit, "user_weights": weights}
    earned, ceiling = first_step(channel, 10**log_power, **options, **EFFICIENCY)
    assert 0.998 * efficiencies[shares <= 1 - 1e-4].max() <= earned <= ceiling
    assert efficiencies[shares <= 1].max() <= ceiling <= 1.004 * efficiencies[shares <= 1.001].max()


@pytest.mark.parametrize("model", MODELS)
def test_with_users_no_share_of_the_power_is_more_efficient_than_the_bound(model):
    rng = np.random.default_rng(0)
    for power in (0.05, 1, 100):
        direct = None if model == "af" else rng.exponential(1, (2, 3))
        channel = UserChannel(rng.exponential(8, (2, 3)), rng.exponential(8, (2, 2, 3)), direct)
        earned, ceiling = first_step(channel, power, model=model, user_weights=[1, 2], **EFFICIENCY)
        shares = np.geomspace(1e-2, 1, 60)
        found = max(multiuser.solve(channel, s * power, [1, 2], model).sum_rate / 3 / (s + 0.25) for s in shares)
        assert 0.999 * found <= earned <= ceiling and found <= ceiling <= 1.002 * earned


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("snr_db", [-10, 0, 20])
def test_the_mean_gap_is_small_and_given_pairs_get_their_best_powers(model, snr_db):
    scenario, channel = preset_scenario(IDS[0], {"model": model, "snr_db": snr_db, **EFFICIENCY}), draw_channels(40)
    limits = Limits(np.full((40, 1), scenario.power), per_node=False)
    found = scenario.optimiser.best(stack_hops(channel), limits)
    assert (1 - found.sum_rate / found.bound).mean() < 1e-3
    pairs = found.allocation._replace(pairing=found.allocation.pairing[:, ::-1])
    held = scenario.optimiser.best_powers(stack_hops(channel), pairs, limits)
    for share in (0.05, 0.2, 1):
        rates = allocate_power(channel, pairs.pairing, pairs.relay, share * scenario.power, model).sum_rate
        assert (rates / (share + 0.25) <= held.bound).all() and (held.sum_rate >= 0.998 * held.bound).all()


def fair_return(objective, received):
    mean = received.prod(axis=-1) ** (1 / received.shape[-1]) if objective == "proportional_fair" else received.min(-1)
    return received.shape[-1] * mean


@pytest.mark.parametrize("objective", ["proportional_fair", "max_min"])
@pytest.mark.parametrize("mcs", [None, [(1, 0), (3, 9)]])
@pytest.mark.parametrize("seed", range(4))
def test_no_play_of_a_tiny_episode_is_fairer_than_the_bound(objective, mcs, seed):
    """Two blocks of two subchannels, each with every pairing, choice of users, and division of the power on a grid."""
    rng = np.random.default_rng(seed)
    first, second = rng.exponential(8, (2, 1, 2)), rng.exponential(8, (2, 2, 1, 2)) * [[[1]], [[0.1**seed]]]
    if seed == 1:
        first, second = np.ones_like(first), np.ones_like(second)
    options = {"traffic": None, "objective": objective, "mcs": mcs, "snr_db": 10 + 10 * seed}
    env = make(USERS, trace=UserChannel(first, second), **options)
    infos = play(env, make_agent("oracle", env))
    powers = env.unwrapped.power * np.linspace([0, 1], [1, 0], 41)

    def rates_in(block):
        for pairing, users in itertools.product(([0, 1], [1, 0]), itertools.product((0, 1), repeat=2)):
            snr = powers / (1 / first[block, 0] + 1 / second[block, users, 0, pairing])
            rates = np.log2(1 + snr) if mcs is None else (snr >= 1) + 2 * (snr >= 10**0.9)
            yield rates / 4 @ np.eye(2)[list(users)]

    one, other = (np.concatenate(list(rates_in(block))) for block in range(2))
    best, earned = fair_return(objective, one[:, None] + other).max(), sum(info["utility"] for info in infos)
    assert max(best, earned) <= infos[-1]["episode_ceiling"] <= 1.5 * best
    assert earned == pytest.approx(fair_return(objective, sum(info["delivered"] for info in infos)))


@pytest.mark.parametrize("objective", ["proportional_fair", "max_min"])
@pytest.mark.parametrize(("mcs", "weak"), [(None, 0), ("cqi", 1e-4)])
def test_a_user_who_cannot_be_served_makes_the_ceiling_zero(objective, mcs, weak):
    channel = UserChannel(np.ones((3, 1, 2)), np.ones((3, 2, 1, 2)) * [[[1]], [[weak]]])
    env = make(USERS, trace=channel, traffic=None, objective=objective, mcs=mcs)
    with pytest.warns(InputWarning, match="can reach user 1"):
        infos = play(env, make_agent("oracle", env))
    assert infos[-1]["episode_ceiling"] == 0 == sum(info["utility"] for info in infos)


@pytest.mark.parametrize(
    ("objective", "shares"),
    [
        ("proportional_fair", {"oracle": 0.998, "proportional-fair": 0.93}),
        ("max_min", {"oracle": 0.99, "max-min": 0.9}),
    ],
)
def test_the_fair_agents_come_close_to_the_bound(objective, shares):
    envs = gymnasium.make_vec(USERS, 2, traffic=None, objective=objective)
    for name, least in shares.items():
        agent, (observations, _), earned = make_agent(name, envs), envs.reset(seed=0), 0
        for _ in range(100):
            observations, rewards, terminated, _, infos = envs.step(agent.predict(observations)[0])
            earned += rewards.sum()
        assert least <= earned / infos["episode_ceiling"].sum() <= 1
        assert terminated.all() and "ceiling" not in infos and "optimality" not in infos
