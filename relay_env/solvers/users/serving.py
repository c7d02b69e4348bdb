"""Find the best allocation when each further bit of a user is worth less. No bound's proof depends on this.

Each user has J slices of data, each worth less than the one before. At the optimum a user's weight is the worth of its
last bit served. So the search alternates: the best pairs for some weights, and then the best powers for those pairs,
which tell better weights.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relay_env.jit import kernel, leaf
from relay_env.link.queues import sent_of
from relay_env.link.rates import RATE_PER_NAT
from relay_env.link.types import Floats
from relay_env.link.user_rates import best_gain, direct_link, second_hop_link, source_share
from relay_env.link.user_types import Pairs

if TYPE_CHECKING:
    from relay_env.solvers.planners import Planner

_BISECTIONS = 60
_PRICE_SPAN = 120.0  # The logarithm of the price is sought this far below its highest.
_MOST_NATS = 300.0  # In one pair. No gain within the limits carries more.
_LEAST_GAIN = 1e-100


class Data(NamedTuple):
    """What B blocks may send. Both are (B, U, J)."""

    amounts: Floats  # in bit/s/Hz, summed over the pairs
    worths: Floats  # of one unit of each slice; they do not rise along J

    def worth_of(self, rates: Floats) -> Floats:
        """Give what `rates` (B, U) send, by its worth, (B,)."""
        return np.asarray((sent_of(self.amounts, rates) * self.worths).sum(axis=(1, 2)))

    def next_worth(self, rates: Floats) -> Floats:
        """Give the worth of each user's next bit, (B, U)."""
        return np.asarray((self.worths * (sent_of(self.amounts, rates) < self.amounts)).max(axis=-1))


class Service(NamedTuple):
    """The best that a search found."""

    weights: Floats  # (B, U): those whose own allocation is worth most
    pairs: Any  # the allocation that is worth most, which no weights need give


def best_service(gains: Floats, planner: "Planner", power: float, data: Data, weights: Floats, rounds: int) -> Service:
    """Search from `weights` (B, U), for `gains` (B, links, N)."""
    best_weights, best_pairs = weights.copy(), None
    most_by_weights, most = np.full((2, len(gains)), -np.inf)
    for count in range(rounds):
        pairs, rates, _, _ = planner.best_weighted(gains, power, weights, max_nodes=1)
        worth = data.worth_of(rates)
        is_better = worth > most_by_weights
        best_weights[is_better], most_by_weights[is_better] = weights[is_better], worth[is_better]
        suited = data.next_worth(rates)
        planner.fit_to_data(gains, power, data, suited, pairs)
        worth = data.worth_of(planner.user_rates(gains, pairs))
        is_better = worth > most
        most[is_better] = worth[is_better]
        best_pairs = best_pairs or pairs
        for kept, found in zip(best_pairs, pairs, strict=True):
            kept[is_better] = found[is_better]
        weights = weights + (suited - weights) / (count + 2)
    return Service(best_weights, best_pairs)


@leaf
def _level_for(costs: Floats, is_own: Floats, nats: float) -> float:
    """Give the water level at which a user's pairs carry so many nats. It is infinite if it has none."""
    log_level = np.inf
    for _ in range(costs.size):  # The level only falls, as pairs drop out.
        count, total = 0, nats
        for n in range(costs.size):
            if is_own[n] and math.log(costs[n]) <= log_level:
                count, total = count + 1, total + math.log(costs[n])
        if count == 0 or total / count >= log_level:
            break
        log_level = total / count
    return math.exp(min(log_level, _MOST_NATS))


@leaf
def _write_levels(full: Floats, worths: Floats, price: float, levels: Floats) -> None:
    """A slice is sent until it is `full`, or until its worth no longer pays the price."""
    for u in range(levels.size):
        levels[u] = 0.0
        for j in range(worths.shape[1]):
            levels[u] = max(levels[u], min(worths[u, j] / price, full[u, j]))


@kernel
def fit_powers(
    gains: Floats,
    n_relays: int,
    model: int,
    power: float,
    amounts: Floats,
    worths: Floats,
    weights: Floats,
    pairs: Pairs,
) -> None:
    """Give `pairs` their best powers, by water-filling with a level for each user.

    Write the `weights` that it implies.
    """
    _, n_users, n_slices = amounts.shape
    size = gains.shape[2]
    costs, shares, is_own = np.empty(size), np.empty(size), np.empty(size)
    full, levels = np.empty((n_users, n_slices)), np.empty(n_users)
    for i in range(len(gains)):
        user, least_cost, most_worth = pairs.user[i], np.inf, 0.0
        for n in range(size):
            a, d = gains[i, pairs.relay[i, n], n], gains[i, direct_link(n_relays, n_users, user[n]), n]
            b = gains[i, second_hop_link(n_relays, user[n], pairs.relay[i, n]), pairs.pairing[i, n]]
            costs[n], shares[n] = 1.0 / max(best_gain(model, a, b, d), _LEAST_GAIN), source_share(model, a, b, d)
            least_cost = min(least_cost, costs[n])
        for u in range(n_users):
            nats = 0.0
            for n in range(size):
                is_own[n] = user[n] == u
            for j in range(n_slices):
                nats += amounts[i, u, j] / RATE_PER_NAT
                full[u, j] = _level_for(costs, is_own, nats) if amounts[i, u, j] > 0.0 else 0.0
                most_worth = max(most_worth, worths[i, u, j])
        dear = math.log(max(most_worth, _LEAST_GAIN) / least_cost)
        cheap = dear - _PRICE_SPAN
        for _ in range(_BISECTIONS):
            middle = (cheap + dear) / 2
            _write_levels(full, worths[i], math.exp(middle), levels)
            demand = 0.0
            for n in range(size):
                demand += max(levels[user[n]] - costs[n], 0.0)
            cheap, dear = (middle, dear) if demand > power else (cheap, middle)
        _write_levels(full, worths[i], math.exp(dear), levels)
        for n in range(size):
            spent = max(levels[user[n]] - costs[n], 0.0)
            pairs.source_power[i, n], pairs.relay_power[i, n] = shares[n] * spent, (1.0 - shares[n]) * spent
        for u in range(n_users):
            weights[i, u] = levels[u] * math.exp(dear)
