"""OAM's problem, solved on a linear forecast of the gains."""

import numpy as np
from scipy.special import j0

from relay_env.agents.base import Plan, ScenarioAgent
from relay_env.envs.observations import Seen
from relay_env.envs.scenario import Scenario
from relay_env.solvers.dispatch import solve_within
from relay_env.types import Floats


def forecast_weights(scenario: Scenario) -> Floats:
    """Give the Wiener filter from the reports, less their mean, to the gain of the block being played.

    Under Rayleigh fading with the Jakes spectrum, gains a lag apart have a correlation of J0(2π·doppler·lag)².
    """
    lags = np.arange(scenario.history, dtype=np.float64)

    def correlation(lag: Floats) -> Floats:
        return np.asarray(lag == 0 if scenario.doppler is None else j0(2 * np.pi * scenario.doppler * lag) ** 2, float)

    error = 0.0 if scenario.estimation_error_db is None else 10 ** (scenario.estimation_error_db / 10)
    covariance = correlation(abs(lags[:, None] - lags)) + (2 * error + error**2 + 1e-9) * np.eye(lags.size)
    return np.linalg.solve(covariance, correlation(lags + scenario.delay)).astype(np.float64)


class PredictiveAgent(ScenarioAgent):
    """Forecasts each gain from its own reports, and plays the optimum for the forecast."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._weights = forecast_weights(scenario)

    def _plan(self, seen: Seen) -> Plan:
        forecast = forecast_gains(seen, self._weights)
        return solve_within(forecast, self._block_limits(len(forecast)), self._model)[:2]


def forecast_gains(seen: Seen, weights: Floats) -> Floats:
    """Apply the filter around each link's mean over the reports and subchannels."""
    mean = seen.snr.mean(axis=(1, 4))[..., None]
    forecast = mean * (1 - weights.sum()) + np.einsum("h,bhikn->bikn", weights, seen.snr)
    return np.ascontiguousarray(np.maximum(forecast, 0.0))
