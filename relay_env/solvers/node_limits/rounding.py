"""Round the blend to whole pairs, for blocks in which no single response is near feasible.

Where subchannels are alike, a response switches all of them on or none, and only the blend says how many should be on.
So the pairs are sampled from the blend, which gives each relay its number of pairs to within one. Two linear
assignments then give those pairs their subchannels, one hop at a time. No bound rests on this module.
"""

from typing import NamedTuple

import numpy as np

from relay_env.jit import allocator, leaf
from relay_env.jit.vector_math import log1p, sort_descending
from relay_env.link.rates import pair_snr
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Integers
from relay_env.solvers.node_limits.bundle import Bundle, weight_of
from relay_env.solvers.node_limits.plan import Plan, new_plan, route
from relay_env.solvers.node_limits.region import Region
from relay_env.solvers.numerics.assignment import Matching, assign
from relay_env.solvers.pricing.block import Block

_NO_TIES = 0.0  # The assignment's tolerance.


class Rounding(NamedTuple):
    """Scratch space, for C responses."""

    keys: Floats  # (C·N,): by which the blend's pairs are sorted
    pairs: Integers  # (C·N,): each as its response times N, plus its first-hop subchannel
    order: Integers  # (C·N,)
    sample: Plan  # the pairs that were drawn, which are not yet on subchannels of their own


@allocator
def new_rounding(n_planes: int, size: int) -> Rounding:
    """Allocate the space."""
    return Rounding(
        keys=np.empty(n_planes * size),
        pairs=np.empty(n_planes * size, np.int64),
        order=np.empty(n_planes * size, np.int64),
        sample=new_plan(size),
    )


@leaf
def _list_pairs(bundle: Bundle, space: Rounding) -> int:
    """List the pairs that are on in the blend, by relay and then by power. Return how many they are."""
    plans = bundle.plans
    size = plans.relay.shape[1]
    count = 0
    for plane in range(bundle.profit.size):
        for n in range(size):
            if weight_of(bundle, plane) > 0.0 and plans.relay_power[plane, n] > 0.0:
                space.keys[count] = plans.relay[plane, n] + plans.relay_power[plane, n]  # No power is above one.
                space.pairs[count] = plane * size + n
                count += 1
    sort_descending(space.keys[:count], space.order[:count])
    return count


@leaf
def _draw_sample(snr: Floats, bundle: Bundle, offset: float, space: Rounding) -> None:
    """Systematic sampling: add up the listed pairs' weights, and take the pair at each of offset, offset + 1, ..."""
    plans, sample = bundle.plans, space.sample
    size = sample.relay.size
    for i in range(size):
        route(snr, sample, i, i, 0)
        sample.source_power[i] = sample.relay_power[i] = 0.0
    n_drawn = 0
    total_weight = 0.0
    for place in space.order[: _list_pairs(bundle, space)]:
        plane, n = divmod(space.pairs[place], size)
        total_weight += weight_of(bundle, plane)
        if total_weight > offset + n_drawn and n_drawn < size:
            k = plans.relay[plane, n]
            sample.pairing[n_drawn] = plans.pairing[plane, n]
            sample.relay[n_drawn] = k
            sample.source_power[n_drawn] = plans.source_power[plane, n]
            sample.relay_power[n_drawn] = plans.relay_power[plane, n]
            sample.first_snr[n_drawn] = snr[FIRST_HOP, k, n]
            n_drawn += 1


@leaf
def _assign_hop(whole: Region, hop: int, rates: Floats, sample: Plan, matching: Matching) -> None:
    """Give the sample's pairs the subchannels of one hop that earn most, with the other hop's SNRs held."""
    size = len(rates)
    own_power = sample.source_power if hop == FIRST_HOP else sample.relay_power
    for i in range(size):
        first_snr = sample.first_snr[i] * sample.source_power[i]
        second_snr = sample.second_snr[i] * sample.relay_power[i]
        held_snr = second_snr if hop == FIRST_HOP else first_snr
        for n in range(size):
            rates[i, n] = log1p(pair_snr(whole.model, whole.snr[hop, sample.relay[i], n] * own_power[i], held_snr))
        matching.potential[i] = 0.0
    assign(rates, matching, size, _NO_TIES)


@leaf
def round_blend(whole: Region, bundle: Bundle, offset: float, scratch: Block, space: Rounding, plan: Plan) -> None:
    """Fill the plan with a rounding of the blend. Each `offset` from 0 to 1 gives one."""
    sample, subchannel = space.sample, scratch.matching.column_of
    _draw_sample(whole.snr, bundle, offset, space)
    if whole.paired:  # Each pair stays on the subchannel that it was drawn on.
        for n in range(subchannel.size):
            route(whole.snr, plan, n, n, 0)
            plan.source_power[n] = plan.relay_power[n] = 0.0
            subchannel[n] = sample.pairing[n]
    else:
        _assign_hop(whole, SECOND_HOP, scratch.weights, sample, scratch.matching)
        for i in range(subchannel.size):
            sample.pairing[i] = subchannel[i]
            sample.second_snr[i] = whole.snr[SECOND_HOP, sample.relay[i], subchannel[i]]
        _assign_hop(whole, FIRST_HOP, scratch.weights, sample, scratch.matching)
    for i in range(subchannel.size - 1, -1, -1):  # Backwards, so that no pair that is off overwrites one that is on.
        n = subchannel[i]
        route(whole.snr, plan, n, sample.pairing[i], sample.relay[i])
        plan.source_power[n] = sample.source_power[i]
        plan.relay_power[n] = sample.relay_power[i]
