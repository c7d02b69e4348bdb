"""Tensors of any type, and torch's global settings, as a user's program has them."""

import numpy as np
import pytest

from relay_env import draw_channels, solve
from relay_env.agents import from_rule, load_agent
from relay_env.evaluations import benchmark, score
from support import DATA, HARVEST, IDS, make, short_harvest, untrained

PPO = pytest.importorskip("stable_baselines3").PPO

import torch  # noqa: E402

from relay_env.train import make_sb3_env, train  # noqa: E402


@short_harvest
@untrained
@pytest.mark.usefixtures("no_plots")
def test_torchs_default_type_changes_no_score(tmp_path, monkeypatch):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    PPO("MlpPolicy", make(), device="cpu").save(tmp_path / "model.zip")

    def scores(name):
        run = train(output=tmp_path / name, steps=64, checkpoint_steps=64)
        short = {"episodes": 1, "n_blocks": 3, "jobs": 1}
        found = [benchmark({"run": run, "zip": tmp_path / "model.zip"}, **short), benchmark("learned", IDS, **short)]
        found.append(benchmark("hybrid", [IDS[1], IDS[2], HARVEST], **short))
        assert not any(each.errors for each in found)
        return np.concatenate([each.scores["spectral_efficiency"] for each in found])

    single = scores("single")
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_allclose(scores("double"), single, rtol=1e-4)
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_powers_are_scored_within_their_limit(dtype):
    def rounded(channel, power):
        best = solve(channel, power).allocation
        return (
            best.pairing,
            best.relay,
            *(torch.tensor(each).to(dtype) for each in (best.source_power, best.relay_power)),
        )

    channel = draw_channels(20)
    assert 0.999 < score(channel, rounded(channel, 160), 160).share <= 1
    assert 0.999 < benchmark(from_rule(rounded), episodes=1, n_blocks=20).table["optimality"].min() <= 1
    with pytest.raises(ValueError, match="spends a power"):
        score(channel, rounded(channel, 170), 160)


def test_a_tensor_indexes_blocks_as_an_array_does():
    channel = draw_channels(5)
    for blocks in (channel, solve(channel, 1).allocation):
        assert [blocks[torch.tensor(index)].batch_shape for index in (3, [3], [3, 1])] == [(), (1,), (2,)]


def test_a_loaded_zip_can_be_called_as_the_torch_policy(tmp_path):
    model = PPO("MlpPolicy", make(), device="cpu")
    model.save(tmp_path / "model.zip")
    agent, observations = load_agent(tmp_path / "model.zip", make()), torch.rand(3, 64)
    for ours, theirs in zip(agent(observations, deterministic=True), model.policy(observations, True), strict=True):
        assert torch.equal(ours, theirs)
    assert torch.equal(agent._predict(observations, True), model.policy._predict(observations, True))


class WithoutSchedule(torch.nn.Linear):
    """Has the constructor of sb3-contrib's ARSPolicy, whose third argument is no schedule."""

    def __init__(self, observation_space, action_space, with_bias=False):
        super().__init__(*observation_space.shape, *action_space.shape, bias=with_bias)
        self.observation_space, self.action_space = observation_space, action_space


def test_a_policy_that_takes_no_schedule_loads(tmp_path):
    from stable_baselines3.common.save_util import save_to_zip_file

    env = make()
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    policy = WithoutSchedule(**spaces)
    data = {"policy_class": WithoutSchedule, "policy_kwargs": {}, **spaces}
    save_to_zip_file(tmp_path / "model.zip", data, {"policy": policy.state_dict()})
    assert torch.equal(load_agent(tmp_path / "model.zip", env).weight, policy.weight)


@pytest.mark.parametrize("policy", ["MlpPolicy", "LinearPolicy"])
def test_a_zip_of_ars_plays(tmp_path, policy):
    model = pytest.importorskip("sb3_contrib").ARS(policy, make(), zero_policy=False, device="cpu")
    model.save(tmp_path / "ars.zip")
    observation, _ = make().reset(seed=0)
    expected, _ = model.predict(observation, deterministic=True)
    np.testing.assert_array_equal(load_agent(tmp_path / "ars.zip", make()).predict(observation)[0], expected)


def test_the_advice_in_errors_works(tmp_path):
    from stable_baselines3.common.env_util import make_vec_env

    with pytest.raises(ValueError, match=r"make_vec_env\('relay_env:RelayOFDM-v0', n_envs\)"):
        make_sb3_env(render_mode="rgb_array")
    assert make_vec_env("relay_env:RelayOFDM-v0", 1).render_mode == "rgb_array"
    PPO("MlpPolicy", make(HARVEST, controls="price"), device="cpu").save(tmp_path / "priced.zip")
    with pytest.raises(ValueError, match="controls='price'"):
        load_agent(tmp_path / "priced.zip", make(HARVEST))
    with pytest.raises(ValueError, match="harvest=None, and this scenario has a harvest, such as harvest='bursts'"):
        load_agent(DATA / "stored" / "run-v1", make(n_subchannels=4, harvest="bursts"))
