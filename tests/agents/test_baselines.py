import itertools

import gymnasium
import numpy as np
import pytest

from relay_env import Channel, allocate_power, solve
from relay_env.agents import AGENTS, make_agent
from relay_env.agents.classical.predictive import Forecast
from relay_env.agents.learned.storage.shipped import SHIPPED_AGENTS
from relay_env.support.extras import is_installed
from support import IDS, MODELS, make, naive_rates, play, rayleigh, untrained

HAS_TORCH = is_installed("torch")
OTHERS = ("oracle", "local", "max-rate", "proportional-fair", "max-weight", "m-lwdf", "deadline", "max-min")
BLIND = [name for name in AGENTS if name not in OTHERS and (name not in SHIPPED_AGENTS or HAS_TORCH)]


FOR_SCHEMES = ("bit-loading", "illa", "olla", "wiener-olla")


def supply_for(name):
    if name in FOR_SCHEMES:
        return {"mcs": "cqi"}
    return (
        {"harvest": "bursts"} if name in ("lyapunov", "fixed-fraction", "dp", "reinforced") else {"energy_budget": True}
    )


def sum_rate_of(name, channel, model, snr_db):
    env = make(trace=channel, model=model, snr_db=snr_db)
    return channel.n_subchannels * env.step(make_agent(name, env).predict(env.reset()[0])[0])[1]


def share(name, env_id, count=20, **options):
    envs = gymnasium.make_vec(env_id, count, **options)
    agent, (observations, _), earned, ceiling = make_agent(name, envs), envs.reset(seed=0), 0, 0
    for _ in range(envs.unwrapped.scenario.n_blocks):
        observations, rewards, _, _, infos = envs.step(agent.predict(observations)[0])
        earned, ceiling = earned + rewards.sum(), ceiling + infos["ceiling"].sum()
    return earned / np.sum(infos.get("episode_ceiling", ceiling))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("seed", "snr_db"), [(0, 0), (1, -10), (2, 10)])
def test_each_baseline_is_what_its_name_says(model, seed, snr_db):
    channel, n, power = rayleigh(seed, 2, 4), np.arange(4), 4 * 10 ** (snr_db / 10)
    a, b = channel.first_hop, channel.second_hop
    relays, pairings = list(itertools.product(range(2), repeat=4)), list(itertools.permutations(n))
    pairs = {(k, i, m): Channel([[a[k, i]]], [[b[k, m]]]) for k, i, m in np.ndindex(2, 4, 4)}
    taken = {}
    for k, i, m in sorted(pairs, key=lambda key: -solve(pairs[key], power / 4, model).sum_rate):
        if i not in taken and m not in [each[0] for each in taken.values()]:
            taken[i] = (m, k)
    equal = (naive_rates(a[k, n], b[k, m], power / 8, power / 8, model).sum() for k in relays for m in pairings)
    expected = {
        "eos": naive_rates(a[0], b[0], power / 8, power / 8, model).sum(),
        "equal-power": max(equal),
        "ordered": allocate_power(channel, [n] * 16, relays, power, model).sum_rate.max(),
        "best-relay": max(solve(Channel(a[[k]], b[[k]]), power, model, "esm").sum_rate for k in range(2)),
        "greedy": allocate_power(channel, *np.transpose([taken[i] for i in n]), power, model).sum_rate,
        "oam": solve(channel, power, model, "oam").sum_rate,
        "doam": solve(channel, power, model, "oam").sum_rate,
    }
    assert {name: sum_rate_of(name, channel, model, snr_db) for name in expected} == pytest.approx(expected, rel=1e-5)
    assert sum_rate_of("alternating", channel, model, snr_db) >= expected["equal-power"]


@untrained
@pytest.mark.parametrize("name", BLIND)
def test_an_agent_acts_from_the_observation_alone_and_takes_batches(name):
    played, idle = (make(n_subchannels=4, **supply_for(name)) for _ in range(2))
    batch = np.array([played.reset(seed=seed)[0] for seed in range(3)])
    actions, state = make_agent(name, idle).predict(batch, state="kept")
    alone, _ = make_agent(name, played).predict(batch[0])
    assert state == "kept"
    assert all(action in played.action_space for action in actions)
    np.testing.assert_allclose(actions[0], alone, atol=1e-5)


@untrained
@pytest.mark.parametrize("name", BLIND)
@pytest.mark.parametrize("controls", ["all", "relay", "power", "price", "one_relay"])
def test_every_agent_copes_with_a_dead_channel_and_with_controls(name, controls):
    if name in FOR_SCHEMES and controls == "price":
        controls = "pairing_relay"
    limits = "shared" if name in ("dp", *FOR_SCHEMES) else "per_node"
    env = make(trace=Channel(*np.zeros((2, 2, 2, 3))), controls=controls, power_limits=limits, **supply_for(name))
    action, _ = make_agent(name, env).predict(env.reset()[0])
    assert action in env.action_space


def test_under_a_budget_the_oracle_and_paced_come_close_to_hindsight():
    assert share("oracle", IDS[2]) >= 0.999
    assert share("paced", IDS[2]) >= 0.99
    assert share("alternating", IDS[2]) == pytest.approx(0.90, abs=0.015)


def test_a_forecast_beats_the_newest_report():
    assert share("predictive", IDS[1]) > 1.05 * share("alternating", IDS[1])


def test_the_forecast_filter_at_its_extremes():
    assert Forecast(make(history=3).unwrapped.scenario).weights == pytest.approx([1, 0, 0])
    assert Forecast(make(history=3, delay=1).unwrapped.scenario).weights == pytest.approx([0, 0, 0])


def test_bad_requests_are_named():
    env = make()
    for name, cause in (("oracel", "Did you mean 'oracle'"), ("paced", "energy_budget")):
        with pytest.raises(ValueError, match=cause):
            make_agent(name, env)
    with pytest.raises(ValueError, match="Expected an environment"):
        make_agent("oam", gymnasium.make("CartPole-v1"))
    with pytest.raises(ValueError, match=r"shape \(64,\)"):
        make_agent("oam", env).predict(np.zeros(10))


@pytest.mark.parametrize("name", ["paced", "alternating"])
@pytest.mark.parametrize("options", [{}, {"snr_db": -20}, {"power_limits": "per_node", "model": "df"}])
def test_a_budgets_agents_lose_nothing_when_their_spending_is_put_as_prices(name, options):
    sizes = {"n_blocks": 30, "n_subchannels": 8, "ceiling": False}
    whole, priced = (
        sum(info["spectral_efficiency"] for info in play(env, make_agent(name, env)))
        for env in (make(IDS[2], controls=controls, **sizes, **options) for controls in ("all", "price"))
    )
    assert priced > 0.97 * whole
