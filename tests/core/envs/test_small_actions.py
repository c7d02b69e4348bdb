"""`controls="price"` and `controls="one_relay"`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from relay_env import Channel, NodePower, solve, sum_rate
from relay_env.agents import make_agent
from support import HARVEST, IDS, Given, make, models, play, rayleigh, seeds, spent, spent_by_node


def price_of(entry, core):
    return 2 / np.log(2) / (1 + 4 * core.power / core.scenario.n_subchannels) * np.sqrt((1 + entry) / (1 - entry))


@given(seeds, models, st.sampled_from([{"energy_budget": True}, {"harvest": "bursts", "battery": 1}]))
@settings(max_examples=25)
def test_one_price_buys_the_most_profitable_amount(seed, model, supply):
    channel, entry = rayleigh(seed, 2, 2, 4), np.random.default_rng(seed).uniform(-0.9, 0.9, 1).astype(np.float32)
    core = make(trace=channel, model=model, snr_db=0, controls="price", **supply).unwrapped
    core.reset(seed=seed)
    allocation, price = core.decode(entry), price_of(entry.item(), core)
    powers = np.linspace(0, core.limits.item(), 200)
    best = (solve(channel[[0] * 200], powers, model).sum_rate - price * powers).max()
    assert sum_rate(channel[0], allocation, model) - price * spent(allocation) >= best * (1 - 1e-3) - 1e-6


def test_a_price_for_each_relay_profits_nearly_as_much_as_the_best_of_a_grid_of_spending():
    found = best = 0
    for seed in range(8):
        channel, entries = rayleigh(seed, 1, 2, 8), np.random.default_rng(seed).uniform(-0.95, 0.3, 2)
        core = make(HARVEST, trace=channel, controls="price", harvest=Given([[0, 3]]), battery=3, snr_db=0).unwrapped
        core.reset(seed=0)
        allocation, prices = core.decode(entries), price_of(entries, core)
        found += sum_rate(channel[0], allocation) - prices @ spent_by_node(allocation, 2)[1:]
        grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 9)] * 2), -1).reshape(-1, 2) * core.limits[1:]
        best += (solve(channel[[0] * 81], NodePower(core.limits[0], grid)).sum_rate - grid @ prices).max()
        assert core.step(entries)[4]["optimality"] > 0.99
    assert found >= 0.999 * best


@pytest.mark.parametrize(("env_id", "size"), [(HARVEST, 4), (IDS[2], 1)])
def test_the_ends_of_a_price_spend_all_and_nothing(env_id, size):
    env = make(env_id, controls="price")
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    assert spent(env.unwrapped.decode(-np.ones(size))) == pytest.approx(env.unwrapped.limits.sum())
    assert spent(env.unwrapped.decode(np.ones(size))) == 0


@pytest.mark.parametrize(("env_id", "least"), [(HARVEST, 0.97), (IDS[2], 0.995)])
def test_the_oracles_prices_earn_nearly_the_bound(env_id, least):
    env = make(env_id, controls="price", n_blocks=30)
    infos = play(env, make_agent("oracle", env))
    assert sum(info["spectral_efficiency"] for info in infos) >= least * infos[-1]["episode_ceiling"]


@pytest.mark.parametrize("env_id", IDS)
def test_one_relay_serves_the_block_as_well_as_it_can(env_id):
    env = make(env_id, controls="one_relay", delay=0, estimation_error_db=None, n_blocks=4)
    core = env.unwrapped
    check_env(core, skip_render_check=True)
    observation, _ = env.reset(seed=0)
    assert env.action_space == gymnasium.spaces.Discrete(core.scenario.n_relays)
    rates = []
    for relay in range(env.action_space.n):
        allocation = core.decode(relay)
        alone = Channel(core.channel.first_hop[[relay]], core.channel.second_hop[[relay]])
        power = core.power
        if core.limits.size > 1:  # A battery's relay spends for all the relays.
            power = NodePower(core.power / 2, [min(core.power / 2, core.limits[1 + relay])])
        rates.append(sum_rate(core.channel, allocation))
        assert set(allocation.relay) == {relay}
        assert rates[-1] == pytest.approx(solve(alone, power).sum_rate, rel=1e-4)
        assert core.encode(allocation) == relay
    assert make_agent("oracle", env).predict(observation)[0] == np.argmax(rates)


def test_one_relay_in_a_batch_and_with_bad_actions():
    envs = gymnasium.make_vec(HARVEST, 3, controls="one_relay", ceiling=False)
    observations, _ = envs.reset(seed=0)
    actions, _ = make_agent("paced", envs).predict(observations)
    assert actions in envs.action_space
    env = make(HARVEST, controls="one_relay")
    env.reset(seed=2)
    for action, cause in ((4, "from 0 to 3"), (0.5, "from 0 to 3"), (np.nan, "action is NaN"), ([1], "item")):
        with pytest.raises(ValueError, match=cause):
            env.step(action)
    assert env.step(np.array(actions[2]))[1] == envs.step(actions)[1][2]
