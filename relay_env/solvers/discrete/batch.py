"""Solve a batch of blocks with discrete rates."""

from typing import NamedTuple

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.link.links import Links
from relay_env.link.mcs import CodedPairs, McsTable, Steps, least_power, least_powers, pair_gains
from relay_env.link.types import Floats, Integers
from relay_env.solvers.bounds import ROUNDING
from relay_env.solvers.discrete.block import SILENT, load_block, new_block
from relay_env.solvers.discrete.plans import Incumbent, clear, settle_ties
from relay_env.solvers.discrete.search import new_search, search_block
from relay_env.solvers.numerics.tree import FIRST_NODE

# A plan leaves this share of P spare, and then spends that in proportion. So it still meets its thresholds after the
# gains have passed through a float32 observation, and its powers through a float32 action.
BACK_OFF = 1e-5
# A public `solve` keeps a plan with less to spare if backing off would cost more than this share of its rate.
MOST_LOSS = 0.01
MOST_POWERS = 2**25  # The search holds N²·U·J least powers.
_NODE_PAIRS = 2**18  # A node values N² pairs several times, and a block may have so many nodes times N².
_FEWEST_NODES, _MOST_NODES = 3, 1001


class Coded(NamedTuple):
    """B answers. Rates are weighted, and in bit/s/Hz."""

    allocation: CodedPairs  # with the least powers that meet the thresholds
    sum_rate: Floats  # (B,)
    bound: Floats  # (B,)
    price: Floats  # (B,): of power, in the relaxation before any branch


def check_solvable(links: Links, table: McsTable) -> None:
    """Refuse sizes past the limit. Call it before taking the memory."""
    if links.n_subchannels**2 * links.n_receivers * table.steps.row.size > MOST_POWERS:
        raise ValueError(
            "With mcs, the square of n_subchannels times the number of users and the number of schemes must be at "
            f"most {MOST_POWERS:,}. Lower one of them."
        )


def solve_discrete(
    gains: Floats,
    n_relays: int,
    power: Floats,
    weights: Floats,
    model: int,
    table: McsTable,
    given: Integers | None = None,
    max_nodes: int | None = None,
    most_loss: float = 1.0,
) -> Coded:
    """Solve valid `gains` (B, links, N) for `power` (B,) and `weights` (B, U).

    `given` (B, 2, N) is a pairing and relays to keep. Each plan leaves `BACK_OFF` of the power spare, unless that would
    cost more than the share `most_loss` of its rate. The bound is for the whole power.
    """
    count, _, size = gains.shape
    weights = np.ascontiguousarray(weights)
    kept = np.empty((count, 0, 0), np.int64) if given is None else given
    nodes = max_nodes or min(max(_NODE_PAIRS // size**2, _FEWEST_NODES), _MOST_NODES)

    def solve(blocks: slice | Integers, limits: Floats) -> Coded:
        found = Coded(CodedPairs.new(len(limits), size), *np.zeros((3, len(limits))))
        problem = gains[blocks], limits, weights[blocks], kept[blocks]
        _solve_blocks(*problem, n_relays, model, table.steps, nodes, found)
        return found

    best = solve(slice(None), power)
    spent = (best.allocation.source_power + best.allocation.relay_power).sum(axis=1)
    if (tight := np.flatnonzero(spent > (1 - BACK_OFF) * power)).size:
        safe = solve(tight, (1 - BACK_OFF) * power[tight])
        is_taken = safe.sum_rate >= (1 - most_loss) * best.sum_rate[tight]
        for field, own in zip((*best.allocation, best.sum_rate), (*safe.allocation, safe.sum_rate), strict=True):
            field[tight[is_taken]] = own[is_taken]
    return best


@kernel
def _solve_blocks(
    gains: Floats,
    power: Floats,
    weights: Floats,
    given: Integers,
    n_relays: int,
    model: int,
    steps: Steps,
    max_nodes: int,
    found: Coded,
) -> None:
    _, n_links, size = gains.shape
    n_users, n_steps = weights.shape[1], steps.row.size
    block, search = new_block(size, 1 + n_users * n_steps), new_search(size, n_users, n_steps, max_nodes)
    snr = np.empty((n_links, size))
    for i in range(len(gains)):
        for link in range(n_links):
            for n in range(size):
                snr[link, n] = gains[i, link, n] * power[i]
        unit = load_block(block, snr, n_relays, model, steps, weights[i], given[i])
        if unit > 0.0:
            found.bound[i] = unit * search_block(block, search) * (1.0 + ROUNDING)
            found.price[i] = unit * search.tree.price[FIRST_NODE] / power[i]
            settle_ties(block, search.best)
        else:
            clear(search.best)
        found.sum_rate[i] = write_plan(
            search.best, snr, power[i], weights[i], given[i], n_relays, model, steps, found.allocation, i
        )


@leaf
def write_plan(
    best: Incumbent,
    snr: Floats,
    power: float,
    weights: Floats,
    given: Integers,
    n_relays: int,
    model: int,
    steps: Steps,
    pairs: CodedPairs,
    i: int,
) -> float:
    """Write the incumbent as allocation i, and return its weighted rate. Of equal relays, the first is taken."""
    rate = 0.0
    for n in range(best.levels.size):
        m, relay = (given[0, n], given[1, n]) if given.size else (best.pairing[n], 0)
        if best.levels[n] != SILENT:
            user, j = divmod(best.levels[n] - 1, steps.row.size)
            least = np.inf
            for other in range(0 if given.size else n_relays):
                a, b, d = pair_gains(snr, n_relays, weights.size, n, m, other, user)
                per_snr, per_noise = least_power(model, a, b, d)
                needed = per_snr * steps.snr[j] + per_noise * steps.noise[j]
                if needed < least:
                    relay, least = other, needed
            a, b, d = pair_gains(snr, n_relays, weights.size, n, m, relay, user)
            x, y = least_powers(model, a, b, d, steps.snr[j], steps.noise[j])
            pairs.source_power[i, n], pairs.relay_power[i, n] = x * power, y * power
            pairs.user[i, n], pairs.mcs[i, n] = user, steps.row[j]
            rate += weights[user] * steps.rate[j]
        pairs.pairing[i, n], pairs.relay[i, n] = m, relay
    return rate
