"""Time the oracle for discrete rates, and compare it with the oracle for Shannon rates and with SciPy's HiGHS."""

import time
from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from relay_env import Channel, draw_channels, solve
from relay_env.envs.scenario.presets import ADAPTIVE_ID
from relay_env.evaluations.speed.timing import race, stepper
from relay_env.link.rates import Model, power_at
from relay_env.solvers.discrete.search import TOLERANCE
from relay_env.tables.mcs import CQI, CQI_TABLE

_BLOCKS, _HIGHS_BLOCKS, _LARGE_BLOCKS = 500, 8, 25
_ENVIRONMENTS = 256
_HIGHS_SECONDS = 2.0  # It is stopped after this time on a block, so its real time is longer.
_SNRS_DB = (-20, -10, 0, 10, 20)
_MODELS: tuple[Model, ...] = ("af", "df")


def discrete_rates() -> Iterator[str]:
    """Give the report's lines."""
    channel = draw_channels(_BLOCKS, 0)
    solve(channel[0], 160.0, mcs=CQI)
    yield "  K=2, N=16  SNR dB  mean gap  largest gap       ms  Shannon solves"
    for model in _MODELS:
        yield from (_row(channel, model, snr_db) for snr_db in _SNRS_DB)
    few = [channel[i] for i in range(_HIGHS_BLOCKS)]
    own, general = race(
        partial(solve, channel, 160.0, mcs=CQI), lambda: [by_highs(each, 160.0) for each in few], turns=1
    )
    own, general = own / _BLOCKS, general / _HIGHS_BLOCKS
    yield f"  HiGHS to the same gap at 10 dB: at least {general:.2f} s a block, or {general / own:.0f} times the oracle"
    yield _margin_step()
    for name, n_taps in (("blocks", 3), ("flat blocks", 1)):
        large = draw_channels(_LARGE_BLOCKS, 0, n_relays=4, n_subchannels=64, n_taps=n_taps)
        slowest = max(_seconds(large[i], snr_db) for i in range(_LARGE_BLOCKS) for snr_db in _SNRS_DB)
        count = _LARGE_BLOCKS * len(_SNRS_DB)
        yield f"  slowest of {count} {name} at K=4, N=64, -20 to 20 dB: {1000 * slowest:.0f} ms"


def _row(channel: Channel, model: Model, snr_db: float) -> str:
    shannon = partial(solve, channel, power_at(snr_db, channel.n_subchannels), model)
    gap = shannon(mcs=CQI).gap
    own, plain = race(partial(shannon, mcs=CQI), shannon, turns=3)
    return (
        f"  {model:9}{snr_db:8}{gap.mean():10.1e}{gap.max():13.1e}{1000 * own / len(channel):9.2f}{own / plain:16.1f}"
    )


def _margin_step() -> str:
    envs = gymnasium.make_vec(ADAPTIVE_ID, _ENVIRONMENTS, controls="margin", ceiling=False)
    channel = draw_channels(20 * _ENVIRONMENTS, 0)
    step, shannon = race(stepper(envs, 101), partial(solve, channel, 160.0))  # An episode and its reset.
    step, shannon = step / (100 * _ENVIRONMENTS), shannon / len(channel)
    timing = f"{1e6 * step:.0f} µs, {step / shannon:.1f} Shannon solves"
    return f"  step of {_ENVIRONMENTS} batched, each, controls='margin', no ceiling: {timing}"


def _seconds(block: Channel, snr_db: float) -> float:
    began = time.perf_counter()
    solve(block, power_at(snr_db, block.n_subchannels), mcs=CQI)
    return time.perf_counter() - began


def by_highs(block: Channel, power: float, seconds: float = _HIGHS_SECONDS) -> float:
    """Give one block's sum rate under "af" from a mixed-integer programme, with a variable for each pair and scheme.

    It gets the oracle's two shortcuts: only the relay that needs the least power, and no choice that needs more than P.
    """
    a, b, steps = block.first_hop[:, :, None, None], block.second_hop[:, None, :, None], CQI_TABLE.steps
    least = ((1 / a + 1 / b) * steps.snr + 2 * steps.noise / np.sqrt(a * b)).min(axis=0) / power
    n, m, j = np.nonzero(least <= 1)
    uses = [sparse.csr_array((np.ones(n.size), (index, np.arange(n.size)))) for index in (n, m)]
    rows = LinearConstraint(sparse.vstack((*uses, least[None, n, m, j])), ub=1)
    found = milp(
        -steps.rate[j], constraints=rows, integrality=1, options={"mip_rel_gap": TOLERANCE, "time_limit": seconds}
    )
    return -float(found.fun or 0.0)
