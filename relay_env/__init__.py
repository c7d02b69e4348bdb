"""Resource allocation in block-fading, multi-relay OFDM links: a Gymnasium environment with a proved ceiling."""

from pathlib import Path as _Path

from relay_env.arrivals.records.load import load_harvest, load_traffic
from relay_env.channels.fading import doppler_per_block
from relay_env.channels.files.load import load_channel
from relay_env.channels.sources import ChannelModel
from relay_env.envs.explicit import ExplicitActions
from relay_env.envs.pair_by_pair import PairByPair
from relay_env.envs.scenario.presets import register as _register
from relay_env.envs.scenario.sampling import draw_channels
from relay_env.envs.single import RelayEnv
from relay_env.envs.uniform_info import UniformInfo
from relay_env.envs.vector import RelayVectorEnv
from relay_env.link.rates import sum_rate
from relay_env.link.types import Allocation, Channel, NodePower, Solution
from relay_env.link.units import link_snr_db
from relay_env.solvers.dispatch import allocate_power, solve
from relay_env.solvers.paper.doam.protocol import DoamRun, simulate_doam

__all__ = [
    "Allocation",
    "Channel",
    "ChannelModel",
    "DoamRun",
    "ExplicitActions",
    "NodePower",
    "PairByPair",
    "RelayEnv",
    "RelayVectorEnv",
    "Solution",
    "UniformInfo",
    "allocate_power",
    "doppler_per_block",
    "draw_channels",
    "link_snr_db",
    "load_channel",
    "load_harvest",
    "load_traffic",
    "simulate_doam",
    "solve",
    "sum_rate",
]

# In a source checkout, agents/, train/ and evaluations/ lie beside this package. Installed, they lie inside it.
_here = _Path(__file__).resolve().parent
if not (_here / "agents").is_dir() and (_here.parent / "pyproject.toml").is_file():
    __path__.append(str(_here.parent))

_register()
