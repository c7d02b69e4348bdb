"""The command `relay-env solve`, which solves the channel in a file."""

from argparse import BooleanOptionalAction
from pathlib import Path

from relay_env.channels.files.gains import UNITS
from relay_env.channels.files.load import load_at_snr
from relay_env.cli.common import AddFlag, Flags, output_file, whole_number
from relay_env.link.rates import MODELS, power_at
from relay_env.link.types import Channel
from relay_env.solvers.dispatch import METHODS
from relay_env.support.checks import check_integer, check_number
from relay_env.support.option_text import parse_value
from relay_env.tables.mcs import table_of

SUMMARY = "Solve the channel in a file."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("path", metavar="FILE", help="The channel, as .npz, .npy, .mat, HDF5 or a text table.")
    add("second_path", nargs="?", metavar="SECOND_FILE", help="The second hop, if each hop has a file of its own.")
    add("--snr-db", type=float, default=10.0, metavar="DB", help="The power, as 10 log10(P / N) (default: 10).")
    add("--model", choices=MODELS, default="af", help="The rate model (default: af).")
    add(
        "--mcs", metavar="TABLE", help="Use discrete rates: cqi, or a CSV file of bits per symbol and thresholds in dB."
    )
    add("--method", choices=METHODS, default="oracle", help="The solver (default: oracle).")
    add("--variables", metavar="FIRST,SECOND", help="The hops' variables or columns, or one that holds both.")
    add(
        "--axes",
        metavar="A,B,...",
        help="The array's axes in their stored order, from hop, block, relay, subchannel and complex. Write antenna=0 "
        "to pick one index of any other axis.",
    )
    add("--header", action=BooleanOptionalAction, help="Whether a text matrix's first row is a header.")
    add("--index-column", action=BooleanOptionalAction, help="Whether a text matrix's first column numbers the rows.")
    add("--decimal", choices=(".", ","), metavar="MARK", help="A text file's decimal mark, a point or a comma.")
    add("--unit", type=str.lower, choices=UNITS, help="What real values stand for (default: power).")
    add("--noise-power", type=float, metavar="POWER", help="Divide the power gains by this number.")
    add("--normalize", action="store_true", help="Scale both hops by one factor, to a mean gain of 1.")
    add("--block", type=whole_number, default=0, metavar="N", help="The block to print and draw (default: 0).")
    add("--output", type=Path, metavar="FILE", help="Write every block to a new .csv or .json file.")
    add("--plot", type=Path, metavar="FILE", help="Draw the block to a new .png, .pdf or .svg file.")


def run(flags: Flags) -> None:
    """Solve every block, print one, and write the files that were asked for."""
    output = flags.pop("output", None)
    plot = flags.pop("plot", None)
    with output_file(output, ".csv", ".json"), output_file(plot, ".png", ".pdf", ".svg"):
        _solve(flags, output, plot)


def _solve(flags: Flags, output: Path | None, plot: Path | None) -> None:
    from relay_env.evaluations.reports import solutions

    shown_block = flags.pop("block")
    settings = {name: flags.pop(name) for name in ("snr_db", "model", "method")}
    table = table_of(parse_value(flags.pop("mcs", "none")))
    check_number("--snr-db", settings["snr_db"], -300, 300)
    channel = load_at_snr(flags.pop("path"), flags, settings["snr_db"])  # The flags left are the file's options.
    if not channel.batch_shape:
        channel = Channel(channel.first_hop[None], channel.second_hop[None])
    check_integer("--block", shown_block, 0, len(channel.first_hop) - 1)
    power = power_at(settings["snr_db"], channel.n_subchannels)
    solution = solutions.solve_blocks(channel, power, settings["model"], settings["method"], table)
    if table is not None:
        settings["mcs_table"] = table.rows
    if output:
        solutions.write_solution(output, solution, {**settings, "power": power})
    if plot:
        solutions.draw_solution(plot, channel, solution, shown_block)
    print(solutions.describe(solution, shown_block))
