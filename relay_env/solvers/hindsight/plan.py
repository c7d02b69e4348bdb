"""Round a mixture of allocations to a plan that can be played. No bound's proof depends on this module.

A blend may give a block partly to one relay and partly to another, or have it on for a part of the time. At low SNR no
single allocation earns that much. A beam search then picks one whole allocation for each block, from the first to the
last. It ranks its partial plans by what they have earned, and by what each battery alone could still make of its level.
"""

import itertools

import numpy as np

from relay_env.link.limits import SOURCE_LIMIT
from relay_env.link.types import Floats
from relay_env.solvers.hindsight.columns import Outcome
from relay_env.solvers.hindsight.episode import Episode, Responses

_LEAST_SHARE_ON = 0.1  # A block that the blend uses less than this is left off: under `af`, a trickle earns nothing.
_BEAM = 120
_LEVELS = 33  # On the grid of each battery's worth.
_TRIAL_SHARES = (0.12, 0.3, 0.6, 1.0)  # Of what a battery can hold, which it is offered to spend in each block.
_MOST_TRIED = 8  # With more batteries, the blend's own responses must do.


def feasible(episode: Episode, spending: Floats) -> Floats:
    """Bring each block's spending within the level, and raise it so that nothing is left to be lost."""
    room = np.vstack((episode.room, 0 * episode.capacity))  # After the last block, all is lost.
    plan, level = np.empty_like(spending), np.zeros(spending.shape[1])
    for block, wanted in enumerate(spending):
        level += episode.arrivals[block]  # None of it overflows, since the last block left room.
        plan[block] = wanted.clip(level - room[block], level)
        level -= plan[block]
    return plan


def blended_plan(episode: Episode, outcome: Outcome) -> Floats:
    """Spend what the blend does."""
    share_on = (outcome.weights * (outcome.known.nats > 0)).sum(axis=1)
    return feasible(episode, np.where((share_on < _LEAST_SHARE_ON * share_on.max())[:, None], 0.0, outcome.spending))


def whole_plan(episode: Episode, outcome: Outcome) -> Floats:
    """Give what each block spends, if it takes one of the known responses or of some others near them."""
    choices = _choices(episode, outcome)
    stored = np.flatnonzero(episode.stores)
    grids = episode.capacity[:, None] * np.linspace(0, 1, _LEVELS)
    worth = {
        limit: _worth_of_levels(episode, choices, outcome.prices, limit, grids[limit]) for limit in stored.tolist()
    }
    kept, earned = np.zeros((1, len(episode.capacity))), np.zeros(1)
    history = []
    for block, (nats, usage) in enumerate(zip(*choices, strict=True)):
        level = np.minimum(kept + episode.arrivals[block], episode.capacity)[:, None]
        spent = np.minimum(usage, level)  # (plans, choices, L)
        total = (earned[:, None] + nats * _share_afforded(spent, usage).min(axis=-1)).ravel()
        left = (level - spent).reshape(len(total), -1)
        score = total.copy()
        for limit, by_block in worth.items():
            score += np.interp(left[:, limit], grids[limit], by_block[block])
        best = np.argsort(-score, kind="stable")[: 8 * _BEAM]
        cells = np.rint(left[best][:, stored] / grids[stored, 1]) @ np.sqrt(np.arange(stored.size) + np.pi)
        best = best[np.sort(np.unique(cells, return_index=True)[1])[:_BEAM]]  # Of plans that leave alike, the best.
        history.append((best // len(nats), spent.reshape(left.shape)[best]))
        kept, earned = left[best], total[best]
    plan, place = [], int(earned.argmax())
    for parents, spent in reversed(history):
        plan.append(spent[place])
        place = parents[place]
    return np.array(plan[::-1])


def _share_afforded(spent: Floats, usage: Floats) -> Floats:
    """Give the share of its rate that a response is counted at, if it gets less than it uses."""
    return np.asarray((spent + 1e-12) / (usage + 1e-12))


def _choices(episode: Episode, outcome: Outcome) -> Responses:
    """Add allocations in which one battery spends more or less than in the blend, beside the others or alone."""
    fullest, blended = episode.fullest, outcome.spending
    alone = np.zeros_like(blended)
    alone[:, SOURCE_LIMIT] = np.maximum(blended, np.minimum(fullest, 1.0))[:, SOURCE_LIMIT]
    stored = np.flatnonzero(episode.stores)
    trials = [blended]
    for limit, share in itertools.product(stored if stored.size <= _MOST_TRIED else (), _TRIAL_SHARES):
        for others in (alone, blended) if episode.per_node else (alone,):
            trials.append(others.copy())
            trials[-1][:, limit] = share * fullest[:, limit]
    nats, usage = zip(*map(episode.earned, trials), strict=True)
    return outcome.known.joined(Responses(np.stack(nats, axis=1), np.stack(usage, axis=1)))


def _worth_of_levels(episode: Episode, choices: Responses, prices: Floats, limit: int, grid: Floats) -> Floats:
    """Give what the blocks after each can make of what it leaves one battery, (T, grid), if the others buy energy."""
    usage = choices.usage[..., limit]
    others_pay = (choices.usage @ prices[..., None])[..., 0] - usage * prices[:, [limit]]
    worth = np.zeros((len(usage), grid.size))
    for block in range(len(usage) - 1, 0, -1):
        level = np.minimum(grid + episode.arrivals[block, limit], grid[-1])[:, None]
        spent = np.minimum(usage[block], level)
        profit = choices.nats[block] * _share_afforded(spent, usage[block]) - others_pay[block]
        worth[block - 1] = (profit + np.interp(level - spent, grid, worth[block])).max(axis=1)
    return worth
