"""The agent `predictive`, which makes a linear forecast of the gains and then solves the block for that forecast."""

from typing import Any

import numpy as np
from scipy.special import j0

from relay_env.agents.base import AllocatingAgent
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.observations import Observed
from relay_env.link.types import Floats

_PRIOR_DRAWS = 500  # Of the geometry, which gives the mean of a link's mean gain to about 1%.
_PRIOR_SEED = np.random.SeedSequence(0, spawn_key=(3,))  # A stream that no episode draws from.
_RIDGE = 1e-9  # Keeps the filter defined on a frozen channel with exact CSI, where all estimates are equal.


def prior_mean_gains(scenario: Scenario) -> Floats:
    """Draw the links' mean gains from the geometry, (draws, 2, K)."""
    rng = np.random.default_rng(_PRIOR_SEED)
    return np.array([scenario.geometry.draw_mean_gains(rng, scenario.n_relays) for _ in range(_PRIOR_DRAWS)])


class Forecast:
    """The Wiener filter from the CSI of one link and subchannel to its gain in the block being played.

    Under Rayleigh fading with the Jakes spectrum, gains a lag apart have a correlation of J0(2π·doppler·lag)². The
    filter works around each link's mean. A few blocks measure that badly, so the mean is shrunk towards the one that
    the scenario's geometry gives.
    """

    def __init__(self, scenario: Scenario) -> None:
        feedback, doppler = scenario.feedback, scenario.fading.doppler
        lags = np.arange(feedback.history, dtype=np.float64)

        def correlation(lag: Floats) -> Floats:
            return np.asarray(lag == 0 if doppler is None else j0(2 * np.pi * doppler * lag) ** 2, float)

        error = feedback.error_power
        among_estimates = correlation(abs(lags[:, None] - lags))
        noise = (2 * error + error**2 + _RIDGE) * np.eye(lags.size)
        self.weights = np.linalg.solve(among_estimates + noise, correlation(lags + feedback.delay))
        self._prior_mean = np.zeros(1)
        self._trust = np.ones(1)  # In the measured mean, against the prior one.
        if scenario.uses_fading_model:
            means = prior_mean_gains(scenario)
            band_variance = scenario.fading.variance_of_band_mean(scenario.n_subchannels)
            measuring_variance = among_estimates.mean() * band_variance * (means**2).mean(axis=0)
            self._prior_mean = means.mean(axis=0) * scenario.power / scenario.n_subchannels
            self._trust = means.var(axis=0) / (means.var(axis=0) + measuring_variance)

    def __call__(self, observed: Observed) -> Floats:
        """Give the gains (B, 2, K, N), in units of P/N."""
        measured_mean = observed.snr.mean(axis=(1, 4))
        mean = self._prior_mean + self._trust * (measured_mean - self._prior_mean)
        filtered = np.einsum("h,bhikn->bikn", self.weights, observed.snr)
        forecast = mean[..., None] * (1 - self.weights.sum()) + filtered
        return np.ascontiguousarray(np.maximum(forecast, 0.0))


class PredictiveAgent(AllocatingAgent):
    """Plays the optimum for the forecast, under the scenario's own limits."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._forecast = Forecast(scenario)

    def _allocate(self, observed: Observed) -> Any:
        gains = self._forecast(observed)
        limits = self._supply.mean_limits(len(gains))
        if self._supply.harvests:  # A battery may hold less than its mean supply.
            limits = self._situation(observed).limits_for()
        return self._best_for(gains, limits)
