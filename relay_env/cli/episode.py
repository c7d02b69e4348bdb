"""The command `relay-env episode`, which draws what agents do in one episode."""

import contextlib
from pathlib import Path

from relay_env.cli import common
from relay_env.cli.benchmark import add_agent_flags, agents_by_name
from relay_env.envs.scenario.presets import DEFAULT_ID, preset_scenario

SUMMARY = "Draw what agents do in one episode, beside the oracle's plan."


def add_flags(add: common.AddFlag) -> None:
    """Add this command's flags."""
    add_agent_flags(add, "The default is oam, or max-rate with several users.")
    add("--env", metavar="ID", help=common.ENV_HELP)
    common.add_set_flag(add)
    add("--seed", type=common.whole_number, metavar="N", help="The seed of the episode (default: 0).")
    add("--output", type=Path, metavar="FILE", help="A new .png, .pdf or .svg (default: the next free episode-N.png).")


def run(flags: common.Flags) -> None:
    """Play the episode, and save its figure."""
    from relay_env.agents.catalogue import reference_for
    from relay_env.evaluations import plot_episode
    from relay_env.evaluations.reports.drawing import house_style, save

    common.import_from_here()
    options = common.pop_options(flags, None)
    env_id = flags.pop("env", DEFAULT_ID)
    agents = agents_by_name(flags.pop("agents", [reference_for(preset_scenario(env_id, {}))]))
    with contextlib.ExitStack() as reserved:
        path = flags.pop("output", None)
        if path is None:
            path = _reserve_next_free_file(reserved)
        else:
            reserved.enter_context(common.output_file(path, ".png", ".pdf", ".svg"))
        figure = plot_episode(agents, env_id, **flags, **options)
        with house_style():
            save(figure, path.with_suffix(""), path.suffix)
    print(f"The figure: {path}")


def _reserve_next_free_file(reserved: contextlib.ExitStack) -> Path:
    number = 1
    while True:
        path = Path(f"episode-{number}.png")
        with contextlib.suppress(ValueError):  # It is taken, or in use.
            reserved.enter_context(common.output_file(path, ".png"))
            return path
        number += 1
