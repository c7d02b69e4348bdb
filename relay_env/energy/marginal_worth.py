"""Estimate what one more unit of stored energy is worth, by dynamic programming. No bound's proof depends on this.

Each battery has a programme of its own, over its level and whether its harvest is on. With several, a block's demand
for one battery's energy is taken at the prices that the others have in the hindsight plans of a few made-up harvests.

The programme works on slopes. At a price p a block demands d(p), and the later blocks want k(p) to be kept. So the
worth of the last unit of a level ℓ is the price at which d(p) + k(p) = ℓ.
"""

from collections.abc import Sequence

import numpy as np

from relay_env.arrivals.sources import OnOffChain
from relay_env.energy.harvesting import Harvesting
from relay_env.link.limits import Limits, usage_of
from relay_env.link.types import Floats, Integers
from relay_env.solvers.priced_energy import solve_at_prices
from relay_env.solvers.pricing.demand import demand_at, snr_at_limits
from relay_env.solvers.shared_limit.batch import solve_shared

_MADE_UP_HARVESTS = 2
_SEED = np.random.SeedSequence(0, spawn_key=(3,))  # Of those. No episode draws from this stream.
_LEVELS = 48
_PRICE_RANGE = (6, 1 / 12)  # As multiples of the mean price.
_SHARED_PRICES, _RELAYS_PRICES = 32, 14  # Points in that range. Each of the latter takes a solve of every block.


class MarginalWorth:
    """The fitted programmes of one episode's channels. They read nothing of its harvest."""

    def __init__(self, supply: Harvesting, gains: Floats, model: int, mixtures: Sequence[Integers]) -> None:
        """`mixtures` lists, for each block of the episode, those of `gains` (T, 2, K, N) that it may be."""
        assert isinstance(supply.source, OnOffChain)
        self._capacity = np.broadcast_to(supply.capacity, supply.n_batteries)[:, None]
        self._yields = np.array([0, supply.mean_arrival / supply.source.duty])
        self._prices, self._demand = (_relays_demand if supply.per_node else _shared_demand)(supply, gains, model)
        levels = self._capacity * np.linspace(0, 1, _LEVELS) ** 1.5
        chance_on = np.array(supply.source.chance_on)[:, None]
        self._wanted = np.zeros((len(gains), supply.n_batteries, 2, self._prices.size))  # k(p), after a block off or on
        for block in range(len(gains) - 1, 0, -1):
            off, on = np.moveaxis(self._worth(block, mixtures[block], levels).mean(axis=0), 1, 0)
            expected = (1 - chance_on) * off[:, None] + chance_on * on[:, None]  # (batteries, 2, levels)
            self._wanted[block - 1] = _interpolate(self._prices, expected[..., ::-1], levels[:, None, ::-1])

    def once_seen(self, block: int, possible: Integers, kept: Floats) -> Floats:
        """Give the worth of the last unit `kept`, (possible, batteries, 2), for each channel and harvest of a block."""
        return self._worth(block, possible, kept[:, None])[..., 0]

    def kept(self, block: int, channel: int, level: Floats, is_on: Integers) -> Floats:
        """Give what each programme's policy leaves of its `level`."""
        wanted = self._wanted[block, np.arange(level.size), is_on]
        kept = _interpolate(level[:, None], self._demand[channel] + wanted, wanted)
        return np.asarray(np.minimum(kept.mean(axis=0).ravel(), level))

    def _worth(self, block: int, possible: Integers, kept: Floats) -> Floats:
        """Give (possible, batteries, 2, levels), for `kept` (batteries, levels). What overflows is worth nothing."""
        offered = kept[:, None] + self._yields[:, None]
        total = self._demand[possible][..., None, :] + self._wanted[block]
        worth = _interpolate(offered, total, self._prices).mean(axis=1)
        return np.asarray(worth * (offered <= self._capacity[..., None]))


def _shared_demand(supply: Harvesting, gains: Floats, model: int) -> tuple[Floats, Floats]:
    """Give falling prices (G,), and each block's demand at them, (T, 1, 1, G)."""
    unit = supply.mean_power or 1.0
    usual = solve_shared(gains, np.full(len(gains), supply.mean_power), model).price.mean()
    prices = usual * np.geomspace(*_PRICE_RANGE, _SHARED_PRICES)
    return prices * unit, demand_at(gains, np.tile(prices, (len(gains), 1)), model)[:, None, None] / unit


def _relays_demand(supply: Harvesting, gains: Floats, model: int) -> tuple[Floats, Floats]:
    """Give falling prices (G,), and each block's demand at them, (T, made-up harvests, batteries, G)."""
    rng, stored = np.random.default_rng(_SEED), supply.stored
    planned = np.zeros((_MADE_UP_HARVESTS, len(gains), supply.n_limits))  # The source pays nothing.
    for prices in planned:
        arrivals = supply.mean_arrival * supply.source.draw(rng, len(gains), supply.n_batteries)
        prices[:, stored] = supply.schedule(gains, supply.income_from(arrivals), model).prices[:, stored]
    grid = planned[..., stored].mean() * np.geomspace(*_PRICE_RANGE, _RELAYS_PRICES)
    snr = snr_at_limits(gains, supply.power * supply.shares, per_node=True)
    limits = Limits(np.ones(planned.shape[1:]), per_node=True)
    limits.power[:, stored] = supply.capacity
    demand = np.empty((len(gains), _MADE_UP_HARVESTS, supply.n_batteries, grid.size))
    for harvest, battery, point in np.ndindex(demand.shape[1:]):
        prices = planned[harvest].copy()
        prices[:, stored][:, battery] = grid[point]
        usage = usage_of(solve_at_prices(snr, prices, limits, model).allocation, limits).power
        demand[:, harvest, battery, point] = usage[:, stored][:, battery]
    return grid, demand


def _interpolate(x: Floats, xp: Floats, fp: Floats) -> Floats:
    """Do `numpy.interp` along the last axis. The other axes broadcast, and `xp` may stay level."""
    xp = np.maximum.accumulate(xp, axis=-1)
    batch = np.broadcast_shapes(x.shape[:-1], xp.shape[:-1], fp.shape[:-1])
    x, xp, fp = (np.broadcast_to(each, (*batch, each.shape[-1])) for each in (x, xp, fp))
    above = (xp[..., None, :] <= x[..., None]).sum(axis=-1).clip(1, xp.shape[-1] - 1)
    (x0, x1), (f0, f1) = ([np.take_along_axis(each, above - back, -1) for back in (1, 0)] for each in (xp, fp))
    share = np.divide(x - x0, x1 - x0, out=1.0 * (x >= x1), where=x1 > x0).clip(0, 1)
    return np.asarray(f0 + share * (f1 - f0))
