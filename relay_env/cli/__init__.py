"""The `relay-env` command. Each subcommand is a module here, with `SUMMARY`, `add_flags` and `run`.

A flag that is not given is left out, so each default stands once, in the function behind it. This package alone within
`relay_env` imports the agents, training and evaluations. It does so inside `run`, to keep `--help` quick.
"""

import argparse
import errno
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from types import ModuleType

from relay_env.cli import benchmark, compiling, dataset, episode, figures, report, solve, speed, train
from relay_env.cli.common import FAILED, INTERRUPTED, REFUSED
from relay_env.support.extras import MissingExtraError

_COMMANDS: dict[str, ModuleType] = {
    "benchmark": benchmark,
    "report": report,
    "episode": episode,
    "train": train,
    "solve": solve,
    "dataset": dataset,
    "figures": figures,
    "speed": speed,
    "compile": compiling,
}


def make_parser() -> argparse.ArgumentParser:
    """Make the parser of `relay-env`."""
    parser = argparse.ArgumentParser("relay-env", description="Resource allocation in multi-relay OFDM links.")
    version = next((each.version for each in metadata.distributions(name="relay-env")), "unknown")
    parser.add_argument("--version", action="version", version=version)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=command.SUMMARY,
            description=command.SUMMARY,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        command.add_flags(subparser.add_argument)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 1 if an agent failed, 2 for bad input, and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal can encode a user's names.
    flags = vars(make_parser().parse_args(argv))
    command = _COMMANDS[flags.pop("command")]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            return command.run(flags) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (ValueError, OSError, MissingExtraError) as error:
        is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = ". Free some space, or choose an output on another disk." if is_full else ""
        print(f"error: {error}{advice}", file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt as interrupt:
        print(f"\nInterrupted. {interrupt}", file=sys.stderr)
        return INTERRUPTED
