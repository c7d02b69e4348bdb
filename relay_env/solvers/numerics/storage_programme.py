"""A linear programme over T blocks of time, in which L stores carry their resources from one block to the next.

Each block takes a convex combination, or blend, of its C responses. Response c of block t earns `nats[t, c]` and uses
`usage[t, c]`. The stores receive e_t before block t, and can carry at most `room` to the next, at a cost of m_t
for each unit. The aim is to earn most. The programme is solved in its dual form, for the prices w, each block's
value θ, and each rise in price φ:

    minimise     Σ θ + Σ e·w + Σ room·φ
    subject to   θ_t + usage[t, c]·w_t ≥ nats[t, c],   φ_t ≥ w_{t+1} − w_t − m_t,   φ ≥ 0,   w ≥ 0.

The multipliers of the first constraints are the blend's weights, and those of the second what is carried.

The method is Mehrotra's primal-dual interior point, for two reasons. Each block touches only its neighbours, so a step
solves one banded system, in a time that is linear in T. And stopping early leaves prices near the centre of the good
ones, where a vertex would make the search zigzag.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from relay_env.link.types import Floats

_MAX_STEPS = 60  # A dozen is usual.
_TO_BOUNDARY = 0.995  # Each step goes this share of the way to the nearest bound.
_LEAST_ENERGY = 1e-7  # Added to each arrival and each room, so that the programme has an interior.
_RIDGE = 1e-12  # Relative to the diagonal. It keeps the system positive definite near the optimum.


class Blend(NamedTuple):
    """A nearly optimal point of the programme."""

    prices: Floats  # (T, L)
    weights: Floats  # (T, C): of each block's responses; they sum to one
    carried: Floats  # (T − 1, L): from each block to the next


class _Constraints(NamedTuple):
    """A number for each constraint, in the order in which they are stated."""

    response: Floats  # (T, C)
    rise: Floats  # (T − 1, L)
    no_fall: Floats  # (T − 1, L)
    price: Floats  # (T, L)


class _Unknowns(NamedTuple):
    value: Floats  # θ, (T,)
    price: Floats  # w, (T, L)
    rise: Floats  # φ, (T − 1, L)


class _Programme:
    """Minimise cost·y subject to G·y ≥ floor. Vectors with an entry for each constraint are flat."""

    def __init__(self, nats: Floats, usage: Floats, arrivals: Floats, room: Floats, cost: Floats) -> None:
        self.usage = usage
        self.cost = _Unknowns(np.ones(len(nats)), arrivals + _LEAST_ENERGY, room + _LEAST_ENERGY)
        self.floor = np.concatenate((nats.ravel(), -cost.ravel(), np.zeros(room.size + arrivals.size)))
        self._shapes = (nats.shape, room.shape, room.shape, arrivals.shape)
        self._ends = np.cumsum([0, nats.size, room.size, room.size, arrivals.size]).tolist()

    def split(self, flat: Floats) -> _Constraints:
        spans = zip(self._ends, self._ends[1:], self._shapes, strict=False)
        return _Constraints._make(flat[start:end].reshape(shape) for start, end, shape in spans)

    def times(self, y: _Unknowns) -> Floats:
        """Give G·y."""
        response = y.value[:, None] + (self.usage @ y.price[..., None])[..., 0]
        rise = y.rise - (y.price[1:] - y.price[:-1])
        return np.concatenate((response, rise, y.rise, y.price), axis=None)

    def imbalance(self, multipliers: Floats) -> _Unknowns:
        """Give Gᵀ·z − cost, which is zero for feasible multipliers z."""
        z = self.split(multipliers)
        price = (z.response[:, None] @ self.usage)[:, 0] + z.price - self.cost.price
        price[1:] -= z.rise
        price[:-1] += z.rise
        return _Unknowns(z.response.sum(axis=1) - self.cost.value, price, z.rise + z.no_fall - self.cost.rise)

    def factorise(self, diagonal: Floats) -> Callable[[_Unknowns], _Unknowns]:
        """Give a function that solves Gᵀ·D·G·y = b. Eliminating θ and φ leaves a band of half-width L in w."""
        d = self.split(diagonal)
        n_blocks, n_limits = d.price.shape
        total = d.response.sum(axis=1)
        mean_usage = (d.response[:, None] @ self.usage)[:, 0] / total[:, None]
        centred = self.usage - mean_usage[:, None]
        within_block = (centred * d.response[..., None]).swapaxes(1, 2) @ centred
        rise_share = d.rise / (d.rise + d.no_fall)
        coupling = rise_share * d.no_fall

        band = np.zeros((n_limits + 1, n_blocks, n_limits))  # Row i is the i-th diagonal below the main one.
        for i in range(n_limits):
            band[i, :, : n_limits - i] = within_block.diagonal(-i, 1, 2)
        band[0] += d.price
        band[0, 1:] += coupling
        band[0, :-1] += coupling
        band[0] *= 1 + _RIDGE
        band[n_limits, :-1] = -coupling
        factor = cholesky_banded(band.reshape(n_limits + 1, -1), lower=True, check_finite=False)

        def solve(b: _Unknowns) -> _Unknowns:
            reduced = b.price - mean_usage * b.value[:, None]
            reduced[1:] += rise_share * b.rise
            reduced[:-1] -= rise_share * b.rise
            price = cho_solve_banded((factor, True), reduced.ravel(), check_finite=False).reshape(reduced.shape)
            value = b.value / total - (mean_usage * price).sum(axis=1)
            return _Unknowns(value, price, b.rise / (d.rise + d.no_fall) + rise_share * (price[1:] - price[:-1]))

        return solve


def best_blend(
    nats: Floats,
    usage: Floats,
    arrivals: Floats,
    room: Floats,
    prices: Floats,
    gap: float,
    carrying_cost: Floats | None = None,
) -> Blend:
    """Solve the programme to an absolute `gap`, from positive `prices`. A block's nats should be of the order of one.

    Args:
        nats: (T, C). One response of each block must be to do nothing.
        usage: (T, C, L).
        arrivals: e, (T, L).
        room: (T − 1, L): the most that can be carried to the next block.
        prices: (T, L).
        gap: In nats.
        carrying_cost: m, (T − 1, L), of either sign.
    """
    cost = 0 * room if carrying_cost is None else carrying_cost
    programme = _Programme(nats, usage, arrivals, room, cost)
    value = (nats - (usage @ prices[..., None])[..., 0]).max(axis=1) + prices.mean()
    y = _Unknowns(value, prices, np.maximum(prices[1:] - prices[:-1] - cost, 0) + prices.mean())
    slack = programme.times(y) - programme.floor
    z = _first_multipliers(programme, slack, prices.mean())
    infeasibility = 1.0  # Of the multipliers, as a share of their first.
    for _ in range(_MAX_STEPS):
        if slack @ z < gap and infeasibility * len(nats) < gap:
            break
        try:
            solve = programme.factorise(z / slack)
        except np.linalg.LinAlgError:  # Rounding has the upper hand, so this point is as good as it gets.
            break
        _, slack_change, z_change = _newton_step(programme, solve, slack, z, np.zeros_like(z))
        slack_change *= _step_length(slack, slack_change)
        z_change *= _step_length(z, z_change)
        progress = float((slack + slack_change) @ (z + z_change) / (slack @ z))
        centre = max(progress**3 * float(slack @ z), gap / 2) / z.size
        y_change, slack_change, z_change = _newton_step(programme, solve, slack, z, centre - slack_change * z_change)
        y_step, z_step = _step_length(slack, slack_change), _step_length(z, z_change)
        y = _Unknowns._make(part + y_step * change for part, change in zip(y, y_change, strict=True))
        slack = slack + y_step * slack_change
        z = z + z_step * z_change
        infeasibility *= 1 - z_step
    weights, carried, *_ = programme.split(z)
    return Blend(y.price, weights / weights.sum(axis=1, keepdims=True), carried)


def _first_multipliers(programme: _Programme, slack: Floats, usual_price: float) -> Floats:
    """Start each block's weights at a sum of one, and the others at about a block's energy. None is near zero."""
    z = usual_price / slack
    weights = programme.split(z).response
    weights /= weights.sum(axis=1, keepdims=True)
    return z


def _newton_step(
    programme: _Programme, solve: Callable[[_Unknowns], _Unknowns], slack: Floats, z: Floats, products: Floats
) -> tuple[_Unknowns, Floats, Floats]:
    """Give the changes in y, the slacks and z that make z feasible, and bring each slack·z to `products`."""
    y_change = solve(programme.imbalance(products / slack))
    slack_change = programme.times(y_change)
    return y_change, slack_change, (products - z * slack_change) / slack - z


def _step_length(positive: Floats, change: Floats) -> float:
    return _TO_BOUNDARY / max(-float((change / positive).min()), _TO_BOUNDARY)
