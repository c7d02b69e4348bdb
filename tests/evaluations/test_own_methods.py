"""What a researcher brings: a rule on gains, a policy for each relay, a batch of allocations, or a need for data."""

import json

import gymnasium
import numpy as np
import pytest
from scipy.io import loadmat

from relay_env import Allocation, NodePower, draw_channels, link_snr_db, load_channel, solve
from relay_env.agents import from_rule, make_agent, per_relay
from relay_env.evaluations import benchmark, load_results, score
from relay_env.evaluations.reports.formats import as_csv
from relay_env.evaluations.reports.plots import draw_all
from support import DATA, IDS, make, naive_sum_rate, short_harvest, spent

SHORT = {"episodes": 2, "n_blocks": 4, "n_subchannels": 4, "jobs": 1}


def optimum(channel, power):
    """Solve <what> is seen."""
    return solve(channel, power).allocation


def earned(results):
    assert not results.errors
    return results.table.set_index("agent")["spectral_efficiency"]


def test_a_rule_that_solves_scores_as_oam_under_delay_so_it_saw_only_the_csi():
    results = benchmark(from_rule(optimum), IDS[1], **SHORT)
    assert earned(results)["optimum"] == pytest.approx(earned(results)["oam"], rel=1e-4)
    assert results.table["optimality"].max() < 0.9


@pytest.mark.parametrize("env_id", IDS[2:])
@short_harvest
@pytest.mark.filterwarnings("ignore:The ceiling of RelayOFDMBudget-v0")  # Four small blocks leave a gap.
def test_a_rule_gets_the_limits_of_its_scenario(env_id):
    found = earned(benchmark([optimum, "predictive"], env_id, **SHORT))
    assert found["optimum"] == pytest.approx(found["predictive"], rel=1e-3)


def test_a_rule_for_one_shared_limit_is_told_what_per_node_limits_are():
    rules = {"even": from_rule(lambda channel, power: power / 8), "other": from_rule(lambda channel, power: len(1))}
    errors = {agent: error for (_, agent), error in benchmark(rules, IDS[3], **SHORT).errors.items()}
    assert "power.relays[k]" in errors["even"]
    assert "has no len" in errors["other"] and "power.relays" not in errors["other"]


@pytest.mark.usefixtures("no_plots")
def test_a_rule_is_played_as_given_and_an_infeasible_one_fails_with_the_reason(command, tmp_path):
    def even(share):
        return from_rule(lambda channel, power: ([0, 1, 2, 3], [0] * 4, *[[share * power / 8] * 4] * 2))

    rules = {"all": even(1), "half": even(0.5), "over": even(1.01), "solution": from_rule(solve), "eos": "eos"}
    results = benchmark(rules, **SHORT)
    table = results.table.set_index("agent")["spectral_efficiency"]
    assert table["half"] < table["all"] == pytest.approx(table["eos"])
    errors = {agent: error for (_, agent), error in results.errors.items()}
    assert "spends a power of 40.4, and its budget is 40" in errors["over"]
    assert "Take its .allocation" in errors["solution"]
    source = "from relay_env import solve, agents\nbest = agents.from_rule(lambda h, p: solve(h, p).allocation)"
    (tmp_path / "rules_of_mine.py").write_text(source)
    status, printed = command(
        *["benchmark", "--agents", "rules_of_mine:best", "--episodes", "1", "--set", "n_blocks=2", "--jobs", "2"]
    )
    assert status == 0 and printed.count("100.00") == 2


@pytest.mark.parametrize("env_id", [IDS[1], IDS[4]])
@short_harvest
def test_a_policy_for_each_relay_scores_what_it_does_in_the_multi_agent_environment(env_id):
    multiagent = pytest.importorskip("relay_env.multiagent")
    env = multiagent.RelayParallelEnv(env_id, n_blocks=4, n_subchannels=4)
    agent, total = make_agent("local", env), 0
    for seed in range(2):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            observations, rewards, *_ = env.step({name: agent.predict(seen)[0] for name, seen in observations.items()})
            total += rewards["relay_0"]
    each = per_relay(dict.fromkeys(env.possible_agents, agent.predict))
    found = earned(benchmark({"local": "local", "object": agent, "each": each}, env_id, **SHORT))
    assert found.drop("oam").tolist() == pytest.approx([total / 8] * 3)
    assert "one for each of relay_0" in str(benchmark(per_relay([agent]), env_id, **SHORT).errors)


@pytest.mark.parametrize("options", [{}, {"shadowing_db": 4, "profile": "EVA"}, {"relay_positions": [0.3, 0.6]}])
def test_drawn_channels_are_the_environments_blocks_and_a_longer_draw_begins_with_a_shorter(options):
    scenario, rng = make(**options).unwrapped.scenario, np.random.default_rng(3)
    source, gains = scenario.make_source(), np.empty((5, 2, 2, 16))
    for block in range(5):
        source.draw(rng, gains[block : block + 1], lead=0)
    channel = draw_channels(9, 3, **options)[:5]
    np.testing.assert_allclose(np.stack((channel.first_hop, channel.second_hop), axis=1), gains, rtol=1e-13)
    with pytest.warns(UserWarning, match="ignores doppler"):
        draw_channels(1, doppler=0.1)
    with pytest.raises(ValueError, match="limit"):
        draw_channels(10**9)


def test_batches_have_a_length_and_items_and_the_batched_environment_takes_them():
    envs = gymnasium.make_vec(IDS[0], 3).unwrapped
    envs.reset(seed=0)
    allocation = solve(envs.channel, envs.power).allocation
    assert len(envs.channel) == len(allocation) == len(list(allocation)) == 3
    assert envs.channel[0] and allocation[0]
    np.testing.assert_array_equal(allocation[1].relay, solve(envs.channel[1], envs.power).allocation.relay)
    actions = envs.encode(allocation)
    np.testing.assert_allclose(envs.decode(actions).source_power, allocation.source_power, rtol=1e-4)
    assert (envs.step(actions)[4]["optimality"] > 0.99999).all()
    with pytest.raises(ValueError, match="3 blocks"):
        envs.encode(allocation[:2])
    with pytest.raises(TypeError, match="single block"):
        len(allocation[0])


def test_score_checks_each_block_and_agrees_with_the_plain_formula():
    channel, rng = draw_channels(5, n_subchannels=4), np.random.default_rng(0)
    arrays = [rng.permuted([range(4)] * 5, axis=1), rng.integers(2, size=(5, 4)), *rng.random((2, 5, 4))]
    allocation = Allocation(*arrays)
    found = score(channel, arrays, 8, "df")
    assert found.sum_rate == pytest.approx(
        [naive_sum_rate(*each, "df") for each in zip(channel, allocation, strict=True)]
    )
    assert found.share == pytest.approx(found.sum_rate.sum() / solve(channel, 8, "df").bound.sum())
    assert score(channel[0], allocation[0], 8, "df").optimality == found.optimality[0]
    assert (score(channel, allocation, spent(allocation) * (1 - 1e-7)).optimality <= 1).all()
    with pytest.raises(ValueError, match="in block 3"):
        score(channel, allocation, spent(allocation) * [1, 1, 1, 0.99, 1])
    with pytest.raises(ValueError, match="Relay 1 spends"):
        score(channel, allocation, NodePower(4, [4, 0]))
    with pytest.raises(ValueError, match="batch shape"):
        score(channel, allocation[:2], 8)


@pytest.mark.parametrize(("name", "limits"), [("data.npz", "shared"), ("data.mat", "per_node")])
def test_a_data_set_holds_the_seeded_channels_and_their_optima(command, name, limits):
    flags = f"dataset --blocks 70 --seed 4 --set snr_db=0 power_limits={limits} --output {name}".split()
    assert command(*flags)[0] == 0
    data = dict(np.load(name)) if name.endswith("npz") else loadmat(name, squeeze_me=True)
    channel = load_channel(name)
    np.testing.assert_array_equal(channel.second_hop, draw_channels(70, 4).second_hop)
    power = data["power"] if limits == "shared" else NodePower(data["power"][0], data["power"][1:])
    best = solve(channel, power)
    np.testing.assert_allclose([score(channel, data, power).sum_rate, data["sum_rate"]], [best.sum_rate] * 2)
    np.testing.assert_allclose(data["price"], best.price)
    assert (data["format_version"], json.loads(str(data["settings"]))["seed"]) == (1, 4)
    assert "never overwritten" in command(*flags)[1]
    assert "Drop delay" in command("dataset", "--set", "delay=1", "--output", "other.npz")[1]


def test_a_stored_data_set_opens():
    path = DATA / "stored" / "dataset-v1.npz"
    np.testing.assert_allclose(load_channel(path).first_hop, draw_channels(2, n_subchannels=2).first_hop)
    assert score(load_channel(path), dict(np.load(path)), 20).share == pytest.approx(1)


def test_a_link_budget_in_watts():
    noise_watts = 1.380649e-23 * 290 * 20e6 * 10**0.9
    assert link_snr_db(30, 20e6, 9, 110) == pytest.approx(10 * np.log10(1e-11 / noise_watts))
    with pytest.raises(ValueError, match="a loss and so positive"):
        link_snr_db(30, 20e6, 9, -110)


def test_results_have_swept_columns_an_outage_a_notebook_table_and_named_axes():
    sweep = {"snr_db": [-5, 5], "relay_centre": [[0.5, 0.1]]}
    results = benchmark({"<b>": from_rule(optimum)}, sweep=sweep, **SHORT)
    assert results.table["snr_db"].tolist() == [-5, -5, 5, 5]
    assert set(results.scores["relay_centre"]) == {"[0.5,0.1]"}
    assert "'-5" not in as_csv(results.table)
    rates = results.scores.query("snr_db == 5 and agent == 'oam'")["spectral_efficiency"]
    outage = results.outage(rates.sort_values().iloc[3]).set_index(["snr_db", "agent"])["outage"]
    assert (outage[5, "oam"], outage[-5, "oam"]) == (3 / 8, 1)
    assert "<td>&lt;b&gt;</td>" in results._repr_html_()
    assert results.settings["descriptions"]["<b>"] == "Solve <what> is seen."
    assert next(draw_all(results))[2].axes[0].get_xlabel() == "SNR (dB)"
    stored = load_results(DATA / "stored" / "results-v1")
    assert set(stored.settings["scenarios"][0]["swept"]) <= set(stored.table) & set(stored.scores)
    assert stored.settings["scenarios"][0]["swept"]


@pytest.mark.parametrize("limits", ["shared", "per_node"])
@pytest.mark.parametrize("supply", [{}, {"energy_budget": True}, {"harvest": "bursts"}])
def test_a_rule_is_told_its_true_limit_and_the_blocks_left_and_may_spend_it_all(limits, supply):
    env = make(power_limits=limits, n_blocks=6, n_subchannels=4, **supply)
    told = []

    @from_rule
    def spendthrift(channel, power, blocks_left, limit):
        told.append((np.append(limit.source, limit.relays) if limits == "per_node" else [limit], blocks_left))
        return solve(channel, limit if blocks_left % 2 else power).allocation

    agent, (observation, _) = spendthrift(env), env.reset(seed=3)
    for block in range(6):
        true_limits = env.unwrapped.limits
        observation, *_ = env.step(agent.predict(observation)[0])
        np.testing.assert_allclose(told[-1][0], true_limits, rtol=1e-6)
        assert told[-1][1] == (6 - block if supply else 1)
    with pytest.raises(ValueError, match="these names: limit, blocks_left, episode_start"):
        from_rule(lambda channel, power, battery: None)


@pytest.mark.parametrize("options", [{}, {"delay": 1, "doppler": 0.1}, {"energy_budget": True}])
def test_a_rule_is_told_where_each_episode_starts(options):
    told = []

    @from_rule
    def noting(channel, power, episode_start):
        told.append(episode_start)
        return solve(channel, power).allocation

    env = make(n_blocks=3, n_subchannels=4, **options)
    agent = noting(env)

    def play(n_blocks, say):
        observation, _ = env.reset(seed=0)
        for block in range(n_blocks):
            said = np.array([block == 0]) if say else None
            observation, *_ = env.step(agent.predict(observation, episode_start=said)[0])

    play(3, say=False)
    play(2, say=False)  # Cut short, so that a count of the blocks cannot find the next start.
    play(3, say="energy_budget" not in options)
    play(1, say=False)
    assert told == [True, False, False, True, False, True, False, False, True]

    told.clear()
    assert not benchmark([noting], **SHORT, **options).errors
    assert told == [True, False, False, False] * 2


@pytest.mark.parametrize("budget", [False, True])
def test_the_plot_of_shortfalls_says_where_it_is_of_episodes(budget):
    results = benchmark(["greedy"], energy_budget=budget, **SHORT)
    caption, figure = next(plot[1:] for plot in draw_all(results) if plot[0] == "distribution")
    assert ("whole episode" in caption) == ("episode's shortfall" in figure.axes[0].get_xlabel()) == budget
