"""The environment with several users: its queues against a plain ledger, and its bound against brute force."""

import copy
import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from relay_env import UniformInfo, sum_rate
from relay_env.agents import make_agent
from relay_env.multiuser import UserAllocation, solve
from support import HARVEST, USERS, Given, make, naive_user_rates, needs_train, play, seeds, spent

SMALL = {"n_users": 3, "n_subchannels": 4, "n_blocks": 6}
VARIANTS = [
    {},
    {"traffic": None, "user_weights": [1, 2, 0.5]},
    {"controls": "weights", "delay": 1, "history": 2, "estimation_error_db": -15},
    {"direct_link": False, "model": "af", "traffic": "bernoulli", "report_bits": 3, "deadline": 1},
]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_gymnasiums_checker_passes_and_the_batch_equals_single_environments(options):
    check_env(make(USERS, **SMALL, **options).unwrapped, skip_render_check=True)
    batch = gymnasium.make_vec(USERS, 2, **SMALL, **options)
    singles = [make(USERS, **SMALL, **options) for _ in range(2)]
    np.testing.assert_array_equal(batch.reset(seed=5)[0], [env.reset(seed=5 + i)[0] for i, env in enumerate(singles)])
    batch.action_space.seed(0)
    for _ in range(6):
        actions = batch.action_space.sample()
        *ours, infos = batch.step(actions)
        for i, (env, action) in enumerate(zip(singles, actions, strict=True)):
            *theirs, info = env.step(action)
            np.testing.assert_equal([each[i] for each in ours], theirs)
            np.testing.assert_equal({key: infos[key][i] for key in info}, info)
    np.testing.assert_array_equal(batch.step(actions)[0], [env.reset()[0] for env in singles])


@needs_train
@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_stable_baselines_checker_passes(options):
    from stable_baselines3.common.env_checker import check_env

    check_env(make(USERS, **SMALL, **options))


@given(seeds, st.integers(1, 8), st.sampled_from([0.2, 1.5, 9]), st.sampled_from(["all", "weights"]))
@settings(max_examples=20)
def test_data_is_conserved_and_sent_oldest_first(seed, deadline, load, controls):
    env = make(USERS, deadline=deadline, load=load, controls=controls, **SMALL)
    core, queues, earned, totals = env.unwrapped, [[] for _ in range(3)], 0, 0
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for block in range(6):
        action = env.action_space.sample()
        allocation = core.decode(action)
        assert spent(allocation) <= core.power * (1 + 1e-9)
        rates = naive_user_rates(core.channel, allocation, "df") / 4
        observation, reward, terminated, _, info = env.step(action)
        for user, (queue, rate) in enumerate(zip(queues, rates, strict=True)):
            queue.append([block, info["arrived"][user]])
            sent = waited = 0
            for packet in queue:
                part = min(packet[1], rate - sent)
                packet[1] -= part
                sent, waited = sent + part, waited + part * (block - packet[0])
            dropped = queue.pop(0)[1] if queue[0][0] + deadline - 1 == block else 0
            expected = [sent, waited, dropped, sum(amount for _, amount in queue)]
            np.testing.assert_allclose(
                [info[key][user] for key in ("delivered", "waited", "dropped", "backlog")], expected, atol=1e-9
            )
        earned, totals = earned + reward, totals + info["delivered"]
        assert reward == pytest.approx(info["delivered"].sum()) and reward <= info["ceiling"]
        assert info["fairness"] == pytest.approx(totals.sum() ** 2 / 3 / (totals @ totals) if totals.any() else 1)
        seen = (10.0 ** observation[-1 - 3 * deadline : -1].astype(float) - 1) * load / 3
        np.testing.assert_allclose(seen.reshape(3, deadline), core.backlog, rtol=1e-5, atol=1e-7)
    assert terminated and earned <= info["episode_ceiling"]


def best_episode(channels, arrivals, deadline, power):
    """List both users' rates for every pairing, user and a grid of powers, and then every choice of those."""
    choices = []
    for channel in channels:
        rates = []
        for pairing, users, first in itertools.product(
            [(0, 1), (1, 0)], [(0, 0), (0, 1), (1, 0), (1, 1)], np.linspace(0, 1, 9)
        ):
            a, b, d = channel.first_hop[0], channel.second_hop[users, 0, pairing], channel.direct[users, (0, 1)]
            powers = power * np.array([first, 1 - first])
            source = powers * np.where((a > d) & (b > d), b / (a + b - d), 1)
            rates.append(
                naive_user_rates(channel, UserAllocation(pairing, [0, 0], source, powers - source, users), "df") / 2
            )
        choices.append(np.array(rates))
    queue, delivered = np.zeros((1, 2, deadline)), np.zeros(1)
    for rates, arrival in zip(choices, arrivals, strict=True):
        queue[..., -1] = arrival
        left = np.diff((queue.cumsum(-1)[:, None] - rates[..., None]).clip(0), prepend=0)
        delivered = (delivered[:, None] + queue.sum((1, 2))[:, None] - left.sum((2, 3))).ravel()
        queue = np.roll(left.reshape(-1, 2, deadline), -1, axis=-1)
    return delivered.max(), choices


def best_time_sharing(choices, arrivals, deadline):
    flows = [(s, t, u) for s in range(3) for t in range(s, min(s + deadline, 3)) for u in range(2)]
    n_choices, rows, limits = len(choices[0]), [], []
    for t, u in itertools.product(range(3), range(2)):
        shares = np.kron(np.eye(3)[t], np.ones(n_choices))
        rows += [[*((each[1:] == (t, u)) * 1 for each in flows), *(-shares * np.tile(choices[t][:, u], 3))]]
        rows += [[*((each[::2] == (t, u)) * 1 for each in flows), *0 * shares], [0] * len(flows) + [*shares]]
        limits += [0, arrivals[t, u], 1]
    return -linprog([-1] * len(flows) + [0] * 3 * n_choices, rows, limits).fun


@pytest.mark.parametrize("seed", range(6))
def test_the_hindsight_bound_holds_against_brute_force_and_is_close_to_time_sharing(seed):
    deadline, rng = 1 + seed % 3, np.random.default_rng(seed)
    traffic = Given(rng.exponential(1, (3, 2)) * (rng.random((3, 2)) < 0.7))
    sizes = {"n_users": 2, "n_relays": 1, "n_subchannels": 2, "n_blocks": 3}
    env = make(USERS, traffic=traffic, deadline=deadline, load=(1, 2.5)[seed % 2], doppler=None, **sizes)
    observation, oracle, channels, infos = env.reset(seed=seed)[0], make_agent("oracle", env), [], []
    for _ in range(3):
        channels.append(env.unwrapped.channel)
        observation, *_, info = env.step(oracle.predict(observation)[0])
        infos.append(info)
    arrivals = np.array([info["arrived"] for info in infos])
    np.testing.assert_allclose(arrivals, traffic.arrivals * env.unwrapped.scenario.load / 2)
    best, choices = best_episode(channels, arrivals, deadline, env.unwrapped.power)
    assert best <= infos[-1]["episode_ceiling"] <= 1.02 * best_time_sharing(choices, arrivals, deadline)
    assert sum(info["spectral_efficiency"] for info in infos) >= 0.93 * best


def test_on_the_preset_the_oracle_and_deadline_come_close_to_the_bound():
    env, quick = make(USERS), make(USERS, ceiling=False)
    episodes = {"oracle": play(env, make_agent("oracle", env))}
    episodes |= {name: play(quick, make_agent(name, quick)) for name in ("deadline", "max-weight", "max-rate")}
    bound = episodes["oracle"][-1]["episode_ceiling"]
    earned = {name: sum(info["spectral_efficiency"] for info in infos) / bound for name, infos in episodes.items()}
    assert 1 >= earned["oracle"] > 0.995 > earned["deadline"] > 0.96 > earned["max-weight"] > earned["max-rate"]


@pytest.mark.parametrize("controls", ["all", "weights"])
def test_with_full_buffers_the_reward_is_weighted_and_the_oracle_reaches_each_ceiling(controls):
    env = make(USERS, traffic=None, user_weights=[1, 2, 0.5], controls=controls, **SMALL)
    for info in play(env, make_agent("oracle", env)):
        assert info["spectral_efficiency"] == pytest.approx(info["delivered"] @ [1, 2, 0.5])
        assert 1 - 2e-4 < info["optimality"] <= 1 and "episode_ceiling" not in info


def test_the_world_depends_on_the_seed_alone_and_the_csi_is_late():
    plain, other = make(USERS, **SMALL), make(USERS, traffic=None, direct_link=False, delay=2, **SMALL)
    plain.reset(seed=1), other.reset(seed=1)
    twin, hops = copy.deepcopy(plain), []
    for block in range(5):
        hops.append(plain.unwrapped.channel.second_hop)
        np.testing.assert_allclose(hops[-1], other.unwrapped.channel.second_hop)
        infos = [env.step(sign * np.ones(env.action_space.shape))[4] for env, sign in ((plain, 1), (twin, -1))]
        np.testing.assert_array_equal(*(info["arrived"] for info in infos))
        observation = other.step(other.action_space.sample())[0]
        assert block < 1 or np.allclose(10.0 ** observation[8:] - 1, hops[block - 1].ravel(), rtol=1e-4)


def test_the_mean_load_and_the_path_loss():
    envs = gymnasium.make_vec(USERS, 400, n_subchannels=2, n_blocks=5, user_radius=0, relay_radius=0, ceiling=False)
    envs.reset(seed=0)
    channel = envs.channel
    means = [each.mean() for each in (channel.first_hop, channel.second_hop, channel.direct)]
    assert means == pytest.approx([8, 8, 1], rel=0.08)
    assert envs.step(envs.action_space.sample())[4]["arrived"].sum(axis=1).mean() == pytest.approx(1.5, rel=0.08)


def test_step_takes_an_allocation_and_refuses_a_bad_one():
    env = make(USERS, traffic=None, **SMALL)
    env.reset(seed=0)
    core = env.unwrapped
    best = solve(core.channel, core.power)
    for wrong, reason in ((solve(core.channel, 2 * core.power).allocation, "budget"), (np.zeros(3), "set controls")):
        with pytest.raises(ValueError, match=reason):
            env.step(wrong)
    assert copy.deepcopy(env).step(core.encode(best.allocation))[1] == pytest.approx(best.sum_rate / 4)
    assert env.step(best.allocation)[1] == pytest.approx(best.sum_rate / 4)


@pytest.mark.parametrize(
    "options",
    [
        {"snr_db": -np.inf},
        {"snr_db": -150},
        {"snr_db": 150},
        {"load": 1e-9},
        {"load": 1e6},
        {"n_blocks": 1, "n_users": 1},
        {"traffic": Given(np.zeros((6, 3)))},
        {"traffic": np.arange(9.0)},
    ],
    ids=str,
)
def test_extremes_stay_finite_and_bounded(options):
    env = UniformInfo(make(USERS, **SMALL | options))
    for name in ("oracle", "deadline", "m-lwdf"):
        infos = play(env, make_agent(name, env))
        assert 0 <= sum(info["spectral_efficiency"] for info in infos) <= infos[-1]["episode_ceiling"] < np.inf
        assert infos[0].keys() == env.reset()[1].keys()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"model": "af"}, "direct_link=False"),
        ({"power_limits": "per_node"}, "power_limits cannot be combined"),
        ({"harvest": "bursts"}, "harvest cannot be combined"),
        ({"energy_budget": True}, "batteries"),
        ({"n_users": 10**9}, "from 1 to 256"),
        ({"deadline": 10**9}, "from 1 to 256"),
        ({"n_blocks": 10**9}, "pass the limit"),
        ({"n_subchannels": 8192}, "square of n_subchannels"),
        ({"traffic": None, "user_weights": [1]}, "n_users=8"),
        ({"traffic": None, "load": 2}, "load has no effect"),
        ({"traffic": "burst"}, "Unknown traffic 'burst'"),
        ({"traffic": np.ones((200, 3))}, "traffic has shape .* each user"),
        ({"traffic_duty": 2}, "traffic_duty must"),
        ({"controls": "price"}, "controls='price' cannot be combined with several users"),
        ({"n_user": 2}, "Did you mean 'n_users'"),
    ],
)
def test_bad_options_are_refused_by_name(options, reason):
    with pytest.raises(ValueError, match=reason):
        make(USERS, **options)


@pytest.mark.parametrize("traffic", ["bursts", None])
def test_it_renders_and_its_spec_can_be_saved(traffic):
    env = gymnasium.make(
        EnvSpec.from_json(make(USERS, traffic=traffic, render_mode="rgb_array", **SMALL).spec.to_json())
    )
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    assert before.shape == (640, 960, 3) and (before != env.render()).any()


def test_with_many_users_the_oracle_stays_near_the_bound_and_above_deadline():
    env = make(USERS, n_users=32, n_blocks=30)
    oracle, deadline = (play(env, make_agent(name, env)) for name in ("oracle", "deadline"))
    planned, causal = (sum(info["spectral_efficiency"] for info in infos) for infos in (oracle, deadline))
    assert max(causal, 0.975 * oracle[-1]["episode_ceiling"]) < planned <= oracle[-1]["episode_ceiling"]


@pytest.mark.parametrize("options", [{"n_users": 1}, {"n_users": 2, "model": "af"}])
def test_an_episode_with_no_arrivals_has_a_ceiling_of_zero(options):
    nothing = Given(np.zeros((3, options["n_users"])))
    env = make(USERS, traffic=nothing, n_blocks=3, n_subchannels=2, direct_link=False, controls="weights", **options)
    assert play(env, make_agent("oracle", env))[-1]["episode_ceiling"] == 0


def test_the_rate_for_one_destination_refuses_several_users():
    env = make(USERS)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="one destination"):
        sum_rate(env.unwrapped.channel, env.unwrapped.decode(env.action_space.sample()))


def test_a_first_row_of_user_numbers_is_warned_of(tmp_path):
    path = tmp_path / "traffic.csv"
    np.savetxt(path, [[1, 2, 3], *np.random.default_rng(0).random((9, 3))], delimiter=",")
    with pytest.warns(UserWarning, match="column numbers"):
        make(USERS, traffic=path, n_users=3, n_blocks=3)


@pytest.mark.parametrize(
    "options",
    [
        {"load": 0.05, "n_subchannels": 4},
        {"load": 0.02, "n_subchannels": 2, "n_users": 6, "delay": 1},
        {"load": 0.3, "n_subchannels": 4, "controls": "weights"},
    ],
    ids=str,
)
def test_the_oracle_loses_to_no_classical_scheduler_in_any_episode(options):
    envs = gymnasium.make_vec(USERS, 8, n_blocks=20, ceiling=False, **options)
    returns = {}
    for name in ("oracle", "deadline", "max-rate", "max-weight", "m-lwdf", "proportional-fair"):
        observations, agent, returns[name] = envs.reset(seed=0)[0], make_agent(name, envs), 0
        for _ in range(20):
            observations, rewards, *_ = envs.step(agent.predict(observations)[0])
            returns[name] += rewards
    assert (returns["oracle"] >= (1 - 2e-6) * np.max(list(returns.values()), axis=0)).all()


def test_a_batch_whose_queues_would_not_fit_is_refused():
    with pytest.raises(ValueError, match="entries in their queues"):
        gymnasium.make_vec(USERS, 20_000, n_users=256, deadline=256, n_blocks=1, n_subchannels=1, n_relays=1)


@pytest.mark.parametrize(("env_id", "option", "width"), [(USERS, "traffic", 8), (HARVEST, "harvest", 4)])
def test_huge_arrivals_are_played_or_refused_and_never_give_nan(env_id, option, width):
    env = make(env_id, n_blocks=3, n_subchannels=2, **{option: Given(np.full((3, width), 1e150))})
    infos = play(env, make_agent("oracle", env))
    assert all(np.isfinite(value).all() for info in infos for value in info.values())
    with pytest.raises(ValueError, match=rf"{option}\.draw gave 1e\+308"):
        make(env_id, n_blocks=3, **{option: Given(np.full((3, width), 1e308))}).reset()


def test_errors_about_traffic_keep_the_users_own_words_and_types(tmp_path, monkeypatch):
    class FlatBatteryError(ValueError):
        pass

    class Failing:
        def draw(self, rng, n_blocks, n_users):
            raise FlatBatteryError("the battery is flat")

    with pytest.raises(FlatBatteryError, match="the battery is flat"):
        make(USERS, traffic=Failing()).reset()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "battery_2024.csv").write_text("harvest_a\n1\nn/a\n2\n")
    with pytest.raises(ValueError, match=r"battery_2024\.csv: row 3 has no value for harvest_a.*traffic_options="):
        make(USERS, traffic="battery_2024.csv")
