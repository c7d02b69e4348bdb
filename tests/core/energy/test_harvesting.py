"""The batteries against a plain ledger, and the hindsight bound against brute force and against HiGHS."""

import copy
import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from relay_env import Channel, ExplicitActions, NodePower, UniformInfo, solve
from relay_env.agents import make_agent
from relay_env.solvers.hindsight.episode import most_paid
from relay_env.solvers.numerics.storage_programme import best_blend
from support import HARVEST, IDS, MODELS, Given, make, models, needs_train, play, rayleigh, seeds, spent, spent_by_node


@settings(max_examples=120)
@given(
    st.fixed_dictionaries(
        {
            "n_relays": st.integers(1, 3),
            "n_subchannels": st.integers(1, 5),
            "model": models,
            "snr_db": st.integers(-30, 50),
            "power_limits": st.sampled_from(["shared", "per_node"]),
            "battery": st.sampled_from([0.3, 1, 4, 100]),
            "controls": st.sampled_from(["all", "all", "pairing_relay", "relay", "power", "price", "one_relay"]),
        },
        optional={"delay": st.just(1), "history": st.just(2), "estimation_error_db": st.just(-10)},
    ),
    st.sampled_from(["oracle", "paced", "lyapunov", "fixed-fraction", "predictive", "greedy", "random"]),
    seeds,
)
def test_no_policy_overdraws_a_battery_or_beats_the_episodes_ceiling(options, name, seed):
    n_relays, capacity, per_node = options["n_relays"], options["battery"], options["power_limits"] == "per_node"
    n_batteries = n_relays if per_node else 1
    rng = np.random.default_rng(seed)
    arrivals = rng.exponential(3, (5, n_batteries)) * (rng.random((5, n_batteries)) < 0.4)
    env = make(HARVEST, n_blocks=5, harvest=Given(arrivals), **options)
    core, agent = env.unwrapped, make_agent(name, env, seed=seed)
    unit = core.power / (2 * n_relays) if per_node else core.power
    observation, level, earned = env.reset(seed=seed)[0], np.full(n_batteries, capacity / 2), 0
    for block, arrival in enumerate(arrivals):
        lost, level = np.maximum(level + arrival - capacity, 0), np.minimum(level + arrival, capacity)
        shown = [*level / capacity, *np.minimum(arrival / capacity, 1), 1 - block / 5]
        np.testing.assert_allclose(observation[-len(shown) :], shown, atol=1e-6)
        action = agent.predict(observation)[0]
        assert action in env.action_space
        allocation = core.decode(action)
        source, *used = spent_by_node(allocation, n_relays) if per_node else (0, spent(allocation))
        assert source <= core.power / 2 * (1 + 1e-12)
        assert (np.array(used) / unit <= level + 1e-12 * capacity).all()
        observation, reward, terminated, _, info = env.step(action)
        level, earned = level - np.array(used) / unit, earned + reward
        np.testing.assert_allclose([info["battery_level"], info["overflow"]], [level, lost], atol=1e-9)
        assert observation in env.observation_space
        assert 0 <= reward <= info["ceiling"]
    assert terminated
    assert earned <= info["episode_ceiling"]


@given(seeds, st.integers(0, 4), st.sampled_from(["paced", "lyapunov", "fixed-fraction", "oam"]))
@settings(max_examples=20)
def test_no_observation_or_action_depends_on_a_later_arrival(seed, last_same, name):
    first, second = np.random.default_rng(seed).exponential(1, (2, 6, 2))
    second[: last_same + 1] = first[: last_same + 1]
    envs = [make(HARVEST, n_relays=2, n_subchannels=3, n_blocks=6, harvest=Given(each)) for each in (first, second)]
    agents, observations = [make_agent(name, env) for env in envs], [env.reset(seed=seed)[0] for env in envs]
    for _ in range(last_same + 1):
        np.testing.assert_array_equal(*observations)
        actions = [agent.predict(seen)[0] for agent, seen in zip(agents, observations, strict=True)]
        np.testing.assert_array_equal(*actions)
        observations, _, _, _, infos = zip(*(env.step(actions[0]) for env in envs), strict=True)
        np.testing.assert_equal(*infos)
    assert not np.array_equal(*observations)


def best_schedule(channel, arrivals, capacity, unit, model, per_node, start=0.5):
    """Try every way to spend whole eighths of a block's supply."""
    capacity = np.broadcast_to(capacity, arrivals.shape[1])
    steps = np.arange(8 * capacity.max() + 1)
    choices = np.array(list(itertools.product(steps, repeat=arrivals.shape[1])))
    values = {tuple(8 * start * capacity): 0.0}
    for block, arrival in enumerate(arrivals):
        copies = channel[[block] * len(choices)]
        power = NodePower(unit * arrivals.shape[1], choices / 8 * unit) if per_node else choices[:, 0] / 8 * unit
        rates, before, values = solve(copies, power, model).sum_rate, values, {}
        for left, value in before.items():
            level = np.minimum(np.array(left) + 8 * arrival, 8 * capacity)
            for choice in np.flatnonzero((choices <= level).all(axis=1)):
                after = tuple(level - choices[choice])
                values[after] = max(values.get(after, 0), value + rates[choice])
    return max(values.values())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("per_node", "snr_db"), [(False, -20), (False, 5), (True, -15), (True, 5)])
def test_the_bound_is_never_below_brute_force_and_close_above_it_where_the_rate_is_concave(model, per_node, snr_db):
    capacity = 1 if per_node else 3
    arrivals = np.array([[0, 2], [0, 0], [1, 0]]) if per_node else np.array([[0], [4], [0]])
    channel = rayleigh(snr_db + 20, 3, 2, 2)
    limits = "per_node" if per_node else "shared"
    options = {"model": model, "snr_db": snr_db, "battery": capacity, "power_limits": limits}
    env = make(HARVEST, trace=channel, harvest=Given(arrivals), **options)
    bound = 2 * play(env, make_agent("eos", env))[-1]["episode_ceiling"]
    best = best_schedule(channel, arrivals, capacity, env.unwrapped.power / (4 if per_node else 1), model, per_node)
    assert best <= bound
    assert per_node or model == "af" or bound <= 1.005 * best


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("snr_db", [-20, 5])
@pytest.mark.parametrize(
    ("capacity", "start", "rate"), [([0.5, 1.25], 0, 0.25), ([1, 0.25], 1, 2), ([1, 0.5], 0.5, 0), (2, 0, 0.5)]
)
def test_the_bound_holds_with_any_start_capacities_and_rate(model, snr_db, capacity, start, rate):
    per_node = isinstance(capacity, list)
    arrivals = np.array([[0, 2], [0, 0], [0, 1]]) if per_node else np.array([[0], [3], [1]])
    channel = rayleigh(snr_db + 21, 3, 2, 2)
    options = {"battery": capacity, "battery_start": start, "harvest_rate": rate, "model": model, "snr_db": snr_db}
    env = make(
        HARVEST, trace=channel, harvest=Given(arrivals), power_limits="per_node" if per_node else "shared", **options
    )
    infos = play(env, make_agent("oracle", env))
    unit = env.unwrapped.power / (4 if per_node else 1)
    best = best_schedule(channel, rate * arrivals, capacity, unit, model, per_node, start)
    assert 0 < best <= 2 * infos[-1]["episode_ceiling"] <= (1.1 if snr_db > 0 else 1.25) * best
    level = start * np.array(capacity)
    for info, arrival in zip(infos, arrivals, strict=True):
        level = np.minimum(level + rate * arrival, capacity) - info["energy_spent"]
        np.testing.assert_allclose([info["battery_level"], info["harvested"]], [level, rate * arrival], atol=1e-9)


@pytest.mark.parametrize("name", ["oam", "paced", "lyapunov", "fixed-fraction", "dp"])
def test_with_one_battery_an_agent_takes_a_higher_rate_as_it_does_a_higher_snr(name):
    shared = {"power_limits": "shared", "doppler": None, "n_blocks": 12, "n_subchannels": 4}
    envs = make(HARVEST, snr_db=-10, harvest_rate=10, battery=100, **shared), make(HARVEST, snr_db=0, **shared)
    rates = [[info["spectral_efficiency"] for info in play(env, make_agent(name, env))] for env in envs]
    np.testing.assert_allclose(*rates, rtol=2e-2, atol=1e-3)


@needs_train
@pytest.mark.parametrize("option", [{"harvest_rate": 2}, {"battery_start": 0}, {"battery": [5, 10, 10, 20]}], ids=str)
def test_the_shipped_networks_play_other_batteries_with_a_mark(option):
    env = make(HARVEST, n_blocks=3, **option)
    for name in ("learned", "hybrid", "reinforced"):
        with pytest.warns(UserWarning, match=f"outside its training.*{next(iter(option))}="):
            assert len(play(env, make_agent(name, env))) == 3
    make_agent("hybrid", make(HARVEST, battery=[10] * 4))


@given(seeds)
@settings(max_examples=20)
def test_the_master_and_the_payment_agree_with_highs(seed):
    rng, n_blocks = np.random.default_rng(seed), 5
    usage = rng.exponential(1, (n_blocks, 4, 1)) * (np.arange(4) > 0)[:, None]
    nats = np.log1p(usage[..., 0] * rng.exponential(2, (n_blocks, 4)))
    arrivals = np.minimum(rng.exponential(1, (n_blocks, 1)) * (rng.random((n_blocks, 1)) < 0.6) + 1e-3, 2)
    room = 2 - arrivals[1:]
    carry = np.eye(n_blocks, n_blocks - 1) - np.eye(n_blocks, n_blocks - 1, -1)
    own = np.kron(np.eye(n_blocks), np.ones(4))
    rows = np.block([[own * usage.ravel(), carry], [own, 0 * carry]])
    bounds = [(0, None)] * nats.size + [(0, most) for most in room.ravel()]
    best = -linprog([*-nats.ravel(), *0 * room.ravel()], rows, [*arrivals.ravel(), *[1] * n_blocks], bounds=bounds).fun
    blend = best_blend(nats, usage, arrivals, room, np.ones_like(arrivals), gap=1e-6)
    assert (blend.weights * nats).sum() == pytest.approx(best, abs=1e-4)
    value = (nats - usage[..., 0] * blend.prices).max(axis=1).sum()
    assert value + most_paid(blend.prices, arrivals, room) == pytest.approx(best, abs=1e-4)

    prices = rng.exponential(1, (n_blocks, 1))
    rows, bounds = np.hstack((np.eye(n_blocks), carry)), bounds[nats.size - n_blocks :]
    paid = -linprog([*-prices.ravel(), *0 * room.ravel()], rows, arrivals.ravel(), bounds=bounds).fun
    assert paid <= most_paid(prices, arrivals, room) + 1e-9


def test_on_the_preset_the_oracle_earns_the_bound():
    env = make(HARVEST)
    infos = play(env, make_agent("oracle", env))
    assert 0.995 <= sum(info["spectral_efficiency"] for info in infos) / infos[-1]["episode_ceiling"] <= 1


@pytest.mark.parametrize(
    "options",
    [
        {"snr_db": -np.inf},
        {"snr_db": -150},
        {"snr_db": 150},
        {"battery": 1e-6},
        {"battery": 1e9},
        {"power_limits": [0.5, 0.5, 0]},
        {"power_limits": [0, 0.5, 0.5]},
        {"trace": Channel(*np.zeros((2, 3, 2, 4)))},
        {"harvest": Given(np.zeros((3, 2)))},
        {"n_blocks": 1},
        {"harvest_rate": 0, "battery_start": 0},
        {"harvest_rate": 1e6, "battery": [1e-6, 1e9]},
        {"harvest_rate": 1e-6, "battery_start": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("controls", ["all", "price", "one_relay"])
def test_extremes_stay_finite_and_bounded(options, controls):
    env = make(HARVEST, **{"n_relays": 2, "n_subchannels": 4, "n_blocks": 3, "controls": controls, **options})
    for name in ("oracle", "paced", "fixed-fraction"):
        infos = play(env, make_agent(name, env))
        assert 0 <= sum(info["spectral_efficiency"] for info in infos) <= infos[-1]["episode_ceiling"] < np.inf


def test_a_seed_keeps_its_channels_through_later_episodes_and_a_copy_keeps_its_harvests():
    harvesting, plain = make(HARVEST, n_blocks=4), make(HARVEST, n_blocks=4, harvest=None)
    for seed in (3, None, None):
        observation, _ = harvesting.reset(seed=seed)
        np.testing.assert_array_equal(observation[:128], plain.reset(seed=seed)[0])
    twin = copy.deepcopy(harvesting)
    later = np.array([[env.reset()[0] for _ in range(6)] for env in (harvesting, twin)])
    np.testing.assert_array_equal(*later)
    assert len(np.unique(later[0, :, -5:-1], axis=0)) > 1


def test_the_spending_entry_runs_from_nothing_through_the_mean_to_all():
    env = make(HARVEST, harvest=Given(np.zeros((100, 1))), power_limits="shared", battery=5)
    core = env.unwrapped
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape, np.float32)
    for entry, blocks in {-1: 0, -0.5: 0.5, 0: 1, 0.5: 1.75, 1: 2.5}.items():
        assert spent(core.decode([*action[:-1], entry])) == pytest.approx(blocks * core.power)
    assert [env.step(action)[4]["battery_level"].item() for _ in range(4)] == pytest.approx([1.5, 0.5, 0, 0])


def test_the_wrappers_and_the_picture_know_the_batteries():
    env = ExplicitActions(make(HARVEST, n_blocks=20, harvest=Given(np.zeros((20, 4))), battery=2, ceiling=False))
    env.reset(seed=0)
    for _ in range(19):
        env.step(env.action_space.sample())
    with pytest.raises(ValueError, match="Relay 0 spends"):
        env.step({**env.action_space.sample(), "relay": [0] * 16, "relay_power": np.ones(16)})
    env = UniformInfo(make(HARVEST, render_mode="rgb_array"))
    blank, info = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert {key: np.shape(blank[key]) for key in blank} == {key: np.shape(info[key]) for key in info}
    assert env.render().shape == (640, 960, 3)
    battery_panel = env.unwrapped._viewer._figure.axes[2]
    assert [line.get_label() for line in battery_panel.lines] == [f"relay {k}" for k in range(4)]
    batch = gymnasium.make_vec(HARVEST, 3, ceiling=False)
    batch.reset(seed=0)
    assert batch.step(batch.action_space.sample())[4]["overflow"].shape == (3, 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"harvest": [1, -1] * 50}, r"harvest\[1\] is negative"),
        ({"harvest": [np.nan] * 100}, "NaN"),
        ({"harvest": np.zeros(100)}, "all zero"),
        ({"harvest": np.ones(99)}, "too short"),
        ({"harvest": np.ones((100, 3))}, r"shape \(100, 3\).*there are 4"),
        ({"harvest": np.ones((100, 4, 1))}, "shape"),
        ({"harvest": [[1], [1, 2]]}, "ragged"),
        ({"harvest": 1.0}, "harvest must be"),
        ({"harvest": np.array(1.0)}, "shape"),
        ({"harvest": "burst"}, "Did you mean 'bursts'"),
        ({"harvest": "sun.csv"}, "no such file"),
        ({"harvest": Given(np.ones((100, 3)))}, r"must return the shape \(100, 4\)"),
        ({"harvest": Given(-np.ones((100, 4)))}, "negative"),
        ({"battery": 0}, "battery must be positive"),
        ({"battery": np.nan}, "battery must be"),
        ({"harvest_duty": 0}, "harvest_duty must be"),
        ({"harvest_dwell": 0.5}, "harvest_dwell must be"),
        ({"harvest_duty": 0.9, "harvest_dwell": 2}, "No chain.*harvest_dwell to 9"),
        ({"harvest_duty": 1}, "No chain.*bernoulli"),
        ({"harvest": "bernoulli", "harvest_dwell": 3}, "harvest_dwell has no effect"),
        ({"harvest": None, "battery": 3}, "battery has no effect"),
        ({"energy_budget": True}, "harvest.*energy_budget"),
        ({"reward": "optimality"}, "cannot be combined with harvest"),
        ({"harvest": None, "controls": "price"}, "Set harvest or energy_budget"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        make(HARVEST, **options).reset(seed=0)


def test_any_id_takes_a_harvest():
    assert make(IDS[1], harvest="bernoulli").observation_space.shape == (4 * 64 + 3,)
