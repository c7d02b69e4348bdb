"""A recipe for each policy of `relay-env train`: where it applies, its network, and its tuned settings.

With these settings a run takes a few minutes on one core. A new policy is a class here, and is listed last.
"""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from stable_baselines3.common.vec_env import VecEnv

from relay_env.agents.learned.policies import Arrays, describe_equivariant, describe_mlp, export_modular
from relay_env.agents.learned.reinforced import Bidder
from relay_env.choices import Choice, chosen
from relay_env.envs.controls.base import ALL, Controls
from relay_env.envs.controls.choices import CONTROLS, PRICE, SCHEDULER, WEIGHTS
from relay_env.envs.scenario.definition import Scenario
from relay_env.objectives import OBJECTIVES, Objective
from relay_env.train.battery_policy import BatteryPolicy, SchedulerPolicy
from relay_env.train.ppo_policy import SymmetricPolicy
from relay_env.train.reinforcement.reinforce import ActorReinforce, AntitheticReinforce
from relay_env.train.reinforcement.sac_policy import SymmetricSacPolicy
from relay_env.train.reinforcement.spending import BidderReinforce, SpendingEnv
from relay_env.train.runs.checkpoints import weights_of

if TYPE_CHECKING:
    from relay_env.train.runs.settings import Settings

_EVERY_OBJECTIVE = tuple(chosen("objective", name) for name in OBJECTIVES)
Exported = tuple[dict[str, Any], Arrays]  # The `network` entry of policy.json, and the arrays of policy.npz.


class Sizes(NamedTuple):
    """The defaults of the settings with these names."""

    steps: int
    n_envs: int
    width: int
    practice: float = 0.0


class Ppo(NamedTuple):
    """Stable-Baselines3's PPO. Its learning rate falls linearly over the run."""

    policy: Any
    sizes: Sizes
    rollout_blocks: int  # played between updates, over all environments
    n_epochs: int
    n_minibatches: int
    learning_rate: float = 1e-3
    gamma: float = 0.99  # in a sequential task; elsewhere no action has a future, and it is 0
    gae_lambda: float = 0.9
    group_size: int = 1  # how many environments play the same episodes
    noise: tuple[float, float] | None = None  # a first and a last deviation of the actions, in place of a learned one


class Sac(NamedTuple):
    """Stable-Baselines3's SAC. Its learning rate falls likewise."""

    policy: Any
    sizes: Sizes
    batch_size: int
    learning_starts: int  # random steps
    learning_rate: float = 1e-3
    gamma: float = 0.99
    entropy_weight: float = 0.001  # fixed, since the automatic target would keep a hundred entries noisy
    first_log_std: float | None = None  # in place of SAC's own first noise


class Recipe:
    """How one policy is trained. Unless it `has_learner` of its own, it learns by one of its `algorithms`."""

    name: str
    links: tuple[Choice, ...] = (Choice.ONE_DESTINATION,)
    rates: tuple[Choice, ...] = (Choice.SHANNON,)
    objectives: tuple[str, ...] = (chosen("objective", Objective.name),)
    controls: Collection[Controls] = CONTROLS.values()
    algorithms: Mapping[str, Ppo | Sac] = {}
    teachers: Mapping[bool, str] = {}  # By whether energy is harvested: the agent whose spending it imitates.
    checkpoint_steps = 100_000  # The most steps between checkpoints: about half a minute's work.
    allows_reinforce = False  # Whether antithetic REINFORCE may come before the algorithm.
    rate_after_reinforce: float | None = None  # The algorithm's learning rate then, if it needs another.
    takes_turns = False  # Whether PPO can train it on each combination of `vary` in turn.
    has_learner = False
    method = "fitting to labels"  # What that learner does, as a run's description says it.
    is_from_rewards_alone = False  # Whether a run's description stresses that.

    def suits(self, scenario: Scenario) -> bool:
        """Say whether this policy is for a scenario's links, rates and objective."""
        return not self.lacks(scenario)

    def lacks(self, scenario: Scenario) -> str:
        """Name a part that this policy needs and a scenario lacks. The text is empty if there is none."""
        return next(
            (own[0] for own in (self.links, self.rates, self.objectives) if set(own).isdisjoint(scenario.choices)), ""
        )

    def defaults(self, scenario: Scenario, asked: Mapping[str, Any]) -> dict[str, Any]:
        """Give the settings that this recipe fills in: at least those of `Sizes`."""
        tuned = self.algorithms.get(asked.get("algorithm", "ppo"), self.algorithms["ppo"])
        if isinstance(tuned, Sac) or tuned.group_size == 1:
            return tuned.sizes._asdict()
        rates = {"learning_rate": tuned.learning_rate, "gamma": tuned.gamma * scenario.is_sequential}
        return {**tuned.sizes._asdict(), **rates, "group_size": tuned.group_size}

    def check(self, settings: "Settings", scenario: Scenario) -> None:
        """Refuse settings that this policy cannot be trained with."""
        if scenario.layout.controls not in self.controls:
            names = " or ".join(repr(controls.name) for controls in self.controls)
            raise ValueError(f"The policy {self.name!r} needs controls={names}. With other controls, use policy 'mlp'.")
        if settings.algorithm not in ("ppo", *self.algorithms):
            method = "has a method of its own, and uses no algorithm" if self.has_learner else "learns by PPO"
            raise ValueError(f"The policy {self.name!r} {method}. Drop the algorithm, or use policy 'mlp'.")

    def reads(self, scenario: Scenario) -> Any:
        """Give what the network's inputs depend on, beside the supply and the controls."""
        return scenario.history

    def policy_kwargs(self, settings: "Settings", scenario: Scenario) -> dict[str, Any]:
        """Give the arguments of the algorithm's policy."""
        return {"width": settings.width, "depth": settings.depth}

    def wrap(self, env: VecEnv, settings: "Settings", scenario: Scenario, seed: int) -> VecEnv:
        """Give the environments as the algorithm should meet them."""
        return env

    def make_reinforce(
        self, model: Any, settings: "Settings", options: Any, seed: int
    ) -> tuple[AntitheticReinforce, Any]:
        """Give the trainer for antithetic REINFORCE, and a module with all the networks that a checkpoint holds."""
        raise NotImplementedError

    def export(self, model: Any, settings: "Settings", scenario: Scenario) -> Exported:
        """Give the part of a model that acts."""
        raise NotImplementedError


class _Symmetric(Recipe):
    """The network that treats all subchannels alike, and all relays alike."""

    name = "symmetric"
    controls = (ALL,)
    teachers = {True: "paced", False: "paced"}
    # It gets a gradient from each of its tokens, so an update needs few blocks. It starts far above random actions.
    algorithms = {
        "ppo": Ppo(
            SymmetricPolicy,
            Sizes(160_000, n_envs=32, width=32, practice=0.75),
            rollout_blocks=1024,
            n_epochs=2,
            n_minibatches=8,
        ),
        "sac": Sac(SymmetricSacPolicy, Sizes(steps=100_000, n_envs=32, width=32), batch_size=64, learning_starts=0),
    }
    checkpoint_steps = 25_000
    allows_reinforce = True
    rate_after_reinforce = 2e-5  # A larger step would undo what REINFORCE has learned.

    def defaults(self, scenario: Scenario, asked: Mapping[str, Any]) -> dict[str, Any]:
        """PPO adds nothing to antithetic REINFORCE, so it runs only if it is asked for."""
        return super().defaults(scenario, asked) | ({} if "algorithm" in asked else {"practice": 1.0})

    def policy_kwargs(self, settings: "Settings", scenario: Scenario) -> dict[str, Any]:
        sizes = {"n_relays": scenario.n_relays, "n_subchannels": scenario.n_subchannels}
        return super().policy_kwargs(settings, scenario) | sizes

    def make_reinforce(
        self, model: Any, settings: "Settings", options: Any, seed: int
    ) -> tuple[AntitheticReinforce, Any]:
        return ActorReinforce(model.policy.actor, settings, options, seed), model.policy

    def export(self, model: Any, settings: "Settings", scenario: Scenario) -> Exported:
        network = model.policy.actor.network
        return describe_equivariant(network.architecture), weights_of(network)


# For batteries and for users. A noise that PPO learns would collapse too soon.
_SHARED_NETWORK = Ppo(
    BatteryPolicy,
    Sizes(steps=500_000, n_envs=64, width=32),
    rollout_blocks=1536,
    n_epochs=4,
    n_minibatches=4,
    learning_rate=3e-3,
    gamma=0.98,
    gae_lambda=0.85,
    group_size=8,
    noise=(0.37, 0.12),
)


class _Scheduler(Recipe):
    """The network that weighs every user."""

    name = "scheduler"
    controls = (WEIGHTS, SCHEDULER)
    takes_turns = True
    links = (Choice.SEVERAL_USERS,)
    rates = (Choice.SHANNON, Choice.MCS)
    objectives = _EVERY_OBJECTIVE
    algorithms = {"ppo": _SHARED_NETWORK._replace(policy=SchedulerPolicy, gamma=0.95)}
    is_from_rewards_alone = True

    def export(self, model: Any, settings: "Settings", scenario: Scenario) -> Exported:
        network, arrays = export_modular({"scheduler": model.policy.actor}, scenario.layout)
        return network | {"controls": scenario.controls}, arrays


class _Battery(Recipe):
    """The network that manages every battery. With the full action, a `Bidder` makes the allocation."""

    name = "battery"
    controls = (PRICE, ALL)
    algorithms = {"ppo": _SHARED_NETWORK}
    allows_reinforce = is_from_rewards_alone = True

    def defaults(self, scenario: Scenario, asked: Mapping[str, Any]) -> dict[str, Any]:
        for_bidder = {"steps": 800_000, "practice": 0.15} if scenario.layout.controls.is_whole else {}
        return super().defaults(scenario, asked) | for_bidder

    def check(self, settings: "Settings", scenario: Scenario) -> None:
        super().check(settings, scenario)
        if not scenario.supply.stores_energy or settings.vary:
            raise ValueError("The policy 'battery' needs harvest or energy_budget, in one scenario with no vary.")
        if scenario.layout.controls == PRICE and settings.practice:
            raise ValueError(
                "With controls='price' a solver makes the allocation, so antithetic REINFORCE has nothing to learn. "
                "Leave practice at 0."
            )
        if scenario.layout.controls == ALL and not 0 < settings.practice < 1:
            raise ValueError(
                "The policy 'battery' first learns its allocation by antithetic REINFORCE, so it needs 0 < practice "
                "< 1."
            )

    def wrap(self, env: VecEnv, settings: "Settings", scenario: Scenario, seed: int) -> VecEnv:
        if not scenario.layout.controls.is_whole:
            return env
        torch.manual_seed(seed % 2**32)
        return SpendingEnv(env, scenario, Bidder(settings.width, settings.depth))

    def make_reinforce(
        self, model: Any, settings: "Settings", options: Any, seed: int
    ) -> tuple[AntitheticReinforce, Any]:
        bidder = model.get_env().bidder
        networks = torch.nn.ModuleDict({"spending": model.policy, "bidder": bidder})
        return BidderReinforce(bidder, settings, options, seed), networks

    def export(self, model: Any, settings: "Settings", scenario: Scenario) -> Exported:
        if not scenario.layout.controls.is_whole:
            return export_modular({"price_policy": model.policy.actor}, scenario.layout)
        return export_modular({"spend_policy": model.policy.actor, "bidder": model.get_env().bidder}, scenario.layout)


class _Mlp(Recipe):
    """Stable-Baselines3's own network. Its default noise would scramble the order of the bids, so that is lower."""

    name = "mlp"
    links = (Choice.ONE_DESTINATION, Choice.SEVERAL_USERS)
    rates = (Choice.SHANNON, Choice.MCS)
    objectives = _EVERY_OBJECTIVE
    algorithms = {
        "ppo": Ppo(
            "MlpPolicy", Sizes(1_000_000, n_envs=256, width=128), rollout_blocks=8192, n_epochs=4, n_minibatches=8
        ),
        "sac": Sac(
            "MlpPolicy", Sizes(400_000, n_envs=64, width=128), batch_size=256, learning_starts=1000, first_log_std=-1.0
        ),
    }
    checkpoint_steps = 250_000

    def policy_kwargs(self, settings: "Settings", scenario: Scenario) -> dict[str, Any]:
        noise = {"log_std_init": -1.5} if settings.algorithm == "ppo" else {}
        return {"net_arch": [settings.width] * settings.depth, **noise}

    def export(self, model: Any, settings: "Settings", scenario: Scenario) -> Exported:
        if settings.algorithm == "ppo":
            layers = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
        else:
            layers = [*model.policy.actor.latent_pi, model.policy.actor.mu]
        linear = torch.nn.Sequential(*(layer for layer in layers if isinstance(layer, torch.nn.Linear)))
        return describe_mlp(settings.algorithm, scenario), weights_of(linear)


class _Imitation(Recipe):
    """Fits one network of `agents.learned.modular` to labels. That network stands in the oracle's place."""

    name = "imitation"
    teachers = {True: "hybrid", False: "paced"}
    has_learner = True

    def reads(self, scenario: Scenario) -> str:
        """Name the network that is fitted."""
        return "spender" if scenario.supply.stores_energy else "allocator"

    def defaults(self, scenario: Scenario, asked: Mapping[str, Any]) -> dict[str, Any]:
        sizes = {"allocator": Sizes(100_000, n_envs=16, width=32), "forecaster": Sizes(400_000, n_envs=8, width=48)}
        return sizes.get(self.reads(scenario), Sizes(400_000, n_envs=16, width=64))._asdict()


class _Hybrid(_Imitation):
    """Fits a network that stands in front of the oracle."""

    name = "hybrid"
    teachers = {}

    def reads(self, scenario: Scenario) -> str:
        if not scenario.supply.stores_energy and scenario.feedback.perfect:
            raise ValueError(
                "The policy 'hybrid' forecasts late or noisy CSI, or prices stored energy, and this scenario has "
                "neither. Set delay, harvest or energy_budget, or use the policy 'imitation'."
            )
        return "pricer" if scenario.supply.stores_energy else "forecaster"


class _Margins(Recipe):
    """The network that sets each gain's margin, on top of `wiener-olla`."""

    name = "margins"
    rates = (Choice.MCS,)
    has_learner = is_from_rewards_alone = True
    method = "antithetic REINFORCE, with `wiener`'s forecast and the outer loop as inputs,"

    def reads(self, scenario: Scenario) -> str:
        return self.name

    def defaults(self, scenario: Scenario, asked: Mapping[str, Any]) -> dict[str, Any]:
        return Sizes(500_000, n_envs=256, width=64)._asdict()


RECIPES = {
    each.name: each for each in (_Symmetric(), _Battery(), _Scheduler(), _Mlp(), _Hybrid(), _Imitation(), _Margins())
}


def default_recipe(scenario: Scenario, asked: Mapping[str, Any]) -> Recipe:
    """Give the policy that learns best in a scenario, unless a setting that was `asked` for needs another."""
    names_a_method = "algorithm" in asked or "practice" in asked or asked.get("vary")
    if RECIPES["margins"].suits(scenario) and not scenario.feedback.perfect and "algorithm" not in asked:
        return RECIPES["margins"]
    suits_battery = scenario.supply.harvests and scenario.feedback.perfect and not names_a_method
    passed_over = _Battery if scenario.layout.controls == ALL and not suits_battery else _Symmetric
    suited = (each for each in RECIPES.values() if each.suits(scenario) and not isinstance(each, passed_over))
    takes_the_algorithm = (each for each in suited if asked.get("algorithm", "ppo") in each.algorithms)
    return next((each for each in takes_the_algorithm if scenario.layout.controls in each.controls), RECIPES["mlp"])
