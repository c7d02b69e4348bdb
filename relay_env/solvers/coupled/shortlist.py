"""Narrow one block's duality gap by listing the assignments that the best prices do not rule out.

At those prices every pair has a regret, its reduced cost. An assignment's bound is the dual's less its total regret,
so only those whose regret is within the gap can beat the best plan. They are listed in order of growing regret.
"""

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.solvers.coupled.primal import Workshop, fit_powers
from relay_env.solvers.coupled.problem import Problem, choose_pairs, price_pair, set_pair
from relay_env.solvers.oracle.price_search import is_closed
from relay_env.types import Floats

MAX_PAIRS = 4096  # K·N², past which the list is not tried: the gap is small there, and the list long.
_EFFORT = 24_000  # Divided by N², the most assignments to solve: all of them up to N=4 at K=2.
_LEVELS = 6


@leaf
def _fill_regrets(problem: Problem, prices: Floats, regret: Floats) -> float:
    """Fill `regret` (N, N·K) from the last assignment's column prices, and return the dual that they prove."""
    snr, column_price, n_relays = problem.snr[0], problem.block.matching.price, problem.payer.size
    dual = 0.0
    for j in range(prices.size):
        dual += prices[j]
    for n in range(regret.shape[0]):
        best = -np.inf
        for option in range(regret.shape[1]):
            m, k = divmod(option, n_relays)
            value = price_pair(snr[0, k, n], snr[1, k, m], prices[0], prices[problem.payer[k]], problem.block.model)[0]
            regret[n, option] = value - column_price[m]
            best = max(best, regret[n, option])
        for option in range(regret.shape[1]):
            regret[n, option] = best - regret[n, option]
        dual += best + column_price[n]
    return dual


@kernel
def narrow_gap(problem: Problem, shop: Workshop, prices: Floats) -> float:
    """Improve the workshop's best plan, and return a proved bound."""
    size, n_relays = problem.snr.shape[3], problem.payer.size
    choose_pairs(problem, prices, shop.trial, size > 0)
    regret = np.empty((size, size * n_relays))
    dual = _fill_regrets(problem, prices, regret)
    options, taken, so_far = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size + 1)
    gap, listed, listed_bound = dual - shop.record[0], -1.0, 0.0
    effort = float(_EFFORT // size**2)
    for level in range(_LEVELS):
        reach, n = gap / 2.0 ** (_LEVELS - 1 - level), 0
        options[0] = -1
        while n >= 0 and effort > 0.0:
            options[n] += 1
            if options[n] == regret.shape[1]:
                n -= 1
                taken[options[max(n, 0)] // n_relays % size] = 0
                effort -= 0.01
                continue
            m, k = divmod(options[n], n_relays)
            so_far[n + 1] = so_far[n] + regret[n, options[n]]
            if taken[m] or so_far[n + 1] > min(reach, dual - shop.record[0]):
                continue
            set_pair(problem, shop.trial, n, m, k)
            if n + 1 < size:
                n += 1
                taken[m], options[n] = 1, -1
            elif so_far[size] > listed:
                listed_bound = max(listed_bound, fit_powers(problem, shop, prices))
                effort -= 1.0
        if n >= 0:
            break
        listed = reach
        if is_closed(max(dual - listed, listed_bound), shop.record[0]):
            break
    return max(dual - max(listed, 0.0), listed_bound, shop.record[0])
