"""The option `mcs`, from the table to the benchmark."""

import dataclasses
import json
import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest

from relay_env import Allocation, Channel, PairByPair, draw_channels, solve
from relay_env.agents import from_rule, make_agent
from relay_env.cautions import ActionWarning
from relay_env.cli import main
from relay_env.evaluations import benchmark, score
from relay_env.tables.mcs import CQI_TABLE, table_of

USERS = "RelayOFDMUsers-v0"
TABLE = [(1, 0), (2, 10), (4, 20), (3, 21)]


def make(env_id="RelayOFDM-v0", **options):
    return gymnasium.make(env_id, **{"mcs": "cqi", "n_blocks": 12, **options}).unwrapped


def play(env, name, seed=0):
    agent, infos = make_agent(name, env), []
    observation, _ = env.reset(seed=seed)
    for _ in range(env.scenario.n_blocks):
        observation, *_, info = env.step(agent.predict(observation)[0])
        assert observation in env.observation_space and info["spectral_efficiency"] <= info["ceiling"]
        infos.append(info)
    return pd.DataFrame(infos)


def fading_away(**options):
    """Two pairs whose SNR under equal power is 15 dB in the CSI. The second has fallen to 5 dB."""
    gains = np.array([[[10**1.5, 10**1.5]], [[10**1.5, 10**0.5]]]) * 2
    return make(mcs=TABLE, trace=Channel(gains, gains), trace_start=1, delay=1, model="df", snr_db=0, **options)


def test_the_csi_and_the_margin_pick_the_scheme_and_the_true_channel_decides():
    env = fading_away()
    observation, _ = env.reset(seed=0)
    assert not observation[-6:].any()
    action = np.zeros(env.action_space.shape, np.float32)
    assert env.decode(action).mcs.tolist() == [2, 2]
    observation, reward, *_, info = env.step(action)
    assert (reward, info["sent"], info["failed"]) == (0.5, 2, 1)
    assert observation[-6:].tolist() == [0.5, 0.5, 1, 0, 0, 1]
    env.reset(seed=0)
    for margins, schemes in (([1, -1], [0, 3]), ([0.3, 0.7], [2, 1]), ([-0.4, -0.7], [2, 3])):
        action[-2:] = margins
        assert env.decode(action).mcs.tolist() == schemes


def test_an_allocation_keeps_its_own_schemes():
    env, equal = fading_away(), Allocation([0, 1], [0, 0], [0.5, 0.5], [0.5, 0.5])
    for schemes, paid, failed in ((None, 0.5, 1), ([2, 1], 0.75, 0), ([0, 1], 0.25, 0), ([3, 4], 0, 2)):
        env.reset(seed=0)
        _, reward, *_, info = env.step(dataclasses.replace(equal, mcs=schemes))
        assert (reward, info["failed"]) == (paid, failed)
    env.reset(seed=0)
    assert env.decode(env.encode(dataclasses.replace(equal, mcs=[3, 0]))).mcs.tolist() == [3, 0]
    with pytest.warns(ActionWarning, match="no margin"):
        env.encode(dataclasses.replace(equal, mcs=[4, 1]))
    with pytest.raises(ValueError, match="names row 5, and the table has 4"):
        env.step(dataclasses.replace(equal, mcs=[5, 1]))


def test_an_allocation_without_schemes_is_as_it_always_was():
    plain, coded = (solve(draw_channels(3), 16, mcs=mcs).allocation for mcs in (None, "cqi"))
    assert plain.mcs is None and plain[0].mcs is None and len(dataclasses.astuple(plain)) == len(vars(plain)) == 4
    for kept in (pickle.loads(pickle.dumps(coded)), dataclasses.replace(coded, relay=0 * coded.relay), coded[:]):
        assert np.array_equal(kept.mcs, coded.mcs)


@pytest.mark.parametrize("controls", ["all", "pairing_relay", "relay", "power", "one_relay"])
@pytest.mark.parametrize(("model", "snr_db"), [("af", -15), ("df", 5), ("af_approx", 60)])
def test_with_exact_csi_no_plan_loses_a_pair(controls, model, snr_db):
    env = make(controls=controls, model=model, snr_db=snr_db, n_subchannels=8)
    played = play(env, "oracle")
    assert played["sent"].any() and not played["failed"].any()
    assert played["optimality"].mean() > (0.8 if controls == "one_relay" else 0.999)
    assert not play(env, "greedy" if controls == "all" else "random")["failed"].any()


def test_a_plan_on_the_edge_of_a_threshold_backs_off():
    for excess in (1e-9, 1e-8, 1e-7, 1e-6, 1e-4):
        gains = np.array([[[3.0, 1.7]]])
        snr_db = 10 * np.log10((1 + excess) * 10 * (2 / gains).sum() / 2)
        for controls in ("all", "pairing_relay"):
            played = play(
                make(mcs=TABLE, trace=Channel(gains, gains), model="df", snr_db=snr_db, controls=controls), "oracle"
            )
            assert not played["failed"].any() and played["ceiling"][0] >= 1
    assert played["spectral_efficiency"][0] == 1


def test_the_oracle_sets_its_margins_against_late_csi():
    played = play(make(doppler=0.04, delay=2, estimation_error_db=-20), "oracle")
    assert played["optimality"].mean() > 0.99


def test_bit_loading_wins_back_what_rounding_down_loses():
    shares = {name: play(make(snr_db=0), name)["optimality"].mean() for name in ("oam", "bit-loading")}
    assert 0.85 < shares["oam"] < 0.91 and shares["bit-loading"] > 0.99
    with pytest.raises(ValueError, match="bit-loading needs mcs"):
        make_agent("bit-loading", make(mcs=None))


def test_a_batch_equals_its_single_environments():
    envs = gymnasium.make_vec("RelayOFDM-v0", 3, mcs="cqi", delay=1, doppler=0.1, n_subchannels=4)
    envs.reset(seed=5)
    envs.action_space.seed(0)
    actions = envs.action_space.sample()
    decoded = envs.decode(actions)
    observations, rewards, _, _, infos = envs.step(actions)
    env = make(delay=1, doppler=0.1, n_subchannels=4, n_blocks=100)
    env.reset(seed=7)
    assert np.array_equal(env.decode(actions[2]).mcs, decoded.mcs[2])
    observation, reward, *_, info = env.step(actions[2])
    assert np.array_equal(observation, observations[2]) and (reward, info["failed"]) == (rewards[2], infos["failed"][2])


def test_pair_by_pair_offers_the_tables_rates():
    env = PairByPair(make(snr_db=0))
    observation, _ = env.reset(seed=0)
    assert np.isin(observation[:32], CQI_TABLE.rates.astype(np.float32)).all()
    for _ in range(16):
        observation, *_, info = env.step(np.where(env.action_masks(), observation[:32], -1).argmax())
    assert info["optimality"] > 0.9 and info["failed"] == 0


@pytest.mark.parametrize("controls", ["all", "weights"])
def test_under_traffic_the_hindsight_bound_holds_and_the_oracle_comes_close(controls):
    env = make(USERS, n_users=3, n_subchannels=6, n_blocks=8, controls=controls, user_weights=[1, 2, 1])
    played = {name: play(env, name, seed=1) for name in ("oracle", "deadline", "max-rate")}
    shares = {name: each["spectral_efficiency"].sum() / each["episode_ceiling"].max() for name, each in played.items()}
    assert max(shares.values()) == shares["oracle"] <= 1 and shares["oracle"] > (0.97 if controls == "all" else 0.85)
    assert not any(each["failed"].any() for each in played.values())


@pytest.mark.parametrize("options", [{"power_limits": "per_node"}, {"energy_budget": True}, {"harvest": "bursts"}])
def test_what_has_no_ceiling_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"mcs cannot be combined with .*{next(iter(options))}"):
        make(**options)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(1, 0), (2,)], "row 2 of mcs"),
        ([(1, 0), (2, 3), (-6.9, 0.15)], "the bits in row 3"),
        (np.array([(1, np.nan)]), "the threshold in row 1"),
        ([(1, "3")], "the threshold in row 1"),
        ([], "from 1 to 256 rows"),
        ("CQI", "no file 'CQI'"),
        (3, "not 3"),
    ],
)
def test_a_bad_table_is_refused_by_its_row(rows, words):
    with pytest.raises(ValueError, match=words):
        make(mcs=rows)


def test_a_table_in_a_file(tmp_path):
    path = tmp_path / "table.csv"
    for text, encoding in (
        ("bits,threshold_db\n0.5,-1.25\n2,10\n", "utf-8-sig"),
        ("# mine\r\nEffizienz;SNR\r\n0,5;-1,25\r\n\r\n2;10\r\n", "utf-16"),
        ("5.0e-01 -1.25e+00\n2.0e+00 1.0e+01\n", "ascii"),
        ("0,1\n0.5,-1.25\n2,10", "ascii"),
    ):
        path.write_bytes(text.encode(encoding))
        assert table_of(path).rows == ((0.5, -1.25), (2, 10))
    for text, words in (
        ("bits,snr\n1,0\n2,x\n", "table.csv: row 3 has 'x'"),
        ("1,0\n2,3,4\n", "row 2 has 3 cell"),
        ("snr_db,bits\n3,1\n", "first column 'snr_db'"),
        ("", "from 1 to 256 rows"),
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match=words):
            table_of(str(path))


def test_score_pays_only_the_schemes_that_arrive():
    channel = draw_channels(5)
    best = solve(channel, 16, mcs="cqi")
    assert np.array_equal(score(channel, best.allocation, 16, mcs="cqi").sum_rate, best.sum_rate)
    halved = dataclasses.replace(best.allocation, source_power=best.allocation.source_power / 2)
    assert score(channel, halved, 16, mcs="cqi").share == 0
    assert 0.4 < score(channel, dataclasses.replace(halved, mcs=None), 16, mcs="cqi").share < 0.9


def test_the_commands_write_the_schemes(tmp_path, capsys):
    data, solution = tmp_path / "data.npz", tmp_path / "solution.json"
    assert main(["dataset", "--output", str(data), "--blocks", "3", "--set", "mcs=cqi"]) == 0
    stored = np.load(data)
    assert np.array_equal(
        stored["mcs_table"][stored["mcs"] - 1, 0].sum(axis=1, where=stored["mcs"] > 0) / 2, stored["sum_rate"]
    )
    np.savez(tmp_path / "channel.npz", first_hop=stored["first_hop"], second_hop=stored["second_hop"])
    assert main(["solve", str(tmp_path / "channel.npz"), "--mcs", "cqi", "--output", str(solution)]) == 0
    assert json.loads(solution.read_text())["mcs"] == stored["mcs"].tolist()
    assert " mcs\n" in capsys.readouterr().out


def test_the_benchmark_shows_failures_and_notices_a_changed_table(tmp_path, no_report):
    path = tmp_path / "table.csv"
    np.savetxt(path, TABLE, delimiter=",")
    rule = from_rule(lambda channel, power: solve(channel, power, mcs=TABLE).allocation)
    options = {
        "episodes": 2,
        "n_blocks": 4,
        "n_subchannels": 4,
        "delay": 1,
        "mcs": str(path),
        "output": tmp_path / "out",
    }
    results = benchmark({"mine": rule}, **options)
    mine = results.scores.query("agent == 'mine'")
    share = results.table.set_index("agent")["failed_share"]["mine"]
    assert 0 < share == pytest.approx(mine["failed"].sum() / mine["sent"].sum()) and "% failed" in str(results)
    np.savetxt(path, TABLE[:2], delimiter=",")
    with pytest.raises(ValueError, match="scenarios"):
        benchmark({"mine": rule}, **options)
