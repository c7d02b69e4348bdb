"""Whole episodes with several users and the schedulers' returns, as version 1.2.0 played them."""

import json

import numpy as np
import pytest

from relay_env.agents import make_agent
from support import DATA, USERS, Given, make, play

SMALL = {"n_users": 3, "n_subchannels": 4, "n_blocks": 10}
IMPERFECT = {"delay": 2, "history": 3, "estimation_error_db": -12}
RECORD = np.abs(np.sin(np.arange(90.0) ** 2)).reshape(30, 3)
SCENARIOS = {
    "the preset": {"n_blocks": 20},
    "late CSI with a history": {**SMALL, "delay": 2, "history": 3},
    "estimation error": {**SMALL, "estimation_error_db": -12},
    "quantised CSI": {**SMALL, "report_bits": 3, "report_range_db": (-5, 15)},
    "shadowing": {**SMALL, "shadowing_db": 6, "path_loss_exponent": 3.5, "user_radius": 0.5},
    "placed relays": {**SMALL, "relay_positions": [(0.3, 0.1), (0.6, -0.2), (0.5, 0)], "n_users": 2},
    "a line of sight": {**SMALL, "profile": "TDL-D", "doppler": 0.2, "model": "af_approx"},
    "independent blocks": {**SMALL, "doppler": None, "traffic": "bernoulli", "traffic_duty": 0.5, "deadline": 2},
    "no direct link": {**SMALL, **IMPERFECT, "direct_link": False, "report_bits": 5},
    "weights": {**SMALL, **IMPERFECT, "controls": "weights", "shadowing_db": 4, "traffic_dwell": 2},
    "full buffers": {**SMALL, **IMPERFECT, "traffic": None, "user_weights": [1, 2, 0.5], "reward": "regret"},
    "full buffers under af": {**SMALL, "traffic": None, "direct_link": False, "model": "af", "reward": "optimality"},
    "a record": {**SMALL, "traffic": RECORD, "traffic_options": {"split": "train"}, "load": 3},
    "one recorded column": {**SMALL, "traffic": RECORD[:, 0], "snr_db": 10},
    "a model of traffic": {**SMALL, "traffic": Given(RECORD[:10]), "deadline": 1},
}
SCHEDULED = ("the preset", "weights", "a record", "full buffers")
SOLVER_TOLERANCE = 1e-4  # Another processor's rounding may end a search one step sooner.
HINDSIGHT_TOLERANCE = 2e-3  # The search for the hindsight bound amplifies such differences.


def checksum(values):
    """Give a weighted sum, which changes with the order of the values."""
    return float(np.ravel(values) @ np.linspace(1, 2, np.size(values)))


def scripted_episodes(options):
    """Play fixed actions for two episodes, of which the second has no seed of its own."""
    env = make(USERS, **options)
    columns = {}
    for seed in (7, None):
        columns.setdefault("observation", []).append(checksum(env.reset(seed=seed)[0]))
        for block in range(options["n_blocks"]):
            action = 0.8 * np.sin(1.7 * np.arange(env.action_space.shape[0]) + block)
            observation, reward, terminated, truncated, info = env.step(action)
            row = {"observation": observation, "reward": reward, "terminated": terminated, "truncated": truncated}
            for key, value in (row | info).items():
                columns.setdefault(key, []).append(checksum(value))
    return columns


def schedulers_returns(options):
    env = make(USERS, **options | {"ceiling": False, "reward": "spectral_efficiency"})
    names = ["max-rate", "proportional-fair", "random"]
    if options.get("traffic", "bursts") is not None:
        names += ["max-weight", "m-lwdf", "deadline"]
    episodes = {name: play(env, make_agent(name, env), seed=7) for name in names}
    return {name: sum(checksum(info["delivered"]) for info in infos) for name, infos in episodes.items()}


def pinned(part):
    return json.loads((DATA / "pinned" / "users.json").read_text())[part]


@pytest.mark.parametrize("case", SCENARIOS)
def test_whole_episodes_keep_their_observations_rewards_and_infos(case):
    found = scripted_episodes(SCENARIOS[case])
    for key, expected in pinned("episodes")[case].items():
        tolerance = HINDSIGHT_TOLERANCE if key == "episode_ceiling" else SOLVER_TOLERANCE
        tolerance = 1e-6 if key in ("observation", "arrived") and case != "weights" else tolerance
        np.testing.assert_allclose(found[key], expected, rtol=tolerance, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("case", SCHEDULED)
def test_each_scheduler_keeps_what_it_delivers_to_each_user(case):
    assert schedulers_returns(SCENARIOS[case]) == pytest.approx(pinned("returns")[case], rel=HINDSIGHT_TOLERANCE)
