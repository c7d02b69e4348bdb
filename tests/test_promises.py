"""What users rely on: the public surface, each ID's dynamics, and the files that they have stored."""

import dataclasses
import importlib
import inspect
import json
import pickle
import shutil

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec

import relay_env
from relay_env import multiuser
from relay_env.agents import AGENTS, load_agent, make_agent
from relay_env.channels.files.load import FileOptions
from relay_env.cli import make_parser
from relay_env.envs.controls.choices import CONTROLS
from relay_env.envs.scenario.definition import DEFAULTS, REWARDS, USER_DEFAULTS
from relay_env.envs.scenario.presets import PRESETS
from relay_env.evaluations import Results, load_results, score
from relay_env.evaluations.benchmark.suites import SUITES
from relay_env.evaluations.reports.plots import draw_all
from relay_env.evaluations.scoring import Score
from relay_env.solvers.dispatch import METHODS
from relay_env.solvers.paper.doam.settings import DoamSettings
from support import ADAPTIVE, DATA, HARVEST, IDS, USERS, make, needs_train, play, untrained

STORED = DATA / "stored"
PINNED = json.loads((DATA / "surface.json").read_text())
SAMPLES = json.loads((DATA / "pinned" / "samples.json").read_text())


def arguments(function):
    parameters = enumerate(inspect.signature(function).parameters.values())
    return [f"{'*' if p.kind >= p.KEYWORD_ONLY else place} {p.replace(annotation=p.empty)}" for place, p in parameters]


def members(kind):
    shared = [
        name
        for base in kind.__bases__
        if base.__name__ in ("SingleEnv", "LockstepEnv", "ChannelSizes")
        for name in vars(base)
    ]
    own = [*vars(kind), *shared, *getattr(kind, "__dataclass_fields__", ())]
    return sorted({name for name in own if not name.startswith("_")})


def surface():
    found = {"agents": AGENTS, "methods": METHODS, "controls": CONTROLS, "rewards": REWARDS}
    for module in map(
        importlib.import_module,
        (
            "relay_env" + part
            for part in ("", ".agents", ".train", ".evaluations", ".multiagent", ".multiuser", ".differentiable")
        ),
    ):
        found[module.__name__] = module.__all__
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                found[f"{name} members"] = members(value)
            if callable(value) and name not in ("Agent", "ChannelModel"):
                part = module.__name__.rpartition(".")[2]
                prefix = f"{part}." * (part in ("differentiable", "multiuser"))
                found[f"{prefix}{name} arguments"] = arguments(value)
    found["Scenario"] = sorted(f"{name}={default!r}" for name, default in DEFAULTS.items())
    found["UserScenario"] = sorted(f"{name}={default!r}" for name, default in USER_DEFAULTS.items())
    for options in (FileOptions, DoamSettings):
        found[options.__name__] = [f"{field.name}={field.default!r}" for field in dataclasses.fields(options)]
    for name, parser in make_parser()._subparsers._group_actions[0].choices.items():
        found[f"relay-env {name}"] = [(action.option_strings or [action.dest])[-1] for action in parser._actions]
    env = make(IDS[2], n_blocks=1)
    found["env.unwrapped"], found["info"] = members(type(env.unwrapped)), play(env, make_agent("eos", env))[0]
    found["presets"], found["suites"] = (
        [f"{name}: {value}" for name, value in each.items()] for each in (PRESETS, SUITES)
    )
    env = make(HARVEST, n_blocks=1, n_subchannels=2)
    found["harvest info"], found["Score"] = play(env, make_agent("eos", env))[0], members(Score)
    env = make(USERS, n_blocks=1, n_subchannels=2)
    found["users' env.unwrapped"] = members(type(env.unwrapped))
    found["users' info"] = play(env, make_agent("max-rate", env))[0]
    results = load_results(STORED / "results-v1")
    found |= {"table": results.table, "scores": results.scores}
    found |= {"differences": results.differences, "outage": results.outage(1.0)}
    return {key: list(values) for key, values in found.items()}


@needs_train
def test_the_public_surface_is_the_pinned_one():
    """An addition is made on purpose, by adding it to surface.json. Nothing may be taken from that file."""
    assert surface() == PINNED["surface"]


def fingerprint(env_id):
    env = make(env_id, n_blocks=3)
    env.reset(seed=1)
    steps = [env.step(np.sin(np.arange(env.action_space.shape[0]) + block)) for block in range(3)]
    return [[float(observation.sum()), reward] for observation, reward, *_ in steps]


@pytest.mark.parametrize("env_id", (*IDS, USERS, ADAPTIVE))
def test_an_ids_dynamics_never_change(env_id):
    np.testing.assert_allclose(fingerprint(env_id), PINNED["dynamics"][env_id], rtol=1e-5)


def test_stored_results_open_and_report(command, small_plots):
    table = load_results(STORED / "results-v1").table
    np.testing.assert_allclose(table["optimality"], PINNED["stored"]["results-v1"])
    assert command("report", STORED / "results-v1", "--output", "again")[0] == 0


def test_stored_results_keep_their_marks():
    results = load_results(STORED / "results-v2")
    np.testing.assert_allclose(results.table["optimality"], PINNED["stored"]["results-v2"])
    assert [(agent, "true channel" in reason) for (_, agent), reason in results.warnings.items()] == [("peek", True)]


def test_results_from_the_scores_or_the_pickle_of_an_earlier_version_give_their_table():
    results = load_results(STORED / "results-v2")
    scores = results.scores.loc[:, :"ceiling_gap"]
    earlier = {"settings": results.settings, "scores": scores, "errors": {}, "folder": None}
    unpickled = object.__new__(Results)
    unpickled.__setstate__(earlier | {"table": "as it was cached"})
    for each in (Results(**earlier), unpickled):
        np.testing.assert_allclose(each.table["optimality"], PINNED["stored"]["results-v2"])
        assert "peek" in str(each)


def test_stored_results_keep_their_stored_rows_and_their_gap():
    results = load_results(STORED / "results-v2-stored-rows")
    assert results.table[["agent", "stored"]].to_numpy().tolist() == [["oam", True], ["eos", False]]
    numbers = results.table[["optimality", "ceiling_gap"]]
    np.testing.assert_allclose(numbers, PINNED["stored"]["results-v2-stored-rows"])
    assert "‡" in str(results)


def test_stored_results_keep_their_runs_their_wrapper_and_their_figures():
    results = load_results(STORED / "results-v3")
    np.testing.assert_allclose(results.table[["reward", "optimality_ci", "n_runs"]], PINNED["stored"]["results-v3"])
    assert {"reward", "learning", "episode"} <= {name for name, _, _ in draw_all(results)}


def test_stored_results_keep_their_signalling_their_times_and_the_kinds_of_their_failures():
    results = load_results(STORED / "results-v4")
    numbers = [results.table["bits"].max(), *results.oracle_seconds["RelayOFDM-v0 n_blocks=2 n_subchannels=2"]]
    np.testing.assert_allclose(numbers, PINNED["stored"]["results-v4"])
    assert list(results.error_codes.values()) == ["cannot-begin"]


def test_stored_results_keep_the_users_service():
    table = load_results(STORED / "results-v3-users").table
    numbers = table[["optimality", "dropped_share", "mean_delay", "fairness"]]
    np.testing.assert_allclose(numbers, PINNED["stored"]["results-v3-users"])


@needs_train
def test_a_stored_folder_of_seeds_resumes_and_pools(command, tmp_path, monkeypatch, no_report):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    shutil.copytree(STORED / "seeds-v1", tmp_path / "seeds")
    assert command("train", "--resume", "seeds", "--jobs", 1)[0] == 0
    assert "seeds (2 runs)" in command("benchmark", "--agents", "seeds", "--set", "n_subchannels=2", "n_blocks=2")[1]


# Each kind of network that a policy of format version 2 can hold, with the scenario that it was trained on.
NETWORKS = {
    "run-pricer": (HARVEST, {"n_relays": 2}),
    "policy-forecaster": (IDS[1], {}),
    "policy-allocator": (IDS[0], {}),
    "policy-harvest": (HARVEST, {"n_relays": 2}),
    "policy-scheduler": (USERS, {"load": 4}),  # This one is of version 3, and was trained on the preset.
}


def stored_return(name):
    env_id, options = NETWORKS[name]
    env = make(env_id, n_subchannels=4, n_blocks=5, **options)
    return sum(info["spectral_efficiency"] for info in play(env, load_agent(STORED / name, env)))


@needs_train
@untrained
@pytest.mark.parametrize("name", NETWORKS)
def test_stored_networks_earn_what_they_did(name):
    tolerance = 5e-3 if name in ("run-pricer", "policy-scheduler") else 1e-4  # A solver completes their allocations.
    assert stored_return(name) == pytest.approx(PINNED["stored"][name], rel=tolerance)


# Stable-Baselines3 2.9 wrote the samples, and the oldest that we admit cannot read their schedules.
older_sb3 = pytest.mark.filterwarnings("ignore:(?s)Could not deserialize object.*FloatSchedule")


@needs_train
@older_sb3
@pytest.mark.parametrize("name", ["run-v1", "policy-mlp-v1", "policy-v2", "wrapped-ppo.zip"])
def test_stored_policies_act_as_they_did(name):
    env = make(n_subchannels=4)
    action, _ = load_agent(STORED / name, env).predict(env.reset(seed=0)[0])
    np.testing.assert_allclose(action, PINNED["stored"][name], atol=1e-4)


@needs_train
@older_sb3
def test_a_stored_sb3_zip_with_the_symmetric_policy_acts_as_it_did_and_goes_on_learning():
    from stable_baselines3 import PPO

    env = make(IDS[2], n_relays=3, n_subchannels=4, history=2, power_limits="per_node")
    observation, _ = env.reset(seed=0)
    model = PPO.load(STORED / "symmetric-ppo.zip", env, device="cpu")
    for agent in (model, load_agent(STORED / "symmetric-ppo.zip", env)):
        action, _ = agent.predict(observation, deterministic=True)
        np.testing.assert_allclose(action, SAMPLES["symmetric-ppo.zip"], atol=1e-4)
    before = model.policy.parameters_to_vector()
    assert (model.learn(16).policy.parameters_to_vector() != before).any()


def test_stored_env_specs_make_the_same_environments():
    spec, explicit = (
        EnvSpec.from_json((STORED / name).read_text()) for name in ("env-spec.json", "env-spec-explicit.json")
    )
    env, batch = gymnasium.make(spec), gymnasium.make_vec(spec, 1)
    env.reset(seed=0)
    batch.reset(seed=0)
    for expected in SAMPLES["env-spec.json"]:
        assert env.step(np.zeros(128))[1] == pytest.approx(expected)
        assert batch.step(np.zeros((1, 128)))[1] == pytest.approx([expected])
    assert set(gymnasium.make(explicit).action_space) == {"pairing", "relay", "source_power", "relay_power"}


def test_a_stored_spec_keeps_its_harvest_and_its_uniform_info():
    env = gymnasium.make(EnvSpec.from_json((STORED / "env-spec-harvest.json").read_text()))
    assert env.reset(seed=0)[1]["episode_ceiling"] == 0
    rewards = [env.step(np.zeros(env.action_space.shape))[1] for _ in range(3)]
    np.testing.assert_allclose(rewards, PINNED["stored"]["env-spec-harvest.json"], rtol=1e-6)


@needs_train
@pytest.mark.parametrize(("name", "flags"), [("run-v1", ()), ("run-pricer", ("--steps", "60"))])
@pytest.mark.usefixtures("no_plots")
def test_a_stored_run_resumes(command, tmp_path, monkeypatch, name, flags):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    before = pd.read_csv(shutil.copytree(STORED / name, tmp_path / "run") / "curve.csv")
    assert command("train", "--resume", "run", *flags)[0] == 0
    after = pd.read_csv("run/curve.csv")
    assert len(after) > len(before)
    assert after["spectral_efficiency"][: len(before)].equals(before["spectral_efficiency"])


def test_solutions_keep_their_stored_form(command, tmp_path):
    for name in ("solution-v1.csv", "solution-v1.json"):
        command("solve", DATA / "example_channel.csv", "--output", name)
    ours, stored = (pd.read_csv(folder / "solution-v1.csv") for folder in (tmp_path, STORED))
    pd.testing.assert_frame_equal(ours[stored.columns], stored, rtol=1e-3, atol=1e-6)
    ours, stored = (json.loads((folder / "solution-v1.json").read_text()) for folder in (tmp_path, STORED))
    assert {key: np.shape(ours[key]) for key in stored} == {key: np.shape(value) for key, value in stored.items()}


@needs_train
def test_a_stored_battery_policy_earns_what_it_did():
    env = make(HARVEST, ceiling=False)
    infos = play(env, load_agent(STORED / "policy-v3", env))
    assert sum(info["spectral_efficiency"] for info in infos) == pytest.approx(33.739, rel=5e-3)


PICKLES = sorted((STORED / "pickles").glob("*/*.pickle"))
CHANNEL = relay_env.Channel([[9, 2, 4], [1, 7, 3]], [[3, 8, 1], [6, 2, 5]])
# By the type: a use of it, and what that gave in the release that wrote the pickle.
USES = {
    "Channel": (lambda channel: relay_env.solve(channel, 6).sum_rate, 2.8824718),
    "Allocation": (lambda allocation: score(CHANNEL, allocation, 12).share, 0.9358609),
    "NodePower": (lambda power: [power.source, *power.relays], [1, 2, 3]),
    "Solution": (lambda solution: relay_env.sum_rate(CHANNEL, solution.allocation) + solution.gap, 2.8824718),
    "DoamRun": (lambda run: [run.solution.sum_rate, run.bits], [2.8824718, 18073]),
    "Results": (lambda results: results.table["optimality"].tolist() * ("eos" in str(results)), [1, 0.5700708]),
    "Score": (lambda found: found.share, 0.9358609),
    "UserChannel": (lambda channel: multiuser.solve(channel, 4).sum_rate, 2.21898),
    "UserAllocation": (lambda allocation: (allocation.source_power + allocation.relay_power).sum(), 4),
    "UserSolution": (lambda solution: solution.rates.sum(), 2.21898),
    "CurvePoint": (lambda point: point.score, 0.75),
}


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name} {path.stem}")
def test_a_pickle_of_each_public_data_type_from_each_release_opens(path):
    if path.stem == "Results":
        pytest.importorskip("pandas", "3")  # It wrote the tables within.
    if path.stem == "CurvePoint":
        pytest.importorskip("stable_baselines3")
    value = pickle.loads(path.read_bytes())
    use, expected = USES[path.stem]
    assert type(value).__name__ == path.stem
    assert use(value) == pytest.approx(expected, rel=1e-5)


@needs_train
def test_a_run_of_version_1_1_resumes_on_a_table_with_doubtful_names_and_a_true_999(tmp_path, monkeypatch, no_plots):
    monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 8)
    shutil.copytree(STORED / "run-on-a-table", tmp_path / "project")
    from relay_env.train import resume

    with pytest.warns(UserWarning, match="may measure different things"):
        folder = resume(tmp_path / "project" / "run", steps=8208)
    assert pd.read_csv(folder / "curve.csv")["step"].max() == 8208
