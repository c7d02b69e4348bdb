"""What the benchmark says of each user, and users' own RL for a scheduler."""

import numpy as np
import pytest

from relay_env.agents import load_agent, make_agent
from relay_env.cautions import OutsideTrainingWarning
from relay_env.evaluations import benchmark, load_results
from relay_env.evaluations.reports.plots import draw_all
from support import USERS, make, needs_train, play, short_harvest

pytestmark = short_harvest
SMALL = {"n_subchannels": 2, "n_blocks": 6}


def test_each_users_row_and_the_fairness_of_shares_follow_from_the_infos(tmp_path, no_report):
    options = {
        "n_users": 3,
        "load": [0, 0.5, 3],
        "deadline": [2, 1, 3],
        "traffic": "poisson",
        "traffic_duty": 4,
        **SMALL,
    }
    benchmark("max-weight", USERS, episodes=2, output=tmp_path, **options)
    results, env = load_results(tmp_path), make(USERS, **options)
    episodes = [play(env, make_agent("max-weight", env), seed) for seed in range(2)]
    arrived, delivered, dropped, waited = (
        np.array([[info[key][1:] for info in infos] for infos in episodes]).mean(axis=1)
        for key in ("arrived", "delivered", "dropped", "waited")
    )
    expected = [arrived.mean(0), delivered.mean(0), dropped.sum(0) / arrived.sum(0), waited.sum(0) / delivered.sum(0)]
    users = results.users.query("agent == 'max-weight'").set_index("user")
    np.testing.assert_allclose(users.loc[[1, 2], "arrived":"mean_delay"].T, expected)
    assert len(results.users) == 6 and np.isnan(users["dropped_share"][0])
    shares = delivered / arrived
    jain = shares.sum(axis=1) ** 2 / (2 * (shares**2).sum(axis=1))
    assert results.table.set_index("agent")["share_fairness"]["max-weight"] == pytest.approx(jain.mean())
    assert "The users of max-rate" in str(results)


def test_a_sweep_draws_drops_and_delay_and_an_episode_shows_every_user():
    results = benchmark([], USERS, episodes=1, sweep={"n_users": [7, 11]}, jobs=1, **SMALL)
    figures = {name: figure for name, _, figure in draw_all(results)}
    drops = figures["service-n_users"].axes[0].lines[0].get_ydata().astype(float)
    np.testing.assert_allclose(drops, 100 * results.table["dropped_share"])
    assert "users" in figures and "user 6" in figures["episode-1"].axes[6].get_ylabel()
    assert figures["episode-2"].axes[0].images[0].get_array().shape == (11, 6)


@needs_train
@pytest.mark.parametrize("controls", ["weights", "scheduler"])
def test_a_model_plays_under_the_controls_that_it_was_trained_with(controls):
    from stable_baselines3 import PPO

    from relay_env.train import SchedulerPolicy, make_sb3_env

    options = {"n_users": 2, "load": [1, 2], "deadline": [None, 3], **SMALL}
    model = PPO(SchedulerPolicy, make_sb3_env(USERS, 2, controls=controls, **options), n_steps=4, batch_size=8)
    table = benchmark({"untrained": model}, USERS, episodes=1, **options).table.set_index("agent")
    assert table["controls"]["untrained"] == controls
    assert table["optimality"]["untrained"] == pytest.approx(table["optimality"]["max-rate"], rel=1e-3)
    (other,) = {"weights", "scheduler"} - {controls}
    with pytest.warns(OutsideTrainingWarning, match=f"not trained with controls='{other}'"):
        benchmark({"untrained": model}, USERS, episodes=1, controls=other, **options)


@needs_train
def test_one_scheduler_trains_on_each_load_and_number_of_users(tmp_path, monkeypatch, no_plots):
    from relay_env.train import SchedulerPolicy, train
    from relay_env.train.runs.recipes import RECIPES

    quick = RECIPES["scheduler"].algorithms["ppo"]._replace(rollout_blocks=32)
    monkeypatch.setitem(RECIPES["scheduler"].algorithms, "ppo", quick)
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 6)
    seen, evaluate = set(), SchedulerPolicy.evaluate_actions

    def noting(policy, observations, actions):
        seen.add((actions.shape[1], policy._view.data_unit * actions.shape[1], id(policy.actor), id(policy.optimizer)))
        return evaluate(policy, observations, actions)

    monkeypatch.setattr(SchedulerPolicy, "evaluate_actions", noting)
    vary = {"n_users": [2, 4], "load": [1, 2]}
    options = {"n_users": 2, "load": 1, **SMALL}
    train(USERS, output=tmp_path, steps=200, n_envs=8, checkpoint_steps=200, vary=vary, controls="scheduler", **options)
    assert {each[:2] for each in seen} == {(2, 1), (2, 2), (4, 1), (4, 2)} and len({each[2:] for each in seen}) == 1
    load_agent(tmp_path, make(USERS, n_users=3, load=1.5, **SMALL))  # That is within its training, so nothing warns.
    table = benchmark({"run": tmp_path}, USERS, episodes=1, **options).table.set_index("agent")
    assert table["controls"]["run"] == "scheduler"
