"""What the benchmark prints is what happened, and is the same every time."""

import copy

import gymnasium
import numpy as np
import pytest

from relay_env.agents import make_agent
from relay_env.evaluations import benchmark, causal_ceiling
from relay_env.evaluations.reports.formats import as_latex
from relay_env.evaluations.reports.plots import draw_all
from relay_env.evaluations.reports.tables import summaries
from support import HARVEST, USERS, make, play, short_harvest

SHORT = {"episodes": 2, "n_blocks": 3, "n_subchannels": 2}


class Sampler:
    def __init__(self, env):
        self.env = env

    def predict(self, observation):
        return self.env.action_space.sample()


class SamplerWithItsOwnEnvironment(Sampler):
    def __init__(self):
        self.env = make(n_subchannels=2)


def sampling_from_outside():
    env = make(n_subchannels=2)
    env.action_space.sample()
    return lambda observation: env.action_space.sample()


def drawing_with_no_seed():
    rng = np.random.default_rng()
    return lambda observation: rng.uniform(-1, 1, 12)


@pytest.mark.parametrize(
    "make_policy", [lambda: Sampler, lambda: SamplerWithItsOwnEnvironment, sampling_from_outside, drawing_with_no_seed]
)
@pytest.mark.parametrize("wrapper", [None, gymnasium.wrappers.ClipAction])
def test_a_policy_that_draws_with_no_seed_scores_the_same_every_time(make_policy, wrapper):
    first, second = (benchmark({"mine": make_policy()}, wrapper=wrapper, **SHORT).scores for _ in range(2))
    assert first["spectral_efficiency"].tolist() == second["spectral_efficiency"].tolist()
    assert first["spectral_efficiency"].nunique() > 7


def test_a_generator_with_a_seed_of_its_own_keeps_it():
    rng, drawn = np.random.default_rng(5), []
    benchmark(lambda observation: drawn.append(rng.random()) or np.zeros(12), **SHORT)
    assert drawn == np.random.default_rng(5).random(6).tolist()


@pytest.mark.parametrize("wrapper", [None, gymnasium.wrappers.RecordEpisodeStatistics])
def test_a_policy_that_resets_or_steps_its_environment_fails_and_one_that_copies_it_plays(wrapper):
    def planner(move):
        class Planner(Sampler):
            def predict(self, observation):
                move(self.env)
                return np.zeros(12)

        return Planner

    moves = {
        "resets": lambda env: env.reset(),
        "resets beneath": lambda env: env.unwrapped.reset(seed=9),
        "steps": lambda env: env.step(np.zeros(12)),
        "copies": lambda env: copy.deepcopy(env.unwrapped).reset(),
    }
    results = benchmark({name: planner(move) for name, move in moves.items()}, wrapper=wrapper, **SHORT)
    assert [agent for _, agent in results.errors] == list(moves)[:3]
    assert all("reset or stepped the environment" in error for error in results.errors.values())


def outage_curve(results):
    figure = next(figure for name, _, figure in draw_all(results) if name == "outage")
    return figure.axes[0].lines[0].get_xydata().T


def test_under_a_wrapper_an_outage_is_of_what_was_paid():
    results = benchmark(
        [], wrapper=lambda env: gymnasium.wrappers.TransformReward(env, lambda rate: rate - 100), **SHORT
    )
    paid = np.sort(results.scores["reward"])
    assert [results.outage(rate)["outage"].item() for rate in (0, paid[2], -101)] == pytest.approx([1, 2 / 6, 0])
    np.testing.assert_allclose(outage_curve(results)[0], paid)


@short_harvest
def test_under_traffic_a_block_with_nothing_left_to_send_is_no_outage():
    options = {"n_users": 2, "n_subchannels": 2, "n_blocks": 40, "load": 0.5}
    env = make(USERS, **options)
    infos = play(env, make_agent("max-rate", env))
    sent, left = (
        np.array([sum(info[key].sum() for key in keys) for info in infos])
        for keys in (["delivered"], ["backlog", "dropped"])
    )
    is_busy = sent + left > 0
    assert 0.2 < is_busy.mean() < 0.9
    results = benchmark([], USERS, episodes=1, **options)
    for rate in (1e-9, 0.8, 100):
        expected = ((sent < rate) & (left > 0))[is_busy].mean()
        assert results.outage(rate)["outage"].item() == pytest.approx(expected)
    assert outage_curve(results)[1].max() == pytest.approx(expected)


def test_the_summary_marks_the_agent_that_the_mark_belongs_to():
    class Peeker(Sampler):
        def predict(self, observation):
            return np.zeros(12) * self.env.unwrapped.channel.n_relays

    with pytest.warns(UserWarning, match="true channel"):
        results = benchmark(Peeker, delay=1, wrapper=gymnasium.Wrapper, **SHORT)
    ((_, (row,), _),) = summaries(results)
    assert [heading for heading, cell in row.items() if "†" in cell] == ["reward"]
    assert r"$^{\dagger}$" in as_latex(results, summaries(results))


def test_a_benchmark_is_not_labelled_as_having_no_ceiling():
    results = benchmark([], ceiling=False, **SHORT)
    assert results.table["scenario"].item() == benchmark([], **SHORT).table["scenario"].item()
    assert "ceiling=False has no effect" in str(results)


@short_harvest
def test_the_causal_ceiling_is_never_above_the_hindsight_bound():
    options = {"power_limits": "shared", "doppler": None, "battery": 1000, "battery_start": 0, "n_blocks": 12}
    results = benchmark([], HARVEST, episodes=4, causal_ceiling=True, **options)
    hindsight = results.scores["episode_ceiling"].dropna().to_numpy() / 12
    np.testing.assert_allclose(causal_ceiling(HARVEST, episodes=4, **options), hindsight)
    (row,) = results.causal_table.itertuples()
    assert (row.spectral_efficiency, row.optimality) == pytest.approx((hindsight.mean(), 1))
    assert row.spectral_efficiency_ci >= 3.18 * hindsight.std(ddof=1) / 2
    assert "is the hindsight bound itself" in str(results)


@pytest.mark.parametrize(
    ("options", "has_note"), [({}, True), ({"profile": "iid"}, False), ({"subchannel_spacing_hz": 15e3}, False)]
)
def test_a_sweep_over_the_subchannels_of_a_fixed_band_says_what_it_tests(options, has_note):
    results = benchmark([], sweep={"n_subchannels": [2, 4]}, episodes=1, n_blocks=1, jobs=1, **options)
    assert ("keeps the band fixed" in str(results)) == has_note
