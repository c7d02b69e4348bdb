"""The weights that come with the package. Finding them needs no torch."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

from relay_env.agents.base import UnsuitedError
from relay_env.agents.learned.storage.policy_files import read_description
from relay_env.agents.learned.storage.training_range import outside_training
from relay_env.energy.options import EnergyOptions
from relay_env.families import AnyScenario
from relay_env.multiuser.scenario import UserScenario

SHIPPED_AGENTS = ("learned", "hybrid", "reinforced")
WEIGHTS = Path(__file__).parents[2] / "weights"
_FEEDBACK = ("delay", "history", "estimation_error_db", "report_bits", "report_range_db")
_SUPPLY = (*(field.name for field in dataclasses.fields(EnergyOptions)), "n_blocks")


class Shipped(NamedTuple):
    """One set of weights."""

    name: str
    indifferent_to: tuple[str, ...]  # the options that do not reach its networks, or that another set deals with

    @property
    def folder(self) -> Path:
        """Where it is."""
        return WEIGHTS / self.name


ALLOCATOR = Shipped("allocator", (*_FEEDBACK, "doppler"))
_FORECASTER = Shipped("forecaster", (*_SUPPLY, "model"))


def shipped_weights(agent: str, scenario: AnyScenario) -> list[Shipped]:
    """Give the sets of weights that make up one of `SHIPPED_AGENTS` in a scenario."""
    if isinstance(scenario, UserScenario):
        if (agent, scenario.is_sequential) != ("reinforced", True):
            raise UnsuitedError("With several users the only shipped network is reinforced, which needs traffic.")
        return [Shipped("scheduler", indifferent_to=())]
    if agent == "reinforced":
        if not scenario.supply.harvests:
            raise UnsuitedError("reinforced manages batteries that are recharged, so it needs a harvest.")
        return [Shipped("reinforced", indifferent_to=())]
    found = [] if scenario.feedback.perfect else [_FORECASTER]
    if scenario.supply.stores_energy:
        supply = "harvest" if scenario.supply.harvests else "budget"
        found.append(Shipped(f"{supply}-{'spender' if agent == 'learned' else 'pricer'}", _FEEDBACK))
    elif agent == "learned":
        found.append(ALLOCATOR)
    if not found:
        raise UnsuitedError(
            "hybrid forecasts late or noisy CSI, or prices stored energy, and this scenario has neither. Here it would "
            "be the oracle on the observed gains, which is the agent 'predictive'."
        )
    return found


def outside_shipped_training(agent: str, scenario: AnyScenario) -> str:
    """Say how a scenario differs from those that an agent's weights were trained on. If it does not, this is empty."""
    differences = (
        outside_training(read_description(weights.folder)["trained_on"], scenario, weights.indifferent_to)
        for weights in shipped_weights(agent, scenario)
    )
    return ", ".join(dict.fromkeys(filter(None, differences)))


def applies(agent: str, scenario: AnyScenario) -> bool:
    """Say whether a shipped agent has anything to do in a scenario."""
    try:
        shipped_weights(agent, scenario)
    except UnsuitedError:
        return False
    return True
