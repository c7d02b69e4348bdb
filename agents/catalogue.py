"""The list of the built-in agents. To add an agent, add one entry to `CATALOGUE`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from relay_env.agents.adapters import RelayTeam
from relay_env.agents.base import Agent
from relay_env.agents.classical import heuristics
from relay_env.agents.classical.adaptation import (
    IllaAgent,
    OllaAgent,
    OllaSettings,
    WienerOllaAgent,
    WienerOllaSettings,
)
from relay_env.agents.classical.constant import make_constant
from relay_env.agents.classical.distributed import DoamAgent, LocalAgent
from relay_env.agents.classical.dynamic import DynamicAgent
from relay_env.agents.classical.paced import PacedAgent
from relay_env.agents.classical.predictive import PredictiveAgent
from relay_env.agents.classical.pricing import FixedFractionAgent, HarvestPacedAgent, LyapunovAgent
from relay_env.agents.classical.reference import OracleAgent, RandomAgent
from relay_env.agents.classical.scheduling import ClassicalScheduler
from relay_env.agents.classical.wiener import WienerAgent
from relay_env.agents.learned.storage.shipped import outside_shipped_training, shipped_weights
from relay_env.choices import Choice
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import USERS_ID
from relay_env.solvers.paper.compiled_oam import compiled_oam
from relay_env.solvers.paper.doam.settings import DoamSettings
from relay_env.support.extras import is_installed, require
from relay_env.traffic.schedulers import SCHEDULERS, by_shortfall


class Need(NamedTuple):
    """Something that an agent needs of a scenario."""

    text: str  # It follows "needs" in a refusal.
    is_met: Callable[[Scenario], bool]


def _part(choice: Choice, advice: str = "") -> Need:
    return Need(f"{choice}{advice}", lambda scenario: choice in scenario.choices)


_ONE_DESTINATION = _part(Choice.ONE_DESTINATION, f". For several users there are {', '.join(SCHEDULERS)}")
_USERS = _part(Choice.SEVERAL_USERS, f", as in {USERS_ID}")
_TRAFFIC = _part(Choice.TRAFFIC, f", as in {USERS_ID}, since it goes by the users' queues")
_SCHEMES = _part(Choice.MCS, ", as in mcs='cqi', since it chooses among modulations and codes")
_HARVEST = Need("a harvest, since it manages batteries that are recharged", lambda scenario: scenario.supply.harvests)
_BATTERIES = Need("stored energy, from harvest or energy_budget=True", lambda scenario: scenario.supply.stores_energy)
_FAIRNESS = Need(
    "objective='max_min' or 'proportional_fair', since it reads what each user has received",
    lambda scenario: scenario.layout.shows_received,
)
_A_DIAL = Need(
    f"{_BATTERIES.text}, or objective='energy_efficiency', or mcs with one destination",
    lambda each: (
        each.supply.stores_energy or each.aim.saves_power or (_SCHEMES.is_met(each) and _ONE_DESTINATION.is_met(each))
    ),
)
_OF_DP = (
    _part(Choice.SHARED_LIMIT, " with one battery for the link, power_limits='shared'"),
    Need("independent blocks, doppler=None", lambda each: each.doppler is None or not each.uses_fading_model),
    Need("a harvest whose law it knows, 'bursts' or 'bernoulli'", lambda each: each.energy.arrivals.chain is not None),
    Need("CSI with no delay and no error", lambda each: each.feedback.perfect),
)
_OAM = partial(heuristics.by_method, method=compiled_oam)
# An action of prices keeps only what an agent spends, and one of margins keeps nothing of an allocation.
_USUAL_PACE = {"price": "oam", "margin": "oam"}


@dataclass(frozen=True)
class Entry:
    """All that the package knows of one built-in agent."""

    description: str
    make: Callable[..., Agent]  # It takes the scenario, and then the keywords that it `takes`.
    needs: tuple[Need, ...] = (_ONE_DESTINATION,)
    takes: tuple[str, ...] = ()  # Any of `env`, `seed` and `settings`.
    settings: type | None = None  # The dataclass of the settings that a user may give it.
    numbers_per_link: int = 0  # What the relays must send for it, if that is fixed. DOAM's bits are set beside this.
    is_baseline: Callable[[Scenario], bool] = lambda scenario: True  # Whether "baselines" plays it where it applies.
    same_as: Mapping[str, str] = field(default_factory=dict)  # By the `controls`: the agent that it then equals.
    is_reference: bool = False  # Whether it always has a row where it applies, for others to be set beside.
    is_strong: bool = False  # Whether it may be the best classical agent, which a training run is set beside.

    def unmet_needs(self, scenario: Scenario) -> list[str]:
        """Name what the agent needs and a scenario lacks."""
        return [need.text for need in self.needs if not need.is_met(scenario)]


def _adapts(scenario: Scenario) -> bool:
    """Say whether a link with discrete rates has any use for a margin, and lets the agent set one."""
    return not scenario.feedback.perfect and (scenario.layout.controls.is_whole or scenario.controls == "margin")


def _saves(scenario: Scenario) -> bool:
    """Say whether it pays to save power, and the action is what decides on that."""
    return scenario.aim.saves_power and scenario.layout.controls.has_powers


def _adapter(make: Callable[..., Agent], description: str, settings: type | None = None, **fields: Any) -> Entry:
    takes = ("settings",) if settings else ()
    return Entry(description, make, (_ONE_DESTINATION, _SCHEMES), takes, settings, is_baseline=_adapts, **fields)


def _rule(
    rule: heuristics.Rule,
    description: str,
    saves: heuristics.Saving | None = heuristics.efficient_powers,
    **fields: Any,
) -> Entry:
    return Entry(
        description, partial(heuristics.RuleAgent, rule=rule, saves=saves), **{"same_as": _USUAL_PACE, **fields}
    )


def _scheduler(name: str, need: Need, description: str, **fields: Any) -> Entry:
    return Entry(description, lambda scenario: ClassicalScheduler(scenario, SCHEDULERS[name]()), (need,), **fields)


def _shipped(name: str, need: str, description: str) -> Entry:
    def make(scenario: Scenario) -> Agent:
        require("train", "torch")
        from relay_env.agents.learned.policies import load_shipped

        return load_shipped(name, scenario)

    return Entry(
        description,
        make,
        needs=(Need(need, lambda scenario: bool(shipped_weights(name, scenario))),),
        is_baseline=lambda scenario: is_installed("torch") and not outside_shipped_training(name, scenario),
    )


CATALOGUE = {
    "oracle": Entry(
        "The proved optimum. Only this agent knows the true channel and, where actions affect later blocks, the "
        "whole episode.",
        OracleAgent,
        needs=(),
        takes=("env",),
    ),
    "oam": _rule(
        _OAM,
        "The paper's centralised Lagrange-dual solver, on the newest CSI.",
        saves=None,
        same_as={},
        numbers_per_link=1,  # The gain.
        is_reference=True,
        is_strong=True,
    ),
    "doam": Entry(
        "The paper's distributed solver, over simulated messages, on the newest CSI.",
        DoamAgent,
        takes=("settings", "seed"),
        settings=DoamSettings,
        is_baseline=lambda scenario: False,  # It earns what `oam` does, far more slowly.
        same_as=_USUAL_PACE,
    ),
    "bit-loading": Entry(
        "OAM's pairs, with their schemes and powers by greedy bit loading, on the newest CSI.",
        partial(heuristics.BitLoadingAgent, rule=_OAM),
        needs=(_ONE_DESTINATION, _SCHEMES),
        is_baseline=lambda scenario: scenario.layout.controls.has_powers,  # Otherwise it is `oam`.
        same_as=_USUAL_PACE,
        is_strong=True,
    ),
    "learned": _shipped(
        "learned", _ONE_DESTINATION.text, "Shipped networks that make every choice, with no solver behind them."
    ),
    "hybrid": _shipped(
        "hybrid",
        "one destination, and late or noisy CSI or stored energy. Where there is neither, try 'predictive'",
        "A shipped network forecasts the gains or prices the batteries, and the oracle makes the allocation.",
    ),
    "reinforced": _shipped(
        "reinforced",
        "a harvest, several users with traffic, or one destination with mcs and late or inexact CSI",
        "A shipped network, trained from rewards alone, prices the batteries, weighs the users or sets the margins. "
        "For margins, it takes the forecast of `wiener` and the outer loop as inputs.",
    ),
    "wiener": Entry(
        "The optimum for a linear forecast over time and frequency, from the episode's last 32 blocks of CSI.",
        WienerAgent,
        is_baseline=lambda scenario: not scenario.feedback.perfect,
        same_as=_USUAL_PACE,
        is_strong=True,
    ),
    "predictive": Entry(
        "The optimum under the true limits, for a linear forecast from the observation alone.",
        PredictiveAgent,
        is_baseline=lambda scenario: scenario.feedback.lead > 0 or scenario.supply.per_node,
        same_as=_USUAL_PACE,
        is_strong=True,
    ),
    "illa": _adapter(IllaAgent, "Plans for the newest CSI, with no margin.", same_as={"margin": "oam"}),
    "olla": _adapter(
        OllaAgent,
        "Plans for the newest CSI, minus a margin that rises after a NACK and falls after an ACK.",
        OllaSettings,
    ),
    "wiener-olla": _adapter(
        WienerOllaAgent,
        "Plans for the forecast of `wiener`, minus a back-off for the forecast's error and the margin of `olla`.",
        WienerOllaSettings,
        is_strong=True,
    ),
    "paced": Entry(
        "Buys energy at a price that is set from the energy left, and from the harvest that it expects.",
        lambda scenario: (HarvestPacedAgent if scenario.supply.harvests else PacedAgent)(scenario),
        needs=(_BATTERIES,),
        is_strong=True,
    ),
    "lyapunov": Entry(
        "Drift plus penalty: buys energy at a price that falls linearly with the battery's level.",
        LyapunovAgent,
        (_HARVEST,),
    ),
    "fixed-fraction": Entry("Spends a fixed share of each battery's level.", FixedFractionAgent, (_HARVEST,)),
    "dp": Entry(
        "The best causal policy for one battery and independent blocks, by dynamic programming.",
        DynamicAgent,
        needs=_OF_DP,
        is_baseline=lambda scenario: scenario.uses_fading_model,  # Only there are the blocks known to be independent.
        is_strong=True,
    ),
    "constant": Entry(
        "Uses one fixed number in every block: a price on stored energy, a share of P, or a margin. The number is "
        "tuned on training seeds.",
        make_constant,
        (_A_DIAL,),
        is_baseline=lambda scenario: scenario.supply.stores_energy or _saves(scenario) or _adapts(scenario),
    ),
    "alternating": _rule(
        heuristics.alternating,
        "Alternates between the best pairs for the current powers and the best powers for the current pairs.",
    ),
    "greedy": _rule(heuristics.greedy, "Takes the best free pair until none is left, and then finds the best powers."),
    "equal-power": _rule(
        heuristics.equal_power, "The best pairing and relays at equal power.", heuristics.efficient_scale
    ),
    "ordered": _rule(heuristics.ordered, "The best relays and powers, with each subchannel forwarded on itself."),
    "best-relay": _rule(heuristics.best_relay, "The optimum through the best single relay."),
    "eos": _rule(
        heuristics.eos,
        "Equal power, ordered pairing, and the first relay.",
        heuristics.efficient_scale,
        same_as={**_USUAL_PACE, "power": "equal-power"},
    ),
    "random": Entry("Uniformly random actions.", RandomAgent, needs=(), takes=("seed",)),
    "local": Entry(
        "Each relay bids its own gains, and asks for the powers that it would want alone.",
        lambda scenario: RelayTeam(LocalAgent(scenario), scenario),
        needs=(_ONE_DESTINATION, Need("controls='all'", lambda scenario: scenario.layout.controls.is_whole)),
        is_baseline=lambda scenario: False,
        numbers_per_link=2,  # A bid, and a weight or a split.
    ),
    "max-rate": _scheduler(
        "max-rate", _USERS, "Maximises the sum rate over the users that have data.", is_reference=True, is_strong=True
    ),
    "proportional-fair": _scheduler(
        "proportional-fair",
        _USERS,
        "Weighs each user that has data by one over the mean rate that the CSI has promised it. Under fairness it "
        "goes by what the user has received.",
        is_strong=True,
    ),
    "max-min": Entry(
        "Weighs each user by how far it lags behind the others, and more sharply as the episode's end nears.",
        lambda scenario: ClassicalScheduler(scenario, by_shortfall),
        needs=(_FAIRNESS,),
        is_strong=True,
    ),
    "max-weight": _scheduler("max-weight", _TRAFFIC, "Weighs each user by its backlog."),
    "m-lwdf": _scheduler(
        "m-lwdf",
        _TRAFFIC,
        "Weighs each user by the age of its oldest data, over the mean rate that the CSI has promised it.",
    ),
    "deadline": _scheduler(
        "deadline",
        _TRAFFIC,
        "Sends the data that is worth most, where data is worth more the sooner it would be dropped.",
        is_strong=True,
    ),
}
AGENTS = tuple(CATALOGUE)


def baselines_for(scenario: Scenario) -> list[str]:
    """Name the agents that "baselines" stands for, with `random` last. Those that would equal `oam` are left out."""
    names = [
        name
        for name, entry in CATALOGUE.items()
        if not entry.unmet_needs(scenario) and entry.is_baseline(scenario)
        if entry.same_as.get(scenario.controls) != "oam"
    ]
    return sorted(names, key="random".__eq__)


def reference_for(scenario: Scenario) -> str:
    """Name the agent that others are set beside."""
    return next(name for name, entry in CATALOGUE.items() if entry.is_reference and not entry.unmet_needs(scenario))
