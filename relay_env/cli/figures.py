"""The command `relay-env figures`, which repeats the paper's experiments."""

from pathlib import Path

from relay_env.cli.common import AddFlag, Flags, output_folder, whole_number
from relay_env.support.locks import new_folder

SUMMARY = "Rerun the paper's experiments and draw them."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("--output", type=Path, metavar="FOLDER", help="A new folder (default: the next free results/figures-N).")
    add(
        "--draws",
        type=whole_number,
        metavar="N",
        help="The blocks at each point of Fig. 6 (default: 3000). The other figures scale with this number.",
    )


def run(flags: Flags) -> None:
    """Make the figures."""
    from relay_env.evaluations.paper.figures import make_figures

    with output_folder(flags, "results", "figures") as folder, new_folder(folder):
        make_figures(folder, **flags)
    print(f"The figures and their data: {folder}")
