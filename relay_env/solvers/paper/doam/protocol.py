"""Set up the nodes, run DOAM on one block, and report what it cost."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from relay_env.link.rates import Model, model_code
from relay_env.link.types import Channel, Floats, PerBlock, Solution, check_channel, stack_hops
from relay_env.solvers.paper.doam.air import Air
from relay_env.solvers.paper.doam.relay import Relay
from relay_env.solvers.paper.doam.settings import DoamOptions, DoamSettings
from relay_env.solvers.paper.doam.source import LeanSource, Source
from relay_env.solvers.paper.oam import CentralSubproblem
from relay_env.support.checks import build, check_number, check_snr

MAX_TIMERS = 2**24  # K·N². Each takes several arrays' worth of memory.


@dataclass(frozen=True, eq=False)
class DoamRun:
    """One block's negotiation, as `simulate_doam` returns it.

    Attributes:
        solution: Always feasible. Its bound is infinite if every round lost a flag.
        prices: (rounds,), the Lagrange multiplier λ in each round of contention.
        rates: (rounds,), the sum rate in bit/s/Hz of each round's assignment, with its powers scaled to the budget.
        asked_rates: (rounds,), the same at the powers asked for, which may pass the budget.
        flags: How many flags were sent, with those that collided or were lost.
        collisions: How often flags for one pair overlapped.
        lost_flags: How many did not collide, and still reached nobody.
        bits: The payload of every message, in both directions.
        slot_time_ms: The length of all scheduling slots together.
    """

    solution: Solution
    prices: Floats
    rates: Floats
    asked_rates: Floats
    flags: int
    collisions: int
    lost_flags: int
    bits: int
    slot_time_ms: float


def connect(gains: Floats, model: int, settings: DoamSettings) -> tuple[Source, Air]:
    """Give each relay its own share of `gains` (2, K, N), and the source a link to them."""
    _, n_relays, size = gains.shape
    if n_relays * size**2 > MAX_TIMERS:
        raise ValueError(f"DOAM runs K·N² timers, and its limit is {MAX_TIMERS:,}. Use method='oam' at this size.")
    air_rng, *relay_rngs = np.random.default_rng(settings.seed).spawn(n_relays + 1)
    relays = [Relay(k, gains[:, k], model, settings, rng) for k, rng in enumerate(relay_rngs)]
    air = Air(relays, settings, air_rng)
    source_class = LeanSource if settings.lean else Source
    return source_class(air, n_relays, size, model), air


def doam(gains: Floats, budget: float, model: int) -> Solution:
    """Solve one block of `gains` (2, K, N) with the default settings."""
    source, _ = connect(gains, model, DoamSettings())
    return source.allocate(budget, DoamSettings())


def simulate_doam(channel: Channel, power: float, model: Model = "af", **options: Unpack[DoamOptions]) -> DoamRun:
    """Run the distributed algorithm DOAM on one block, and count its signalling.

    Args:
        channel: One block, (K, N).
        power: The total P, as in `solve`.
        model: "af", "af_approx" or "df".
        **options: Any of these, with their defaults.

            - `lean=False`: contend once, by cost, and let the source search the price alone.
            - `timer_ms=0.1`: l in the paper's Eq. 29. A pair worth g fires after l / g.
            - `deadline_ms=2`: timers that would run longer fire then, so a weak pair is still heard.
            - `guard_ms=0.001`: flags for one pair that start this close together collide.
            - `flag_loss=0`: the chance that a flag reaches nobody. Other messages always arrive.
            - `max_rounds=None`: a cap on the number of prices.
            - `seed=0`: for back-off and loss.
            - `tolerance=None`: stop once the source can prove that the solution's relative `gap` is at most this. It
              then asks the chosen relays for their rates in each round, and those messages are counted too.
            - `first_price=None`: the price of the first round, in bit/s/Hz for a unit of power. By default it is half
              of N / (2P·ln 2). The lean mode has only one round, so this and the limits on rounds have no effect there.

    Returns:
        The solution, the price and rate of each round, and the flags, bits and time that it took.

    Raises:
        ValueError: If the channel is a batch or too large to simulate, or an option is not valid.

    Example:
        >>> from relay_env import Channel, simulate_doam
        >>> run = simulate_doam(Channel([[9, 2, 4], [1, 7, 3]], [[3, 8, 1], [6, 2, 5]]), power=30)
        >>> round(run.solution.sum_rate, 3), len(run.prices)
        (5.951, 30)
    """
    check_channel(channel)
    check_number("power", power, 0, 1e300)
    if channel.batch_shape:
        raise ValueError(f"simulate_doam takes one block, not a batch of {channel.batch_shape}. Pass channel[i].")
    settings = build(DoamSettings, options)
    code = model_code(model)
    (gains,) = stack_hops(channel)
    check_snr(gains, power)
    source, air = connect(gains, code, settings)
    solution = source.allocate(float(power), settings)

    onlooker = CentralSubproblem(gains, code)  # It draws the history, and tells the source nothing.
    history: list[tuple[PerBlock, PerBlock, PerBlock]] = []
    for price, demand in source.rounds:
        scaled = power * demand.power / (demand.power.sum() or 1.0)
        _, rate = onlooker.recover_primal(demand, scaled)
        _, asked_rate = onlooker.recover_primal(demand, demand.power)
        history.append((price, rate, asked_rate))
    prices, rates, asked_rates = np.array(history or [(solution.price, solution.sum_rate, solution.sum_rate)]).T
    return DoamRun(
        solution, prices, rates, asked_rates, air.flags, air.collisions, air.lost_flags, air.bits, air.slot_time_ms
    )
