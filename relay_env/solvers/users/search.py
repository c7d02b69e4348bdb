"""Search for the price, make responses feasible, and branch where the demand jumps over the limit."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import formula, kernel, leaf
from relay_env.jit.vector_math import fill, highest, log1p, place_of_highest, total_of
from relay_env.link.rates import RATE_PER_NAT, amplifies_noise, split_power
from relay_env.link.types import Floats, Integers
from relay_env.link.user_rates import best_gain, direct_link, second_hop_link, source_share
from relay_env.link.user_types import Pairs
from relay_env.solvers.bounds import EXPANDED, ROUNDING, TOLERANCE
from relay_env.solvers.pricing.pair import pair_nats
from relay_env.solvers.users.response import (
    Block,
    Response,
    copy_response,
    new_block,
    new_response,
    respond,
    route,
    tabulate,
)

_MAX_STEPS = 60  # Of one search for a price. A handful is usual.
_ROOT_STRIDE, _BRANCH_STRIDE = 1.5, 1.03  # The first factor by which a price moves until it is bracketed.
_GAP_SHARE = 0.05  # A search stops where a better price could take no more than this share off the gap.
_QUICK_NODES, _FAIR_GAP = 5, 1e-4  # After so many nodes, the search settles for this gap.


class Tree(NamedTuple):
    """The regions. Each is its parent's, with the power of pair `row` kept between `low` and `high`."""

    parent: Integers
    row: Integers
    low: Floats
    high: Floats
    bound: Floats
    price: Floats


class Space(NamedTuple):
    """What a search works in."""

    block: Block
    tree: Tree
    now: Response
    hungry: Response  # at the highest price so far that demands more than the limit
    modest: Response  # at the lowest that demands less
    trial: Response
    best: Response
    earned: Floats  # (): by `best`


@formula
def _nats(block: Block, response: Response) -> float:
    total = 0.0
    for n in range(response.power.size):
        power, c, q = response.power[n], response.c[n], response.q[n]
        total += block.weights[response.user[n]] * (pair_nats(c, q, power) if q > 0.0 else log1p(power / c))
    return total


@leaf
def _water_fill(block: Block, trial: Response) -> float:
    """Give a trial's pairs their best powers, where the SNR is linear in those. Return the price."""
    level, strongest = np.inf, 0
    for _ in range(trial.power.size + 1):  # The level only falls, as pairs drop out.
        weight = cost = 0.0
        for n in range(trial.power.size):
            own = block.weights[trial.user[n]]
            is_on = own * level > trial.c[n]
            weight, cost = weight + own * is_on, cost + trial.c[n] * is_on
            strongest = n if own * trial.c[strongest] > block.weights[trial.user[strongest]] * trial.c[n] else strongest
        if weight == 0.0 or (1.0 + cost) / weight >= level:
            break
        level = (1.0 + cost) / weight
    for n in range(trial.power.size):
        trial.power[n] = max(block.weights[trial.user[n]] * level - trial.c[n], 0.0)
    if total_of(trial.power) == 0.0:  # The limit was lost in rounding beside the costs.
        trial.power[strongest] = 1.0
    return 1.0 / level


@leaf
def _offer(space: Space, response: Response) -> float:
    """Make a response feasible, and keep it if it is the best. Return the price that suits its pairs, or 0."""
    trial = space.trial
    copy_response(response, trial)
    price = 0.0 if amplifies_noise(space.block.model) else _water_fill(space.block, trial)
    total = total_of(trial.power)
    for n in range(trial.power.size if total > 0.0 else 0):
        trial.power[n] /= total
    nats = _nats(space.block, trial)
    if nats > space.earned[()]:
        space.earned[()] = nats
        copy_response(trial, space.best)
    return price


@leaf
def _offer_mixtures(space: Space) -> None:
    """Go from the modest response to the hungry one, a pair at a time. On flat gains the best lies on that way."""
    hungry, mixture = space.hungry, space.now
    copy_response(space.modest, mixture)
    for n in range(hungry.power.size):
        if hungry.user[n] != mixture.user[n] or (hungry.power[n] > 0.0) != (mixture.power[n] > 0.0):
            route(space.block, mixture, n, hungry.user[n], hungry.relay[n])
            mixture.power[n] = hungry.power[n]
            _offer(space, mixture)


@leaf
def _minimise(space: Space, node: int, gap: float) -> bool:
    """Lower a node's bound by its price. Return whether the demand jumps over the limit there."""
    block, tree = space.block, space.tree
    price, stride = tree.price[node], _ROOT_STRIDE if node == 0 else _BRANCH_STRIDE
    cheap, dear = 0.0, np.inf
    hungry_nats = hungry_excess = modest_nats = modest_excess = 0.0  # Each response is a line below the dual function.
    for _ in range(_MAX_STEPS):
        bound = respond(block, price, space.now)
        if bound < tree.bound[node]:
            tree.bound[node], tree.price[node] = bound, price
        suited = _offer(space, space.now)
        if tree.bound[node] <= space.earned[()] * (1.0 + gap):
            return False
        excess = total_of(space.now.power) - 1.0
        if excess > 0.0:
            cheap, hungry_nats, hungry_excess = price, _nats(block, space.now), excess
            copy_response(space.now, space.hungry)
        else:
            dear, modest_nats, modest_excess = price, _nats(block, space.now), excess
            copy_response(space.now, space.modest)
        if cheap > 0.0 and dear < np.inf:
            price = (hungry_nats - modest_nats) / (hungry_excess - modest_excess)
            lowest = hungry_nats - price * hungry_excess
            if (
                tree.bound[node] - lowest <= _GAP_SHARE * (tree.bound[node] - space.earned[()])
                or not cheap < price < dear
            ):
                return True
        else:
            price, stride = price * stride if excess > 0.0 else price / stride, min(stride * stride, 1e3)
        if node == 0 and cheap < suited < dear:
            price = suited
    return False


@leaf
def _enter(tree: Tree, node: int, block: Block) -> None:
    fill(block.low, 0.0)
    fill(block.high, 1.0)
    while node > 0:
        n = tree.row[node]
        block.low[n], block.high[n] = max(block.low[n], tree.low[node]), min(block.high[n], tree.high[node])
        node = tree.parent[node]


@leaf
def _branch(space: Space, node: int, first_child: int, bound: float) -> None:
    """Cut the power of the pair that jumps most, midway."""
    tree, hungry, modest = space.tree, space.hungry.power, space.modest.power
    row = 0
    for n in range(hungry.size):
        row = n if hungry[n] - modest[n] > hungry[row] - modest[row] else row
    middle = (hungry[row] + modest[row]) / 2
    for side in range(2):
        child = first_child + side
        tree.parent[child], tree.row[child], tree.price[child], tree.bound[child] = node, row, tree.price[node], bound
        tree.low[child], tree.high[child] = (middle, 1.0) if side else (0.0, middle)


@leaf
def _branch_and_bound(space: Space, simple_bound: float) -> float:
    tree, n_nodes = space.tree, 1
    tree.bound[0], tree.price[0] = simple_bound, _first_price(space)
    settled = 0.0  # The highest bound of any region that will not be cut.
    while True:
        node = place_of_highest(tree.bound[:n_nodes])
        gap = TOLERANCE if n_nodes <= _QUICK_NODES else _FAIR_GAP
        if tree.bound[node] <= max(space.earned[()] * (1.0 + gap), settled):
            return max(tree.bound[node], settled)
        _enter(tree, node, space.block)
        if total_of(space.block.low) <= 1.0:  # Otherwise the region is empty.
            jumps = _minimise(space, node, gap)
            if jumps:
                _offer_mixtures(space)
            if jumps and n_nodes + 2 <= tree.bound.size:
                _branch(space, node, n_nodes, tree.bound[node])
                n_nodes += 2
            else:
                settled = max(settled, tree.bound[node])
        tree.bound[node] = EXPANDED


@leaf
def _first_price(space: Space) -> float:
    """Give the price of a plain allocation: each subchannel forwarded on itself, to the user that it suits."""
    block, plain = space.block, space.now
    for n in range(plain.power.size):
        plain.pairing[n], plain.power[n] = n, 1.0
        best_user, best_value = place_of_highest(block.weights), 0.0
        for u in range(len(block.gain)):
            value = block.weights[u] * log1p(block.gain[u, n, n] / plain.power.size) if block.weights[u] > 0.0 else 0.0
            if value > best_value:
                best_user, best_value = u, value
        route(block, plain, n, best_user, 0)
        if len(block.gain):
            plain.c[n] = min(plain.c[n], block.cost[best_user, n, n])
    return _water_fill(block, plain)


@leaf
def _simple_bound(block: Block) -> float:
    """Bound the block by ln(1 + s) ≤ s, with each link at its strongest. It is zero exactly if nothing can be sent."""
    bound, n_users = 0.0, block.weights.size
    for u in range(n_users):
        d = highest(block.snr[direct_link(block.n_relays, n_users, u)])
        for k in range(block.n_relays):
            a, b = highest(block.snr[k]), highest(block.snr[second_hop_link(block.n_relays, u, k)])
            bound = max(bound, block.weights[u] * best_gain(block.model, a, b, d))
    return bound


@leaf
def write_pairs(block: Block, best: Response, limit: float, pairs: Pairs, i: int) -> None:
    """Write a response as allocation i, with its powers in the unit of `limit`."""
    for n in range(best.power.size):
        u, k, m, power = best.user[n], best.relay[n], best.pairing[n], best.power[n]
        a, b = block.snr[k, n], block.snr[second_hop_link(block.n_relays, u, k), m]
        if amplifies_noise(block.model):
            x, y = split_power(block.model, a, b, power)
        else:
            x = power * source_share(
                block.model, a, b, block.snr[direct_link(block.n_relays, block.weights.size, u), n]
            )
            y = power - x
        pairs.pairing[i, n], pairs.relay[i, n], pairs.user[i, n] = m, k, u
        pairs.source_power[i, n], pairs.relay_power[i, n] = limit * x, limit * y


@leaf
def _solve_each(gains: Floats, limits: Floats, weights: Floats, space: Space, pairs: Pairs, proof: Floats) -> None:
    block = space.block
    for i in range(len(gains)):
        heaviest = highest(weights[i])
        for u in range(weights.shape[1]):
            block.weights[u] = weights[i, u] / heaviest if heaviest > 0.0 else 0.0
        for link in range(gains.shape[1]):
            for n in range(gains.shape[2]):
                block.snr[link, n] = gains[i, link, n] * limits[i]
        simple_bound = _simple_bound(block)
        if simple_bound > 0.0:
            tabulate(block)
            fill(block.matching.potential, 0.0)
            space.earned[()] = -1.0
            bound = max(_branch_and_bound(space, simple_bound), float(space.earned[()]))
            proof[0, i] = RATE_PER_NAT * heaviest * bound * (1.0 + ROUNDING)
            proof[1, i] = RATE_PER_NAT * heaviest * space.tree.price[0] / limits[i]
            write_pairs(block, space.best, limits[i], pairs, i)


@kernel
def solve_blocks(
    gains: Floats,
    limits: Floats,
    weights: Floats,
    n_relays: int,
    model: int,
    max_nodes: int,
    pairs: Pairs,
    proof: Floats,
) -> None:
    """Solve `gains` (B, links, N) for `limits` (B,) and `weights` (B, U). Write the bounds and prices, (2, B), to
    `proof`.

    A block that can send nothing is left as it is in `pairs` and `proof`.
    """
    size = gains.shape[2]
    parent, row = np.zeros(max_nodes, np.int64), np.zeros(max_nodes, np.int64)
    space = Space(
        block=new_block(n_relays, weights.shape[1], size, model),
        tree=Tree(parent, row, np.zeros(max_nodes), np.zeros(max_nodes), np.zeros(max_nodes), np.zeros(max_nodes)),
        now=new_response(size),
        hungry=new_response(size),
        modest=new_response(size),
        trial=new_response(size),
        best=new_response(size),
        earned=np.zeros(()),
    )
    _solve_each(gains, limits, weights, space, pairs, proof)
