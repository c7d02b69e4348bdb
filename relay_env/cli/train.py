"""The command `relay-env train`, which trains a policy or resumes a run."""

from pathlib import Path

from relay_env.cli.common import (
    ENV_HELP,
    AddFlag,
    Flags,
    add_set_flag,
    import_from_here,
    output_folder,
    pop_options,
    whole_number,
)
from relay_env.support.option_text import parse_settings

SUMMARY = "Train a policy, and store it in a folder that the benchmark takes as an agent."
_POLICY_HELP = (
    "The kind of network. By default it is chosen to suit the scenario. symmetric, mlp, battery, scheduler and margins "
    "learn from rewards, but with batteries symmetric learns what to spend by imitating the agent paced. hybrid and "
    "imitation learn from labels or from a teacher. The manual's page 'Training' describes them all."
)
_PRACTICE_HELP = (
    "The share of the steps that go to antithetic REINFORCE, before PPO or SAC. For the symmetric policy the default "
    "is 1, or 0.75 with --algorithm ppo, or 0 with --algorithm sac."
)
_ALGORITHM_HELP = "The RL algorithm. By default the symmetric policy uses antithetic REINFORCE, and most others PPO."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("--env", metavar="ID", help=ENV_HELP)
    add_set_flag(add)
    add("--wrapper", metavar="MODULE:NAME", help="Train behind this Gymnasium wrapper, on the rewards that it pays.")
    add("--algorithm", choices=("ppo", "sac"), help=_ALGORITHM_HELP)
    add("--policy", metavar="NAME", help=_POLICY_HELP)
    add("--steps", type=whole_number, metavar="N", help="How many blocks to train on. The policy sets the default.")
    add("--practice", type=float, metavar="SHARE", help=_PRACTICE_HELP)
    add("--vary", action="extend", nargs="+", metavar="NAME=A,B,...", help="Train on a mix of these option values.")
    add("--n-envs", type=whole_number, metavar="N", help="How many environments step at once.")
    add("--learning-rate", type=float, metavar="RATE", help="The first learning rate. It falls during the run.")
    add("--gamma", type=float, help="The discount of PPO or SAC.")
    add("--group-size", type=whole_number, metavar="N", help="For PPO, how many environments play the same episodes.")
    add("--width", type=whole_number, metavar="N", help="The width of the hidden layers.")
    add("--depth", type=whole_number, metavar="N", help="The number of hidden layers (default: 2).")
    add("--checkpoint-steps", type=whole_number, metavar="N", help="Validate and save a checkpoint every N steps.")
    add("--seed", type=whole_number, metavar="N", help="The training seed (default: 0).")
    add("--seeds", type=whole_number, metavar="N", help="Train N runs into one folder, with the seeds from --seed on.")
    add("--jobs", type=whole_number, metavar="N", help="With --seeds, train N runs at once (default: one per core).")
    add("--output", type=Path, metavar="FOLDER", help="A new folder for the run (default: the next free runs/run-N).")
    add("--resume", type=Path, metavar="FOLDER", help="Continue this run from its last checkpoint. --steps extends it.")


def run(flags: Flags) -> None:
    """Train or resume, and say how the best policy did."""
    from relay_env.train import resume, train
    from relay_env.train.runs.run_folder import summarise

    import_from_here()
    resuming = "resume" in flags
    if resuming:
        if flags.keys() - {"resume", "steps", "jobs"}:
            raise ValueError(
                "--resume takes its settings from the run. Drop every other flag except --steps and --jobs."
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
