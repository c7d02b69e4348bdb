"""Each kind of block's best response to a price, with no limit on the total power.

Every kernel takes gains times P, so powers are shares of P. A price is in bit/s/Hz for all of P. Each writes the
allocations to `pairs`, and to `values` (B,) a proved bound on the weighted rate less the priced power.
"""

import numpy as np

from relay_env.jit import kernel
from relay_env.jit.vector_math import fill, highest
from relay_env.link.mcs import CodedPairs, Steps
from relay_env.link.rates import RATE_PER_NAT, split_power
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.link.user_types import Pairs
from relay_env.solvers.discrete import block as discrete
from relay_env.solvers.discrete.batch import write_plan
from relay_env.solvers.discrete.plans import new_incumbent
from relay_env.solvers.numerics.assignment import sampling_order
from relay_env.solvers.pricing.block import link_loss, new_block, new_choice
from relay_env.solvers.pricing.relaxation import COLD_START, NO_CARDINALITY, relax
from relay_env.solvers.users import response as users
from relay_env.solvers.users.search import write_pairs

_SUM_ROUNDING = 1e-14  # What each row's profit may lose, as a share of the highest value.


@kernel
def respond_for_one_destination(
    snr: Floats, prices: Floats, model: int, paired: bool, pairs: CodedPairs, values: Floats
) -> None:
    """Respond under Shannon rates, for `snr` (B, 2, K, N). With `paired`, each n is forwarded on n."""
    _, _, n_relays, size = snr.shape
    block, choice, order = new_block(n_relays, size, model, paired), new_choice(size), sampling_order(size)
    fill(block.high, 1.0)
    for i in range(len(snr)):
        for hop in range(2):
            for k in range(n_relays):
                for row in range(size):
                    block.loss[hop, k, row] = link_loss(snr[i, hop, k, order[row]])
        values[i] = RATE_PER_NAT * relax(block, prices[i] / RATE_PER_NAT, NO_CARDINALITY, COLD_START, choice).bound
        for row in range(size):
            n, m, k = order[row], order[choice.pairing[row]], choice.relay[row]
            x, y = split_power(model, snr[i, FIRST_HOP, k, n], snr[i, SECOND_HOP, k, m], choice.power[row])
            pairs.pairing[i, n], pairs.relay[i, n], pairs.source_power[i, n], pairs.relay_power[i, n] = m, k, x, y


@kernel
def respond_for_users(
    snr: Floats, prices: Floats, weights: Floats, n_relays: int, model: int, pairs: Pairs, values: Floats
) -> None:
    """Respond under Shannon rates, for `snr` (B, links, N) and `weights` (B, U)."""
    _, n_links, size = snr.shape
    block, response = users.new_block(n_relays, weights.shape[1], size, model), users.new_response(size)
    fill(block.high, 1.0)
    for i in range(len(snr)):
        heaviest = highest(weights[i])
        if heaviest > 0.0:
            for u in range(weights.shape[1]):
                block.weights[u] = weights[i, u] / heaviest
            for link in range(n_links):
                for n in range(size):
                    block.snr[link, n] = snr[i, link, n]
            users.tabulate(block)
            fill(block.matching.potential, 0.0)
            price = prices[i] / (RATE_PER_NAT * heaviest)
            values[i] = RATE_PER_NAT * heaviest * (users.respond(block, price, response) - price)
            write_pairs(block, response, 1.0, pairs, i)


@kernel
def respond_with_schemes(
    snr: Floats,
    prices: Floats,
    weights: Floats,
    given: Integers,
    n_relays: int,
    model: int,
    steps: Steps,
    pairs: CodedPairs,
    values: Floats,
) -> None:
    """Respond under discrete rates, for `snr` (B, links, N). `given` is as in `solve_discrete`, or is empty."""
    size = snr.shape[2]
    block, best = discrete.new_block(size, 1 + weights.shape[1] * steps.row.size), new_incumbent(size)
    for i in range(len(snr)):
        unit = discrete.load_block(block, snr[i], n_relays, model, steps, weights[i], given[i])
        for n in range(size):
            for place in range(block.n_open[n]):
                block.worth[n, place] = block.value[block.open_levels[n, place]]
        bound = discrete.relax(block, prices[i] / unit if unit > 0.0 else np.inf, best.levels)
        values[i] = unit * (bound + _SUM_ROUNDING * size**2)
        for n in range(size):
            best.pairing[n] = block.matching.column_of[n]
        write_plan(best, snr[i], 1.0, weights[i], given[i], n_relays, model, steps, pairs, i)
