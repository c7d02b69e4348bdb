"""Score a batch of a user's own allocations against the ceiling, with no environment."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_env.cautions import LooseCeilingWarning
from relay_env.envs.allocations import as_allocation, keep_within, overspend_of
from relay_env.link.limits import Limits
from relay_env.link.links import Links
from relay_env.link.rates import Model, check_fits, model_code, sum_rate
from relay_env.link.types import Channel, NodePower, PerBlock, check_channel, share_of, stack_hops
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.solvers.dispatch import solve
from relay_env.solvers.planners import planner_for
from relay_env.tables.mcs import Mcs, table_of

GAP_MEANING = "The optimum lies between the two: the ceiling may be loose, or the oracle may fall short."


@dataclass(frozen=True, eq=False)
class Score:
    """What `score` returns. Each number but the last two is a float for one block, and an array for a batch.

    Attributes:
        sum_rate: What the allocation earns, in bit/s/Hz summed over the N pairs.
        bound: The ceiling: no feasible allocation has a higher sum rate.
        optimality: `sum_rate` over `bound`.
        share: The total rate over the total ceiling, which is the benchmark's share of the ceiling.
        ceiling_gap: The share of the total ceiling that the oracle leaves unearned. Above 0.1% there is a warning.
    """

    sum_rate: PerBlock
    bound: PerBlock
    optimality: PerBlock
    share: float
    ceiling_gap: float


def score(
    channel: Channel, allocation: Any, power: ArrayLike | NodePower, model: Model = "af", *, mcs: Mcs = None
) -> Score:
    """Check that allocations are feasible, and score them against the ceiling.

    Args:
        channel: Gains of shape (..., K, N).
        allocation: An `Allocation` with one block for each of the channel's, or its four arrays, which may be tensors.
        power: The limit, as in `solve`. An excess that the rounding of the arrays' type can explain is scaled away.
        model: "af", "af_approx" or "df".
        mcs: None for Shannon rates, or a table of modulations and codes, as in `solve`. A pair that misses the
            threshold of its `allocation.mcs` earns nothing. With no schemes, each pair gets the best that it meets.

    Returns:
        An object with each block's `sum_rate` in bit/s/Hz, its ceiling `bound`, and their ratio `optimality`. Over all
        the blocks, `share` is the share of the ceiling that was earned, and `ceiling_gap` what the oracle leaves.

    Raises:
        ValueError: If an allocation does not fit the channel or is infeasible. The message names the first such block.

    Example:
        >>> from relay_env import draw_channels, solve
        >>> from relay_env.evaluations import score
        >>> channel = draw_channels(20)
        >>> round(score(channel, solve(channel, 160).allocation, 160).share, 4)
        1.0
    """
    check_channel(channel)
    overspend = overspend_of(allocation)
    allocation = as_allocation(allocation)
    shape = channel.batch_shape
    check_fits(allocation, channel.n_relays, channel.n_subchannels)
    if allocation.pairing.shape[:-1] != shape:
        raise ValueError(
            f"The allocation has the batch shape {allocation.pairing.shape[:-1]}, and the channel {shape}."
        )
    table = table_of(mcs)
    best = solve(channel, power, model, mcs=table)
    bound = best.bound
    limits = _limits(power, shape, channel.n_relays)
    planner: Any = planner_for(Links(channel.n_relays, channel.n_subchannels), model_code(model), table)
    batch = planner.as_batch(allocation, shape)
    keep_within(batch, limits, forgiven=overspend * limits.power)
    if table is None:
        earned = sum_rate(channel, planner.links.as_allocation(batch, shape), model)
    else:
        gains = stack_hops(channel)
        coded = planner.rounded_down(gains, batch) if allocation.mcs is None else batch
        earned = planner.user_rates(gains, coded).reshape(shape)[()]
    share, best_share = (float(share_of(np.sum(rate), np.sum(bound))) for rate in (earned, best.sum_rate))
    if 1.0 - best_share > NOTABLE_GAP:
        LooseCeilingWarning.issue(f"The ceiling has a gap of {1 - best_share:.2%} to the oracle. {GAP_MEANING}")
    return Score(earned, bound, share_of(earned, bound), share, 1.0 - best_share)


def _limits(power: ArrayLike | NodePower, shape: tuple[int, ...], n_relays: int) -> Limits:
    if not isinstance(power, NodePower):
        return Limits(np.broadcast_to(power, shape).astype(float).reshape(-1, 1), per_node=False)
    relays = np.broadcast_to(power.relays, (*shape, n_relays)).reshape(-1, n_relays)
    return Limits(np.column_stack((np.broadcast_to(power.source, shape).ravel(), relays)), per_node=True)
