"""`relay-env benchmark`."""

import logging
import sys
from pathlib import Path

from relay_env.cli.common import ENV_IDS, FAILED, AddFlag, Flags, add_set_flag, output_folder, pop_options, whole_number
from relay_env.cli.config import read_config
from relay_env.support.option_text import parse_settings

SUMMARY = "Score agents against the ceiling and against OAM."


def add_flags(add: AddFlag) -> None:
    """Add this command's flags."""
    add("config", nargs="?", metavar="FILE.toml", help="settings under the names of these flags, which override it")
    add(
        "--agents",
        action="extend",
        nargs="+",
        metavar="[NAME=]AGENT",
        help="built-in names, module:name, run folders or SB3 .zip files (a .zip runs code when it is loaded); "
        "'baselines', the default, is every built-in agent that applies; oam always has a row",
    )
    add("--env", action="extend", nargs="+", metavar="ID", help=f"{ENV_IDS}, or all (default: the first)")
    add_set_flag(add)
    add("--sweep", action="extend", nargs="+", metavar="NAME=A,B,...", help="play every combination of these values")
    add("--suite", metavar="NAME", help="fixed scenarios and seeds: core-v1, or core-v2, with stored baselines")
    add("--episodes", type=whole_number, metavar="N", help="for each scenario and agent (default: 10)")
    add("--seed", type=whole_number, metavar="N", help="of the first episode (default: 0)")
    add("--output", type=Path, metavar="FOLDER", help="give it again to resume (default: a new results/benchmark-N)")
    add("--jobs", type=whole_number, metavar="N", help="worker processes (default: every core for a sweep, else 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def run(flags: Flags) -> int:
    """Run the benchmark, and print its table."""
    from relay_env.evaluations import benchmark

    config = read_config(Path(flags.pop("config"))) if "config" in flags else {}
    options = pop_options(flags, "--sweep", beneath=config.pop("set", {}))
    sweep = {**config.pop("sweep", {}), **parse_settings("--sweep", flags.pop("sweep", []), lists=True)}
    if "agents" in flags:
        flags["agents"] = _agents_by_name(flags["agents"])
    with output_folder(flags, "results", "benchmark", "To resume, repeat the command with --output {}") as folder:
        settings = {**config, **flags}
        if "env" in settings:
            env_ids = settings.pop("env")
            settings["env_id"] = env_ids[0] if len(env_ids) == 1 else env_ids
        if "agents" in settings:  # For module:name, as under `python -m`.
            sys.path.insert(0, str(Path.cwd()))
        notes = logging.getLogger("relay_env.notes")
        notes.disabled = True  # The table's notes say the same.
        try:
            results = benchmark(**settings, sweep=sweep, output=folder, **options)
        finally:
            notes.disabled = False
    print(f"{results}\nScores, plots and the report: {folder / 'report.html'}")
    if results.errors:
        print(f"The full errors are in the report, and in {folder / 'cells'}.")
    return FAILED if results.errors else 0


def _agents_by_name(words: list[str]) -> dict[str, str]:
    """Read AGENT or NAME=AGENT, between spaces or commas. A path that exists is taken whole, whatever is in it."""
    from relay_env.agents import AGENTS
    from relay_env.evaluations.benchmark.agent_names import label_of_built_in

    entries = [entry for word in words for entry in ([word] if Path(word).exists() else word.split(","))]
    named = [[entry, entry] if Path(entry).exists() or "=" not in entry else entry.rsplit("=", 1) for entry in entries]
    labels = [name for name, agent in named if name != agent]
    agents = {}
    for name, agent in named:
        label = label_of_built_in(name, labels) if name == agent and agent in AGENTS else name
        if label in agents:
            raise ValueError("--agents gives one name twice. Tell them apart as NAME=AGENT.")
        agents[label] = agent
    return agents
