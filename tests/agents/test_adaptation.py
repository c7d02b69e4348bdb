"""Link adaptation: the biased CSI, the margins, and the agents that set them."""

import json

import gymnasium
import numpy as np
import pytest

from relay_env import Channel
from relay_env.agents import load_agent, make_agent
from relay_env.agents.classical.adaptation import OllaSettings, OuterLoop
from relay_env.evaluations import plot_episode
from relay_env.tables.mcs import CQI_TABLE
from support import ADAPTIVE, make, needs_train, play, rayleigh, untrained


def played(agent, n_envs=8, **options):
    """Give the rewards, and the pairs that were sent and that failed, each (blocks, episodes)."""
    envs = gymnasium.make_vec(ADAPTIVE, n_envs, **{"ceiling": False, "controls": "margin", **options})
    agent = make_agent(agent, envs) if isinstance(agent, str) else agent(envs)
    observations, _ = envs.reset(seed=0)
    steps = []
    for _ in range(envs.unwrapped.scenario.n_blocks):
        observations, rewards, _, _, infos = envs.step(agent.predict(observations)[0])
        steps.append((rewards, infos["sent"], infos["failed"]))
    return np.array(steps).swapaxes(0, 1)


def test_the_bias_is_one_normal_offset_for_each_episode_and_leaves_the_channels_alone():
    biased, plain = (
        gymnasium.make_vec("RelayOFDM-v0", 400, n_subchannels=2, n_blocks=2, csi_bias_db=db) for db in (3, 0)
    )
    offsets_db = []
    for seed in (0, None):
        csi = [np.expm1(np.log(10) * each.reset(seed=seed)[0].astype(float)) for each in (biased, plain)]
        assert np.array_equal(biased.unwrapped.channel.first_hop, plain.unwrapped.channel.first_hop)
        later = [np.expm1(np.log(10) * each.step(each.action_space.low)[0].astype(float)) for each in (biased, plain)]
        offset_db = 10 * np.log10(np.hstack((csi[0] / csi[1], later[0] / later[1])))
        assert np.ptp(offset_db, axis=1).max() < 1e-3
        offsets_db.append(offset_db[:, 0])
    assert np.std(offsets_db) == pytest.approx(3, rel=0.08) and abs(np.mean(offsets_db)) < 0.3
    assert abs(np.corrcoef(offsets_db)[0, 1]) < 0.15


def test_a_margin_is_a_back_off_from_the_csi():
    channel = rayleigh(0, 1, 2, 8)
    backed_off = make(trace=channel, mcs="cqi", controls="margin", model="df")
    weaker = make(trace=Channel(channel.first_hop / 100, channel.second_hop), mcs="cqi", controls="margin", model="df")
    for env in (backed_off, weaker):
        env.reset(seed=0)
    one, other = backed_off.unwrapped.decode(np.repeat([1, 0], 16)), weaker.unwrapped.decode(np.zeros(32))
    assert one.mcs.any() and np.array_equal(one.mcs, other.mcs)
    np.testing.assert_allclose(one.source_power, other.source_power, rtol=1e-4)


def test_the_quick_planner_is_nearly_optimal_and_the_oracle_can_use_margins():
    exact = make(mcs="cqi", model="df", snr_db=5, controls="margin", n_blocks=20)
    late = make(ADAPTIVE, controls="margin", n_blocks=20)
    for env, name in ((exact, "illa"), (late, "oracle")):
        assert np.mean([info["optimality"] for info in play(env, make_agent(name, env))]) > 0.99


def test_each_classical_agent_beats_the_one_before():
    means = [played(name)[0].mean() for name in ("illa", "constant", "olla", "wiener-olla")]
    assert means[0] < 0.6 * means[1] and means[1] < 1.05 * means[2] and means[2] < 0.8 * means[3]


@pytest.mark.parametrize("name", ["illa", "olla", "wiener-olla"])
def test_an_agent_plays_alike_with_margins_and_with_the_full_action(name):
    with_margins, whole = (played(name, 4, n_blocks=30, controls=each)[0].mean() for each in ("margin", "all"))
    assert with_margins == pytest.approx(whole, rel=0.02)


@pytest.mark.parametrize("target", [0.1, 0.3])
def test_the_outer_loop_holds_its_target(target):
    _, sent, failed = played(lambda envs: make_agent("olla", envs, target=target), 3, n_blocks=1000)
    np.testing.assert_allclose(failed.sum(axis=0) / sent.sum(axis=0), target, atol=0.015)


@pytest.mark.parametrize("spell_db", [-60, 40])
def test_the_outer_loop_recovers_from_a_deep_fade_and_from_the_top_scheme(spell_db):
    steady = gymnasium.make_vec(ADAPTIVE, 1, n_blocks=1).unwrapped.scenario

    class WithSpell:
        def __init__(self, factor):
            self.factor = factor

        def draw(self, rng, n_blocks, *sizes):
            gains = np.empty((n_blocks, 2, *sizes))
            steady.make_source().draw(rng, gains, 0)
            gains[30:230] *= self.factor
            return Channel(gains[:, 0], gains[:, 1])

    options = {"n_blocks": 290, "estimation_error_db": None}
    after, usual = (
        played("olla", 4, channel_model=WithSpell(f), **options)[0][240:].mean() for f in (10 ** (spell_db / 10), 1)
    )
    assert after > 0.9 * usual


def test_the_outer_loops_steps():
    loop = OuterLoop(OllaSettings(target=0.2, start_db=14.5, step_db=2, early_step_db=0), CQI_TABLE)

    def after(acks, nacks, scheme=0.5, restarted=False):
        outcomes = np.float32([[[scheme * (a + n) for a, n in zip(acks, nacks, strict=True)], acks, nacks]])
        return loop.margins(outcomes, np.array([restarted])).item()

    assert after([0, 0], [0, 0], restarted=True) == 14.5
    assert after([1, 1], [0, 0]) == 14
    assert after([1, 0], [0, 1]) == 14.75
    assert after([0, 0], [1, 1]) == 15
    assert after([1, 1], [0, 0], scheme=1) == 15
    assert after([0, 0], [0, 0]) == 14
    assert after([1, 1], [0, 0], restarted=True) == 14.5


@untrained
@pytest.mark.parametrize(
    "name", ["oracle", "illa", "olla", "wiener-olla", pytest.param("reinforced", marks=needs_train)]
)
def test_only_the_oracle_reacts_to_later_gains(name):
    gains = np.random.default_rng(0).exponential(8, (2, 20, 2, 4))
    changed = gains.copy()
    changed[:, 14:] *= 0.1  # The episode begins at block 5, so its tenth action is for block 14.
    actions = []
    for each in (gains, changed):
        env = make(ADAPTIVE, trace=Channel(*each), trace_start=5)
        agent, (observation, _) = make_agent(name, env), env.reset(seed=0)
        for _ in range(10):
            action, _ = agent.predict(observation)
            observation, *_ = env.step(action)
        actions.append(action)
    assert np.array_equal(*actions) == (name != "oracle")


def test_what_needs_discrete_rates_says_so():
    for name in ("illa", "olla", "wiener-olla"):
        with pytest.raises(ValueError, match=f"{name} needs mcs"):
            make_agent(name, make())
    with pytest.raises(ValueError, match="target must be"):
        make_agent("olla", make(ADAPTIVE), target=10)


@needs_train
@pytest.mark.parametrize(("sizes", "factor"), [({}, 1.015), ({"n_relays": 3, "n_subchannels": 24}, 1)])
def test_reinforced_leads_the_best_classical_agent(sizes, factor):
    assert played("reinforced", **sizes)[0].mean() > factor * played("wiener-olla", **sizes)[0].mean()


@needs_train
def test_the_recipe_begins_as_wiener_olla_and_says_what_it_is_built_on(tmp_path):
    from relay_env.train import train

    folder = train(ADAPTIVE, output=tmp_path, steps=40, checkpoint_steps=40, n_subchannels=4, n_blocks=10)
    description = json.loads((folder / "policy.json").read_text())
    assert "from rewards alone" in description["method"] and "`wiener`'s forecast" in description["method"]
    assert description["validation"]["untrained"] == pytest.approx(description["validation"]["wiener-olla"], rel=1e-3)
    with pytest.raises(ValueError, match="trained with discrete rates"):
        load_agent(folder, make())


@needs_train
def test_rewards_teach_the_network_to_mend_a_margin_that_is_too_wide_or_too_narrow():
    import torch

    from relay_env.train.reinforcement.margins import MarginLearner
    from relay_env.train.runs.settings import complete

    options = {"n_subchannels": 8, "n_blocks": 10}
    settings = complete(ADAPTIVE, options, depth=1, width=4, n_envs=32, steps=10**4, learning_rate=0.02, seed=0)
    for first_shift in (-2.5, 2.0):
        learner = MarginLearner(settings, options, seed=0)
        torch.nn.init.constant_(learner.network.out.bias, first_shift)
        learner.step(0.5, 640)
        assert abs(learner.network.out.bias.item()) < abs(first_shift) - 0.02


def test_the_episodes_figure_shows_the_margin_and_the_failures():
    figure = plot_episode(["illa", "olla"], ADAPTIVE, n_blocks=6)
    margins, failures = figure.axes[:2]
    assert (margins.get_ylabel(), failures.get_ylabel()) == ("Margin (dB)", "Pairs lost")
    illa, olla = (patch.get_data().values for patch in margins.patches)
    assert (illa < 0.1).all() and olla[0] == pytest.approx(OllaSettings.start_db, abs=0.1)
    assert failures.patches[0].get_data().values.sum() > 0
