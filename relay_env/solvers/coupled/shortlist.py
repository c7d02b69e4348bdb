"""Narrow one block's duality gap by listing the assignments that the best prices do not rule out.

At those prices and the assignment's potentials, every choice of a pair and a relay has a reduced cost: how far its
profit falls short of its row's best. An assignment's rate is at most the dual bound less its total reduced cost, so
only those whose total is within the gap can beat the incumbent. They are listed in rounds of growing total, and each
gets its own best powers and its own bound. The block's bound is then the highest of three: that of any that was
listed, the dual bound less the total up to which the list is complete, and the incumbent, which stands for those that
were skipped because they could not beat it.
"""

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.limits import SOURCE_LIMIT, limit_of_relay
from relay_env.solvers.bounds import is_closed
from relay_env.solvers.coupled.primal import Workspace, fit_powers, incumbent_of
from relay_env.solvers.coupled.problem import Problem, choose_pairs, price_pair, set_pair
from relay_env.solvers.oracle.relaxation import WARM_START
from relay_env.types import FIRST_HOP, SECOND_HOP, Floats
from relay_env.vector_math import total_of

_FIRST_ROW = 0
MAX_PAIRS = 4096  # K·N², past which the list is not tried: the gap is small there, and the list long.
_EFFORT = 24_000  # Divided by N², the most assignments to solve: all of them up to N=4 at K=2.
_DEAD_END_EFFORT = 0.01  # What a step back in the listing counts as, so that a list of dead ends stops too.
_ROUNDS = 6  # The total reduced cost that is listed doubles in each, and reaches the whole gap in the last.


@leaf
def _fill_reduced_costs(problem: Problem, prices: Floats, reduced_cost: Floats) -> float:
    """Fill `reduced_cost` (N, N·K) from the last assignment's potentials, and return the dual bound that they prove."""
    snr = problem.snr[0]  # The only block.
    _, n_relays, size = snr.shape
    potential = problem.block.matching.potential
    dual = total_of(prices)
    for n in range(size):
        profit = reduced_cost[n]
        best_profit = -np.inf
        for option in range(profit.size):
            m, k = divmod(option, n_relays)
            a, b = snr[FIRST_HOP, k, n], snr[SECOND_HOP, k, m]
            relay_price = prices[limit_of_relay(k, problem.per_node)]
            value, _, _ = price_pair(problem.model, a, b, prices[SOURCE_LIMIT], relay_price)
            profit[option] = value - potential[m]
            best_profit = max(best_profit, profit[option])
        for option in range(profit.size):
            reduced_cost[n, option] = best_profit - profit[option]
        dual += best_profit + potential[n]
    return dual


@kernel
def narrow_gap(problem: Problem, space: Workspace, prices: Floats) -> float:
    """Improve the workspace's best plan for a problem of one block, and return a proved bound."""
    _, _, n_relays, size = problem.snr.shape
    choose_pairs(problem, prices, space.trial, WARM_START)
    n_options = size * n_relays  # Of each row: a column and a relay.
    reduced_cost = np.empty((size, n_options))
    dual = _fill_reduced_costs(problem, prices, reduced_cost)
    gap = dual - incumbent_of(space)

    option = np.zeros(size, np.int64)  # The state of a depth-first search over the rows.
    taken = np.zeros(size, np.int64)
    cost_before = np.zeros(size)
    listed_cost = -1.0  # Every assignment up to this total has been solved, or cannot beat the incumbent.
    listed_bound = 0.0
    effort = float(_EFFORT // size**2)
    for rounds_left in range(_ROUNDS - 1, -1, -1):
        cost_limit = gap / 2.0**rounds_left
        n = _FIRST_ROW
        option[n] = -1
        while n >= 0 and effort > 0.0:
            option[n] += 1
            if option[n] == n_options:
                n -= 1
                if n >= 0:
                    taken[option[n] // n_relays] = False
                effort -= _DEAD_END_EFFORT
                continue
            m, k = divmod(option[n], n_relays)
            cost = cost_before[n] + reduced_cost[n, option[n]]
            if taken[m] or cost > min(cost_limit, dual - incumbent_of(space)):
                continue
            set_pair(problem, space.trial, n, m, k)
            if n + 1 < size:
                taken[m] = True
                n += 1
                option[n] = -1
                cost_before[n] = cost
            elif cost > listed_cost:
                listed_bound = max(listed_bound, fit_powers(problem, space, prices))
                effort -= 1.0
        if n >= 0:  # The effort ran out, so this round's list is not complete.
            break
        listed_cost = cost_limit
        if is_closed(max(dual - listed_cost, listed_bound), incumbent_of(space)):
            break
    return max(dual - max(listed_cost, 0.0), listed_bound, incumbent_of(space))
