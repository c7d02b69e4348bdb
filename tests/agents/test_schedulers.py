"""The schedulers for several users, in the environment, in training and in the benchmark."""

import json

import gymnasium
import numpy as np
import pytest
from matplotlib.text import Text

from relay_env.agents import from_rule, load_agent, make_agent
from relay_env.evaluations import benchmark, load_results, plot_episode
from relay_env.multiuser import solve
from support import IDS, USERS, make, needs_train, play

SMALL = {"n_users": 3, "n_subchannels": 4, "n_blocks": 8}
pytestmark = pytest.mark.filterwarnings("ignore:The ceiling of RelayOFDMUsers-v0")


@pytest.mark.parametrize("name", ["max-rate", "proportional-fair", "max-weight", "m-lwdf"])
def test_a_textbook_rule_gives_its_weights_and_forgets_the_last_episode(name):
    env = make(USERS, controls="weights", load=4, **SMALL)
    agent = make_agent(name, env)
    for seed in range(2):
        observation, delivered = env.reset(seed=seed)[0], np.zeros(3)
        for _ in range(8):
            backlog = env.unwrapped.backlog
            age = np.array([6 - np.argmax(queue > 0) for queue in backlog])
            mean = np.maximum(delivered / (delivered.max() or 1), 0.01)
            rules = {"max-rate": 1, "proportional-fair": 1 / mean, "max-weight": backlog.sum(1), "m-lwdf": age / mean}
            weights = rules[name] * backlog.any(axis=1)
            action, _ = agent.predict(observation)
            np.testing.assert_allclose((action + 1) / 2, weights / (weights.max() or 1), atol=1e-4)
            observation, *_, info = env.step(action)
            delivered += info["delivered"]


@pytest.mark.parametrize("name", ["oracle", "deadline", "m-lwdf"])
def test_an_agent_plays_a_batch_as_it_does_each_environment(name):
    batch, earned = gymnasium.make_vec(USERS, 2, **SMALL), 0
    observations, agent = batch.reset(seed=0)[0], make_agent(name, batch)
    for _ in range(8):
        observations, rewards, *_ = batch.step(agent.predict(observations)[0])
        earned += rewards
    env = make(USERS, **SMALL)
    assert earned[1] == pytest.approx(sum(info["spectral_efficiency"] for info in play(env, make_agent(name, env), 1)))


def test_with_full_buffers_proportional_fair_is_fairer_than_max_rate_which_is_optimal():
    table = benchmark(env_id=USERS, traffic=None, episodes=2, n_blocks=20).table.set_index("agent")
    assert set(table.index) == {"oracle", "max-rate", "proportional-fair", "random"}
    assert table["optimality"]["max-rate"] > 0.9999
    assert table["fairness"]["proportional-fair"] > 0.8 > table["fairness"]["max-rate"]


@pytest.mark.parametrize(
    ("name", "env_id", "options", "reason"),
    [
        ("oam", USERS, {}, "one destination"),
        ("deadline", IDS[0], {}, USERS),
        ("m-lwdf", USERS, {"traffic": None}, "traffic"),
    ],
)
def test_an_agent_that_does_not_apply_says_why(name, env_id, options, reason):
    with pytest.raises(ValueError, match=reason):
        make_agent(name, make(env_id, **options))


@pytest.mark.parametrize("controls", ["all", "weights"])
def test_rules_play_and_the_table_has_the_quality_of_service(controls, tmp_path, small_plots):
    rules = {"weights": lambda channel, backlog: backlog.sum(axis=1), "built-in": "max-weight"}
    if controls == "all":
        rules["whole"] = from_rule(
            lambda channel, power, backlog: solve(channel, power, backlog.sum(axis=1)).allocation
        )
    results = benchmark(
        rules, USERS, episodes=3, controls=controls, load=3, output=tmp_path if controls == "all" else None, **SMALL
    )
    table = results.table.set_index("agent")
    np.testing.assert_allclose(table["optimality"][list(rules)], table["optimality"]["built-in"], rtol=1e-4)
    env = make(USERS, controls=controls, load=3, **SMALL)
    episodes = [play(env, make_agent("max-rate", env), seed) for seed in range(3)]
    total = {
        key: sum(info[key].sum() for infos in episodes for info in infos)
        for key in ("arrived", "dropped", "delivered", "waited")
    }
    expected = total["dropped"] / total["arrived"], total["waited"] / total["delivered"]
    assert tuple(table.loc["max-rate", ["dropped_share", "mean_delay"]]) == pytest.approx(expected)
    assert table["fairness"]["max-rate"] == pytest.approx(np.mean([infos[-1]["fairness"] for infos in episodes]))
    assert "% dropped" in str(results) and "OAM" not in str(results)
    if controls == "all":
        assert str(load_results(tmp_path)) == str(results) and (tmp_path / "episode.png").is_file()


def test_an_episodes_figure_shows_the_queues():
    figure = plot_episode("deadline", USERS, **SMALL)
    assert "Backlog,\nuser 2" in [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.filterwarnings("ignore:The ceiling of")
@pytest.mark.parametrize("agent", ["greedy", lambda observation: np.zeros(24)])
def test_every_preset_leaves_this_one_out_for_an_agent_of_the_others(agent):
    results = benchmark(agent, "all", episodes=1, n_blocks=1, n_subchannels=4, n_relays=2, jobs=1)
    assert not results.errors and not results.table["scenario"].str.contains("Users").any()
    assert any(note.startswith(USERS) for note in results.settings["left_out"])


@needs_train
@pytest.mark.parametrize("settings", [{}, {"policy": "mlp", "controls": "all", "traffic": None}])
@pytest.mark.usefixtures("no_plots")
def test_a_run_trains_and_plays_only_with_several_users(settings, tmp_path, monkeypatch):
    from relay_env.train import train

    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    folder = train(USERS, output=tmp_path / "run", steps=64, checkpoint_steps=64, n_envs=8, **SMALL, **settings)
    options = SMALL | {name: settings[name] for name in settings.keys() & {"traffic"}}
    table = benchmark({"run": folder}, USERS, episodes=1, **options).table.set_index("agent")
    assert table["controls"]["run"] == settings.get("controls", "weights")
    with pytest.raises(ValueError, match="trained for several users"):
        load_agent(folder, make())
    with pytest.warns(UserWarning, match=r"snr_db=0 \(here 5\)"):
        load_agent(folder, make(USERS, snr_db=5, **options))


@needs_train
def test_a_stable_baselines_model_trains_and_brings_its_controls():
    from stable_baselines3 import PPO

    from relay_env.train import CeilingCallback, make_sb3_env

    envs = make_sb3_env(USERS, 4, group_size=2, controls="weights", ceiling=False, **SMALL)
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=8, device="cpu").learn(32, CeilingCallback(episodes=1))
    table = benchmark({"ppo": model}, USERS, episodes=1, **SMALL).table.set_index("agent")
    assert table["controls"]["ppo"] == "weights"


@needs_train
def test_reinforced_beats_the_textbook_rules_and_runs_at_other_sizes():
    env = make(USERS, ceiling=False)
    ours, theirs = (
        sum(info["spectral_efficiency"] for info in play(env, make_agent(name, env)))
        for name in ("reinforced", "max-weight")
    )
    assert ours > 1.03 * theirs
    other = make(USERS, direct_link=False, deadline=2, **SMALL)
    with pytest.warns(UserWarning, match="outside its training"):
        assert len(play(other, make_agent("reinforced", other))) == 8


def test_a_rule_for_the_other_kind_of_scenario_is_told_where_it_plays():
    with pytest.raises(ValueError, match="--env RelayOFDMUsers-v0"):
        from_rule(lambda channel, backlog: backlog.sum(axis=1))(make())
    env = make(USERS, **SMALL)
    with pytest.raises(ValueError, match="core-v2"):
        from_rule(lambda channel, power: ([0, 1], [[0]], [1, 1], [1, 1]))(env).predict(env.reset()[0])


def test_a_scheduler_gets_the_power_by_name():
    env, seen = make(USERS, **SMALL), []
    rule = from_rule(lambda channel, backlog, power=None: seen.append(power) or backlog.sum(axis=1))
    rule(env).predict(env.reset(seed=0)[0])
    assert seen == [env.unwrapped.power]


@needs_train
def test_a_run_holds_out_the_end_of_a_traffic_file_and_refuses_a_changed_one(tmp_path, monkeypatch, no_plots):
    from relay_env.train import resume, train
    from relay_env.train.runs.validation import Validation

    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    path, rows = tmp_path / "traffic.npy", np.zeros((40, 2))
    rows[:36, 0], rows[36:, 1] = 1, 1
    np.save(path, rows)
    sizes = {"n_users": 2, "n_subchannels": 2, "n_blocks": 4}
    run = train(USERS, traffic=str(path), steps=64, n_envs=8, output=tmp_path / "run", **sizes)
    expected = Validation(make(USERS, traffic=rows[36:], **sizes).unwrapped.scenario).references().ceiling
    assert json.loads((run / "run.json").read_text())["references"]["ceiling"] == pytest.approx(expected)
    np.save(path, rows[::-1])
    with pytest.raises(ValueError, match="traffic has changed"):
        resume(run, steps=128)


@needs_train
@pytest.mark.parametrize(("traffic", "gamma"), [("bursts", 0.95), (None, 0)])
def test_the_scheduler_discounts_only_where_there_are_queues(traffic, gamma):
    from relay_env.train.runs.settings import complete

    assert complete(USERS, {"traffic": traffic}, depth=2, seed=0).gamma == gamma


def test_the_episode_command_has_a_default_agent_for_several_users(command):
    status, printed = command("episode", "--env", f"relay_env:{USERS}", "--set", "n_blocks=3", "n_users=2")
    assert (status, printed.strip()) == (0, "The figure: episode-1.png")


@pytest.mark.parametrize(
    ("name", "gets_power"), [("P", True), ("total_power", True), ("budget", True), ("queues", False)]
)
def test_the_name_of_a_rules_second_argument_says_what_it_gets(name, gets_power):
    seen, env = [], make(USERS, n_users=3)
    rule = eval(f"lambda channel, {name}: seen.append({name}) or [1, 1, 1]", {"seen": seen})
    from_rule(rule)(env).predict(env.reset(seed=0)[0])
    np.testing.assert_allclose(seen[0], 16 if gets_power else env.unwrapped.backlog, rtol=1e-5)


def test_a_second_argument_with_an_unclear_name_gets_the_backlog_with_a_warning():
    with pytest.warns(UserWarning, match="'x' is given the backlog"):
        from_rule(lambda channel, x: x.sum(axis=1))(make(USERS))


@pytest.mark.parametrize("controls", ["all", "weights"])
def test_a_rule_may_give_huge_weights(controls):
    env = make(USERS, n_users=3, n_blocks=2, traffic=None, controls=controls)
    rules = (lambda channel, backlog: [1, 0.5, 1], lambda channel, backlog: [1e308, 5e307, 1e308])
    plain, huge = ([info["delivered"] for info in play(env, from_rule(rule)(env))] for rule in rules)
    np.testing.assert_allclose(huge, plain, rtol=1e-6)


def test_the_table_says_that_late_csi_misleads_the_mean_rates():
    for delay in (0, 2):
        results = benchmark("proportional-fair", USERS, traffic=None, delay=delay, episodes=1, **SMALL)
        assert ("the CSI promised" in str(results)) == (delay > 0)
