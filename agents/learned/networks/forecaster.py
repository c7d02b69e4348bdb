"""A network that improves on the linear forecast of a link's gains, from its latest CSI across the band.

A gain is the squared size of a response that turns linearly, so no linear function of its past gives its future. The
network's units multiply, and it is a circular convolution over a coarse grid of the band, onto which any N is
resampled. Every link shares its weights.

Stored policies hold the modules' attribute names, and the order and scaling of the features. None of those may change.
"""

import functools

import numpy as np
import torch
from torch import Tensor, nn

from relay_env.agents.classical.memory import CsiRecord
from relay_env.envs.scenario.definition import Scenario
from relay_env.link.types import Floats

_LAGS = 16  # Blocks of CSI that it sees. The linear forecast brings in the older ones.
_GRID = 8  # Points over the band. They hold three Fourier modes, as many as four taps make.
_CONDITIONS = 12  # Those that `_conditions` lists.
_SHARPNESS = 40.0  # Of the soft floor at zero, per mean gain.
_LEAST_MEAN, _MOST_RELATIVE = 1e-30, 30.0


class _Layer(nn.Module):
    """A gated residual layer over each point and its two neighbours, scaled by the conditions."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.near = nn.Linear(3 * width, 2 * width, bias=False)
        self.band = nn.Linear(2 * width, 2 * width)
        self.scale = nn.Linear(width, width)
        self.out = nn.Linear(width, width, bias=False)

    def forward(self, points: Tensor, context: Tensor) -> Tensor:
        scaled = points * (1 + self.scale(context))
        near = self.near(torch.cat((scaled, scaled.roll(1, 1), scaled.roll(-1, 1)), dim=-1))
        gate, value = (near + self.band(torch.cat((scaled.mean(dim=1, keepdim=True), context), dim=-1))).chunk(2, -1)
        return points + torch.as_tensor(self.out(nn.functional.silu(gate) * value.clamp(-8, 8)))


class Forecaster(nn.Module):
    """Works on each link's gains over its mean."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        self.width, self.depth = width, depth
        self.context = nn.Sequential(nn.Linear(_CONDITIONS, width), nn.SiLU(), nn.Linear(width, width), nn.Tanh())
        self.embed = nn.Linear(2 * (_LAGS + 1), width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(depth))
        self.correction = nn.Linear(width, 1)
        nn.init.zeros_(self.correction.weight)

    def forward(self, scenario: Scenario, record: CsiRecord, linear: Floats) -> Tensor:
        """Give the gains (B, 2, K, N) over `link_means(record)`, from their `linear` forecast."""
        size, mean = linear.shape[-1], link_means(record)
        down, up = _resampling(size)
        known = np.where(record.seen(_LAGS), record.snr[:, :_LAGS] / mean[:, None], 1.0)
        first_guess = (linear / mean).clip(max=_MOST_RELATIVE)
        inputs = torch.from_numpy(np.concatenate((first_guess[:, None], known), axis=1)).float() @ down
        gains = inputs.movedim(1, -1).flatten(0, 2).clamp(0, _MOST_RELATIVE)  # (links, grid, 1 + lags)
        points = self.embed(torch.cat((0.5 * (gains - 1), 2 * (gains.sqrt() - 1)), dim=-1))
        context = self.context(_conditions(scenario, record, mean))
        for layer in self.layers:
            points = layer(points, context)
        correction = (self.correction(points)[..., 0] @ up).view(linear.shape)
        return nn.functional.softplus(torch.from_numpy(first_guess).float() + correction, beta=_SHARPNESS)

    @torch.inference_mode()
    def correct(self, scenario: Scenario, record: CsiRecord, linear: Floats) -> Floats:
        """Give the gains (B, 2, K, N) themselves."""
        return np.asarray(self(scenario, record, linear).numpy() * record.mean)


def link_means(record: CsiRecord) -> Floats:
    """Give what the network's gains are relative to, (B, 2, K, 1)."""
    return np.maximum(record.mean, _LEAST_MEAN)


def _conditions(scenario: Scenario, record: CsiRecord, mean: Floats) -> Tensor:
    """Give (links, 1, conditions)."""
    feedback, n_seen = scenario.feedback, record.n_seen.reshape(-1, 1, 1, 1)
    doppler = min(scenario.fading.doppler or 0.0, 1.0)
    turn = 2 * np.pi * doppler
    error_db = -40.0 if feedback.estimation_error_db is None else max(feedback.estimation_error_db, -40.0)
    features = [
        np.log(doppler + 0.01) + 2,
        *np.cos(turn * np.array([1, 2, 4])),
        *np.sin(turn * np.array([1, 2, 4])),
        min(feedback.delay, 4) - 1,
        error_db / 10 + 2,
        np.log10(mean).clip(-2, 3) - 1,
        2 * np.minimum(n_seen, _LAGS) / _LAGS - 1,
        4 / n_seen,
    ]
    stacked = np.stack([np.broadcast_to(feature, mean.shape) for feature in features], axis=-1)
    return torch.from_numpy(stacked).float().flatten(0, 2)


@functools.lru_cache(maxsize=16)
def _resampling(size: int) -> tuple[Tensor, Tensor]:
    """Give the matrices from N subchannels to the grid and back, which keep the modes that both can hold."""
    distance = np.arange(size)[:, None] / size - np.arange(_GRID) / _GRID
    modes = np.arange(1, (min(size, _GRID) + 1) // 2)
    kernel = 1 + 2 * np.cos(2 * np.pi * distance[..., None] * modes).sum(axis=-1)
    with torch.inference_mode(False):  # They are kept, and training may use them later.
        return torch.from_numpy(kernel / size).float(), torch.from_numpy(kernel.T / _GRID).float()
