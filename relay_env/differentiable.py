"""The sum rate in torch, for training by gradient. It needs the `train` extra."""

from relay_env.support.extras import require

require("train", "torch")

from typing import Any  # noqa: E402

import numpy as np  # noqa: E402
import torch  # noqa: E402
from torch import Tensor  # noqa: E402

from relay_env.link.rates import RATE_PER_NAT, Model, model_code, pair_snr  # noqa: E402
from relay_env.link.types import Channel  # noqa: E402
from relay_env.support.checks import check_unmasked  # noqa: E402

__all__ = ["sum_rate"]


def sum_rate(
    channel: Channel | tuple[Any, Any],
    pairing: Any,
    relay: Any,
    source_power: Any,
    relay_power: Any,
    model: Model = "af",
) -> Tensor:
    """Add up the rates of the N pairs, as `relay_env.sum_rate` does, with finite gradients at zero power and zero gain.

    With weights it gives the mean over the choices, Σ_n Σ_m Σ_k pairing[n, m]·relay[n, k]·rate(n, m, k), at a cost of
    K·N² for each block. Weights that are all 0 or 1 give the rate of that allocation. Others are a relaxation that can
    pass the ceiling, so score a policy only after rounding its choices. No limit on power is checked.

    Args:
        channel: A `Channel`, or its two hops as tensors, each (..., K, N).
        pairing: Each first-hop subchannel's partner: indices (..., N), or weights (..., N, N).
        relay: Each pair's relay: indices (..., N), or weights (..., N, K).
        source_power: (..., N), linear and not negative. The result has its device and its floating-point type.
        relay_power: (..., N), indexed by the first-hop subchannel like the rest.
        model: "af", "af_approx" or "df".

    Returns:
        The sum rate in bit/s/Hz, of shape (...). Batch axes broadcast. A NaN in anything that is used
        gives NaN.

    Raises:
        ValueError: If the model is unknown, a shape does not fit the channel, or an index is out of range.

    Example:
        >>> import torch
        >>> from relay_env import Channel
        >>> from relay_env.differentiable import sum_rate
        >>> power = torch.ones(1, requires_grad=True)
        >>> rate = sum_rate(Channel([[3]], [[5]]), [0], [0], power, power, "df")
        >>> rate.backward()
        >>> round(rate.item(), 3), round(power.grad.item(), 3)
        (1.0, 0.541)
    """
    code = model_code(model)
    hops = (channel.first_hop, channel.second_hop) if isinstance(channel, Channel) else tuple(channel)
    given = [each for each in (source_power, relay_power, pairing, relay, *hops) if isinstance(each, Tensor)]
    device = given[0].device if given else torch.device("cpu")
    dtype = next((each.dtype for each in given if each.is_floating_point()), torch.float64)
    a, b, x, y = (_tensor(each, device, dtype) for each in (*hops, source_power, relay_power))
    if a.ndim < 2 or a.shape != b.shape or not x.shape[-1:] == y.shape[-1:] == a.shape[-1:]:
        shapes = ", ".join(str(tuple(each.shape)) for each in (a, b, x, y))
        raise ValueError(f"The hops must have one shape (..., K, N), and the powers (..., N), not {shapes}.")
    n_relays, size = a.shape[-2:]
    pairing, soft_pairing = _choice("pairing", _tensor(pairing, device), x, size)
    relay, soft_relay = _choice("relay", _tensor(relay, device), x, n_relays)
    try:
        # The axes are (..., n, k, m). An index leaves one entry of its axis.
        a, b = a.mT[..., None], b[..., None, :, :]
        if not soft_pairing:
            b = _take(b, pairing[..., None, None], dim=-1)
        if not soft_relay:
            a, b = (_take(hop, relay[..., None, None], dim=-2) for hop in (a, b))
        rates = _pair_rates(code, a * x[..., None, None], b * y[..., None, None])
        if soft_pairing:
            rates = rates * pairing[..., None, :].to(dtype)
        if soft_relay:
            rates = rates * relay[..., None].to(dtype)
    except RuntimeError as error:
        raise ValueError(f"The batch axes of the channel and the allocation do not broadcast: {error}") from None
    return rates.sum(dim=(-3, -2, -1))


def _pair_rates(model: int, first_snr: Tensor, second_snr: Tensor) -> Tensor:
    """A pair with no SNR on either hop is kept out of the formula, where it would make 0 / 0 of a gradient."""
    is_off = first_snr + second_snr <= torch.finfo(first_snr.dtype).tiny ** 0.5
    is_on = ~is_off  # So NaN counts as on, and reaches the result.
    snr = pair_snr(model, torch.where(is_on, first_snr, 1.0), torch.where(is_on, second_snr, 1.0))
    return RATE_PER_NAT * torch.log1p(snr * is_on)


def _tensor(value: Any, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    check_unmasked("An argument of sum_rate", value)
    tensor = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value))
    if tensor.is_complex():
        raise ValueError("Gains and powers are real. The power gain of a response h is abs(h) ** 2.")
    return tensor.to(device=device, dtype=dtype)


def _choice(name: str, choice: Tensor, power: Tensor, n_options: int) -> tuple[Tensor, bool]:
    """Check indices or weights, and say whether they are weights. Those have one more axis than the powers."""
    size = power.shape[-1]
    if choice.shape[-2:] == (size, n_options) and (choice.ndim > power.ndim or choice.is_floating_point()):
        whole_numbers = not (choice.is_floating_point() or choice.is_meta)
        if not whole_numbers or (choice.sum(dim=-1) == 1).all():  # Otherwise they are a batch of indices.
            return choice, True
    if choice.shape[-1:] != (size,) or choice.is_floating_point():
        raise ValueError(
            f"{name} must be integer indices of shape (..., {size}) or weights of shape (..., {size}, {n_options}), "
            f"not {choice.dtype} of shape {tuple(choice.shape)}."
        )
    if not choice.is_meta and ((choice < 0) | (choice >= n_options)).any():
        raise ValueError(f"{name} must hold indices from 0 to {n_options - 1}.")
    return choice.long(), False


def _take(values: Tensor, index: Tensor, dim: int) -> Tensor:
    n_axes = max(values.ndim, index.ndim)
    values, index = (each[(None,) * (n_axes - each.ndim)] for each in (values, index))
    return torch.take_along_dim(values, index, dim)
