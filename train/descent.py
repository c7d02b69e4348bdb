"""The optimiser for the networks that are not trained by Stable-Baselines3."""

import torch
from torch import Tensor, nn

_WARM_UP_START, _WARM_UP_SPEED = 0.05, 30  # It starts at this share, and peaks after about a thirtieth of the steps.
_ADAM_BETAS = (0.9, 0.99)  # A short memory of the variance, since the gradients shrink throughout.
_MAX_GRADIENT_NORM = 1.0


class Descent:
    """Adam, with a learning rate that warms up and then falls linearly to zero."""

    def __init__(self, network: nn.Module, peak_rate: float) -> None:
        self._parameters = list(network.parameters())
        self._peak_rate = peak_rate
        fused = torch.__version__ >= "2.4"  # It is faster, and earlier versions have it only for a GPU.
        self.optimiser = torch.optim.Adam(self._parameters, betas=_ADAM_BETAS, fused=fused)

    def __call__(self, loss: Tensor, progress: float) -> None:
        """Take one step. `progress` runs from 0 to 1."""
        warm_up = min(_WARM_UP_START + _WARM_UP_SPEED * progress, 1)
        for group in self.optimiser.param_groups:
            group["lr"] = self._peak_rate * warm_up * (1 - progress)
        self.optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._parameters, _MAX_GRADIENT_NORM)
        self.optimiser.step()
