"""Link adaptation by a network that learns from rewards, on top of `wiener-olla`.

One network serves every gain. It says by how many forecast errors that gain's amplitude should lie above or below what
`wiener-olla` would plan for. Its inputs include `wiener`'s forecast, and the outer loop's margin is taken from its
result. Its output is 0 before training, so the untrained agent is `wiener-olla`. The network sees only how far the
margin is from its mean. If it saw the margin itself, it would learn to cancel the margin, and the loop would diverge.

Stored policies hold the modules' attribute names, and the order and scaling of the features. None of those may change.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from relay_env.agents.classical.adaptation import Amplitudes, WienerOllaAgent, WienerOllaSettings, gains_for
from relay_env.agents.classical.memory import CsiRecord, EpisodeMean
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.layout import NACK
from relay_env.envs.spaces.observations import Observed
from relay_env.link.types import Flags, Floats, Singles

_LAGS = 10  # Blocks of a gain's own CSI.
_NEIGHBOURS = (-2, -1, 1, 2)  # In sixteenths of the band.
_NEIGHBOURS_LAGS = (0, 2, 4)
_N_CONDITIONS = 6  # Those that `_conditions` lists.
_N_OF_ACKS = 4  # Those that `MarginAgent._of_acks` lists.
N_FEATURES = 3 + _LAGS + len(_NEIGHBOURS) * (1 + len(_NEIGHBOURS_LAGS)) + _N_CONDITIONS + _N_OF_ACKS
_OF_THE_LOOP = ("target", "start_db")  # The settings of the outer loop that training changes, and a policy keeps.
_WIDEST = 8.0  # Features are clipped to this size.
_LEAST_ERROR = 1e-3


class MarginNetwork(nn.Module):
    """A gated perceptron on one gain's features. Its products let it follow a response that turns."""

    target: Tensor
    start_db: Tensor

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        self.width, self.depth = width, depth
        self.layers = nn.ModuleList(nn.Linear(width if i else N_FEATURES, 2 * width) for i in range(depth))
        self.out = nn.Linear(width, 1)
        self.linear = nn.Linear(N_FEATURES, 1, bias=False)
        for parameter in (*self.out.parameters(), self.linear.weight):
            nn.init.zeros_(parameter)
        for name in _OF_THE_LOOP:
            self.register_buffer(name, torch.tensor(getattr(WienerOllaSettings, name)))

    def forward(self, features: Tensor) -> Tensor:
        """Give the shift of each amplitude, (...), in forecast errors, from its features (..., `N_FEATURES`)."""
        hidden = features
        for i, layer in enumerate(self.layers):
            gate, value = layer(hidden).chunk(2, dim=-1)
            change = nn.functional.silu(gate) * value.clamp(-_WIDEST, _WIDEST)
            hidden = hidden + change if i else change
        return torch.as_tensor(self.out(hidden) + self.linear(features))[..., 0]


class Proposal(NamedTuple):
    """What the network's output is added to, for gains (B, 2, K, N). The other arrays broadcast to that shape."""

    features: Singles  # with a last axis of `N_FEATURES`
    amplitude: Floats  # what `wiener-olla` would plan for, relative to the root of `mean`
    error: Floats  # the unit of the network's output
    mean: Floats  # each link's mean gain

    def gains(self, shift: Floats) -> Floats:
        """Give the gains that are expected, before the outer loop's margin."""
        return gains_for(self.amplitude + shift * self.error, self.mean)


class MarginAgent(WienerOllaAgent):
    """Plays a `MarginNetwork`. `proposal` is that of its last call."""

    _depends_on = ()
    _depth = _LAGS

    def __init__(self, scenario: Scenario, network: MarginNetwork) -> None:
        loop = {name: float(getattr(network, name)) for name in _OF_THE_LOOP}
        super().__init__(scenario, dataclasses.replace(WienerOllaSettings(), **loop))
        self._network = network
        self._usual_margin = EpisodeMean()

    def _expected(self, observed: Observed, record: CsiRecord, restarted: Flags) -> Floats:
        forecast = self._look_ahead(observed, record, restarted)
        features = self._features(forecast, record, self._of_acks(observed, restarted))
        amplitude = forecast.amplitude - self._back_off * forecast.error
        self.proposal = Proposal(features, amplitude, forecast.error, forecast.mean)
        with torch.inference_mode():
            return self.proposal.gains(self._network(torch.from_numpy(features)).numpy())

    def _of_acks(self, observed: Observed, restarted: Flags) -> list[Floats]:
        """Give the margin's departure from its mean, and the last block's NACKs. Those are by first-hop subchannel."""
        margin_db = np.reshape(self.margin_db, (-1, 1))
        departure = (margin_db - self._usual_margin.add(margin_db, restarted))[..., None, None]
        nacks = observed.outcomes[:, NACK, None, None].astype(float)
        is_first_hop = np.array([1.0, 0.0]).reshape(2, 1, 1)
        return [2 * departure, 6 * nacks.mean(axis=-1, keepdims=True), 2 * nacks * is_first_hop, is_first_hop - 0.5]

    def _features(self, forecast: Amplitudes, record: CsiRecord, of_acks: list[Floats]) -> Singles:
        """Describe each gain by its forecast, its smoothed past, and the same for its neighbours on the band."""
        size, amplitude = record.snr.shape[-1], forecast.amplitude.astype(np.float32)
        smooth = self._tracker.smooth(record.snr[:, :_LAGS]) / forecast.mean[:, None]
        past = np.sqrt(np.maximum(smooth, 0.0), dtype=np.float32)
        track = np.concatenate((amplitude[:, None], past), axis=1)
        slopes = (
            8 * (track[:, :-1] - track[:, 1:]) * record.seen(_LAGS)
        )  # The first leads from the past to the forecast.
        newest = np.sqrt(record.snr[:, :1] / forecast.mean[:, None])
        own = [2 * (track[:, :1] - 1), np.log(track[:, :1] + 0.05), 10 * (newest - past[:, :1]), slopes]
        shared = track[:, [0, *(1 + lag for lag in _NEIGHBOURS_LAGS)]]
        shared[:, 1:] = 2 * (shared[:, :-1] - shared[:, 1:]) * record.seen(_LAGS)[:, _NEIGHBOURS_LAGS]
        near = [4 * (np.roll(shared, offset * max(round(size / 16), 1), axis=-1) - shared) for offset in _NEIGHBOURS]
        conditions = [
            np.broadcast_to(each, amplitude.shape)[:, None] for each in (*_conditions(forecast, record), *of_acks)
        ]
        features = np.concatenate((*own, *near, *conditions), axis=1, dtype=np.float32).clip(-_WIDEST, _WIDEST)
        return np.ascontiguousarray(np.moveaxis(features, 1, -1))


def _conditions(forecast: Amplitudes, record: CsiRecord) -> list[Floats]:
    """Give what a link's or an episode's gains have in common."""
    n_seen = record.n_seen.reshape(-1, 1, 1, 1)
    level = np.sqrt((forecast.amplitude**2).mean(axis=-1, keepdims=True))
    log_snr = np.log10(forecast.mean).clip(-2, 4)
    error = np.log(np.maximum(forecast.error, _LEAST_ERROR))
    return [
        3 * (level - 1),
        2 * (log_snr - 1.3),
        3 * (error + 2),
        8 / n_seen,
        np.minimum(n_seen, 32) / 16 - 1,
        9 * (np.sqrt(record.snr[:, 0].mean(axis=-1, keepdims=True) / forecast.mean) - level),
    ]
