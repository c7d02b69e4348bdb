"""Solve a batch of blocks with several users."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relay_env.link.links import UserLinks
from relay_env.link.rates import Model, amplifies_noise, model_code
from relay_env.link.types import Floats, NodePower
from relay_env.link.user_types import Pairs, UserChannel, UserSolution
from relay_env.solvers.shared_limit.batch import solve_shared
from relay_env.solvers.users.search import solve_blocks
from relay_env.support.checks import check_snr, nonnegative_array

_NODE_PAIRS = 2**17  # A node values U·N² pairs, and a block may take about so many in all.
_FEWEST_NODES, _MOST_NODES = 3, 301
_EXTREME_WEIGHT = 1e15


class Solved(NamedTuple):
    """B answers. Rates are in bit/s/Hz."""

    pairs: Pairs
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


def solve(
    channel: UserChannel, power: ArrayLike, weights: ArrayLike | None = None, model: Model = "df"
) -> UserSolution:
    """Find the pairing, the relays, the users and the powers with the most weighted sum rate, and prove a bound on it.

    Args:
        channel: One block or a batch.
        power: The total P of the source and the relays: one number, or one for each block.
        weights: (U,) or (..., U), each at least 0. By default all are 1.
        model: "df" or "af_approx". Without a direct link it may be "af" too.

    Returns:
        The allocation, its weighted `sum_rate` in bit/s/Hz, a `bound` that no feasible allocation can pass, the `gap`
        between them, the `price` of power, and each user's `rates`, (..., U).

    Raises:
        ValueError: If a shape or a number is not valid, the limits are per node, or "af" meets a direct link.

    Example:
        >>> from relay_env.multiuser import UserChannel, solve
        >>> solution = solve(UserChannel([[4]], [[[3]], [[2]]], direct=[[1], [1]]), power=10)
        >>> solution.allocation.user.tolist(), solution.rates.round(6).tolist()
        ([0], [2.196159, 0.0])
    """
    if not isinstance(channel, UserChannel):
        raise ValueError(f"Expected a UserChannel, not {type(channel).__name__}. For a Channel, use relay_env.solve.")
    if isinstance(power, NodePower):
        raise ValueError("With several users all nodes share one limit, so power cannot be a NodePower. Give a total.")
    code, shape = model_code(model), channel.batch_shape
    if amplifies_noise(code) and channel.direct is not None and channel.direct.any():
        raise ValueError(
            "model='af' has no proved optimum with a direct link. Use 'df' or 'af_approx', or drop the direct link."
        )
    limits = _spread("power", power, shape).ravel()
    by_user = _spread("weights", 1.0 if weights is None else weights, (*shape, channel.n_users))
    links = UserLinks(channel.n_relays, channel.n_subchannels, channel.n_users)
    gains = links.stack(channel)
    check_snr(gains, float(limits.max(initial=0.0)))
    scale = _scale_of(by_user)
    solved = solve_weighted(gains, links, limits, (by_user / scale[..., None]).reshape(-1, channel.n_users), code)
    rates = solved.rates.reshape(by_user.shape)
    with np.errstate(over="ignore"):
        numbers = (
            (by_user * rates).sum(axis=-1),
            scale * solved.bound.reshape(shape),
            scale * solved.price.reshape(shape),
        )
    if not np.isfinite(numbers[:2]).all():
        raise ValueError("The weights are so large that the weighted sum rate overflows. Divide them by the largest.")
    sum_rate, bound, price = (each if shape else float(each) for each in numbers)
    return UserSolution(links.as_allocation(solved.pairs, shape), sum_rate, bound, price, rates)


def _scale_of(weights: Floats) -> Floats:
    """Give what to divide each block's weights by, so that the search neither overflows nor underflows."""
    heaviest = weights.max(axis=-1)
    is_extreme = (heaviest > _EXTREME_WEIGHT) | ((heaviest > 0) & (heaviest < 1 / _EXTREME_WEIGHT))
    return np.where(is_extreme, heaviest, 1.0)


def _spread(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = nonnegative_array(name, value)
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not fit {shape}.") from None
