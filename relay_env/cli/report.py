"""The command `relay-env report`, which draws a stored benchmark's report again."""

from pathlib import Path

from relay_env.cli.common import AddFlag, Flags
from relay_env.support.locks import locked_folder, new_folder

SUMMARY = "Draw the report of a benchmark's folder again."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("folder", type=Path, metavar="FOLDER", help="The output folder of a benchmark.")
    add("--output", type=Path, metavar="FOLDER", help="A new folder for the report (default: the benchmark's own).")


def run(flags: Flags) -> None:
    """Write the report, and print its table."""
    from relay_env.evaluations import load_results
    from relay_env.evaluations.reports.formats import as_text
    from relay_env.evaluations.reports.page import write_files

    results = load_results(flags["folder"])
    folder = flags["output" if "output" in flags else "folder"]
    with new_folder(folder) if "output" in flags else locked_folder(folder):
        report = write_files(results, folder)
    print(f"{as_text(results, beside_report=True)}\nThe report: {report}")
