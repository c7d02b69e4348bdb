"""Solve blocks for the highest energy efficiency, with the same methods that a planner has for the sum rate."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relay_env.link.batches import AllocationBatch, SolutionBatch
from relay_env.link.limits import Limits
from relay_env.link.links import Links
from relay_env.link.mcs import CodedPairs, write_snrs
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.link.user_types import Pairs
from relay_env.solvers.discrete.batch import BACK_OFF, solve_discrete
from relay_env.solvers.efficiency import responses
from relay_env.solvers.efficiency.search import Found, Search
from relay_env.solvers.planners import Planner, TablePlanner, by_link
from relay_env.solvers.shared_limit.batch import solve_shared
from relay_env.solvers.users.batch import Solved

_LEAST_PRICE = 1e-100


@dataclass(frozen=True)
class _Problem:
    """Blocks with one destination and Shannon rates. The subclasses are the other kinds."""

    planner: Any
    snr: Floats  # the gains times P
    weights: Floats  # (B, U)
    paired: bool = False  # whether each n is forwarded on n

    def respond(self, blocks: Integers, prices: Floats) -> Found:
        snr, pairs, values = self.snr[blocks], CodedPairs.new(blocks.size, self.snr.shape[-1]), np.zeros(blocks.size)
        self._respond(blocks, snr, np.maximum(prices, _LEAST_PRICE), pairs, values)
        return Found(pairs, self._rates(blocks, snr, pairs), values, prices)

    def solve(self, blocks: Integers, shares: Floats) -> Found:
        found = solve_shared(self.snr[blocks], shares, self.planner.model, paired=self.paired)
        return Found(CodedPairs.of(found.allocation), found.sum_rate, found.bound, found.price.ravel())

    def as_batch(self, pairs: CodedPairs) -> Any:
        return AllocationBatch._make(pairs[: len(AllocationBatch._fields)])

    def _respond(self, blocks: Integers, snr: Floats, prices: Floats, pairs: CodedPairs, values: Floats) -> None:
        responses.respond_for_one_destination(snr, prices, self.planner.model, self.paired, pairs, values)

    def _rates(self, blocks: Integers, snr: Floats, pairs: CodedPairs) -> Floats:
        end_to_end = np.empty(pairs.relay.shape)
        write_snrs(by_link(snr), self.planner.links.n_relays, 1, self.planner.model, pairs, end_to_end)
        return np.asarray(RATE_PER_NAT * np.log1p(end_to_end).sum(axis=1))


class _UsersProblem(_Problem):
    def solve(self, blocks: Integers, shares: Floats) -> Found:
        pairs, rates, bound, price = self.planner.best_weighted(self.snr[blocks], shares, self.weights[blocks])
        return Found(CodedPairs.of(pairs), (rates * self.weights[blocks]).sum(axis=1), bound, price)

    def as_batch(self, pairs: CodedPairs) -> Any:
        return Pairs._make(pairs[: len(Pairs._fields)])

    def _respond(self, blocks: Integers, snr: Floats, prices: Floats, pairs: CodedPairs, values: Floats) -> None:
        link = self.planner.links.n_relays, self.planner.model
        responses.respond_for_users(snr, prices, self.weights[blocks], *link, self.as_batch(pairs), values)

    def _rates(self, blocks: Integers, snr: Floats, pairs: CodedPairs) -> Floats:
        return np.asarray((self.planner.user_rates(snr, self.as_batch(pairs)) * self.weights[blocks]).sum(axis=1))


class _DiscreteProblem(_UsersProblem):
    """Each plan takes `BACK_OFF` more power than its thresholds need."""

    def solve(self, blocks: Integers, shares: Floats) -> Found:
        planner, snr = self.planner, by_link(self.snr[blocks])
        given = self._given(blocks) if self.paired else None
        found = solve_discrete(
            snr, planner.links.n_relays, shares, self.weights[blocks], planner.model, planner.table, given
        )
        _back_off(found.allocation)
        return Found(*found)

    def as_batch(self, pairs: CodedPairs) -> Any:
        return pairs

    def _respond(self, blocks: Integers, snr: Floats, prices: Floats, pairs: CodedPairs, values: Floats) -> None:
        link = self.planner.links.n_relays, self.planner.model, self.planner.table.steps
        responses.respond_with_schemes(
            by_link(snr), prices, self.weights[blocks], self._given(blocks), *link, pairs, values
        )
        _back_off(pairs)

    def _given(self, blocks: Integers) -> Integers:
        given = np.zeros((blocks.size, 2, self.snr.shape[-1]) if self.paired else (blocks.size, 0, 0), np.int64)
        given[:, :1] = np.arange(given.shape[-1])
        return given


def _back_off(pairs: CodedPairs) -> None:
    for power in (pairs.source_power, pairs.relay_power):
        power *= 1 + BACK_OFF


@dataclass(frozen=True)
class EfficiencyOptimiser:
    """Stands in for a `Planner`. Each rate and bound that it gives is divided by the power spent and the circuits'."""

    planner: Planner
    circuit_power: float  # as a share of the limit, as is the power spent

    def best(self, gains: Floats, limits: Limits, paired: bool = False) -> SolutionBatch:
        """Solve blocks with one destination."""
        planner = replace(self.planner, links=Links(*gains.shape[2:]))
        pairs, search = self._search(planner, gains, limits.power.ravel(), np.ones((len(gains), 1)), paired)
        return SolutionBatch(pairs, search.efficiency, search.bound, search.prices[:, None])

    best_with_one_relay = best

    def best_powers(self, gains: Floats, pairs: Any, limits: Limits) -> SolutionBatch:
        """Do `best` with the pairing and the relays of `pairs` held fixed."""
        block = np.arange(len(gains))[:, None]
        a = gains[block, FIRST_HOP, pairs.relay, np.arange(gains.shape[-1])]
        b = gains[block, SECOND_HOP, pairs.relay, pairs.pairing]
        found = self.best(np.stack((a, b), axis=1)[:, :, None], limits, paired=True)
        found.allocation.pairing[:], found.allocation.relay[:] = pairs.pairing, pairs.relay
        return found

    def best_weighted(self, gains: Floats, power: Any, weights: Floats) -> Solved:
        """Solve blocks with several users, for `weights` (B, U)."""
        limits = np.full(len(gains), power)
        pairs, search = self._search(self.planner, gains, limits, weights, paired=False)
        spent = (pairs.source_power + pairs.relay_power).sum(axis=1) / limits
        rates = self.planner.user_rates(gains, pairs) / (spent + self.circuit_power)[:, None]
        return Solved(pairs, rates, search.bound, search.prices)

    def spend(self, allocations: Any, limits: Limits) -> None:
        """Leave the powers as they are, since a plan spends only what pays."""

    def _search(
        self, planner: Planner, gains: Floats, power: Floats, weights: Floats, paired: bool
    ) -> tuple[Any, Search]:
        snr = np.ascontiguousarray(gains * power.reshape(-1, *[1] * (gains.ndim - 1)))
        kind = (
            _DiscreteProblem
            if isinstance(planner, TablePlanner)
            else _UsersProblem
            if planner.links.n_users
            else _Problem
        )
        problem = kind(planner, snr, np.ascontiguousarray(weights), paired)
        search = Search(problem, self.circuit_power, self._first_prices(snr, weights), snr.shape[-1])
        for shares in (search.pairs.source_power, search.pairs.relay_power):
            shares *= power[:, None]
        return problem.as_batch(search.pairs), search

    def _first_prices(self, snr: Floats, weights: Floats) -> Floats:
        """Guess the efficiency, as that of usual pairs which together spend half as much as the circuits."""
        size, share = snr.shape[-1], min(self.circuit_power / 2, 1.0)
        usual_snr = snr.reshape(len(snr), math.prod(snr.shape[1:])).mean(axis=1) * share / size / 2
        rate = weights.max(axis=1) * size * RATE_PER_NAT * np.log1p(usual_snr)
        return np.asarray(np.maximum(rate / (share + self.circuit_power), _LEAST_PRICE))
