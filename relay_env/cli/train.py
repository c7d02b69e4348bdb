"""`relay-env train`."""

from pathlib import Path

from relay_env.cli.common import (
    ENV_IDS,
    AddFlag,
    Flags,
    add_set_flag,
    import_from_here,
    output_folder,
    pop_options,
    whole_number,
)
from relay_env.support.option_text import parse_settings

SUMMARY = "Train a policy."
_POLICY_HELP = (
    "battery (the default for prices or a harvest), scheduler (for several users) and margins (for mcs with late CSI) "
    "learn from rewards alone; "
    "so do symmetric (the default for other full actions) "
    "and mlp, except that with batteries symmetric's practice has the spending imitate paced; hybrid "
    "fits a network that stands in front of the oracle; imitation fits one that stands in its place"
)
_PRACTICE_HELP = (
    "of the steps, for antithetic REINFORCE before the algorithm (default for symmetric: 1, or 0.75 with --algorithm "
    "ppo, or 0 with sac); with batteries, symmetric's spending imitates paced"
)


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("--env", metavar="ID", help=f"{ENV_IDS} (default: the first)")
    add_set_flag(add)
    add("--wrapper", metavar="MODULE:NAME", help="a Gymnasium wrapper to train behind, whose rewards are learned")
    add("--algorithm", choices=("ppo", "sac"), help="default: practice alone if symmetric, and otherwise ppo")
    add("--policy", metavar="NAME", help=_POLICY_HELP)
    add("--steps", type=whole_number, metavar="N", help="blocks to train on (default: from the recipe)")
    add("--practice", type=float, metavar="SHARE", help=_PRACTICE_HELP)
    add("--vary", action="extend", nargs="+", metavar="NAME=A,B,...", help="train on combinations of these")
    add("--n-envs", type=whole_number, metavar="N", help="environments that step at once")
    add("--learning-rate", type=float, metavar="RATE", help="at the start, from which it falls")
    add("--gamma", type=float, help="the discount of PPO or SAC")
    add("--group-size", type=whole_number, metavar="N", help="for PPO: environments that play the same episodes")
    add("--width", type=whole_number, metavar="N", help="of the hidden layers")
    add("--depth", type=whole_number, metavar="N", help="hidden layers (default: 2)")
    add("--checkpoint-steps", type=whole_number, metavar="N", help="between validations and checkpoints")
    add("--seed", type=whole_number, metavar="N", help="default: 0")
    add("--seeds", type=whole_number, metavar="N", help="train N runs, from --seed on, into one folder")
    add("--jobs", type=whole_number, metavar="N", help="with --seeds: runs at once (default: one on every core)")
    add("--output", type=Path, metavar="FOLDER", help="a new folder (default: a new runs/run-N)")
    add("--resume", type=Path, metavar="FOLDER", help="carry this run on from its last checkpoint; --steps extends it")


def run(flags: Flags) -> None:
    """Train or resume, and say how the best policy did."""
    from relay_env.train import resume, train
    from relay_env.train.runs.run_folder import summarise

    import_from_here()
    resuming = "resume" in flags
    if resuming:
        if flags.keys() - {"resume", "steps", "jobs"}:
            raise ValueError(
                "--resume takes its settings from the run. Drop the other flags, but for --steps and --jobs."
            )
        flags["output"] = flags.pop("resume")
    options = pop_options(flags, "--vary")
    vary = parse_settings("--vary", flags.pop("vary", []), lists=True)
    if "env" in flags:
        flags["env_id"] = flags.pop("env")
    with output_folder(flags, "runs", "run", "To carry on: relay-env train --resume {}") as folder:
        if resuming:
            resume(folder, **flags)
        else:
            train(**flags, vary=vary, output=folder, **options)
        print(summarise(folder))
