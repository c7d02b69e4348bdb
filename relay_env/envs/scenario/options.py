"""The environments' options as typed keywords, so that an editor completes them.

Each is described, with its default, at its field of `Scenario` or of one of its parts. A test keeps the two in step.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from relay_env.arrivals.sources import ArrivalModel
from relay_env.channels.files.load import PathLike
from relay_env.channels.sources import ChannelModel
from relay_env.link.types import Channel


class Options(TypedDict, total=False):
    """Every option of the environments."""

    n_relays: int
    n_subchannels: int
    snr_db: float
    model: str
    n_blocks: int
    ceiling: bool
    reward: str
    controls: str
    # energy.options.EnergyOptions
    power_limits: str | Sequence[float]
    energy_budget: bool
    harvest: str | PathLike | ArrayLike | ArrivalModel | None
    battery: float | Sequence[float]
    harvest_duty: float
    harvest_dwell: float
    harvest_rate: float
    battery_start: float
    harvest_options: Mapping[str, Any] | None
    # channels.geometry.Geometry
    relay_centre: float | Sequence[float]
    relay_radius: float
    relay_positions: Sequence[float | Sequence[float]] | None
    path_loss_exponent: float
    shadowing_db: float
    # channels.fading.Fading
    profile: str
    n_taps: int
    tap_decay: float
    tap_spacing_ns: float
    delay_spread_ns: float
    subchannel_spacing_hz: float | None
    doppler: float | None
    # channels.feedback.CsiFeedback
    delay: int
    history: int
    estimation_error_db: float | None
    report_bits: int | None
    report_range_db: Sequence[float]
    # channels.origin.ChannelOrigin
    trace: Channel | PathLike | None
    trace_options: Mapping[str, Any] | None
    trace_start: int | None
    channel_model: ChannelModel | None
