"""Baselines that take the newest report as the truth. Each maps gains (B, 2, K, N) in units of P/N to a plan.

They plan for one shared budget. Under separate limits, decoding scales each node's powers to its own.
"""

from collections.abc import Callable

import numpy as np

from relay_env.agents.base import Plan, ScenarioAgent
from relay_env.envs.observations import Seen
from relay_env.envs.scenario import Scenario
from relay_env.rates import MODELS
from relay_env.solvers.dispatch import solve
from relay_env.solvers.exact import solve_powers, solve_shared
from relay_env.solvers.pairing import pair_best, rate_pairs
from relay_env.types import Floats, Integers, unstack_hops

Rule = Callable[[Floats, int], Plan]
_MAX_TURNS = 50


class RuleAgent(ScenarioAgent):
    """Applies a rule to the newest report."""

    def __init__(self, scenario: Scenario, rule: Rule) -> None:
        super().__init__(scenario)
        self._rule = rule

    def _plan(self, seen: Seen) -> Plan:
        return self._rule(np.ascontiguousarray(seen.snr[:, 0]), self._model)


def by_method(gains: Floats, model: int, method: str) -> Plan:
    """Run one of the paper's solvers."""
    found = solve(unstack_hops(gains), float(gains.shape[-1]), MODELS[model], method).allocation
    return np.stack((found.pairing, found.relay), axis=1), np.stack((found.source_power, found.relay_power), axis=1)


def eos(gains: Floats, model: int) -> Plan:
    """Equal power, ordered pairing and the first relay."""
    powers = _equal_powers(gains)
    picks = np.zeros(powers.shape, np.int64)
    picks[:, 0] = np.arange(gains.shape[-1])
    return picks, powers


def equal_power(gains: Floats, model: int) -> Plan:
    """The best pairing and relays, with P/2N on every link."""
    powers = _equal_powers(gains)
    return pair_best(gains, powers, model, False), powers


def ordered(gains: Floats, model: int) -> Plan:
    """The best relays and powers, with each subchannel forwarded on itself."""
    picks, powers, _ = solve_shared(gains, _budget(gains), model, paired=True)
    return picks, powers


def best_relay(gains: Floats, model: int) -> Plan:
    """The optimum through each relay alone, which is what OAS finds, and then the best of those."""
    count, _, n_relays, size = gains.shape
    alone = gains.swapaxes(1, 2).reshape(-1, 2, 1, size)
    picks, powers, totals = solve_shared(alone, _budget(alone), model)
    relay = totals[:, 0].reshape(count, n_relays).argmax(axis=1)
    chosen = np.arange(count) * n_relays + relay
    picks[chosen, 1] = relay[:, None]
    return picks[chosen], powers[chosen]


def greedy(gains: Floats, model: int) -> Plan:
    """Take the free pair with the best rate at power P/N until none is left, and then find the best powers."""
    powers = _equal_powers(gains)
    picks = np.array([_take_best_first(*rate_pairs(*block, model)) for block in zip(gains, powers, strict=True)])
    return picks, solve_powers(gains, picks, _budget(gains), model).powers


def alternating(gains: Floats, model: int) -> Plan:
    """Find the best pairs for the powers and the best powers for the pairs in turn, until the rate stops rising.

    It stands in for the iterative scheme that the paper cites and does not describe. It is not that scheme.
    """
    picks, powers = eos(gains, model)
    rates, rising = np.full(len(gains), -1.0), np.arange(len(gains))
    for _ in range(_MAX_TURNS):
        some = gains[rising]
        found = solve_powers(some, pair_best(some, powers[rising], model, True), _budget(some), model)
        better = found.totals[:, 0] > rates[rising] * (1 + 1e-9)
        rising = rising[better]
        picks[rising], powers[rising], rates[rising] = (
            found.picks[better],
            found.powers[better],
            found.totals[better, 0],
        )
        if not rising.size:
            break
    return picks, powers


def _take_best_first(rates: Floats, relays: Integers) -> Integers:
    size = len(rates)
    pairing, best = np.empty(size, np.int64), rates.argmax(axis=1)
    rows = np.arange(size)
    for _ in range(size):
        n = rates[rows, best].argmax()
        m = pairing[n] = best[n]
        rates[n], rates[:, m] = -1.0, -1.0
        stale = best == m
        best[stale] = rates[stale].argmax(axis=1)
    return np.stack((pairing, relays[rows, pairing]))


def _equal_powers(gains: Floats) -> Floats:
    return np.full((len(gains), 2, gains.shape[-1]), 0.5)


def _budget(gains: Floats) -> Floats:
    return np.full(len(gains), float(gains.shape[-1]))
