"""The agents for batteries, against the closed forms of Shaviv and Özgür (arXiv:1511.00353) and against each other."""

import gymnasium
import numpy as np
import pytest

from relay_env import Channel
from relay_env.agents import make_agent
from relay_env.agents.catalogue import baselines_for
from support import HARVEST, IDS, make

NAMES = ("paced", "lyapunov", "fixed-fraction", "dp")
ONE_BATTERY = {"power_limits": "shared", "doppler": None}
# By the chance of an arrival that fills a battery of 10: spending all, a fixed fraction, the best policy, hindsight.
CLOSED_FORMS = {0.1: (0.172972, 0.290231, 0.346643, 0.429347), 0.5: (0.864858, 0.975504, 1.015725, 1.198289)}


class Renewals:
    """Bernoulli arrivals with no sampling error to speak of: each length of pause comes as often as it should."""

    def __init__(self, chance, count):
        pauses = np.ceil(np.log1p(-(np.arange(count) + 0.5) / count) / np.log1p(-chance)).astype(int)
        self.arrivals = np.concatenate([[1 / chance] + [0] * (pause - 1) for pause in pauses])

    def draw(self, rng, n_blocks, n_batteries):
        return self.arrivals[:, None]


def returns(name, count, **options):
    envs = gymnasium.make_vec(HARVEST, count, ceiling=False, **options)
    agent, (observations, _), total = make_agent(name, envs), envs.reset(seed=0), 0
    for _ in range(envs.unwrapped.scenario.n_blocks):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        total = total + rewards
    return total


@pytest.mark.parametrize("chance", CLOSED_FORMS)
def test_the_long_run_rates_are_the_closed_forms(chance):
    renewals = Renewals(chance, 100 if chance == 0.1 else 256)
    n_blocks = len(renewals.arrivals)
    link = {"trace": Channel(*np.full((2, n_blocks, 1, 1), 2.0)), "model": "df", "n_blocks": n_blocks}
    link |= {"battery": 1 / chance, "snr_db": 10 * np.log10(10 * chance)}
    env, lawful = make(harvest=renewals, **link), make(harvest="bernoulli", harvest_duty=chance, **link)
    policies = [
        lambda _: ([0, 0, 0, 0, 1], None),
        *(make_agent(name, lawful).predict for name in ("fixed-fraction", "dp")),
    ]
    found = []
    for policy in policies:
        observation, total = env.reset(seed=0)[0], 0
        for _ in range(n_blocks):
            observation, reward, _, _, info = env.step(policy(observation)[0])
            total += reward
        found.append(total / n_blocks)
    np.testing.assert_allclose([*found, info["episode_ceiling"] / n_blocks], CLOSED_FORMS[chance], rtol=0.005)


def test_no_rule_beats_the_programme_and_prices_beat_a_fixed_fraction():
    small = {**ONE_BATTERY, "n_relays": 1, "n_subchannels": 2, "n_blocks": 50}
    earned = {name: returns(name, 40, **small).mean() for name in NAMES}
    assert earned["dp"] > max(earned["paced"], earned["lyapunov"])
    assert min(earned["paced"], earned["lyapunov"]) > 1.05 * earned["fixed-fraction"]


def test_on_the_preset_paced_earns_most_of_the_bound():
    envs = gymnasium.make_vec(HARVEST, 6)
    agent, (observations, _), earned = make_agent("paced", envs), envs.reset(seed=0), 0
    for _ in range(100):
        observations, rewards, *_, infos = envs.step(agent.predict(observations)[0])
        earned += rewards.sum()
    assert earned / infos["episode_ceiling"].sum() > 0.82


@pytest.mark.parametrize(("name", "harvest"), [*((name, "bursts") for name in NAMES), ("paced", np.arange(20) % 5)])
def test_memory_is_each_environments_own_and_ends_with_the_episode(name, harvest):
    options = {**ONE_BATTERY, "n_subchannels": 2, "n_blocks": 6, "harvest": harvest}
    env = make(HARVEST, ceiling=False, **options)
    agent, alone = make_agent(name, env), []
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        alone.append(0)
        for _ in range(6):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            alone[-1] += reward
    np.testing.assert_allclose(returns(name, 3, **options), alone, rtol=1e-6)


def test_each_agent_plays_only_where_it_applies():
    assert "dp" not in baselines_for(make(HARVEST).unwrapped.scenario)
    assert set(NAMES) <= set(baselines_for(make(HARVEST, **ONE_BATTERY).unwrapped.scenario))
    with pytest.raises(ValueError, match=r"power_limits='shared'.*doppler=None"):
        make_agent("dp", make(HARVEST))
    for name in NAMES[1:]:
        with pytest.raises(ValueError, match="needs a harvest"):
            make_agent(name, make(IDS[2]))
