"""The oracle's plan under traffic.

It is the hindsight bound's own plan. That comes from a search, which can fall short when more users have data than
there are subchannels. So each classical rule is played on the episode too. The oracle keeps whichever delivers most.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relay_env.link.rates import model_code
from relay_env.link.types import Floats, Singles
from relay_env.multiuser import queues
from relay_env.multiuser.hindsight import Hindsight
from relay_env.multiuser.layout import Seen, UserLayout, write_weights
from relay_env.multiuser.scenario import UserScenario
from relay_env.multiuser.schedulers import SCHEDULERS, SchedulingRule, make_rule
from relay_env.multiuser.solver.batch import rates_of

_NO_ROOM = 1e-6  # No rule can gain more than rounding on a plan that is within this share of the bound.
Policy = Callable[[int, Seen], Singles]  # From the block's number and the observations to the actions.


class WholeEpisodes(NamedTuple):
    """All that B episodes hold, whatever is played."""

    gains: Floats  # (B, T, links, N)
    log_snr: Singles  # (B, T + history, links seen, N): the CSI, with the oldest first
    arrivals: Floats  # (B, T, U)


class Played(NamedTuple):
    """What a policy did in B episodes."""

    actions: Singles  # (B, T, size)
    delivered: Floats  # (B,): the return


def best_plan(
    scenario: UserScenario, layout: UserLayout, episodes: WholeEpisodes, hindsight: Sequence[Hindsight]
) -> Played:
    """Give the oracle's actions under the `controls` of a layout, and what they deliver."""
    plans = [each.plan for each in hindsight]
    planned = np.array(
        [write_weights(plan.weights) if layout.controls == "weights" else layout.encode(plan.pairs) for plan in plans]
    )
    best = _play(scenario, layout, episodes, lambda block, _: planned[:, block])
    bounds = np.array([each.bound for each in hindsight]) / scenario.n_subchannels
    for name in SCHEDULERS:
        has_room = best.delivered < (1 - _NO_ROOM) * bounds
        if has_room.any():
            rule = make_rule(name, layout, model_code(scenario.model), scenario.weights)
            rival = _play(scenario, layout, episodes, _following(rule))
            is_better = has_room & (rival.delivered > best.delivered)
            best.actions[is_better] = rival.actions[is_better]
            best.delivered[is_better] = rival.delivered[is_better]
    return best


def _following(rule: SchedulingRule) -> Policy:
    return lambda block, seen: rule.act(seen, np.full(len(seen.snr), block == 0))


def _play(scenario: UserScenario, layout: UserLayout, episodes: WholeEpisodes, policy: Policy) -> Played:
    model, count = model_code(scenario.model), len(episodes.gains)
    backlog = np.zeros((count, scenario.n_users, layout.deadline))
    played = Played(np.empty((count, scenario.n_blocks, layout.action_size), np.float32), np.zeros(count))
    for block in range(scenario.n_blocks):
        backlog[..., -1] = episodes.arrivals[:, block]
        seen = layout.read(layout.observe(episodes.log_snr, backlog, block))
        played.actions[:, block] = policy(block, seen)
        if layout.controls == "weights":
            pairs = layout.decode_weights(played.actions[:, block], seen.snr, scenario.power, model)
        else:
            pairs = layout.decode(played.actions[:, block], scenario.power)
        rates = rates_of(episodes.gains[:, block], scenario.links, model, pairs) / scenario.n_subchannels
        served = queues.serve(backlog, rates)
        backlog = served.backlog
        played.delivered[:] += served.delivered.sum(axis=1)
    return played
