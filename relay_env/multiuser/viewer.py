"""A picture of a block with several users: their gains, whom each pair serves, the queues and the return."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from relay_env.envs.viewer import MARGINS, draw_progress
from relay_env.link.types import Floats
from relay_env.multiuser.types import UserAllocation, UserChannel

_N_COLOURS = 10


def draw_users(
    figure: Figure,
    channel: UserChannel,
    allocation: UserAllocation | None,
    backlog: Floats,
    played: Sequence[tuple[float, float]],
    episode_ceiling: float | None,
) -> None:
    """Draw on an empty figure. `played` is each block's reward and ceiling so far."""
    (gains, queues), (powers, progress) = figure.subplots(
        2, 2, width_ratios=(3, 2), gridspec_kw=MARGINS | {"hspace": 0.3}
    )
    n, colours = np.arange(channel.n_subchannels), colormaps["tab10"](np.arange(channel.n_users) % _N_COLOURS)
    for user, gain in enumerate(channel.second_hop.max(axis=1)):
        gains.plot(n, 10 * np.log10(np.where(gain > 0, gain, np.nan)), color=colours[user], label=f"user {user}")
    gains.set(xlabel="Second-hop subchannel", ylabel="Gain from the best relay (dB)", xlim=(-0.5, n.size - 0.5))
    if channel.n_users <= _N_COLOURS:
        gains.legend(ncols=5, loc="lower left", bbox_to_anchor=(0, 0.98), frameon=False, fontsize="x-small")
    powers.set(xlabel="First-hop subchannel, in the colour of its user", ylabel="Power", xlim=gains.get_xlim())
    if allocation is not None:
        x, y, tint = allocation.source_power, allocation.relay_power, colours[allocation.user]
        powers.bar(n, x, color=tint)
        powers.bar(n, y, bottom=x, color=tint, alpha=0.45)
        powers.set_title("Solid: the source's power. Pale: the relay's.", fontsize="small")
    _draw_queues(queues, backlog)
    draw_progress(progress, played, episode_ceiling, is_sequential=backlog.size > 0)
    progress.set_xlabel("Block")
    for axes in (gains, queues, powers, progress):
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


def _draw_queues(axes: Axes, backlog: Floats) -> None:
    n_users, deadline = backlog.shape
    axes.set(xlabel="User", ylabel="Backlog (bit/s/Hz)", xlim=(-0.6, n_users - 0.4))
    axes.set_title("Darker data is dropped sooner" if deadline else "Full buffers", fontsize="small")
    for shade, amounts, tops in zip(np.linspace(0.1, 0.8, deadline), backlog.T, backlog.cumsum(axis=1).T, strict=True):
        axes.bar(range(n_users), amounts, bottom=tops - amounts, color=str(shade))
    axes.set_ylim(0, 1.1 * backlog.sum(axis=1).max() or 1)
