"""Which parts combine: the oracle of each combination, or the reason why it has none.

A scenario is refused unless one row of `ORACLES` lists every one of its parts. So a new part has no ceiling until
someone adds it to a row, and can never get a false ceiling by default. The manual's "What combines" is written from
these tables, by scripts/what_combines.py.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from relay_env.choices import Choice, chosen
from relay_env.envs.controls.choices import CONTROLS
from relay_env.envs.oracles.one_destination import BatteryOracle, Oracle
from relay_env.envs.oracles.users import FairOracle, QueueOracle, WeightedOracle

PAIR_BY_PAIR, EXPLICIT_ACTIONS, RELAY_AGENTS = "PairByPair", "ExplicitActions", "one agent for each relay"


class Solvable(NamedTuple):
    """The combinations that one oracle serves."""

    oracle: type[Oracle]
    ceiling: str  # what its ceiling is, for the manual
    choices: tuple[str, ...]  # its proof holds for any combination of these that is not among the refusals


class Refusal(NamedTuple):
    """Any of `these` choices cannot be combined with any of `those`."""

    these: tuple[str, ...]
    those: tuple[str, ...]
    reason: str  # with the way out, and with no final full stop


_MODELS = tuple(chosen("model", name) for name in ("af", "af_approx", "df"))
_SUM_RATE = (chosen("objective", "sum_rate"), *_MODELS)
_EFFICIENCY = chosen("objective", "energy_efficiency")
_FAIRNESS = (chosen("objective", "proportional_fair"), chosen("objective", "max_min"))
_ANY_RATES = (Choice.SHANNON, Choice.MCS)
_STORED = (Choice.BUDGET, Choice.HARVEST)
_ANY_CHANNEL = (Choice.FADING, Choice.TRACE, Choice.CHANNEL_MODEL)
_ONE_LIMIT = (Choice.ONE_DESTINATION, *_ANY_CHANNEL, Choice.SHARED_LIMIT, Choice.FULL_BUFFERS)
_ONE_DESTINATION = (*_ONE_LIMIT, Choice.NODE_LIMITS)
_USERS = (Choice.SEVERAL_USERS, Choice.DIRECT_LINK, *_ANY_CHANNEL, Choice.SHARED_LIMIT, Choice.LIMIT_PER_BLOCK)
ORACLES = (
    Solvable(Oracle, "each block's optimum", (*_ONE_DESTINATION, Choice.LIMIT_PER_BLOCK, *_ANY_RATES, *_SUM_RATE)),
    Solvable(BatteryOracle, "the hindsight bound", (*_ONE_DESTINATION, *_STORED, Choice.SHANNON, *_SUM_RATE)),
    Solvable(WeightedOracle, "each block's optimum", (*_USERS, Choice.FULL_BUFFERS, *_ANY_RATES, *_SUM_RATE)),
    Solvable(QueueOracle, "the hindsight bound", (*_USERS, Choice.TRAFFIC, *_ANY_RATES, *_SUM_RATE)),
    Solvable(Oracle, "each block's optimum", (*_ONE_LIMIT, Choice.LIMIT_PER_BLOCK, *_ANY_RATES, _EFFICIENCY, *_MODELS)),
    Solvable(
        WeightedOracle, "each block's optimum", (*_USERS, Choice.FULL_BUFFERS, *_ANY_RATES, _EFFICIENCY, *_MODELS)
    ),
    Solvable(FairOracle, "the hindsight bound", (*_USERS, Choice.FULL_BUFFERS, *_ANY_RATES, *_FAIRNESS, *_MODELS)),
)

_RELATIVE_REWARDS = (chosen("reward", "optimality"), chosen("reward", "regret"))
_PARTIAL_ACTIONS = tuple(chosen("controls", name) for name, controls in CONTROLS.items() if not controls.is_whole)
REFUSALS = (
    Refusal(
        (Choice.NODE_LIMITS, Choice.BUDGET, Choice.HARVEST),
        (Choice.SEVERAL_USERS,),
        "the users' ceiling is proved only under one shared limit for each block, with no batteries",
    ),
    Refusal(
        (Choice.MCS,),
        (*_STORED, Choice.NODE_LIMITS),
        "the ceiling for discrete rates is proved only under one shared limit for each block. Drop one of them",
    ),
    Refusal(
        (_EFFICIENCY,),
        (*_STORED, Choice.NODE_LIMITS, Choice.TRAFFIC),
        "the efficiency's ceiling is proved only for full buffers, under one shared limit for each block. Drop one "
        "of the two options, for example with traffic=None",
    ),
    Refusal(
        (_EFFICIENCY,),
        (chosen("circuit_power", 0), chosen("snr_db", -math.inf)),
        "the efficiency has no best value unless both the circuits and the link have some power. Raise that option",
    ),
    Refusal((_EFFICIENCY,), (chosen("controls", "margin"),), "that action always spends all of P. Use controls='all'"),
    Refusal(
        _FAIRNESS,
        (Choice.ONE_DESTINATION, Choice.TRAFFIC, Choice.USER_WEIGHTS),
        "fairness is defined for several users with full buffers and equal priorities. Use RelayOFDMUsers-v0 with "
        "traffic=None and no user_weights",
    ),
    Refusal(_RELATIVE_REWARDS, _FAIRNESS, "only a whole episode has a ceiling under fairness. Drop reward"),
    Refusal(
        (Choice.HARVEST,),
        (Choice.BUDGET,),
        "a harvest recharges the batteries, and a budget fills them once. Set harvest=None or energy_budget=False",
    ),
    Refusal((Choice.TRACE,), (Choice.CHANNEL_MODEL,), "both options set the channel. Drop one of them"),
    Refusal(
        (chosen("model", "af"),),
        (Choice.DIRECT_LINK,),
        "that model has no proved optimum with a direct link. Use model='df' or 'af_approx', or set direct_link=False",
    ),
    Refusal(
        _RELATIVE_REWARDS,
        (chosen("ceiling", False),),
        "that reward is measured against the ceiling, so it needs ceiling=True",
    ),
    Refusal(
        _RELATIVE_REWARDS,
        (Choice.BUDGET, Choice.HARVEST, Choice.TRAFFIC),
        "an agent could raise that reward by lowering its own ceilings, for example by spending nothing. Drop reward",
    ),
    *(Refusal((chosen("controls", name),), each.refused_with, each.reason) for name, each in CONTROLS.items()),
    Refusal(
        (PAIR_BY_PAIR, EXPLICIT_ACTIONS, RELAY_AGENTS),
        (Choice.SEVERAL_USERS,),
        "that interface serves one destination only",
    ),
    Refusal(
        (EXPLICIT_ACTIONS, RELAY_AGENTS), _PARTIAL_ACTIONS, "that interface makes every choice. Use controls='all'"
    ),
)


def why_refused(choices: Collection[str]) -> str:
    """Say which two of some choices cannot be combined, and why. The text is empty if no refusal applies."""
    for these, those, reason in REFUSALS:
        for this in filter(choices.__contains__, these):
            for that in filter(choices.__contains__, those):
                return f"{this} cannot be combined with {that}: {reason}."
    return ""


def check_combination(choices: Collection[str]) -> None:
    """Raise a ValueError if a refusal applies to some choices."""
    if refusal := why_refused(choices):
        raise ValueError(refusal)


def oracle_for(parts: Collection[str]) -> type[Oracle]:
    """Give the oracle for the choices of a scenario's parts. If there is none, raise a ValueError."""
    for row in ORACLES:
        if set(parts) <= set(row.choices):
            return row.oracle
    raise ValueError(f"No ceiling is proved for this combination: {', '.join(parts)}. Change one of these.")
