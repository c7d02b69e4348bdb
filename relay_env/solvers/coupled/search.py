"""Solve blocks that share their limits: find the prices, then the best plan near them."""

import numpy as np

from relay_env.jit import kernel
from relay_env.rates import RATE_PER_NAT, is_dead
from relay_env.solvers.coupled.dual import minimise
from relay_env.solvers.coupled.master import new_master
from relay_env.solvers.coupled.primal import Workshop, fit_powers, new_workshop
from relay_env.solvers.coupled.problem import Problem, choose_pairs, set_pair
from relay_env.solvers.coupled.shortlist import MAX_PAIRS, narrow_gap
from relay_env.solvers.exact import Answers, new_answers, on_threads, solve_shared
from relay_env.solvers.oracle.price_search import is_closed
from relay_env.solvers.oracle.relaxation import new_block, new_choice
from relay_env.types import ROUNDING, Floats, Integers


@kernel
def _search(snr: Floats, payer: Integers, model: int, prices: Floats, given: Integers) -> tuple[Workshop, float]:
    """Leave the best prices in `prices`, and return the workshop that holds the best plan, with the bound.

    If `given` (B, 2, N) is not empty, it fixes the pairing and the relays.
    """
    n_blocks, _, n_relays, size = snr.shape
    problem = Problem(snr, payer, new_block(n_relays, size, model, size < 0), new_choice(size))
    rounds = min(40 + 30 * prices.size, 1000)
    shop, master = new_workshop(n_blocks * size, prices.size, rounds), new_master(prices.size, rounds)
    if given.size:
        for i in range(n_blocks * size):
            set_pair(problem, shop.trial, i, given[i // size, 0, i % size], given[i // size, 1, i % size])
        return shop, fit_powers(problem, shop, prices)
    bound = minimise(problem, shop.trial, master, prices, size > 0, 0.0)
    fit_powers(problem, shop, prices)
    for column in master.basis[:8]:
        if column > prices.size and not is_closed(bound, shop.record[0]):
            choose_pairs(problem, master.origin[column], shop.trial, size > 0)
            fit_powers(problem, shop, prices)
    if n_blocks == 1 and n_relays * size**2 <= MAX_PAIRS and not is_closed(bound, shop.record[0]):
        bound = min(bound, narrow_gap(problem, shop, prices))
    return shop, bound


@kernel
def _solve(snr: Floats, payer: Integers, model: int, prices: Floats, given: Integers, answers: Answers) -> None:
    """Write `_search`'s plan to `answers`, with powers as shares of their limits, and its nats and bound."""
    (shop, bound), size = _search(snr, payer, model, prices, given), snr.shape[3]
    for row in range(2):
        for i in range(len(snr) * size):
            answers.picks[i // size, row, i % size] = shop.best.picks[row, i]
            answers.powers[i // size, row, i % size] = shop.best.power[row, i]
    answers.totals[0, 0], answers.totals[0, 1] = shop.record[0], bound


def solve_together(gains: Floats, limits: Floats, model: int, picks: Integers | None = None) -> Answers:
    """Solve `gains` (B, 2, K, N) under `limits` on their total power: one in all, or the source's and each relay's.

    With `picks`, only the powers are chosen. `totals` has a single row, for all the blocks.
    """
    n_blocks, _, n_relays, size = gains.shape
    payer = np.arange(1, n_relays + 1) % limits.size
    snr = np.stack((gains[:, 0] * limits[0], gains[:, 1] * limits[payer, None]), axis=1)
    prices = np.full(limits.size, n_blocks * size / (2.0 * n_relays))
    prices[0] = n_blocks * size / 2.0
    given = np.empty((0, 2, size), np.int64) if picks is None else picks
    _solve(snr, payer, model, prices, given, answers := new_answers(n_blocks, size))
    nats, bound, _ = answers.totals[0]
    answers.powers[:, 0] *= limits[0]
    answers.powers[:, 1] *= limits[payer[answers.picks[:, 1]]]
    bound = 0.0 if is_dead(snr).all() else max(bound, nats) * (1.0 + ROUNDING)
    unit_prices = np.divide(prices, limits, out=np.zeros_like(prices), where=limits > 0)
    return answers._replace(totals=RATE_PER_NAT * np.array([[nats, bound, *unit_prices]]))


def solve_per_node(
    gains: Floats, limits: Floats, model: int, picks: Integers | None = None, threads: int = 1
) -> Answers:
    """Solve each block of `gains` (B, 2, K, N) under its own `limits` (B, K + 1), or only its powers for `picks`."""
    answers = new_answers(len(gains), gains.shape[-1], limits.shape[1])

    def work(blocks: slice) -> None:
        for i in range(len(gains))[blocks]:
            found = solve_together(gains[i : i + 1], limits[i], model, None if picks is None else picks[i : i + 1])
            for whole, part in zip(answers, found, strict=True):
                whole[i] = part[0]

    on_threads(work, len(gains), threads)
    pooled = solve_shared(gains, limits.sum(axis=1), model, threads=threads)  # Pooling the limits only helps.
    answers.totals[:, 1] = np.minimum(answers.totals[:, 1], pooled.totals[:, 1])
    return answers
