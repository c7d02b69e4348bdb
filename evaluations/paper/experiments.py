"""The paper's experiments (Section 7) and four of our own. Each takes a number of draws and gives a table.

Rates are spectral efficiencies per subchannel under `af_approx`, the paper's model, unless a column says otherwise.
The slower an experiment is, the smaller a share of the draws it takes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from relay_env import Allocation, Channel, draw_channels, simulate_doam, solve, sum_rate
from relay_env.agents.classical import heuristics
from relay_env.intervals import mean_interval
from relay_env.link.rates import Model, model_code, power_at
from relay_env.link.types import stack_hops
from relay_env.solvers.dispatch import Method
from relay_env.solvers.paper.bisection import STEPS
from relay_env.solvers.paper.doam.messages import bits_with_a_decision

MODEL: Model = "af_approx"
SEED = 2010
GAP = 1e-6  # A duality gap counts from here.
_ENOUGH = 0.999  # The share of the optimum at which DOAM's signalling is compared.
Scheme = Callable[[Channel, float], Any]  # Gives each block's sum rate, from the blocks and P.


def _method(name: Method) -> Scheme:
    return lambda channel, power: solve(channel, power, MODEL, name).sum_rate


def _rule(rule: heuristics.Rule) -> Scheme:
    def scheme(channel: Channel, power: float) -> Any:
        unit = power / channel.n_subchannels
        found = rule(stack_hops(channel) * unit, model_code(MODEL))
        allocation = Allocation(found.pairing, found.relay, unit * found.source_power, unit * found.relay_power)
        return sum_rate(channel, allocation, MODEL)

    return scheme


def _compare(channel: Channel, snr_db: float, schemes: dict[str, Scheme]) -> dict[str, float]:
    """Score schemes on the same blocks. The first two should agree, so their widest difference is kept."""
    rates = {
        name: scheme(channel, power_at(snr_db, channel.n_subchannels)) / channel.n_subchannels
        for name, scheme in schemes.items()
    }
    first, second, *_ = rates.values()
    row = {name: float(rate.mean()) for name, rate in rates.items()}
    row |= {f"{name} ci": mean_interval(rate)[1] for name, rate in rates.items()}
    if list(rates)[1] in ("ESM", "proved optimum"):
        row["worst shortfall"] = float((1 - first / second).max())
        row["share short"] = float((first < second * (1 - 2 * GAP)).mean())
    return row


def one_relay_over_snr(draws: int) -> pd.DataFrame:
    """Fig. 4."""
    channel = draw_channels(draws // 3, SEED, relay_positions=[0.5])
    schemes = {
        "OAS": _method("oas"),
        "proved optimum": _method("oracle"),
        "alternating (our stand-in)": _rule(heuristics.alternating),
        "EOS": _rule(heuristics.eos),
    }
    return pd.DataFrame({"snr_db": snr, **_compare(channel, snr, schemes)} for snr in range(5, 16, 2))


def against_exhaustive_search(draws: int, n_relays: int) -> pd.DataFrame:
    """Figs. 5 and 8."""
    where: dict[str, Any] = {"relay_positions": [0.5]} if n_relays == 1 else {"n_relays": n_relays}
    schemes = {"OAS" if n_relays == 1 else "OAM": _method("oam"), "ESM": _method("esm")}
    channels = (draw_channels(draws // 15, SEED, n_subchannels=n, **where) for n in range(2, 9 - n_relays))
    return pd.DataFrame({"n_subchannels": each.n_subchannels, **_compare(each, 10, schemes)} for each in channels)


def over_position(draws: int) -> pd.DataFrame:
    """Fig. 6."""
    schemes = {
        "OAS": _method("oas"),
        "equal power, best pairing": _rule(heuristics.equal_power),
        "best power, ordered pairing": _rule(heuristics.ordered),
        "EOS": _rule(heuristics.eos),
    }
    channels = {tenth / 10: draw_channels(draws, SEED, relay_positions=[tenth / 10]) for tenth in range(1, 10)}
    return pd.DataFrame({"position": x, **_compare(channel, 15, schemes)} for x, channel in channels.items())


def two_relays_over_snr(draws: int) -> pd.DataFrame:
    """Fig. 7."""
    channel = draw_channels(draws // 3, SEED)
    schemes = {"OAM": _method("oam"), "proved optimum": _method("oracle"), "best relay": _rule(heuristics.best_relay)}
    return pd.DataFrame({"snr_db": snr, **_compare(channel, snr, schemes)} for snr in range(5, 16, 2))


def convergence(draws: int) -> pd.DataFrame:
    """Figs. 9 and 10: the first block's history, and each round's worst error over all the blocks."""
    channel = draw_channels(draws // 15, SEED)
    size = channel.n_subchannels
    power = power_at(15, size)
    runs = [simulate_doam(channel[i], power, MODEL) for i in range(draws // 15)]
    best = solve(channel, power, MODEL)
    best_rates, best_prices = np.asarray(best.sum_rate), np.asarray(best.price)
    prices = np.array([run.prices[:STEPS] for run in runs])
    rates = np.array([run.rates[:STEPS] for run in runs])
    return pd.DataFrame(
        {
            "round": np.arange(1, STEPS + 1),
            "DOAM price": prices[0],
            "optimal price": best_prices[0],
            "Theorem 2": size / (2 * power * math.log(2)),
            "DOAM, at the power asked for": runs[0].asked_rates[:STEPS] / size,
            "DOAM, scaled to the budget": rates[0] / size,
            "proved optimum": best_rates[0] / size,
            "worst price error": abs(prices / prices[:, -1:] - 1).max(axis=0),
            "worst rate shortfall": (1 - rates / best_rates[:, None]).max(axis=0),
        }
    )


def printed_algorithm(draws: int) -> pd.DataFrame:
    """What optimising Eq. 7 claims, and what it earns under Eq. 1, as percentages of the optimum of Eq. 1."""
    channel = draw_channels(draws // 3, SEED)
    rows = []
    for snr in range(-20, 31, 5):
        power = power_at(snr, channel.n_subchannels)
        printed = solve(channel, power, MODEL, "oam")
        optimum = np.mean(solve(channel, power, "af").sum_rate)
        claimed = np.mean(printed.sum_rate)
        earned = np.mean(sum_rate(channel, printed.allocation, "af"))
        theorem = np.median(printed.price) * 2 * power * math.log(2) / channel.n_subchannels
        rows.append((snr, 100 * claimed / optimum, 100 * earned / optimum, 100.0, theorem))
    return pd.DataFrame(rows, columns=["snr_db", "claimed", "earned", "true optimum", "price over Theorem 2"])


def duality_gaps(draws: int) -> pd.DataFrame:
    """How far OAM's least dual bound lies above the proved optimum, at K=2, and what share of that OAM earns."""
    rows = []
    for model, count in ((MODEL, draws // 6), ("af", draws // 15)):
        for size in (2, 4, 8, 16, 32):
            channel = draw_channels(count, SEED, n_subchannels=size)
            for snr in (-30, -20, -10, 0, 10, 20):
                power = power_at(snr, channel.n_subchannels)
                optimum = np.asarray(solve(channel, power, model).sum_rate)
                found = solve(channel, power, model, "oam")
                gap = 1 - optimum / found.bound
                gaps = (np.mean(gap > GAP), gap.mean(), gap.max())
                earned = (np.mean(found.sum_rate) / optimum.mean(), np.min(found.sum_rate / optimum))
                rows.append((model, size, snr, *(100 * share for share in (*gaps, *earned))))
    shares = ("blocks %", "mean gap %", "largest gap %", "OAM earns %", "OAM's worst block %")
    return pd.DataFrame(rows, columns=["model", "n_subchannels", "snr_db", *shares])


def signalling(draws: int) -> pd.DataFrame:
    """Bits and flags for one block at N=16 and 15 dB. The centralised scheme sends 2KN gains and one decision."""
    rows = []
    for n_relays in (1, 2, 4, 8, 16):
        channel = draw_channels(max(draws // 150, 1), SEED, n_relays=n_relays)
        size = channel.n_subchannels
        row: dict[str, Any] = {"n_relays": n_relays}
        for name, lean in (("DOAM", False), ("lean DOAM", True)):
            runs = [
                simulate_doam(channel[i], power_at(15, channel.n_subchannels), MODEL, lean=lean)
                for i in range(*channel.batch_shape)
            ]
            row |= {name: np.mean([run.bits for run in runs]), f"{name} flags": np.mean([run.flags for run in runs])}
        rows.append({**row, "centralised feedback": bits_with_a_decision(1, n_relays, size)})
    return pd.DataFrame(rows)


def signalling_over_snr(draws: int) -> pd.DataFrame:
    """DOAM's bits for one block at K=2, N=16, under `af`, when it stops at 99.9% of the optimum and when it does not.

    "Fewest rounds" is the least `max_rounds` at which the blocks together earn 99.9%. A source cannot know that number
    beforehand. With `tolerance` it stops when it can prove 99.9% for the block at hand.
    """
    channel = draw_channels(max(draws // 30, 1), SEED)
    feedback = bits_with_a_decision(1, channel.n_relays, channel.n_subchannels)

    def measure(power: float, **options: Any) -> tuple[float, float, float]:
        """Give the share of the optimum that is earned, and a block's mean rounds and bits."""
        runs = [simulate_doam(channel[i], power, "af", **options) for i in range(len(channel))]
        share = sum(run.solution.sum_rate for run in runs) / np.sum(solve(channel, power, "af").sum_rate)
        return share, np.mean([len(run.prices) for run in runs]).item(), np.mean([run.bits for run in runs]).item()

    rows = []
    for snr in range(-10, 21, 5):
        power = power_at(snr, channel.n_subchannels)
        capped = (measure(power, max_rounds=rounds) for rounds in range(1, STEPS))
        default = measure(power)
        found = {
            "DOAM, default": default,
            "DOAM, proving 99.9%": measure(power, tolerance=1 - _ENOUGH),
            "DOAM, fewest rounds for 99.9%": next((each for each in capped if each[0] >= _ENOUGH), default),
            "lean DOAM": measure(power, lean=True),
        }
        row = {"snr_db": snr, "centralised feedback": float(feedback)}
        for name, (share, rounds, bits) in found.items():
            row |= {name: bits, f"{name}: rounds": rounds, f"{name}: % of the optimum": 100 * share}
        rows.append(row)
    return pd.DataFrame(rows)
