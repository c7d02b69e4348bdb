"""Episodes of gains from a trace or from a user's own model, and the options that choose those."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from relay_env.channels.files.load import PathLike, load_at_snr
from relay_env.choices import Choice
from relay_env.link.types import Channel, Floats, stack_hops
from relay_env.support.checks import check_integer, check_snr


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

    def __init__(self, model: ChannelModel) -> None:
        self._model = model

    def draw(self, rng: np.random.Generator, gains: Floats, lead: int) -> int:
        """See `Source`."""
        shape = (len(gains), *gains.shape[2:])
        channel = self._model.draw(rng, *shape)
        if not isinstance(channel, Channel) or channel.first_hop.shape != shape:
            found = f"shape {channel.first_hop.shape}" if isinstance(channel, Channel) else type(channel).__name__
            raise ValueError(f"channel_model.draw must return a Channel of shape {shape}, not {found}.")
        gains[...] = stack_hops(channel)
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


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelOrigin:
    """Where gains come from. With none of these set, it is the scenario's geometry and fading."""

    trace: Channel | PathLike | None = None
    trace_options: Mapping[str, Any] | None = None  # for `load_channel`
    trace_start: int | None = None  # an episode's first block; None lets the seed pick
    channel_model: ChannelModel | None = None

    def __post_init__(self) -> None:
        if self.trace is None and (self.trace_options or self.trace_start is not None):
            raise ValueError("trace_options and trace_start need a trace.")
        if self.trace_options and (isinstance(self.trace, Channel) or not isinstance(self.trace_options, Mapping)):
            raise ValueError("trace_options must be a dict of load_channel's options, for a trace that is a file.")
        if self.channel_model is not None and not isinstance(self.channel_model, ChannelModel):
            raise ValueError("channel_model needs a method draw(rng, n_blocks, n_relays, n_subchannels).")

    @property
    def choices(self) -> list[str]:
        """The names of this part in the table of oracles."""
        given = [option for option in (Choice.TRACE, Choice.CHANNEL_MODEL) if getattr(self, option) is not None]
        return [*given] or [Choice.FADING]

    def read_trace(self, snr_db: float) -> Channel | None:
        """Give the trace, if there is one, from its file if need be. `snr_db` is for the warning about units."""
        if self.trace is None:
            return None
        trace = self.trace
        if not isinstance(trace, Channel):
            trace = load_at_snr(trace, dict(self.trace_options or {}), snr_db)
        if len(trace.batch_shape) > 1 or 0 in trace.batch_shape:
            raise ValueError(f"A trace has shape (blocks, K, N), not {trace.first_hop.shape}.")
        if self.trace_start is not None:
            check_integer("trace_start", self.trace_start, 0, math.prod(trace.batch_shape) - 1)
        return trace
