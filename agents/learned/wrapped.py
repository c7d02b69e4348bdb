"""A stored MLP that was trained behind a wrapper with spaces of its own. It plays only behind such a wrapper."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces


def describe_spaces(observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> dict[str, Any]:
    """Give what policy.json keeps of a wrapper's spaces. Those that an MLP cannot serve raise a ValueError."""
    if isinstance(observation_space, spaces.Box):
        observations = {"observations": list(observation_space.shape)}
        if isinstance(action_space, spaces.Box) and action_space.is_bounded():
            return observations | {"low": action_space.low.tolist(), "high": action_space.high.tolist()}
        if isinstance(action_space, spaces.Discrete) and not action_space.start:
            return observations | {"choices": int(action_space.n)}
        if (
            isinstance(action_space, spaces.MultiDiscrete)
            and action_space.nvec.ndim == 1
            and not action_space.start.any()
        ):
            return observations | {"choices": action_space.nvec.tolist()}
    raise ValueError(
        "For training, a wrapper needs a Box of observations, and its actions must be a bounded Box, a Discrete or a "
        f"flat MultiDiscrete. This wrapper has {observation_space!s:.80} and {action_space!s:.80}."
    )


def actions_in(described: Mapping[str, Any], outputs: Any, is_squashed: bool) -> Any:
    """Turn an MLP's outputs (B, size) into actions of the spaces that are `described`. SAC's outputs are squashed."""
    if "choices" in described:
        groups = np.split(outputs, np.cumsum(described["choices"])[:-1], axis=1)
        picks = np.stack([group.argmax(axis=1) for group in groups], axis=1)
        return picks.reshape(len(outputs), *np.shape(described["choices"]))
    low, high = (np.array(described[end], np.float32) for end in ("low", "high"))
    values = outputs.reshape(len(outputs), *low.shape)
    return (low + (high - low) * (1 + np.tanh(values)) / 2 if is_squashed else values).clip(low, high)
