"""Play agents on one episode, and draw what they did."""

from typing import TYPE_CHECKING, Any, Unpack

from relay_env.envs.scenario.options import AnyOptions, check_keywords
from relay_env.envs.scenario.presets import DEFAULT_ID, plain_id
from relay_env.evaluations.benchmark.manifest import built_ins_of
from relay_env.evaluations.benchmark.run import benchmark
from relay_env.evaluations.players.specs import list_agent_specs
from relay_env.evaluations.reports.notes import failures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_episode(
    agents: Any, env_id: str = DEFAULT_ID, seed: int = 0, *, wrapper: Any = None, **options: Unpack[AnyOptions]
) -> "Figure":
    """Draw agents on one episode, beside the oracle's plan.

    With batteries it shows each one's level and harvest, for the first six, the spending, and the return so far.
    Queues are drawn likewise. Elsewhere it shows each block's rate and the return. Under `mcs` it also shows the
    margin and the pairs that were lost.

    Args:
        agents: As for `benchmark`. Of a pool, the first run is drawn.
        env_id: The preset that the options are laid over.
        seed: The episode's.
        wrapper: As for `benchmark`. Each block's reward is then what it pays, and the return stays the environment's.
        **options: Those of the environment.

    Returns:
        A matplotlib figure, one column of a journal wide. Its legend has each agent's share of the ceiling.

    Raises:
        ValueError: If an option or an agent is not valid, or an agent fails.

    Example:
        >>> from relay_env.evaluations import plot_episode
        >>> figure = plot_episode(["paced", "greedy"], "RelayOFDMBudget-v0", seed=3)
        >>> figure.savefig("episode.pdf")
    """
    from relay_env.evaluations.reports.drawing import house_style
    from relay_env.evaluations.reports.episodes import draw_episode
    from relay_env.evaluations.reports.plots import styles_of

    check_keywords(plot_episode, options)
    results = benchmark(agents, plain_id(env_id), episodes=1, seed=seed, wrapper=wrapper, **options)
    if results.errors:
        raise ValueError(failures(results)[0])
    specs = list_agent_specs(agents)
    (scenario,) = (each["name"] for each in results.settings["scenarios"])
    has_plan = (scenario, None) in results.first_episodes
    built_ins = built_ins_of(results.settings)
    shown = (
        list(results.table["agent"])
        if any(spec.stands_for_baselines for spec in specs)
        else [spec.name for spec in specs]
    )
    names = [name for name in dict.fromkeys(shown) if not (has_plan and built_ins.get(name) == "oracle")]
    styles = styles_of(results)
    with house_style([scenario, *names]):
        return draw_episode(results, scenario, {name: styles[name] for name in names})
