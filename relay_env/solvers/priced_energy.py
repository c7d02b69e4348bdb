"""The best allocation of a block when stored energy has a price: the most rate less payments, within the limits.

A battery's price stands for what its energy could earn later. Where the best response to it would take more than a
limit allows, that limit's Lagrange multiplier is added to the price.
"""

import numpy as np

from relay_env.link.batches import SolutionBatch
from relay_env.link.limits import Limits
from relay_env.link.types import Floats
from relay_env.solvers.node_limits.batch import solve_with_costs
from relay_env.solvers.pricing.demand import demand_at
from relay_env.solvers.shared_limit.batch import solve_shared

_LEAST_PRICE = 1e-100  # A shared limit's price is kept above this, since gains are divided by it.


def solve_at_prices(gains: Floats, prices: Floats, limits: Limits, model: int) -> SolutionBatch:
    """Maximise the sum rate less `prices` (B, L) times the power spent, for `gains` (B, 2, K, N) within `limits`.

    Prices are in bit/s/Hz for a unit of power. One of zero spends its limit in full, and an infinite one nothing.
    The answer's rate is less the payments, and its price is what one more unit of each limit is worth.
    """
    power = np.where(np.isinf(prices), 0.0, limits.power)
    prices = np.where(power > 0, prices, 0.0)
    if limits.per_node:
        return solve_with_costs(gains, power, prices, model)
    demand = demand_at(gains, np.maximum(prices, _LEAST_PRICE), model)
    binds = (demand > power) | (prices == 0)
    spent = np.where(binds, power, demand)
    shared = solve_shared(gains, spent.ravel(), model)
    profit = shared.sum_rate - (prices * spent).ravel()
    worth = np.where(binds, np.maximum(shared.price, prices), prices)
    return SolutionBatch(shared.allocation, sum_rate=profit, bound=np.full(len(gains), np.inf), price=worth)
