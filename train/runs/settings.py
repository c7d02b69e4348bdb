"""What a training run is asked to do, and the tuned presets that fill in the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from relay_env.agents.learned.policies import MAX_DEPTH, MAX_WIDTH
from relay_env.energy.options import CHAINS
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import combinations, plain_id, preset_scenario
from relay_env.support.checks import check_choice, check_integer, check_number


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
# These fit a network to labels, and use neither algorithm. By the part that they train:
_SUPERVISED_PRESETS = {
    "allocator": _Preset(steps=100_000, practice=0.0, n_envs=16, width=32),
    "forecaster": _Preset(steps=400_000, practice=0.0, n_envs=8, width=48),
    "pricer": _Preset(steps=400_000, practice=0.0, n_envs=16, width=64),
    "spender": _Preset(steps=400_000, practice=0.0, n_envs=16, width=64),
}
SUPERVISED = ("hybrid", "imitation")
_CHECKPOINTS = 20  # In a run, unless they would be further apart than these steps, about half a minute's work:
_MAX_CHECKPOINT_STEPS = {"symmetric": 25_000, "mlp": 250_000, "hybrid": 100_000, "imitation": 100_000}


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
        check_choice("policy", self.policy, _MAX_CHECKPOINT_STEPS)
        check_number("practice", self.practice, 0, 1)
        limits = {"steps": 10**12, "n_envs": 4096, "width": MAX_WIDTH, "depth": MAX_DEPTH, "checkpoint_steps": 10**12}
        for name, most in limits.items():
            check_integer(name, getattr(self, name), 1, most)
        check_integer("seed", self.seed, 0)
        scenario = preset_scenario(self.env_id, dict(self.options))
        if self.policy == "symmetric" and scenario.controls != "all":
            raise ValueError("The symmetric policy makes all three choices. With other controls, use policy 'mlp'.")
        if self.policy in SUPERVISED:
            part_to_train(self.policy, scenario)
            if self.algorithm != "ppo":
                raise ValueError(f"The policy {self.policy!r} is fitted to labels, and uses no algorithm. Drop that.")
        if self.algorithm == "sac" and scenario.layout.is_discrete:
            raise ValueError(
                f"SAC needs continuous actions, and controls={scenario.controls!r} is discrete. Use algorithm 'ppo'."
            )
        if self.practice and self.policy != "symmetric":
            raise ValueError("practice is for the symmetric policy. With another, leave it at 0.")
        if self.vary and not self.practice and self.policy not in SUPERVISED:
            raise ValueError("vary needs the policy 'hybrid' or 'imitation', or 'symmetric' with practice above 0.")
        for name, values in self.vary.items():
            if not isinstance(values, list | tuple) or not values:
                raise ValueError(f"vary needs a list of values for {name}, not {values!r}.")
            if name.startswith("trace") or (name == "harvest" and not set(map(str, values)) <= set(CHAINS)):
                raise ValueError(f"{name} cannot vary within a run. Set it as an option.")
        for variant in self.variants:
            varied = preset_scenario(self.env_id, {**self.options, **variant})
            if _network_interface(self.policy, varied) != _network_interface(self.policy, scenario):
                raise ValueError(
                    f"The network's inputs and outputs cannot vary within a run, and {variant} changes them. "
                    "Set the history, the supply and the controls as options."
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


def complete(env_id: str, options: Mapping[str, Any], **given: Any) -> Settings:
    """Fill the settings that are None from the presets."""
    asked = {name: value for name, value in given.items() if value is not None}
    policy = asked.get("policy", "symmetric" if options.get("controls", "all") == "all" else "mlp")
    algorithm = asked.get("algorithm", "ppo")
    check_choice("algorithm", algorithm, ("ppo", "sac"))
    check_choice("policy", policy, _MAX_CHECKPOINT_STEPS)
    if policy in SUPERVISED:
        preset = _SUPERVISED_PRESETS[part_to_train(policy, preset_scenario(env_id, options))]
    else:
        preset = _PRESETS[algorithm, policy]
    if policy == "symmetric" and "algorithm" not in asked:  # PPO adds nothing to practice, so it runs only if asked.
        preset = preset._replace(practice=1.0)
    steps = asked.get("steps", preset.steps)
    check_integer("steps", steps, 1)
    checkpoint_steps = min(max(steps // _CHECKPOINTS, 1), _MAX_CHECKPOINT_STEPS[policy])
    defaults = {**preset._asdict(), "policy": policy, "vary": {}, "checkpoint_steps": checkpoint_steps}
    defaults["n_envs"] = min(preset.n_envs, steps)
    return Settings(env_id=plain_id(env_id), options=dict(options), **{**defaults, **asked, "algorithm": algorithm})
