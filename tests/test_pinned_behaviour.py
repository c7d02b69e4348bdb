"""Whole episodes and the classical agents' returns, as they were first released. Only a loose ceiling may change."""

import json

import numpy as np
import pytest

from relay_env.agents import make_agent
from support import DATA, IDS, make, play

# The solvers stop within 1e-6 of the optimum, and another processor's rounding may stop them a step apart.
SOLVER_TOLERANCE = 2e-6
SEARCH_TOLERANCE = 1e-4  # Of the hindsight bound and its plan, and of what completes a partial action.
FIRST_SEEDS = (1_000_000, 1_000_001)
EVERYTHING = {"n_blocks": 12, "n_relays": 3, "energy_budget": True, "power_limits": "per_node", "report_bits": 5}
# Where the environment pairs subchannels, quantised CSI would leave ties for the processor's rounding to break.
WITHOUT_TIES = {**EVERYTHING, "report_bits": None, "estimation_error_db": -15}
# A per-node ceiling is held against the rate of the best allocation known, which was checked to be feasible and scored
# by the naive formulas. It never lies below that, and on average at most this share above it.
MEAN_GAP = 2e-4
SETTLED_GAP = 1e-4  # A hard block's search may stop this far above the ceiling that was first released.
EPISODES = {
    **{env_id: (env_id, {}) for env_id in IDS},
    **{f"model={model}": (IDS[3], {"n_blocks": 12, "model": model}) for model in ("af_approx", "df")},
    **{f"controls={controls}": (IDS[1], {**EVERYTHING, "controls": controls}) for controls in ("all", "pairing_relay")},
    **{f"controls={controls}": (IDS[1], {**WITHOUT_TIES, "controls": controls}) for controls in ("relay", "power")},
    "controls=price": (IDS[2], {"n_blocks": 12, "controls": "price"}),
}
CORE_V1 = {
    "10 dB": (IDS[0], {}),
    "0 dB": (IDS[0], {"snr_db": 0}),
    "large": (IDS[0], {"snr_db": 0, "n_relays": 4, "n_subchannels": 64, "n_blocks": 10}),
    "delayed": (IDS[1], {}),
    "budget": (IDS[2], {}),
    "per node": (IDS[3], {}),
}


def pinned(name):
    return json.loads((DATA / "pinned" / f"{name}.json").read_text())


def scripted_episode(env_id, options):
    """Play fixed actions, and give each block's numbers. The weighted sum of an observation changes with its order."""
    env = make(env_id, **options)
    env.reset(seed=7)
    columns = {}
    for block in range(env.unwrapped.scenario.n_blocks):
        wave = np.sin(1.7 * np.arange(env.action_space.shape[0]) + block)
        action = (wave > 0).astype(int) if options.get("controls") == "relay" else 0.8 * wave
        observation, reward, terminated, truncated, info = env.step(action)
        checksum = float(observation @ np.linspace(1, 2, observation.size))
        row = {"observation": checksum, "reward": reward, "terminated": terminated, "truncated": truncated, **info}
        for key, value in row.items():
            columns.setdefault(key, []).append(float(np.dot(np.ravel(value), 1 + np.arange(np.size(value)))))
    return columns


def returns(name, env_id, options, seeds):
    env = make(env_id, ceiling=False, **options)
    agent = make_agent(name, env, seed=FIRST_SEEDS[0])
    return [sum(info["spectral_efficiency"] for info in play(env, agent, seed)) for seed in seeds]


@pytest.mark.parametrize("case", EPISODES)
def test_a_whole_episode_keeps_its_observations_rewards_and_ceilings(case):
    found = scripted_episode(*EPISODES[case])
    released = pinned("episodes")[case]
    if "ceiling" in released and make(EPISODES[case][0], **EPISODES[case][1]).unwrapped.scenario.supply.per_node:
        ceiling = np.array(found["ceiling"])
        assert (ceiling >= pinned("per_node_optima")[case]).all()
        assert (ceiling <= (1 + SETTLED_GAP) * np.array(released["ceiling"])).all()
        assert ceiling.sum() < min(sum(released["ceiling"]), (1 + MEAN_GAP) * sum(pinned("per_node_optima")[case]))
        np.testing.assert_allclose(found["optimality"], found["spectral_efficiency"] / ceiling)
        del released["ceiling"], released["optimality"]
    for key, expected in released.items():
        is_exact = key != "episode_ceiling" and EPISODES[case][1].get("controls", "all") == "all"
        tolerance = SOLVER_TOLERANCE if is_exact else SEARCH_TOLERANCE
        np.testing.assert_allclose(found[key], expected, rtol=tolerance, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("scenario", CORE_V1)
def test_each_classical_agent_keeps_its_return_on_the_first_seeds_of_core_v1(scenario):
    for name, expected in pinned("returns")[scenario].items():
        found = returns(name, *CORE_V1[scenario], FIRST_SEEDS[: len(expected)])
        tolerance = SEARCH_TOLERANCE if (scenario, name) == ("budget", "oracle") else SOLVER_TOLERANCE
        np.testing.assert_allclose(found, expected, rtol=tolerance, err_msg=name)
