"""The weights that come with the package. Finding them needs no torch."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from relay_env.agents.learned.storage.policy_files import read_description
from relay_env.agents.learned.storage.training_range import outside_training
from relay_env.choices import Choice
from relay_env.energy.options import EnergyOptions
from relay_env.envs.scenario.definition import Scenario

SHIPPED_AGENTS = ("learned", "hybrid", "reinforced")
WEIGHTS = Path(__file__).parents[2] / "weights"
_FEEDBACK = ("delay", "history", "estimation_error_db", "csi_bias_db", "report_bits", "report_range_db")
_SUPPLY = (*(field.name for field in dataclasses.fields(EnergyOptions)), "n_blocks")


class Shipped(NamedTuple):
    """One set of weights."""

    name: str
    agents: tuple[str, ...]  # that it is a part of
    needs: tuple[Choice, ...]  # of the scenario
    indifferent_to: tuple[str, ...] = ()  # the options that do not reach its networks, or that another set deals with
    has_a_job: Callable[[Scenario], bool] = lambda scenario: True

    @property
    def folder(self) -> Path:
        """The folder of its policy.json and policy.npz."""
        return WEIGHTS / self.name


ALLOCATOR = Shipped(
    "allocator", ("learned",), (Choice.ONE_DESTINATION, Choice.LIMIT_PER_BLOCK), (*_FEEDBACK, "doppler")
)
_SHIPPED = (
    Shipped(
        "forecaster",
        ("learned", "hybrid"),
        (Choice.ONE_DESTINATION,),
        (*_SUPPLY, "model"),
        has_a_job=lambda scenario: not scenario.feedback.perfect,
    ),
    ALLOCATOR,
    Shipped("budget-spender", ("learned",), (Choice.BUDGET,), _FEEDBACK),
    Shipped("harvest-spender", ("learned",), (Choice.HARVEST,), _FEEDBACK),
    Shipped("budget-pricer", ("hybrid",), (Choice.BUDGET,), _FEEDBACK),
    Shipped("harvest-pricer", ("hybrid",), (Choice.HARVEST,), _FEEDBACK),
    Shipped("reinforced", ("reinforced",), (Choice.HARVEST,)),
    Shipped("scheduler", ("reinforced",), (Choice.TRAFFIC,)),
    Shipped(
        "margins",
        ("reinforced",),
        (Choice.ONE_DESTINATION, Choice.MCS),
        ("n_relays", "n_subchannels"),
        has_a_job=lambda scenario: not scenario.feedback.perfect,
    ),
)


def shipped_weights(agent: str, scenario: Scenario) -> list[Shipped]:
    """Give the sets of weights that make up an agent in a scenario. There are none if it has no job there."""
    own = (each for each in _SHIPPED if agent in each.agents)
    return [each for each in own if set(each.needs) <= set(scenario.choices) and each.has_a_job(scenario)]


def outside_shipped_training(agent: str, scenario: Scenario) -> str:
    """Say how a scenario differs from those that an agent's weights were trained on. If it does not, this is empty."""
    differences = (
        outside_training(read_description(weights.folder)["trained_on"], scenario, weights.indifferent_to)
        for weights in shipped_weights(agent, scenario)
    )
    clauses = (clause for each in differences if each for clause in re.split(r"(?<=\)), ", each))
    return ", ".join(dict.fromkeys(clauses))
