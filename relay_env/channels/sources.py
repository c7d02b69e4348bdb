"""Episodes of gains from a trace or from a user's own model."""

from typing import Protocol, runtime_checkable

import numpy as np

from relay_env.link.types import Channel, Floats, stack_hops
from relay_env.support.checks import check_snr


@runtime_checkable
class ChannelModel(Protocol):
    """A user's own channel, for the `channel_model` option. Any object with this `draw` method will do.

    Example:
        >>> import gymnasium
        >>> from relay_env import Channel
        >>> class Nakagami:
        ...     def draw(self, rng, n_blocks, n_relays, n_subchannels):
        ...         return Channel(*rng.gamma(2.0, 4.0, (2, n_blocks, n_relays, n_subchannels)))
        >>> gymnasium.make("relay_env:RelayOFDM-v0", channel_model=Nakagami()).reset(seed=0)[0].shape
        (64,)
    """

    def draw(self, rng: np.random.Generator, n_blocks: int, n_relays: int, n_subchannels: int) -> Channel:
        """Draw the channel of one episode.

        Args:
            rng: The only source of randomness to use, so that the seed sets the channel.
            n_blocks: How many consecutive blocks: those that the first CSI reaches back to, the episode's, and one.
            n_relays: K.
            n_subchannels: N.

        Returns:
            Power gains over noise, of shape (n_blocks, K, N).
        """


class Source(Protocol):
    """What the simulation draws an episode from."""

    def draw(self, rng: np.random.Generator, gains: Floats, lead: int) -> int:
        """Fill `gains` with `lead` blocks of the past, the episode's blocks, and one more for the last observation.

        Return how many of the first blocks are unknown, and so left at zero.
        """


class ModelSource:
    """Draws from a `ChannelModel`, and checks what it gives."""

    def __init__(self, model: ChannelModel, power: float) -> None:
        self._model = model
        self._power = power

    def draw(self, rng: np.random.Generator, gains: Floats, lead: int) -> int:
        """See `Source`."""
        shape = (len(gains), *gains.shape[2:])
        channel = self._model.draw(rng, *shape)
        if not isinstance(channel, Channel) or channel.first_hop.shape != shape:
            found = f"shape {channel.first_hop.shape}" if isinstance(channel, Channel) else type(channel).__name__
            raise ValueError(f"channel_model.draw must return a Channel of shape {shape}, not {found}.")
        gains[...] = stack_hops(channel)
        check_snr(gains, self._power)
        return 0


class TraceSource:
    """Replays consecutive blocks of a trace, from a given start or from one that the seed picks."""

    def __init__(self, trace: Channel, start: int | None, power: float) -> None:
        self._gains = stack_hops(trace)
        self._start = start
        check_snr(self._gains, power)

    def draw(self, rng: np.random.Generator, gains: Floats, lead: int) -> int:
        """See `Source`."""
        n_blocks = len(gains) - lead - 1
        start = int(rng.integers(len(self._gains) - n_blocks + 1)) if self._start is None else self._start
        self._gains.take(np.arange(start - lead, start + n_blocks + 1), axis=0, out=gains, mode="clip")
        unknown = max(lead - start, 0)
        gains[:unknown] = 0.0
        return unknown
