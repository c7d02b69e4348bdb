"""The command's flags. One that is not given is left out, so each default stands once, in the function behind it."""

import argparse
from importlib import metadata
from pathlib import Path
from typing import Any

from relay_env.channels.files.load import UNITS
from relay_env.envs.presets import PRESETS
from relay_env.rates import MODELS
from relay_env.solvers.dispatch import METHODS

_ENVS = ", ".join(PRESETS)


def make_parser() -> argparse.ArgumentParser:
    """Make the parser of `relay-env`."""
    parser = argparse.ArgumentParser("relay-env", description="Resource allocation in multi-relay OFDM links.")
    parser.add_argument(
        "--version",
        action="version",
        version=next((d.version for d in metadata.distributions(name="relay-env")), "unknown"),
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("benchmark", "Score agents against the ceiling and against OAM.", _benchmark),
        ("report", "Draw the report of a benchmark's folder again.", _report),
        ("train", "Train a policy with Stable-Baselines3.", _train),
        ("solve", "Solve the channel in a file.", _solve),
        ("figures", "Rerun the paper's experiments and draw them.", _figures),
        ("speed", "Time the oracle and the environments beside their rulers.", _speed),
    ):
        options: dict[str, Any] = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
        add_flags(commands.add_parser(name, help=summary, description=summary, **options).add_argument)
    return parser


def _set(add: Any) -> None:
    add("--set", action="extend", nargs="+", metavar="NAME=VALUE", help="an environment option, as in snr_db=0")


def _benchmark(add: Any) -> None:
    add("config", nargs="?", metavar="FILE.toml", help="settings under the names of these flags, which override it")
    add(
        "--agents",
        action="extend",
        nargs="+",
        metavar="[NAME=]AGENT",
        help="built-in names, module:name, run folders or SB3 .zip files (a .zip runs code when it is loaded); "
        "'baselines', the default, is every built-in agent that applies; oam always plays",
    )
    add("--env", action="extend", nargs="+", metavar="ID", help=f"{_ENVS}, or all (default: the first)")
    _set(add)
    add("--sweep", action="extend", nargs="+", metavar="NAME=A,B,...", help="play every combination of these values")
    add("--suite", metavar="NAME", help="fixed scenarios and seeds: core-v1")
    add("--episodes", type=int, metavar="N", help="for each scenario and agent (default: 10)")
    add("--seed", type=int, metavar="N", help="of the first episode (default: 0)")
    add("--output", type=Path, metavar="FOLDER", help="give it again to resume (default: a new results/benchmark-N)")
    add("--jobs", type=int, metavar="N", help="worker processes (default: every core for a sweep, else 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def _report(add: Any) -> None:
    add("folder", type=Path, metavar="FOLDER", help="a benchmark's output")
    add("--output", type=Path, metavar="FOLDER", help="a new folder (default: the same one)")


def _train(add: Any) -> None:
    add("--env", metavar="ID", help=f"{_ENVS} (default: the first)")
    _set(add)
    add("--algorithm", choices=("ppo", "sac"), help="default: ppo")
    add("--policy", choices=("symmetric", "mlp"), help="default: symmetric, unless controls is set")
    add("--steps", type=int, metavar="N", help="blocks to train on (default: from the preset)")
    add("--practice", type=float, metavar="SHARE", help="of the steps, spent on practice before the algorithm")
    add("--vary", action="extend", nargs="+", metavar="NAME=A,B,...", help="practise on every combination of these")
    add("--n-envs", type=int, metavar="N", help="environments that step at once")
    add("--width", type=int, metavar="N", help="of the hidden layers")
    add("--depth", type=int, metavar="N", help="hidden layers (default: 2)")
    add("--checkpoint-steps", type=int, metavar="N", help="between validations and checkpoints")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--output", type=Path, metavar="FOLDER", help="a new folder (default: a new runs/run-N)")
    add("--resume", type=Path, metavar="FOLDER", help="carry this run on from its last checkpoint; --steps extends it")


def _solve(add: Any) -> None:
    add("path", metavar="FILE", help=".npz, .npy, .mat, HDF5 or a text table")
    add("second_path", nargs="?", metavar="SECOND_FILE", help="the second hop, where each hop has its own file")
    add("--snr-db", type=float, default=10.0, metavar="DB", help="10 log10(P / N) (default: 10)")
    add("--model", choices=MODELS, default="af", help="default: af")
    add("--method", choices=METHODS, default="oracle", help="default: oracle")
    add("--variables", metavar="FIRST,SECOND", help="the hops' variables or columns, or one variable that holds both")
    add("--axes", metavar="A,B,...", help="as stored, from hop, block, relay and subchannel")
    add("--unit", type=str.lower, choices=UNITS, help="of real values (default: power)")
    add("--noise-power", type=float, metavar="POWER", help="divide the power gains by this")
    add("--normalize", action="store_true", help="scale both hops to a joint mean gain of one")
    add("--block", type=int, default=0, metavar="N", help="the block to print and draw (default: 0)")
    add("--output", type=Path, metavar="FILE", help="write every block to a new .csv or .json file")
    add("--plot", type=Path, metavar="FILE", help="draw the block to a new .png, .pdf or .svg file")


def _figures(add: Any) -> None:
    add("--output", type=Path, metavar="FOLDER", help="a new folder (default: a new results/figures-N)")
    add("--draws", type=int, metavar="N", help="blocks at each point of Fig. 6; the others scale (default: 3000)")


def _speed(add: Any) -> None:
    add("--large", action="store_true", default=False, help="add N=1024, N=3300 and a million steps: some minutes")
