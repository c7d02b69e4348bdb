"""The command `relay-env benchmark`, which scores agents on the same episodes."""

import logging
from pathlib import Path

from relay_env.cli import common
from relay_env.cli.config import read_config
from relay_env.support.cautions import warn
from relay_env.support.option_text import parse_settings, split_at_commas

SUMMARY = "Score agents against the ceiling and against OAM."
_CONFIG_HELP = "A file with any of the settings below, except --output, --jobs and --scheduler. Flags override it."
_DEFAULT_AGENTS = "By default every baseline plays. oam is always added, or max-rate with several users."
_OUTPUT_HELP = "The folder for the results (default: the next free results/benchmark-N). Give it again to resume."
_JOBS_HELP = "The number of worker processes (default: one per core for a sweep, and otherwise 1)."


def add_agent_flags(add: common.AddFlag, default: str) -> None:
    """Add `--agents` and `--wrapper`. `default` is a sentence on the agents that play if none is named."""
    forms = (
        "The agents to play. Each is a built-in name such as greedy or 'doam(max_rounds=3)', your own code as "
        "module:name, a run folder, or a Stable-Baselines3 .zip. Loading a .zip runs the code in it. NAME= labels the "
        "agent, and NAME=A,B pools the runs A and B."
    )
    add("--agents", action="extend", nargs="+", metavar="[NAME=]AGENT", help=f"{forms} {default}")
    add("--wrapper", metavar="MODULE:NAME", help="Play every agent behind this Gymnasium wrapper, for its rewards.")


def add_flags(add: common.AddFlag) -> None:
    """Add this command's flags."""
    add("config", nargs="?", metavar="FILE.toml", help=_CONFIG_HELP)
    add_agent_flags(add, _DEFAULT_AGENTS)
    add("--env", action="extend", nargs="+", metavar="ID", help=f"{common.ENV_HELP} Write all to play every one.")
    common.add_set_flag(add)
    add("--sweep", action="extend", nargs="+", metavar="NAME=A,B,...", help="Play every combination of these values.")
    add("--suite", metavar="NAME", help="Play fixed scenarios and seeds, core-v1 to core-v4. --env picks among them.")
    add("--causal-ceiling", action="store_true", help="Also bound the policies that do not know the later harvests.")
    add("--episodes", type=common.whole_number, metavar="N", help="How many episodes each agent plays (default: 10).")
    add("--seed", type=common.whole_number, metavar="N", help="The seed of the first episode (default: 0).")
    add("--output", type=Path, metavar="FOLDER", help=_OUTPUT_HELP)
    add("--jobs", type=common.whole_number, metavar="N", help=_JOBS_HELP)
    add("--scheduler", metavar="ADDRESS", help="Play on the Dask cluster whose scheduler has this address.")


def run(flags: common.Flags) -> int:
    """Run the benchmark, and print its table."""
    from relay_env.evaluations import benchmark
    from relay_env.evaluations.reports.formats import as_text

    config = read_config(Path(flags.pop("config"))) if "config" in flags else {}
    options = common.pop_options(flags, "--sweep", beneath=config.pop("set", {}))
    sweep = {**config.pop("sweep", {}), **parse_settings("--sweep", flags.pop("sweep", []), lists=True)}
    if "agents" in flags:
        flags["agents"] = agents_by_name(flags["agents"])
    with common.output_folder(
        flags, "results", "benchmark", "To resume, repeat the command with --output {}"
    ) as folder:
        settings = {**config, **flags}
        if "env" in settings:
            env_ids = settings.pop("env")
            settings["env_id"] = env_ids[0] if len(env_ids) == 1 else env_ids
        if settings.keys() & {"agents", "wrapper"}:
            common.import_from_here()
        notes = logging.getLogger("relay_env.notes")
        notes.disabled = True  # The table's notes say the same.
        try:
            results = benchmark(**settings, sweep=sweep, output=folder, **options)
        finally:
            notes.disabled = False
    print(as_text(results, beside_report=True))
    print(f"Scores, plots and the report: {folder / 'report.html'}")
    if results.errors:
        print(f"The full errors are in the report, and in {folder / 'cells'}.")
    return common.FAILED if results.errors else 0


def agents_by_name(words: list[str]) -> dict[str, str | list[str]]:
    """Read AGENT, NAME=AGENT or NAME=AGENT,AGENT,... between spaces or commas."""
    from relay_env.agents import AGENTS
    from relay_env.evaluations.players.names import label_of_built_in

    rows = [row for word in words for row in _rows_in(word)]
    labels = [name for name, members in rows if [name] != members]
    agents: dict[str, str | list[str]] = {}
    for name, members in rows:
        label = label_of_built_in(name, labels) if [name] == members and name in AGENTS else name
        if label in agents:
            raise ValueError("--agents gives one name twice. Tell them apart as NAME=AGENT.")
        agents[label] = members if len(members) > 1 else members[0]
    return agents


def _rows_in(word: str) -> list[tuple[str, list[str]]]:
    """Give each row's name and agents. A path that exists is taken whole, whatever is in it.

    A name pools the stored policies that follow it. Any other agent has a row of its own.
    """
    from relay_env.agents import AGENTS
    from relay_env.evaluations.players.names import ALWAYS_BUILT_IN, BASELINES, import_path, with_settings

    rows: list[tuple[str, list[str]]] = []
    pool = None
    has_settings = any(f"{agent}(" in word for agent in AGENTS)
    entries = split_at_commas(word, "(", ")") if has_settings else word.split(",")
    for entry in [word] if Path(word).exists() else entries:
        name, agent = _label_and_agent(entry)
        is_code = import_path(agent) is not None
        is_built_in = agent in (*AGENTS, BASELINES) or agent.startswith(ALWAYS_BUILT_IN) or with_settings(agent)
        is_stored = not is_code and not is_built_in
        if name is None and pool is not None and is_stored:
            pool.append(agent)
            continue
        if name is None and is_code and "=" in word.partition(entry)[0]:
            warn(
                f"{agent} gets a row of its own, since commas pool only stored runs. To pool agents that are Python "
                "code, list them in a TOML file."
            )
        rows.append((agent if name is None else name, members := [agent]))
        pool = members if name is not None and is_stored else None
    return rows


def _label_and_agent(entry: str) -> tuple[str | None, str]:
    """Split NAME=AGENT at its last equals sign, apart from those within an agent's settings."""
    from relay_env.evaluations.players.names import with_settings

    if Path(entry).exists() or "=" not in entry or with_settings(entry):
        return None, entry
    before, bracket, settings = entry.partition("(")
    label, _, agent = before.rpartition("=")
    if with_settings(agent + bracket + settings):
        return label, agent + bracket + settings
    label, _, agent = entry.rpartition("=")
    return label, agent
