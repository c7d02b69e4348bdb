"""The best linear forecast of the gains over time and frequency, from all the CSI seen in the episode.

A link's response is a line of sight d plus Rayleigh scatter s. Where their correlations between two blocks and
subchannels are ρ_d and ρ_s, the gains' covariance is |ρ_s|² + 2·Re(ρ_s·ρ_d*). Each term is a function of the
frequencies times one of the lag, apart from a small part of the second. So the gains are projected onto the
eigenvectors of their covariance over frequency, and each of those modes gets its own Wiener filter over time. A few
taps make few modes, which is why neighbouring subchannels take out noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import matmul_toeplitz, toeplitz
from scipy.special import j0

from relay_env.agents.base import AllocatingAgent
from relay_env.agents.classical.memory import CsiMemory, CsiRecord
from relay_env.agents.classical.predictive import prior_mean_gains
from relay_env.channels.fading import DIRECT_SHIFT
from relay_env.channels.feedback import CsiFeedback
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.observations import Observed
from relay_env.link.types import Flags, Floats

DEPTH = 32  # Blocks that a filter reaches back over. Under the Jakes spectrum, older ones add little.
_MOST_MODES, _LEAST_VARIANCE = 256, 1e-7  # A mode with less than this share of the first one's variance is dropped.
_RIDGE = 1e-7  # Keeps a filter defined on a frozen channel with exact CSI, where all estimates are equal.
_LONGEST_MEAN = 2000  # Blocks, after which a link's measured mean counts as certain as it will get.
_ADAPTIVE_LAGS = 8
_ADAPTIVE_PRIOR = 1.0  # The weight of the first guess at an adaptive filter, in examples of that mode's own variance.
_FIRST_GUESS = 0.8  # For each block of delay, that guess keeps this much of the newest deviation from the mean.

Correction = Callable[[CsiRecord, Floats], Floats]  # From the record and the linear forecast to a better one.


class ModelFilter:
    """The filter that follows from the scenario's fading model."""

    depth = DEPTH

    def __init__(self, scenario: Scenario) -> None:
        feedback, size = scenario.feedback, scenario.n_subchannels
        over_frequency = _frequency_covariances(scenario)
        self._modes = _main_modes(over_frequency.sum(axis=0))
        variances = np.array(
            [(self._modes * matmul_toeplitz(part, self._modes)).sum(axis=0) for part in over_frequency]
        )
        over_time = _time_correlations(scenario, _LONGEST_MEAN + feedback.delay)
        covariance = variances.T @ over_time  # (modes, lags)
        self._error = feedback.error_power

        among_estimates = np.array([toeplitz(each[:DEPTH]) for each in covariance])
        among_estimates += (_noise_variance(feedback) + _RIDGE) * np.eye(DEPTH)
        with_target = covariance[:, feedback.delay : feedback.delay + DEPTH, None]
        self._weights = np.zeros((DEPTH + 1, DEPTH, len(covariance)))  # By the blocks seen, the lag and the mode.
        for n in range(1, DEPTH + 1):
            self._weights[n, :n] = np.linalg.solve(among_estimates[:, :n, :n], with_target[:, :n])[..., 0].T

        # A link's mean is unknown. The measured one is shrunk towards the geometry's, by the ratio of their variances.
        means = prior_mean_gains(scenario) * scenario.power / size
        self._prior_mean, self._prior_variance = means.mean(axis=0)[..., None], means.var(axis=0)[..., None]
        if feedback.csi_bias_db:  # The filter forecasts the biased gains, whose means are less certain.
            spread = np.exp((feedback.csi_bias_db * np.log(10) / 10) ** 2)  # Of a log-normal factor: E[f²] / E[f]².
            self._prior_variance = (
                spread**2 * (self._prior_variance + self._prior_mean**2) - spread * self._prior_mean**2
            )
            self._prior_mean = np.sqrt(spread) * self._prior_mean
        band_mean = (self._modes.mean(axis=0) ** 2) @ covariance[:, :_LONGEST_MEAN]  # Its covariance, by lag.
        self._mean_variance = (2 * band_mean.cumsum() - band_mean[0]).cumsum() / np.arange(1, _LONGEST_MEAN + 1) ** 2

    def __call__(self, record: CsiRecord, restarted: Flags | None = None) -> Floats:
        """Give the gains (B, 2, K, N) of the block being played."""
        mean = self.link_means(record)
        deviations = (record.snr[:, :DEPTH] - (1 + self._error) * mean[:, None]) @ self._modes
        weights = self._weights[np.minimum(record.n_seen, DEPTH)]
        return np.asarray(mean + np.einsum("blm,blhkm->bhkm", weights, deviations) @ self._modes.T)

    def smooth(self, snr: Floats) -> Floats:
        """Take out of estimates (..., N) the noise that no response of this channel could have made."""
        return np.asarray(snr @ self._modes @ self._modes.T)

    def link_means(self, record: CsiRecord) -> Floats:
        """Estimate each link's mean gain, (B, 2, K, 1)."""
        relative_variance = self._mean_variance[np.minimum(record.n_seen, _LONGEST_MEAN) - 1].reshape(-1, 1, 1, 1)
        total = self._prior_variance + relative_variance * (self._prior_variance + self._prior_mean**2)
        trust = np.divide(self._prior_variance, total, out=np.ones_like(total), where=total > 0)
        return np.asarray(self._prior_mean + trust * (record.mean / (1 + self._error) - self._prior_mean))


class AdaptiveFilter:
    """For a trace or a user's model: a filter for each Fourier mode, fitted by least squares to the episode so far."""

    def __init__(self, delay: int) -> None:
        self._delay = delay
        self.depth = delay + _ADAPTIVE_LAGS  # The blocks that it needs.
        self._moments: Floats = np.zeros(0)  # (B, modes, 1 + lags, 1 + lags): of the target and the lags behind it

    def __call__(self, record: CsiRecord, restarted: Flags) -> Floats:
        """Learn from the newest block, and give the gains (B, 2, K, N) of the block being played."""
        depth, size = self.depth, record.snr.shape[-1]
        mean = record.mean[:, None]
        relative = np.divide(record.snr[:, :depth], mean, out=np.ones_like(record.snr[:, :depth]), where=mean > 0)
        modes = np.fft.rfft((relative - 1) * record.seen(depth))
        example = modes[:, [0, *range(self._delay, depth)]] * record.seen(self._delay + 1)[:, -1:]
        moments = np.einsum("bihkm,bjhkm->bmij", example, example.conj()).real
        self._moments = moments if restarted.all() else moments + self._moments * ~restarted.reshape(-1, 1, 1, 1)

        n_examples = np.maximum(record.n_seen - self._delay, 1).reshape(-1, 1, 1, 1) * mean[0].size
        prior = _ADAPTIVE_PRIOR * self._moments[..., :1, :1] / n_examples + _RIDGE
        guess = _FIRST_GUESS**self._delay * np.eye(_ADAPTIVE_LAGS, 1)
        among_lags = self._moments[..., 1:, 1:] + prior * np.eye(_ADAPTIVE_LAGS)
        weights = np.linalg.solve(among_lags, self._moments[..., 1:, :1] + prior * guess)[..., 0]
        deviation = np.fft.irfft(np.einsum("bml,blhkm->bhkm", weights, modes[:, :_ADAPTIVE_LAGS]), size)
        return np.asarray(record.mean * (1 + deviation))


class GainTracker:
    """Turns each observation into a forecast of the gains, with a memory of its episode."""

    def __init__(self, scenario: Scenario, correction: Correction | None = None) -> None:
        self._perfect = scenario.feedback.perfect
        if not self._perfect:
            self._filter: ModelFilter | AdaptiveFilter
            self._filter = (
                ModelFilter(scenario) if scenario.uses_fading_model else AdaptiveFilter(scenario.feedback.delay)
            )
            self._memory = CsiMemory(max(DEPTH, self._filter.depth), scenario.n_blocks)
            self._correction = correction

    def __call__(self, observed: Observed) -> Floats:
        """Give the gains (B, 2, K, N), in units of P/N."""
        if self._perfect:
            return observed.newest_snr
        record, restarted = self._memory.add(observed)
        forecast = self._filter(record, restarted)
        if self._correction is not None:
            forecast = self._correction(record, forecast)
        return np.ascontiguousarray(np.maximum(forecast, 0.0))

    def smooth(self, snr: Floats) -> Floats:
        """Smooth estimates (..., N) over the band, if the channel's model says how."""
        return self._filter.smooth(snr) if not self._perfect and isinstance(self._filter, ModelFilter) else snr


class WienerAgent(AllocatingAgent):
    """Plays the optimum for the forecast, under the scenario's own limits."""

    def __init__(self, scenario: Scenario, correction: Correction | None = None) -> None:
        super().__init__(scenario)
        self._forecast = GainTracker(scenario, correction)

    def _allocate(self, observed: Observed) -> Any:
        return self._best_for(self._forecast(observed), self._situation(observed).limits_for())


def _frequency_covariances(scenario: Scenario) -> Floats:
    """Give the two terms (2, N), by the distance between the subchannels."""
    taps, size = scenario.fading.taps, scenario.n_subchannels
    direct = np.exp(1j * scenario.fading.phases(size)[0])
    scatter = scenario.fading.scatter_correlation(size)
    return np.stack((abs(scatter) ** 2, 2 * taps.line_of_sight * (scatter * direct.conj()).real))


def _time_correlations(scenario: Scenario, n_lags: int) -> Floats:
    """Give the two terms (2, lags)."""
    lags = np.arange(n_lags)
    if scenario.fading.doppler is None:
        return np.tile(1.0 * (lags == 0), (2, 1))
    turn = 2 * np.pi * scenario.fading.doppler * lags
    return np.stack((j0(turn) ** 2, j0(turn) * np.cos(DIRECT_SHIFT * turn)))


def _main_modes(covariance: Floats) -> Floats:
    """Give the eigenvectors (N, modes) of a Toeplitz matrix. A large one's are sought in the image of a sketch."""
    size = covariance.size
    basis = np.eye(size)
    if not covariance[1:].any():  # Independent subchannels are each a mode.
        return basis
    if size > _MOST_MODES:
        basis, _ = np.linalg.qr(matmul_toeplitz(covariance, np.random.default_rng(0).normal(size=(size, _MOST_MODES))))
    variances, vectors = np.linalg.eigh(basis.T @ matmul_toeplitz(covariance, basis))
    return np.asarray(basis @ vectors[:, variances > _LEAST_VARIANCE * variances[-1]])


def _noise_variance(feedback: CsiFeedback) -> float:
    """Give that of an estimated gain, over the squared mean. Rounding in dB is a uniform relative error."""
    variance = 2 * feedback.error_power + feedback.error_power**2
    if feedback.report_bits is not None:
        step = np.log(10) / 10 * np.ptp(feedback.report_range_db) / 2 ** int(feedback.report_bits)
        variance += 2 * float(step) ** 2 / 12  # Under Rayleigh fading, the mean square of a gain is twice the square.
    return variance
