"""The options that replace the built-in channel by a trace, or by a user's own model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from relay_env.channels.files.load import PathLike, load_at_snr
from relay_env.channels.sources import ChannelModel
from relay_env.link.types import Channel
from relay_env.support.checks import check_integer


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
    def replacements(self) -> list[str]:
        """The names of the options that are set in place of the built-in channel."""
        return [name for name in ("trace", "channel_model") if getattr(self, name) is not None]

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
