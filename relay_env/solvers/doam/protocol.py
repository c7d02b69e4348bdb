"""Set up the nodes, run DOAM on one block, and report what it cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relay_env.checks import build, check_number, check_snr
from relay_env.rates import model_code
from relay_env.solvers.doam.air import Air
from relay_env.solvers.doam.relay import Relay
from relay_env.solvers.doam.settings import DoamSettings
from relay_env.solvers.doam.source import LeanSource, Source
from relay_env.solvers.oam import CentralMarket
from relay_env.types import Channel, Floats, Solution, check_channel, stack_hops

MAX_TIMERS = 2**24  # K·N²


@dataclass(frozen=True, eq=False)
class DoamRun:
    """One block's negotiation."""

    solution: Solution  # always feasible; its bound is infinite if every round lost a flag
    prices: Floats  # (rounds,): λ in each round of contention
    rates: Floats  # (rounds,): the sum rate of each round's assignment, with its powers scaled to the budget
    asked_rates: Floats  # (rounds,): the same at the powers asked for, which may pass the budget
    flags: int  # flags sent, with those that collided or were lost
    collisions: int
    lost_flags: int
    bits: int  # the payload of every message, in both directions
    slot_time_ms: float  # the length of all scheduling slots together


def connect(gains: Floats, model: int, settings: DoamSettings) -> tuple[Source, Air]:
    """Give each relay its own share of `gains` (2, K, N), and the source a link to them."""
    _, n_relays, size = gains.shape
    if n_relays * size**2 > MAX_TIMERS:
        raise ValueError(f"DOAM runs K·N² timers, and its limit is {MAX_TIMERS:,}. Use method='oam' at this size.")
    air_rng, *rngs = np.random.default_rng(settings.seed).spawn(n_relays + 1)
    air = Air([Relay(k, gains[:, k], model, settings, rngs[k]) for k in range(n_relays)], settings, air_rng)
    return (LeanSource if settings.lean else Source)(air, n_relays, size, model), air


def doam(gains: Floats, budget: float, model: int) -> Solution:
    """Solve one block of `gains` (2, K, N) with the default settings."""
    return connect(gains, model, DoamSettings())[0].allocate(budget, None)


def simulate_doam(channel: Channel, power: float, model: str = "af", **options: Any) -> DoamRun:
    """Run DOAM on one block, and return its solution with its history and its signalling.

    The options are `lean`, `timer_ms`, `deadline_ms`, `guard_ms`, `flag_loss`, `max_rounds` and `seed`.
    """
    check_channel(channel)
    check_number("power", power, 0, 1e300)
    if channel.batch_shape:
        raise ValueError(f"simulate_doam takes one block, not a batch of {channel.batch_shape}. Pass channel[i].")
    settings, code, gains = build(DoamSettings, options), model_code(model), stack_hops(channel)[0]
    check_snr(gains, power)
    source, air = connect(gains, code, settings)
    solution = source.allocate(float(power), settings.max_rounds)

    onlooker = CentralMarket(gains[0], gains[1], code)  # It draws the history, and tells the source nothing.
    history = []
    for price, demand in source.rounds:
        scaled = power * demand.power / (demand.power.sum() or 1.0)
        history.append((price, onlooker.settle(demand, scaled)[1], onlooker.settle(demand, demand.power)[1]))
    prices, rates, asked = np.array(history or [(solution.price, solution.sum_rate, solution.sum_rate)]).T
    costs = (air.flags, air.collisions, air.lost_flags, air.bits)
    return DoamRun(solution, prices, rates, asked, *costs, air.slot_time_ms)
