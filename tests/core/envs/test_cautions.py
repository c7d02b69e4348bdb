"""Input that is accepted, and probably does not do what was meant."""

import gymnasium
import numpy as np
import pytest

from relay_env import Allocation, NodePower, solve
from relay_env.agents import make_agent
from support import IDS, make


def test_options_given_to_reset_are_not_ignored_in_silence():
    for env in (make(), gymnasium.make_vec(IDS[0], 2)):
        env.reset(options={})
        with pytest.warns(UserWarning, match=r"reset ignores its options \(snr_db\)") as given:
            env.reset(options={"snr_db": 0})
        assert given[0].filename == __file__
    env.reset(options={"reset_mask": np.ones(2, bool)})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"relay_centre": 50}, "relay_centre.*not in metres"),
        ({"relay_centre": (50, 0), "relay_radius": 10}, "not in metres"),
        ({"relay_positions": [0.5, 70]}, "relay_positions.*not in metres"),
        ({"doppler": 70}, "not in hertz"),
        ({"profile": "TDL-A", "delay_spread_ns": 3e-7}, "not in seconds"),
        ({"tap_spacing_ns": 8e-7}, "not in seconds"),
        ({"subchannel_spacing_hz": 15}, "not in kilohertz"),
    ],
)
def test_a_value_in_the_wrong_unit_is_named(options, cause):
    with pytest.warns(UserWarning, match=cause):
        make(**options)


def test_unusual_values_in_the_right_unit_pass():
    assert make(relay_centre=(1.5, 1), doppler=1, tap_spacing_ns=0, subchannel_spacing_hz=15e3).reset()[0].any()


def scaled(allocation, factor):
    return Allocation(
        allocation.pairing, allocation.relay, factor * allocation.source_power, factor * allocation.relay_power
    )


@pytest.mark.parametrize(
    ("options", "factor", "played_as_given"),
    [
        ({}, 1, True),
        ({}, 0.1, False),
        ({}, 10, False),
        ({}, 0, False),
        ({"power_limits": "per_node"}, 1, False),
        ({"energy_budget": True}, 0.1, True),
        ({"energy_budget": True}, 10, True),
        ({"energy_budget": True}, 101, False),
        *(({"controls": controls}, 1, True) for controls in ("pairing_relay", "relay", "power")),
        *(({"controls": controls}, 0.1, False) for controls in ("pairing_relay", "relay", "power")),
    ],
)
def test_encode_warns_when_another_allocation_will_be_played(options, factor, played_as_given):
    core = make(**options).unwrapped
    core.reset(seed=0)
    allocation = scaled(solve(core.channel, core.power).allocation, factor)
    if played_as_given:
        np.testing.assert_allclose(core.decode(core.encode(allocation)).relay_power, allocation.relay_power, rtol=1e-2)
    else:
        with pytest.warns(UserWarning, match="encode"):
            core.encode(allocation)


def test_the_per_node_optimum_is_encoded_without_a_warning():
    core = make(IDS[3]).unwrapped
    core.reset(seed=0)
    best = solve(core.channel, NodePower(core.limits[0], core.limits[1:]))
    assert core.step(core.encode(best.allocation))[1] == pytest.approx(best.sum_rate / 16)


def test_an_agent_says_when_its_environment_is_not_what_it_assumes():
    with pytest.warns(UserWarning, match="rescales the actions"):
        make_agent("oam", gymnasium.wrappers.RescaleAction(make(), np.float32(0), np.float32(1)))
    with pytest.warns(UserWarning, match=r"batch differ.*model=af \(here df\)"):
        make_agent("oam", gymnasium.vector.SyncVectorEnv([make, lambda: make(model="df")]))
    own, other = make(), make()
    own.reset(seed=0)
    with pytest.warns(UserWarning, match="not its own environment's"):
        make_agent("oracle", own).predict(other.reset(seed=1)[0])
