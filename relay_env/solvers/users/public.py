"""`multiuser.solve`: check the input, solve it, and shape the answer like the batch."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import numpy as np
from numpy.typing import ArrayLike

from relay_env.link.links import UserLinks
from relay_env.link.rates import Model, amplifies_noise, model_code
from relay_env.link.types import Floats, NodePower
from relay_env.link.user_types import UserChannel, UserSolution
from relay_env.solvers.discrete.batch import MOST_LOSS
from relay_env.solvers.planners import Planner, TablePlanner
from relay_env.support.checks import check_snr, nonnegative_array
from relay_env.tables.mcs import Mcs, table_of

_EXTREME_WEIGHT = 1e15


def solve(
    channel: UserChannel, power: ArrayLike, weights: ArrayLike | None = None, model: Model = "df", *, mcs: Mcs = None
) -> UserSolution:
    """Find the pairing, the relays, the users and the powers with the most weighted sum rate, and prove a bound on it.

    Args:
        channel: One block or a batch.
        power: The total P of the source and the relays: one number, or one for each block.
        weights: (U,) or (..., U), each at least 0. By default all are 1.
        model: "df" or "af_approx". Without a direct link it may be "af" too.
        mcs: None for Shannon rates, or a table of modulations and codes, as in `relay_env.solve`.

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
    table = table_of(mcs)
    planner = Planner(links, code) if table is None else TablePlanner(links, code, table, MOST_LOSS)
    solved = planner.best_weighted(gains, limits, (by_user / scale[..., None]).reshape(-1, channel.n_users))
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
