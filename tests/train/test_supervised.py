"""The policies that are fitted to labels: each learns, is stored, resumes and is benchmarked like any run."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from relay_env.agents import load_agent
from relay_env.agents.catalogue import CATALOGUE
from support import HARVEST, IDS, make, rayleigh

pytest.importorskip("stable_baselines3")

from relay_env.agents.classical.wiener import DEPTH, GainTracker
from relay_env.envs.spaces.observations import read_observations
from relay_env.train import resume, train
from relay_env.train.supervised.forecasting import _record_at

SMALL = {"n_relays": 2, "n_subchannels": 4, "n_blocks": 12}
RUNS = {
    "allocator": (IDS[0], "imitation", 1500, {"vary": {"model": ["af", "df"], "power_limits": ["shared", "per_node"]}}),
    "forecaster": (IDS[1], "hybrid", 4000, {"width": 16}),
    "pricer": (HARVEST, "hybrid", 4000, {"vary": {"power_limits": ["shared", "per_node"]}}),
    "spender": (IDS[2], "imitation", 4000, {}),
}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 240)
    quick_oam = dataclasses.replace(CATALOGUE["oam"], make=CATALOGUE["eos"].make)  # It is only a reference line.
    monkeypatch.setitem(CATALOGUE, "oam", quick_oam)


@pytest.mark.parametrize("part", RUNS)
@pytest.mark.usefixtures("no_plots")
def test_each_part_learns_resumes_and_plays(part, tmp_path):
    env_id, policy, steps, settings = RUNS[part]
    # The forecaster starts as `wiener`. With one-bit reports it can pass that within seconds.
    options = SMALL | ({"report_bits": 1, "delay": 0} if part == "forecaster" else {})
    folder = train(env_id, output=tmp_path, policy=policy, steps=steps, checkpoint_steps=10**6, **settings, **options)
    before = pd.read_csv(folder / "curve.csv")["spectral_efficiency"]
    assert before.iloc[-1] > 1.002 * before.iloc[0]
    assert len(pd.read_csv(resume(folder, steps=steps + 400) / "curve.csv")) == len(before) + 1
    description = json.loads((folder / "policy.json").read_text())
    assert set(description["network"]["parts"]) == {part, *["allocator"] * (policy == "imitation")}
    assert "--algorithm" not in description["command"]
    env = make(env_id, **options)
    assert load_agent(folder, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.warns(UserWarning, match="outside its training"):
        load_agent(folder, make(env_id, **options, snr_db=17))


@pytest.mark.usefixtures("no_plots")
def test_the_recorded_command_trains_the_same_weights(command, tmp_path):
    trace = tmp_path / "trace.npz"
    np.savez(trace, **{hop: getattr(rayleigh(0, 60, 2, 4), hop) for hop in ("first_hop", "second_hop")})
    flags = (
        f"--env {IDS[1]} --set trace={trace} n_blocks=5 --policy hybrid --steps 200 --width 4 --checkpoint-steps 200"
    )
    assert command("train", *flags.split(), "--output", "first")[0] == 0
    _, *words = json.loads((tmp_path / "first" / "run.json").read_text())["command"].split()
    assert command(*words, "--output", "second")[0] == 0
    first, second = (dict(np.load(next(tmp_path.glob(f"{name}/checkpoints/step-2*")))) for name in ("first", "second"))
    np.testing.assert_array_equal(*(each["policy/correction.weight"] for each in (first, second)))
    assert first["policy/correction.weight"].any()


def test_training_sees_what_an_agent_would_remember():
    core = make(IDS[1], ceiling=False).unwrapped
    track, (observation, _) = GainTracker(core.scenario), core.reset(seed=0)
    for block in range(40):
        track(read_observations(core.scenario.layout, observation[None]))
        offline = _record_at(core._simulation.episode_csi(), np.array([0]), np.array([block + 3]), DEPTH)
        for ours, theirs in zip(offline, track._memory._record, strict=True):
            np.testing.assert_allclose(ours, theirs)
        observation, *_ = core.step(core.action_space.sample())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"policy": "hybrid"}, "has neither"),
        ({"policy": "imitation", "algorithm": "sac"}, "uses no algorithm"),
        ({"policy": "imitation", "practice": 0.5}, "practice is for the symmetric"),
        ({"policy": "imitation", "vary": {"energy_budget": [True]}}, "cannot vary"),
    ],
)
def test_settings_that_do_not_fit_are_named(settings, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        train(output=tmp_path, **settings)
