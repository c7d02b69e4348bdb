"""CSI feedback: the channel state information that an agent gets, which may be late, noisy, biased or quantised."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relay_env.jit import kernel
from relay_env.jit.vector_math import log1p
from relay_env.link.types import Floats, Singles
from relay_env.support.checks import check_integer, check_number, real_array

MAX_LOG_SNR = 64.0  # Above log10(checks.MAX_SNR).
MAX_HISTORY = 64
_LN10 = math.log(10)
_LEAST_GAIN = 1e-300  # Stands in for zero, which has no logarithm.


@dataclass(frozen=True, kw_only=True, eq=False)
class CsiFeedback:
    """How gains are estimated and fed back. By default the CSI is perfect: exact, and known at once."""

    delay: int = 0  # the age of the newest CSI, in blocks
    history: int = 1  # how many blocks of CSI the observation holds
    estimation_error_db: float | None = None  # the error's power, relative to the link's mean gain so far
    csi_bias_db: float = 0.0  # the standard deviation of an offset in dB, which all of an episode's CSI shares
    report_bits: int | None = None  # quantise each gain to one of 2^bits levels, evenly spaced in dB
    report_range_db: Sequence[float] = (-10.0, 20.0)  # the gains that those levels cover

    def __post_init__(self) -> None:
        check_integer("delay", self.delay, 0, 1000)
        check_integer("history", self.history, 1, MAX_HISTORY)
        for name in ("delay", "history"):  # NumPy's small integer types would overflow.
            object.__setattr__(self, name, int(getattr(self, name)))
        if self.estimation_error_db is not None:
            check_number("estimation_error_db", self.estimation_error_db, -200, 20)
        check_number("csi_bias_db", self.csi_bias_db, 0, 20)
        if self.report_bits is not None:
            check_integer("report_bits", self.report_bits, 1, 32)
        span = real_array("report_range_db", self.report_range_db)
        if span.shape != (2,) or not -300 <= span[0] < span[1] <= 300:
            raise ValueError(f"report_range_db must be (low, high), from -300 to 300, not {self.report_range_db!r}.")
        if self.report_bits is None and tuple(span) != CsiFeedback.report_range_db:
            raise ValueError("report_range_db has no effect without report_bits. Set that too, or drop it.")

    @property
    def error_power(self) -> float:
        """The estimation error's power, as a share of the link's mean gain."""
        return 0.0 if self.estimation_error_db is None else 10 ** (self.estimation_error_db / 10)

    @property
    def exact(self) -> bool:
        """Whether an estimate equals the gain that it is about, however late it comes."""
        return self.estimation_error_db is None and self.report_bits is None and not self.csi_bias_db

    @property
    def perfect(self) -> bool:
        """Whether the newest CSI is the true channel of the block being played."""
        return self.exact and self.delay == 0

    @property
    def lead(self) -> int:
        """How many blocks before an episode its first observation reaches back."""
        return self.delay + self.history - 1

    def estimate(self, rng: np.random.Generator, gains: Floats) -> Floats:
        """Turn consecutive blocks (T, 2, K, N) into their CSI. No estimate depends on a later block."""
        offset_db = self.csi_bias_db * own_stream(rng).standard_normal() if self.csi_bias_db else 0.0
        if self.estimation_error_db is not None:
            gains = _add_error(rng, gains, self.error_power)
        if offset_db:
            gains = gains * 10 ** (offset_db / 10)
        if self.report_bits is not None:
            gains = _quantise(gains, 2 ** int(self.report_bits), *self.report_range_db)
        return gains


def own_stream(rng: np.random.Generator) -> np.random.Generator:
    """Seed another generator from a copy of this one, which so draws the same channels as it would have."""
    return np.random.default_rng(copy.deepcopy(rng).integers(2**63, size=2))


def _add_error(rng: np.random.Generator, gains: Floats, relative_power: float) -> Floats:
    """Add complex Gaussian error to each response. The error is circular, so the response's phase does not matter."""
    blocks_so_far = np.arange(1, len(gains) + 1).reshape(-1, 1, 1, 1)
    mean_so_far = gains.mean(axis=-1, keepdims=True).cumsum(axis=0) / blocks_so_far
    in_phase, quadrature = np.sqrt(mean_so_far * relative_power / 2) * rng.standard_normal((2, *gains.shape))
    return np.asarray((np.sqrt(gains) + in_phase) ** 2 + quadrature**2)


def _quantise(gains: Floats, n_levels: int, low_db: float, high_db: float) -> Floats:
    """Round each gain to the middle of its cell, on a scale that is uniform in dB."""
    step_db = (high_db - low_db) / n_levels
    gains_db = 10 * np.log10(np.maximum(gains, _LEAST_GAIN))
    cell = np.floor((gains_db - low_db) / step_db).clip(0, n_levels - 1)
    return np.asarray(10 ** ((low_db + (cell + 0.5) * step_db) / 10))


@kernel
def to_log_snr(gains: Floats, power_per_subchannel: float) -> Singles:
    """Give the log SNR, log10(1 + gain·P/N), of a flat array."""
    log_snr = np.empty(gains.size, np.float32)
    for i in range(gains.size):
        log_snr[i] = log1p(gains[i] * power_per_subchannel) * (1.0 / _LN10)
    return log_snr


def to_snr(log_snr: Singles) -> Floats:
    """Undo `to_log_snr` up to the scale: give gain·P/N."""
    return np.expm1(log_snr.astype(np.float64) * _LN10)
