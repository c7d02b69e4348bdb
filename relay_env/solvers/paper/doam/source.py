"""The source, which holds no gains and learns only from messages."""

import math
from collections.abc import Sequence

import numpy as np

from relay_env.link.rates import pair_costs
from relay_env.link.types import Allocation, Floats, Solution, unchecked_allocation
from relay_env.solvers.paper.bisection import Demand, bisect
from relay_env.solvers.paper.doam import messages
from relay_env.solvers.paper.doam.air import Link
from relay_env.solvers.paper.doam.settings import DoamSettings
from relay_env.solvers.paper.oam import best_pairing, peak


class Source:
    """Steps 1 and 4 of DOAM: a `bisection.DualSubproblem` whose every question goes over the link."""

    def __init__(self, link: Link, n_relays: int, n_subchannels: int, model: int) -> None:
        self._link = link
        self._model = model
        self._n = np.arange(n_subchannels)
        self._shape = (n_relays, n_subchannels, n_subchannels)
        self.rounds: list[tuple[float, Demand]] = []  # Each price that it broadcast, with the answer.

    def allocate(self, budget: float, settings: DoamSettings) -> Solution:
        """Run the protocol to its decision packet."""
        solution = bisect(self, self._n.size, budget, settings.max_rounds, settings.tolerance, settings.first_price)
        chosen = solution.allocation
        self._link.send(messages.Decision(chosen.relay, self._n, chosen.pairing, chosen.relay_power))
        return solution

    def demand(self, price: float) -> Demand:
        """Broadcast the price, and assign the pairs from the flags. A silent pair is worth 0."""
        replies = self._link.send(messages.Price(price))
        value, power = np.zeros((2, *self._shape))
        for flags in replies:
            if isinstance(flags, messages.Flags):
                value[flags.relay, flags.n, flags.m] = flags.value
                power[flags.relay, flags.n, flags.m] = flags.power
        demand = self._assign(value, power, _none_lost(replies))
        self.rounds.append((price, demand))
        return demand

    def powers_at(self, demand: Demand, price: float) -> Floats:
        """Poll the chosen relays. No contention is needed."""
        on = np.flatnonzero(demand.power)
        power = np.zeros(self._n.size)
        for quote in self._link.send(messages.Poll(demand.relay[on], on, demand.pairing[on], price)):
            assert isinstance(quote, messages.Quote)
            power[quote.n] = quote.power
        return power

    def recover_primal(self, demand: Demand, power: Floats) -> tuple[Allocation, float]:
        """Grant the powers, and learn from the chosen relays how they split."""
        on = np.flatnonzero(power)
        rate = 0.0
        x, y = np.zeros((2, self._n.size))
        for split in self._link.send(messages.Grant(demand.relay[on], on, demand.pairing[on], power[on])):
            assert isinstance(split, messages.Split)
            x[split.n], y[split.n] = split.source_power, split.relay_power
            rate += split.rate
        return unchecked_allocation(demand.pairing, demand.relay, x, y), rate

    def _assign(self, value: Floats, power: Floats, complete: bool) -> Demand:
        weights = value.max(axis=0, initial=0.0)
        pairing = best_pairing(weights)
        relay = value[:, self._n, pairing].argmax(axis=0)
        worth = weights[self._n, pairing]
        asked = np.where(worth > 0.0, power[relay, self._n, pairing], 0.0)
        return Demand(pairing, relay, asked, float(worth.sum()) if complete else math.inf)


class LeanSource(Source):
    """A source that calls for one round of contention, and then answers for the relays at any price.

    A relay with lower costs (c, q) is better at every power, and so at every price. Under `af_approx` and `df` q is 0,
    and one flag settles a pair. Under `af` each relay that no other beats on both costs flags it.
    """

    def allocate(self, budget: float, settings: DoamSettings) -> Solution:
        """Collect the costs, and search the price to the end: it takes no more rounds."""
        replies = self._link.send(messages.CostCall(budget / self._n.size))
        self._complete = _none_lost(replies)
        self._a, self._b = np.zeros((2, *self._shape))
        for flags in replies:
            if isinstance(flags, messages.CostFlags):
                pairs = (flags.relay, flags.n, flags.m)
                self._a[pairs], self._b[pairs] = _gains_costing(flags, self._model)
        return super().allocate(budget, DoamSettings())

    def demand(self, price: float) -> Demand:
        """Assign the pairs from their costs."""
        value, power = peak(self._a, self._b, price, self._model)
        return self._assign(value, power, self._complete)

    def powers_at(self, demand: Demand, price: float) -> Floats:
        """Work out the relays' answers from their costs."""
        pairs = (demand.relay, self._n, demand.pairing)
        return np.where(demand.power > 0.0, peak(self._a[pairs], self._b[pairs], price, self._model).power, 0.0)


def _none_lost(replies: Sequence[messages.Message]) -> bool:
    """Check the flags against the relays' tallies. A lost flag may hide a better assignment, which voids the bound."""
    heard = sum(reply.n.size for reply in replies if isinstance(reply, messages.Flags | messages.CostFlags))
    return heard >= sum(reply.count for reply in replies if isinstance(reply, messages.Tally))


def _gains_costing(flags: messages.CostFlags, model: int) -> tuple[Floats, Floats]:
    """Give a pair of gains with the flagged costs. It has the true pair's rate at every power."""
    if flags.q is None:
        unit_c, _ = pair_costs(model, 1.0, 1.0)
        gain = unit_c / flags.c
        return gain, gain
    # The two losses have the sum √c and the product q.
    loss = 0.5 * (np.sqrt(flags.c) + np.sqrt(np.maximum(flags.c - 4.0 * flags.q, 0.0)))
    return 1.0 / loss**2, (loss / flags.q) ** 2
