"""Play every row of the table of oracles, and meet every refusal."""

import itertools
import re
import runpy

import numpy as np
import pytest

from relay_env import Channel, ExplicitActions, PairByPair
from relay_env.agents import make_agent
from relay_env.choices import Choice
from relay_env.envs.oracles.table import ORACLES, REFUSALS, why_refused
from relay_env.multiagent import RelayParallelEnv
from relay_env.multiuser import UserChannel
from relay_env.objectives import OBJECTIVES, Objective
from support import IDS, ROOT, USERS, make, play, rayleigh


class Uniform:
    def draw(self, rng, n_blocks, n_relays, n_subchannels, n_users=None):
        if n_users:
            links = (n_relays,), (n_users, n_relays), (n_users,)
            return UserChannel(*(rng.uniform(1, 9, (n_blocks, *each, n_subchannels)) for each in links))
        return Channel(*rng.uniform(1, 9, (2, n_blocks, n_relays, n_subchannels)))


OPTIONS = {
    Choice.ONE_DESTINATION: {},
    Choice.SEVERAL_USERS: {"n_users": 2},
    Choice.DIRECT_LINK: {"n_users": 2, "direct_link": True},
    Choice.FADING: {},
    Choice.TRACE: {"trace": rayleigh(0, 9, 2, 3)},
    Choice.CHANNEL_MODEL: {"channel_model": Uniform()},
    Choice.SHANNON: {},
    Choice.MCS: {"mcs": "cqi"},
    Choice.SHARED_LIMIT: {},
    Choice.NODE_LIMITS: {"power_limits": "per_node"},
    Choice.LIMIT_PER_BLOCK: {},
    Choice.BUDGET: {"energy_budget": True},
    Choice.HARVEST: {"harvest": "bursts"},
    Choice.USER_WEIGHTS: {"n_users": 2, "user_weights": [1, 2]},
    Choice.FULL_BUFFERS: {},
    Choice.TRAFFIC: {"n_users": 2, "traffic": "bernoulli"},
}
FRONT_ENDS = {"PairByPair": PairByPair, "ExplicitActions": ExplicitActions, "one agent for each relay": None}


def options_for(choices):
    options = {}
    for choice in choices:
        name, _, value = choice.partition("=")
        options |= {name: eval(value, {"inf": np.inf})} if value else OPTIONS[choice]
    is_for_users = "n_users" in options
    if is_for_users and "trace" in options:
        options["trace"] = Uniform().draw(np.random.default_rng(0), 9, 2, 3, 2)
    plain = {"traffic": None, "direct_link": False} if is_for_users else {}
    return USERS if is_for_users else IDS[0], {"n_subchannels": 3, "n_blocks": 4, **plain, **options}


def mixes(row):
    """Give every mix of one choice of each part."""
    parts = [
        (Choice.ONE_DESTINATION, Choice.SEVERAL_USERS, Choice.DIRECT_LINK),
        (Choice.FADING, Choice.TRACE, Choice.CHANNEL_MODEL),
        (Choice.SHANNON, Choice.MCS),
        (Choice.SHARED_LIMIT, Choice.NODE_LIMITS),
        (Choice.LIMIT_PER_BLOCK, Choice.BUDGET, Choice.HARVEST),
        (Choice.FULL_BUFFERS, Choice.TRAFFIC),
        *([each for each in row.choices if each.startswith(option)] for option in ("model=", "objective=")),
    ]
    assert set(row.choices) <= set(itertools.chain(*parts))
    return itertools.product(*([each for each in part if each in row.choices] for part in parts))


@pytest.mark.parametrize("row", ORACLES, ids=lambda row: row.oracle.__name__)
def test_in_every_mix_of_a_row_the_oracle_is_just_under_the_ceiling_and_far_above_chance(row):
    shares = {"oracle": [], "random": []}
    for mix in (mix for mix in mixes(row) if not why_refused(mix)):
        env_id, options = options_for(mix)
        env = make(env_id, **options)
        assert env.unwrapped.scenario.oracle is row.oracle
        assert set(mix) <= set(env.unwrapped.scenario.choices)
        for name, found in shares.items():
            infos = play(env, make_agent(name, env), seed=1)
            paid = [info.get("utility", info["spectral_efficiency"]) for info in infos]
            ceilings = [info.get("ceiling", np.inf) for info in infos]
            assert np.less_equal(paid, ceilings).all(), mix
            found.append(sum(paid) / infos[-1].get("episode_ceiling", sum(ceilings)))
    assert 0.9 < min(shares["oracle"]) <= max(shares["oracle"]) <= 1
    assert np.mean(shares["random"]) < 0.8


@pytest.mark.parametrize("refusal", [each for each in REFUSALS if each.those], ids=lambda each: each.reason[:30])
def test_each_refusal_is_met_with_its_reason(refusal):
    for this, that in itertools.product(refusal.these, refusal.those):
        needs = (
            [Choice.BUDGET]
            if "price" in that
            else [Choice.SEVERAL_USERS]
            if any(word in that for word in ("'weights", "scheduler", "fair", "max_min"))
            else [Choice.MCS]
            if "margin" in that
            else []
        )
        env_id, options = options_for([*needs, *(each for each in (this, that) if each not in FRONT_ENDS)])
        with pytest.raises(ValueError, match=f"^{re.escape(this)} cannot be combined with ") as raised:
            if this == "one agent for each relay":
                RelayParallelEnv(env_id, **options)
            FRONT_ENDS.get(this, print)(make(env_id, **options))
        assert needs or f"with {that}: {refusal.reason}." in str(raised.value)


def test_a_part_that_no_row_lists_gets_no_ceiling(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "new", Objective())
    with pytest.raises(ValueError, match=r"No ceiling is proved for this combination: .*objective='new'"):
        make(objective="new")


def test_the_manual_has_the_tables_as_they_now_stand():
    script = runpy.run_path(str(ROOT / "scripts" / "what_combines.py"))
    assert script["tables"]() in script["PAGE"].read_text(encoding="utf-8")
