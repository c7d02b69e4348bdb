"""The manual's recipes run, and they are the settings from which its table was made."""

import functools
import re
import runpy
import warnings

import pytest

from relay_env import PairByPair
from relay_env.cautions import OutsideTrainingWarning
from relay_env.envs.scenario.definition import options_of
from relay_env.evaluations import benchmark, load_results
from support import ROOT, needs_train

pytestmark = needs_train
PAGE = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
RECIPES = dict(re.findall(r"^### (\w+)\n(?:(?!^#).)*?^```python\n(.*?)^```", PAGE, re.S | re.M))
brief_benchmark = functools.partial(benchmark, episodes=2, n_blocks=2, jobs=1)


@pytest.fixture(scope="module")
def script():
    pytest.importorskip("sb3_contrib")
    return runpy.run_path(str(ROOT / "scripts" / "rl_tables.py"))


def settings_of(script, row):
    return script["settings_of"](script["TABLES"]["paper"], row)


def described(model):
    """Give all that decides how a model will train."""
    plain = {name: value for name, value in vars(model).items() if isinstance(value, int | float | str | tuple | dict)}
    normaliser, (scenario, *_) = model.get_vec_normalize_env(), model.env.get_attr("scenario")
    return plain | {
        "types": (type(model), type(model.policy)),
        "rates": [model.lr_schedule(share) for share in (1, 0.5, 0)],
        "noise": repr(model.action_noise),
        "penalty": hasattr(model, "actor") and model.actor.optimizer.param_groups[0]["weight_decay"],
        "normaliser": normaliser and (normaliser.gamma, normaliser.norm_obs, normaliser.norm_reward),
        "scenario": options_of(scenario),
    }


@pytest.mark.parametrize("row", ["PPO", "SAC", "DDPG", "TD3", "SymmetricPolicy", "DQN", "MaskablePPO"])
def test_a_recipe_runs_and_has_the_settings_of_its_row(row, script, monkeypatch, command, no_report):
    settings = settings_of(script, row)
    expected = script["untrained_model"](settings, script["TRAINING_SEEDS"][0])
    learn, asked = type(expected).learn, []

    def learn_briefly(model, steps):
        asked.append((described(model), steps))
        return learn(model, 1100 if row == "SAC" else 256)

    monkeypatch.setattr(type(expected), "learn", learn_briefly)
    monkeypatch.setattr("relay_env.evaluations.benchmark", brief_benchmark)
    printed = []
    names = {"print": printed.append}
    exec(compile(RECIPES[row], row, "exec"), names)
    assert asked == [(described(expected), settings["steps"])]
    assert not printed[0].errors and not printed[0].warnings
    if row == "DQN":  # The page's last examples continue this recipe.
        exec(re.findall(r"^```python\n(.*?)^```", PAGE, re.S | re.M)[-1], names)
        saved = load_results("results/dqn").table.set_index("agent")["optimality"]
        assert saved["DQN"] == pytest.approx(printed[0].table["optimality"].min())
        (line,) = re.findall(r"^relay-env (.*)", PAGE, re.M)
        with warnings.catch_warnings(action="always", category=OutsideTrainingWarning):
            status, table = command(*line.split(), "--jobs", 1)
        assert status == 0 and "had snr_db=10" in table


@pytest.mark.parametrize(("row", "steps"), [("CleanRL-style PPO", 40_000), ("shared network", 8000)])
def test_a_recipe_with_a_loop_of_its_own_learns(row, steps, script):
    settings = settings_of(script, row)
    recipe = runpy.run_path(str(ROOT / settings["recipe"]))
    assert recipe["STEPS"] == settings["steps"] and "arguments" not in settings
    policies = {"before": recipe["train"](10**9, 0), "after": recipe["train"](10**9, steps)}
    results = brief_benchmark(policies, n_blocks=10, wrapper=PairByPair if settings.get("pair_by_pair") else None)
    share = results.table.set_index("agent")["optimality"]
    assert share["after"] > share["before"] + 0.03


def test_the_script_scores_a_policy_as_the_benchmark_does(script):
    settings = settings_of(script, "best pair") | {"options": {"n_blocks": 1}}
    earned = script["earned"](script["best_pair"], settings, seed=7)
    rule = {"rule": lambda observation: observation[:32].argmax()}
    results = brief_benchmark(rule, episodes=50, seed=7, n_blocks=1, wrapper=PairByPair)
    assert earned == pytest.approx(results.table.set_index("agent")["spectral_efficiency"]["rule"], rel=1e-9)
