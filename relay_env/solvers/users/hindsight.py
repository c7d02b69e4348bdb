"""The most data that an episode can deliver, if all channels and arrivals are known beforehand.

User u's data counts with its priority v. Give it a weight w between 0 and v in each block. Write V_t(w) for a bound on
block t's weighted sum rate, and A for an arrival. A bit that is delivered counts w towards its block's weighted rate,
and the other v − w is charged to its arrival. So whatever the weights,

    Σ v·delivered  ≤  Σ_t V_t(w_t) + Σ A·(v − the least w in the blocks where that arrival may be sent).

`bound_at` is that sum, and the bound rests on nothing else. The weights come from a primal-dual iteration (Arrow and
Hurwicz, with extrapolation): data moves to the blocks where its weight is low, and a weight rises where more is to be
sent than its block gives. Each step takes a time that is linear in the users and in the blocks.
"""

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay_env.link.queues import serve
from relay_env.link.types import Floats
from relay_env.solvers.bounds import ROUNDING
from relay_env.solvers.planners import Planner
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
# Data that may wait longer than so many blocks moves in many of them at once, so each move must be shorter.
_LONG_WAIT, _DAMPING_EXPONENT = 16, 0.75
_LEAST_PRIORITY = 1e-3  # A lower one, as a share of the highest, gets steps of this size.
# A block's time grows with N². So where N is large, the first steps look at only some subchannels, and prove nothing.
_ROUGH_SIZE, _ROUGH_STEPS = 32, 260
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples spread evenly over the subchannels.
_MEMORY = 4  # The means weigh about the last quarter of the steps.
_FEWEST_ROUNDS, _MOST_ROUNDS = 16, 64  # Of the plan's search in each block. Between them it takes two for each user.
# The plan's worth of data, as a factor on its weight, up to each distance from its rate, as a share of the block's.
_EDGES = np.array([-0.1, -0.02, 0.0, 0.02, 0.1, np.inf])
_FACTORS = np.array([1.3, 1.1, 1.02, 0.98, 0.9, 0.7])


class Plan(NamedTuple):
    """An episode's allocations, which deliver nearly as much as the bound allows."""

    pairs: list[Any]  # for each block, a batch of one allocation
    weights: Floats  # (T, U): those whose own allocations come nearest to them


class Hindsight:
    """One episode's bound, and a plan that comes close to it. Rates and data are summed over the subchannels."""

    def __init__(
        self,
        gains: Floats,
        planner: Planner,
        power: float,
        arrivals: Floats,
        deadlines: Floats,
        priorities: Floats,
    ) -> None:
        """Take `gains` (T, links, N), `arrivals` (T, U), and each user's deadline, which may be infinite."""
        self._gains, self._planner, self._power = np.ascontiguousarray(gains), planner, power
        self._links = planner.links
        self._arrivals = arrivals
        self._priorities = priorities / priorities.max()  # Weights and bounds are in units of the highest.
        self._first_columns = np.minimum(deadlines, len(gains)).astype(np.int64) - 1
        self._deadline = int(self._first_columns.max()) + 1
        self._is_in_time = np.arange(self._deadline) <= self._first_columns[:, None]  # (U, D), by the blocks waited
        self._may_have_data: Floats = np.sign(self._sent_in_each_block(arrivals[..., None] * self._is_in_time))
        bound, self._weights, self._rates = self._search()
        self.bound = bound * float(priorities.max())

    def bound_at(self, weights: Floats, max_nodes: int | None = 1) -> tuple[float, Floats]:
        """Give the bound that `weights` (T, U) prove, and the rates that each block has at them."""
        solved = self._planner.best_weighted(self._gains, self._power, weights, max_nodes)
        unpaid = self._arrivals * (self._priorities - self._in_reach(weights, self._priorities).min(axis=-1))
        return float(solved.bound.sum() + unpaid.sum()) * (1 + ROUNDING), solved.rates

    def _rough_rates(self, weights: Floats, step: int) -> Floats:
        """Estimate the rates at some weights from evenly spaced subchannels, which are others in each step."""
        size = self._links.n_subchannels
        kept = ((np.arange(_ROUGH_SIZE) + step * _GOLDEN_RATIO % 1) * size / _ROUGH_SIZE).astype(np.int64)
        share = _ROUGH_SIZE / size
        planner = dataclasses.replace(self._planner, links=dataclasses.replace(self._links, n_subchannels=_ROUGH_SIZE))
        return np.asarray(planner.best_weighted(self._gains[..., kept], self._power * share, weights, 1).rates / share)

    def _in_reach(self, values: Floats, otherwise: Floats) -> Floats:
        """Give the `values` (T, U) of the blocks in which each arrival may be sent, (T, U, D).

        Past the episode's end and past a user's deadline, that user has its entry of `otherwise`.
        """
        padded = np.vstack((values, np.tile(otherwise, (self._deadline - 1, 1))))
        windows = sliding_window_view(padded, self._deadline, axis=0)
        return np.where(self._is_in_time, windows, otherwise[:, None])

    def _sent_in_each_block(self, flows: Floats) -> Floats:
        """Add up `flows` (T, U, D), which say what of each arrival is sent so many blocks later."""
        sent = flows[..., 0].copy()
        for wait in range(1, self._deadline):
            sent[wait:] += flows[:-wait, :, wait]
        return sent

    def _search(self) -> tuple[float, Floats, Floats]:
        """Give the least bound, and the mean weights and rates."""
        arrivals, priorities = self._arrivals, self._priorities
        most = priorities * self._may_have_data
        bound, rates = self.bound_at(most, max_nodes=None)
        weights = mean_weights = _FIRST_WEIGHT * most
        if not (rates.any() and arrivals.any()):
            return bound, weights, rates
        usual_rate = rates.sum() / rates.any(axis=1).sum()
        usual_arrival = min(arrivals.sum() / np.count_nonzero(arrivals), usual_rate)
        bound, mean_rates = min(bound, float((arrivals * priorities).sum()) * (1 + ROUNDING)), rates
        crowding = min(self._links.n_users / _FEW_USERS, self._may_have_data.sum(axis=1).mean() / _FEW_BUSY_USERS)
        weight_step = _WEIGHT_STEP * max(crowding, 1.0) ** _CROWDING_EXPONENT
        flows = np.zeros((*arrivals.shape, self._deadline))
        scale = np.maximum(priorities, _LEAST_PRIORITY)
        damping = np.minimum(_LONG_WAIT / (self._first_columns[:, None] + 1), 1.0) ** _DAMPING_EXPONENT
        n_rough = _ROUGH_STEPS if self._links.n_subchannels >= 2 * _ROUGH_SIZE else 0
        for step in range(_STEPS):
            proved, rates = (bound, self._rough_rates(weights, step)) if step < n_rough else self.bound_at(weights)
            bound, pace = min(bound, proved), 1 / (1 + step / _SLOWING_STEPS)
            size = _LEAST_SIZE * scale + mean_weights  # Only ratios of weights matter, so steps are relative.
            data_step = (
                _DATA_STEP * damping * usual_arrival / pace / self._in_reach(size, scale).min(axis=-1, keepdims=True)
            )
            moved = _within(flows + data_step * (priorities[:, None] - self._in_reach(weights, priorities)), arrivals)
            excess = self._sent_in_each_block(2 * moved - flows) - rates
            weights = (weights + weight_step * pace * size * excess / usual_rate).clip(0, most)
            flows, share = moved, _MEMORY / (step + _MEMORY)
            mean_weights, mean_rates = (
                mean + share * (new - mean) for mean, new in ((mean_weights, weights), (mean_rates, rates))
            )
            if (step + 1) % _STEPS_PER_CHECK == 0 and step >= n_rough:
                bound = min(bound, self.bound_at(mean_weights.clip(0, priorities), max_nodes=None)[0])
                if self._backlogs(mean_rates)[1] >= (1 - _TOLERANCE) * bound:
                    break
        return bound, mean_weights, mean_rates

    def _admit(self, backlog: Floats, arrival: Floats) -> None:
        backlog[np.arange(len(backlog)), self._first_columns] = arrival

    def _backlogs(self, rates: Floats) -> tuple[Floats, float]:
        """Give what each block leaves of each user's data at these `rates`, with what it drops, and all delivered."""
        backlog, left, delivered = np.zeros((rates.shape[1], self._deadline)), np.empty_like(rates), 0.0
        for block, arrival in enumerate(self._arrivals):
            self._admit(backlog, arrival)
            served = serve(backlog, rates[block])
            backlog, delivered = served.backlog, delivered + float((served.delivered * self._priorities).sum())
            left[block] = backlog.sum(axis=1) + served.dropped
        return left, delivered

    @cached_property
    def plan(self) -> Plan:
        """Whole allocations that follow the search's mean rates, and make up in each block for the last one's error."""
        pairs, weights = [], np.empty_like(self._weights)
        planned_left, _ = self._backlogs(self._rates)
        backlog = np.zeros((self._links.n_users, self._deadline))
        rounds = min(max(2 * self._links.n_users, _FEWEST_ROUNDS), _MOST_ROUNDS)
        for block in range(len(self._gains)):
            self._admit(backlog, self._arrivals[block])
            gains = self._gains[[block]]
            data = self._worth_of_data(block, backlog, planned_left[block])
            start = (self._weights[[block]] + _LEAST_WEIGHT) * backlog.any(axis=1)
            service = best_service(gains, self._planner, self._power, data, start, rounds)
            pairs.append(service.pairs)
            (weights[block],) = service.weights
            backlog = serve(backlog, self._planner.user_rates(gains, service.pairs)[0]).backlog
        return Plan(pairs, weights)

    def _worth_of_data(self, block: int, backlog: Floats, planned_left: Floats) -> Data:
        """Data in its last block is worth its priority. The rest is worth about the plan's weight, or less."""
        total = backlog.sum(axis=1, keepdims=True)
        urgent = total if block == len(self._gains) - 1 else backlog[:, :1]
        edges = (total - planned_left[:, None] + _EDGES * (self._rates[block].sum() or 1.0)).clip(urgent, total)
        amounts = np.diff(np.hstack((0 * urgent, urgent, edges)), axis=1)
        most = self._priorities[:, None]
        worths = np.hstack((most, np.minimum((self._weights[block, :, None] + _LEAST_WEIGHT) * _FACTORS, most)))
        return Data(amounts[None], worths[None])


def _within(flows: Floats, arrivals: Floats) -> Floats:
    """Give the nearest flows that are at least 0, and add up to no more than their arrival."""
    sums = -np.sort(-flows, axis=-1).cumsum(axis=-1)
    excess = ((sums - arrivals[..., None]) / np.arange(1, flows.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.asarray(np.maximum(flows - np.maximum(excess, 0.0), 0.0))
