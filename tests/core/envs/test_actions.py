import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env import Allocation, allocate_power, solve, sum_rate
from relay_env.agents import make_agent
from support import channels, make, models, naive_rates, play, rayleigh, seeds, spent, spent_by_node

sizes = st.tuples(st.integers(1, 4), st.integers(1, 9))


def core_of(size, **options):
    core = make(n_relays=size[0], n_subchannels=size[1], **options).unwrapped
    core.reset(seed=0)
    return core


def draw_action(rng, space):
    """Interior points, corners, ties and points outside the box."""
    if not hasattr(space, "low"):
        return rng.integers(space.nvec)
    kinds = [rng.uniform(-1, 1, space.shape), rng.integers(-1, 2, space.shape), rng.normal(0, 1e3, space.shape)]
    return [*kinds, -np.ones(space.shape)][rng.integers(4)].astype(np.float32)


@given(sizes, seeds)
def test_decoding_is_total_blind_and_follows_the_stated_rule(size, seed):
    core = core_of(size)
    action = draw_action(np.random.default_rng(seed), core.action_space)
    found, table = core.decode(action), action.clip(-1, 1).reshape(2, size[0] + 1, size[1])
    relay, free, pairing = table[0, :-1].argmax(axis=0), list(range(size[1])), {}
    for n in np.argsort(-table[0, :-1].max(axis=0), kind="stable"):
        pairing[n] = max(free, key=table[1, relay[n]].__getitem__)
        free.remove(pairing[n])
    assert found.relay.tolist() == relay.tolist()
    assert dict(enumerate(found.pairing)) == pairing
    assert spent(found) == pytest.approx(core.power)
    core.reset(seed=1)
    np.testing.assert_equal(vars(core.decode(action.astype(float))), vars(found))


@given(sizes, seeds)
def test_decoding_is_symmetric(size, seed):
    core, rng = core_of(size), np.random.default_rng(seed)
    table = rng.uniform(-1, 1, (2, size[0] + 1, size[1]))
    relays, firsts, seconds = rng.permutation(size[0]), rng.permutation(size[1]), rng.permutation(size[1])
    moved = table[:, :, firsts]
    moved[0, :-1], moved[1, :-1] = table[0, relays][:, firsts], table[1, relays][:, seconds]
    before, after = core.decode(table.ravel()), core.decode(moved.ravel())
    np.testing.assert_array_equal(relays[after.relay], before.relay[firsts])
    np.testing.assert_array_equal(seconds[after.pairing], before.pairing[firsts])
    np.testing.assert_allclose(after.relay_power, before.relay_power[firsts])


@given(channels(), models, st.integers(-30, 60), st.sampled_from([0.05, 1.0]), seeds)
def test_every_allocation_can_be_encoded(channel, model, snr, evenness, seed):
    core, rng, size = make(trace=channel, snr_db=snr).unwrapped, np.random.default_rng(seed), channel.n_subchannels
    powers = core.power * rng.dirichlet(np.full(2 * size, evenness)).reshape(2, size)
    arbitrary = Allocation(rng.permutation(size), rng.integers(channel.n_relays, size=size), *powers)
    for allocation in (arbitrary, solve(channel, core.power, model).allocation):
        assert (action := core.encode(allocation)) in core.action_space
        expected = sum_rate(channel, allocation, model)
        assert sum_rate(channel, core.decode(action), model) == pytest.approx(expected, rel=1e-5, abs=1e-6)


@given(sizes, models, st.integers(-30, 60), st.sampled_from(["all", "pairing_relay", "relay", "power"]), seeds)
def test_the_oracle_earns_the_ceiling_through_step(size, model, snr, controls, seed):
    env = make(n_relays=size[0], n_subchannels=size[1], model=model, snr_db=snr, n_blocks=3, controls=controls)
    assert all(0.99999 <= info["optimality"] <= 1 for info in play(env, make_agent("oracle", env), seed))


@pytest.mark.filterwarnings("ignore:An episode paid next to nothing")  # Random corners of the box can do that.
@settings(max_examples=150)
@given(
    sizes,
    st.fixed_dictionaries(
        {"model": models, "snr_db": st.integers(-30, 60), "energy_budget": st.booleans()},
        optional={
            "controls": st.sampled_from(["pairing_relay", "relay", "power"]),
            "power_limits": st.just("per_node"),
            "profile": st.sampled_from(["TDL-C", "TDL-E", "ETU"]),
            "doppler": st.just(0.1),
            "shadowing_db": st.just(8),
            "delay": st.just(2),
            "history": st.just(4),
            "estimation_error_db": st.just(-10),
            "report_bits": st.just(2),
        },
    ),
    st.sampled_from(["oracle", "predictive", "greedy", None]),
    seeds,
)
def test_no_policy_beats_its_ceiling_or_overspends(size, options, name, seed):
    env = make(n_relays=size[0], n_subchannels=size[1], n_blocks=4, **options)
    core, rng, agent = env.unwrapped, np.random.default_rng(seed), name and make_agent(name, env)
    observation, used, earned = env.reset(seed=seed)[0], 0, 0
    limits = core.power * np.array([0.5] + [0.5 / size[0]] * size[0] if "power_limits" in options else [1])
    for _ in range(4):
        action = agent.predict(observation)[0] if agent else draw_action(rng, env.action_space)
        allocation = core.decode(action)
        usage = spent_by_node(allocation, size[0]) if limits.size > 1 else spent(allocation)
        observation, reward, terminated, _, info = env.step(action)
        used, earned = used + usage, earned + reward
        assert observation in env.observation_space
        assert 0 <= reward <= info["ceiling"]
        assert options["energy_budget"] or (usage <= limits * (1 + 1e-12)).all()
    assert (used <= 4 * limits * (1 + 1e-12)).all()
    assert terminated == options["energy_budget"] == ("episode_ceiling" in info)
    assert earned <= info.get("episode_ceiling", np.inf)


def test_controls_complete_the_rest_with_the_best_choice():
    channel, rng = rayleigh(0, 2, 4), np.random.default_rng(0)
    pairings, relays = list(itertools.permutations(range(4))), list(itertools.product(range(2), repeat=4))

    def step(controls):
        env = make(trace=channel, controls=controls, snr_db=0)
        env.reset()
        action = np.array([1, 0, 0, 1]) if controls == "relay" else rng.uniform(-1, 1, env.action_space.shape)
        return env.unwrapped.decode(action), 4 * env.step(action)[1]

    chosen, rate = step("pairing_relay")
    assert rate == pytest.approx(allocate_power(channel, chosen.pairing, chosen.relay, 4).sum_rate)
    chosen, rate = step("relay")
    assert chosen.relay.tolist() == [1, 0, 0, 1]
    assert rate == pytest.approx(allocate_power(channel, pairings, [chosen.relay] * 24, 4).sum_rate.max())
    chosen, rate = step("power")
    hops = ((channel.first_hop[k, range(4)], channel.second_hop[k, m]) for m in pairings for k in relays)
    assert rate == pytest.approx(
        max(naive_rates(*h, chosen.source_power, chosen.relay_power, "af").sum() for h in hops)
    )


def test_the_spending_entry_and_what_is_left():
    env = make(energy_budget=True, n_blocks=4, snr_db=0)
    assert env.reset(seed=0)[0][-2:].tolist() == [1, 1]
    for entry, power, left in ((0, 16, [0.75, 0.75]), (-1, 0, [0.75, 0.5]), (1, 48, [0, 0.25]), (1, 0, [0, 0])):
        action = np.append(np.zeros(96), entry)
        assert spent(env.unwrapped.decode(action)) == pytest.approx(power, abs=1e-9)
        assert env.step(action)[0][-2:] == pytest.approx(left)


@pytest.mark.parametrize("n_blocks", [1, 2, 100])
def test_any_spending_can_be_encoded(n_blocks):
    core = core_of((2, 16), energy_budget=True, n_blocks=n_blocks)
    for share in (0.003, 0.4, 1):
        allocation = solve(core.channel, share * core.limits[0]).allocation
        assert spent(core.decode(core.encode(allocation))) == pytest.approx(spent(allocation), rel=2e-5)


def test_a_decoded_allocation_outlives_the_next_step():
    core = core_of((2, 16))
    kept = core.decode(np.zeros(96))
    core.step(np.linspace(1, -1, 96))
    np.testing.assert_equal(vars(kept), vars(core_of((2, 16)).decode(np.zeros(96))))


def test_shares_set_each_nodes_limit():
    core = core_of((2, 16), power_limits=[0.2, 0.7, 0.1])
    allocation = core.decode(np.random.default_rng(0).uniform(-1, 1, 96))
    np.testing.assert_allclose(spent_by_node(allocation, 2), [32, 112, 16])
