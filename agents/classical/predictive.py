"""OAM's problem, solved on a linear forecast of the gains."""

import numpy as np
from scipy.special import j0

from relay_env.agents.base import Plan, ScenarioAgent
from relay_env.envs.observations import Seen
from relay_env.envs.scenario import Scenario
from relay_env.solvers.dispatch import solve_within
from relay_env.types import Floats

_PRIOR_DRAWS = 500


class Forecast:
    """The Wiener filter from a gain's reports to its value in the block being played.

    Under Rayleigh fading with the Jakes spectrum, gains a lag apart have a correlation of J0(2π·doppler·lag)². The
    filter works around each link's mean. A few reports measure that badly, so it leans on the scenario's geometry too.
    """

    def __init__(self, scenario: Scenario) -> None:
        lags, doppler = np.arange(scenario.history, dtype=np.float64), scenario.doppler

        def correlation(lag: Floats) -> Floats:
            return np.asarray(lag == 0 if doppler is None else j0(2 * np.pi * doppler * lag) ** 2, float)

        error = 0.0 if scenario.estimation_error_db is None else 10 ** (scenario.estimation_error_db / 10)
        among_reports = correlation(abs(lags[:, None] - lags))
        noise = (2 * error + error**2 + 1e-9) * np.eye(lags.size)
        self.weights = np.linalg.solve(among_reports + noise, correlation(lags + scenario.delay))
        self._prior, self._trust = np.zeros(1), np.ones(1)
        if scenario.uses_fading_model:
            rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(3,)))
            means = np.array([scenario.draw_mean_gains(rng, scenario.n_relays) for _ in range(_PRIOR_DRAWS)])
            scatter = among_reports.mean() * (scenario.taps.powers**2).sum() * (means**2).mean(axis=0)
            self._prior = means.mean(axis=0) * scenario.power / scenario.n_subchannels
            self._trust = means.var(axis=0) / (means.var(axis=0) + scatter)

    def __call__(self, seen: Seen) -> Floats:
        """Give the gains (B, 2, K, N), in units of P/N."""
        mean = self._prior + self._trust * (seen.snr.mean(axis=(1, 4)) - self._prior)
        forecast = mean[..., None] * (1 - self.weights.sum()) + np.einsum("h,bhikn->bikn", self.weights, seen.snr)
        return np.ascontiguousarray(np.maximum(forecast, 0.0))


class PredictiveAgent(ScenarioAgent):
    """Plays the optimum for the forecast."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._forecast = Forecast(scenario)

    def _plan(self, seen: Seen) -> Plan:
        gains = self._forecast(seen)
        return solve_within(gains, self._block_limits(len(gains)), self._model)[:2]
