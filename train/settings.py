"""What a training run is asked to do, and the tuned presets that fill in the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from relay_env.agents.learned.policies import MAX_DEPTH, MAX_WIDTH
from relay_env.checks import check_choice, check_integer, check_number
from relay_env.energy.options import CHAINS
from relay_env.envs.layout import Layout
from relay_env.envs.presets import combinations, plain_id, preset_scenario


class _Preset(NamedTuple):
    """Defaults with which a run takes a few minutes on one core."""

    steps: int
    practice: float
    n_envs: int
    width: int


_PRESETS = {
    ("ppo", "symmetric"): _Preset(steps=160_000, practice=0.75, n_envs=32, width=32),
    ("ppo", "mlp"): _Preset(steps=1_000_000, practice=0.0, n_envs=256, width=128),
    ("sac", "symmetric"): _Preset(steps=100_000, practice=0.0, n_envs=32, width=32),
    ("sac", "mlp"): _Preset(steps=400_000, practice=0.0, n_envs=64, width=128),
}
_CHECKPOINTS = 20  # In a run, unless they would be further apart than this:
_MAX_CHECKPOINT_STEPS = {"symmetric": 25_000, "mlp": 250_000}  # About half a minute's work.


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
        limits = {"steps": 10**12, "n_envs": 4096, "width": MAX_WIDTH, "depth": MAX_DEPTH, "checkpoint_steps": 10**12}
        for name, most in limits.items():
            check_integer(name, getattr(self, name), 1, most)
        check_integer("seed", self.seed, 0)
        scenario = preset_scenario(self.env_id, dict(self.options))
        if self.policy == "symmetric" and scenario.controls != "all":
            raise ValueError("The symmetric policy makes all three choices. With other controls, use policy 'mlp'.")
        if self.algorithm == "sac" and scenario.layout.is_discrete:
            raise ValueError(
                f"SAC needs continuous actions, and controls={scenario.controls!r} is discrete. Use algorithm 'ppo'."
            )
        if self.practice and self.policy != "symmetric":
            raise ValueError("practice is for the symmetric policy. With policy 'mlp', leave it at 0.")
        if self.vary and not self.practice:
            raise ValueError("vary applies to practice, so it needs the symmetric policy and practice above 0.")
        for name, values in self.vary.items():
            if not isinstance(values, list | tuple) or not values:
                raise ValueError(f"vary needs a list of values for {name}, not {values!r}.")
            if name.startswith("trace") or (name == "harvest" and not set(map(str, values)) <= set(CHAINS)):
                raise ValueError(f"{name} cannot vary within a run. Set it as an option.")
        for variant in combinations(self.vary):
            varied = preset_scenario(self.env_id, {**self.options, **variant})
            if _network_interface(varied.layout) != _network_interface(scenario.layout):
                raise ValueError(
                    f"The network's inputs and outputs cannot vary within a run, and {variant} changes them. "
                    "Set the history, the supply and the controls as options."
                )

    @property
    def practice_steps(self) -> int:
        """The steps before PPO or SAC takes over."""
        return round(self.steps * self.practice)


def _network_interface(layout: Layout) -> tuple[int, bool, bool, str]:
    """Give the part of a layout that one set of equivariant weights is tied to."""
    return layout.history, layout.stores_energy, layout.harvests, layout.controls


def complete(env_id: str, options: Mapping[str, Any], **given: Any) -> Settings:
    """Fill the settings that are None from the presets."""
    asked = {name: value for name, value in given.items() if value is not None}
    policy = asked.get("policy", "symmetric" if options.get("controls", "all") == "all" else "mlp")
    check_choice("algorithm", asked["algorithm"], ("ppo", "sac"))
    check_choice("policy", policy, _MAX_CHECKPOINT_STEPS)
    preset = _PRESETS[asked["algorithm"], policy]
    steps = asked.get("steps", preset.steps)
    check_integer("steps", steps, 1)
    checkpoint_steps = min(max(steps // _CHECKPOINTS, 1), _MAX_CHECKPOINT_STEPS[policy])
    defaults = {**preset._asdict(), "policy": policy, "vary": {}, "checkpoint_steps": checkpoint_steps}
    return Settings(env_id=plain_id(env_id), options=dict(options), **{**defaults, **asked})
