"""The Lagrangian relaxation (Eq. 19): the best pairing, relays and powers at a price, and the bound that they prove.

At a price ν the pair (n, m) has the value g_nm = max [ln(1 + SNR) − ν·p], over the relays and over the powers p in
row n's interval. The dual function is the heaviest assignment of those values, plus ν·P. `relax` returns an upper
bound on that assignment, which rests on two facts.

1. Each weight w_nm is at least g_nm. Valuing all K·N² choices would take most of the time, so a weight starts as the
   value of an ideal relay that has the least c and the least q of all the relays, and no limit on its power. A row
   is made more exact only if the pair that it is assigned proves to be worth less than its weight.
2. For any potentials v, no assignment of the weights passes Σ_m v_m + Σ_n max_m (w_nm − v_m). That sum is what is
   returned, so the bound holds even if the assignment that was found is not the heaviest.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import leaf
from relay_env.jit.vector_math import fill
from relay_env.link.rates import amplifies_noise, pair_costs
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats
from relay_env.solvers.numerics.assignment import FREE, assign, augment, best_profit, guess_potentials
from relay_env.solvers.pricing.block import Block, Choice
from relay_env.solvers.pricing.pair import best_between, peak_power, raise_to_values, write_peaks

COLD_START, WARM_START = False, True  # Values of `relax`'s `warm`.
UNIT_PRICE = 1.0  # Where gains have been divided by their prices.
_FIRST_RELAY = 0
# `Block.exactness`: a row's weights are for the ideal relay, for each real relay at any power, or the values.
_IDEAL_RELAY, _REAL_RELAYS, _EXACT = range(3)
_UNDECIDED = -1  # In `Choice.pairing`: this row's pair has still to be valued exactly.

# Weights closer than these count as tied. What a tie costs shows in the bound, so they only affect its tightness.
_TIE_SHARE = 1e-10  # Of the price, spread over the rows, where powers are shares of a budget.
_TIE_WITHOUT_BUDGET = 1e-13  # In nats, where the price is one and powers have no limit.
_VALUE_ERROR = 1e-11  # The relative error of a value from `pair`, with a margin.
_POTENTIAL_ERROR = 1e-15  # What rounding can take from one row's profit, as a share of the largest potential.
_HARMLESS_ROUNDING = 1e-9  # As a share of the bound: far within the tolerance on the gap.
_MAX_RESTARTS = 3  # Rows only become more exact, so by the third assignment the potentials are of the right size.


class Cardinality(NamedTuple):
    """A constraint on how many pairs have more than `threshold` power, relaxed with its own Lagrange multiplier.

    Each such pair pays the multiplier, which is negative if the constraint is a lower limit. See
    `shared_limit.branching`.
    """

    threshold: float
    multiplier: float


NO_CARDINALITY = Cardinality(threshold=0.0, multiplier=0.0)


class Relaxed(NamedTuple):
    """The outcome of `relax`, in nats. Neither number includes the term ν·P of the dual function."""

    value: float  # of the choice that was made
    bound: float  # on the value of any other


@leaf
def _best_relay(
    loss: Floats, model: int, n: int, m: int, price: float, low: float, high: float, cardinality: Cardinality
) -> tuple[float, int, float]:
    """Eqs. 20 and 22 for powers in [low, high]: give the value, relay and power of the pair (n, m)."""
    leader = 0  # The relay with the least c.
    leader_c = leader_q = np.inf
    for k in range(loss.shape[1]):
        c, q = pair_costs(model, loss[FIRST_HOP, k, n], loss[SECOND_HOP, k, m])
        if c < leader_c:
            leader, leader_c, leader_q = k, c, q
    constrained = cardinality.multiplier != 0.0
    best_value, best_relay, best_power = -np.inf, leader, low
    for k in range(loss.shape[1]):
        c, q = pair_costs(model, loss[FIRST_HOP, k, n], loss[SECOND_HOP, k, m])
        if k != leader and q >= leader_q:  # Worse than the leader at every power.
            continue
        peak = peak_power(c, q, price)
        for above in range(2 if constrained else 1):  # The threshold cuts the interval in two.
            start = max(low, cardinality.threshold) if above else low
            end = high if above or not constrained else min(high, cardinality.threshold)
            if start <= end:
                power, nats = best_between(c, q, price, peak, start, end)
                value = nats - price * power - above * cardinality.multiplier
                if value > best_value:
                    best_value, best_relay, best_power = value, k, power
    return best_value, best_relay, best_power


@leaf
def _weigh_row(block: Block, n: int, first: int, last: int, price: float) -> None:
    """Raise row n's weights to the values of a relay with the least c and the least q of relays `first` to `last`."""
    least_c, least_q = block.c, block.q
    for m in range(least_c.size):
        least_c[m] = least_q[m] = np.inf
    any_useful = False
    for k in range(first, last):
        first_loss = block.loss[FIRST_HOP, k, n]
        second_losses = block.loss[SECOND_HOP, k]
        if price * first_loss * first_loss < 1.0:  # Otherwise the first hop alone costs more than the pair can earn.
            any_useful = True
            for m in range(least_c.size):
                c, q = pair_costs(block.model, first_loss, second_losses[m])
                least_c[m] = min(least_c[m], c)
                least_q[m] = min(least_q[m], q)
    if any_useful:
        raise_to_values(block.weights[n], least_c, least_q, price, amplifies_noise(block.model))


@leaf
def _sharpen_row(block: Block, n: int, price: float, cardinality: Cardinality) -> None:
    """Lower row n's weights towards the values: first relay by relay, and then within the row's interval."""
    row = block.weights[n]
    low, high = block.low[n], block.high[n]
    if block.exactness[n] == _IDEAL_RELAY and low == 0.0 and cardinality.multiplier == 0.0:
        fill(row, 0.0)
        for k in range(block.loss.shape[1]):
            _weigh_row(block, n, k, k + 1, price)
        block.exactness[n] = _REAL_RELAYS
        return
    for m in range(row.size):
        if row[m] > 0.0 or low > 0.0 or cardinality.multiplier < 0.0:  # Otherwise the pair is off, and worth 0.
            row[m], _, _ = _best_relay(block.loss, block.model, n, m, price, low, high, cardinality)
    block.exactness[n] = _EXACT


@leaf
def _choose(block: Block, n: int, m: int, price: float, cardinality: Cardinality, choice: Choice) -> float:
    """Write the best use of the pair (n, m) into `choice`, and return its value."""
    loss = block.loss
    value, k, power = _best_relay(loss, block.model, n, m, price, block.low[n], block.high[n], cardinality)
    choice.pairing[n] = m
    choice.relay[n] = k
    choice.power[n] = power
    choice.c[n], choice.q[n] = pair_costs(block.model, loss[FIRST_HOP, k, n], loss[SECOND_HOP, k, m])
    return value


@leaf
def _choose_plain_pairs(block: Block, price: float, choice: Choice) -> None:
    """Do `_choose` at once for the assigned pairs whose ideal relay is a real one. Leave the others undecided."""
    loss = block.loss
    column_of = block.matching.column_of
    for n in range(column_of.size):
        leader = 0
        least_c = leader_q = least_q = np.inf
        for k in range(loss.shape[1]):
            c, q = pair_costs(block.model, loss[FIRST_HOP, k, n], loss[SECOND_HOP, k, column_of[n]])
            leader = k if c < least_c else leader
            leader_q = q if c < least_c else leader_q
            least_c = min(least_c, c)
            least_q = min(least_q, q)
        choice.relay[n] = leader
        choice.c[n] = least_c
        choice.q[n] = leader_q
        is_plain = (leader_q == least_q) & (block.exactness[n] == _IDEAL_RELAY)
        choice.pairing[n] = column_of[n] if is_plain else _UNDECIDED
    write_peaks(choice.power, choice.c, choice.q, price, amplifies_noise(block.model))
    for n in range(column_of.size):
        if block.weights[n, column_of[n]] == 0.0:
            choice.power[n] = 0.0
        elif not 0.0 < choice.power[n] <= block.high[n]:
            choice.pairing[n] = _UNDECIDED


@leaf
def _choose_assigned(
    block: Block, price: float, cardinality: Cardinality, tie_tolerance: float, choice: Choice
) -> None:
    """Fill `choice` from the assignment. A row whose assigned weight proves too high is sharpened and assigned anew."""
    size = choice.power.size
    matching = block.matching
    _choose_plain_pairs(block, price, choice)
    changed = True
    while changed:
        changed = False
        for n in range(size):
            m = matching.column_of[n]
            if choice.pairing[n] == m:
                continue
            value = _choose(block, n, m, price, cardinality, choice)
            if block.exactness[n] != _EXACT and block.weights[n, m] - value > tie_tolerance + _VALUE_ERROR * value:
                _sharpen_row(block, n, price, cardinality)
                choice.pairing[n] = _UNDECIDED
                matching.column_of[n] = matching.row_of[m] = FREE
                augment(block.weights, matching, size, n, tie_tolerance)
                changed = True


@leaf
def relax(block: Block, price: float, cardinality: Cardinality, warm: bool, choice: Choice) -> Relaxed:
    """Fill `choice` with the best allocation at a price. Return its value, and a proved bound on any other's.

    With `warm`, the assignment starts from the potentials of the last call.
    """
    size = choice.power.size
    value = 0.0
    if block.paired:
        for n in range(size):
            value += _choose(block, n, n, price, cardinality, choice)
        return Relaxed(value, value)

    weights, matching = block.weights, block.matching
    for n in range(size):
        fill(weights[n], 0.0)
        _weigh_row(block, n, _FIRST_RELAY, block.loss.shape[1], price)
        block.exactness[n] = _IDEAL_RELAY
        if block.low[n] > 0.0 or cardinality.multiplier != 0.0:
            _sharpen_row(block, n, price, cardinality)
    has_budget = block.high[0] < np.inf  # So for `shared_limit`, and not at a unit price.
    tie_tolerance = _TIE_SHARE * min(price, 1.0) / size if has_budget else _TIE_WITHOUT_BUDGET
    if not warm:
        guess_potentials(weights, matching, tie_tolerance)

    for _ in range(_MAX_RESTARTS):
        assign(weights, matching, size, tie_tolerance)
        _choose_assigned(block, price, cardinality, tie_tolerance, choice)
        # Fact 2's sum is the assignment's weight, plus each row's slack: its best profit less the one that it holds.
        value = slack = largest_potential = 0.0
        for n in range(size):
            m = matching.column_of[n]
            profit = weights[n, m] - matching.potential[m]
            value += weights[n, m]
            slack += best_profit(weights[n], matching.potential, profit) - profit
            largest_potential = max(largest_potential, abs(matching.potential[m]))
        rounding = _POTENTIAL_ERROR * size * largest_potential
        if rounding < _HARMLESS_ROUNDING * (abs(value) + price):
            break
        # At a very low SNR the first weights, and so the potentials, dwarf the values. Rounding would hide those.
        fill(matching.potential, 0.0)
    return Relaxed(value, value + slack + rounding)
