"""What a training run is asked to do, and the tuned presets that fill in the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from relay_env.checks import check_choice, check_integer, check_number
from relay_env.envs.presets import combinations, plain_id, preset_scenario

# steps, share of them spent on practice, environments
_PRESETS = {
    ("ppo", "symmetric"): (160_000, 0.75, 32),
    ("ppo", "mlp"): (1_000_000, 0.0, 256),
    ("sac", "symmetric"): (100_000, 0.0, 32),
    ("sac", "mlp"): (400_000, 0.0, 64),
}
_MAX_CHECKPOINT_STEPS = {"symmetric": 25_000, "mlp": 250_000}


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

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ("ppo", "sac"))
        check_choice("policy", self.policy, ("symmetric", "mlp"))
        check_number("practice", self.practice, 0, 1)
        limits = {"steps": 10**12, "n_envs": 4096, "width": 1024, "depth": 16, "checkpoint_steps": 10**12}
        for name, most in limits.items():
            check_integer(name, getattr(self, name), 1, most)
        check_integer("seed", self.seed, 0)
        scenario = preset_scenario(self.env_id, dict(self.options))
        if self.policy == "symmetric" and scenario.controls != "all":
            raise ValueError("The symmetric policy makes all three choices. With other controls, use policy 'mlp'.")
        if self.algorithm == "sac" and scenario.controls == "relay":
            raise ValueError("SAC needs continuous actions, and controls='relay' is discrete. Use algorithm 'ppo'.")
        if self.practice and self.policy != "symmetric":
            raise ValueError("practice is for the symmetric policy. With policy 'mlp', leave it at 0.")
        if self.vary and not self.practice:
            raise ValueError("vary applies to practice, so it needs the symmetric policy and practice above 0.")
        for name, values in self.vary.items():
            if not isinstance(values, list | tuple) or not values:
                raise ValueError(f"vary needs a list of values for {name}, not {values!r}.")
            if name in ("history", "energy_budget", "controls") or name.startswith("trace"):
                raise ValueError(f"{name} cannot vary within a run. Set it as an option.")
        for variant in combinations(self.vary):
            preset_scenario(self.env_id, {**self.options, **variant})

    @property
    def practice_steps(self) -> int:
        """The steps before PPO or SAC takes over."""
        return round(self.steps * self.practice)


def complete(env_id: str, options: dict[str, Any], **given: Any) -> Settings:
    """Fill the settings that are None from the presets."""
    asked = {name: value for name, value in given.items() if value is not None}
    policy = asked.get("policy", "symmetric" if options.get("controls", "all") == "all" else "mlp")
    check_choice("algorithm", asked["algorithm"], ("ppo", "sac"))
    check_choice("policy", policy, _MAX_CHECKPOINT_STEPS)
    preset = dict(zip(("steps", "practice", "n_envs"), _PRESETS[asked["algorithm"], policy], strict=True))
    steps = asked.get("steps", preset["steps"])
    check_integer("steps", steps, 1)
    interval = min(max(steps // 20, 1), _MAX_CHECKPOINT_STEPS[policy])
    rest = {"policy": policy, "vary": {}, "width": 32 if policy == "symmetric" else 128, "checkpoint_steps": interval}
    return Settings(env_id=plain_id(env_id), options=options, **{**preset, **rest, **asked})
