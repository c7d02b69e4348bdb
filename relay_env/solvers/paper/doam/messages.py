"""The messages between the source and the relays. A burst of packets is one message, whose fields are arrays.

`n` and `m` name a first- and a second-hop subchannel, and `relay` a relay.
"""

import math
from dataclasses import dataclass

import numpy as np

from relay_env.link.types import Floats, Integers

NUMBER_BITS = 32  # What a number counts as. The simulation does not round to it.


@dataclass(frozen=True)
class Price:
    """Source to all: contend for every pair at this price."""

    price: float


@dataclass(frozen=True)
class CostCall:
    """Source to all, in the lean mode: contend for every pair by cost. `power` only sets the timers' scale."""

    power: float


@dataclass(frozen=True)
class Flags:
    """Relay to all: what these pairs are worth at the price, and the power that each asks for."""

    relay: Integers
    n: Integers
    m: Integers
    value: Floats
    power: Floats


@dataclass(frozen=True)
class CostFlags:
    """Relay to all, in the lean mode: the `rates.pair_costs` of these pairs. Only `af` has a `q` to send."""

    relay: Integers
    n: Integers
    m: Integers
    c: Floats
    q: Floats | None


@dataclass(frozen=True)
class Tally:
    """Relay to source, where flags can be lost: how many it sent without a collision in this slot."""

    count: int


@dataclass(frozen=True)
class Poll:
    """Source to the relays named: how much power would these pairs ask for at this price?"""

    relay: Integers
    n: Integers
    m: Integers
    price: float


@dataclass(frozen=True)
class Quote:
    """Relay to source: the answer to a `Poll`."""

    n: Integers
    power: Floats


@dataclass(frozen=True)
class Grant:
    """Source to the relays named: how would these pairs split this power, and at what rate?"""

    relay: Integers
    n: Integers
    m: Integers
    power: Floats


@dataclass(frozen=True)
class Split:
    """Relay to source: the answer to a `Grant`."""

    n: Integers
    source_power: Floats
    relay_power: Floats
    rate: float


@dataclass(frozen=True)
class Decision:
    """Source to all: the pairs that carry data, and the relays' power on each."""

    relay: Integers
    n: Integers
    m: Integers
    power: Floats


Message = Price | CostCall | Flags | CostFlags | Tally | Poll | Quote | Grant | Split | Decision


def count_bits(message: Message, n_relays: int, n_subchannels: int) -> int:
    """Count a message's payload, with no headers."""
    subchannel_bits = math.ceil(math.log2(n_subchannels))
    widths = {"relay": math.ceil(math.log2(n_relays)), "n": subchannel_bits, "m": subchannel_bits}
    fields = vars(message).items()
    return sum(widths.get(name, NUMBER_BITS) * np.size(value) for name, value in fields if value is not None)


def bits_with_a_decision(numbers_per_link: int, n_relays: int, n_subchannels: int) -> int:
    """Count the bits of a scheme in which the relays report on each of their 2KN links, and the source then decides."""
    pairs = np.arange(n_subchannels)
    decision = count_bits(Decision(pairs, pairs, pairs, np.ones(n_subchannels)), n_relays, n_subchannels)
    return numbers_per_link * 2 * n_relays * n_subchannels * NUMBER_BITS + decision
