"""A relay, which knows its own two hops and what it hears."""

import numpy as np

from relay_env.link.rates import RATE_PER_NAT, amplifies_noise, pair_costs, pair_rate, split_power
from relay_env.link.types import Floats, Integers
from relay_env.solvers.paper.doam.messages import CostCall, CostFlags, Flags, Grant, Poll, Price, Quote, Split
from relay_env.solvers.paper.doam.settings import DoamSettings
from relay_env.solvers.paper.oam import peak

_MAX_DOUBLINGS = 10  # Of the back-off window, as in IEEE 802.11.
_FIRST_WINDOW = 4.0  # In guard times, before any doubling: wide enough that two relays seldom collide again.
_LEAST_SLOT = 1e-6  # As a share of the deadline. It stands in for a guard time of zero.


class Relay:
    """Steps 2, 3 and 5 of DOAM."""

    def __init__(self, index: int, gains: Floats, model: int, settings: DoamSettings, rng: np.random.Generator) -> None:
        self.index = index
        self._model = model
        self._settings = settings
        self._rng = rng
        self._a, self._b = gains.copy()
        size = self._a.size
        self.timers = np.full((size, size), np.inf)  # Eq. 30: when each pair's flag goes out, in ms

    def start_timers(self, call: Price | CostCall) -> None:
        """Value every pair, and set a timer for each that is worth anything (Eq. 29)."""
        a, b = self._a[:, None], self._b[None, :]
        self._lean = isinstance(call, CostCall)
        self._attempts = np.zeros(self.timers.shape, np.int64)
        with np.errstate(all="ignore"):
            if isinstance(call, Price):
                self._value, self._power = peak(a, b, call.price, self._model)
                worth = self._value
            else:
                self._c, self._q = np.broadcast_arrays(*pair_costs(self._model, 1.0 / np.sqrt(a), 1.0 / np.sqrt(b)))
                worth = RATE_PER_NAT * np.log1p(call.power / self._c)
            wait = np.minimum(self._settings.timer_ms / worth, self._settings.deadline_ms)
        self.timers = np.where(worth > 0.0, wait, np.inf)

    def flag(self, n: Integers, m: Integers) -> Flags | CostFlags:
        """Send the flags of the pairs whose timers have run out."""
        self.timers[n, m] = np.inf
        sender = np.full(n.size, self.index)
        if self._lean:
            return CostFlags(sender, n, m, self._c[n, m], self._q[n, m] if amplifies_noise(self._model) else None)
        return Flags(sender, n, m, self._value[n, m], self._power[n, m])

    def hear(self, flags: Flags | CostFlags) -> None:
        """Give up the pairs on which another relay is at least as good. After a back-off, a worse one can be first."""
        pairs = (flags.n, flags.m)
        if isinstance(flags, Flags):
            beaten = flags.value >= self._value[pairs]
        else:
            beaten = (flags.c <= self._c[pairs]) & (flags.q is None or flags.q <= self._q[pairs])
        self.timers[flags.n[beaten], flags.m[beaten]] = np.inf

    def back_off(self, n: Integers, m: Integers, now: Floats) -> None:
        """After a collision, try again at a random time in a window that doubles with each attempt."""
        self._attempts[n, m] += 1
        window = _FIRST_WINDOW * 2.0 ** np.minimum(self._attempts[n, m], _MAX_DOUBLINGS)
        unit = max(self._settings.guard_ms, _LEAST_SLOT * self._settings.deadline_ms)
        self.timers[n, m] = now + unit * (1.0 + window * self._rng.random(n.size))

    def answer(self, request: Poll | Grant) -> Quote | Split:
        """Reply for the pairs that name this relay."""
        mine = request.relay == self.index
        n = request.n[mine]
        a, b = self._a[n], self._b[request.m[mine]]
        if isinstance(request, Poll):
            return Quote(n, peak(a, b, request.price, self._model).power)
        x, y = split_power(self._model, a, b, request.power[mine])
        return Split(n, x, y, float(pair_rate(self._model, a * x, b * y).sum()))
