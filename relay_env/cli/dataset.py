"""The command `relay-env dataset`, which writes channels with their optimal allocations."""

from pathlib import Path

from relay_env.cli.common import AddFlag, Flags, add_set_flag, output_file, pop_options, whole_number

SUMMARY = "Write seeded channels with their optimal allocations, prices and bounds."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("--output", type=Path, required=True, metavar="FILE", help="A new .npz or .mat file to write.")
    add("--blocks", type=whole_number, default=10_000, metavar="N", help="How many blocks (default: 10000).")
    add("--seed", type=whole_number, default=0, metavar="N", help="The seed of the channels (default: 0).")
    add_set_flag(add)
    add("--jobs", type=whole_number, metavar="N", help="The number of threads (default: one per core).")


def run(flags: Flags) -> None:
    """Write the file, and say how close to optimal its labels are."""
    from relay_env.evaluations.dataset import write_dataset

    path = flags["output"]
    with output_file(path, ".npz", ".mat"):
        gap = write_dataset(path, pop_options(flags, None), flags["blocks"], flags["seed"], flags.get("jobs"))
    print(
        f"Wrote {flags['blocks']:,} blocks to {path}. The largest relative gap between a label and its bound is "
        f"{gap:.1e}."
    )
