"""Train the forecaster on the true gains, which a simulator knows. No action affects them, so nothing is played.

The error is measured in ln(1 + SNR/2), about the rate of a pair with two such hops, so that it counts where it costs.
"""

from typing import Any

import numpy as np
import torch

from relay_env.agents.classical.memory import CsiRecord
from relay_env.agents.classical.wiener import DEPTH, AdaptiveFilter, ModelFilter
from relay_env.agents.learned.networks.forecaster import Forecaster, link_means
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.types import Floats, Integers
from relay_env.train.learner import Learner
from relay_env.train.runs.settings import Settings

_EXAMPLES = 8  # Blocks taken from each episode. Drawing an episode costs about as much as learning from them.
_LEAST_SLOPE = 1e-6  # A link that has shown nothing yet, as before a trace begins, has no mean to be weighed by.
_USUAL_RELAYS = 2  # A batch with more has fewer episodes.


class ForecastLearner(Learner):
    """Each step draws fresh episodes, and some blocks of each."""

    part = "forecaster"
    own_share = 0.6

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        super().__init__(Forecaster(settings.width, settings.depth), settings, options, seed)
        self._own_filter = ModelFilter(self._own_scenario) if self._own_scenario.uses_fading_model else None

    def step(self, progress: float, steps_left: int) -> int:
        scenario = self._draw_scenario()
        n_envs = max(self._settings.n_envs * _USUAL_RELAYS // scenario.n_relays, 1)
        simulation = self._begin(scenario, n_envs)
        envs = np.arange(n_envs).repeat(_EXAMPLES)[:steps_left]
        blocks = self._rng.integers(scenario.n_blocks, size=envs.size)
        record, linear = self._forecast_linearly(scenario, simulation.episode_csi(), envs, blocks)

        mean = link_means(record)
        truth = simulation.episodes()[envs, blocks] * (scenario.power / scenario.n_subchannels) / mean
        half_snr = torch.from_numpy(mean / 2).float()
        forecast = self.network(scenario, record, linear)
        error = torch.log1p(half_snr * forecast) - torch.log1p(half_snr * torch.from_numpy(truth).float())
        slope = half_snr / (1 + half_snr)  # At the mean, so that every SNR counts alike.
        self.descend((error / slope.clamp(min=_LEAST_SLOPE)).square().mean(), progress)
        return envs.size

    def _forecast_linearly(
        self, scenario: Scenario, csi: Floats, envs: Integers, blocks: Integers
    ) -> tuple[CsiRecord, Floats]:
        """Give what an agent would remember at these blocks, and its linear forecast."""
        if self._own_filter is None:
            return _adapt_in_turn(scenario, csi, envs, blocks)
        record = _record_at(csi, envs, blocks + scenario.feedback.history - 1, DEPTH)
        return record, (self._own_filter if scenario is self._own_scenario else ModelFilter(scenario))(record)


def _record_at(csi: Floats, envs: Integers, newest: Integers, depth: int) -> CsiRecord:
    """Give the records of these environments, whose newest CSI has these places in `csi` (B, T, 2, K, N)."""
    places = newest[:, None] - np.arange(depth)
    snr = csi[envs[:, None], places.clip(0)] * (places >= 0)[..., None, None, None]
    totals = csi.mean(axis=-1, keepdims=True).cumsum(axis=1)
    return CsiRecord(snr, totals[envs, newest] / (newest + 1).reshape(-1, 1, 1, 1), newest + 1)


def _adapt_in_turn(scenario: Scenario, csi: Floats, envs: Integers, blocks: Integers) -> tuple[CsiRecord, Floats]:
    """An adaptive filter has to see every block before those that are asked for."""
    adaptive, every = AdaptiveFilter(scenario.feedback.delay), np.arange(len(csi))
    depth, first = max(DEPTH, adaptive.depth), scenario.feedback.history - 1
    forecasts = [
        adaptive(_record_at(csi, every, np.full(len(csi), first + block), depth), np.full(len(csi), block == 0))
        for block in range(blocks.max() + 1)
    ]
    return _record_at(csi, envs, first + blocks, depth), np.array(forecasts)[blocks, envs]
