"""The classical agents for link adaptation. Each plans for the gains that it expects, minus a safety margin."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.memory import CsiMemory, CsiRecord, EpisodeMean
from relay_env.agents.classical.wiener import GainTracker
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.layout import ACK, NACK, SCHEME
from relay_env.envs.spaces.observations import Observed
from relay_env.link.mcs import McsTable
from relay_env.link.types import Actions, Flags, Floats, Singles
from relay_env.support.checks import check_number

_LEAST_DB, _MOST_DB = -10.0, 15.0  # The outer loop's margin is clipped to these, so that it cannot wind up.
_SILENT_STEP_DB = 1.0
_FIRST_ERROR = 0.2  # A forecast's error in amplitude, relative to the link's mean, until one has been measured.
_LEAST_AMPLITUDE = 0.02  # Likewise relative. No back-off goes below it.
_LEAST_MEAN = 1e-30


@dataclass(frozen=True, kw_only=True)
class OllaSettings:
    """The outer loop. The defaults are from scripts/tune_adaptation.py, on training seeds of the preset."""

    target: float = 0.1  # the share of pairs that should fail
    start_db: float = 1.8  # the margin in an episode's first block
    step_db: float = 0.5  # by how much the margin rises after a block in which every pair failed
    early_step_db: float = 1.4  # after block t, the step is longer by this over t

    def __post_init__(self) -> None:
        check_number("target", self.target, 0.001, 0.9)
        check_number("start_db", self.start_db, _LEAST_DB, _MOST_DB)
        check_number("step_db", self.step_db, 0, 20)
        check_number("early_step_db", self.early_step_db, 0, 20)


@dataclass(frozen=True, kw_only=True)
class WienerOllaSettings(OllaSettings):
    """The outer loop, and the back-off from the forecast. The defaults are tuned in the same way."""

    target: float = 0.075
    start_db: float = -1.6
    step_db: float = 0.52
    early_step_db: float = 2.9
    back_off: float = 1.12  # from the forecast's amplitude, in units of its error

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("back_off", self.back_off, 0, 10)


class OuterLoop:
    """Outer-loop link adaptation (OLLA): a margin that the ACKs steer, until the share of failures is the target."""

    def __init__(self, settings: OllaSettings, table: McsTable) -> None:
        self._settings = settings
        self._top_scheme = np.float32(table.steps.row[-1] / len(table.rows))  # As an observation shows it.
        self._pairs_sent = EpisodeMean()
        self._margin_db = np.zeros(0)

    def margins(self, outcomes: Singles, restarted: Flags) -> Floats:
        """Take in the `outcomes` (B, 3, N) of the last block, and give the next block's margins in dB, (B,).

        A NACK adds a step, and an ACK takes off target / (1 − target) of one. Both are divided by the usual number of
        pairs in a block.
        """
        settings = self._settings
        acks, nacks = outcomes[:, ACK].sum(axis=1, dtype=float), outcomes[:, NACK].sum(axis=1, dtype=float)
        sent = acks + nacks
        mean_sent = self._pairs_sent.add(sent[:, None] * ~restarted[:, None], restarted)[:, 0]
        n_played = np.maximum(self._pairs_sent.count[:, 0] - 1, 1)
        usual_sent = np.maximum(mean_sent * (n_played + 1) / n_played, 1.0)
        step_db = settings.step_db + settings.early_step_db / n_played
        change_db = step_db * (nacks - acks * settings.target / (1 - settings.target)) / usual_sent
        margin_db = np.zeros(len(sent)) if restarted.all() else self._margin_db
        has_no_higher_scheme = (outcomes[:, SCHEME] == self._top_scheme).all(axis=1)
        change_db[has_no_higher_scheme] = np.maximum(change_db[has_no_higher_scheme], 0.0)
        change_db[sent == 0] = -margin_db[sent == 0].clip(0, _SILENT_STEP_DB)  # No ACK would ever bring it down.
        self._margin_db = np.where(restarted, settings.start_db, margin_db + change_db).clip(_LEAST_DB, _MOST_DB)
        return self._margin_db


class IllaAgent(BuiltInAgent):
    """Only the inner loop: it plans for the newest CSI, less a fixed margin that is 0 by default."""

    def __init__(self, scenario: Scenario, margin_db: float = 0.0) -> None:
        super().__init__(scenario)
        self.margin_db: float | Floats = margin_db  # As in the last call.

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        return self._layout.controls.from_forecast(self._layout, self._planned_for(observed), self._situation(observed))

    def _planned_for(self, observed: Observed) -> Floats:
        """Give the gains (B, 2, K, N) to plan for, in units of P/N."""
        return np.asarray(observed.newest_snr * 10 ** (-self.margin_db / 10))


class OllaAgent(IllaAgent):
    """Plans for the newest CSI, less the outer loop's margin."""

    _depth = 1  # The blocks of CSI that it keeps.

    def __init__(self, scenario: Scenario, settings: OllaSettings) -> None:
        super().__init__(scenario)
        assert scenario.mcs_table is not None
        self._loop = OuterLoop(settings, scenario.mcs_table)
        self._memory = CsiMemory(self._depth, scenario.n_blocks)

    def _planned_for(self, observed: Observed) -> Floats:
        record, restarted = self._memory.add(observed)
        self.margin_db = self._loop.margins(observed.outcomes, restarted).reshape(-1, 1, 1, 1)
        return np.asarray(self._expected(observed, record, restarted) * 10 ** (-self.margin_db / 10))

    def _expected(self, observed: Observed, record: CsiRecord, restarted: Flags) -> Floats:
        """Give the gains from which the outer loop's margin is then taken."""
        return observed.newest_snr


@dataclass(frozen=True)
class Amplitudes:
    """A forecast of the amplitudes, each relative to the root of its link's mean gain."""

    amplitude: Floats  # (B, 2, K, N)
    error: Floats  # (B, 1, 1, 1): its root mean square in the episode so far, as the later CSI has shown it
    mean: Floats  # (B, 2, K, 1)


def gains_for(amplitude: Floats, mean: Floats) -> Floats:
    """Give the gains for amplitudes that are relative to the root of a `mean` gain."""
    return np.asarray(mean * np.maximum(amplitude, _LEAST_AMPLITUDE) ** 2)


class WienerOllaAgent(OllaAgent):
    """Plans for `wiener`'s forecast, less a back-off in amplitude and less the outer loop's margin."""

    def __init__(self, scenario: Scenario, settings: WienerOllaSettings) -> None:
        super().__init__(scenario, settings)
        self._back_off = settings.back_off
        self._tracker = GainTracker(scenario)
        self._forecasts: deque[Floats] = deque(maxlen=scenario.delay + 1)  # The newest first.
        self._squared_error = EpisodeMean()

    def _expected(self, observed: Observed, record: CsiRecord, restarted: Flags) -> Floats:
        forecast = self._look_ahead(observed, record, restarted)
        return gains_for(forecast.amplitude - self._back_off * forecast.error, forecast.mean)

    def _look_ahead(self, observed: Observed, record: CsiRecord, restarted: Flags) -> Amplitudes:
        """Forecast the next block, and score the forecast that was made for the block of the newest CSI."""
        if restarted.all():
            self._forecasts.clear()
        self._forecasts.appendleft(np.sqrt(self._tracker(observed)))
        mean = np.maximum(record.mean, _LEAST_MEAN)
        squared = ((self._forecasts[-1] - np.sqrt(observed.newest_snr)) ** 2 / mean).mean(axis=(1, 2, 3))
        is_scored = record.n_seen - observed.snr.shape[1] >= self._scenario.delay
        squared = np.where(is_scored, squared, _FIRST_ERROR**2)
        error = np.sqrt(self._squared_error.add(squared[:, None], restarted)).reshape(-1, 1, 1, 1)
        return Amplitudes(self._forecasts[0] / np.sqrt(mean), error, mean)
