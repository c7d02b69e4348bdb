"""The settings of a training run. A recipe supplies each setting that the user does not give."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from relay_env.agents.learned.policies import MAX_DEPTH, MAX_WIDTH
from relay_env.arrivals.options import CHAINS, POISSON
from relay_env.envs.access import check_wrapper
from relay_env.envs.controls.choices import WEIGHTS
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import combinations, plain_id, preset_scenario
from relay_env.envs.scenario.records import to_record
from relay_env.support.checks import check_choice, check_integer, check_number
from relay_env.train.groups import check_groups
from relay_env.train.runs.recipes import RECIPES, Recipe, default_recipe

_MOST_TURNS = 64
_CHECKPOINTS = 20  # In a run, unless they would be further apart than the recipe allows.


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
    wrapper: Any = None  # a callable, or its "module:name"

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ("ppo", "sac"))
        check_choice("policy", self.policy, RECIPES)
        check_number("practice", self.practice, 0, 1)
        limits = {"steps": 10**12, "n_envs": 4096, "width": MAX_WIDTH, "depth": MAX_DEPTH, "checkpoint_steps": 10**12}
        for name, most in limits.items():
            check_integer(name, getattr(self, name), 1, most)
        check_integer("seed", self.seed, 0)
        self._check_algorithm_settings()
        scenario = preset_scenario(self.env_id, self.options)
        recipe = _recipe_for(self.policy, scenario)
        recipe.check(self, scenario)
        self._check_wrapper()
        if self.algorithm == "sac" and scenario.layout.controls.is_discrete:
            raise ValueError(
                f"SAC needs continuous actions, and controls={scenario.controls!r} is discrete. Use algorithm 'ppo'."
            )
        if self.practice and not recipe.allows_reinforce:
            raise ValueError(
                "practice is for the symmetric policy and the battery policy. With any other policy, leave it at 0."
            )
        if self.vary and not (self.practice or recipe.has_learner or recipe.takes_turns):
            raise ValueError(
                "vary needs the policy 'scheduler', 'hybrid' or 'imitation', or 'symmetric' with practice above 0."
            )
        for name, values in self.vary.items():
            if not isinstance(values, list | tuple) or not values:
                raise ValueError(f"vary needs a list of values for {name}, not {values!r}.")
            has_records = name in ("harvest", "traffic") and not set(map(str, values)) <= {*CHAINS, POISSON}
            if has_records or name.startswith(("trace", "harvest_options", "traffic_options")):
                raise ValueError(f"{name} cannot vary within a run. Set it as an option.")
        if recipe.takes_turns and math.prod(map(len, self.vary.values())) > _MOST_TURNS:
            raise ValueError(
                f"vary has more than {_MOST_TURNS} combinations, and each needs its own environments. Drop some."
            )
        for variant in self.variants:
            varied = preset_scenario(self.env_id, {**self.options, **variant})
            if _network_interface(recipe, varied) != _network_interface(recipe, scenario):
                raise ValueError(
                    f"The network's inputs and outputs cannot vary within a run, and {variant} changes them. Give the "
                    "history, the energy options and controls one value each."
                )

    def _check_wrapper(self) -> None:
        if self.wrapper is None:
            return
        check_wrapper(callable(self.wrapper) or (isinstance(self.wrapper, str) and ":" in self.wrapper), self.wrapper)
        if self.recipe.has_learner or self.practice or self.vary or (self.group_size or 1) > 1:
            raise ValueError(
                "Behind a wrapper only PPO and SAC can learn, from its own rewards. Use the policy 'mlp', and drop "
                "practice, vary and group_size."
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
        has_algorithm = not self.recipe.has_learner and self.practice < 1
        for name in ("gamma", "group_size"):
            if getattr(self, name) is not None and not has_algorithm:
                raise ValueError(f"{name} is for PPO or SAC, and this run has neither. Name an algorithm, or drop it.")

    @property
    def record(self) -> dict[str, Any]:
        """These settings as a run stores them."""
        return dict(
            to_record({name: each for name, each in vars(self).items() if name != "wrapper" or each is not None})
        )

    @property
    def recipe(self) -> Recipe:
        """How the policy is trained."""
        return RECIPES[self.policy]

    @property
    def variants(self) -> list[dict[str, Any]]:
        """Changes to the options that, between them, span all that the run trains on."""
        if self.recipe.has_learner:  # Their combinations are drawn at random, and may be too many to list.
            return [{}, *({name: value} for name, values in self.vary.items() for value in values)]
        return combinations(self.vary) + ([{}] if self.practice < 1 else [])  # PPO and SAC play the plain options.

    @property
    def reinforce_steps(self) -> int:
        """The steps before PPO or SAC takes over."""
        return round(self.steps * self.practice)


def _network_interface(recipe: Recipe, scenario: Scenario) -> tuple[Any, ...]:
    """Give what one set of weights is tied to."""
    return recipe.reads(scenario), scenario.supply.stores_energy, scenario.supply.harvests, scenario.controls


def _recipe_for(policy: str, scenario: Scenario) -> Recipe:
    """Refuse a policy that is unknown, or that is for other parts."""
    check_choice("policy", policy, RECIPES)
    if not RECIPES[policy].suits(scenario):
        suited = " or ".join(repr(name) for name, recipe in RECIPES.items() if recipe.suits(scenario))
        raise ValueError(
            f"The policy {policy!r} is for {RECIPES[policy].lacks(scenario)}. Here the policy is {suited}."
        )
    return RECIPES[policy]


def complete(env_id: str, options: Mapping[str, Any], **given: Any) -> Settings:
    """Fill the settings that are None from the recipes."""
    asked = {name: value for name, value in given.items() if value is not None}
    if "wrapper" in asked:
        asked = {"policy": "mlp", "practice": 0.0, **asked}
    if WEIGHTS.name in preset_scenario(env_id, {}).possible_controls:  # That is the action that RL can learn.
        options = {"controls": WEIGHTS.name, **options}
    scenario = preset_scenario(env_id, options)
    recipe = _recipe_for(asked.get("policy") or default_recipe(scenario, asked).name, scenario)
    check_choice("algorithm", asked.get("algorithm", "ppo"), ("ppo", "sac"))
    for name in asked.keys() & {"steps", "group_size", "n_envs"}:
        check_integer(name, asked[name], 1)
    defaults = {"algorithm": "ppo", "policy": recipe.name, "vary": {}, **recipe.defaults(scenario, asked)}
    steps, group_size = asked.get("steps", defaults["steps"]), asked.get("group_size", 1)
    defaults["checkpoint_steps"] = min(max(steps // _CHECKPOINTS, 1), recipe.checkpoint_steps)
    defaults["n_envs"] = group_size * math.ceil(min(defaults["n_envs"], steps) / group_size)
    if "wrapper" in asked:
        defaults.pop("group_size", None)
    if "group_size" in defaults:
        defaults["group_size"] = math.gcd(defaults["group_size"], asked.get("n_envs", defaults["n_envs"]))
    return Settings(env_id=plain_id(env_id), options=dict(options), **{**defaults, **asked})
