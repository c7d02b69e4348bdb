"""What is known of the channel: reports that are late, noisy or coarse, and the scale that agents see them on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relay_env.checks import check_integer, check_number, real_array
from relay_env.jit import leaf
from relay_env.types import Floats, Singles
from relay_env.vector_math import log1p

MAX_LEVEL = 64.0  # Above log10(checks.MAX_SNR).
_LN10 = math.log(10)


@dataclass(frozen=True, kw_only=True, eq=False)
class Knowledge:
    """How gains are reported. By default they are known exactly and at once."""

    delay: int = 0  # the age of the newest report, in blocks
    history: int = 1  # how many reports the observation holds
    estimation_error_db: float | None = None  # the error's power, relative to the link's mean gain so far
    report_bits: int | None = None  # round each gain to one of 2^bits levels, evenly spaced in dB
    report_range_db: Sequence[float] = (-10.0, 20.0)  # the gains that those levels cover

    def __post_init__(self) -> None:
        check_integer("delay", self.delay, 0, 1000)
        check_integer("history", self.history, 1, 64)
        if self.estimation_error_db is not None:
            check_number("estimation_error_db", self.estimation_error_db, -200, 20)
        if self.report_bits is not None:
            check_integer("report_bits", self.report_bits, 1, 32)
        span = real_array("report_range_db", self.report_range_db)
        if span.shape != (2,) or not -300 <= span[0] < span[1] <= 300:
            raise ValueError(f"report_range_db must be (low, high), from -300 to 300, not {self.report_range_db!r}.")
        if self.report_bits is None and tuple(span) != Knowledge.report_range_db:
            raise ValueError("report_range_db has no effect without report_bits. Set that too, or drop it.")

    @property
    def exact(self) -> bool:
        """Whether a report equals the gain that it is about."""
        return self.estimation_error_db is None and self.report_bits is None

    def distort(self, rng: np.random.Generator, gains: Floats) -> Floats:
        """Turn consecutive blocks (T, 2, K, N) into their reports. No report depends on a later block."""
        if self.estimation_error_db is not None:
            mean = gains.mean(axis=-1, keepdims=True).cumsum(axis=0) / np.arange(1, len(gains) + 1).reshape(-1, 1, 1, 1)
            error = np.sqrt(mean * 10 ** (self.estimation_error_db / 10) / 2) * rng.standard_normal((2, *gains.shape))
            gains = (np.sqrt(gains) + error[0]) ** 2 + error[1] ** 2  # A circular error makes the phase irrelevant.
        if self.report_bits is not None:
            (low, high), count = self.report_range_db, 2 ** int(self.report_bits)
            step = (high - low) / count
            index = np.floor((10 * np.log10(np.maximum(gains, 1e-300)) - low) / step).clip(0, count - 1)
            gains = 10 ** ((low + (index + 0.5) * step) / 10)
        return gains


@leaf
def to_levels(gains: Floats, power_per_subchannel: float, levels: Singles) -> None:
    """Write log10(1 + gain·P/N), for flat arrays."""
    for i in range(gains.size):
        levels[i] = log1p(gains[i] * power_per_subchannel) * (1.0 / _LN10)


def to_snr(levels: Singles) -> Floats:
    """Undo `to_levels` up to the scale: give gain·P/N."""
    return np.expm1(levels.astype(np.float64) * _LN10)
