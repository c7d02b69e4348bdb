"""What a training run is asked to do, and how the recipes fill in the rest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from relay_env.agents.learned.policies import MAX_DEPTH, MAX_WIDTH
from relay_env.arrivals.options import CHAINS
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import USERS_ID, combinations, plain_id, preset_scenario
from relay_env.families import AnyScenario, any_scenario
from relay_env.multiuser.scenario import UserScenario
from relay_env.support.checks import check_choice, check_integer, check_number
from relay_env.train.groups import check_groups
from relay_env.train.runs import recipes

SUPERVISED = ("hybrid", "imitation")
_CHECKPOINTS = 20  # In a run, unless they would be further apart than these steps, about half a minute's work:
_MAX_CHECKPOINT_STEPS = {
    "symmetric": 25_000,
    "battery": 100_000,
    "scheduler": 100_000,
    "mlp": 250_000,
    "hybrid": 100_000,
    "imitation": 100_000,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A run's settings, with nothing left open. `train` describes them."""

    env_id: str
    options: Mapping[str, Any]
    algorithm: str
    policy: str
    steps: int
    practice: float
    vary: Mapping[str, Sequence[Any]]
    n_envs: int
    width: int
    depth: int
    checkpoint_steps: int
    seed: int
    learning_rate: float | None = None  # None takes the recipe's, as do the next two
    gamma: float | None = None
    group_size: int | None = None

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ("ppo", "sac"))
        check_choice("policy", self.policy, _MAX_CHECKPOINT_STEPS)
        check_number("practice", self.practice, 0, 1)
        limits = {"steps": 10**12, "n_envs": 4096, "width": MAX_WIDTH, "depth": MAX_DEPTH, "checkpoint_steps": 10**12}
        for name, most in limits.items():
            check_integer(name, getattr(self, name), 1, most)
        check_integer("seed", self.seed, 0)
        self._check_algorithm_settings()
        scenario = any_scenario(self.env_id, self.options)
        if isinstance(scenario, UserScenario):
            self._check_for_users(scenario)
            return
        if self.policy == "scheduler":
            raise ValueError(f"The policy 'scheduler' weighs several users, so it needs {USERS_ID}.")
        if self.policy == "symmetric" and scenario.controls != "all":
            raise ValueError("The symmetric policy makes all three choices. With other controls, use policy 'mlp'.")
        if self.policy == "battery":
            self._check_battery(scenario)
        if self.policy in SUPERVISED:
            part_to_train(self.policy, scenario)
            if self.algorithm != "ppo":
                raise ValueError(f"The policy {self.policy!r} is fitted to labels, and uses no algorithm. Drop that.")
        if self.algorithm == "sac" and scenario.layout.is_discrete:
            raise ValueError(
                f"SAC needs continuous actions, and controls={scenario.controls!r} is discrete. Use algorithm 'ppo'."
            )
        if self.practice and self.policy not in ("symmetric", "battery"):
            raise ValueError("practice is for the symmetric policy and the battery one. With another, leave it at 0.")
        if self.vary and not self.practice and self.policy not in SUPERVISED:
            raise ValueError("vary needs the policy 'hybrid' or 'imitation', or 'symmetric' with practice above 0.")
        for name, values in self.vary.items():
            if not isinstance(values, list | tuple) or not values:
                raise ValueError(f"vary needs a list of values for {name}, not {values!r}.")
            if name.startswith(("trace", "harvest_options")) or (
                name == "harvest" and not set(map(str, values)) <= set(CHAINS)
            ):
                raise ValueError(f"{name} cannot vary within a run. Set it as an option.")
        for variant in self.variants:
            varied = preset_scenario(self.env_id, {**self.options, **variant})
            if _network_interface(self.policy, varied) != _network_interface(self.policy, scenario):
                raise ValueError(
                    f"The network's inputs and outputs cannot vary within a run, and {variant} changes them. "
                    "Set the history, the supply and the controls as options."
                )

    def _check_algorithm_settings(self) -> None:
        if self.learning_rate is not None:
            check_number("learning_rate", self.learning_rate, 1e-12, 1)
        if self.gamma is not None:
            check_number("gamma", self.gamma, 0, 1)
        if self.group_size is not None:
            check_groups(self.n_envs, self.group_size)
            if self.algorithm == "sac" and self.group_size > 1:
                raise ValueError("group_size gives PPO a baseline, and SAC has none. Drop it, or use algorithm 'ppo'.")
        has_algorithm = self.policy not in SUPERVISED and self.practice < 1
        for name in ("gamma", "group_size"):
            if getattr(self, name) is not None and not has_algorithm:
                raise ValueError(f"{name} is for PPO or SAC, and this run has neither. Name an algorithm, or drop it.")

    def _check_for_users(self, scenario: UserScenario) -> None:
        if self.policy not in ("scheduler", "mlp") or self.practice or self.vary:
            raise ValueError("With several users the policy is 'scheduler' or 'mlp', with no practice and no vary.")
        if self.policy == "scheduler" and (scenario.controls, self.algorithm) != ("weights", "ppo"):
            raise ValueError("The policy 'scheduler' learns by PPO, with controls='weights'. Otherwise use 'mlp'.")

    def _check_battery(self, scenario: Scenario) -> None:
        if not scenario.supply.stores_energy or scenario.controls not in ("all", "price"):
            raise ValueError("The policy 'battery' needs harvest or energy_budget, with controls 'price' or 'all'.")
        if self.algorithm != "ppo" or self.vary:
            raise ValueError("The policy 'battery' learns by PPO, in one scenario. Drop the algorithm and vary.")
        if scenario.controls == "price" and self.practice:
            raise ValueError("With controls='price' there is no allocation to practise. Leave practice at 0.")
        if scenario.controls == "all" and not 0 < self.practice < 1:
            raise ValueError(
                "The policy 'battery' practises its allocation first, so practice must be between 0 and 1."
            )

    @property
    def variants(self) -> list[dict[str, Any]]:
        """Changes to the options that, between them, span all that the run trains on."""
        if self.policy in SUPERVISED:  # Their combinations are drawn at random, and may be too many to list.
            return [{}, *({name: value} for name, values in self.vary.items() for value in values)]
        return combinations(self.vary) + ([{}] if self.practice < 1 else [])  # PPO and SAC play the plain options.

    @property
    def practice_steps(self) -> int:
        """The steps before PPO or SAC takes over."""
        return round(self.steps * self.practice)


def part_to_train(policy: str, scenario: Scenario) -> str:
    """Name the network of `agents.learned.modular` that a supervised run fits."""
    if scenario.supply.stores_energy:
        return "pricer" if policy == "hybrid" else "spender"
    if policy == "hybrid" and scenario.feedback.perfect:
        raise ValueError(
            "The policy 'hybrid' forecasts late or noisy CSI, or prices stored energy, and this scenario has neither. "
            "Set delay, harvest or energy_budget, or use the policy 'imitation'."
        )
    return "forecaster" if policy == "hybrid" else "allocator"


def _network_interface(policy: str, scenario: Scenario) -> tuple[Any, ...]:
    """Give what one set of weights is tied to."""
    layout = scenario.layout
    reads = part_to_train(policy, scenario) if policy in SUPERVISED else layout.history
    return reads, layout.stores_energy, layout.harvests, layout.controls


def _default_policy(scenario: AnyScenario, asked: Mapping[str, Any]) -> str:
    """Give the battery policy where it is the best, unless a setting asks for what only another can do."""
    if isinstance(scenario, UserScenario):
        return "scheduler" if scenario.controls == "weights" and asked.get("algorithm") != "sac" else "mlp"
    if scenario.controls == "price":
        return "mlp" if asked.get("algorithm") == "sac" else "battery"
    if scenario.controls != "all":
        return "mlp"
    names_a_method = "algorithm" in asked or "practice" in asked or asked.get("vary")
    return "battery" if scenario.supply.harvests and scenario.feedback.perfect and not names_a_method else "symmetric"


def complete(env_id: str, options: Mapping[str, Any], **given: Any) -> Settings:
    """Fill the settings that are None from the recipes."""
    asked = {name: value for name, value in given.items() if value is not None}
    if plain_id(env_id) == USERS_ID:  # Weights are the action that RL can learn.
        options = {"controls": "weights", **options}
    scenario = any_scenario(env_id, options)
    policy = asked.get("policy") or _default_policy(scenario, asked)
    algorithm = asked.get("algorithm", "ppo")
    check_choice("algorithm", algorithm, ("ppo", "sac"))
    check_choice("policy", policy, _MAX_CHECKPOINT_STEPS)
    if isinstance(scenario, UserScenario) and policy not in ("scheduler", "mlp"):
        raise ValueError(f"With several users the policy is 'scheduler' or 'mlp', not {policy!r}.")
    if isinstance(scenario, Scenario) and policy in SUPERVISED:
        sizes = recipes.SUPERVISED_SIZES[part_to_train(policy, scenario)]
    elif policy == "battery" and scenario.controls == "all":
        sizes = recipes.FULL_ACTION_SIZES
    else:
        sizes = recipes.SIZES.get((algorithm, policy), recipes.SIZES["ppo", policy])
    defaults: dict[str, Any] = {**sizes._asdict(), "policy": policy, "vary": {}}
    if policy == "symmetric" and "algorithm" not in asked:  # PPO adds nothing to practice, so it runs only if asked.
        defaults["practice"] = 1.0
    steps, group_size = asked.get("steps", sizes.steps), asked.get("group_size", 1)
    for name in asked.keys() & {"steps", "group_size", "n_envs"}:
        check_integer(name, asked[name], 1)
    defaults["checkpoint_steps"] = min(max(steps // _CHECKPOINTS, 1), _MAX_CHECKPOINT_STEPS[policy])
    defaults["n_envs"] = group_size * math.ceil(min(sizes.n_envs, steps) / group_size)
    if policy in ("battery", "scheduler"):
        recipe = recipes.PPO[policy]
        defaults |= {"learning_rate": recipe.learning_rate, "gamma": recipe.gamma * scenario.is_sequential}
        defaults["group_size"] = math.gcd(recipe.group_size, asked.get("n_envs", defaults["n_envs"]))
    return Settings(env_id=plain_id(env_id), options=dict(options), **{**defaults, **asked, "algorithm": algorithm})
