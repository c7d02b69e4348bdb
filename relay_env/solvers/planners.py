"""One interface to the solvers for Shannon rates and for discrete rates. Environments and agents plan through it.

Gains are in the layout of the `links`, and any unit of power will do. A batch of allocations has its schemes with it,
as `CodedPairs`, if and only if the rates are discrete.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from relay_env.link.batches import SolutionBatch, new_allocations
from relay_env.link.limits import Limits, spend_in_full
from relay_env.link.mcs import CodedPairs, McsTable, write_snrs
from relay_env.link.rates import amplifies_noise, pair_snr
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Allocation, Flags, Floats, Integers
from relay_env.solvers.discrete.batch import BACK_OFF, Coded, check_solvable, solve_discrete
from relay_env.solvers.discrete.loading import load_bits
from relay_env.solvers.given_powers import choose_best_pairs
from relay_env.solvers.node_limits.batch import solve_node_powers, solve_per_node
from relay_env.solvers.shared_limit.batch import solve_powers, solve_shared
from relay_env.solvers.users.batch import Solved, solve_weighted
from relay_env.solvers.users.serving import Data, fit_powers

_TIE_BREAK = 1e-9  # Among pairings of equal rate, that with the higher SNRs is taken.


@dataclass(frozen=True)
class Planner:
    """Plans for Shannon rates."""

    links: Any
    model: int

    def best(self, gains: Floats, limits: Limits) -> SolutionBatch:
        """Solve blocks with one destination."""
        if limits.per_node:
            return solve_per_node(gains, limits.power, self.model)
        return solve_shared(gains, limits.power.reshape(-1), self.model)

    def best_powers(self, gains: Floats, pairs: Any, limits: Limits) -> SolutionBatch:
        """Do `best` with the pairing and the relays of `pairs` held fixed."""
        if limits.per_node:
            return solve_node_powers(gains, pairs, limits.power, self.model)
        return solve_powers(gains, pairs.pairing, pairs.relay, limits.power.reshape(-1), self.model)

    def best_with_one_relay(self, gains: Floats, limits: Limits) -> SolutionBatch:
        """Do `best` for K = 1, where pairing by order of gain is optimal."""
        in_order = new_allocations(len(gains), gains.shape[-1])
        by_gain = gains[:, :, 0].argsort(axis=-1, kind="stable")
        np.put_along_axis(in_order.pairing, by_gain[:, FIRST_HOP], by_gain[:, SECOND_HOP], axis=1)
        in_order.relay[:] = 0
        return self.best_powers(gains, in_order, limits)

    def best_pairs(self, gains: Floats, allocations: Any) -> Any:
        """Give allocations with the same powers, and the best pairing and relays for those."""
        choose_best_pairs(gains, allocations, self.model, False)
        return allocations

    def best_weighted(self, gains: Floats, power: Any, weights: Floats, max_nodes: int | None = None) -> Solved:
        """Solve blocks with several users, for `weights` (B, U)."""
        return solve_weighted(gains, self.links, power, weights, self.model, max_nodes)

    def spend(self, allocations: Any, limits: Limits) -> None:
        """Scale planned powers to what the objective would spend, which for the sum rate is each limit in full."""
        spend_in_full(allocations, limits)

    def user_rates(self, gains: Floats, pairs: Any) -> Floats:
        """Give what allocations deliver to each user, (B, U), summed over the pairs."""
        return np.asarray(self.links.user_rates(gains, self.model, pairs))

    def fit_to_data(self, gains: Floats, power: float, data: Data, weights: Floats, pairs: Any) -> None:
        """Give `pairs` the powers that send the most worth of `data`. Write the `weights` that this implies, if any."""
        if not amplifies_noise(self.model):
            fit_powers(gains, self.links.n_relays, self.model, power, data.amounts, data.worths, weights, pairs)

    def as_batch(self, allocation: Allocation, batch_shape: tuple[int, ...]) -> Any:
        """Copy a user's allocation to a batch, with any schemes that these rates have a use for."""
        return self.links.as_batch(allocation, batch_shape)


@dataclass(frozen=True)
class TablePlanner(Planner):
    """Plans for a table of modulations and codes, under one shared limit. Spare power is spent in proportion."""

    table: McsTable
    most_loss: float = 1.0  # See `solve_discrete`.
    max_nodes: int | None = None

    def __post_init__(self) -> None:
        check_solvable(self.links, self.table)

    def best(self, gains: Floats, limits: Limits) -> SolutionBatch:
        return self._for_one_destination(gains, limits, given=None)

    def best_powers(self, gains: Floats, pairs: Any, limits: Limits) -> SolutionBatch:
        return self._for_one_destination(gains, limits, given=np.stack((pairs.pairing, pairs.relay), axis=1))

    def best_with_one_relay(self, gains: Floats, limits: Limits) -> SolutionBatch:
        return self.best(gains, limits)

    def best_pairs(self, gains: Floats, allocations: Any) -> CodedPairs:
        for i, (first, second) in enumerate(gains):
            first_snr = (first * allocations.source_power[i])[:, :, None]
            snr = pair_snr(self.model, first_snr, second[:, None] * allocations.relay_power[i, :, None])  # (K, N, N)
            safe_snr = snr.max(axis=0) * (1 - BACK_OFF / 4)
            rates = self.table.rates[self.table.best_for(safe_snr)] + _TIE_BREAK * np.log1p(safe_snr)
            rows, allocations.pairing[i] = linear_sum_assignment(rates, maximize=True)
            allocations.relay[i] = snr[:, rows, allocations.pairing[i]].argmax(axis=0)
        return self.rounded_down(gains, allocations, 1 - BACK_OFF / 4)

    def best_weighted(self, gains: Floats, power: Any, weights: Floats, max_nodes: int | None = None) -> Solved:
        found = self._solve(gains, np.full(len(gains), power), weights, None, max_nodes)
        pairs = found.allocation
        return Solved(pairs, self.rates_of(pairs, pairs.mcs > 0), found.bound, found.price)

    def user_rates(self, gains: Floats, pairs: Any) -> Floats:
        return self.rates_of(pairs, self.arrives(gains, pairs))

    def fit_to_data(self, gains: Floats, power: float, data: Data, weights: Floats, pairs: Any) -> None:
        self._load(gains, np.full(len(gains), power), data, pairs)

    def as_batch(self, allocation: Allocation, batch_shape: tuple[int, ...]) -> Any:
        batch = self.links.as_batch(allocation, batch_shape)
        if allocation.mcs is None:
            return batch
        if (highest := allocation.mcs.max(initial=0)) > len(self.table.rows):
            raise ValueError(
                f"The allocation's mcs names row {highest}, and the table has {len(self.table.rows)} rows."
            )
        return CodedPairs.of(batch, allocation.mcs.reshape(batch.relay.shape).copy())

    def loaded(self, gains: Floats, pairs: Any, power: Floats) -> CodedPairs:
        """Give the pairing and the relays of `pairs` their schemes and powers by greedy bit loading, within (B,)."""
        coded = CodedPairs.of(pairs)
        full_buffers = np.ones((len(gains), self.links.n_receivers, 1))
        self._load(gains, power, Data(np.inf * full_buffers, full_buffers), coded)
        return coded

    def quick(self, gains: Floats, limits: Limits) -> CodedPairs:
        """Plan blocks with one destination quickly: the best pairs for Shannon rates, and then greedy bit loading."""
        return self.loaded(gains, super().best(gains, limits).allocation, limits.power.reshape(-1))

    def snr_of(self, gains: Floats, pairs: Any) -> Floats:
        """Give each pair's end-to-end SNR, (B, N)."""
        coded = pairs if isinstance(pairs, CodedPairs) else CodedPairs.of(pairs)
        snr = np.empty(coded.relay.shape)
        write_snrs(by_link(gains), self.links.n_relays, self.links.n_receivers, self.model, coded, snr)
        return snr

    def rounded_down(self, gains: Floats, pairs: Any, factor: float | Floats = 1.0) -> CodedPairs:
        """Give each pair the best scheme whose threshold its SNR meets, after that is multiplied by `factor`."""
        return CodedPairs.of(pairs, self.table.best_for(self.snr_of(gains, pairs) * factor))

    def arrives(self, gains: Floats, pairs: CodedPairs) -> Flags:
        """Say of each pair, (B, N), whether it sends data and meets its threshold. The test has no slack."""
        return np.asarray((pairs.mcs > 0) & (self.snr_of(gains, pairs) >= self.table.thresholds[pairs.mcs]))

    def rates_of(self, pairs: CodedPairs, arrives: Flags) -> Floats:
        """Add up the rates of the pairs that arrive, for each user, (B, U)."""
        count, n_users = len(arrives), self.links.n_receivers
        places = pairs.user + n_users * np.arange(count)[:, None]
        totals = np.bincount(places.ravel(), (self.table.rates[pairs.mcs] * arrives).ravel(), count * n_users)
        return totals.reshape(count, n_users).astype(float, copy=False)

    def _for_one_destination(self, gains: Floats, limits: Limits, given: Integers | None) -> SolutionBatch:
        found = self._solve(gains, limits.power.reshape(-1), np.ones((len(gains), 1)), given, None)
        allocation: Any = found.allocation
        return SolutionBatch(allocation, found.sum_rate, found.bound, found.price[:, None])

    def _solve(
        self, gains: Floats, power: Floats, weights: Floats, given: Integers | None, max_nodes: int | None
    ) -> Coded:
        effort = max_nodes or self.max_nodes, self.most_loss
        n_relays = self.links.n_relays if self.links.n_users else gains.shape[2]  # It may be one relay's gains.
        found = solve_discrete(by_link(gains), n_relays, power, weights, self.model, self.table, given, *effort)
        spend_in_full(found.allocation, Limits(power.reshape(-1, 1), per_node=False))
        return found

    def _load(self, gains: Floats, power: Floats, data: Data, pairs: CodedPairs) -> None:
        link = by_link(gains), self.links.n_relays, self.model, self.table.steps
        load_bits(
            *link, power * (1 - BACK_OFF), np.ascontiguousarray(data.amounts), np.ascontiguousarray(data.worths), pairs
        )
        spend_in_full(pairs, Limits(power.reshape(-1, 1), per_node=False))


def planner_for(links: Any, model: int, table: McsTable | None) -> Planner:
    """Give the planner for some links, a rate model's code, and a table of schemes or None."""
    return Planner(links, model) if table is None else TablePlanner(links, model, table)


def by_link(gains: Floats) -> Floats:
    """Give the gains of any links as (B, links, N)."""
    return np.ascontiguousarray(gains).reshape(len(gains), math.prod(gains.shape[1:-1]), gains.shape[-1])
