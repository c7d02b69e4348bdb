"""The agents by name."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from relay_env.agents.base import Agent, UnsuitedError, scenario_of
from relay_env.agents.classical import heuristics
from relay_env.agents.classical.local import LocalAgent
from relay_env.agents.classical.paced import PacedAgent
from relay_env.agents.classical.predictive import PredictiveAgent
from relay_env.agents.classical.reference import OracleAgent, RandomAgent
from relay_env.checks import check_choice, check_integer
from relay_env.envs.actions import Actions
from relay_env.envs.observations import Observations
from relay_env.envs.scenario import Scenario
from relay_env.extras import require

_WEIGHTS = Path(__file__).parent / "weights"


def shipped_policy(scenario: Scenario) -> Path:
    """Find the shipped weights that read this scenario's observations."""
    if scenario.history == 1:
        return _WEIGHTS / (
            "budget" if scenario.energy_budget else "per-node" if scenario.shares.size > 1 else "default"
        )
    if scenario.history == 4 and not scenario.energy_budget:
        return _WEIGHTS / "delayed"
    raise UnsuitedError(
        f"No shipped policy fits history={scenario.history} with energy_budget={scenario.energy_budget}. They read "
        "one report, or four with no energy budget. Train one with `relay-env train`."
    )


def _stored(folder: Path, scenario: Scenario) -> Agent:
    require("train", "torch")
    from relay_env.agents.learned.policies import load_policy

    return load_policy(folder, scenario)


def _rule(rule: heuristics.Rule) -> Callable[[Scenario], Agent]:
    return partial(heuristics.RuleAgent, rule=rule)


_FROM_SCENARIO: dict[str, Callable[[Scenario], Agent]] = {
    "oam": _rule(partial(heuristics.by_method, method="oam")),
    "doam": _rule(partial(heuristics.by_method, method="doam")),
    "learned": lambda scenario: _stored(shipped_policy(scenario), scenario),
    "predictive": PredictiveAgent,
    "paced": PacedAgent,
    "alternating": _rule(heuristics.alternating),
    "greedy": _rule(heuristics.greedy),
    "equal-power": _rule(heuristics.equal_power),
    "ordered": _rule(heuristics.ordered),
    "best-relay": _rule(heuristics.best_relay),
    "eos": _rule(heuristics.eos),
}
AGENTS = ("oracle", *_FROM_SCENARIO, "random", "local")


def make_agent(name: str, env: Any, *, seed: int = 0) -> Agent:
    """Make a built-in agent for an environment, or for a batch of them. `seed` is for `random`."""
    check_choice("agent", name, AGENTS)
    check_integer("seed", seed, 0)
    scenario = scenario_of(env)
    if hasattr(env, "possible_agents") != (name == "local"):
        raise UnsuitedError("The agent 'local' plays in the multi-agent environment, and no other agent does.")
    if name == "local":
        return LocalAgent(scenario)
    if name == "oracle":
        return OracleAgent(env)
    return RandomAgent(scenario, seed) if name == "random" else _FROM_SCENARIO[name](scenario)


def load_agent(path: str | Path, env: Any) -> Agent:
    """Load a run folder's best policy, or a Stable-Baselines3 .zip. Loading a .zip runs the code in it."""
    path, scenario = Path(path), scenario_of(env)
    if path.is_dir() or (path.is_file() and path.name in ("policy.npz", "policy.json")):
        return _stored(path if path.is_dir() else path.parent, scenario)
    if not path.is_file() or path.suffix != ".zip":
        raise ValueError(
            f"There is no run folder or .zip at {path}. Name Python code as module:name, as in policies.mine:act for "
            "the function act in policies/mine.py. A TOML file goes before --agents."
        )
    require("train", "torch", "stable_baselines3")
    from relay_env.agents.learned.sb3_zip import load_zip

    return load_zip(path, Observations(scenario).space(), Actions(scenario).space())
