"""The environments' options as typed keywords, so that an editor completes them.

Each is described, with its default, at its field of `Scenario` or of one of its groups. A test keeps the two in step.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from relay_env.arrivals.sources import ArrivalModel
from relay_env.channels.files.load import PathLike
from relay_env.channels.sources import ChannelModel, UserChannelModel
from relay_env.envs.controls.choices import ControlsName
from relay_env.link.rates import Model
from relay_env.link.types import Channel
from relay_env.link.user_types import UserChannel
from relay_env.support.checks import check_option
from relay_env.tables.mcs import Mcs

_PHYSICAL = re.compile(r".*(dbm|watts?|_m?w)|((tx|total|max|transmit)_)?power|noise.*|bandwidth.*|path_loss(_db)?")
_NO_PHYSICAL_UNITS = (
    "Here the noise power is 1, and the option snr_db sets the power. relay_env.link_snr_db works that out from a link "
    "budget. For gains and powers in watts, see 'Physical units' in the manual's page 'Your own methods'."
)


class Options(TypedDict, total=False):
    """The options of the environments with one destination."""

    n_relays: int
    n_subchannels: int
    snr_db: float
    model: Model
    mcs: Mcs
    n_blocks: int
    ceiling: bool
    objective: str
    circuit_power: float
    reward: str
    controls: ControlsName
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
    csi_bias_db: float
    report_bits: int | None
    report_range_db: Sequence[float]
    # channels.sources.ChannelOrigin
    trace: Channel | UserChannel | PathLike | None
    trace_options: Mapping[str, Any] | None
    trace_start: int | None
    channel_model: ChannelModel | UserChannelModel | None


class AnyOptions(Options, total=False):
    """Those options, and the options for several users."""

    # channels.geometry.UserOptions
    n_users: int
    user_radius: float
    user_positions: Sequence[float | Sequence[float]] | None
    direct_link: bool
    # traffic.demand.TrafficOptions
    traffic: str | PathLike | Sequence[PathLike] | ArrayLike | ArrivalModel | None
    load: float | Sequence[float]
    deadline: int | Sequence[int | None] | None
    traffic_duty: float
    traffic_dwell: float
    traffic_options: Mapping[str, Any] | None
    user_weights: Sequence[float] | None


OPTION_NAMES = tuple(AnyOptions.__annotations__)


def advice_on_option(name: str) -> str:
    """Say how to give a physical quantity, if a keyword names one. Otherwise the text is empty."""
    return _NO_PHYSICAL_UNITS if _PHYSICAL.fullmatch(str(name).lower()) else ""


def check_scenario_option(name: str, options: Iterable[str]) -> None:
    """Refuse a keyword that is not among `options`."""
    check_option(name, options, advice_on_option(name))


def check_keywords(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse a keyword that is neither an option nor one of the function's own, and suggest the nearest of both."""
    own = [name for name in inspect.signature(function).parameters if name != "options"]
    for name in options:
        check_scenario_option(name, (*own, *OPTION_NAMES))
