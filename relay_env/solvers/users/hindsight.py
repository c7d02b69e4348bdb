"""The most data that an episode can deliver, if all channels and arrivals are known beforehand.

Give each user a weight w between 0 and 1 in each block. Write V_t(w) for a bound on block t's weighted sum rate, and A
for an arrival. A bit that is delivered counts w towards its block's weighted rate, and the other 1 − w is charged to
its arrival. So whatever the weights,

    delivered  ≤  Σ_t V_t(w_t) + Σ A·(1 − the least w in the blocks where that arrival may be sent).

`bound_at` is that sum, and the bound rests on nothing else. The weights come from a primal-dual iteration (Arrow and
Hurwicz, with extrapolation): data moves to the blocks where its weight is low, and a weight rises where more is to be
sent than its block gives. Each step takes a time that is linear in the users and in the blocks.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay_env.link.links import UserLinks
from relay_env.link.queues import serve
from relay_env.link.types import Floats
from relay_env.link.user_types import Pairs
from relay_env.solvers.bounds import ROUNDING
from relay_env.solvers.users.batch import solve_weighted
from relay_env.solvers.users.serving import Data, best_service

_STEPS, _STEPS_PER_CHECK = 320, 20
_TOLERANCE = 1e-4  # The search ends early if its mean rates deliver all but this share of the bound.
_FIRST_WEIGHT = 0.3
_DATA_STEP, _WEIGHT_STEP = 0.3, 0.6
_SLOWING_STEPS = 40  # After these the data's step has doubled, and the weights' halved.
# Those steps suit up to 8 users, of whom 4 have data. More users each send less, so their weights need longer steps.
_FEW_USERS, _FEW_BUSY_USERS, _CROWDING_EXPONENT = 8, 4, 0.8
_LEAST_SIZE = 0.3  # Added to a weight, to size its steps.
_LEAST_WEIGHT = 1e-6  # In the plan, so that spare power still sends data.
_MEMORY = 4  # The means weigh about the last quarter of the steps.
_FEWEST_ROUNDS, _MOST_ROUNDS = 16, 64  # Of the plan's search in each block. Between them it takes two for each user.
# The plan's worth of data, as a factor on its weight, up to each distance from its rate, as a share of the block's.
_EDGES = np.array([-0.1, -0.02, 0.0, 0.02, 0.1, np.inf])
_FACTORS = np.array([1.3, 1.1, 1.02, 0.98, 0.9, 0.7])


class Plan(NamedTuple):
    """An episode's allocations, which deliver nearly as much as the bound allows."""

    pairs: Pairs  # an allocation for each block
    weights: Floats  # (T, U): those whose own allocations come nearest to them


class Hindsight:
    """One episode's bound, and a plan that comes close to it. Rates and data are summed over the subchannels."""

    def __init__(
        self, gains: Floats, links: UserLinks, power: float, model: int, arrivals: Floats, deadline: int
    ) -> None:
        """Take `gains` (T, links, N) and `arrivals` (T, U)."""
        self._gains, self._links, self._power, self._model = np.ascontiguousarray(gains), links, power, model
        self._arrivals, self._deadline = arrivals, min(deadline, len(gains))
        in_reach = self._sent_in_each_block(np.repeat(arrivals[..., None], self._deadline, axis=-1))
        self._may_have_data: Floats = np.sign(in_reach)
        self.bound, self._weights, self._rates = self._search()

    def bound_at(self, weights: Floats, max_nodes: int | None = 1) -> tuple[float, Floats]:
        """Give the bound that `weights` (T, U) prove, and the rates that each block has at them."""
        solved = solve_weighted(self._gains, self._links, self._power, weights, self._model, max_nodes)
        unpaid = self._arrivals * (1 - self._in_reach(weights).min(axis=-1))
        return float(solved.bound.sum() + unpaid.sum()) * (1 + ROUNDING), solved.rates

    def _in_reach(self, weights: Floats) -> Floats:
        """Give the weights of the blocks in which each arrival may be sent, (T, U, D). Past the end they are 1."""
        padded = np.vstack((weights, np.ones((self._deadline - 1, weights.shape[1]))))
        return np.asarray(sliding_window_view(padded, self._deadline, axis=0))

    def _sent_in_each_block(self, flows: Floats) -> Floats:
        """Add up `flows` (T, U, D), which say what of each arrival is sent so many blocks later."""
        sent = flows[..., 0].copy()
        for wait in range(1, self._deadline):
            sent[wait:] += flows[:-wait, :, wait]
        return sent

    def _search(self) -> tuple[float, Floats, Floats]:
        """Give the least bound, and the mean weights and rates."""
        arrivals = self._arrivals
        bound, rates = self.bound_at(self._may_have_data, max_nodes=None)
        weights = mean_weights = _FIRST_WEIGHT * self._may_have_data
        if not (rates.any() and arrivals.any()):
            return bound, weights, rates
        usual_rate = rates.sum() / rates.any(axis=1).sum()
        usual_arrival = min(arrivals.sum() / np.count_nonzero(arrivals), usual_rate)
        bound, mean_rates = min(bound, float(arrivals.sum()) * (1 + ROUNDING)), rates
        crowding = min(self._links.n_users / _FEW_USERS, self._may_have_data.sum(axis=1).mean() / _FEW_BUSY_USERS)
        weight_step = _WEIGHT_STEP * max(crowding, 1.0) ** _CROWDING_EXPONENT
        flows = np.zeros((*arrivals.shape, self._deadline))
        for step in range(_STEPS):
            proved, rates = self.bound_at(weights)
            bound, pace = min(bound, proved), 1 / (1 + step / _SLOWING_STEPS)
            size = _LEAST_SIZE + mean_weights  # Only the weights' ratios matter to a block, so steps are relative.
            data_step = _DATA_STEP * usual_arrival / pace / self._in_reach(size).min(axis=-1, keepdims=True)
            moved = _within(flows + data_step * (1 - self._in_reach(weights)), arrivals)
            excess = self._sent_in_each_block(2 * moved - flows) - rates
            weights = (weights + weight_step * pace * size * excess / usual_rate).clip(0, 1) * self._may_have_data
            flows, share = moved, _MEMORY / (step + _MEMORY)
            mean_weights, mean_rates = (
                mean + share * (new - mean) for mean, new in ((mean_weights, weights), (mean_rates, rates))
            )
            if (step + 1) % _STEPS_PER_CHECK == 0:
                bound = min(bound, self.bound_at(mean_weights.clip(0, 1), max_nodes=None)[0])
                if self._backlogs(mean_rates)[1] >= (1 - _TOLERANCE) * bound:
                    break
        return bound, mean_weights, mean_rates

    def _backlogs(self, rates: Floats) -> tuple[Floats, float]:
        """Give what each block leaves of each user's data at these `rates`, with what it drops, and all delivered."""
        backlog, left, delivered = np.zeros((rates.shape[1], self._deadline)), np.empty_like(rates), 0.0
        for block, arrival in enumerate(self._arrivals):
            backlog[:, -1] = arrival
            served = serve(backlog, rates[block])
            backlog, delivered = served.backlog, delivered + float(served.delivered.sum())
            left[block] = backlog.sum(axis=1) + served.dropped
        return left, delivered

    @cached_property
    def plan(self) -> Plan:
        """Whole allocations that follow the search's mean rates, and make up in each block for the last one's error."""
        count, _, size = self._gains.shape
        pairs, weights = Pairs.new(count, size), np.empty_like(self._weights)
        planned_left, _ = self._backlogs(self._rates)
        backlog = np.zeros((self._links.n_users, self._deadline))
        rounds = min(max(2 * self._links.n_users, _FEWEST_ROUNDS), _MOST_ROUNDS)
        for block in range(count):
            backlog[:, -1] = self._arrivals[block]
            gains = self._gains[[block]]
            data = self._worth_of_data(block, backlog, planned_left[block])
            start = (self._weights[[block]] + _LEAST_WEIGHT) * backlog.any(axis=1)
            service = best_service(gains, self._links, self._power, self._model, data, start, rounds)
            for planned, found in zip((*pairs, weights), (*service.pairs, service.weights), strict=True):
                (planned[block],) = found
            backlog = serve(backlog, self._links.user_rates(gains, self._model, service.pairs)[0]).backlog
        return Plan(pairs, weights)

    def _worth_of_data(self, block: int, backlog: Floats, planned_left: Floats) -> Data:
        """Data in its last block is worth 1. The rest is worth about the plan's weight, and less beyond its rate."""
        total = backlog.sum(axis=1, keepdims=True)
        urgent = total if block == len(self._gains) - 1 else backlog[:, :1]
        edges = (total - planned_left[:, None] + _EDGES * (self._rates[block].sum() or 1.0)).clip(urgent, total)
        amounts = np.diff(np.hstack((0 * urgent, urgent, edges)), axis=1)
        worths = np.hstack(
            (np.ones_like(urgent), np.minimum((self._weights[block, :, None] + _LEAST_WEIGHT) * _FACTORS, 1.0))
        )
        return Data(amounts[None], worths[None])


def _within(flows: Floats, arrivals: Floats) -> Floats:
    """Give the nearest flows that are at least 0, and add up to no more than their arrival."""
    sums = -np.sort(-flows, axis=-1).cumsum(axis=-1)
    excess = ((sums - arrivals[..., None]) / np.arange(1, flows.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.asarray(np.maximum(flows - np.maximum(excess, 0.0), 0.0))
