"""A block's best response to a price, and the bound that it proves. Powers are shares of the limit."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, formula, leaf
from relay_env.jit.vector_math import fill, log1p
from relay_env.link.rates import amplifies_noise, pair_costs
from relay_env.link.types import Floats, Integers
from relay_env.link.user_rates import best_gain, direct_link, second_hop_link
from relay_env.solvers.numerics.assignment import Matching, assign, best_profit, new_matching
from relay_env.solvers.pricing.block import link_loss
from relay_env.solvers.pricing.pair import best_between, peak_power

_LEAST_GAIN = 1e-280  # A weaker pair is lifted to this, which only raises a bound.
_TIE_SHARE = 1e-10  # Of the price, spread over the rows. What a tie costs shows in the bound.
_SUM_ERROR = 1e-14  # What rounding can take from one row's profit, as a share of the largest potential.


class Block(NamedTuple):
    """One block's problem within a region, and the space to solve it in."""

    snr: Floats  # (links, N): each link's SNR at the whole limit
    weights: Floats  # (U,), of which the largest is 1
    n_relays: int
    model: int
    low: Floats  # (N,): the least power that each first-hop subchannel's pair may take
    high: Floats  # (N,)
    gain: Floats  # (U, N, N): each pair's `best_gain` through its best relay; empty under "af"
    cost: Floats  # one over that
    values: Floats  # (N, N)
    best_user: Integers  # (N, N)
    matching: Matching


class Response(NamedTuple):
    """An allocation, feasible or not. Every array has shape (N,). `c` and `q` are as in `rates.pair_costs`."""

    pairing: Integers
    relay: Integers
    user: Integers
    power: Floats
    c: Floats
    q: Floats


@allocator
def new_block(n_relays: int, n_users: int, size: int, model: int) -> Block:
    """Allocate a block."""
    n_tables = 0 if amplifies_noise(model) else n_users
    return Block(
        snr=np.zeros((n_relays * (1 + n_users) + n_users, size)),
        weights=np.zeros(n_users),
        n_relays=n_relays,
        model=model,
        low=np.zeros(size),
        high=np.zeros(size),
        gain=np.empty((n_tables, size, size)),
        cost=np.empty((n_tables, size, size)),
        values=np.empty((size, size)),
        best_user=np.zeros((size, size), np.int64),
        matching=new_matching(size),
    )


@allocator
def new_response(size: int) -> Response:
    """Allocate a response."""
    pairing, relay, user = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    return Response(pairing, relay, user, np.zeros(size), np.zeros(size), np.zeros(size))


@leaf
def copy_response(source: Response, target: Response) -> None:
    """Overwrite `target`."""
    for n in range(source.power.size):
        target.pairing[n], target.relay[n], target.user[n] = source.pairing[n], source.relay[n], source.user[n]
        target.power[n], target.c[n], target.q[n] = source.power[n], source.c[n], source.q[n]


@leaf
def tabulate(block: Block) -> None:
    """Fill `gain` and `cost`.

    Where the SNR is linear in the power, a pair's best relay does not depend on the price.
    """
    n_relays, size = block.n_relays, block.low.size
    for u in range(len(block.gain)):
        for n in range(size if block.weights[u] > 0.0 else 0):
            gain, cost, d = block.gain[u, n], block.cost[u, n], block.snr[direct_link(n_relays, len(block.gain), u), n]
            fill(gain, _LEAST_GAIN)
            for k in range(n_relays):
                a, second_hop = block.snr[k, n], block.snr[second_hop_link(n_relays, u, k)]
                for m in range(size):
                    gain[m] = max(gain[m], best_gain(block.model, a, second_hop[m], d))
            for m in range(size):
                cost[m] = 1.0 / gain[m]


@formula
def route(block: Block, response: Response, n: int, u: int, k: int) -> None:
    """Have pair n, whose pairing is set, serve user u through relay k."""
    a, b = block.snr[k, n], block.snr[second_hop_link(block.n_relays, u, k), response.pairing[n]]
    response.user[n], response.relay[n] = u, k
    if amplifies_noise(block.model):
        response.c[n], response.q[n] = pair_costs(block.model, link_loss(a), link_loss(b))
    else:
        d = block.snr[direct_link(block.n_relays, block.weights.size, u), n]
        response.c[n], response.q[n] = 1.0 / max(best_gain(block.model, a, b, d), _LEAST_GAIN), 0.0


@leaf
def _best_relay(block: Block, n: int, m: int, u: int, price: float) -> tuple[float, int, float]:
    """Under "af", give the value, the relay and the power of the pair (n, m) for user u."""
    own_price = price / block.weights[u]
    best_value, best_relay, best_power = -np.inf, 0, 0.0
    for k in range(block.n_relays):
        b = block.snr[second_hop_link(block.n_relays, u, k), m]
        c, q = pair_costs(block.model, link_loss(block.snr[k, n]), link_loss(b))
        power, nats = best_between(c, q, own_price, peak_power(c, q, own_price), block.low[n], block.high[n])
        value = block.weights[u] * nats - price * power
        if value > best_value:
            best_value, best_relay, best_power = value, k, power
    return best_value, best_relay, best_power


@leaf
def _value_row(block: Block, n: int, price: float) -> None:
    values, best_user, low, high = block.values[n], block.best_user[n], block.low[n], block.high[n]
    fill(values, -np.inf)
    for u in range(block.weights.size):
        weight = block.weights[u]
        if weight > 0.0 and amplifies_noise(block.model):
            for m in range(values.size):
                value, _, _ = _best_relay(block, n, m, u, price)
                if value > values[m]:
                    values[m], best_user[m] = value, u
        elif weight > 0.0:
            gain, cost, level = block.gain[u, n], block.cost[u, n], weight / price
            for m in range(values.size):  # It has no branch, so that it vectorises.
                power = min(max(level - cost[m], low), high)
                value = weight * log1p(power * gain[m]) - price * power
                best_user[m] = u if value > values[m] else best_user[m]
                values[m] = max(value, values[m])


@leaf
def _choose(block: Block, n: int, m: int, price: float, response: Response) -> None:
    u, k = block.best_user[n, m], 0
    response.pairing[n] = m
    if amplifies_noise(block.model):
        _, k, response.power[n] = _best_relay(block, n, m, u, price)
    else:
        response.power[n] = min(max(block.weights[u] / price - block.cost[u, n, m], block.low[n]), block.high[n])
        d, most = block.snr[direct_link(block.n_relays, block.weights.size, u), n], 0.0
        for relay in range(block.n_relays):
            b = block.snr[second_hop_link(block.n_relays, u, relay), m]
            gain = best_gain(block.model, block.snr[relay, n], b, d)
            if gain > most:
                k, most = relay, gain
    route(block, response, n, u, k)


@leaf
def respond(block: Block, price: float, response: Response) -> float:
    """Fill the response, and return a proved bound on the region. It is read from the assignment's potentials."""
    size, matching = block.low.size, block.matching
    for n in range(size):
        _value_row(block, n, price)
    assign(block.values, matching, size, _TIE_SHARE * price / size)
    bound, largest = price, price
    for n in range(size):
        m = matching.column_of[n]
        _choose(block, n, m, price, response)
        potential = matching.potential[m]
        bound += potential + best_profit(block.values[n], matching.potential, block.values[n, m] - potential)
        largest = max(largest, abs(potential))
    return bound + _SUM_ERROR * size * largest
