"""Detect an agent that reads information which is not in its observations, such as the true channel."""

import contextlib
from collections.abc import Iterator

from relay_env.envs.simulation import Simulation

_TRUE_CHANNEL = (
    "The agent read the true channel, although its observation holds only late or inexact CSI. Its score cannot be "
    "compared with those of agents that do not."
)
_LATER_BLOCKS = (
    "The agent copied the environment or asked the oracle, and so could see the later blocks. Its score cannot be "
    "compared with those of causal agents."
)
_OTHER_ENVIRONMENT = (
    "The agent read the channel of another environment than the one that it is scored on. To give the agent the "
    "right environment, pass a class with an argument named env."
)


@contextlib.contextmanager
def watching(played: Simulation) -> Iterator[set[str]]:
    """Give a set that takes a message whenever a simulation in this process gives away too much of the truth."""
    messages: set[str] = set()

    def on_reveal(simulation: Simulation, later_blocks: bool) -> None:
        if simulation.lineage != played.lineage:
            if not later_blocks:  # A mere copy of an environment that the agent holds does no harm.
                messages.add(_OTHER_ENVIRONMENT)
        elif not played.scenario.feedback.perfect:
            messages.add(_TRUE_CHANNEL)
        elif later_blocks and played.scenario.is_sequential:
            messages.add(_LATER_BLOCKS)

    Simulation.watchers.append(on_reveal)
    try:
        yield messages
    finally:
        Simulation.watchers.remove(on_reveal)
