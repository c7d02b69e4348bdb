"""Solve a batch of blocks with several users."""

from typing import Any, NamedTuple

import numpy as np

from relay_env.link.links import UserLinks
from relay_env.link.rates import amplifies_noise
from relay_env.link.types import Floats
from relay_env.link.user_types import Pairs
from relay_env.solvers.shared_limit.batch import solve_shared
from relay_env.solvers.users.search import solve_blocks

_NODE_PAIRS = 2**17  # A node values U·N² pairs, and a block may take about so many in all.
_FEWEST_NODES, _MOST_NODES = 3, 301


class Solved(NamedTuple):
    """B answers. Rates are in bit/s/Hz."""

    pairs: Any  # `Pairs`, or under discrete rates `CodedPairs`
    rates: Floats  # (B, U)
    bound: Floats  # (B,): on the weighted sum rate
    price: Floats  # (B,)


def solve_weighted(
    gains: Floats, links: UserLinks, power: float | Floats, weights: Floats, model: int, max_nodes: int | None = None
) -> Solved:
    """Solve valid `gains` (B, links, N) for `weights` (B, U)."""
    gains, weights, limits = np.ascontiguousarray(gains), np.ascontiguousarray(weights), np.full(len(gains), power)
    size = gains.shape[-1]
    pairs, proof = Pairs.new(len(gains), size), np.zeros((2, len(gains)))
    is_the_papers = np.zeros(len(gains), bool)
    if links.n_users == 1 or amplifies_noise(model):  # Elsewhere the search below is as good.
        _, _, direct = links.split(gains)
        is_the_papers = ~direct.any(axis=(1, 2)) & (weights == weights[:, :1]).all(axis=1)
    if not is_the_papers.all():
        nodes = max_nodes or min(max(_NODE_PAIRS // (links.n_users * size**2), _FEWEST_NODES), _MOST_NODES)
        solve_blocks(gains, limits * ~is_the_papers, weights, links.n_relays, model, nodes, pairs, proof)
    if is_the_papers.any():
        own_pairs, own_proof = _solve_as_the_paper(gains[is_the_papers], links, limits[is_the_papers], model)
        proof[:, is_the_papers] = weights[is_the_papers, 0] * own_proof
        for field, own in zip(pairs, own_pairs, strict=True):
            field[is_the_papers] = own
    return Solved(pairs, links.user_rates(gains, model, pairs), *proof)


def _solve_as_the_paper(gains: Floats, links: UserLinks, limits: Floats, model: int) -> tuple[Pairs, Floats]:
    """With no direct link and equal weights, each second hop simply serves its strongest user."""
    first, second, _ = links.split(gains)
    solutions = solve_shared(np.stack((first, second.max(axis=1)), axis=1), limits, model)
    allocation = solutions.allocation
    user = second.argmax(axis=1)[np.arange(len(gains))[:, None], allocation.relay, allocation.pairing]
    return Pairs(*allocation, user=user), np.stack((solutions.bound, solutions.price.ravel()))
