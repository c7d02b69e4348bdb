"""A relay, which knows its own two hops and what it hears."""

import numpy as np

from relay_env.rates import AF, RATE_PER_NAT, pair_costs, pair_rate, split_power
from relay_env.solvers.doam.messages import CostCall, CostFlags, Flags, Grant, Poll, Price, Quote, Split
from relay_env.solvers.doam.settings import DoamSettings
from relay_env.solvers.oam import peak
from relay_env.types import Floats, Integers

_MAX_DOUBLINGS = 10  # Of the back-off window, as in IEEE 802.11.


class Relay:
    """Steps 2, 3 and 5 of DOAM."""

    def __init__(self, index: int, gains: Floats, model: int, settings: DoamSettings, rng: np.random.Generator) -> None:
        self.index, self._model, self._settings, self._rng = index, model, settings, rng
        self._a, self._b = gains.copy()
        self.timers = np.full((self._a.size,) * 2, np.inf)  # Eq. 30: when each pair's flag goes out, in ms

    def start_timers(self, call: Price | CostCall) -> None:
        """Value every pair, and set a timer for each that is worth anything (Eq. 29)."""
        a, b = self._a[:, None], self._b[None, :]
        self._lean, self._attempts = isinstance(call, CostCall), np.zeros(self.timers.shape, np.int64)
        with np.errstate(all="ignore"):
            if isinstance(call, Price):
                self._offer = peak(a, b, call.price, self._model)
                worth = self._offer[0]
            else:
                self._offer = pair_costs(1.0 / np.sqrt(a), 1.0 / np.sqrt(b), self._model)
                worth = RATE_PER_NAT * np.log1p(call.power / self._offer[0])
            wait = np.minimum(self._settings.timer_ms / worth, self._settings.deadline_ms)
        self.timers = np.where(worth > 0.0, wait, np.inf)

    def flag(self, n: Integers, m: Integers) -> Flags | CostFlags:
        """Send the flags of the pairs whose timers have run out."""
        self.timers[n, m] = np.inf
        sender, (first, second) = np.full(n.size, self.index), (part[n, m] for part in self._offer)
        if self._lean:
            return CostFlags(sender, n, m, first, second if self._model == AF else None)
        return Flags(sender, n, m, first, second)

    def hear(self, flags: Flags | CostFlags) -> None:
        """Give up the pairs on which another relay is at least as good. After a back-off, a worse one can be first."""
        first, second = (part[flags.n, flags.m] for part in self._offer)
        if isinstance(flags, Flags):
            beaten = flags.value >= first
        else:
            beaten = (flags.c <= first) & (flags.q is None or flags.q <= second)
        self.timers[flags.n[beaten], flags.m[beaten]] = np.inf

    def back_off(self, n: Integers, m: Integers, now: Floats) -> None:
        """After a collision, try again at a random time in a window that doubles with each attempt."""
        self._attempts[n, m] += 1
        window = 4.0 * 2.0 ** np.minimum(self._attempts[n, m], _MAX_DOUBLINGS)
        unit = max(self._settings.guard_ms, 1e-6 * self._settings.deadline_ms)
        self.timers[n, m] = now + unit * (1.0 + window * self._rng.random(n.size))

    def answer(self, request: Poll | Grant) -> Quote | Split:
        """Reply for the pairs that name this relay."""
        mine = request.relay == self.index
        n = request.n[mine]
        a, b = self._a[n], self._b[request.m[mine]]
        if isinstance(request, Poll):
            return Quote(n, peak(a, b, request.price, self._model)[1])
        x, y = split_power(a, b, request.power[mine], self._model)
        return Split(n, x, y, float(pair_rate(a * x, b * y, self._model).sum()))
