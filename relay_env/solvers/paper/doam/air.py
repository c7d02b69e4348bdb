"""The radio channel between the nodes: it carries messages, makes flags collide or vanish, and counts the cost."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from relay_env.solvers.paper.doam import messages
from relay_env.solvers.paper.doam.relay import Relay
from relay_env.solvers.paper.doam.settings import DoamSettings


class Link(Protocol):
    """All that the source can do."""

    def send(self, message: messages.Message) -> Sequence[messages.Message]:
        """Broadcast a message, and return those that come back."""


class Air:
    """A `Link` to simulated relays. As in the paper, only flags for the same pair can collide."""

    def __init__(self, relays: Sequence[Relay], settings: DoamSettings, rng: np.random.Generator) -> None:
        self._relays = relays
        self._settings = settings
        self._rng = rng
        self.flags = self.collisions = self.lost_flags = self.bits = 0
        self.slot_time_ms = 0.0

    def send(self, message: messages.Message) -> Sequence[messages.Message]:
        """Broadcast a message from the source, and return those that reach it in reply."""
        self._count(message)
        if isinstance(message, messages.Price | messages.CostCall):
            return self._contend(message)
        if isinstance(message, messages.Poll | messages.Grant):
            return [self._count(relay.answer(message)) for relay in self._relays if relay.index in message.relay]
        return []

    def _count(self, message: messages.Message) -> messages.Message:
        self.bits += messages.count_bits(message, len(self._relays), len(self._relays[0].timers))
        return message

    def _contend(self, call: messages.Price | messages.CostCall) -> list[messages.Message]:
        """Run one scheduling slot. Each pass plays the next transmission on every pair at once."""
        for relay in self._relays:
            relay.start_timers(call)
        received: list[messages.Message] = []
        tallies = [0] * len(self._relays)
        end = self._settings.deadline_ms
        while True:
            timers = np.array([relay.timers for relay in self._relays])
            now = timers.min(axis=0)
            sending = (timers <= now + self._settings.guard_ms) & (timers < np.inf)
            if not sending.any():
                break
            collided = sending.sum(axis=0) > 1
            self.collisions += int(collided.sum())
            end = max(end, float(timers[sending].max()) + self._settings.guard_ms)
            for relay, sends in zip(self._relays, sending, strict=True):
                if not sends.any():
                    continue
                n, m = np.nonzero(sends)
                flags = relay.flag(n, m)
                clear = ~collided[n, m]
                self._count(flags)
                self.flags += n.size
                tallies[relay.index] += int(clear.sum())
                relay.back_off(n[~clear], m[~clear], now[n[~clear], m[~clear]])
                received.append(self._deliver(flags, clear))
        self.slot_time_ms += end
        return received + [self._count(messages.Tally(count)) for count in tallies if self._settings.flag_loss]

    def _deliver(self, flags: messages.Flags | messages.CostFlags, clear: np.ndarray) -> messages.Message:
        """Let every node hear the flags that neither collided nor were lost."""
        kept = clear & (self._rng.random(clear.size) >= self._settings.flag_loss)
        self.lost_flags += int(clear.sum() - kept.sum())
        heard = type(flags)(*(None if field is None else field[kept] for field in vars(flags).values()))  # type: ignore[arg-type]
        for relay in self._relays:
            relay.hear(heard)
        return heard
