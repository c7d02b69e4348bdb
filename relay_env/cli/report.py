"""`relay-env report`."""

from pathlib import Path

from relay_env.cli.common import AddFlag, Flags, check_vacant

SUMMARY = "Draw the report of a benchmark's folder again."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("folder", type=Path, metavar="FOLDER", help="a benchmark's output")
    add("--output", type=Path, metavar="FOLDER", help="a new folder (default: the same one)")


def run(flags: Flags) -> None:
    """Write the report, and print its table."""
    from relay_env.evaluations import load_results, write_report
    from relay_env.evaluations.reports.formats import as_text

    results = load_results(flags["folder"])
    if "output" in flags:
        check_vacant(flags["output"])
    report = write_report(results, flags.get("output"))
    print(f"{as_text(results, beside_report=True)}\nThe report: {report}")
