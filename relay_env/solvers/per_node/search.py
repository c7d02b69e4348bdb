"""Best-first branch and bound on each block of a batch. No block's answer depends on the others."""

from typing import NamedTuple

import numpy as np

from relay_env.batches import SolutionBatch
from relay_env.jit import formula, kernel, leaf
from relay_env.limits import SOURCE_LIMIT
from relay_env.rates import RATE_PER_NAT
from relay_env.solvers.bounds import ROUNDING, TOLERANCE, is_dead
from relay_env.solvers.per_node.branching import NO_BRANCH, Tally, choose_branch, new_tally
from relay_env.solvers.per_node.bundle import clear, weight_of
from relay_env.solvers.per_node.dual import LOWEST_PRICE, Dual, Goal, minimise, new_dual
from relay_env.solvers.per_node.incumbent import Incumbent, nats_of, new_incumbent, offer
from relay_env.solvers.per_node.pair import Pair, best_use
from relay_env.solvers.per_node.primal import recover
from relay_env.solvers.per_node.region import MAX_CARDINALITIES, Region, new_region, open_up
from relay_env.solvers.per_node.response import Weights, new_weights, pair_of, route, start_block
from relay_env.solvers.per_node.rounding import Rounding, new_rounding
from relay_env.solvers.per_node.tree import EXPANDED, ROOT, Tree, add_children, enter, highest_open, new_tree
from relay_env.types import FIRST_HOP, SECOND_HOP, Floats

_FREE_PAIRS = False
# A node's search stops when a step would take less than this share off its gap: at first, and if it cannot branch.
_GAP_SHARE, _LAST_GAP_SHARE = 0.03, 1e-6
# On flat gains the dual function has long, shallow valleys. A search that is left with this gap after this multiple of
# the usual effort has been stopping in them, and takes the last share from then on.
_STUCK_GAP, _STUCK_EFFORT = 2e-3, 3.0
# After the usual effort, the gap to settle for grows by this much with each multiple of it, up to just under 0.1%.
_GAP_PER_EFFORT, _WIDEST_FAIR_GAP = 1e-4, 9e-4
_NUDGE = 1e-6  # The relative rise of a limit from which its worth is measured.


class Effort(NamedTuple):
    """How long the search goes on, counted in responses."""

    usual: int  # It aims at `TOLERANCE` for this many, and then at ever wider gaps.
    most: int


class _Workspace(NamedTuple):
    """The memory that one block after another is solved in."""

    whole: Region
    region: Region
    weights: Weights
    dual: Dual
    fit: Dual  # for pairs that are held
    incumbent: Incumbent
    rounding: Rounding
    tally: Tally
    tree: Tree


@leaf
def _write_marginal_prices(space: _Workspace, prices: Floats) -> None:
    """Write what a little more of each limit is worth: the root's price, and the rent of pairs that spend it all."""
    whole, bundle, root_prices = space.whole, space.dual.bundle, space.dual.prices
    for j in range(prices.size):
        prices[j] = root_prices[j]
    plans, more = bundle.plans, 1.0 + _NUDGE
    for plane in range(bundle.nats.size):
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
def _start(space: _Workspace, prices: Floats) -> None:
    """Plant the root at `prices`, and make equal power in order the incumbent."""
    snr, plan, tree = space.whole.snr, space.dual.response, space.tree
    start_block(snr, space.weights)
    clear(space.dual.bundle)
    for n in range(plan.relay.size):
        route(snr, plan, n, n, 0)
        plan.source_power[n] = plan.relay_power[n] = 1.0
    space.incumbent.nats[()] = -1.0
    offer(space.incumbent, plan, space.whole.model)
    tree.bound[ROOT] = np.inf
    for j in range(space.dual.prices.size):
        tree.prices[ROOT, j] = max(prices[j], LOWEST_PRICE) if j < prices.size else 0.0
        space.dual.measured_at[j] = 0.0


@formula
def _fair_gap(effort_spent: float) -> float:
    """Give the gap to settle for, after some multiple of the usual effort."""
    return TOLERANCE if effort_spent < 1.0 else min(_GAP_PER_EFFORT * effort_spent, _WIDEST_FAIR_GAP)


@leaf
def _branch_and_bound(space: _Workspace, effort: Effort, prices: Floats) -> float:
    """Solve the block from the root that `_start` planted. Write its marginal `prices`, and return its bound."""
    tree, dual, region, incumbent = space.tree, space.dual, space.region, space.incumbent
    n_nodes, n_responses = 1, 0
    settled = 0.0  # The highest bound of any leaf that will not be branched on.
    while True:
        node = highest_open(tree, n_nodes)
        bound = tree.bound[node]
        effort_spent = n_responses / effort.usual
        is_stuck = effort_spent > _STUCK_EFFORT and bound > nats_of(incumbent) * (1.0 + _STUCK_GAP)
        goal = Goal(_fair_gap(effort_spent), _LAST_GAP_SHARE if is_stuck else _GAP_SHARE)
        if bound <= max(nats_of(incumbent) * (1.0 + goal.gap), settled) or n_responses >= effort.most:
            return max(bound, settled)
        tree.bound[node] = EXPANDED
        enter(tree, node, space.whole.snr, region)
        for j in range(dual.prices.size):
            dual.prices[j] = tree.prices[node, j]
        bound, cost = minimise(region, dual, space.weights, _FREE_PAIRS, bound, goal, incumbent)
        n_responses += cost
        if node == ROOT:
            _write_marginal_prices(space, prices)
        if bound > nats_of(incumbent) * (1.0 + goal.gap):
            recover(space.whole, dual, bound, space.fit, space.weights, space.rounding, incumbent)
        branch = NO_BRANCH
        if bound > nats_of(incumbent) * (1.0 + goal.gap) and n_nodes + 2 <= tree.bound.size:
            branch = choose_branch(region, dual.bundle, space.tally)
            if branch.relay == NO_BRANCH.relay:  # The responses agree, so the search stopped short.
                goal = Goal(goal.gap, _LAST_GAP_SHARE)
                bound, cost = minimise(region, dual, space.weights, _FREE_PAIRS, bound, goal, incumbent)
                n_responses += cost
                recover(space.whole, dual, bound, space.fit, space.weights, space.rounding, incumbent)
                branch = choose_branch(region, dual.bundle, space.tally)
        if branch.relay == NO_BRANCH.relay:
            settled = max(settled, bound)
        else:
            n_nodes = add_children(tree, n_nodes, node, branch, bound, dual.prices)


@leaf
def _solve_each(gains: Floats, limits: Floats, effort: Effort, space: _Workspace, solutions: SolutionBatch) -> None:
    snr, best, allocation = space.whole.snr, space.incumbent.best, solutions.allocation
    _, n_relays, size = snr.shape
    for i in range(len(gains)):
        limit, prices = limits[i], solutions.price[i]
        for k in range(n_relays):
            for n in range(size):
                snr[FIRST_HOP, k, n] = gains[i, FIRST_HOP, k, n] * limit[SOURCE_LIMIT]
                snr[SECOND_HOP, k, n] = gains[i, SECOND_HOP, k, n] * limit[SOURCE_LIMIT + 1 + k]
        open_up(space.whole, snr)
        for j in range(prices.size):
            prices[j] *= limit[j] / RATE_PER_NAT
        _start(space, prices)
        bound = 0.0 if is_dead(snr) else _branch_and_bound(space, effort, prices)

        nats = nats_of(space.incumbent)
        solutions.sum_rate[i] = RATE_PER_NAT * nats
        solutions.bound[i] = RATE_PER_NAT * max(bound, nats) * (1.0 + ROUNDING)
        for j in range(prices.size):
            prices[j] = RATE_PER_NAT * prices[j] / limit[j] if limit[j] > 0.0 and bound > 0.0 else 0.0
        for n in range(size):
            allocation.pairing[i, n] = best.pairing[n]
            allocation.relay[i, n] = best.relay[n]
            allocation.source_power[i, n] = best.source_power[n] * limit[SOURCE_LIMIT]
            allocation.relay_power[i, n] = best.relay_power[n] * limit[SOURCE_LIMIT + 1 + best.relay[n]]


@kernel
def solve_blocks(gains: Floats, limits: Floats, model: int, effort: Effort, solutions: SolutionBatch) -> None:
    """Fill `solutions` for `gains` (B, 2, K, N) under `limits` (B, L), starting from the prices that it holds."""
    _, _, n_relays, size = gains.shape
    n_limits = n_relays + 1
    most_prices = n_limits + MAX_CARDINALITIES
    dual = new_dual(most_prices, size)
    space = _Workspace(
        whole=new_region(n_relays, size, model),
        region=new_region(n_relays, size, model),
        weights=new_weights(n_relays, size, model),
        dual=dual,
        fit=new_dual(n_limits, size),
        incumbent=new_incumbent(n_limits, size),
        rounding=new_rounding(dual.bundle.nats.size, size),
        tally=new_tally(dual.bundle.nats.size, n_relays, size),
        tree=new_tree(effort.most // 2, most_prices),
    )
    _solve_each(gains, limits, effort, space, solutions)
