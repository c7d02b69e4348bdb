"""Best-first branch and bound on each block of a batch. No block's answer depends on the others."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import formula, kernel, leaf
from relay_env.jit.vector_math import fill, highest, place_of_highest, total_of
from relay_env.link.batches import SolutionBatch
from relay_env.link.limits import PER_NODE, SOURCE_LIMIT, limit_of_relay
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats
from relay_env.solvers.bounds import EXPANDED, ROUNDING, is_dead
from relay_env.solvers.node_limits.branching import NO_BRANCH, Tally, choose_branch, new_tally
from relay_env.solvers.node_limits.bundle import Bundle, clear, weight_of
from relay_env.solvers.node_limits.dual import LOWEST_PRICE, Dual, Goal, minimise, new_dual
from relay_env.solvers.node_limits.pair import Pair, best_use
from relay_env.solvers.node_limits.plan import Incumbent, Plan, new_incumbent, offer, profit_of, route
from relay_env.solvers.node_limits.primal import Recovery, new_recovery, recover
from relay_env.solvers.node_limits.region import MAX_CARDINALITIES, Region, new_region, open_up
from relay_env.solvers.node_limits.response import Weights, new_weights, pair_of, start_block
from relay_env.solvers.node_limits.tree import ROOT, Tree, add_children, enter, new_tree

_FREE_PAIRS = False
# A node's search stops when a step would take less than this share off its gap: at first, and if it cannot branch.
_GAP_SHARE, _LAST_GAP_SHARE = 0.03, 1e-6
# On flat gains the dual function has long, shallow valleys. A search that is left with this gap after this multiple of
# the usual effort has been stopping in them, and takes the last share from then on.
_STUCK_GAP, _STUCK_EFFORT = 2e-3, 3.0
# After the usual effort, the gap to settle for grows by this much with each multiple of it, up to just under 0.1%.
_GAP_PER_EFFORT, _WIDEST_FAIR_GAP = 1e-4, 9e-4
_HIGHEST_COST = 1e100  # In nats for a whole limit. No gain within the size limits makes power worth this.
_NUDGE = 1e-6  # The relative rise of a limit from which its worth is measured.


class Effort(NamedTuple):
    """How long the search goes on."""

    gap: float  # what it aims at
    usual: int  # after this many responses it settles for ever wider gaps
    most: int  # and after this many it stops


class Blocks(NamedTuple):
    """B problems."""

    gains: Floats  # (B, 2, K, N)
    limits: Floats  # (B, L)
    costs: Floats  # (B, L): in bit/s/Hz for one unit of power
    model: int
    paired: bool  # whether each subchannel must be forwarded on itself


class _Workspace(NamedTuple):
    """The memory that one block after another is solved in."""

    whole: Region
    region: Region
    weights: Weights
    dual: Dual
    incumbent: Incumbent
    recovery: Recovery
    tally: Tally
    tree: Tree


@leaf
def _write_marginal_prices(whole: Region, bundle: Bundle, root_prices: Floats, prices: Floats) -> None:
    """Write what a little more of each limit is worth.

    That is its multiplier at the root of the tree, plus those of the caps x ≤ 1 and y ≤ 1, which rise with the limit.
    """
    for j in range(prices.size):
        prices[j] = root_prices[j]
    plans, more = bundle.plans, 1.0 + _NUDGE
    for plane in range(bundle.profit.size):
        weight = weight_of(bundle, plane) / _NUDGE
        for n in range(plans.relay.shape[1] if weight > 0.0 else 0):
            if max(plans.source_power[plane, n], plans.relay_power[plane, n]) == 1.0:
                k, m = plans.relay[plane, n], plans.pairing[plane, n]
                pair = pair_of(root_prices, k, whole.snr[FIRST_HOP, k, n], whole.snr[SECOND_HOP, k, m])
                _, a, b, source_price, relay_price = pair
                value = best_use(whole, root_prices, pair).value
                richer_source = best_use(whole, root_prices, Pair(k, a * more, b, source_price * more, relay_price))
                richer_relay = best_use(whole, root_prices, Pair(k, a, b * more, source_price, relay_price * more))
                prices[SOURCE_LIMIT] += weight * max(richer_source.value - value, 0.0)
                prices[SOURCE_LIMIT + 1 + k] += weight * max(richer_relay.value - value, 0.0)


@leaf
def _start_with_equal_power(whole: Region, plan: Plan, incumbent: Incumbent) -> None:
    """Make the first incumbent: equal power in order, or if power costs anything, none. `plan` is scratch."""
    for n in range(plan.relay.size):
        route(whole.snr, plan, n, n, 0)
        plan.source_power[n] = plan.relay_power[n] = 0.0 if total_of(whole.cost) > 0.0 else 1.0
    incumbent.profit[()] = -np.inf
    offer(whole, incumbent, plan)


@formula
def _fair_gap(aim: float, effort_spent: float) -> float:
    """Give the gap to settle for, after some multiple of the usual effort."""
    return aim if effort_spent < 1.0 else max(aim, min(_GAP_PER_EFFORT * effort_spent, _WIDEST_FAIR_GAP))


@leaf
def _branch_and_bound(space: _Workspace, effort: Effort, prices: Floats) -> float:
    """Solve the block from a first guess of its `prices`. Write its marginal ones there, and return its bound."""
    tree, dual, region, incumbent = space.tree, space.dual, space.region, space.incumbent
    start_block(space.whole.snr, space.weights)
    clear(dual.bundle)
    fill(dual.measured_at, 0.0)
    tree.bound[ROOT] = np.inf
    for j in range(dual.prices.size):
        tree.prices[ROOT, j] = max(prices[j], LOWEST_PRICE) if j < prices.size else 0.0
    n_nodes, n_responses = 1, 0
    settled = 0.0  # The highest bound of any leaf that will not be branched on.
    while True:
        node = place_of_highest(tree.bound[:n_nodes])
        bound = tree.bound[node]
        effort_spent = n_responses / effort.usual
        is_stuck = effort_spent > _STUCK_EFFORT and bound > profit_of(incumbent) * (1.0 + _STUCK_GAP)
        goal = Goal(_fair_gap(effort.gap, effort_spent), _LAST_GAP_SHARE if is_stuck else _GAP_SHARE)
        if bound <= max(profit_of(incumbent) * (1.0 + goal.gap), settled) or n_responses >= effort.most:
            return max(bound, settled)
        tree.bound[node] = EXPANDED
        enter(tree, node, space.whole.snr, region)
        for j in range(dual.prices.size):
            dual.prices[j] = tree.prices[node, j]
        branch = NO_BRANCH
        for attempt in range(2):  # If there is nothing to branch on, the responses agree, so the search stopped short.
            bound, cost = minimise(region, dual, space.weights, _FREE_PAIRS, bound, goal, incumbent)
            n_responses += cost
            if node == ROOT and attempt == 0:
                _write_marginal_prices(space.whole, dual.bundle, dual.prices, prices)
            if bound > profit_of(incumbent) * (1.0 + goal.gap):
                recover(space.whole, dual.bundle, dual.prices, bound, space.recovery, space.weights, incumbent)
            if bound <= profit_of(incumbent) * (1.0 + goal.gap) or n_nodes + 2 > tree.bound.size:
                break
            branch = choose_branch(region, dual.bundle, space.tally)
            if branch.relay != NO_BRANCH.relay:
                break
            goal = Goal(goal.gap, _LAST_GAP_SHARE)
        if branch.relay == NO_BRANCH.relay:
            settled = max(settled, bound)
        else:
            n_nodes = add_children(tree, n_nodes, node, branch, bound, dual.prices)


@leaf
def _close_unprofitable_relays(whole: Region, prices: Floats) -> None:
    """Close each relay that cannot earn its cost even with its best gains. That cost could swamp the search's sums."""
    source_cost = max(whole.cost[SOURCE_LIMIT], LOWEST_PRICE)
    for k in range(whole.most.size):
        limit = limit_of_relay(k, PER_NODE)
        a, b = highest(whole.snr[FIRST_HOP, k]), highest(whole.snr[SECOND_HOP, k])
        if best_use(whole, prices, Pair(k, a, b, source_cost, max(whole.cost[limit], LOWEST_PRICE))).value <= 0.0:
            whole.cost[limit] = prices[limit] = 0.0
            fill(whole.snr[FIRST_HOP, k], 0.0)


@leaf
def _load(blocks: Blocks, i: int, whole: Region, prices: Floats) -> None:
    """Put block i into `whole`, and bring its first `prices` to the same units."""
    gains, limits = blocks.gains[i], blocks.limits[i]
    _, n_relays, size = gains.shape
    for k in range(n_relays):
        for n in range(size):
            whole.snr[FIRST_HOP, k, n] = gains[FIRST_HOP, k, n] * limits[SOURCE_LIMIT]
            whole.snr[SECOND_HOP, k, n] = gains[SECOND_HOP, k, n] * limits[limit_of_relay(k, PER_NODE)]
    open_up(whole, whole.snr)
    for j in range(limits.size):
        whole.cost[j] = min(blocks.costs[i, j] * limits[j] / RATE_PER_NAT, _HIGHEST_COST)
        prices[j] = max(min(prices[j] * limits[j] / RATE_PER_NAT, _HIGHEST_COST), whole.cost[j])
    if total_of(whole.cost) > 0.0:
        _close_unprofitable_relays(whole, prices)


@leaf
def _solve_each(blocks: Blocks, effort: Effort, space: _Workspace, solutions: SolutionBatch) -> None:
    best, allocation = space.incumbent.best, solutions.allocation
    for i in range(len(blocks.gains)):
        limits, prices = blocks.limits[i], solutions.price[i]
        _load(blocks, i, space.whole, prices)
        _start_with_equal_power(space.whole, space.dual.response, space.incumbent)
        bound = 0.0 if is_dead(space.whole.snr) else _branch_and_bound(space, effort, prices)

        profit = profit_of(space.incumbent)
        solutions.sum_rate[i] = RATE_PER_NAT * profit
        solutions.bound[i] = RATE_PER_NAT * max(bound, profit) * (1.0 + ROUNDING)
        for j in range(prices.size):
            worth = RATE_PER_NAT * prices[j] / limits[j] if limits[j] > 0.0 and bound > 0.0 else 0.0
            prices[j] = max(worth, blocks.costs[i, j])
        for n in range(best.relay.size):
            allocation.pairing[i, n] = best.pairing[n]
            allocation.relay[i, n] = best.relay[n]
            allocation.source_power[i, n] = best.source_power[n] * limits[SOURCE_LIMIT]
            allocation.relay_power[i, n] = best.relay_power[n] * limits[limit_of_relay(best.relay[n], PER_NODE)]


@kernel
def solve_blocks(blocks: Blocks, effort: Effort, solutions: SolutionBatch) -> None:
    """Fill `solutions`, starting from the prices that it holds. Its rates and bounds are less what the power costs."""
    _, _, n_relays, size = blocks.gains.shape
    n_limits = n_relays + 1
    most_prices = n_limits + MAX_CARDINALITIES
    cost = np.zeros(most_prices)
    dual = new_dual(most_prices, size)
    n_planes = dual.bundle.profit.size
    space = _Workspace(
        whole=new_region(n_relays, size, blocks.model, blocks.paired, cost),
        region=new_region(n_relays, size, blocks.model, blocks.paired, cost),
        weights=new_weights(n_relays, size, blocks.model),
        dual=dual,
        incumbent=new_incumbent(n_limits, size),
        recovery=new_recovery(n_limits, n_planes, size),
        tally=new_tally(n_planes, n_relays, size),
        tree=new_tree(effort.most // 2, most_prices),
    )
    _solve_each(blocks, effort, space, solutions)
