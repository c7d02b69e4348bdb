import json
import shlex
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from relay_env.agents import load_agent
from support import HARVEST, IDS, make, python, rayleigh

pytest.importorskip("stable_baselines3")

import torch

from relay_env.agents.learned.policies import build_agent
from relay_env.train import resume, train
from relay_env.train.reinforcement.models import build_model, optimisers_of
from relay_env.train.reinforcement.reinforce import ActorReinforce
from relay_env.train.runs.checkpoints import export_state, import_state
from relay_env.train.runs.curve import CurvePoint
from relay_env.train.runs.settings import complete
from relay_env.train.runs.validation import Validation, hold_out

SMALL = {"n_subchannels": 4, "snr_db": 0}


@pytest.fixture(autouse=True)
def few_held_out_blocks(monkeypatch):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 96)


@pytest.mark.parametrize(
    ("settings", "gain"),
    [
        ({"steps": 4000, "practice": 1}, 0.05),
        ({"steps": 8192, "practice": 0, "width": 16}, 0.005),
        ({"steps": 40_000, "policy": "mlp", "width": 32, "ceiling": False}, 0.02),
    ],
)
@pytest.mark.usefixtures("no_plots")
def test_a_short_run_learns(tmp_path, settings, gain):
    train(output=tmp_path, checkpoint_steps=10**6, **SMALL, **settings)
    curve = pd.read_csv(tmp_path / "curve.csv")
    assert curve["optimality"].iloc[-1] > curve["optimality"].iloc[0] + gain


def test_a_run_explains_itself_repeats_and_reloads_in_a_fresh_process(command, tmp_path, no_report):
    flags = ("--env", IDS[2], "--set", "n_subchannels=4", "n_blocks=8", "--vary", "snr_db=-10,0", "--n-envs", 4)
    status, printed = command("train", *flags, "--steps", 400, "--checkpoint-steps", 200)
    folder = tmp_path / "runs" / "run-1"
    record, curve = json.loads((folder / "run.json").read_text()), pd.read_csv(folder / "curve.csv")
    assert status == 0
    assert f"{curve['optimality'].max():.2%} of the ceiling" in printed
    assert (record["format_version"], record["settings"]["seed"]) == (1, 0)
    assert {"torch", "numpy"} <= record["attempts"][0]["versions"].keys()
    assert all(any(folder.glob(pattern)) for pattern in ("tensorboard/events*", "checkpoints/step-*.npz", "curve.png"))
    assert command(*shlex.split(printed.rpartition("To benchmark it: ")[2])[1:], "--episodes", 1)[0] == 0

    assert command(*shlex.split(record["command"])[1:])[0] == 0
    assert pd.read_csv("runs/run-2/curve.csv")["optimality"].tolist() == curve["optimality"].tolist()
    assert "never overwritten" in command("train", "--output", folder)[1]

    script = f"""
import gymnasium
from relay_env.agents import load_agent
env = gymnasium.make("{IDS[2]}", n_subchannels=4)
print(load_agent("runs/run-1", env).predict(env.reset(seed=0)[0])[0].tolist())"""
    env = make(IDS[2], n_subchannels=4)
    assert json.loads(python("-c", script).stdout) == load_agent(folder, env).predict(env.reset(seed=0)[0])[0].tolist()


@pytest.mark.usefixtures("no_plots")
def test_a_killed_run_resumes_on_fresh_channels(tmp_path):
    flags = "--set n_subchannels=2 --steps 4000 --checkpoint-steps 1000 --practice 1 --output"
    process = subprocess.Popen([sys.executable, "-m", "relay_env", "train", *flags.split(), tmp_path])
    while process.poll() is None and len(list(tmp_path.glob("checkpoints/step-*"))) < 2:
        time.sleep(0.02)
    process.kill()
    process.wait()
    before = pd.read_csv(tmp_path / "curve.csv")
    resume(tmp_path)
    first, second = json.loads((tmp_path / "run.json").read_text())["attempts"]
    after = pd.read_csv(tmp_path / "curve.csv")
    assert 0 < second["first_step"] < 4000 == after["step"].iloc[-1]
    assert first["channel_seed"] != second["channel_seed"]
    assert after["spectral_efficiency"][: len(before)].tolist() == before["spectral_efficiency"].tolist()
    resume(tmp_path)
    assert pd.read_csv(tmp_path / "curve.csv").equals(after)
    resume(tmp_path, steps=4064)
    assert pd.read_csv(tmp_path / "curve.csv")["step"].iloc[-1] == 4064


@pytest.mark.parametrize(
    ("algorithm", "policy", "controls"),
    [
        ("ppo", "mlp", "all"),
        ("ppo", "mlp", "relay"),
        ("ppo", "symmetric", "all"),
        ("sac", "mlp", "power"),
        ("sac", "symmetric", "all"),
    ],
)
def test_stored_arrays_act_and_go_on_learning_as_the_model_does(algorithm, policy, controls):
    options = {**SMALL, "controls": controls, "ceiling": False}
    settings = complete(IDS[0], options, algorithm=algorithm, policy=policy, n_envs=256, width=8, depth=2, seed=0)
    model, other = (build_model(settings, options, seed, lambda: 1.0) for seed in (1, 2))
    model.learn(1500)
    observations, scenario = model.env.reset(), make(**options).unwrapped.scenario
    agent = build_agent(scenario, *settings.recipe.export(model, settings, scenario))
    np.testing.assert_allclose(
        agent.predict(observations)[0], model.predict(observations, deterministic=True)[0], atol=1e-5
    )
    import_state(other.policy, optimisers_of(other), state := export_state(model.policy, optimisers_of(model)))
    assert any("exp_avg" in key for key in state)
    np.testing.assert_equal(export_state(other.policy, optimisers_of(other)), state)
    assert model.gamma == 0


def test_validation_is_held_out(tmp_path):
    trace = rayleigh(0, 50, 2, 4)
    training, held = (options["trace"].first_hop for options in hold_out(IDS[0], {"trace": trace}))
    np.testing.assert_array_equal(np.concatenate((training, held)), trace.first_hop)
    references = Validation(make(IDS[2], **{**SMALL, "n_blocks": 20, "snr_db": -10}).unwrapped.scenario).references()
    assert 0.7 < references.agents["oam"] / references.ceiling < 0.97
    train(output=tmp_path, trace=trace, steps=64, practice=1, checkpoint_steps=64)
    with pytest.raises(ValueError, match="pass trace= again"):
        resume(tmp_path)
    assert resume(tmp_path, trace=trace) == tmp_path


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set controls=relay --algorithm sac", "discrete"),
        ("--set controls=power --policy symmetric", "policy 'mlp'"),
        ("--policy mlp --practice 0.5", "symmetric"),
        ("--vary history=1,2", "cannot vary"),
        ("--set snr=0", "Did you mean 'snr_db'"),
        ("--set snr_db=0,10", "--vary snr_db=0,10"),
        ("--steps 0", "steps"),
        ("--resume nowhere", "no run.json"),
        ("--resume nowhere --seed 5", "Drop every other flag"),
    ],
)
def test_bad_settings_are_named_and_leave_nothing(command, tmp_path, flags, cause):
    status, printed = command("train", *flags.split())
    assert status == 2
    assert cause in printed
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("no_plots")
def test_an_extended_run_stays_with_ppo_and_records_commands_that_repeat_it(command, tmp_path, monkeypatch):
    assert command("train", "--set", "n_subchannels=2", "--steps", "2e2", "--practice", 0.5, "--width", 4)[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr("relay_env.train.reinforcement.reinforce.AntitheticReinforce.step", pytest.fail)
        assert command("train", "--resume", "runs/run-1", "--steps", "3e3")[0] == 0
    lines = json.loads((tmp_path / "runs/run-1/run.json").read_text())["command"].split(" && ")
    assert [command(*shlex.split(line)[1:])[0] for line in lines] == [0, 0]
    first, again = (pd.read_csv(f"runs/{name}/curve.csv").drop(columns="seconds") for name in ("run-1", "repeated"))
    assert first["step"].iloc[-1] >= 3000
    pd.testing.assert_frame_equal(first, again)


@pytest.mark.parametrize("format_version", [1, 2])
@pytest.mark.usefixtures("no_plots")
def test_a_users_policy_knows_the_scenarios_that_it_was_trained_on(tmp_path, format_version):
    train(output=tmp_path, steps=64, practice=1, width=4, n_subchannels=4, vary={"snr_db": [-5, 5], "delay": [0, 2]})
    description = json.loads((tmp_path / "policy.json").read_text())
    if format_version == 1:
        del description["trained_on"]
    (tmp_path / "policy.json").write_text(json.dumps(description | {"format_version": format_version}))
    load_agent(tmp_path, make(n_subchannels=4, snr_db=0, delay=1, n_blocks=7, reward="regret"))
    with pytest.warns(UserWarning, match=r"n_subchannels=4 \(here 8\), snr_db=-5 to 5 \(here 10\)\."):
        load_agent(tmp_path, make(n_subchannels=8))


def test_practice_asks_for_the_fused_optimiser_only_where_a_cpu_has_it(monkeypatch):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.3.1"))
    settings = complete(IDS[0], SMALL, algorithm="ppo", depth=1, seed=0)
    actor = build_model(settings, SMALL, 0, lambda: 1.0).policy.actor
    assert not ActorReinforce(actor, settings, SMALL, 0).descend.optimiser.defaults["fused"]


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("", "antithetic REINFORCE for 128 steps"),
        ("--algorithm ppo", "antithetic REINFORCE for 96 steps, then PPO for 32 steps"),
        ("--algorithm sac", "SAC for 128 steps"),
    ],
)
@pytest.mark.usefixtures("no_plots")
def test_an_algorithm_that_is_named_gets_steps_and_the_summary_says_how_many(command, flags, method):
    small = "--set n_subchannels=2 --steps 128 --checkpoint-steps 128 --width 4 --n-envs 2"
    assert f"Trained by {method}.\n" in command("train", *small.split(), *flags.split())[1]


@pytest.mark.parametrize(
    ("flags", "played", "method"),
    [
        ("--policy mlp --steps 1000", 1024, "PPO for 1,024 steps"),
        ("--policy mlp --steps 8500 --width 4", 8704, "PPO for 8,704 steps"),
        ("--policy mlp --steps 50", 50, "PPO for 50 steps"),
        ("--algorithm ppo --steps 200", 224, "antithetic REINFORCE for 160 steps, then PPO for 64 steps"),
        ("--policy imitation --steps 50", 50, "fitting to labels for 50 steps"),
        (f"--env {IDS[2]} --policy imitation --steps 20", 24, "imitating the teacher `paced` for 24 steps"),
        (
            f"--env {IDS[4]} --policy symmetric --steps 32",
            32,
            "for 32 steps, in which the spending imitates the teacher `paced`",
        ),
    ],
)
@pytest.mark.usefixtures("no_plots")
def test_a_run_says_what_it_played_and_learned_from(command, tmp_path, flags, played, method):
    small = ("--set", "n_subchannels=4", "n_blocks=8", "--checkpoint-steps", 10**6)
    status, printed = command("train", *flags.split(), *small, "--output", "run")
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert status == 0
    assert record["steps_played"] == pd.read_csv("run/curve.csv")["step"].iloc[-1] == played
    assert record["method"].endswith(method)
    assert f"Trained by {record['method']}." in printed


@pytest.mark.parametrize("later", [-1, 0, 1])
@pytest.mark.usefixtures("no_plots")
def test_a_run_that_beats_no_untrained_network_says_so_wherever_it_is_shown(command, monkeypatch, no_report, later):
    scores = iter([0.5, 0.5 + 0.1 * later])
    monkeypatch.setattr(
        "relay_env.train.runs.loop.measure", lambda step, seconds, *_: CurvePoint(step, seconds, next(scores))
    )
    _, printed = command("train", "--steps", 32, "--checkpoint-steps", 32, "--output", "run")
    assert ("Nothing was learned" in printed) == ("best policy" not in printed) == (later < 1)
    _, printed = command("benchmark", "--agents", "run", "--episodes", 1, "--set", "n_blocks=1")
    assert ("nothing was learned" in printed) == (later < 1)


def test_a_curve_that_cannot_be_written_does_not_end_the_run(tmp_path, caplog):
    train(output=tmp_path, steps=32, **SMALL)
    (tmp_path / "curve.csv").unlink()
    (tmp_path / "curve.csv").mkdir()
    resume(tmp_path, steps=64)
    assert (tmp_path / "checkpoints" / "step-64.npz").is_file()
    assert "curve.csv is not up to date" in caplog.text


def test_the_legend_lies_outside_the_curve(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda figure, path, **_: figures.append(figure) or path.touch()
    )
    train(output=tmp_path, steps=64, practice=0.5, checkpoint_steps=64, **SMALL)
    (axes,) = figures[-1].axes
    (legend,) = figures[-1].legends
    assert legend.get_window_extent().x0 > 0 and not legend.get_window_extent().overlaps(axes.get_tightbbox())


@pytest.mark.usefixtures("no_plots")
def test_a_resumed_sac_run_refills_its_buffer_before_it_learns(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr("stable_baselines3.SAC.train", lambda model, **_: sizes.append(model.replay_buffer.size() * 64))
    train(output=tmp_path, algorithm="sac", policy="mlp", steps=1088, checkpoint_steps=10**6, **SMALL)
    resume(tmp_path, steps=2176)
    assert sizes == [1024, 1088] * 2


@pytest.mark.parametrize("seeds", [None, 1])
def test_a_run_on_a_relative_path_resumes_from_another_folder(seeds, tmp_path, monkeypatch, no_plots):
    for name, level in (("project", 1), ("elsewhere", 2)):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        np.savetxt("sun.txt", level + np.sin(np.arange(30.0)))
        if name == "project":
            options = {"harvest": "sun.txt", "n_blocks": 3, "n_subchannels": 2, "n_relays": 1, "controls": "price"}
            folder = train(HARVEST, output=tmp_path / "run", steps=8, checkpoint_steps=8, seeds=seeds, **options)
    resume(folder, steps=16)
    record = json.loads(next(folder.rglob("run.json")).read_text())
    assert (record["steps_played"], record["settings"]["options"]["harvest"]) == (16, "sun.txt")
