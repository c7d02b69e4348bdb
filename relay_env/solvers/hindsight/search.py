"""Bound an episode and plan it. Caps on each block's power are slow, so they are added only if the gap is wide."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from relay_env.link.limits import Limits
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Floats
from relay_env.solvers.bounds import NOTABLE_GAP, ROUNDING
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.hindsight.columns import LEAST_PRICE, Outcome, generate
from relay_env.solvers.hindsight.episode import Episode, Responses, respond
from relay_env.solvers.hindsight.plan import blended_plan, feasible, whole_plan
from relay_env.solvers.pricing.demand import snr_at_limits
from relay_env.solvers.shared_limit.batch import solve_shared

_TOLERANCE, _CAPPED_TOLERANCE = 1e-4, 3e-4  # A search ends when no prices can lower the bound by this share.
_LOOSE_ROUNDS = 20  # A dozen is usual. Many more are a sign that the caps are needed.
_POLISHING_ROUNDS = 4


class Plan(NamedTuple):
    """A feasible way to spend."""

    spending: Floats  # (T, L), in units of each limit's supply for one block
    earned: float  # the total sum rate, in bit/s/Hz


class Schedule(NamedTuple):
    """The outcome for one episode."""

    bound: float  # on the total sum rate of any policy, less any penalty, in bit/s/Hz
    prices: Floats  # (T, L), in bit/s/Hz for a limit's supply of one block
    make_plan: Callable[[], Plan]  # At low SNR this takes longer than the bound did.


def solve_schedule(
    gains: Floats,
    unit: Floats,
    per_node: bool,
    model: int,
    arrivals: Floats,
    capacity: Floats,
    penalty: Floats | None = None,
) -> Schedule:
    """Bound an episode's return.

    Args:
        gains: (T, 2, K, N).
        unit: (L,): each limit's mean supply of power for one block, in which its energy is counted.
        per_node: Whether there is a limit for each node.
        model: The rate model's code.
        arrivals: (T, L), none above the capacity. The first row is the first block's whole level.
        capacity: (L,).
        penalty: (T − 1, L), in bit/s/Hz, of either sign: a charge on each unit that a block leaves in a battery. The
            bound is then on the return less that, and the plan is of no use.
    """
    # A block cannot spend more than has arrived, or than fits. Pooling those limits gives a simple bound.
    fullest = np.minimum(arrivals.cumsum(axis=0), capacity)
    if len(gains) == 1:  # Nothing is carried over, so the block's own solver can close the duality gap.
        block = solve_within(gains, Limits(fullest * unit, per_node), model)
        return Schedule(block.bound.item(), block.price * unit, partial(Plan, arrivals, block.sum_rate.item()))
    simple_bound = float(solve_shared(gains, fullest @ unit, model).bound.sum())
    if penalty is not None:
        simple_bound += float((capacity * np.maximum(-penalty, 0.0)).sum())
    mean_arrival = arrivals.mean(axis=0)  # The search counts each limit's energy in this unit.
    even = solve_shared(gains, np.full(len(gains), unit @ mean_arrival), model)
    if not (even.sum_rate.any() and even.price.any()):
        return Schedule(simple_bound, 0 * arrivals, partial(Plan, arrivals, 0.0))
    snr = snr_at_limits(gains, unit * mean_arrival, per_node)
    first_prices = np.tile(even.price.mean() * unit * mean_arrival / RATE_PER_NAT, (len(gains), 1))
    first_prices = np.maximum(first_prices, LEAST_PRICE * first_prices.mean())
    scale = np.where(mean_arrival > 0, mean_arrival, 1.0)  # A node that never has energy has no SNR either.
    charge = None if penalty is None else penalty * scale / RATE_PER_NAT
    episode = Episode(snr, model, per_node, arrivals / scale, capacity / scale, charge)
    loose = generate(episode, _scaled(episode, first_prices), _TOLERANCE, rounds=_LOOSE_ROUNDS)
    first = _tried(episode, blended_plan(episode, loose) if penalty is None else loose.spending)
    last, nats = loose, loose.bound
    if not (loose.has_converged and _is_close(first, loose.bound if penalty is None else loose.nats)):
        capped = episode._replace(caps=episode.fullest)
        last = generate(capped, _scaled(capped, _without_block_limits(episode, loose.prices)), _CAPPED_TOLERANCE)
        nats = min(nats, last.bound)
    bound = min(RATE_PER_NAT * nats * (1.0 + ROUNDING), simple_bound)
    return Schedule(bound, RATE_PER_NAT * last.prices / scale, partial(_best_plan, episode, last, first, scale))


def _best_plan(episode: Episode, outcome: Outcome, best: Plan, scale: Floats) -> Plan:
    """Improve on a plan for as long as its gap is notable, and give it in the caller's units."""
    for more_plans in (lambda *given: [blended_plan(*given)], _whole_plans):
        if not _is_close(best, outcome.bound):
            plans = (_tried(episode, spending) for spending in more_plans(episode, outcome))
            best = max(best, *plans, key=lambda plan: plan.earned)
    return best._replace(spending=best.spending * scale)


def _tried(episode: Episode, spending: Floats) -> Plan:
    nats, _ = episode.earned(spending)
    return Plan(spending, RATE_PER_NAT * float(nats.sum()))


def _is_close(plan: Plan, nats: float) -> bool:
    return plan.earned >= (1 - NOTABLE_GAP) * RATE_PER_NAT * nats


def _whole_plans(episode: Episode, outcome: Outcome) -> list[Floats]:
    """Give the beam search's plan, and the best blend that draws in each block on the same limits as that does."""
    spending = whole_plan(episode, outcome)
    narrowed = episode._replace(caps=episode.fullest * (spending > 0))
    nats, usage = episode.earned(spending)
    known = Responses(np.column_stack((0 * nats, nats)), np.stack((0 * usage, usage), axis=1))
    polished = generate(narrowed, outcome.prices, _CAPPED_TOLERANCE, known, _POLISHING_ROUNDS)
    return [feasible(episode, spending), blended_plan(episode, polished)]


def _scaled(episode: Episode, prices: Floats) -> Floats:
    """Multiply all prices together for as long as that lowers the bound. Only low SNR needs it."""
    bound = respond(episode, prices).bound
    for factor in (2.0, 0.5) if episode.caps is not None else (2.0,):
        while (lower := respond(episode, factor * prices).bound) < bound * (1 - _TOLERANCE * (factor < 1)):
            bound, prices = lower, factor * prices
    return prices


def _without_block_limits(episode: Episode, prices: Floats) -> Floats:
    """Drop the price of a node's limit for each block, since a response within caps keeps to that by itself."""
    return np.where(episode.stores | (not episode.per_node), prices, LEAST_PRICE * prices.mean())
