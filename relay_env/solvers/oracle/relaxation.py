"""Eq. 19, the Lagrangian relaxation: the best pairing, relays and powers at a price, and the bound that they prove.

Powers are shares of the budget and rates are in nats, so nothing here depends on the scale of the input.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.jit import formula, kernel, leaf
from relay_env.rates import AF, pair_costs
from relay_env.solvers.oracle.assignment import Matching, assign, augment, best_profit, guess_prices, new_matching
from relay_env.solvers.oracle.pair import best_between, peak_power, raise_to_values, write_peaks
from relay_env.types import Floats, Integers

_LEAST_SNR = 1e-70  # Weaker links are lifted to this. Bounds stay valid, and zero needs no case of its own.


class Block(NamedTuple):
    """One block's problem, and the space to solve it in."""

    loss: Floats  # (2, K, N): one over the root of each link's SNR at the whole budget
    model: int
    paired: bool  # row n may only take column n
    low: Floats  # (N,): the least power that each row may take
    high: Floats  # (N,): the most
    weights: Floats  # (N, N): upper bounds on the pairs' values, made exact where it matters
    exactness: Integers  # (N,): how many times each row of weights has been sharpened
    costs: Floats  # (2, N): scratch
    matching: Matching


class Choice(NamedTuple):
    """An allocation, with the costs of its pairs. Every array has shape (N,)."""

    pairing: Integers
    relay: Integers
    power: Floats
    c: Floats
    q: Floats


class Quota(NamedTuple):
    """A toll on each pair whose power is above a threshold: the price of a limit on how many there are."""

    threshold: float
    toll: float


@kernel
def new_block(n_relays: int, n: int, model: int, paired: bool) -> Block:
    """Allocate a block with no limit on any row's power."""
    rows = np.zeros((4, n))
    for i in range(n):
        rows[1, i] = np.inf
    weights = np.empty((0 if paired else n, n))
    loss, exactness = np.empty((2, n_relays, n)), np.zeros(n, np.int64)
    return Block(loss, model, paired, rows[0], rows[1], weights, exactness, rows[2:], new_matching(n))


@kernel
def new_choice(n: int) -> Choice:
    """Allocate a choice."""
    whole, real = np.zeros((2, n), np.int64), np.zeros((3, n))
    return Choice(whole[0], whole[1], real[0], real[1], real[2])


@leaf
def copy_choice(source: Choice, target: Choice) -> None:
    """Overwrite `target`."""
    for n in range(source.power.size):
        target.pairing[n], target.relay[n], target.power[n] = source.pairing[n], source.relay[n], source.power[n]
        target.c[n], target.q[n] = source.c[n], source.q[n]


@formula
def link_loss(snr: float) -> float:
    """An entry of `Block.loss`."""
    return 1.0 / math.sqrt(max(snr, _LEAST_SNR))


@leaf
def _best_relay(
    loss: Floats, model: int, n: int, m: int, price: float, low: float, high: float, quota: Quota
) -> tuple[float, int, float, float]:
    """Eqs. 20 and 22 within an interval: the value, relay, power and nats of the pair (n, m)."""
    leader, least_c, leader_q = 0, np.inf, np.inf
    for k in range(loss.shape[1]):
        c, q = pair_costs(loss[0, k, n], loss[1, k, m], model)
        if c < least_c:
            leader, least_c, leader_q = k, c, q
    best = (-np.inf, leader, low, 0.0)
    for k in range(loss.shape[1]):
        c, q = pair_costs(loss[0, k, n], loss[1, k, m], model)
        if k != leader and q >= leader_q:  # Worse than the leader at every power.
            continue
        peak = peak_power(c, q, price)
        for side in range(1 if quota.toll == 0.0 else 2):
            start = max(low, quota.threshold) if side else low
            end = high if side or quota.toll == 0.0 else min(high, quota.threshold)
            if start <= end:
                power, nats = best_between(c, q, price, peak, start, end)
                value = nats - price * power - side * quota.toll
                if value > best[0]:
                    best = (value, k, power, nats)
    return best


@leaf
def _weigh_row(block: Block, n: int, first: int, last: int, price: float) -> None:
    """Raise row n's weights to the values of a relay with the least c and the least q of relays `first` to `last`."""
    loss, model, c, q = block.loss, block.model, block.costs[0], block.costs[1]
    for m in range(c.size):
        c[m] = q[m] = np.inf
    for k in range(first, last):
        own, second = loss[0, k, n], loss[1, k]
        if price * own * own < 1.0:  # Otherwise the first hop alone costs more than the pair can earn.
            for m in range(c.size):
                relay_c, relay_q = pair_costs(own, second[m], model)
                c[m], q[m] = min(c[m], relay_c), min(q[m], relay_q)
    if c[0] < np.inf:
        raise_to_values(block.weights[n], c, q, price, model != AF)


@leaf
def _sharpen_row(block: Block, n: int, price: float, quota: Quota) -> None:
    """Lower row n's weights towards the truth: first relay by relay, then within the row's interval."""
    row, low, high = block.weights[n], block.low[n], block.high[n]
    if block.exactness[n] == 0 and low == 0.0 and quota.toll == 0.0:
        for m in range(row.size):
            row[m] = 0.0
        for k in range(block.loss.shape[1]):
            _weigh_row(block, n, k, k + 1, price)
        block.exactness[n] = 1
        return
    for m in range(row.size):
        if row[m] > 0.0 or low > 0.0 or quota.toll < 0.0:
            row[m] = _best_relay(block.loss, block.model, n, m, price, low, high, quota)[0]
    block.exactness[n] = 2


@leaf
def _choose(block: Block, n: int, m: int, price: float, quota: Quota, choice: Choice) -> float:
    """Write the best use of the pair (n, m) into `choice`, and return its value."""
    loss = block.loss
    value, k, power, _ = _best_relay(loss, block.model, n, m, price, block.low[n], block.high[n], quota)
    choice.pairing[n], choice.relay[n], choice.power[n] = m, k, power
    choice.c[n], choice.q[n] = pair_costs(loss[0, k, n], loss[1, k, m], block.model)
    return value


@leaf
def _choose_plain_pairs(block: Block, price: float, choice: Choice) -> None:
    """Do `_choose` at once for the assigned pairs whose weight is exact: one relay leads on both costs."""
    loss, column_of = block.loss, block.matching.column_of
    for n in range(column_of.size):
        leader, least_c, leader_q, least_q = 0, np.inf, np.inf, np.inf
        for k in range(loss.shape[1]):
            c, q = pair_costs(loss[0, k, n], loss[1, k, column_of[n]], block.model)
            leader, leader_q = k if c < least_c else leader, q if c < least_c else leader_q
            least_c, least_q = min(least_c, c), min(least_q, q)
        choice.relay[n], choice.c[n], choice.q[n] = leader, least_c, leader_q
        choice.pairing[n] = column_of[n] if (leader_q == least_q) & (block.exactness[n] == 0) else -1
    write_peaks(choice.power, choice.c, choice.q, price, block.model != AF)
    for n in range(column_of.size):
        if block.weights[n, column_of[n]] == 0.0:
            choice.power[n] = 0.0
        elif not 0.0 < choice.power[n] <= block.high[n]:
            choice.pairing[n] = -1


@leaf
def _settle(block: Block, price: float, quota: Quota, hair: float, choice: Choice) -> None:
    """Fill `choice` from the assignment. A row whose assigned weight proves too high is sharpened and assigned anew."""
    size, weights, matching = choice.power.size, block.weights, block.matching
    _choose_plain_pairs(block, price, choice)
    settled = False
    while not settled:
        settled = True
        for n in range(size):
            m = matching.column_of[n]
            if choice.pairing[n] == m:
                continue
            value = _choose(block, n, m, price, quota, choice)
            if block.exactness[n] < 2 and weights[n, m] - value > hair + 1e-11 * value:
                _sharpen_row(block, n, price, quota)
                choice.pairing[n] = matching.column_of[n] = matching.row_of[m] = -1
                augment(weights, matching, size, n, hair)
                settled = False


@leaf
def relax(block: Block, price: float, quota: Quota, warm: bool, choice: Choice) -> tuple[float, float]:
    """Fill `choice` with the best allocation at a price. Return its value, and a proved bound on any other's.

    The bound is read from the assignment's dual prices, so it holds even if the assignment is not optimal.
    With `warm`, the assignment starts from the prices of the last call.
    """
    size, weights, matching = choice.power.size, block.weights, block.matching
    total = 0.0
    if block.paired:
        for n in range(size):
            total += _choose(block, n, n, price, quota, choice)
        return total, total

    for n in range(size):
        for m in range(size):
            weights[n, m] = 0.0
        _weigh_row(block, n, np.int64(0), block.loss.shape[1], price)  # type: ignore[arg-type]
        block.exactness[n] = 0
        if block.low[n] > 0.0 or quota.toll != 0.0:
            _sharpen_row(block, n, price, quota)
    hair = 1e-10 * min(price, 1.0) / size if block.high[0] < np.inf else 1e-13
    if not warm:
        guess_prices(weights, matching, hair)

    # At a very low SNR the first weights, and so the column prices, dwarf the true values. Rounding would hide those.
    for _ in range(3):
        assign(weights, matching, size, hair)
        _settle(block, price, quota, hair, choice)
        total = slack = largest = 0.0
        for n in range(size):
            m = matching.column_of[n]
            held = weights[n, m] - matching.price[m]
            total += weights[n, m]
            slack += best_profit(weights[n], matching.price, held) - held
            largest = max(largest, abs(matching.price[m]))
        rounding = 1e-15 * size * largest
        if rounding < 1e-9 * (abs(total) + price):
            break
        for m in range(size):
            matching.price[m] = 0.0
    return total, total + slack + rounding
