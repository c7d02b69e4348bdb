"""The command `relay-env speed`, which times the oracle and the environments."""

from relay_env.cli.common import AddFlag, Flags
from relay_env.support.terminal import printable

SUMMARY = "Time the oracle and the environments beside reference timings."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("--large", action="store_true", default=False, help="Also time N=1024, N=3300 and a million steps.")


def run(flags: Flags) -> None:
    """Print each timing as it is measured."""
    from relay_env.evaluations.speed.measurements import measure

    for line in measure(flags["large"]):
        print(printable(line), flush=True)
