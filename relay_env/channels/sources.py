"""Episodes of gains from a trace or from a user's own model, and the options that choose those."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from relay_env.channels.cells import load_cell_at_snr
from relay_env.channels.files.load import PathLike, load_at_snr
from relay_env.channels.geometry import Positions
from relay_env.choices import Choice
from relay_env.link.links import Links
from relay_env.link.types import Channel, ChannelSizes, Floats
from relay_env.link.user_types import UserChannel
from relay_env.support.checks import check_integer, check_snr


@runtime_checkable
class ChannelModel(Protocol):
    """A user's own channel, for the `channel_model` option. Any object with this `draw` method will do.

    With several users, `draw` takes `n_users` as a fifth argument, and returns a `multiuser.UserChannel`.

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


class UserChannelModel(Protocol):
    """A `ChannelModel` for several users."""

    def draw(
        self, rng: np.random.Generator, n_blocks: int, n_relays: int, n_subchannels: int, n_users: int
    ) -> UserChannel:
        """Draw the channel of one episode."""


class Source(Protocol):
    """What the simulation draws an episode from."""

    positions: Positions | None = None  # Those of the last episode, if there are users and their places are known.

    def draw(self, rng: np.random.Generator, gains: Floats, lead: int) -> int:
        """Fill `gains` with `lead` blocks of the past, the episode's blocks, and one more for the last observation.

        Return how many of the first blocks are unknown, and so left at zero.
        """


class ModelSource(Source):
    """Draws from a `ChannelModel`, and checks what it gives."""

    def __init__(self, model: Any, links: Links) -> None:
        self._model = model
        self._links = links

    def draw(self, rng: np.random.Generator, gains: Floats, lead: int) -> int:
        """See `Source`."""
        kind, sizes = self._links.channel_type, self._links.sizes
        channel = self._model.draw(rng, len(gains), *sizes.values())
        is_right = isinstance(channel, kind) and channel.batch_shape == (len(gains),)
        if not is_right or any(getattr(channel, name) != size for name, size in sizes.items()):
            shape = (len(gains), *np.roll(list(sizes.values()), len(sizes) - 2).tolist())
            found = f"shape {channel.second_hop.shape}" if isinstance(channel, kind) else type(channel).__name__
            raise ValueError(f"channel_model.draw must return a {kind.__name__} of shape {shape}, not {found}.")
        gains[...] = self._links.as_drawn(channel)
        return 0


class TraceSource(Source):
    """Replays consecutive blocks of a trace, from a given start or from one that the seed picks."""

    def __init__(self, trace: Channel | UserChannel, links: Links, start: int | None, power: float) -> None:
        self._gains = links.as_drawn(trace)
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

    trace: Channel | UserChannel | PathLike | None = None
    trace_options: Mapping[str, Any] | None = None  # for `load_channel`
    trace_start: int | None = None  # an episode's first block; None lets the seed pick
    channel_model: ChannelModel | UserChannelModel | None = None

    def __post_init__(self) -> None:
        if self.trace is None and (self.trace_options or self.trace_start is not None):
            raise ValueError("trace_options and trace_start need a trace.")
        if self.trace_options and (isinstance(self.trace, ChannelSizes) or not isinstance(self.trace_options, Mapping)):
            raise ValueError("trace_options must be a dict of load_channel's options, for a trace that is a file.")
        if self.channel_model is not None and not isinstance(self.channel_model, ChannelModel):
            raise ValueError("channel_model needs a method draw(rng, n_blocks, n_relays, n_subchannels).")

    @property
    def choices(self) -> list[str]:
        """The names of this part in the table of oracles."""
        given = [option for option in (Choice.TRACE, Choice.CHANNEL_MODEL) if getattr(self, option) is not None]
        return [*given] or [Choice.FADING]

    def check_model(self, links: Links) -> None:
        """Refuse a model whose `draw` cannot take the sizes of these links."""
        if self.channel_model is None:
            return
        try:
            inspect.signature(self.channel_model.draw).bind(None, 1, *links.sizes.values())
        except TypeError:
            raise ValueError(
                f"Here channel_model needs a method draw(rng, n_blocks, {', '.join(links.sizes)})."
            ) from None
        except ValueError:  # Not every callable has a signature.
            return

    def read_trace(self, snr_db: float, kind: type[ChannelSizes]) -> Any:
        """Give any trace as a channel of this `kind`, from its file if need be. `snr_db` is for a warning on units."""
        trace: Any = self.trace
        if trace is None:
            return None
        if not isinstance(trace, ChannelSizes):
            trace = (load_at_snr if kind is Channel else load_cell_at_snr)(
                trace, dict(self.trace_options or {}), snr_db
            )
        if not isinstance(trace, kind):
            raise ValueError(
                f"Here a trace must be a {kind.__name__}. A Channel has one destination, and RelayOFDMUsers-v0 takes a "
                "multiuser.UserChannel."
            )
        if len(trace.batch_shape) > 1 or 0 in trace.batch_shape:
            raise ValueError(f"A trace has shape (blocks, K, N), not {trace.first_hop.shape}.")
        if self.trace_start is not None:
            check_integer("trace_start", self.trace_start, 0, math.prod(trace.batch_shape) - 1)
        return trace
