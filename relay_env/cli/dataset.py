"""`relay-env dataset`."""

from pathlib import Path

from relay_env.cli.common import AddFlag, Flags, add_set_flag, output_file, pop_options, whole_number

SUMMARY = "Write seeded channels with their optimal allocations, prices and bounds."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("--output", type=Path, required=True, metavar="FILE", help="a new .npz or .mat file")
    add("--blocks", type=whole_number, default=10_000, metavar="N", help="independent blocks (default: 10000)")
    add("--seed", type=whole_number, default=0, metavar="N", help="default: 0")
    add_set_flag(add)
    add("--jobs", type=whole_number, metavar="N", help="threads (default: every core)")


def run(flags: Flags) -> None:
    """Write the file, and say how close to optimal its labels are."""
    from relay_env.evaluations.dataset import write_dataset

    path = flags["output"]
    with output_file(path, ".npz", ".mat"):
        gap = write_dataset(path, pop_options(flags, None), flags["blocks"], flags["seed"], flags.get("jobs"))
    print(
        f"Wrote {flags['blocks']:,} blocks to {path}. No label falls short of its bound by more than {gap:.1e} of it."
    )
