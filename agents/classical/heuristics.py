"""Baselines that take the newest CSI as the truth. Each rule maps gains (B, 2, K, N) to allocations.

Gains are in units of P/N, so a block's budget is N. The rules plan for one shared budget. Under separate limits,
decoding scales each node's powers to its own. They plan for Shannon rates too. Under discrete rates the environment
rounds each pair down to a scheme.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from relay_env.agents.base import AllocatingAgent
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.observations import Observed
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.rates import model_code, pair_snr, paired_gains
from relay_env.link.types import Floats, Integers, unchecked_allocation, unstack_hops
from relay_env.solvers.dispatch import BlockSolver, solve_by_paper
from relay_env.solvers.given_powers import choose_best_pairs, rate_pairs
from relay_env.solvers.shared_limit.batch import solve_powers, solve_shared

Rule = Callable[[Floats, int], AllocationBatch]  # Its second argument is the rate model's code.
Saving = Callable[[Scenario, Floats, AllocationBatch], Any]
_SHARES = np.geomspace(1e-4, 1, 70)  # Of P, among which equal powers are chosen. The efficiency is flat near its peak.
_MAX_TURNS = 50  # A guard for `alternating`, which settles in a few.
_LEAST_RISE = 1e-9  # A relative rise in rate below this is rounding.
_TAKEN = -1.0  # Below every rate.


class RuleAgent(AllocatingAgent):
    """Applies a rule to the newest CSI."""

    # A rule sees the gains only as SNRs.
    _depends_on: ClassVar[tuple[str, ...]] = (
        "n_relays",
        "n_subchannels",
        "history",
        "model",
        "objective",
        "circuit_power",
    )

    def __init__(self, scenario: Scenario, rule: Rule, saves: Saving | None = None) -> None:
        """Under energy efficiency, `saves` sets the powers of the rule's pairs. With None, the rule spends all of P."""
        super().__init__(scenario)
        self._rule = rule
        self._saves = saves if scenario.aim.saves_power else None

    def _allocate(self, observed: Observed) -> Any:
        # A rule spends P, so a harvest of another rate shows in the gains.
        gains = observed.newest_snr * (self._supply.mean_power / self._supply.power)
        allocation = self._rule(gains, self._model)
        return allocation if self._saves is None else self._saves(self._scenario, gains, allocation)


class BitLoadingAgent(RuleAgent):
    """Keeps a rule's pairing and relays, and gives them schemes and powers by greedy bit loading."""

    _depends_on = (*RuleAgent._depends_on, "mcs")

    def _allocate(self, observed: Observed) -> Any:
        planner: Any = self._scenario.planner
        return planner.loaded(observed.newest_snr, super()._allocate(observed), _budget(observed.newest_snr))


def efficient_powers(scenario: Scenario, gains: Floats, pairs: AllocationBatch) -> Any:
    """Keep a rule's pairing and relays, and give them the most efficient powers."""
    return scenario.optimiser.best_powers(gains, pairs, Limits(_budget(gains)[:, None], per_node=False)).allocation


def efficient_scale(scenario: Scenario, gains: Floats, pairs: AllocationBatch) -> AllocationBatch:
    """Keep the proportions of a rule's powers too, and spend the most efficient share of them."""
    a, b = paired_gains(unstack_hops(gains), unchecked_allocation(*pairs))
    shares, table = _SHARES[:, None, None], scenario.mcs_table
    snr = pair_snr(model_code(scenario.model), shares * a * pairs.source_power, shares * b * pairs.relay_power)
    rates = np.log1p(snr) if table is None else table.rates[table.best_for(snr)]
    best = shares[(rates.sum(axis=-1) / (shares[:, 0] + scenario.circuit_power)).argmax(axis=0), 0]
    return pairs._replace(source_power=best * pairs.source_power, relay_power=best * pairs.relay_power)


def by_method(gains: Floats, model: int, method: BlockSolver) -> AllocationBatch:
    """Run one of the paper's solvers."""
    return solve_by_paper(method, gains, _budget(gains), model).allocation


def eos(gains: Floats, model: int) -> AllocationBatch:
    """The paper's EOS: equal power on every link, ordered pairing, and the first relay."""
    count, _, _, size = gains.shape
    return AllocationBatch(
        pairing=np.tile(np.arange(size), (count, 1)),
        relay=np.zeros((count, size), np.int64),
        source_power=np.full((count, size), 0.5),
        relay_power=np.full((count, size), 0.5),
    )


def equal_power(gains: Floats, model: int) -> AllocationBatch:
    """The best pairing and relays, with P/2N on every link."""
    allocation = eos(gains, model)
    choose_best_pairs(gains, allocation, model, resplit=False)
    return allocation


def ordered(gains: Floats, model: int) -> AllocationBatch:
    """The best relays and powers, with each subchannel forwarded on itself."""
    return solve_shared(gains, _budget(gains), model, paired=True).allocation


def best_relay(gains: Floats, model: int) -> AllocationBatch:
    """The optimum through each relay alone, which is what OAS finds, and then the best of those."""
    count, _, n_relays, size = gains.shape
    each_alone = gains.swapaxes(1, 2).reshape(count * n_relays, 2, 1, size)
    solutions = solve_shared(each_alone, _budget(each_alone), model)
    relay = solutions.sum_rate.reshape(count, n_relays).argmax(axis=1)
    allocation = solutions.allocation.select(np.arange(count) * n_relays + relay)
    allocation.relay[:] = relay[:, None]
    return allocation


def greedy(gains: Floats, model: int) -> AllocationBatch:
    """Take the free pair with the best rate at power P/N until none is left, and then find the best powers."""
    count, _, _, size = gains.shape
    pairing, relay = np.empty((2, count, size), np.int64)
    for i, block in enumerate(gains):
        rates, relays = rate_pairs(block, 1.0, model)
        pairing[i] = _take_best_first(rates)
        relay[i] = relays[np.arange(size), pairing[i]]
    return solve_powers(gains, pairing, relay, _budget(gains), model).allocation


def alternating(gains: Floats, model: int) -> AllocationBatch:
    """Find the best pairs for the powers and the best powers for the pairs in turn, until the rate stops rising.

    It stands in for the iterative scheme that the paper cites and does not describe. It is not that scheme.
    """
    best = eos(gains, model)
    best_rate = np.full(len(gains), -1.0)
    rising = np.arange(len(gains))
    for _ in range(_MAX_TURNS):
        rising_gains = gains[rising]
        trial = best.select(rising)
        choose_best_pairs(rising_gains, trial, model, resplit=True)
        found = solve_powers(rising_gains, trial.pairing, trial.relay, _budget(rising_gains), model)
        better = found.sum_rate > best_rate[rising] * (1 + _LEAST_RISE)
        rising = rising[better]
        best.put(rising, found.allocation.select(better))
        best_rate[rising] = found.sum_rate[better]
        if not rising.size:
            break
    return best


def _take_best_first(rates: Floats) -> Integers:
    """Give the greedy pairing for `rates` (N, N), which it uses up."""
    rows = np.arange(len(rates))
    pairing = np.empty(len(rates), np.int64)
    favourite = rates.argmax(axis=1)
    for _ in rows:
        n = rates[rows, favourite].argmax()
        m = pairing[n] = favourite[n]
        rates[n] = rates[:, m] = _TAKEN
        disappointed = favourite == m
        favourite[disappointed] = rates[disappointed].argmax(axis=1)
    return pairing


def _budget(gains: Floats) -> Floats:
    return np.full(len(gains), float(gains.shape[-1]))
